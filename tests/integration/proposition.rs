//! Proposition 1 of Orieux, Féron and Giovannelli (2012): the minimiser of the perturbed criterion is
//! an exact draw. It is also Proposition 2.1 of Féron, Orieux and Giovannelli.
//!
//! There is no Monte Carlo here. The minimiser is affine in the noise, so unit vectors give its law.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::operator::DenseMatrix;
use gaussdraw::*;
use proptest::prelude::*;

use crate::support::*;

/// One factor of the target: `m ~ N(M x, R)`.
struct Factor {
    operator: DMatrix<f64>,
    covariance: DMatrix<f64>,
    mean: DVector<f64>,
    term: Term<f64>,
}

/// `kind` picks white, diagonal, full or circulant noise. The noise has a mean, so `m = data − mean`.
fn factor(rows: usize, columns: usize, kind: u8, seed: u64) -> Factor {
    let operator = random_matrix(rows, columns, seed) + DMatrix::identity(rows, columns) * 3.0;
    let positive: Vec<f64> = normals::<f64>(rows, seed + 1)
        .iter()
        .map(|value| 0.2 + value * value)
        .collect();
    let (covariance, noise) = match kind {
        0 => (
            DMatrix::identity(rows, rows) / positive[0],
            NoiseLaw::precision(positive[0]),
        ),
        1 => (
            DMatrix::from_diagonal(&vector(&positive).map(f64::recip)),
            NoiseLaw::precisions(positive),
        ),
        2 => (
            random_covariance(rows, seed + 2),
            NoiseLaw::covariance(random_covariance(rows, seed + 2)),
        ),
        _ => {
            let (near, own) = (positive[0], 2.0 * positive[0] + 0.5);
            let next = DMatrix::from_fn(rows, rows, |row, column| {
                f64::from((row + 1) % rows == column)
            });
            (
                DMatrix::identity(rows, rows) * own + (&next + next.transpose()) * near,
                NoiseLaw::circulant(&vec![near, own, near].into()),
            )
        }
    };
    let (data, offset) = (
        normals::<f64>(rows, seed + 3),
        normals::<f64>(rows, seed + 4),
    );
    let term = Term::measurement(
        DenseMatrix::new(operator.clone()).unwrap(),
        &data,
        noise.with_mean(&offset),
    );
    Factor {
        operator,
        covariance,
        mean: vector(&data) - vector(&offset),
        term,
    }
}

/// The paper's Algorithm 1, word for word: perturb each `mₖ`, then minimise by least squares.
struct Algorithm1<'a>(&'a [Factor]);

impl Sampler<f64, 1> for Algorithm1<'_> {
    fn shape(&self) -> [usize; 1] {
        [self.0[0].operator.ncols()]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<f64>, out: &mut [f64]) -> Result<DrawInfo> {
        let (mut rows, mut targets) = (Vec::new(), Vec::new());
        for Factor {
            operator,
            covariance,
            mean,
            ..
        } in self.0
        {
            let (root, mut white) = (
                covariance.clone().cholesky().unwrap().unpack(),
                DVector::zeros(mean.len()),
            );
            noise.fill_normal(white.as_mut_slice());
            let perturbed = mean + &root * white;
            rows.extend(
                root.solve_lower_triangular(operator)
                    .unwrap()
                    .row_iter()
                    .map(|row| row.into_owned()),
            );
            targets.extend(root.solve_lower_triangular(&perturbed).unwrap().iter());
        }
        let (q, r) = DMatrix::from_rows(&rows).qr().unpack();
        out.copy_from_slice(
            r.solve_upper_triangular(&q.tr_mul(&DVector::from_vec(targets)))
                .unwrap()
                .as_slice(),
        );
        Ok(DrawInfo::default())
    }
}

fn check_proposition(factors: &[Factor]) {
    let weighed = |factor: &Factor| {
        factor.operator.transpose() * factor.covariance.clone().try_inverse().unwrap()
    };
    let precision: DMatrix<f64> = factors
        .iter()
        .map(|factor| weighed(factor) * &factor.operator)
        .sum();
    let covariance = precision.try_inverse().unwrap();
    let mean = &covariance
        * factors
            .iter()
            .map(|factor| weighed(factor) * &factor.mean)
            .sum::<DVector<f64>>();

    let builder = Gaussian::on(Grid::vector(mean.len()));
    let target = factors
        .iter()
        .fold(builder, |builder, factor| builder.term(factor.term.clone()))
        .build()
        .unwrap();
    let samplers: [(&str, &mut dyn Sampler<f64, 1>); 5] = [
        ("Algorithm 1", &mut Algorithm1(factors)),
        (
            "po",
            &mut Po::with(&target, PoOptions::default().tolerance(1e-11)).unwrap(),
        ),
        ("dense", &mut Dense::new(&target).unwrap()),
        ("cholesky", &mut Cholesky::new(&target).unwrap()),
        ("tree", &mut Tree::new(&target).unwrap()),
    ];
    for (name, sampler) in samplers {
        let law = law_of(sampler);
        assert_close(law.0.as_slice(), mean.as_slice(), 1e-9, name);
        assert_close(law.1.as_slice(), covariance.as_slice(), 1e-9, name);
        assert_eq!(
            verify::exact(sampler, &target).unwrap().verdict(),
            verify::Verdict::Pass,
            "{name}"
        );
    }
}

#[test]
fn the_minimiser_of_the_perturbed_criterion_is_an_exact_draw() {
    check_proposition(&[
        factor(12, 10, 0, 1),
        factor(4, 10, 1, 11),
        factor(7, 10, 2, 21),
        factor(9, 10, 3, 31),
    ]);
}

/// Féron's form is the inverse problem: data `y = H x + n` and a prior `N(mₓ, Rₓ)`.
#[test]
fn perturbing_the_data_and_the_prior_mean_draws_from_the_posterior() {
    let (covariance, mean) = (random_covariance(8, 1), vector(&normals::<f64>(8, 2)));
    let term = Term::covariance(covariance.clone()).with_mean(&mean);
    check_proposition(&[
        factor(5, 8, 2, 3),
        Factor {
            operator: DMatrix::identity(8, 8),
            covariance,
            mean,
            term,
        },
    ]);
}

proptest! {
    #![proptest_config(seeded(100))]

    #[test]
    fn it_holds_for_random_operators_covariances_and_means(
        unknowns in 1usize..9,
        others in prop::collection::vec((1usize..10, 0u8..4), 0..4),
        kind in 0u8..4,
        seed in 0u64..1 << 40,
    ) {
        // The first factor is tall, so that the target is proper.
        let sizes = std::iter::once((2 * unknowns + 2, kind)).chain(others);
        let factors: Vec<_> = sizes.zip(0..).map(|((rows, kind), at)| factor(rows, unknowns, kind, seed + 10 * at)).collect();
        check_proposition(&factors);
    }
}

#[test]
fn truncated_po_underestimates_variance() {
    let target = Gaussian::<f64, 2>::on(Grid::periodic([12, 12]))
        .prior(Stencil::thin_plate())
        .build()
        .unwrap();
    let report = verify::judge(
        &mut *Method::PoTruncated.build(&target).unwrap(),
        &target,
        verify::Options::default(),
    )
    .unwrap();
    assert_eq!(report.verdict(), verify::Verdict::Fail);
    assert!(
        report.profile.variances[0] < 0.1 && report.summary().contains("variance × 0.00"),
        "{report}"
    );
}

#[test]
fn the_error_bound_of_a_draw_is_an_upper_bound_and_not_a_wild_one() {
    let target = crate::models::deblurring::<f64, 2>(Grid::reflect([40, 33])).unwrap();
    for preconditioner in [Preconditioner::Circulant, Preconditioner::None] {
        let options = PoOptions::default().preconditioner(preconditioner);
        let (mut rough, mut fine) = (
            Po::with(&target, options).unwrap(),
            Po::with(&target, options.tolerance(1e-10)).unwrap(),
        );
        for draw in 0..20 {
            let mut x = vec![0.0; target.sites()];
            let bound = rough
                .draw_into(&mut Stream::new(1, draw), &mut x)
                .unwrap()
                .error
                .unwrap();
            let gap = vector(&x) - vector(fine.draw(&mut Stream::new(1, draw)).unwrap().as_slice());
            let error = gap
                .dot(&vector(target.apply_precision(&gap).unwrap().as_slice()))
                .sqrt();
            assert!(
                error <= bound && bound <= 0.01 && bound < 20.0 * error,
                "{error} against {bound}"
            );
        }
    }
}
