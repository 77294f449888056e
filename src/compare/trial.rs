//! One sampler's turn in a comparison: set up, measured and judged.

use std::time::Instant;

use gaussdraw::problems::Problem;
use gaussdraw::verify::{Harness, Report, Verdict};
use gaussdraw::{DrawInfo, Guarantee, Method, Noise, Real, Result, Sampler, Stream};
use indicatif::ProgressBar;
use peakmem_alloc::PeakMemAllocTrait;

use crate::MEMORY;
use crate::commands::pictures::widened;

pub struct Trial {
    pub guarantee: Guarantee,
    pub report: Report,
    pub setup_seconds: f64,
    pub draw_seconds: f64,
    pub iterations: f64,
    /// The most bytes in use during set-up and one draw, beyond the model's own.
    pub memory: usize,
    pub largest_state: Option<usize>,
    pub draw: Vec<f64>,
}

/// A sampler that has been set up and has drawn once.
pub struct Entrant<T> {
    pub sampler: Box<dyn Sampler<T, 1>>,
    setup_seconds: f64,
    memory: usize,
    draw: Vec<T>,
}

impl<T: Real> Entrant<T> {
    pub fn new(
        set_up: impl FnOnce() -> Result<Box<dyn Sampler<T, 1>>>,
        sites: usize,
        seed: u64,
    ) -> Result<Self> {
        let mut draw = vec![T::zero(); sites];
        MEMORY.reset_peak_memory();
        let start = Instant::now();
        let mut sampler = set_up()?;
        let setup_seconds = start.elapsed().as_secs_f64();
        sampler.draw_into(&mut Stream::new(seed, u64::MAX), &mut draw)?;
        Ok(Self {
            sampler,
            setup_seconds,
            memory: MEMORY.get_peak_memory(),
            draw,
        })
    }

    pub fn judge(&mut self, harness: &Harness<T>, bar: &ProgressBar) -> Result<Trial> {
        let mut timed = Timed {
            sampler: &mut *self.sampler,
            bar,
            seconds: 0.0,
            draws: 0,
            info: DrawInfo::default(),
        };
        let report = harness.judge(&mut timed)?;
        let (draws, guarantee, seconds, info) = (
            timed.draws as f64,
            timed.guarantee(),
            timed.seconds,
            timed.info,
        );
        Ok(Trial {
            guarantee,
            report,
            setup_seconds: self.setup_seconds,
            draw_seconds: seconds / draws,
            iterations: info.iterations as f64 / draws,
            memory: self.memory,
            largest_state: self.sampler.largest_state(),
            draw: widened(&self.draw),
        })
    }
}

impl Trial {
    /// The time for as much as one independent draw, along the direction that mixes most slowly.
    pub fn effective_seconds(&self) -> f64 {
        self.draw_seconds * self.report.draws as f64 / self.report.effective_draws
    }

    /// The verdict on the sampler's own promise. An approximate one makes none.
    pub fn promise(&self) -> Verdict {
        if self.guarantee == Guarantee::Approximate {
            Verdict::Pass
        } else {
            self.report.verdict()
        }
    }
}

/// The matrix kernels take a large buffer on first use in each thread, which is no sampler's doing.
pub fn warm_up<T: Real>() -> Result<()> {
    let problem = Problem::<T>::named("lattice", Some(16))?;
    rayon::broadcast(|_| Method::Dense.build(problem.gaussian()).map(drop))
        .into_iter()
        .collect()
}

/// Times the very draws that the harness tests.
struct Timed<'a, T> {
    sampler: &'a mut dyn Sampler<T, 1>,
    bar: &'a ProgressBar,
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
        self.bar.set_prefix(format!("{} draws", self.draws));
        Ok(info)
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        self.sampler.restart(state)
    }
}
