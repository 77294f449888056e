//! `gaussdraw superres` and `gaussdraw deconvolve`.

mod input;
mod results;

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use gaussdraw::imaging::{Border, Prior, Restoration};
use gaussdraw::inference::{Chain, Gibbs, Posterior, Schedule};
use gaussdraw::{Field, Guarantee, Method, Real, Result};
use indicatif::ProgressBar;
use rayon::prelude::*;

use self::input::Input;
use crate::Status;
use crate::arguments::{Common, Pick};
use crate::console::progress;
use crate::run::Run;

/// Chains run together as far as they fit in this many bytes, each taking about this many scene-sized arrays.
const CHAINS_MEMORY: usize = 1_500_000_000;
const CHAIN_SCENES: usize = 27;

#[derive(clap::Args)]
pub struct Superres {
    /// Images, a stack of them, or the name of an experiment such as orieux-2012
    #[arg(required = true)]
    frames: Vec<PathBuf>,
    /// Scene pixels for each frame pixel; it need not be whole
    #[arg(long, value_name = "F")]
    factor: Option<f64>,
    /// One row `r,c` for each frame, in scene pixels [default: estimated]
    #[arg(long, value_name = "FILE")]
    shifts: Option<PathBuf>,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
pub struct Deconvolve {
    /// An image, or the name of an experiment such as orieux-notebook
    image: PathBuf,
    #[command(flatten)]
    options: Options,
}

#[derive(clap::Args)]
struct Options {
    /// A file, laplace:FWHM, gaussian:FWHM, gaussian:auto or box:WIDTH, in scene pixels
    #[arg(long)]
    psf: Option<String>,
    /// What lies beyond the edges [default: open]
    #[arg(long, value_enum, value_name = "B")]
    boundary: Option<BorderName>,
    /// The scene's prior
    #[arg(long, value_enum, default_value = "smooth")]
    prior: PriorName,
    /// The sampler for the scene
    #[arg(long, value_name = "NAME", default_value = "auto", value_parser = Pick::parse)]
    sampler: Pick,
    /// Sweeps that each chain keeps
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = clap::value_parser!(u32).range(1..1 << 30))]
    sweeps: u32,
    /// Sweeps that each chain discards first
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(..1 << 30))]
    burn_in: u32,
    /// The number of chains
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u16).range(1..))]
    chains: u16,
    /// The side of a named experiment's scene
    #[arg(long, value_name = "N")]
    size: Option<usize>,
}

#[derive(Clone, Copy, ValueEnum)]
enum BorderName {
    /// More of the scene, unmeasured
    Open,
    /// The scene wraps around, as in the papers
    Periodic,
    /// The scene is mirrored
    Reflect,
    /// Darkness
    Zero,
    /// As much more as the PSF reaches, as in the notebook
    Valid,
}

impl From<BorderName> for Border {
    fn from(name: BorderName) -> Self {
        [Self::Open, Self::Periodic, Self::Reflect, Self::Zero, Self::Valid][name as usize]
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum PriorName {
    /// Penalises curvature, as in the papers
    Smooth,
    /// Keeps edges, and is several times slower
    Edges,
}

impl From<PriorName> for Prior {
    fn from(name: PriorName) -> Self {
        [Self::Smooth, Self::Edges][name as usize]
    }
}

/// What the chains of one colour channel found.
struct Channel {
    posterior: Posterior,
    mean: Field<f64, 2>,
    sd: Field<f64, 2>,
    truth: Option<Field<f64, 2>>,
}

/// How the chains ran.
struct Record {
    method: Method,
    reason: Option<String>,
    guarantee: Guarantee,
    marginal: bool,
    width_range: Option<(f64, f64)>,
    setup_seconds: f64,
    sweep_seconds: f64,
}

pub fn superres<T: Real>(arguments: &Superres, common: &Common) -> Result<Status> {
    let run = Run::new::<T>("superres", common)?;
    restore::<T>(Input::stack(arguments)?, &arguments.options, run)
}

pub fn deconvolve<T: Real>(arguments: &Deconvolve, common: &Common) -> Result<Status> {
    let run = Run::new::<T>("deconvolve", common)?;
    restore::<T>(Input::single(arguments)?, &arguments.options, run)
}

fn restore<T: Real>(input: Input, options: &Options, run: Run) -> Result<Status> {
    let (chains, burn_in, sweeps) = (usize::from(options.chains), options.burn_in as usize, options.sweeps as usize);
    let bar = progress(run.common, "sweeps", Some(input.channels.len() * chains * (burn_in + sweeps)));
    let mut record = Record {
        method: Method::Po,
        reason: None,
        guarantee: Guarantee::Exact,
        marginal: false,
        width_range: None,
        setup_seconds: 0.0,
        sweep_seconds: 0.0,
    };
    let mut channels = Vec::new();
    for (index, frames) in input.channels.iter().enumerate() {
        let start = Instant::now();
        let restoration = Restoration::<T>::new(frames, &input.settings).map_err(|error| input.blame(index, error))?;
        (record.method, record.reason) = options.sampler.or_choose(|| restoration.choice());
        (record.width_range, record.setup_seconds) =
            (restoration.width_range(), record.setup_seconds + start.elapsed().as_secs_f64());
        // Channels must not share their noise.
        let seed = run.seed.wrapping_add((index as u64) << 48);
        let schedule = Schedule::default().chains(chains).burn_in(burn_in).sweeps(sweeps).seed(seed);
        let together = (CHAINS_MEMORY / (CHAIN_SCENES * size_of::<T>() * restoration.gaussian().sites()))
            .clamp(1, rayon::current_num_threads());
        let posterior =
            run_chains(&restoration.gibbs()?.method(record.method), schedule, (chains, together), &mut record, &bar)?;
        let sd = restoration.crop(posterior.moments().variances())?.map(f64::sqrt);
        let truth = input.truth.as_ref().and_then(|truth| restoration.crop(truth).ok());
        channels.push(Channel { mean: restoration.crop(posterior.moments().mean())?, sd, truth, posterior });
    }
    drop(bar);
    results::write::<T>(&input, &channels, &record, run)?;
    Ok(Status::Done)
}

/// Runs `count` chains, `together` at a time, so that memory does not grow with their number.
fn run_chains<T: Real>(
    gibbs: &Gibbs<T>,
    schedule: Schedule,
    (count, together): (usize, usize),
    record: &mut Record,
    bar: &ProgressBar,
) -> Result<Posterior> {
    let mut pooled = Vec::new();
    for wave in (0..count).collect::<Vec<_>>().chunks(together) {
        let start = Instant::now();
        let mut chains = wave.par_iter().map(|&index| gibbs.chain(schedule, index)).collect::<Result<Vec<_>>>()?;
        (record.guarantee, record.marginal) = (chains[0].guarantee(), chains[0].is_marginal());
        record.setup_seconds += start.elapsed().as_secs_f64();
        let start = Instant::now();
        chains.par_iter_mut().try_for_each(|chain| {
            while !chain.is_finished() {
                chain.sweep()?;
                bar.inc(1);
            }
            Ok(())
        })?;
        record.sweep_seconds += start.elapsed().as_secs_f64();
        pooled = vec![Posterior::join(pooled.into_iter().chain(chains.into_iter().map(Chain::into_posterior)))?];
    }
    Posterior::join(pooled)
}
