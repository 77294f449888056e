//! Geweke's joint-distribution test (2004), for a Gibbs sampler as a whole.

use super::causes::MIN_MOVES;
use super::laws::{Z_95, chi_square_tails, ln_normal_tail};
use super::{Check, Finding, Options, Report, Verdict};
use crate::error::ensure;
use crate::inference::autocorrelation::{effective_size, mean};
use crate::inference::{Chain, Gibbs, Schedule};
use crate::linalg::special::normal_limit;
use crate::{ErrorKind, Real, Result, Scratch};

/// With fewer, neither the effective size nor the normal limit can be trusted.
const MIN_EFFECTIVE: f64 = 200.0;

/// Allows for the error of the estimated effective size.
const CAUTION: f64 = 1.15;

/// The distribution function of a named quantity at each sweep. It should be uniform.
type Levels = (String, Vec<f64>);

/// Tests a Gibbs sampler against its own priors, which must be proper. Use a small model.
///
/// Sweeps alternate with fresh data, simulated from the field and the weights. If every conditional
/// draw is right, that chain has the prior for its stationary law. So each weight must follow its
/// Gamma prior, each step's parameter its own, and each prior term's weighted energy χ² with its
/// rank. Each is mapped to what should be uniform, and its mean and spread are tested. The default
/// is 20,000 sweeps.
///
/// Under a vague prior that chain mixes slowly. Unless it is worth 200 independent draws, it is
/// inconclusive, and fails only if a quantity is frozen or stays far out in its prior's tail.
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
    let mut chain = gibbs.chain(schedule, 0)?;
    let mut scratch = Scratch::new();
    let mut series: Vec<Levels> = Vec::new();
    let mut report = Report::default();
    let mut done = 0;
    while !chain.is_finished() {
        let outcome = chain
            .sweep()
            .and_then(|_| simulate(gibbs, &mut chain, &mut scratch));
        let levels = match outcome {
            Ok(levels) => levels,
            // A vague prior leads the weights to sizes that no solver can serve.
            Err(error) if done > 0 && is_numerical(error.kind()) => {
                let text = format!("the chain broke down after {done} sweeps: {error}");
                report.checks.push(Check::without_figures(
                    "breakdown",
                    Verdict::Inconclusive,
                    text,
                ));
                break;
            }
            Err(error) => return Err(error),
        };
        done += 1;
        if done > schedule.burn_in {
            series.resize(levels.len(), Levels::default());
            for (series, (name, level)) in series.iter_mut().zip(levels) {
                series.0 = name;
                series.1.push(level);
            }
        }
    }
    report.draws = done.saturating_sub(schedule.burn_in);
    report.effective_draws = report.draws as f64;
    test_levels(&series, options.alpha, &mut report);
    report.order_findings();
    Ok(report)
}

fn is_numerical(kind: ErrorKind) -> bool {
    use ErrorKind::{NotConverged, NotFinite, NotPositiveDefinite};
    matches!(kind, NotConverged | NotFinite | NotPositiveDefinite)
}

/// Replaces the chain's data by fresh ones, and returns the level of each quantity.
fn simulate<T: Real>(
    gibbs: &Gibbs<T>,
    chain: &mut Chain<T>,
    scratch: &mut Scratch<T>,
) -> Result<Vec<(String, f64)>> {
    let mut values = gibbs.names().into_iter().zip(chain.values());
    let mut levels = Vec::new();
    for (unknown, (name, value)) in gibbs.unknowns.iter().zip(&mut values) {
        let prior = unknown.prior;
        // A Gamma variable is a scaled χ².
        levels.push((
            name,
            chi_square_tails(2.0 * prior.rate * value, 2.0 * prior.shape).0,
        ));
    }
    for step in &gibbs.steps {
        for (at, (name, value)) in (0..step.parameters().len()).zip(&mut values) {
            levels.extend(step.prior_level(at, value).map(|level| (name, level)));
        }
    }
    let state = &mut chain.state;
    for (term, &weight) in state.model.weights.iter().enumerate() {
        let simulated = state.model.terms[term].simulated(&state.field, weight, &mut state.rng)?;
        if let Some(simulated) = simulated {
            state.model.terms[term] = simulated;
            state.stale = true;
        } else if let Some(unknown) = gibbs.unknowns.iter().find(|unknown| unknown.term == term) {
            let energy = state.model.energy(term, &state.field, scratch)? - unknown.least_energy;
            let level = chi_square_tails(weight * energy.max(0.0), unknown.rank as f64).0;
            levels.push((format!("the energy under {}", unknown.name), level));
        }
    }
    Ok(levels)
}

/// A test's name, what it looks at, its words for too little and too much, and its score.
type Moment = (
    &'static str,
    &'static str,
    [&'static str; 2],
    fn(f64) -> f64,
);

/// Legendre's polynomials have mean 0 and variance 1 on a uniform variable.
const MOMENTS: [Moment; 2] = [
    ("prior mean", "mean", ["low", "high"], |u| {
        3f64.sqrt() * (2.0 * u - 1.0)
    }),
    ("prior spread", "spread", ["narrow", "wide"], |u| {
        5f64.sqrt() * (6.0 * u * (u - 1.0) + 1.0)
    }),
];

fn test_levels(series: &[Levels], alpha: f64, report: &mut Report) {
    let comparisons = (2 * series.len().max(1)) as f64;
    let limit = CAUTION * normal_limit(alpha / comparisons);
    let mut tests = Vec::new();
    for (name, levels) in series {
        for (test, what, words, score) in MOMENTS {
            let scores: Vec<f64> = levels.iter().copied().map(score).collect();
            let effective = Some(effective_size(&[&scores])).filter(|size| !size.is_nan());
            let effective = effective.unwrap_or(1.0);
            report.effective_draws = report.effective_draws.min(effective);
            let size = mean(&scores);
            let z = size.abs() * effective.sqrt();
            let word = words[usize::from(size > 0.0)];
            let text = format!("the {what} of {name} is {z:.1} standard errors too {word}");
            let ln_p = ln_normal_tail(z / CAUTION) + (2.0 * comparisons).ln();
            let reach = Z_95 * CAUTION / effective.sqrt();
            let finding = Finding::new(test, text.clone(), ln_p).sized(
                "error of the moment, in sd",
                size,
                (size - reach, size + reach),
            );
            tests.push((Check::new(test, z, limit, text), finding.at(name)));
        }
    }
    // The quantities follow each other, so one that is slow leaves all of them in doubt.
    let is_slow = report.effective_draws < MIN_EFFECTIVE;
    for (mut check, finding) in tests {
        if is_slow {
            check.verdict = Verdict::Skipped;
        } else if check.verdict == Verdict::Fail {
            report.findings.push(finding);
        }
        report.checks.push(check);
    }
    if is_slow {
        for (name, levels) in series {
            gross_error(name, levels, alpha / comparisons, report);
        }
        let text = format!(
            "the chain is worth only {:.0} independent draws; give it more sweeps, or tighter priors",
            report.effective_draws
        );
        report.checks.push(Check::without_figures(
            "resolution",
            Verdict::Inconclusive,
            text,
        ));
    }
}

/// Each single sweep of a right chain has a uniform level, so this needs no effective size.
fn gross_error(name: &str, levels: &[f64], chance: f64, report: &mut Report) {
    const NAME: &str = "gross errors";
    if (levels.len() as f64) < MIN_MOVES {
        return;
    }
    // A chain that is still on its way in from its start must not count, so the tail is far out.
    let tail = chance.min(1e-9) / 2.0;
    let late = &levels[levels.len() / 2..];
    if late.iter().all(|&level| level < tail) {
        report.fail(
            NAME,
            format!("{name} stays far below what its prior allows"),
        );
    } else if late.iter().all(|&level| 1.0 - level <= tail) {
        report.fail(
            NAME,
            format!("{name} stays far above what its prior allows"),
        );
    } else if levels.iter().all(|&level| level == levels[0]) {
        report.fail(NAME, format!("{name} never moves"));
    }
}
