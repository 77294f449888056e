//! A sampler that is set up, and gives any part of a run.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use rayon::prelude::*;

use super::Model;
use crate::error::ensure;
use crate::sampler::blocks::{block_len, forks};
use crate::sampler::{is_chain, warnings};
use crate::{Guarantee, Monitor, Result, Sampler, Spec, memory, monitor};

/// A sampler with its factor, or whatever else its set-up has made.
pub struct Prepared {
    model: Arc<Model>,
    spec: Spec,
    /// The sampler, and then its forks for other threads.
    workers: Vec<Box<dyn Sampler<f64, 1>>>,
    /// The steps that a chain has taken.
    steps: usize,
}

impl Prepared {
    pub(super) fn new(
        model: Arc<Model>,
        spec: Spec,
        mut sampler: Box<dyn Sampler<f64, 1>>,
        watcher: &dyn Monitor,
    ) -> Result<Self> {
        let round_off = match model.problem.mesh_field() {
            Some(field) => field.round_off(&mut *sampler)?,
            None => sampler.round_off(),
        };
        for warning in [
            warnings::of_sampler::<f64>(&spec.to_string(), sampler.guarantee(), round_off),
            model.of_mesh(),
        ]
        .concat()
        {
            watcher.warn(&warning);
        }
        Ok(Self {
            model,
            spec,
            workers: vec![sampler],
            steps: 0,
        })
    }

    /// Its SPEC. For `auto`, that of the method which was chosen.
    pub fn spec(&self) -> &Spec {
        &self.spec
    }

    /// What it promises.
    pub fn guarantee(&self) -> Guarantee {
        self.workers[0].guarantee()
    }

    /// For a Markov chain, the number of its next draw.
    pub fn next_step(&self) -> Option<usize> {
        is_chain(&*self.workers[0]).then_some(self.steps)
    }

    /// The draws with these numbers, end to end.
    ///
    /// They are those of `gaussdraw sample` with this seed. They are so to the last bit if `total`
    /// is that run's length, and otherwise to round-off. A chain can only go on from its last step.
    pub fn draws(
        &mut self,
        seed: u64,
        numbers: Range<usize>,
        total: Option<usize>,
        watcher: &Arc<dyn Monitor>,
    ) -> Result<Vec<f64>> {
        ensure!(
            self.next_step().is_none_or(|next| next == numbers.start),
            Invalid,
            "`{}` is one Markov chain, whose draws cannot be shared out: its next is number {}",
            self.spec,
            self.steps
        );
        ensure!(
            numbers.end <= total.unwrap_or(isize::MAX as usize),
            Invalid,
            "the draws {numbers:?} lie beyond the end of the run"
        );
        if numbers.is_empty() {
            return Ok(Vec::new());
        }
        let [sites] = self.workers[0].shape();
        let results = crate::field::shape::len(self.model.problem.result_shape());
        let batch = self.workers[0].batch();
        let block = block_len(sites.max(results), batch);
        // A draw's round-off depends on its batch, so whole ones are drawn.
        let unit = batch.min(block);
        let first = numbers.start / unit * unit;
        let end = numbers
            .end
            .next_multiple_of(unit)
            .min(total.unwrap_or(usize::MAX));
        let values = (end - first) as f64 * sites as f64;
        // Asking the system costs more than a small draw.
        if values > (1 << 22) as f64 {
            memory::require(8.0 * values, "the draws")?;
        }
        let mut draws = vec![0.0; (end - first) * sites];

        let blocks = (end - first).div_ceil(block);
        if self.workers.len() < blocks.min(rayon::current_num_threads()) {
            self.workers.truncate(1);
            let forks = forks(&*self.workers[0], blocks)?;
            self.workers.extend(forks);
        }
        let share = blocks.div_ceil(self.workers.len()) * block;
        let progress = watcher.start("drawing", Some(end - first));
        let (done, is_chain) = (AtomicUsize::new(0), self.next_step().is_some());
        let shares = self
            .workers
            .par_iter_mut()
            .zip(draws.par_chunks_mut(share * sites));
        shares
            .enumerate()
            .try_for_each(|(index, (worker, out))| -> Result<()> {
                let starts = (first + index * share..).step_by(block);
                for (out, from) in out.chunks_mut(block * sites).zip(starts) {
                    monitor::watch(watcher, || worker.draw_range(seed, from as u64, out))?;
                    // The command does this too, and it changes the round-off.
                    if is_chain {
                        worker.restart(&out[out.len() - sites..])?;
                    }
                    let count = out.len() / sites;
                    progress(
                        done.fetch_add(count, Ordering::Relaxed) + count,
                        Some(end - first),
                    );
                }
                Ok(())
            })?;
        self.steps = numbers.end;
        draws.truncate((numbers.end - first) * sites);
        draws.drain(..(numbers.start - first) * sites);
        self.model.at_sites(draws)
    }
}

impl fmt::Debug for Prepared {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Prepared")
            .field("spec", &self.spec)
            .finish_non_exhaustive()
    }
}
