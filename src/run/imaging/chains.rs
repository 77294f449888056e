//! Runs the chains of one colour channel, with checkpoints.

use std::path::PathBuf;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use rayon::prelude::*;

use crate::inference::{Chain, Gibbs, Posterior, Schedule};
use crate::run::checkpoint::{self, Pace};
use crate::run::lifecycle::Run;
use crate::{Guarantee, Progress, Real, Result};

/// By default, chains run together as far as they fit in this many bytes.
const MEMORY: u64 = 1_500_000_000;

/// About the scene-sized arrays that a chain takes.
const SCENES: usize = 42;

/// Those that the finished chains leave between them.
const POOLED_SCENES: usize = 8;

/// How the chains of all channels ran.
pub struct Record {
    pub sampler: String,
    /// Why `auto` chose the sampler.
    pub reason: Option<String>,
    pub guarantee: Guarantee,
    pub marginal: bool,
    /// The greatest of the samplers' own estimates, in the chains' last sweeps.
    pub round_off: Option<f64>,
    /// The number, in the whole run, of this process's first chain.
    pub first_chain: usize,
    pub setup_seconds: f64,
    pub sweep_seconds: f64,
}

impl Record {
    pub fn new(first_chain: usize) -> Self {
        Self {
            sampler: String::new(),
            reason: None,
            guarantee: Guarantee::Exact,
            marginal: false,
            round_off: None,
            first_chain,
            setup_seconds: 0.0,
            sweep_seconds: 0.0,
        }
    }
}

/// Counts the sweeps of all chains, for the monitor.
pub struct Counter {
    progress: Progress,
    done: AtomicUsize,
    planned: usize,
}

impl Counter {
    pub fn new(run: &Run, planned: usize) -> Self {
        Self {
            progress: run.progress("sweeps", Some(planned)),
            done: AtomicUsize::new(0),
            planned,
        }
    }

    fn add(&self, sweeps: usize) {
        let before = self.done.fetch_add(sweeps, Ordering::Relaxed);
        (self.progress)(before + sweeps, Some(self.planned));
    }
}

/// One chain's files.
struct Place {
    index: usize,
    /// Where its state is stored.
    state: PathBuf,
    /// The state that it goes on from: a shard's, or its own.
    earlier: Option<PathBuf>,
}

pub struct Chains<'a, T> {
    pub gibbs: Gibbs<T>,
    pub schedule: Schedule,
    /// The chains of the whole run.
    pub count: usize,
    pub channel: usize,
    pub counter: &'a Counter,
}

impl<T: Real> Chains<'_, T> {
    /// A few chains at a time, so that memory does not grow with their number.
    pub fn run(&self, sites: usize, record: &mut Record, run: &mut Run) -> Result<Posterior> {
        let mut places = Vec::new();
        for index in run.share(self.count) {
            places.push(self.place(index, run)?);
        }
        let memory = run.options.chain_memory.unwrap_or(MEMORY);
        let scenes = (memory / (size_of::<T>() * sites) as u64) as usize;
        let together = (scenes / SCENES).clamp(1, rayon::current_num_threads());
        let is_tight = scenes < together * SCENES + POOLED_SCENES;
        let (is_shard, aside) = (run.shard.is_some(), run.path("chain-pooled.state")?);
        let mut pooled: Option<Posterior> = None;
        for group in places.chunks(together) {
            // The finished chains' moments wait on disk, to make room.
            if let Some(waiting) = pooled.as_mut().filter(|_| is_tight) {
                checkpoint::write(&aside, waiting.arrays_mut().map(std::mem::take))?;
            }
            let start = Instant::now();
            let mut chains: Vec<Chain<T>> = group
                .par_iter()
                .map(|place| self.start(place))
                .collect::<Result<_>>()?;
            record.guarantee = chains[0].guarantee();
            record.marginal = chains[0].is_marginal();
            record.setup_seconds += start.elapsed().as_secs_f64();
            let seconds: Vec<f64> = chains
                .par_iter_mut()
                .zip(group)
                .map(|(chain, place)| self.finish(chain, place, is_shard))
                .collect::<Result<_>>()?;
            record.sweep_seconds += seconds.into_iter().fold(0.0, f64::max);
            let round_offs = chains.iter().filter_map(Chain::round_off);
            record.round_off = round_offs.chain(record.round_off).reduce(f64::max);
            let finished: Vec<_> = chains.into_iter().map(Chain::into_posterior).collect();
            if let Some(waiting) = pooled.as_mut().filter(|_| is_tight) {
                for (array, stored) in waiting.arrays_mut().zip(checkpoint::read(&aside)?) {
                    *array = stored;
                }
                // The end of the run removes it, if this fails.
                let _ = std::fs::remove_file(&aside);
            }
            pooled = Some(Posterior::join(pooled.into_iter().chain(finished))?);
        }
        Posterior::join(pooled)
    }

    fn place(&self, index: usize, run: &mut Run) -> Result<Place> {
        let name = format!("chain-{}-{index}.state", self.channel);
        let state = run.path(&name)?;
        let mut shards = run.merged().iter();
        let earlier = match shards.find(|(shard, _)| shard.of(self.count).contains(&index)) {
            Some((_, folder)) => Some(folder.join(name)),
            None if run.options.resume && state.exists() => Some(state.clone()),
            None => None,
        };
        Ok(Place {
            index,
            state,
            earlier,
        })
    }

    fn start(&self, place: &Place) -> Result<Chain<T>> {
        let fresh = || self.gibbs.chain(self.schedule, place.index);
        let Some(path) = &place.earlier else {
            return fresh();
        };
        // Reading takes twice the snapshot's room, so it comes before the chain.
        let snapshot = checkpoint::read(path)?.concat();
        let chain = fresh()?
            .resumed(&snapshot)
            .map_err(|error| error.context(path.display()))?;
        self.counter.add(chain.sweeps());
        Ok(chain)
    }

    /// Returns the seconds spent on sweeps.
    fn finish(&self, chain: &mut Chain<T>, place: &Place, is_shard: bool) -> Result<f64> {
        let mut pace = Pace::new();
        let mut seconds = 0.0;
        while !chain.is_finished() {
            let start = Instant::now();
            chain.sweep()?;
            seconds += start.elapsed().as_secs_f64();
            self.counter.add(1);
            pace.when_due(|| checkpoint::write(&place.state, chain.pieces()))?;
        }
        // Other chains may follow, and a stop during those must not cost this one.
        if is_shard || seconds > 1.0 {
            checkpoint::write(&place.state, chain.pieces())?;
        }
        Ok(seconds)
    }
}
