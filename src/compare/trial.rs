//! One sampler's turn in a comparison: set up, measured and judged.

use std::time::Instant;

use super::entrant::FlatSampler;
use crate::field::widen;
use crate::verify::{Harness, Report, Verdict};
use crate::{
    DrawInfo, ErrorKind, Guarantee, Monitor, Noise, Progress, Real, Result, Sampler, Stream,
};

/// What was measured of one sampler.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// What the sampler promises.
    pub guarantee: Guarantee,
    /// Its own estimate of its [round-off](Sampler::round_off).
    pub round_off: Option<f64>,
    /// What the harness found.
    pub report: Report,
    /// The time for the set-up.
    pub setup_seconds: f64,
    /// The mean time for one of the draws that the harness tested.
    pub draw_seconds: f64,
    /// The mean number of steps in a draw, for an iterative method.
    pub iterations: f64,
    /// The most bytes in use during set-up and one draw, beyond the model's own. It is known only
    /// if the [`Monitor`] measures it.
    pub memory_bytes: Option<usize>,
    /// The size of the largest state, for a sampler that works on a tree.
    pub largest_state: Option<usize>,
    /// One draw, in row-major order.
    pub draw: Vec<f64>,
}

impl Trial {
    /// The time for the worth of one independent draw, along the direction that mixes most slowly.
    pub fn effective_seconds(&self) -> f64 {
        self.draw_seconds * self.report.draws as f64 / self.report.effective_draws
    }

    /// The verdict on the sampler's own promise. An approximate one makes none.
    pub(crate) fn promise(&self) -> Verdict {
        if self.guarantee == Guarantee::Approximate {
            Verdict::Pass
        } else {
            self.report.verdict()
        }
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
    pub fn run<'s>(
        &self,
        set_up: Box<dyn FnOnce() -> Result<FlatSampler<'s, T>> + '_>,
        progress: &Progress,
    ) -> Result<(Trial, FlatSampler<'s, T>)> {
        let mut draw = vec![T::zero(); self.sites];
        self.monitor.reset_peak_memory();
        let start = Instant::now();
        let mut sampler = set_up()?;
        let setup_seconds = start.elapsed().as_secs_f64();
        // The harness numbers its draws from 0, so this stream is none of those.
        sampler.draw_into(&mut Stream::new(self.seed, u64::MAX), &mut draw)?;
        let memory_bytes = self.monitor.peak_memory();

        let mut timed = Timed {
            sampler: &mut *sampler,
            progress,
            seconds: 0.0,
            draws: 0,
            info: DrawInfo::default(),
        };
        let report = self.harness.judge(&mut timed)?;
        let trial = Trial {
            guarantee: timed.guarantee(),
            report,
            setup_seconds,
            draw_seconds: timed.seconds / timed.draws as f64,
            iterations: timed.info.iterations as f64 / timed.draws as f64,
            memory_bytes,
            round_off: sampler.round_off(),
            largest_state: sampler.largest_state(),
            draw: widen(&draw),
        };
        Ok((trial, sampler))
    }
}

/// The result of an ability, or nothing if the sampler lacks it.
pub(crate) fn if_able<V>(outcome: Result<V>) -> Result<Option<V>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Times the very draws that the harness tests.
struct Timed<'a, T> {
    sampler: &'a mut dyn Sampler<T, 1>,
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

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        self.sampler.draw_into(noise, out)
    }

    fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
        let start = Instant::now();
        let info = self.sampler.draw_range(seed, first, out)?;
        self.seconds += start.elapsed().as_secs_f64();
        self.draws += out.len() / self.shape()[0];
        self.info.merge(info);
        (self.progress)(self.draws, None);
        Ok(info)
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        self.sampler.restart(state)
    }
}
