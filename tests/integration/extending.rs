//! What a user can supply from outside the crate: operators, preconditioners, samplers and SPECs.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::operator::{Closures, Identity, Stack};
use gaussdraw::solve::{self, ConjugateGradients, Goal, Precondition};
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::{
    Abilities, Boundary, Constraint, Error, ErrorKind, Field, Gaussian, Grid, Guarantee, Method,
    Operator, Po, PoOptions, Result, Rjpo, Sampler, Scratch, Spec, Stencil, Stream,
};

fn posterior(grid: Grid<2>) -> gaussdraw::Builder<f64, 2> {
    let data = Field::from_fn(grid.shape(), |at| (at[0] + 2 * at[1]) as f64);
    Gaussian::on(grid)
        .prior(Stencil::laplacian())
        .observe(Identity::new(grid.shape()), data, 0.3)
}

fn target() -> Gaussian<f64, 2> {
    posterior(Grid::reflect([6, 5])).build().unwrap()
}

/// `M⁻¹` as a matrix.
struct Explicit(DMatrix<f64>);

impl Precondition<f64> for Explicit {
    fn precondition(&self, r: &[f64], z: &mut [f64], _: &mut Scratch<f64>) -> Result<()> {
        z.copy_from_slice((&self.0 * DVector::from_column_slice(r)).as_slice());
        Ok(())
    }
}

fn covariance(target: &Gaussian<f64, 2>) -> DMatrix<f64> {
    DMatrix::from(&target.precision_matrix().unwrap())
        .try_inverse()
        .unwrap()
}

#[test]
fn a_users_preconditioner_changes_the_steps_and_not_the_law() {
    let target = target();
    let exact = || Explicit(covariance(&target));
    let mut po = Po::preconditioned(&target, PoOptions::default(), exact()).unwrap();
    let info = po
        .draw_into(&mut Stream::new(0, 0), &mut [0.0; 30])
        .unwrap();
    assert_eq!(info.iterations, 1);
    assert_eq!(
        verify::exact(&mut po, &target).unwrap().verdict(),
        Verdict::Pass
    );

    // It stays as it is while the weights move, and the bound must still hold.
    for weights in [[1.3, 0.25], [40.0, 0.01]] {
        po.reweight(&weights).unwrap();
        let report = verify::exact(&mut po, &target.reweighted(&weights).unwrap()).unwrap();
        assert_eq!(report.verdict(), Verdict::Pass, "{report}");
    }

    let mut chain = Rjpo::preconditioned(&target, exact()).unwrap();
    let report = verify::moments(&mut chain, &target, Options::default().draws(1000)).unwrap();
    assert_eq!(report.verdict(), Verdict::Pass, "{report}");
}

#[test]
fn a_preconditioner_that_would_void_the_bound_is_refused() {
    let changed = |row, column, value| {
        let mut matrix = DMatrix::identity(30, 30);
        matrix[(row, column)] = value;
        let error = Po::preconditioned(&target(), PoOptions::default(), Explicit(matrix));
        error.unwrap_err().to_string()
    };
    assert!(changed(0, 1, 0.5).contains("not a symmetric"));
    assert!(changed(7, 7, -1.0).contains("preconditioner is not positive definite"));
    assert!(changed(7, 7, 0.0).contains("preconditioner is singular"));
    assert!(changed(7, 7, f64::NAN).contains("not finite"));
}

#[test]
fn each_step_of_conjugate_gradients_stays_under_its_bound() {
    let target = target();
    let q = DMatrix::from(&target.precision_matrix().unwrap());
    let b = target.rhs().unwrap().into_vec();
    let solution = covariance(&target) * DVector::from_column_slice(&b);
    let preconditioners: [Box<dyn Precondition<f64>>; 3] = [
        Box::new(solve::Identity::new()),
        Box::new(solve::Diagonal::new(&target).unwrap()),
        Box::new(solve::Circulant::new(&target).unwrap()),
    ];
    for preconditioner in preconditioners {
        // `Q ≥ 0.3 I` and `M ≤ 8.3 I`.
        let mut cg = ConjugateGradients::new(Goal::Error {
            tolerance: 1e-6,
            mu: 0.03,
        });
        let mut errors = Vec::new();
        let outcome = cg.solve_with(&target, &preconditioner, &b, &mut [1.0; 30], |iterate| {
            let gap = DVector::from_column_slice(iterate.x) - &solution;
            errors.push(gap.dot(&(&q * &gap)).sqrt());
            assert!(errors[iterate.steps - 1] <= iterate.error.unwrap() + 1e-12);
            ControlFlow::Continue(())
        });
        assert_eq!(outcome.unwrap().steps, errors.len());
        assert!(errors.is_sorted_by(|a, b| a > b) && errors[errors.len() - 1] <= 1e-6);
    }
}

#[test]
fn a_callback_may_stop_a_solve_but_running_out_of_steps_is_an_error() {
    let (target, plain) = (target(), solve::Identity::new());
    let b = target.rhs().unwrap().into_vec();
    let mut cg = ConjugateGradients::new(Goal::RelativeResidual(1e-12)).max_steps(3);
    let stopped = cg.solve_with(&target, &plain, &b, &mut [0.0; 30], |_| {
        ControlFlow::Break(())
    });
    assert_eq!(stopped.unwrap().steps, 1);
    let kind = |outcome: Result<_>| outcome.map(drop).unwrap_err().kind();
    assert_eq!(
        kind(cg.solve(&target, &plain, &b, &mut [0.0; 30])),
        ErrorKind::NotConverged
    );
    assert_eq!(
        kind(cg.solve(&target, &plain, &b, &mut [0.0; 29])),
        ErrorKind::Shape
    );
}

#[test]
fn an_operators_error_comes_back_as_it_is() {
    let broken = Arc::new(AtomicBool::new(false));
    let failure = Error::new(ErrorKind::File, "the instrument's model is gone");
    let copy = {
        let (broken, failure) = (broken.clone(), failure.clone());
        move |x: &[f64], y: &mut [f64]| {
            if broken.load(Ordering::Relaxed) {
                return Err(failure.clone());
            }
            y.copy_from_slice(x);
            Ok(())
        }
    };
    let boxed: Box<dyn Operator<f64>> =
        Box::new(Closures::fallible([12], [12], copy.clone(), copy));
    let operator = Arc::new(Stack::new([boxed.then(Identity::new([12])).unwrap()]).unwrap());
    let builder = Gaussian::on(Grid::zero([12]))
        .prior(Stencil::laplacian())
        .observe(operator.clone(), [1.0; 12], 2.0);
    let target = builder.clone().build().unwrap();
    let methods = [Method::Po, Method::Rjpo, Method::Lanczos, Method::Chebyshev];
    let samplers = methods.map(|method| method.build(&target).unwrap());

    broken.store(true, Ordering::Relaxed);
    for mut sampler in samplers {
        assert_eq!(sampler.draw(&mut Stream::new(0, 0)).unwrap_err(), failure);
    }
    assert_eq!(Method::Dense.build(&target).unwrap_err(), failure);
    assert_eq!(target.energy(1, [0.0; 12]).unwrap_err(), failure);
    assert_eq!(operator.map([0.0; 12]).unwrap_err(), failure);
    assert_eq!(builder.build().unwrap_err().kind(), ErrorKind::File);
}

#[test]
fn every_sampler_can_do_exactly_what_it_states() {
    let targets = [
        posterior(Grid::periodic([16, 16])).build().unwrap(),
        posterior(Grid::periodic([8, 8]))
            .prior(Stencil::thin_plate())
            .build()
            .unwrap(),
        posterior(Grid::reflect([6, 5]))
            .constraint(Constraint::sum(0.0))
            .build()
            .unwrap(),
        Gaussian::on(Grid::periodic([32, 32]))
            .prior(Stencil::thin_plate())
            .build()
            .unwrap(),
        Gaussian::on(Grid::zero([6, 5]))
            .prior(gaussdraw::Kernel::exponential(2.0).unwrap())
            .build()
            .unwrap(),
    ];
    for method in Method::ALL {
        let mut served = 0;
        for target in &targets {
            let Ok(mut sampler) = method.build(target) else {
                continue;
            };
            served += 1;
            let mut x = vec![0.0; target.sites()];
            let tried = [
                (Abilities::MEAN, sampler.mean().is_ok()),
                (Abilities::VARIANCES, sampler.variances().is_ok()),
                (Abilities::LOG_DET, sampler.log_det().is_ok()),
                (
                    Abilities::EVIDENCE,
                    sampler.evidence(target.weights()).is_ok(),
                ),
                (
                    Abilities::APPLY_COVARIANCE,
                    sampler.apply_covariance(&mut x).is_ok(),
                ),
                (
                    Abilities::REWEIGHT,
                    sampler.reweight(target.weights()).is_ok(),
                ),
                (Abilities::RESTART, sampler.restart(&x).is_ok()),
                (Abilities::FORK, sampler.fork().is_ok()),
            ];
            for (ability, works) in tried {
                assert_eq!(
                    sampler.abilities().contains(ability),
                    works,
                    "{method} {ability:?} {target:?}"
                );
            }
        }
        assert!(served > 0, "{method}");
    }
}

#[test]
fn a_spec_sets_options_and_prints_as_it_was_given() {
    let target = target();
    for (text, guarantee) in [
        ("auto", Guarantee::Exact),
        (
            "po:tolerance=1e-4:preconditioner=diagonal",
            Guarantee::Tolerance(1e-4),
        ),
        ("po:steps=3:start=previous", Guarantee::Approximate),
        ("lanczos:steps=8", Guarantee::Approximate),
        ("rjpo:preconditioner=none", Guarantee::Chain),
    ] {
        let spec: Spec = text.parse().unwrap();
        assert_eq!(spec.to_string(), text);
        assert_eq!(spec.build(&target).unwrap().guarantee(), guarantee);
    }
    let rate = |text: &str| {
        let mut chain = text.parse::<Spec>().unwrap().build(&target).unwrap();
        verify::exact(&mut chain, &target)
            .unwrap()
            .spectral_radius
            .unwrap()
    };
    assert!((rate("sor:omega=1") - rate("gauss-seidel")).abs() < 1e-9);
    // Beyond the optimum, the rate of SOR is `ω − 1`.
    assert!((rate("sor:omega=1.8") - 0.8).abs() < 1e-6);
    let names: Vec<_> = Spec::expand("po:steps=4/8:preconditioner=none/diagonal")
        .unwrap()
        .iter()
        .map(Spec::to_string)
        .collect();
    assert_eq!(names.len(), 4);
    assert_eq!(names[2], "po:steps=8:preconditioner=none");
}

#[test]
fn a_bad_spec_names_its_fault() {
    for (text, fault) in [
        ("sor:omega=2", "below 2"),
        ("sor:omega=nan", "below 2"),
        ("sor:w=1", "It takes omega"),
        ("sor:omega", "has no value"),
        ("sor:omega=1:omega=1.5", "twice"),
        ("tree:steps=1", "It takes none"),
        ("lanczos:steps=0", "1 or more"),
        ("lanczos:steps=4/8", "names 2 samplers"),
        ("auto:steps=1", "Name the sampler"),
        ("", "there is no sampler"),
    ] {
        let error = text.parse::<Spec>().unwrap_err().to_string();
        assert!(error.contains(fault), "{text}: {error}");
    }
}

#[test]
fn a_gaussian_gives_its_grid_its_terms_and_perturbations() {
    let target = target();
    assert_eq!(
        (target.grid().shape(), target.grid().boundary()),
        ([6, 5], Boundary::Reflect)
    );
    assert_eq!(target.flattened().grid_shape(), [6, 5]);
    let q = DMatrix::from(&target.precision_matrix().unwrap());
    let term = |index| DMatrix::from(&target.term_matrix(index).unwrap());
    assert!((term(0) + 0.3 * term(1) - &q).amax() < 1e-14);
    assert_eq!(target.term_rhs(1).unwrap()[[2, 3]], 8.0);
    assert!(target.term_matrix(2).is_err());

    let law = Gaussian::from_covariance(vec![0.0; 30], q).unwrap();
    let perturbation = |draw| target.draw_perturbation(&mut Stream::new(1, draw)).unwrap();
    let draws: Vec<f64> = (0..2000).flat_map(perturbation).collect();
    let harness = verify::Harness::new(&law, Options::default()).unwrap();
    assert_eq!(
        harness.draws(&draws, Guarantee::Exact).unwrap().verdict(),
        Verdict::Pass
    );
}
