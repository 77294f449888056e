//! Geweke's joint-distribution test (2004), for a Gibbs sampler as a whole.

use statrs::function::gamma::gamma_lr;

use super::laws::chi_square_tails;
use super::{Check, Options, Report, Verdict};
use crate::error::ensure;
use crate::inference::autocorrelation::{effective_size, mean};
use crate::inference::{Gibbs, Schedule};
use crate::linalg::special::normal_limit;
use crate::{Real, Result, Scratch};

/// With fewer, neither the effective size nor the normal limit can be trusted.
const MIN_EFFECTIVE: f64 = 200.0;

/// Allows for the error of the estimated effective size.
const CAUTION: f64 = 1.15;

/// Tests a Gibbs sampler against its own priors, which must be proper. Use a small model.
///
/// Sweeps alternate with fresh data, simulated from the field and the weights. If every conditional draw is
/// right, that chain has the prior for its stationary law. So each weight must follow its Gamma prior, each step's
/// parameter its own, and each prior term's weighted energy χ² with its rank. Each is mapped to what should be
/// uniform, and its mean and spread are tested. The default is 20,000 sweeps.
pub fn geweke<T: Real>(gibbs: &Gibbs<T>, options: Options) -> Result<Report> {
    options.check()?;
    for unknown in &gibbs.unknowns {
        ensure!(
            unknown.prior.shape > 0.0 && unknown.prior.rate > 0.0,
            Invalid,
            "Geweke's test needs a proper prior for `{}`",
            unknown.name
        );
    }
    let sweeps = options.draws.unwrap_or(20_000);
    let schedule = Schedule::default()
        .seed(options.seed)
        .burn_in(sweeps / 20)
        .sweeps(sweeps);
    let (mut chain, names, mut scratch) =
        (gibbs.chain(schedule, 0)?, gibbs.names(), Scratch::new());
    let parameters: Vec<_> = gibbs
        .steps
        .iter()
        .flat_map(|step| (0..step.parameters().len()).map(move |at| (step, at)))
        .collect();
    let mut series: Vec<(String, Vec<f64>)> = Vec::new();
    while !chain.is_finished() {
        chain.sweep()?;
        let (values, state, mut levels) = (chain.values(), &mut chain.state, Vec::new());
        for (unknown, (name, value)) in gibbs.unknowns.iter().zip(names.iter().zip(&values)) {
            levels.push((
                name.clone(),
                gamma_lr(unknown.prior.shape, unknown.prior.rate * value),
            ));
        }
        for ((step, at), (name, &value)) in parameters
            .iter()
            .zip(names.iter().zip(&values).skip(gibbs.unknowns.len()))
        {
            levels.extend(
                step.prior_level(*at, value)
                    .map(|level| (name.clone(), level)),
            );
        }
        for (term, &weight) in state.model.weights.iter().enumerate() {
            match state.model.terms[term].simulated(&state.field, weight, &mut state.rng)? {
                Some(simulated) => (state.model.terms[term], state.stale) = (simulated, true),
                None => {
                    let Some(unknown) = gibbs.unknowns.iter().find(|unknown| unknown.term == term)
                    else {
                        continue;
                    };
                    let energy = weight * state.model.energy(term, &state.field, &mut scratch)?;
                    levels.push((
                        format!("the energy under {}", unknown.name),
                        chi_square_tails(energy, unknown.rank as f64).0,
                    ));
                }
            }
        }
        series.resize(levels.len(), Default::default());
        for (series, (name, level)) in series.iter_mut().zip(levels) {
            series.0 = name;
            series.1.push(level);
        }
    }
    let limit = CAUTION * normal_limit(options.alpha / (2 * series.len().max(1)) as f64);
    let mut report = Report {
        draws: sweeps,
        effective_draws: sweeps as f64,
        ..Report::default()
    };
    for (name, levels) in &series {
        for (test, what, words, degree) in [
            ("prior mean", "mean", ["low", "high"], 1),
            ("prior spread", "spread", ["narrow", "wide"], 2),
        ] {
            // Legendre's polynomials have mean 0 and variance 1 on a uniform variable.
            let legendre = |level: &f64| {
                if degree == 1 {
                    3f64.sqrt() * (2.0 * level - 1.0)
                } else {
                    5f64.sqrt() * (6.0 * level * (level - 1.0) + 1.0)
                }
            };
            let scores: Vec<f64> = levels[schedule.burn_in..].iter().map(legendre).collect();
            let effective = Some(effective_size(&[&scores]))
                .filter(|size| !size.is_nan())
                .unwrap_or(sweeps as f64);
            let z = mean(&scores) * effective.sqrt();
            report.effective_draws = report.effective_draws.min(effective);
            let finding = format!(
                "the {what} of {name} is {:.1} standard errors too {}",
                z.abs(),
                words[usize::from(z > 0.0)]
            );
            report
                .checks
                .push(Check::new(test, z.abs(), limit, finding));
        }
    }
    if report.effective_draws < MIN_EFFECTIVE {
        let finding = format!(
            "the chain is worth only {:.0} independent draws",
            report.effective_draws
        );
        report.checks.push(Check::without_figures(
            "resolution",
            Verdict::Inconclusive,
            finding,
        ));
    }
    Ok(report)
}
