//! Chains that accept or reject.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::verify::{self, Options, Verdict};
use gaussdraw::{Sampler, Stream};

use super::{Script, Target, step};
use crate::support::{normals, vector};

/// The proposal from `x` with this noise, and the chance of its acceptance, found by bisection.
fn propose(sampler: &mut dyn Sampler<f64, 1>, x: &DVector<f64>, z: &[f64]) -> (DVector<f64>, f64) {
    let mut at = |uniform| {
        step(
            sampler,
            x,
            &mut Script {
                uniforms: vec![uniform],
                ..Script::new(z.to_vec())
            },
        )
    };
    let (mut low, mut high) = (0.0, 1.0);
    for _ in 0..50 {
        let middle = f64::midpoint(low, high);
        (low, high) = if at(middle) == *x {
            (low, middle)
        } else {
            (middle, high)
        };
    }
    (at(-1.0), low)
}

/// Each proposal is Gaussian, `N(G x + c, B Bᵀ)`. So the chain is exact if it accepts with the
/// Metropolis–Hastings ratio of that law.
#[test]
fn each_proposal_is_accepted_with_exactly_the_metropolis_hastings_ratio() {
    let target = Target::ring();
    let mut specs = vec!["pcn:beta=0.2".to_owned(), "pcn".into(), "mala".into()];
    for preconditioner in ["none", "diagonal", "circulant", "gauss-seidel", "multigrid"] {
        specs.push(format!("mala:preconditioner={preconditioner}"));
        specs.push(format!(
            "hmc:steps=2:length=fixed:preconditioner={preconditioner}"
        ));
    }
    for spec in specs {
        let sampler = &mut *target.sampler(&spec);
        let mut none = Script {
            uniforms: vec![0.0],
            ..Script::new([])
        };
        step(sampler, &target.mean, &mut none);
        let centre = propose(sampler, &target.mean, &[]).0;
        let column = |at: usize| {
            propose(
                sampler,
                &target.mean,
                &(0..=at).map(|i| f64::from(i == at)).collect::<Vec<_>>(),
            )
            .0 - &centre
        };
        let b = DMatrix::from_columns(&(0..none.asked).map(column).collect::<Vec<_>>());
        let precision = (&b * b.transpose()).try_inverse().unwrap();
        let mut below_one = 0;
        for seed in 0..12 {
            let x = vector(
                target
                    .sampler("dense")
                    .draw(&mut Stream::new(seed, 0))
                    .unwrap()
                    .as_slice(),
            );
            let (y, chance) = propose(sampler, &x, &normals(none.asked, seed));
            let mut energy = |from: &DVector<f64>, to: &DVector<f64>| {
                let noise = to - propose(sampler, from, &[]).0;
                target.distance(from).powi(2) + noise.dot(&(&precision * &noise))
            };
            let ratio = ((energy(&x, &y) - energy(&y, &x)) / 2.0).exp();
            assert!(
                (chance - ratio.min(1.0)).abs() < 1e-7,
                "{spec}: {chance}, not {ratio}"
            );
            below_one += usize::from(ratio < 1.0);
        }
        assert!(below_one > 0, "{spec}");
    }
}

/// The share of proposals that are accepted, each from an independent exact draw.
fn acceptance(target: &Target, spec: &str, trials: u64) -> f64 {
    let (mut exact, mut chain) = (target.sampler("cholesky"), target.sampler(spec));
    let mut x = vec![0.0; target.mean.len()];
    let mut rejections = 0;
    for trial in 0..trials {
        exact.draw_range(1, trial, &mut x).unwrap();
        chain.restart(&x).unwrap();
        rejections += chain.draw_range(2, trial, &mut x).unwrap().rejections;
    }
    1.0 - rejections as f64 / trials as f64
}

#[test]
fn the_rates_of_acceptance_are_the_known_ones() {
    const TRIALS: u64 = 40_000;
    let (lattice, ring) = (Target::lattice(1.0), Target::ring());
    for (target, spec, known, known_error) in [
        (&lattice, "mala:step=0.02", 0.792, 0.001),
        (&lattice, "mala:step=0.05", 0.304, 0.002),
        (&lattice, "mala:step=0.1", 0.0048, 0.0003),
        (&lattice, "hmc:step=0.2:steps=5:length=fixed", 0.884, 0.001),
        (&ring, "pcn:beta=0.05", 0.770, 0.001),
        (&ring, "pcn:beta=0.1", 0.566, 0.001),
        (&ring, "pcn:beta=0.2", 0.280, 0.001),
    ] {
        // Five standard errors of the difference, so one of the seven fails once in 250,000.
        let limit = 5.0
            * (known * (1.0 - known) / TRIALS as f64)
                .sqrt()
                .hypot(known_error);
        let found = acceptance(target, spec, TRIALS);
        assert!((found - known).abs() < limit, "{spec}: {found}");
    }
}

#[test]
fn tuned_chains_accept_about_their_best_share_and_pass_the_harness() {
    let (lattice, ring) = (Target::lattice(10.0), Target::ring());
    for (target, spec, best) in [
        (&lattice, "mala", 0.574),
        (&lattice, "hmc", 0.651),
        (&ring, "pcn", 0.25),
    ] {
        // Efficiency is flat over this range.
        let found = acceptance(target, spec, 4000);
        assert!((found - best).abs() < 0.15, "{spec}: {found}");
        let report = verify::judge(
            &mut *target.sampler(spec),
            &target.gaussian,
            // MALA takes about a hundred steps to forget.
            Options::default().draws(40_000),
        )
        .unwrap();
        assert_eq!(report.verdict(), Verdict::Pass, "{spec}: {report}");
    }
}
