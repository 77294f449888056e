//! The work of `gaussdraw superres` and `gaussdraw deconvolve`.

mod arrays;
mod chains;
mod input;
pub(super) mod options;
mod psf;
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
use crate::imaging::{Calibration, Restored, of_channel};
use crate::inference::Schedule;
use crate::io::Reader;
use crate::{Choice, Method, Real, Result};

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

/// Estimates the scene behind one blurred image or z-stack, and writes the same files as [`superres`].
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
    let mut input = read(&mut run.reader)?;
    run.warn_of_files();
    let calibration = calibrate(&mut input, job, &mut run)?;
    for warning in input.warnings.iter().chain(&calibration.warnings) {
        run.warn(warning);
    }
    match is_single {
        true => restore_in::<f32>(run, &input, &calibration, job),
        false => restore_in::<f64>(run, &input, &calibration, job),
    }
}

/// The text whose hash a stored run holds. It must never change.
fn settings_text(input: &Input, sampler: &str, job: &ImagingOptions) -> String {
    format!(
        "{:?}",
        (
            &input.identity,
            sampler,
            job.chains,
            job.burn_in,
            job.sweeps
        )
    )
}

/// Corrects the input, and adds that to its identity. A run that was begun without the corrections
/// goes on without them.
fn calibrate(input: &mut Input, job: &ImagingOptions, run: &mut Run) -> Result<Calibration> {
    let calibrate = |input: &Input| {
        Calibration::new(input.observations.clone(), &input.settings)
            .map_err(|error| error.context(&input.name))
    };
    let mut was_plain = false;
    if run.was_begun() {
        for method in [Method::Fourier, Method::Po, Method::Rjpo] {
            let (spec, _) = resolve(&job.sampler, || Choice::new(method, ""));
            was_plain |=
                run.was_begun_with(&settings_text(input, &spec.to_string(), job), &input.files)?;
        }
    }
    let calibration = calibrate(input);
    let is_corrected = calibration.as_ref().is_ok_and(|found| found.is_corrected);
    if was_plain && (is_corrected || input.has_swapped_shifts || calibration.is_err()) {
        if input.has_swapped_shifts {
            input.swap_shifts();
        }
        input.settings.as_given = true;
        run.warn("the run was begun with its input as given, so it goes on without corrections");
        return calibrate(input);
    }
    input.identity += if is_corrected { " corrected" } else { "" };
    input.identity += if input.has_swapped_shifts { " x,y" } else { "" };
    calibration
}

fn restore_in<T: Real>(
    mut run: Run,
    input: &Input,
    calibration: &Calibration,
    job: &ImagingOptions,
) -> Result<Outcome> {
    if run.shard.is_some_and(|shard| shard.count > job.chains) {
        return Err(error!(
            Invalid,
            "there are more shards than the {} chains", job.chains
        )
        .advice("Raise --chains."));
    }
    let share = run.share(job.chains);
    let channels = 0..input.observations.channels.len();
    let varying = channels
        .clone()
        .filter(|&channel| input.observations.constant(channel).is_none());
    let counter = Counter::new(
        &run,
        varying.count() * share.len() * (job.burn_in + job.sweeps),
    );
    let mut record = Record::new(share.start);
    let mut restored = Restored::new(calibration);
    let schedule = Schedule::default()
        .chains(job.chains)
        .burn_in(job.burn_in)
        .sweeps(job.sweeps)
        .seed(run.seed);
    let mut truth = None;
    for channel in channels.clone() {
        let start = Instant::now();
        let Some(model) = calibration
            .model::<T>(channel)
            .map_err(|error| error.context(&input.name))?
        else {
            restored.pass_through(calibration);
            continue;
        };
        let is_first = record.sampler.is_empty();
        let (spec, reason) = resolve(&job.sampler, || model.choice());
        record.sampler = spec.to_string();
        record.reason = reason;
        let sites = model.gaussian.sites();
        if is_first {
            let settings = settings_text(input, &record.sampler, job);
            if run.is_finished() {
                return run.recall(&settings, &input.files);
            }
            let bytes = (sites * channels.len() * size_of::<T>()) as f64;
            run.require_room(&[bytes; 3], "Choose another --out.")?;
            run.begin(&settings, &input.files)?;
            truth = input
                .truth
                .as_ref()
                .and_then(|truth| model.crop(truth.as_slice()).ok());
        }
        let chains = Chains {
            gibbs: model.controlled_gibbs()?.spec(spec),
            schedule: of_channel(schedule, channel),
            count: job.chains,
            channel,
            counter: &counter,
        };
        record.setup_seconds += start.elapsed().as_secs_f64();
        restored.add(
            calibration,
            &model,
            chains.run(sites, &mut record, &mut run)?,
        )?;
    }
    drop(counter);
    run.warn_of_round_off(&record.sampler, record.round_off);
    for warning in &restored.warnings[calibration.warnings.len()..] {
        run.warn(warning);
    }
    arrays::write::<T>(input, &restored.channels, record.first_chain, &mut run)?;
    results::finish(
        input,
        &restored.channels,
        truth.as_deref(),
        &record,
        T::NAME,
        run,
    )
}
