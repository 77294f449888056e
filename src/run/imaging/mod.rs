//! The work of `gaussdraw superres` and `gaussdraw deconvolve`.

mod chains;
mod input;
pub(super) mod options;
mod results;

use std::path::{Path, PathBuf};
use std::time::Instant;

use self::chains::{Chains, Counter, Record};
use self::input::Input;
use self::options::{ImagingOptions, SuperresOptions};
use super::lifecycle::{Outcome, Run};
use super::options::{Options, Scalar};
use super::tuning::resolve;
use crate::error::{ensure, error};
use crate::imaging::Restoration;
use crate::inference::Schedule;
use crate::io::Reader;
use crate::report::restoration::Channel;
use crate::{Real, Result};

/// Within these, the count of sweeps over all chains and channels cannot overflow.
const MAX_SWEEPS: usize = 1 << 30;
const MAX_CHAINS: usize = u16::MAX as usize;

/// Estimates a sharper, larger scene from blurred and shifted frames, and writes `mean.npy`,
/// `sd.npy`, `chains.csv` and the page.
///
/// `frames` are images, a stack of them, or the name of an imaging experiment.
pub fn superres(
    frames: &[impl AsRef<Path>],
    job: &SuperresOptions,
    options: &Options,
) -> Result<Outcome> {
    let paths: Vec<PathBuf> = frames.iter().map(|path| path.as_ref().into()).collect();
    restore(
        "superres",
        &|reader| Input::stack(&paths, job, reader),
        &job.imaging,
        options,
    )
}

/// Estimates the scene behind one blurred image, and writes the same files as [`superres`].
///
/// `image` is a file, or the name of an imaging experiment.
pub fn deconvolve(
    image: impl AsRef<Path>,
    job: &ImagingOptions,
    options: &Options,
) -> Result<Outcome> {
    restore(
        "deconvolve",
        &|reader| Input::single(image.as_ref(), job, reader),
        job,
        options,
    )
}

/// The input is read only once the folder is known to be free.
fn restore(
    command: &'static str,
    read: &dyn Fn(&mut Reader) -> Result<Input>,
    job: &ImagingOptions,
    options: &Options,
) -> Result<Outcome> {
    ensure!(
        (1..=MAX_CHAINS).contains(&job.chains),
        Invalid,
        "--chains must be from 1 to {MAX_CHAINS}"
    );
    ensure!(
        (1..MAX_SWEEPS).contains(&job.sweeps) && job.burn_in < MAX_SWEEPS,
        Invalid,
        "--sweeps must be at least 1, and it and --burn-in must be below {MAX_SWEEPS}"
    );
    let is_single = options.scalar == Scalar::F32;
    let mut run = Run::new(
        command,
        if is_single { f32::NAME } else { f64::NAME },
        options,
    )?;
    let input = read(&mut run.reader)?;
    run.warn_of_files();
    match is_single {
        true => restore_in::<f32>(run, &input, job),
        false => restore_in::<f64>(run, &input, job),
    }
}

fn restore_in<T: Real>(mut run: Run, input: &Input, job: &ImagingOptions) -> Result<Outcome> {
    if run.shard.is_some_and(|shard| shard.count > job.chains) {
        return Err(error!(
            Invalid,
            "there are more shards than the {} chains", job.chains
        )
        .advice("Raise --chains."));
    }
    let share = run.share(job.chains);
    let planned = input.channels.len() * share.len() * (job.burn_in + job.sweeps);
    let counter = Counter::new(&run, planned);
    let mut record = Record::new(share.start);
    let mut channels = Vec::new();
    for (index, frames) in input.channels.iter().enumerate() {
        let start = Instant::now();
        let restoration = Restoration::<T>::new(frames, &input.settings)
            .map_err(|error| input.blame(index, error))?;
        let (spec, reason) = resolve(&job.sampler, || restoration.choice());
        record.sampler = spec.to_string();
        record.reason = reason;
        record.width_range = restoration.width_range();
        record.setup_seconds += start.elapsed().as_secs_f64();
        if index == 0 {
            let settings = (
                &input.identity,
                &record.sampler,
                job.chains,
                job.burn_in,
                job.sweeps,
            );
            let settings = format!("{settings:?}");
            if run.is_finished() {
                return run.recall(&settings, &input.files);
            }
            let scenes = restoration.gaussian().sites() * input.channels.len();
            run.require_room(
                &[(scenes * size_of::<T>()) as f64; 2],
                "Choose another --out.",
            )?;
            run.begin(&settings, &input.files)?;
        }
        // Channels must not share their noise.
        let seed = run.seed.wrapping_add((index as u64) << 48);
        let schedule = Schedule::default()
            .chains(job.chains)
            .burn_in(job.burn_in)
            .sweeps(job.sweeps)
            .seed(seed);
        let chains = Chains {
            gibbs: restoration.gibbs()?.spec(spec),
            schedule,
            count: job.chains,
            channel: index,
            counter: &counter,
        };
        let posterior = chains.run(restoration.gaussian().sites(), &mut record, &mut run)?;
        channels.push(Channel::new(&restoration, posterior, input.truth.as_ref())?);
    }
    drop(counter);
    run.warn_of_round_off(&record.sampler, record.round_off);
    results::write_arrays::<T>(&channels, &mut run)?;
    results::finish(input, &channels, &record, T::NAME, run)
}
