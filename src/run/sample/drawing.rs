//! The drawing itself: in blocks, streamed to disk, with checkpoints.

use std::ops::Range;
use std::time::Instant;

use rayon::prelude::*;

use super::options::SampleOptions;
use super::tally::Tally;
use crate::io::NpyWriter;
use crate::problems::Problem;
use crate::run::checkpoint::Pace;
use crate::run::folder::DRAWS_STATE;
use crate::run::lifecycle::Run;
use crate::sampler::blocks::{MAX_BATCH_VALUES, block_len, forks};
use crate::sampler::is_chain;
use crate::{DrawInfo, Real, Result, Sampler, monitor};

/// Takes in what shards or a stopped run have drawn, and draws the rest.
pub fn gather<T: Real>(
    tally: &mut Tally<T>,
    sampler: &mut Box<dyn Sampler<T, 1>>,
    problem: &Problem<T>,
    job: &SampleOptions,
    run: &mut Run,
) -> Result<()> {
    let mut file = take_up(tally, problem.result_shape(), job, run)?;
    let state = run.path(DRAWS_STATE)?;
    let [sites] = sampler.shape();
    let seed = run.seed;
    let watcher = &run.options.monitor;
    let total = job.draws;
    let share = run.share(total);
    let block = block_len(sites.max(tally.sites()), sampler.batch());
    let is_chain = is_chain(&**sampler);

    let mut forks = forks(&**sampler, share.len().div_ceil(block))?;
    let mut workers: Vec<_> = std::iter::once(sampler).chain(&mut forks).collect();
    let len = (block * workers.len()).min(total) * sites;
    // A limit that the user set is on the model and its factor, not on so small a buffer.
    if len > MAX_BATCH_VALUES / 8 {
        crate::memory::require((len * size_of::<T>()) as f64, "a block of draws")?;
    }
    let mut buffer = vec![T::zero(); len];
    let progress = run.progress("drawing", Some(share.len()));
    let mut pace = Pace::new();
    let mut next = share.start + tally.count();
    while next < share.end {
        // An unbroken chain passes through its last draw too, so that a resumed one has the same
        // round-off.
        if !tally.last.is_empty() {
            workers[0].restart(&tally.last)?;
        }
        // Each worker draws one whole block, though a shard may keep only a part of it.
        let start = Instant::now();
        let first = next / block * block;
        let end = (first + block * workers.len())
            .min(share.end.next_multiple_of(block))
            .min(total);
        let blocks = buffer[..(end - first) * sites].par_chunks_mut(block * sites);
        let infos: Vec<DrawInfo> = (workers.par_iter_mut().zip(blocks).enumerate())
            .map(|(index, (worker, out))| {
                let from = (first + index * block) as u64;
                monitor::watch(watcher, || worker.draw_range(seed, from, out))
            })
            .collect::<Result<_>>()?;
        for (mut info, from) in infos.into_iter().zip((first..).step_by(block)) {
            info.iterations = steps_within(&share, from..total.min(from + block), info.iterations);
            tally.info.merge(info);
        }
        tally.seconds += start.elapsed().as_secs_f64();

        let draws = &buffer[(next - first) * sites..(end.min(share.end) - first) * sites];
        if is_chain {
            tally.last = draws[draws.len() - sites..].to_vec();
        }
        let at_sites = problem
            .mesh_field()
            .map(|field| field.at_sites(draws))
            .transpose()?;
        let draws = at_sites.as_deref().unwrap_or(draws);
        if let Some(file) = &mut file {
            file.append(draws)?;
        }
        tally.add(draws)?;
        next = end;
        progress(tally.count(), Some(share.len()));
        pace.when_due(|| {
            // The state must never count draws that have not reached the disk.
            if let Some(file) = &mut file {
                file.sync()?;
            }
            tally.save(&state)
        })?;
    }
    if let Some(file) = file {
        file.finish()?;
    }
    if run.shard.is_some() {
        tally.save(&state)?;
    }
    Ok(())
}

/// Adds the earlier draws to the tally. Returns the file of draws, ready for the next one.
fn take_up<T: Real>(
    tally: &mut Tally<T>,
    shape: &[usize],
    job: &SampleOptions,
    run: &mut Run,
) -> Result<Option<NpyWriter<T>>> {
    let stacked = |draws: Range<usize>| [&[draws.len()], shape].concat();
    let state = run.path(DRAWS_STATE)?;
    let is_resumed = run.options.resume && state.exists();
    if is_resumed {
        tally.absorb(&state)?;
    }
    let path = run.path("draws.npy")?;
    let whole = stacked(run.share(job.draws));
    let mut file = if job.no_draws {
        None
    } else if is_resumed {
        let written = tally.count() * shape.iter().product::<usize>();
        Some(NpyWriter::resume(&path, &whole, written)?)
    } else {
        Some(NpyWriter::create(&path, &whole)?)
    };
    for (shard, folder) in run.merged() {
        tally.absorb(&folder.join(DRAWS_STATE))?;
        if let Some(file) = &mut file {
            file.append_file(folder.join("draws.npy"), &stacked(shard.of(job.draws)))?;
        }
    }
    Ok(file)
}

/// A share's part of a block's steps. Shards that split a block split its steps too, so that theirs
/// add up to the whole run's.
fn steps_within(share: &Range<usize>, block: Range<usize>, steps: usize) -> usize {
    let before =
        |draw: usize| steps * (draw.clamp(block.start, block.end) - block.start) / block.len();
    before(share.end) - before(share.start)
}
