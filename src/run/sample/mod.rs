//! `gaussdraw sample`: draws, streamed to disk, with their mean and standard deviation.

mod tally;

use std::path::PathBuf;
use std::time::Instant;

use gaussdraw::inference::RaoBlackwell;
use gaussdraw::io::write_npy;
use gaussdraw::{Guarantee, Real, Result};
use serde_json::json;

use self::tally::Tally;
use super::pictures::{Moment, add_posterior, if_able};
use crate::Status;
use crate::arguments::{Common, MatrixArguments, Pick, Tuning, invalid};
use crate::console::{complain, facts_text, progress, sampler_text, shape_text};
use crate::run::Run;
use gaussdraw::report::{Page, duration, number};

#[derive(clap::Args)]
pub struct Arguments {
    /// A named problem, a model file or a matrix file
    problem: PathBuf,
    /// The sampler; `gaussdraw list` shows them all
    #[arg(long, value_name = "NAME", default_value = "auto", value_parser = Pick::parse)]
    sampler: Pick,
    /// The number of draws
    #[arg(long, value_name = "K", default_value_t = 16)]
    draws: usize,
    /// Keep only the mean and the standard deviation
    #[arg(long)]
    no_draws: bool,
    /// Sites on a side of a named problem
    #[arg(long, value_name = "N")]
    size: Option<usize>,
    #[command(flatten)]
    matrix: MatrixArguments,
    #[command(flatten)]
    tuning: Tuning,
}

pub fn run<T: Real>(arguments: &Arguments, common: &Common) -> Result<Status> {
    let mut run = Run::new::<T>("sample", common)?;
    let spinner = progress(common, "setting up", None);
    let problem = arguments
        .matrix
        .load::<T>(&arguments.problem, arguments.size)?;
    let start = Instant::now();
    let (method, reason) = arguments.sampler.resolve(problem.gaussian());
    arguments.tuning.check(&[method])?;
    let mut sampler = arguments.tuning.build(method, problem.gaussian())?;
    let (setup_seconds, guarantee) = (start.elapsed().as_secs_f64(), sampler.guarantee());
    drop(spinner);
    if guarantee == Guarantee::Approximate {
        complain(
            "warning",
            &format!("`{method}` is approximate; `gaussdraw compare` measures its error"),
        );
    }

    let exact_mean = if_able(sampler.mean())?;
    let sharper = exact_mean
        .as_ref()
        .filter(|_| matches!(guarantee, Guarantee::Tolerance(_)))
        .map(|mean| if_able(RaoBlackwell::new(problem.gaussian(), mean)));
    if guarantee == Guarantee::Chain && run.shard.is_some() {
        return Err(invalid(format!(
            "`{method}` is one Markov chain, whose draws cannot be shared out"
        )));
    }
    let named = problem.files().is_empty().then_some(&arguments.problem);
    let settings = (
        named,
        problem.shape(),
        method.name(),
        arguments.draws,
        arguments.no_draws,
        arguments.matrix.text(),
        arguments.tuning.text(),
    );
    run.begin(&format!("{settings:?}"), problem.files())?;
    let mut tally = Tally::new(problem.gaussian().sites(), sharper.transpose()?.flatten());
    tally.gather(&mut sampler, problem.shape(), arguments, &mut run)?;
    let draws = tally.moments.count() as usize;
    let (spinner, start) = (
        progress(common, "finding the moments", None),
        Instant::now(),
    );
    let estimate = |values: Vec<f64>, least: usize| {
        (draws >= least).then_some(Moment {
            values,
            source: "estimated",
        })
    };
    let computed = |field| Moment::computed(field, guarantee);
    let mean = exact_mean
        .map(computed)
        .or_else(|| estimate(tally.moments.mean().to_vec(), 1));
    let variances = if_able(sampler.variances())?
        .map(computed)
        .or_else(|| {
            tally
                .sharper
                .as_ref()
                .and_then(|sharper| estimate(sharper.variances(), 1))
        })
        .or_else(|| estimate(tally.moments.variances(), 2));
    let trace = variances
        .as_ref()
        .map(|variances| variances.values.iter().sum::<f64>());
    let (sd, log_det) = (
        variances.map(Moment::square_root),
        if_able(sampler.log_det())?,
    );
    let moment_seconds = start.elapsed().as_secs_f64();
    drop(spinner);
    for (name, moment) in [("mean.npy", &mean), ("sd.npy", &sd)] {
        match moment {
            Some(moment) => write_npy(
                run.path(name)?,
                problem.shape(),
                &moment
                    .values
                    .iter()
                    .map(|&value| T::of(value))
                    .collect::<Vec<_>>(),
            )?,
            None => complain(
                "warning",
                &format!(
                    "{name} is not written: `{method}` must estimate it, which takes more draws"
                ),
            ),
        }
    }

    if let Some((sharper, sd)) = tally.sharper.as_ref().zip(sd.as_ref()) {
        let errors: Vec<T> = sharper
            .standard_errors()
            .iter()
            .zip(&sd.values)
            .map(|(error, sd)| T::of(error / (2.0 * sd)))
            .collect();
        write_npy(run.path("sd_error.npy")?, problem.shape(), &errors)?;
    }

    let name = arguments.problem.display().to_string();
    let mut facts = vec![
        (
            "problem",
            format!("{name}, {}, {}", shape_text(problem.shape()), T::NAME),
        ),
        ("sampler", sampler_text(method, reason.as_deref())),
        ("guarantee", guarantee.to_string()),
        ("set-up", duration(setup_seconds)),
        ("draws", format!("{} in {}", draws, duration(tally.seconds))),
    ];
    let steps = tally.info.iterations as f64 / draws as f64;
    facts.extend(
        Some(problem.gaussian().constraints())
            .filter(|&count| count > 0)
            .map(|count| ("constraints", count.to_string())),
    );
    facts.extend((steps > 0.0).then(|| ("steps a draw", number(steps))));
    facts.extend(
        tally
            .info
            .error
            .map(|error| ("largest error", format!("{} sd", number(error)))),
    );
    facts.extend(log_det.map(|log_det| ("log det Q", digits::<T>(log_det))));
    facts.extend(trace.zip(sd.as_ref()).map(|(trace, sd)| {
        (
            "trace of Q⁻¹",
            format!("{} ({})", digits::<T>(trace), sd.source),
        )
    }));
    let mut page = Page::new(format!("Draws from {name}"));
    page.facts(&facts);
    add_posterior(
        &mut page,
        &problem,
        mean.as_ref(),
        sd.as_ref(),
        &tally.titled_draws(run.shard.map_or(0, |shard| shard.of(arguments.draws).start)),
    );
    let results = json!({
        "problem": name,
        "shape": problem.shape(),
        "sampler": method.name(),
        "reason": reason,
        "guarantee": guarantee.to_string(),
        "constraints": problem.gaussian().constraints(),
        "draws": draws,
        "iterations": steps,
        "largest_error": tally.info.error,
        "mean": mean.as_ref().map(|moment| moment.source),
        "sd": sd.as_ref().map(|moment| moment.source),
        "log_det": log_det,
        "trace": trace,
        "seconds": { "setup": setup_seconds, "draws": tally.seconds, "moments": moment_seconds },
    });
    run.finish(&facts_text(&facts), &page, results)?;
    Ok(Status::Done)
}

/// About as many digits as the scalar can be trusted with.
fn digits<T: Real>(value: f64) -> String {
    let decimals = if T::EPS > f64::EPSILON { 4 } else { 9 };
    if value == 0.0 || (0.1..1e7).contains(&value.abs()) {
        format!("{value:.decimals$}")
    } else {
        format!("{value:.decimals$e}")
    }
}
