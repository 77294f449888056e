//! `gaussdraw sample`: draws, streamed to disk, with their mean and standard deviation.

use std::path::PathBuf;
use std::time::Instant;

use gaussdraw::inference::{Moments, RaoBlackwell};
use gaussdraw::io::{NpyWriter, write_npy};
use gaussdraw::{DrawInfo, Guarantee, Real, Result, Sampler};
use rayon::prelude::*;
use serde_json::json;

use super::pictures::{Moment, add_posterior, if_able, widened};
use crate::Status;
use crate::arguments::{Common, MatrixArguments, Pick, Tuning};
use crate::console::{complain, facts_text, progress, sampler_text, shape_text};
use crate::report::{Page, duration, number};
use crate::run::Run;

/// Draws shown in the report.
const SHOWN: usize = 4;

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

/// What is kept of the draws as they pass.
struct Tally<T> {
    /// For a sampler that is accurate but has no variances of its own.
    sharper: Option<RaoBlackwell<T>>,
    moments: Moments,
    shown: Vec<(String, Vec<f64>)>,
    info: DrawInfo,
    seconds: f64,
}

pub fn run<T: Real>(arguments: &Arguments, common: &Common) -> Result<Status> {
    let mut run = Run::new::<T>("sample", common)?;
    let spinner = progress(common, "setting up", None);
    let problem = arguments.matrix.load::<T>(&arguments.problem, arguments.size)?;
    let start = Instant::now();
    let (method, reason) = arguments.sampler.resolve(problem.gaussian());
    arguments.tuning.check(&[method])?;
    let mut sampler = arguments.tuning.build(method, problem.gaussian())?;
    let (setup_seconds, guarantee) = (start.elapsed().as_secs_f64(), sampler.guarantee());
    drop(spinner);
    if guarantee == Guarantee::Approximate {
        complain("warning", &format!("`{method}` is approximate; `gaussdraw compare` measures its error"));
    }

    let exact_mean = if_able(sampler.mean())?;
    let sharper = exact_mean
        .as_ref()
        .filter(|_| matches!(guarantee, Guarantee::Tolerance(_)))
        .map(|mean| if_able(RaoBlackwell::new(problem.gaussian(), mean)));
    let tally = draw(&mut sampler, problem.shape(), sharper.transpose()?.flatten(), arguments, &mut run)?;
    let spinner = progress(common, "finding the moments", None);
    let estimate =
        |values: Vec<f64>, least: usize| (arguments.draws >= least).then_some(Moment { values, source: "estimated" });
    let computed = |field| Moment::computed(field, guarantee);
    let mean = exact_mean.map(computed).or_else(|| estimate(tally.moments.mean().to_vec(), 1));
    let variances = if_able(sampler.variances())?
        .map(computed)
        .or_else(|| tally.sharper.as_ref().and_then(|sharper| estimate(sharper.variances(), 1)))
        .or_else(|| estimate(tally.moments.variances(), 2));
    let trace = variances.as_ref().map(|variances| variances.values.iter().sum::<f64>());
    let (sd, log_det) = (variances.map(Moment::square_root), if_able(sampler.log_det())?);
    drop(spinner);
    for (name, moment) in [("mean.npy", &mean), ("sd.npy", &sd)] {
        match moment {
            Some(moment) => write_npy(
                run.path(name)?,
                problem.shape(),
                &moment.values.iter().map(|&value| T::of(value)).collect::<Vec<_>>(),
            )?,
            None => complain(
                "warning",
                &format!("{name} is not written: `{method}` must estimate it, which takes more draws"),
            ),
        }
    }

    if let Some((sharper, sd)) = tally.sharper.as_ref().zip(sd.as_ref()) {
        let errors: Vec<T> =
            sharper.standard_errors().iter().zip(&sd.values).map(|(error, sd)| T::of(error / (2.0 * sd))).collect();
        write_npy(run.path("sd_error.npy")?, problem.shape(), &errors)?;
    }

    let name = arguments.problem.display().to_string();
    let mut facts = vec![
        ("problem", format!("{name}, {}, {}", shape_text(problem.shape()), T::NAME)),
        ("sampler", sampler_text(method, reason.as_deref())),
        ("guarantee", guarantee.to_string()),
        ("set-up", duration(setup_seconds)),
        ("draws", format!("{} in {}", arguments.draws, duration(tally.seconds))),
    ];
    let steps = tally.info.iterations as f64 / arguments.draws as f64;
    facts.extend(
        Some(problem.gaussian().constraints())
            .filter(|&count| count > 0)
            .map(|count| ("constraints", count.to_string())),
    );
    facts.extend((steps > 0.0).then(|| ("steps a draw", number(steps))));
    facts.extend(tally.info.error.map(|error| ("largest error", format!("{} sd", number(error)))));
    facts.extend(log_det.map(|log_det| ("log det Q", digits::<T>(log_det))));
    facts.extend(
        trace.zip(sd.as_ref()).map(|(trace, sd)| ("trace of Q⁻¹", format!("{} ({})", digits::<T>(trace), sd.source))),
    );
    let mut page = Page::new(format!("Draws from {name}"));
    page.facts(&facts);
    add_posterior(&mut page, &problem, mean.as_ref(), sd.as_ref(), &tally.shown);
    let results = json!({
        "problem": name,
        "shape": problem.shape(),
        "sampler": method.name(),
        "reason": reason,
        "guarantee": guarantee.to_string(),
        "constraints": problem.gaussian().constraints(),
        "draws": arguments.draws,
        "iterations": tally.info.iterations,
        "largest_error": tally.info.error,
        "mean": mean.as_ref().map(|moment| moment.source),
        "sd": sd.as_ref().map(|moment| moment.source),
        "log_det": log_det,
        "trace": trace,
        "seconds": { "setup": setup_seconds, "draws": tally.seconds },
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

/// Draws made in one call. It depends on the size alone, so the bytes do not depend on the threads.
fn block_len(sites: usize) -> usize {
    match sites {
        ..=4096 => 16 * (4096 / sites),
        _ => ((1 << 24) / sites).clamp(1, 16),
    }
}

fn draw<T: Real>(
    sampler: &mut Box<dyn Sampler<T, 1>>,
    shape: &[usize],
    sharper: Option<RaoBlackwell<T>>,
    arguments: &Arguments,
    run: &mut Run,
) -> Result<Tally<T>> {
    let (sites, count, seed) = (sampler.shape()[0], arguments.draws, run.seed);
    let mut file = match arguments.no_draws {
        true => None,
        false => Some(NpyWriter::create(run.path("draws.npy")?, &[&[count], shape].concat())?),
    };
    let block = block_len(sites);
    let threads = if sampler.guarantee() == Guarantee::Chain {
        1
    } else {
        rayon::current_num_threads().min(count.div_ceil(block))
    };
    let mut forks = (1..threads).map(|_| sampler.fork()).collect::<Result<Vec<_>>>()?;
    let mut workers: Vec<_> = std::iter::once(sampler).chain(&mut forks).collect();
    let round = block * workers.len();
    let mut buffer = vec![T::zero(); round.min(count) * sites];
    let mut tally =
        Tally { sharper, moments: Moments::new(sites), shown: Vec::new(), info: DrawInfo::default(), seconds: 0.0 };
    let bar = progress(run.common, "drawing", Some(count));
    for first in (0..count).step_by(round) {
        let (draws, start) = (&mut buffer[..round.min(count - first) * sites], Instant::now());
        let blocks = workers.par_iter_mut().zip(draws.par_chunks_mut(block * sites)).enumerate();
        let infos = blocks.map(|(index, (worker, out))| worker.draw_range(seed, (first + index * block) as u64, out));
        infos.collect::<Result<Vec<_>>>()?.into_iter().for_each(|info| tally.info.merge(info));
        tally.seconds += start.elapsed().as_secs_f64();
        file.iter_mut().try_for_each(|file| file.append(draws))?;
        tally.moments.add(draws)?;
        tally.sharper.iter_mut().try_for_each(|sharper| sharper.add(draws))?;
        tally.shown.extend(
            (first..SHOWN)
                .zip(draws.chunks_exact(sites))
                .map(|(draw, values)| (format!("Draw {draw}"), widened(values))),
        );
        bar.inc((draws.len() / sites) as u64);
    }
    file.map_or(Ok(()), NpyWriter::finish)?;
    Ok(tally)
}
