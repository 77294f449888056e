//! Runs the chains of one colour channel, with checkpoints.

use std::ops::Range;
use std::path::PathBuf;
use std::time::Instant;

use gaussdraw::inference::{Chain, Gibbs, Posterior, Schedule};
use gaussdraw::{Real, Result};
use indicatif::ProgressBar;
use rayon::prelude::*;

use super::Record;
use crate::checkpoint::{self, Pace};
use crate::run::Run;

/// Without `--max-memory`, chains run together as far as they fit in this many bytes.
const MEMORY: u64 = 1_500_000_000;

/// About the scene-sized arrays that a chain takes.
const SCENES: usize = 27;

pub struct Chains<'a, T> {
    pub gibbs: Gibbs<T>,
    pub schedule: Schedule,
    /// The chains of the whole run.
    pub count: usize,
    pub channel: usize,
    pub bar: &'a ProgressBar,
}

impl<T: Real> Chains<'_, T> {
    /// A few chains at a time, so that memory does not grow with their number.
    pub fn run(
        &self,
        share: Range<usize>,
        sites: usize,
        record: &mut Record,
        run: &mut Run,
    ) -> Result<Posterior> {
        let fitting =
            run.common.max_memory.unwrap_or(MEMORY) / (SCENES * size_of::<T>() * sites) as u64;
        let (name, mut pooled) = (
            |index: usize| format!("chain-{}-{index}.state", self.channel),
            Vec::new(),
        );
        // Where each chain is stored, and where it is taken up from.
        let place = |index: usize| {
            let (own, shard) = (
                run.path(&name(index))?,
                run.merged()
                    .iter()
                    .find(|(shard, _)| shard.of(self.count).contains(&index)),
            );
            let source = shard
                .map(|shard| shard.1.join(name(index)))
                .or((run.common.resume && own.exists()).then(|| own.clone()));
            Ok((index, own, source))
        };
        let places: Vec<(usize, PathBuf, Option<PathBuf>)> =
            share.map(place).collect::<Result<_>>()?;
        let sharded = run.shard.is_some();
        for wave in places.chunks((fitting as usize).clamp(1, rayon::current_num_threads())) {
            let start = Instant::now();
            let mut chains = wave
                .par_iter()
                .map(|(index, _, source)| self.start(*index, source.as_ref()))
                .collect::<Result<Vec<_>>>()?;
            (record.guarantee, record.marginal) = (chains[0].guarantee(), chains[0].is_marginal());
            record.setup_seconds += start.elapsed().as_secs_f64();
            let seconds = chains
                .par_iter_mut()
                .zip(wave)
                .map(|(chain, place)| self.finish(chain, &place.1, sharded));
            record.sweep_seconds += seconds
                .collect::<Result<Vec<_>>>()?
                .into_iter()
                .fold(0.0, f64::max);
            pooled = vec![Posterior::join(
                pooled
                    .into_iter()
                    .chain(chains.into_iter().map(Chain::into_posterior)),
            )?];
        }
        Posterior::join(pooled)
    }

    fn start(&self, index: usize, source: Option<&PathBuf>) -> Result<Chain<T>> {
        let chain = self.gibbs.chain(self.schedule, index)?;
        let Some(path) = source else { return Ok(chain) };
        let chain = chain
            .resumed(&checkpoint::read(path)?.concat())
            .map_err(|error| error.context(path.display()))?;
        self.bar.inc(chain.sweeps() as u64);
        Ok(chain)
    }

    /// Returns the seconds spent on sweeps.
    fn finish(&self, chain: &mut Chain<T>, path: &std::path::Path, sharded: bool) -> Result<f64> {
        let (mut pace, mut seconds) = (Pace::new(), 0.0);
        while !chain.is_finished() {
            let start = Instant::now();
            chain.sweep()?;
            seconds += start.elapsed().as_secs_f64();
            self.bar.inc(1);
            pace.when_due(|| checkpoint::write(path, &[&chain.snapshot()]))?;
        }
        // Other chains may follow, and a stop during those must not cost this one.
        if sharded || seconds > 1.0 {
            checkpoint::write(path, &[&chain.snapshot()])?;
        }
        Ok(seconds)
    }
}
