//! One sampler's turns in a comparison: set up, judged and timed, within its budget.

use std::time::Instant;

use super::entrant::{FlatSampler, Outside};
use super::trial::Trial;
use crate::error::{ensure, error};
use crate::field::widen;
use crate::sampler::is_chain;
use crate::verify::Harness;
use crate::{
    Abilities, DrawInfo, ErrorKind, Guarantee, Monitor, Noise, Progress, Real, Result, Sampler,
    Stream, deadline,
};

/// A timing lasts about this many seconds, and at least one batch of draws.
const TIMING_SECONDS: f64 = 0.03;

/// Small draws are timed in blocks of this many values, as `sample` makes them.
const BLOCK_VALUES: usize = 1 << 13;

/// The seconds that a sampler may take, and has taken. The harness's own work does not count.
pub(super) struct Budget {
    seconds: f64,
    spent: f64,
}

impl Budget {
    pub fn new(seconds: Option<f64>) -> Self {
        Self {
            seconds: seconds.unwrap_or(f64::INFINITY),
            spent: 0.0,
        }
    }

    /// The result of the work, and its seconds. Iterations stop when the time is up, but a
    /// factorisation runs to its end.
    pub fn spend<V>(&mut self, work: impl FnOnce() -> Result<V>) -> Result<(V, f64)> {
        let start = Instant::now();
        let outcome = deadline::within(self.seconds - self.spent, work);
        let seconds = start.elapsed().as_secs_f64();
        self.spent += seconds;
        ensure!(
            self.spent <= self.seconds,
            OutOfTime,
            "over its budget of {} s",
            self.seconds
        );
        Ok((outcome?, seconds))
    }

    pub fn has_room_for(&self, seconds: f64) -> bool {
        self.spent + seconds <= self.seconds
    }
}

/// What all trials of one comparison share.
pub(super) struct Bench<'a, T> {
    pub harness: Harness<T>,
    pub sites: usize,
    pub seed: u64,
    pub monitor: &'a dyn Monitor,
}

impl<T: Real> Bench<'_, T> {
    /// Sets a sampler up, measures it and judges it. The sampler is returned for further use.
    pub fn judge<'s>(
        &self,
        set_up: Box<dyn FnOnce() -> Result<FlatSampler<'s, T>> + '_>,
        budget: &mut Budget,
        progress: &Progress,
    ) -> Result<(Trial, FlatSampler<'s, T>)> {
        let mut draw = vec![T::zero(); self.sites];
        self.monitor.reset_peak_memory();
        let (mut sampler, setup_seconds) = budget
            .spend(set_up)
            .map_err(|error| stopped(error, "in its set-up"))?;
        // The harness numbers its draws from 0, so this stream is none of those.
        let first =
            budget.spend(|| sampler.draw_into(&mut Stream::new(self.seed, u64::MAX), &mut draw));
        first.map_err(|error| stopped(error, "in its first draw"))?;
        let memory_bytes = self.monitor.peak_memory();

        let mut timed = Timed {
            sampler: &mut *sampler,
            budget,
            progress,
            seconds: 0.0,
            draws: 0,
            info: DrawInfo::default(),
        };
        let report = self
            .harness
            .judge(&mut timed)
            .map_err(|error| match timed.draws {
                0 => stopped(error, "before the first block of draws was tested"),
                draws => stopped(error, &format!("after {draws} draws")),
            })?;
        let (draws, info, seconds) = (timed.draws as f64, timed.info, timed.seconds);
        let trial = Trial {
            is_chain: is_chain(&*sampler),
            setup_seconds,
            setup_timings: vec![setup_seconds],
            iterations: info.iterations as f64 / draws,
            products: info.products as f64 / draws,
            acceptance: 1.0 - info.rejections as f64 / draws,
            preconditioner: sampler.preconditioner_name(),
            memory_bytes,
            round_off: sampler.round_off(),
            largest_state: sampler.largest_state(),
            ..Trial::new(sampler.guarantee(), report, seconds / draws, widen(&draw))
        };
        Ok((trial, sampler))
    }

    pub fn judge_outside(&self, mut outside: Outside<T>) -> Result<Trial> {
        let seconds = outside.seconds;
        ensure!(
            seconds > 0.0 && seconds.is_finite(),
            Invalid,
            "the seconds must be positive, not {seconds}"
        );
        let mut first = Vec::new();
        let report = self
            .harness
            .stream(&outside.lengths, outside.claim, &mut |out| {
                (outside.read)(out)?;
                if first.is_empty() {
                    first = widen(&out[..self.sites]);
                }
                Ok(())
            })?;
        let draws: usize = outside.lengths.iter().sum();
        Ok(Trial::new(
            outside.claim,
            report,
            seconds / draws as f64,
            first,
        ))
    }

    /// The seconds for a draw, in one short timing. `usual` is roughly that already.
    pub fn time(&self, sampler: &mut dyn Sampler<T, 1>, usual: f64) -> Result<f64> {
        let block = (BLOCK_VALUES / self.sites)
            .min((TIMING_SECONDS / usual) as usize)
            .max(1);
        let block = block.next_multiple_of(sampler.batch().max(1));
        let mut out = vec![T::zero(); block * self.sites];
        // The first block fills the caches and the workspace.
        sampler.draw_range(self.seed, 0, &mut out)?;
        let start = Instant::now();
        let mut draws = 0;
        loop {
            draws += block;
            sampler.draw_range(self.seed, draws as u64, &mut out)?;
            let seconds = start.elapsed().as_secs_f64();
            if seconds >= TIMING_SECONDS {
                return Ok(seconds / draws as f64);
            }
        }
    }
}

/// Says how far a sampler had come when its time was up.
fn stopped(error: crate::Error, when: &str) -> crate::Error {
    match error.kind() {
        ErrorKind::OutOfTime => error!(OutOfTime, "{error}, {when}"),
        _ => error,
    }
}

/// Times the very draws that the harness tests.
struct Timed<'a, T> {
    sampler: &'a mut dyn Sampler<T, 1>,
    budget: &'a mut Budget,
    progress: &'a Progress,
    seconds: f64,
    draws: usize,
    info: DrawInfo,
}

impl<T: Real> Sampler<T, 1> for Timed<'_, T> {
    fn shape(&self) -> [usize; 1] {
        self.sampler.shape()
    }

    fn guarantee(&self) -> Guarantee {
        self.sampler.guarantee()
    }

    fn why_not_affine(&self) -> Option<&str> {
        self.sampler.why_not_affine()
    }

    fn abilities(&self) -> Abilities {
        self.sampler.abilities() & Abilities::RESTART
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        Ok(self.budget.spend(|| self.sampler.draw_into(noise, out))?.0)
    }

    fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
        let (info, seconds) = self
            .budget
            .spend(|| self.sampler.draw_range(seed, first, out))?;
        self.seconds += seconds;
        self.draws += out.len() / self.shape()[0];
        self.info.merge(info);
        (self.progress)(self.draws, None);
        Ok(info)
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        self.sampler.restart(state)
    }
}
