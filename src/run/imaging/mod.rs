//! `gaussdraw superres` and `gaussdraw deconvolve`.

mod chains;
pub mod figures;
mod input;
mod results;

use std::path::PathBuf;
use std::time::Instant;

use clap::ValueEnum;
use gaussdraw::imaging::{Border, Prior, Restoration};
use gaussdraw::inference::Schedule;
use gaussdraw::{Guarantee, Method, Real, Result};

use self::chains::Chains;
use self::figures::Channel;
use self::input::Input;
use crate::Status;
use crate::arguments::{Common, Pick, invalid};
use crate::console::progress;
use crate::run::Run;
use crate::shard::Shard;

#[derive(clap::Args)]
pub struct Superres {
    /// Images, a stack of them, or the name of an imaging experiment such as orieux-2012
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
    /// An image, or the name of an imaging experiment such as orieux-notebook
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
        [
            Self::Open,
            Self::Periodic,
            Self::Reflect,
            Self::Zero,
            Self::Valid,
        ][name as usize]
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

/// How the chains ran.
struct Record {
    method: Method,
    reason: Option<String>,
    guarantee: Guarantee,
    marginal: bool,
    /// The chains of the whole run.
    chains: usize,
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

fn restore<T: Real>(input: Input, options: &Options, mut run: Run) -> Result<Status> {
    let (chains, burn_in, sweeps) = (
        usize::from(options.chains),
        options.burn_in as usize,
        options.sweeps as usize,
    );
    let share = run.shard.unwrap_or(Shard::WHOLE).of(chains);
    if run.shard.is_some_and(|shard| shard.count > chains) {
        return Err(
            invalid(format!("there are more shards than the {chains} chains"))
                .advice("Raise --chains."),
        );
    }
    let bar = progress(
        run.common,
        "sweeps",
        Some(input.channels.len() * share.len() * (burn_in + sweeps)),
    );
    let mut record = Record {
        method: Method::Po,
        reason: None,
        guarantee: Guarantee::Exact,
        marginal: false,
        chains,
        width_range: None,
        setup_seconds: 0.0,
        sweep_seconds: 0.0,
    };
    let mut channels = Vec::new();
    for (index, frames) in input.channels.iter().enumerate() {
        let start = Instant::now();
        let restoration = Restoration::<T>::new(frames, &input.settings)
            .map_err(|error| input.blame(index, error))?;
        (record.method, record.reason) = options.sampler.or_choose(|| restoration.choice());
        (record.width_range, record.setup_seconds) = (
            restoration.width_range(),
            record.setup_seconds + start.elapsed().as_secs_f64(),
        );
        // Channels must not share their noise.
        let seed = run.seed.wrapping_add((index as u64) << 48);
        let schedule = Schedule::default()
            .chains(chains)
            .burn_in(burn_in)
            .sweeps(sweeps)
            .seed(seed);
        if index == 0 {
            let settings = (
                &input.description,
                record.method.name(),
                chains,
                burn_in,
                sweeps,
            );
            run.begin(&format!("{settings:?}"), &input.files)?;
        }
        let job = Chains {
            gibbs: restoration.gibbs()?.method(record.method),
            schedule,
            count: chains,
            channel: index,
            bar: &bar,
        };
        let posterior = job.run(
            share.clone(),
            restoration.gaussian().sites(),
            &mut record,
            &mut run,
        )?;
        channels.push(Channel::new(&restoration, posterior, input.truth.as_ref())?);
    }
    drop(bar);
    results::write::<T>(&input, &channels, &record, run)?;
    Ok(Status::Done)
}
