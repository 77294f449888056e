//! The drawing itself: in blocks, streamed to disk, with checkpoints.

use std::path::Path;
use std::time::Instant;

use gaussdraw::inference::{Moments, RaoBlackwell};
use gaussdraw::io::NpyWriter;
use gaussdraw::{DrawInfo, Guarantee, Real, Result, Sampler};
use rayon::prelude::*;

use super::Arguments;
use crate::arguments::invalid;
use crate::checkpoint::{self, Pace};
use crate::commands::pictures::{SHOWN, titled_draws, widened};
use crate::console::progress;
use crate::run::{DRAWS_STATE, Run};
use crate::shard::Shard;

/// What is kept of the draws as they pass.
pub struct Tally<T> {
    pub moments: Moments,
    /// For a sampler that is accurate but has no variances of its own.
    pub sharper: Option<RaoBlackwell<T>>,
    pub info: DrawInfo,
    pub seconds: f64,
    shown: Vec<f64>,
    /// A Markov chain's last draw.
    last: Vec<T>,
}

/// Draws made in one call. Blocks start at multiples of this, so their round-off depends on neither threads nor shards.
fn block_len(sites: usize, batch: usize) -> usize {
    // Enough work to be worth sharing out, in a buffer that stays in cache.
    let block = ((1 << 18) / sites).clamp(1, 256).next_multiple_of(batch);
    // A batch of very large draws would take more memory than the factor.
    if block * sites > 1 << 26 { 1 } else { block }
}

impl<T: Real> Tally<T> {
    pub fn new(sites: usize, sharper: Option<RaoBlackwell<T>>) -> Self {
        Self {
            moments: Moments::new(sites),
            sharper,
            info: DrawInfo::default(),
            seconds: 0.0,
            shown: Vec::new(),
            last: Vec::new(),
        }
    }

    pub fn titled_draws(&self, first: usize) -> Vec<(String, Vec<f64>)> {
        titled_draws(&self.shown, self.moments.mean().len(), first)
    }

    /// Takes in what shards or a stopped run have drawn, and draws the rest.
    pub fn gather(
        &mut self,
        sampler: &mut Box<dyn Sampler<T, 1>>,
        shape: &[usize],
        arguments: &Arguments,
        run: &mut Run,
    ) -> Result<()> {
        let (sites, total, seed) = (sampler.shape()[0], arguments.draws, run.seed);
        let (share, state, path) = (
            run.shard.unwrap_or(Shard::WHOLE).of(total),
            run.path(DRAWS_STATE)?,
            run.path("draws.npy")?,
        );
        let (resumed, stacked) = (run.common.resume && state.exists(), |count: usize| {
            [&[count], shape].concat()
        });
        if resumed {
            self.absorb(&state)?;
        }
        let open = || match resumed {
            true => NpyWriter::resume(
                &path,
                &stacked(share.len()),
                self.moments.count() as usize * sites,
            ),
            false => NpyWriter::create(&path, &stacked(share.len())),
        };
        let mut file = (!arguments.no_draws).then(open).transpose()?;
        for (shard, folder) in run.merged() {
            self.absorb(&folder.join(DRAWS_STATE))?;
            file.iter_mut().try_for_each(|file| {
                file.append_file(folder.join("draws.npy"), &stacked(shard.of(total).len()))
            })?;
        }

        let (block, chain, mut next) = (
            block_len(sites, sampler.batch()),
            sampler.guarantee() == Guarantee::Chain,
            share.start + self.moments.count() as usize,
        );
        let threads = if chain {
            1
        } else {
            rayon::current_num_threads().min(share.len().div_ceil(block))
        };
        let mut forks = (1..threads)
            .map(|_| sampler.fork())
            .collect::<Result<Vec<_>>>()?;
        let mut workers: Vec<_> = std::iter::once(sampler).chain(&mut forks).collect();
        let mut buffer = vec![T::zero(); (block * workers.len()).min(total) * sites];
        let (bar, mut pace) = (
            progress(run.common, "drawing", Some(share.len())),
            Pace::new(),
        );
        while next < share.end {
            // An unbroken chain passes through its last draw too, so that a resumed one has the same round-off.
            if !self.last.is_empty() {
                workers[0].restart(&self.last)?;
            }
            let (first, start) = (next / block * block, Instant::now());
            let end = (first + block * workers.len())
                .min(share.end.next_multiple_of(block))
                .min(total);
            let blocks = workers
                .par_iter_mut()
                .zip(buffer[..(end - first) * sites].par_chunks_mut(block * sites))
                .enumerate();
            let infos = blocks.map(|(index, (worker, out))| {
                worker.draw_range(seed, (first + index * block) as u64, out)
            });
            for (mut info, from) in infos
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .zip((first..).step_by(block))
            {
                // Shards that split a block split its steps too, so that theirs add up to the whole run's.
                let len = block.min(total - from);
                let before =
                    |draw: usize| info.iterations * draw.saturating_sub(from).min(len) / len;
                info.iterations = before(share.end) - before(share.start);
                self.info.merge(info);
            }
            self.seconds += start.elapsed().as_secs_f64();
            let draws = &buffer[(next - first) * sites..(end.min(share.end) - first) * sites];
            file.iter_mut().try_for_each(|file| file.append(draws))?;
            self.add(draws, chain)?;
            next = end;
            bar.set_position(self.moments.count());
            pace.when_due(|| {
                file.iter_mut()
                    .try_for_each(NpyWriter::sync)
                    .and_then(|()| self.save(&state))
            })?;
        }
        file.map_or(Ok(()), NpyWriter::finish)?;
        run.shard.map_or(Ok(()), |_| self.save(&state))
    }

    fn add(&mut self, draws: &[T], chain: bool) -> Result<()> {
        let sites = self.moments.mean().len();
        self.shown.extend(
            draws
                .iter()
                .take(SHOWN * sites - self.shown.len())
                .map(|value| value.widen()),
        );
        if chain {
            self.last = draws[draws.len() - sites..].to_vec();
        }
        self.sharper
            .iter_mut()
            .try_for_each(|sharper| sharper.add(draws))?;
        self.moments.add(draws)
    }

    fn save(&mut self, path: &Path) -> Result<()> {
        let work = [
            self.info.iterations as f64,
            self.info.rejections as f64,
            self.info.error.unwrap_or(f64::NAN),
            self.seconds,
        ];
        let sharper = self
            .sharper
            .as_mut()
            .map_or(Vec::new(), |sharper| sharper.moments_mut().snapshot());
        checkpoint::write(
            path,
            &[
                &work,
                &self.moments.snapshot(),
                &sharper,
                &self.shown,
                &widened(&self.last),
            ],
        )
    }

    fn absorb(&mut self, path: &Path) -> Result<()> {
        let (lists, misfit) = (checkpoint::read(path)?, || {
            invalid("this is not the state of a `sample` run").context(path.display())
        });
        let [work, moments, sharper, shown, last] = &lists[..] else {
            return Err(misfit());
        };
        let (&[iterations, rejections, error, seconds], mut info) = (
            <&[f64; 4]>::try_from(&work[..]).map_err(|_| misfit())?,
            DrawInfo::default(),
        );
        (info.iterations, info.rejections, info.error) = (
            iterations as usize,
            rejections as usize,
            (!error.is_nan()).then_some(error),
        );
        self.info.merge(info);
        self.seconds += seconds;
        self.shown.extend(
            shown
                .iter()
                .take(SHOWN * self.moments.mean().len() - self.shown.len()),
        );
        self.last = last.iter().map(|&value| T::of(value)).collect();
        self.sharper
            .iter_mut()
            .try_for_each(|own| own.moments_mut().merge(&Moments::from_snapshot(sharper)?))?;
        self.moments.merge(&Moments::from_snapshot(moments)?)
    }
}
