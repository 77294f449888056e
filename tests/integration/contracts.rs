//! What every sampler and model promises, under use that is careless or extreme.

use std::sync::mpsc;
use std::time::Duration;

use gaussdraw::inference::LogDensity;
use gaussdraw::nalgebra::DMatrix;
use gaussdraw::nalgebra_sparse::CsrMatrix;
use gaussdraw::operator::{Identity, Symbol};
use gaussdraw::{
    Abilities, Cholesky, Constraint, ErrorKind, Field, Gaussian, Grid, Guarantee, Kernel, Method,
    Operator, Real, Sampler, Scratch, Stencil, Stream, Term,
};
use rayon::prelude::*;

use crate::support::{columns_of, normals, random_covariance, refused};

/// A walk of 40 sites, with one datum or with all.
fn walk<T: Real>(measured: usize) -> gaussdraw::Builder<T, 1> {
    let mut data = vec![T::nan(); 40];
    data[..measured].copy_from_slice(&normals(measured, 1));
    Gaussian::on(Grid::periodic([40]))
        .prior(Stencil::laplacian())
        .observe(Identity::new([40]), data, 1.0)
}

fn models() -> Vec<Gaussian<f32, 1>> {
    let kernel = Gaussian::on(Grid::zero([40]))
        .prior(Kernel::exponential(3.0).unwrap())
        .observe(Identity::new([40]), normals(40, 1), 1.0);
    let all = [
        walk(1),
        walk(40),
        walk(1).constraint(Constraint::sum(2.0)),
        kernel,
    ];
    all.into_iter()
        .map(|model| model.build().unwrap())
        .collect()
}

/// The mean and the standard deviation at each site, of a draw or of a step from zero.
fn law(sampler: &mut dyn Sampler<f32, 1>) -> Vec<[f64; 2]> {
    let (mean, columns) = columns_of(sampler);
    let sd = |site: usize| {
        columns
            .iter()
            .map(|column| column[site].widen().powi(2))
            .sum::<f64>()
            .sqrt()
    };
    (0..40).map(|site| [mean[site].widen(), sd(site)]).collect()
}

#[track_caller]
fn assert_same_law(a: &[[f64; 2]], b: &[[f64; 2]], case: &str) {
    for ([mean, sd], [other_mean, other_sd]) in a.iter().zip(b) {
        let gap = (mean - other_mean).abs().max((sd - other_sd).abs());
        assert!(
            gap <= 0.1 * sd,
            "{case}: {mean} ± {sd} against {other_mean} ± {other_sd}"
        );
    }
}

#[test]
fn reweighting_equals_rebuilding_or_fails_and_keeps_the_old_law() {
    let weights = [
        [1.0, 1e-12],
        [3.0, 0.2],
        [1e14, 1e14],
        [1e-9, 1e3],
        [1.0, f64::NAN],
        [1e4, 1.0],
    ];
    let (mut accepted, mut failed) = (0, 0);
    for (index, model) in models().iter().enumerate() {
        for method in Method::ALL {
            let Ok(mut sampler) = method.build(model) else {
                continue;
            };
            let is_independent = matches!(
                sampler.guarantee(),
                Guarantee::Exact | Guarantee::Tolerance(_)
            );
            if !sampler.abilities().contains(Abilities::REWEIGHT) {
                continue;
            }
            // A chain's law shows in one step from a fixed state, with fixed noise.
            let step = |sampler: &mut dyn Sampler<f32, 1>| {
                let _ = sampler.restart(&[0.0; 40]);
                sampler
                    .draw(&mut Stream::new(1, 0))
                    .map(Field::into_vec)
                    .ok()
            };
            for weights in weights {
                let case = format!("{method} on model {index} at {weights:?}");
                let before = step(&mut *sampler);
                if sampler.reweight(&weights).is_err() {
                    assert_eq!(step(&mut *sampler), before, "{case}");
                    failed += 1;
                } else if is_independent {
                    let rebuilt = method.build(&model.reweighted(&weights).unwrap());
                    let mut rebuilt = rebuilt.unwrap_or_else(|error| panic!("{case}: {error}"));
                    assert_same_law(&law(&mut *sampler), &law(&mut *rebuilt), &case);
                    accepted += 1;
                }
            }
        }
    }
    assert!(accepted > 30 && failed > 60, "{accepted} and {failed}");
}

#[test]
fn no_state_may_be_nan_and_no_draw_is_numbered_past_the_last() {
    let model = walk::<f64>(40).build().unwrap();
    for method in Method::ALL {
        let Ok(mut sampler) = method.build(&model) else {
            continue;
        };
        if sampler.abilities().contains(Abilities::RESTART) {
            refused(
                sampler.restart(&[f64::NAN; 40]),
                ErrorKind::NotFinite,
                "of the state",
            );
        }
        let mut out = vec![0.0; 20 * 40];
        refused(
            sampler.draw_range(1, u64::MAX - 18, &mut out),
            ErrorKind::Invalid,
            "last number",
        );
        sampler.draw_range(1, u64::MAX - 19, &mut out).unwrap();
        sampler.draw_range(1, u64::MAX, &mut out[..40]).unwrap();
    }
}

#[test]
fn a_density_refuses_the_sampler_of_another_model() {
    let model = walk::<f64>(40).build().unwrap();
    let shifted = walk(40).prior(
        Term::from(Stencil::laplacian())
            .weighted(1e-3)
            .with_mean(normals(40, 2)),
    );
    let others = [
        model.reweighted(&[1.01, 1.01]).unwrap(),
        walk(39).build().unwrap(),
        shifted.build().unwrap(),
        walk(40).constraint(Constraint::sum(0.0)).build().unwrap(),
    ];
    for other in &others {
        let mut sampler = Method::Cholesky.build(other).unwrap();
        refused(
            LogDensity::new(&model, &mut *sampler),
            ErrorKind::Invalid,
            "another Gaussian",
        );
        assert!(LogDensity::new(other, &mut *sampler).is_ok());
    }
    let mut of_a_twin = Method::Fourier
        .build(&walk::<f64>(40).build().unwrap())
        .unwrap();
    assert!(LogDensity::new(&model, &mut *of_a_twin).is_ok());
}

/// Twice the identity, with a matrix and a symbol that claim these factors.
struct Doubling([f64; 2]);

impl Operator<f64> for Doubling {
    fn input_shape(&self) -> &[usize] {
        &[6]
    }

    fn output_shape(&self) -> &[usize] {
        &[6]
    }

    fn apply(&self, x: &[f64], y: &mut [f64], _: &mut Scratch<f64>) {
        y.iter_mut().zip(x).for_each(|(y, x)| *y = 2.0 * x);
    }

    fn apply_adjoint(&self, y: &[f64], x: &mut [f64], scratch: &mut Scratch<f64>) {
        self.apply(y, x, scratch);
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        Some(CsrMatrix::identity(6) * self.0[0])
    }

    fn symbol(&self) -> Option<Symbol> {
        Some(Symbol::circulant(&Field::from_fn([6], |[at]| {
            f64::from(at == 0) * self.0[1]
        })))
    }
}

#[test]
fn an_operators_matrix_and_symbol_must_agree_with_its_map() {
    let build = |claims| {
        let composed = Identity::new([6]).then(Doubling(claims))?;
        Gaussian::on(Grid::periodic([6]))
            .observe(composed, [0.0; 6], 1.0)
            .build()
    };
    assert!(build([2.0, 2.0]).is_ok());
    refused(
        build([2.000001, 2.0]),
        ErrorKind::Invalid,
        "`sparse` disagrees",
    );
    refused(build([2.0, -2.0]), ErrorKind::Invalid, "`symbol` disagrees");
}

#[test]
fn a_graphs_own_sums_are_not_called_the_users_constraints() {
    let pair = CsrMatrix::from(&DMatrix::from_row_slice(2, 2, &[0.0, 1.0, 1.0, 0.0]));
    let model = Gaussian::<f64, 1>::on(Grid::vector(2))
        .prior(Term::graph(&pair))
        .build();
    refused(
        Cholesky::new(&model.unwrap()),
        ErrorKind::Unsupported,
        "the graph has an island",
    );
}

#[test]
fn every_sampler_that_a_refusal_names_serves_the_model() {
    let long = Gaussian::on(Grid::zero([40])).prior(Kernel::gaussian(1e5).unwrap());
    let singular =
        Gaussian::on(Grid::vector(3)).prior(Term::covariance(DMatrix::from_element(3, 3, 1.0)));
    let wide = Gaussian::on(Grid::zero([4200])).prior(Kernel::exponential(5.0).unwrap());
    let mut all = models();
    all.extend([long, singular, wide].map(|model| model.build().unwrap()));
    let mut followed = 0;
    for model in &all {
        for error in Method::ALL
            .iter()
            .filter_map(|method| method.build(model).err())
        {
            let text = error.to_string();
            let named = text
                .split('`')
                .skip(1)
                .step_by(2)
                .filter_map(|word| word.parse::<Method>().ok());
            let refuser = |method: &Method| text.starts_with(&format!("`{method}`"));
            for method in named.filter(|method| !refuser(method)) {
                let mut sampler = method
                    .build(model)
                    .unwrap_or_else(|again| panic!("{text}\n{again}"));
                sampler.draw(&mut Stream::new(1, 0)).unwrap();
                followed += 1;
            }
        }
    }
    assert!(followed > 50, "{followed}");
}

#[test]
fn tasks_that_share_a_fresh_model_do_not_deadlock() {
    let (done, finished) = mpsc::channel();
    std::thread::spawn(move || {
        let covariance = random_covariance(420, 1);
        let pool = rayon::ThreadPoolBuilder::new()
            .num_threads(8)
            .build()
            .unwrap();
        for round in 0..120 {
            let term = match round % 6 {
                0 => Term::dense_precision(&covariance),
                1 => Term::kernel(Kernel::exponential(5.0).unwrap()),
                _ => Term::covariance(covariance.clone()),
            };
            let model = Gaussian::on(Grid::vector(420)).prior(term).build().unwrap();
            let task = |_| {
                model.apply_precision(vec![1.0; 420]).unwrap();
                model.draw_perturbation(&mut Stream::new(1, 0)).unwrap();
            };
            pool.install(|| (0..16).into_par_iter().with_max_len(1).for_each(task));
        }
        done.send(()).unwrap();
    });
    // Only a deadlock takes this long.
    finished.recv_timeout(Duration::from_secs(600)).unwrap();
}
