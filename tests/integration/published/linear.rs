//! Chains of the form `x′ = G x + c + B z`.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::{ErrorKind, Guarantee, Sampler, Spec};

use super::{Script, Target, assert_digits, step};
use crate::support::refused;

/// The stationary mean and covariance.
fn stationary(sampler: &mut dyn Sampler<f64, 1>) -> (DVector<f64>, DMatrix<f64>) {
    let [sites] = sampler.shape();
    let (identity, zero) = (
        DMatrix::<f64>::identity(sites, sites),
        DVector::zeros(sites),
    );
    let mut none = Script::new([]);
    let c = step(sampler, &zero, &mut none);
    let of_state =
        |at: usize| step(sampler, &identity.column(at).into(), &mut Script::new([])) - &c;
    let mut g = DMatrix::from_columns(&(0..sites).map(of_state).collect::<Vec<_>>());
    let of_noise = |at: usize| {
        step(
            sampler,
            &zero,
            &mut Script::new((0..=at).map(|i| f64::from(i == at))),
        ) - &c
    };
    let b = DMatrix::from_columns(&(0..none.asked).map(of_noise).collect::<Vec<_>>());
    let mean = (identity - &g).lu().solve(&c).unwrap();
    let mut covariance = &b * b.transpose();
    for _ in 0..20 {
        covariance += &g * &covariance * g.transpose();
        g = (&g * &g).map(|entry| if entry.abs() < 1e-50 { 0.0 } else { entry });
    }
    (mean, covariance)
}

/// Each row has a SPEC, and then the rate, the least and the greatest variance against the target's,
/// the trace of the covariance, and the error of the mean.
fn assert_known(target: &Target, rows: &[(&str, [f64; 5])]) {
    let root = target.q.clone().cholesky().unwrap().l();
    for &(spec, [rate, least, greatest, trace, mean_error]) in rows {
        let mut sampler = target.sampler(spec);
        let (mean, covariance) = stationary(&mut *sampler);
        let ratios = (root.transpose() * &covariance * &root).symmetric_eigenvalues();
        let report = verify::exact(&mut *sampler, &target.gaussian).unwrap();
        assert_digits(report.spectral_radius.unwrap(), rate, spec);
        assert_digits(ratios.min(), least, spec);
        assert_digits(ratios.max(), greatest, spec);
        assert_digits(covariance.trace(), trace, spec);
        assert_digits(target.distance(&mean), mean_error, spec);
        let is_exact = greatest == 1.0;
        assert_eq!(sampler.guarantee() == Guarantee::Chain, is_exact, "{spec}");
        assert_eq!(
            report.verdict() == Verdict::Pass,
            is_exact,
            "{spec}: {report}"
        );
    }
}

#[test]
fn splittings_with_a_diagonal_left_side_have_their_known_laws() {
    // The fastest step is 0.146985, but the rate needs more of its digits.
    let spectrum = Target::lattice(1.0).q.symmetric_eigenvalues();
    let fastest = format!(
        "richardson:omega={}",
        2.0 / (spectrum.min() + spectrum.max())
    );
    assert_known(
        &Target::lattice(1.0),
        &[
            ("richardson", [0.882353, 1.0, 1.0, 17.661499, 0.0]),
            (&fastest, [0.853015, 1.0, 1.0, 17.661499, 0.0]),
            ("hogwild", [0.874894, 0.533364, 1.776136, 16.230806, 0.0]),
            (
                "clone:eta=1",
                [0.899652, 1.052825, 2.370201, 26.643761, 0.0],
            ),
            (
                "clone:eta=10",
                [0.964141, 1.018257, 1.278290, 19.760009, 0.0],
            ),
            (
                "clone:eta=100",
                [0.995189, 1.002411, 1.031104, 17.906706, 0.0],
            ),
            (
                "langevin:step=0.1",
                [0.9, 1.052632, 2.705204, 26.403585, 0.0],
            ),
            (
                "langevin:step=0.01",
                [0.99, 1.005025, 1.067275, 18.182029, 0.0],
            ),
        ],
    );
}

#[test]
fn hogwild_with_one_block_is_gibbs_sampling_and_smaller_blocks_have_their_known_bias() {
    let target = Target::lattice(1.0);
    let reports = [100, 50, 10, 1].map(|block| {
        verify::exact(
            &mut *target.sampler(&format!("hogwild:block={block}")),
            &target.gaussian,
        )
        .unwrap()
    });
    assert_digits(reports[0].spectral_radius.unwrap(), 0.767693, "the rate");
    // From scipy's solution of each chain's Lyapunov equation.
    for (report, kl) in reports.iter().zip([0.0, 0.196186, 3.115629, 2.489827]) {
        assert_digits(report.kl.unwrap(), kl, "the divergence");
    }
}

#[test]
fn data_augmentation_has_its_known_laws() {
    assert_known(
        &Target::ring(),
        &[
            ("eda:omega=0.09", [0.773075, 1.0, 1.0, 3.619762, 0.0]),
            ("eda:lambda=10", [0.467337, 1.0, 1.0, 3.619762, 0.0]),
            ("eda", [0.467337, 1.0, 1.0, 3.619762, 0.0]),
            // A restart draws `u` exactly, so this is EDA's rate. A unit test has that of the pair.
            ("geda:omega=0.09", [0.773075, 1.0, 1.0, 3.619762, 0.0]),
            (
                "split-gibbs:omega=0.1",
                [0.762180, 1.0, 1.788962, 4.187364, 0.248499],
            ),
            (
                "split-gibbs:omega=0.01",
                [0.971118, 1.0, 1.079810, 3.679045, 0.0259935],
            ),
            (
                "split-gibbs:omega=0.001",
                [0.997049, 1.0, 1.007990, 3.625717, 0.00261159],
            ),
        ],
    );
}

/// The harness's KL is that of the Gaussian with this precision and mean.
#[track_caller]
fn assert_divergence(target: &Target, spec: &str, precision: DMatrix<f64>, mean: &DVector<f64>) {
    let ratio = precision.try_inverse().unwrap() * &target.q;
    let closed = (ratio.trace() - mean.len() as f64 - ratio.determinant().ln()
        + target.distance(mean).powi(2))
        / 2.0;
    let report = verify::exact(&mut *target.sampler(spec), &target.gaussian).unwrap();
    assert!(
        (report.kl.unwrap() / closed - 1.0).abs() < 1e-7,
        "{spec}: {:?}, not {closed}",
        report.kl
    );
}

#[test]
fn the_harness_gives_the_closed_form_divergence_of_each_biased_chain() {
    let target = Target::lattice(1.0);
    let (q, d) = (&target.q, target.q.diagonal());
    for (spec, m, c) in [
        ("hogwild", d.clone(), 1.0),
        ("clone:eta=0", d.clone(), 2.0),
        ("clone:eta=100", d.add_scalar(200.0), 2.0),
        ("langevin:step=0.01", DVector::repeat(100, 100.0), 2.0),
        ("langevin:step=0.5:preconditioner=diagonal", &d * 2.0, 2.0),
    ] {
        let precision = (q * 2.0 - q * DMatrix::from_diagonal(&m.map(f64::recip)) * q) / c;
        assert_divergence(&target, spec, precision, &target.mean);
    }
    let target = Target::ring();
    let prior = super::circulant(&[-1.0, 2.1, -1.0]);
    let data = &target.q - &prior;
    for omega in [0.1, 0.001] {
        let t = (&data * omega + DMatrix::identity(16, 16))
            .try_inverse()
            .unwrap();
        let precision = &prior + &t * &data;
        let mean = precision
            .clone()
            .lu()
            .solve(&(t * &target.q * &target.mean))
            .unwrap();
        assert_divergence(
            &target,
            &format!("split-gibbs:omega={omega}"),
            precision,
            &mean,
        );
    }
}

#[test]
fn by_default_no_variance_of_a_biased_chain_is_off_by_more_than_a_tenth() {
    let target = Target::ring();
    for spec in ["clone", "langevin", "split-gibbs"] {
        let root = target.q.clone().cholesky().unwrap().l();
        let covariance = stationary(&mut *target.sampler(spec)).1;
        let greatest = (root.transpose() * covariance * root)
            .symmetric_eigenvalues()
            .max();
        assert!((1.05..1.1001).contains(&greatest), "{spec}: {greatest}");
    }
}

#[test]
fn a_biased_chain_is_charged_for_its_memory_and_a_divergent_one_is_refused() {
    let target = Target::lattice(1.0);
    let report = verify::moments(
        &mut *target.sampler("clone:eta=1"),
        &target.gaussian,
        Options::default().draws(300),
    )
    .unwrap();
    assert!(
        report.verdict() == Verdict::Fail && 10.0 * report.effective_draws < report.draws as f64,
        "{report}"
    );
    for spec in ["langevin:step=0.16", "richardson:omega=0.16"] {
        refused(
            spec.parse::<Spec>().unwrap().build(&target.gaussian),
            ErrorKind::Unsupported,
            "diverges",
        );
    }
}
