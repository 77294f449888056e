//! Samplers written outside the crate, broken in known ways. Each must fail, and for the right reason.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::verify::{Harness, Options, Report, Verdict};
use gaussdraw::*;

use crate::models;
use crate::support::*;

/// `x = mean + root · bend(z)`.
#[derive(Clone)]
pub struct Homemade {
    pub mean: DVector<f64>,
    pub root: DMatrix<f64>,
    pub bend: fn(f64) -> f64,
}

impl Sampler<f64, 1> for Homemade {
    fn shape(&self) -> [usize; 1] {
        [self.mean.len()]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<f64>, out: &mut [f64]) -> Result<DrawInfo> {
        let mut white = DVector::zeros(self.root.ncols());
        noise.fill_normal(white.as_mut_slice());
        out.copy_from_slice((&self.mean + &self.root * white.map(self.bend)).as_slice());
        Ok(DrawInfo::default())
    }
}

/// A target, and a correct sampler for it.
pub fn subject() -> (Gaussian<f64, 1>, Homemade) {
    let target = models::deblurring::<f64, 2>(Grid::reflect([8, 8]))
        .unwrap()
        .flattened();
    let factor = DMatrix::from(&target.precision_matrix().unwrap())
        .cholesky()
        .unwrap();
    let mean = factor.solve(&vector(target.rhs().unwrap().as_slice()));
    (
        target,
        Homemade {
            mean,
            root: factor.l().transpose().try_inverse().unwrap(),
            bend: |z| z,
        },
    )
}

/// The exact check, the dense tests and the tests at scale.
fn three_parts(target: &Gaussian<f64, 1>, sampler: &mut dyn Sampler<f64, 1>) -> [Report; 3] {
    let harness = Harness::new(target, Options::default().draws(4000)).unwrap();
    [
        harness.exact(sampler),
        harness.moments(sampler),
        harness.at_scale(sampler),
    ]
    .map(Result::unwrap)
}

fn fails(report: &Report, name: &str) -> bool {
    report
        .checks
        .iter()
        .any(|check| check.name == name && check.verdict == Verdict::Fail)
}

#[track_caller]
fn assert_caught(damage: impl FnOnce(&mut Homemade), by: [&str; 3]) {
    let (target, mut sampler) = subject();
    damage(&mut sampler);
    for (report, name) in three_parts(&target, &mut sampler).iter().zip(by) {
        assert!(
            report.verdict() == Verdict::Fail && fails(report, name),
            "`{name}` should fail: {report}"
        );
    }
}

#[test]
fn a_correct_sampler_passes_every_part() {
    let (target, mut sampler) = subject();
    for report in three_parts(&target, &mut sampler) {
        assert_eq!(report.verdict(), Verdict::Pass, "{report}");
    }
}

#[test]
fn a_shifted_mean_fails() {
    assert_caught(
        |sampler| sampler.mean.add_scalar_mut(0.03),
        ["exact mean", "worst mean", "worst mean"],
    );
}

#[test]
fn a_variance_ten_percent_off_fails() {
    for ratio in [0.9f64, 1.1] {
        assert_caught(
            |sampler| sampler.root *= ratio.sqrt(),
            ["exact covariance", "total variance", "total variance"],
        );
    }
}

#[test]
fn the_factor_used_for_its_transpose_fails() {
    // This moves variance between directions, and hardly changes the total.
    assert_caught(
        |sampler| sampler.root.transpose_mut(),
        ["exact covariance", "whole covariance", "worst variance"],
    );
}

#[test]
fn a_lost_permutation_fails() {
    let order: Vec<usize> = (0..64).map(|site| site * 27 % 64).collect();
    assert_caught(
        |sampler| sampler.root = sampler.root.select_rows(&order),
        ["exact covariance", "worst variance", "total variance"],
    );
}

#[test]
fn right_variances_with_wrong_correlations_fail() {
    let independent = |sampler: &mut Homemade| {
        sampler.root = DMatrix::from_diagonal(
            &(&sampler.root * sampler.root.transpose())
                .diagonal()
                .map(f64::sqrt),
        )
    };
    assert_caught(
        independent,
        ["exact covariance", "worst variance", "worst variance"],
    );
}

#[test]
fn noise_that_is_not_gaussian_fails_though_its_moments_are_right() {
    let uniform = |z: f64| 3f64.sqrt() * statrs::function::erf::erf(z / 2f64.sqrt());
    let skewed = |z: f64| (z + 0.3 * (z * z - 1.0)) / 1.18f64.sqrt();
    for bend in [f64::signum, uniform, skewed] {
        let (target, correct) = subject();
        let [exact, dense, at_scale] = three_parts(&target, &mut Homemade { bend, ..correct });
        assert!(
            exact.verdict() == Verdict::Inconclusive
                && exact.summary().contains("not an affine map"),
            "{exact}"
        );
        for report in [dense, at_scale] {
            assert!(
                fails(&report, "energy") && !fails(&report, "whole mean"),
                "{report}"
            );
        }
    }
}

#[test]
fn the_exact_check_sees_what_no_number_of_draws_would() {
    let (target, mut sampler) = subject();
    sampler.root.column_mut(3).scale_mut(1.0 + 1e-8);
    let [exact, dense, _] = three_parts(&target, &mut sampler);
    assert_eq!(
        (exact.verdict(), dense.verdict()),
        (Verdict::Fail, Verdict::Pass)
    );
}

#[test]
fn too_few_draws_are_inconclusive() {
    let (target, mut sampler) = subject();
    for draws in [1, 2, 3, 30] {
        let harness = Harness::new(&target, Options::default().draws(draws)).unwrap();
        for report in [
            harness.moments(&mut sampler).unwrap(),
            harness.at_scale(&mut sampler).unwrap(),
        ] {
            assert_eq!(report.verdict(), Verdict::Inconclusive, "{report}");
        }
    }
}

#[test]
fn a_draw_that_is_not_finite_fails() {
    let (target, correct) = subject();
    let [_, dense, _] = three_parts(
        &target,
        &mut Homemade {
            bend: |z| if z > 3.0 { f64::NAN } else { z },
            ..correct
        },
    );
    assert!(
        dense.verdict() == Verdict::Fail && dense.summary().contains("NaN"),
        "{dense}"
    );
}

/// `x′ − μ = keep · (x − μ) + fresh · (draw − μ)`, which is right if `keep² + fresh² = 1`.
#[derive(Clone)]
pub struct Lazy {
    pub inner: Homemade,
    pub state: DVector<f64>,
    pub keep: f64,
    pub fresh: f64,
    pub claim: Guarantee,
}

impl Lazy {
    pub fn new(inner: Homemade, keep: f64) -> Self {
        Self {
            state: inner.mean.add_scalar(5.0),
            inner,
            keep,
            fresh: (1.0 - keep * keep).sqrt(),
            claim: Guarantee::Chain,
        }
    }
}

impl Sampler<f64, 1> for Lazy {
    fn shape(&self) -> [usize; 1] {
        self.inner.shape()
    }

    fn guarantee(&self) -> Guarantee {
        self.claim
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<f64>, out: &mut [f64]) -> Result<DrawInfo> {
        self.inner.draw_into(noise, out)?;
        let mean = &self.inner.mean;
        self.state = mean + (&self.state - mean) * self.keep + (vector(out) - mean) * self.fresh;
        out.copy_from_slice(self.state.as_slice());
        Ok(DrawInfo::default())
    }

    fn restart(&mut self, state: &[f64]) -> Result<()> {
        self.state = vector(state);
        Ok(())
    }
}

#[test]
fn a_chain_is_judged_by_its_fixed_point_and_its_effective_size() {
    let (target, inner) = subject();
    let chain = Lazy::new(inner, 0.6);
    let reports = three_parts(&target, &mut chain.clone());
    assert!(
        reports
            .iter()
            .all(|report| report.verdict() == Verdict::Pass),
        "{reports:#?}"
    );
    assert!((reports[0].spectral_radius.unwrap() - 0.6).abs() < 1e-8);
    // The autocorrelation time is (1 + 0.6)/(1 − 0.6), and the harness takes the worst of 65 estimates.
    assert!((4.0..8.0).contains(&(reports[1].draws as f64 / reports[1].effective_draws)));

    for report in three_parts(
        &target,
        &mut Lazy {
            fresh: 0.76,
            ..chain.clone()
        },
    ) {
        assert_eq!(report.verdict(), Verdict::Fail, "{report}");
    }
    let stuck = three_parts(&target, &mut Lazy::new(chain.inner.clone(), 1.0));
    assert!(fails(&stuck[0], "spectral radius") && stuck[1].verdict() != Verdict::Pass);
    let [_, dense, at_scale] = three_parts(
        &target,
        &mut Lazy {
            claim: Guarantee::Exact,
            state: chain.inner.mean.clone(),
            ..chain
        },
    );
    assert!(fails(&dense, "independence") && fails(&at_scale, "independence"));
}

#[test]
fn twenty_thousand_draws_expose_a_variance_30_percent_off_along_any_direction() {
    for (variance, seed) in [(1.3f64, 1), (0.7, 2)] {
        let ((target, mut sampler), along) =
            (subject(), vector(&normals::<f64>(64, seed)).normalize());
        sampler.root += &sampler.root * &along * along.transpose() * (variance.sqrt() - 1.0);
        assert!(fails(
            &verify::moments(&mut sampler, &target, Options::default().draws(20_000)).unwrap(),
            "extreme variance"
        ));
    }
}

/// At a true rate of 5%, more than 29 failures in 200 happen less than once in 10⁶. `examples/error_rates.rs` measures more.
#[test]
fn right_samplers_fail_no_more_often_than_stated() {
    let (target, mut sampler) = subject();
    let (harness, mut draws) = (
        Harness::new(&target, Options::default().alpha(0.05)).unwrap(),
        vec![0.0; 64 * 80],
    );
    let fails = |&seed: &u64| {
        sampler
            .draw_range(seed, 0, &mut draws)
            .and(harness.draws(&draws, Guarantee::Exact))
            .unwrap()
            .verdict()
            == Verdict::Fail
    };
    assert!((0..200).filter(fails).count() <= 29);
}
