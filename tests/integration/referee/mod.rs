//! The harness on large models: it sees every site, and says how wrong the draws are and where.
//!
//! The wrong samplers are those of `examples/error_rates`, which measures the rates over many seeds.

#[path = "../../../examples/error_rates/chains.rs"]
mod chains;
#[path = "../../../examples/error_rates/faults.rs"]
mod faults;
#[path = "../../../examples/error_rates/kernels.rs"]
mod kernels;
#[path = "../../../examples/error_rates/subjects.rs"]
mod subjects;

mod coverage;
mod markov;
mod sizes;

use gaussdraw::verify::{Harness, Options, Report, Verdict};
use gaussdraw::*;

fn draws_of<const D: usize>(sampler: &mut dyn Sampler<f64, D>, count: usize) -> Vec<f64> {
    let mut draws = vec![0.0; count * sampler.shape().iter().product::<usize>()];
    sampler.draw_range(1, 0, &mut draws).unwrap();
    draws
}

fn right_draws<const D: usize>(target: &Gaussian<f64, D>, count: usize) -> Vec<f64> {
    draws_of(&mut *auto(target).unwrap(), count)
}

fn harness_for<const D: usize>(target: &Gaussian<f64, D>) -> Harness<f64> {
    Harness::new(target, Options::default()).unwrap()
}

#[track_caller]
fn assert_verdict(harness: &Harness<f64>, draws: &[f64], verdict: Verdict) -> Report {
    let report = harness.draws(draws, Guarantee::Exact).unwrap();
    assert_eq!(report.verdict(), verdict, "{report}");
    assert_eq!(report.findings.is_empty(), verdict != Verdict::Fail);
    report
}
