//! Every exact sampler against an answer in double-double, over 24 orders of magnitude.

use gaussdraw::nalgebra::DMatrix;
use gaussdraw::operator::{DenseMatrix, Identity};
use gaussdraw::{
    Boundary, Cholesky, Constraint, DoubleDouble, ErrorKind, Gaussian, Grid, Kernel, Method,
    ROUND_OFF_WARNING, Real, Sampler, Stencil, Term,
};
use proptest::prelude::*;
use proptest::test_runner::TestRunner;

use crate::support::{columns_of, normals, refused, seeded};

type Wide = DMatrix<DoubleDouble>;

const SITES: usize = 12;

/// A sampler's own figure is an estimate, so the true error may be this many times as large.
const SLACK: f64 = 3.0;

#[derive(Clone, Debug)]
struct Case {
    /// Three kernels, then two stencils under each of two boundaries.
    prior: usize,
    range: f64,
    variance: f64,
    /// Points, the same points again, means of three sites, or every site.
    layouts: [usize; 2],
    precisions: [f64; 2],
    seed: u64,
}

fn cases() -> impl Strategy<Value = Case> {
    let power = |from: f64, to: f64| (from..to).prop_map(|exponent| 10f64.powf(exponent));
    let any_size = || power(-12.0, 12.0);
    let parts = (
        0..7usize,
        power(-0.5, 4.0),
        any_size(),
        [0..4usize, 0..4],
        [any_size(), any_size()],
        any::<u64>(),
    );
    parts.prop_map(|(prior, range, variance, layouts, precisions, seed)| Case {
        prior,
        range,
        variance,
        layouts,
        precisions,
        seed,
    })
}

impl Case {
    fn kernel(&self) -> Option<Kernel> {
        let kernel = match self.prior {
            0 => Kernel::exponential(self.range),
            1 => Kernel::matern(2.5, self.range),
            2 => Kernel::gaussian(self.range),
            _ => return None,
        };
        kernel.ok()
    }

    fn operator(&self, term: usize) -> DMatrix<f64> {
        match self.layouts[term] {
            0 | 1 => DMatrix::from_fn(3, SITES, |row, site| f64::from(site == 1 + 4 * row)),
            2 => DMatrix::from_fn(3, SITES, |row, site| f64::from(site / 3 == row) / 4.0),
            _ => DMatrix::identity(SITES, SITES),
        }
    }

    /// A smooth field of the prior's size, with noise of the stated size. `f32` holds it exactly.
    fn data(&self, term: usize) -> Vec<f64> {
        let phase = self.seed as f64 / u64::MAX as f64;
        let wave = |site: usize| (phase + site as f64 / self.range.max(3.0)).cos();
        let field = DMatrix::from_fn(SITES, 1, |site, _| self.variance.sqrt() * wave(site));
        let noise: Vec<f64> = normals(SITES, self.seed ^ term as u64);
        let noisy = |(exact, z): (&f64, f64)| exact + z / self.precisions[term].sqrt();
        let exact = self.operator(term) * field;
        exact
            .iter()
            .zip(noise)
            .map(noisy)
            .map(|y| f64::from(y as f32))
            .collect()
    }

    fn prior<T: Real>(&self) -> gaussdraw::Builder<T, 1> {
        let boundary = [Boundary::Periodic, Boundary::Reflect][self.prior % 2];
        let term = match self.kernel() {
            Some(kernel) => Term::kernel(kernel),
            None if self.prior < 5 => Stencil::laplacian().into(),
            None => Stencil::biharmonic().into(),
        };
        Gaussian::on(Grid::new([SITES], boundary)).prior(term.weighted(self.variance.recip()))
    }

    fn model<T: Real>(&self) -> Gaussian<T, 1> {
        let mut model = self.prior();
        for term in 0..2 {
            let data: Vec<T> = self.data(term).into_iter().map(T::of).collect();
            model = if self.layouts[term] == 3 {
                model.observe(Identity::new([SITES]), data, self.precisions[term])
            } else {
                let operator = DenseMatrix::new(self.operator(term).map(T::of)).unwrap();
                model.observe(operator, data, self.precisions[term])
            };
        }
        model.build().unwrap()
    }

    /// The mean and the covariance, by formulas that no sampler uses.
    fn answer(&self) -> (Wide, Wide) {
        let wide = |matrix: &DMatrix<f64>| matrix.map(DoubleDouble::from);
        let weight = DoubleDouble::from(self.variance.recip());
        let terms = (0..2).map(|term| {
            let data = self.data(term);
            let data = wide(&DMatrix::from_column_slice(data.len(), 1, &data));
            (
                wide(&self.operator(term)),
                data,
                DoubleDouble::from(self.precisions[term]),
            )
        });
        let Some(kernel) = self.kernel() else {
            let stencil = self.prior::<f64>().build().unwrap().term_matrix(0).unwrap();
            let mut q = wide(&DMatrix::from(&stencil)) * weight;
            let mut b = Wide::zeros(SITES, 1);
            for (m, y, precision) in terms {
                q += m.transpose() * &m * precision;
                b += m.transpose() * y * precision;
            }
            return (solve(q.clone(), b), solve(q, Wide::identity(SITES, SITES)));
        };
        let lag = |a: usize, b: usize| kernel.at(&[a as f64 - b as f64]);
        let mut covariance = wide(&DMatrix::from_fn(SITES, SITES, lag)) / weight;
        let mut mean = Wide::zeros(SITES, 1);
        for (m, y, precision) in terms {
            let seen = &m * &covariance;
            let noise = Wide::identity(y.len(), y.len()) / precision;
            let gain = solve(&seen * m.transpose() + noise, seen.clone()).transpose();
            mean += &gain * (y - m * &mean);
            covariance -= gain * seen;
        }
        (mean, covariance)
    }
}

/// Gauss and Jordan's elimination, which needs no pivoting on a definite matrix.
fn solve(mut a: Wide, mut x: Wide) -> Wide {
    for at in 0..a.nrows() {
        let pivot = a[(at, at)];
        let (row, right) = (a.row(at) / pivot, x.row(at) / pivot);
        let column = a.column(at).into_owned();
        a -= &column * &row;
        x -= column * &right;
        a.set_row(at, &row);
        x.set_row(at, &right);
    }
    x
}

/// The largest error of a site's mean or standard deviation, in that standard deviation.
fn error_of<T: Real>(sampler: &mut dyn Sampler<T, 1>, (mean, covariance): &(Wide, Wide)) -> f64 {
    let (centre, columns) = columns_of(sampler);
    let of_site = |site: usize| {
        let sd = covariance[(site, site)].high().sqrt();
        let found: f64 = columns
            .iter()
            .map(|column| column[site].widen().powi(2))
            .sum();
        let offset = (centre[site].to_double_double() - mean[site]).high();
        [offset.abs() / sd, (found.sqrt() / sd - 1.0).abs()]
    };
    (0..SITES)
        .flat_map(of_site)
        .map(f64::abs)
        .max_by(f64::total_cmp)
        .unwrap()
}

/// Counts the samplers that were right, warned of, and refused.
fn judge<T: Real>(case: &Case, counts: &mut [usize; 3]) -> Result<(), TestCaseError> {
    let (model, answer) = (case.model::<T>(), case.answer());
    let methods: &[Method] = match case.kernel() {
        // Beyond this range the torus takes long to grow.
        Some(_) if case.range < 30.0 => &[Method::Dense, Method::Embedding, Method::Cholesky],
        Some(_) => &[Method::Dense, Method::Cholesky],
        None => &[
            Method::Dense,
            Method::Cholesky,
            Method::Tree,
            Method::Fourier,
        ],
    };
    for method in methods {
        let mut sampler = match method.build(&model) {
            Ok(sampler) => sampler,
            Err(error) if error.kind() == ErrorKind::Unsupported => continue,
            Err(error) => {
                prop_assert!(error.is_round_off(), "{method} in {}: {error}", T::NAME);
                counts[2] += 1;
                continue;
            }
        };
        let claimed = sampler.round_off().unwrap();
        let error = error_of(&mut *sampler, &answer);
        prop_assert!(
            claimed <= 0.1 && error <= SLACK * claimed.max(ROUND_OFF_WARNING / SLACK),
            "{method} in {} is off by {error:e}, and claims {claimed:e}",
            T::NAME
        );
        counts[usize::from(claimed > ROUND_OFF_WARNING)] += 1;
    }
    Ok(())
}

#[test]
fn every_exact_sampler_is_right_or_warns_or_refuses() {
    let counts = std::cell::RefCell::new([[0; 3]; 2]);
    let outcome = TestRunner::new(seeded(1500)).run(&cases(), |case| {
        judge::<f64>(&case, &mut counts.borrow_mut()[0])?;
        judge::<f32>(&case, &mut counts.borrow_mut()[1])
    });
    outcome.unwrap();
    // Refusing everything would pass the rest.
    let [double, single] = counts.into_inner();
    println!("right, warned of, refused: {double:?} in f64 and {single:?} in f32");
    assert!(double[0] > 4 * (double[1] + double[2]), "{double:?}");
    assert!(single[0] > single[2] && single[1] > 0, "{single:?}");
}

#[test]
fn dense_krigs_precise_data_to_a_millionth_of_a_standard_deviation() {
    let case = Case {
        prior: 0,
        range: 8.0,
        variance: 1e5,
        layouts: [0, 2],
        precisions: [1e10, 1e9],
        seed: 7,
    };
    let mut sampler = Method::Dense.build(&case.model::<f64>()).unwrap();
    assert!(error_of(&mut *sampler, &case.answer()) < 1e-6);
    assert!(sampler.round_off() < Some(1e-5));
}

fn second_order_walk<T: Real>(sites: usize, constraints: usize) -> Gaussian<T, 1> {
    let taps = |row: usize| [(row, 1.0), (row + 1, -2.0), (row + 2, 1.0)];
    let mut d = gaussdraw::nalgebra_sparse::CooMatrix::new(sites - 2, sites);
    for row in 0..sites - 2 {
        for (column, value) in taps(row) {
            d.push(row, column, value);
        }
    }
    let d = gaussdraw::nalgebra_sparse::CsrMatrix::from(&d);
    let q = d.transpose() * d;
    let values = q.values().iter().map(|&value| T::of(value)).collect();
    let q = gaussdraw::nalgebra_sparse::CsrMatrix::try_from_pattern_and_values(
        q.pattern().clone(),
        values,
    );
    let rows = DMatrix::from_fn(constraints, sites, |row, site| {
        (site as f64).powi(row as i32)
    });
    Gaussian::on(Grid::vector(sites))
        .prior(Term::precision(&q.unwrap()))
        .constraint(Constraint::from_matrix(rows, vec![0.0; constraints]).unwrap())
        .build()
        .unwrap()
}

#[test]
fn an_ill_conditioned_target_is_told_from_an_improper_one() {
    for sites in [300, 3000, 15_000, 40_000] {
        let n = sites as f64;
        match Method::Cholesky.build(&second_order_walk::<f64>(sites, 2)) {
            Ok(sampler) => {
                let error = sampler.log_det().unwrap() - (n * n * (n * n - 1.0) / 12.0).ln();
                assert!(
                    error.abs() <= 1e-6 + 10.0 * sampler.round_off().unwrap(),
                    "{sites}: {error}"
                );
            }
            Err(error) => assert!(sites > 3000 && error.is_round_off(), "{sites}: {error}"),
        }
        let improper = Method::Cholesky.build(&second_order_walk::<f64>(sites, 1));
        assert!(!refused(improper, ErrorKind::NotPositiveDefinite, "improper").is_round_off());
    }
    let single = Method::Cholesky.build(&second_order_walk::<f32>(400, 2));
    assert!(refused(single, ErrorKind::NotPositiveDefinite, "Use f64.").is_round_off());
    assert!(
        Method::Cholesky
            .build(&second_order_walk::<f64>(400, 2))
            .is_ok()
    );
}

#[test]
fn a_weak_datum_beside_a_stiff_prior_is_ill_conditioned_and_not_improper() {
    let mut data = vec![f64::NAN; 40];
    data[3] = 1.0;
    let model = Gaussian::on(Grid::reflect([40]))
        .prior(Term::from(Stencil::laplacian()).weighted(1e12))
        .observe(Identity::new([40]), data, 1e-12)
        .build();
    let outcome = Cholesky::new(&model.unwrap());
    assert!(refused(outcome, ErrorKind::NotPositiveDefinite, "is proper").is_round_off());
}
