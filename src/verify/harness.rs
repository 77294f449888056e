//! One target, and the references that judge samplers against it.

use std::sync::OnceLock;

use super::probes::Probes;
use super::reference::Reference;
use super::sample::{Lens, Sample, Source};
use super::statistics::Tests;
use super::{Check, Options, Report, Verdict, affine};
use crate::error::ensure;
use crate::field::shape;
use crate::model::Model;
use crate::sampler::Flat;
use crate::{Gaussian, Guarantee, Real, Result, Sampler};

/// Up to this size, the dense reference takes seconds.
const DENSE_SITES: usize = 1024;

/// A chain is run for at most this many times the draws asked for.
const MOST_THINNING: usize = 20;

/// Judges any number of samplers against one target. Each reference is built once, when first needed.
pub struct Harness<T> {
    model: Model<T>,
    options: Options,
    dense: OnceLock<Result<Reference>>,
    probes: OnceLock<Result<Probes<T>>>,
}

impl<T: Real> Harness<T> {
    /// A harness for this target.
    pub fn new<const D: usize>(target: &Gaussian<T, D>, options: Options) -> Result<Self> {
        options.check()?;
        Ok(Self { model: target.model.clone(), options, dense: OnceLock::new(), probes: OnceLock::new() })
    }

    /// Whether [`judge`](Self::judge) compares with the whole posterior, rather than testing at scale.
    pub fn is_dense(&self) -> bool {
        self.model.sites() <= DENSE_SITES || (self.model.has_covariance() && self.model.require_precision().is_err())
    }

    /// As [`verify::judge`](super::judge).
    pub fn judge<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        if self.is_dense() {
            Ok(self.exact(sampler)?.followed_by(self.moments(sampler)?))
        } else {
            self.at_scale(sampler)
        }
    }

    /// As [`verify::exact`](super::exact).
    pub fn exact<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        affine::check(&mut self.flatten(sampler)?, self.reference()?)
    }

    /// As [`verify::moments`](super::moments).
    pub fn moments<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        self.test_sampler(&mut self.flatten(sampler)?, self.reference()?, self.options.draws.unwrap_or(4000))
    }

    /// As [`verify::at_scale`](super::at_scale).
    pub fn at_scale<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        self.test_sampler(&mut self.flatten(sampler)?, self.probes()?, self.options.draws.unwrap_or(200))
    }

    fn flatten<'a, const D: usize>(&self, sampler: &'a mut dyn Sampler<T, D>) -> Result<Flat<'a, T, D>> {
        let (drawn, wanted) = (shape::text(&sampler.shape()), shape::text(&self.model.shape));
        ensure!(
            shape::agree(&sampler.shape(), &self.model.shape),
            Shape,
            "the sampler draws {drawn} fields, but the target is {wanted}"
        );
        Ok(Flat(sampler))
    }

    fn reference(&self) -> Result<&Reference> {
        self.dense.get_or_init(|| Reference::new(&self.model)).as_ref().map_err(Clone::clone)
    }

    fn probes(&self) -> Result<&Probes<T>> {
        self.probes.get_or_init(|| Probes::new(&self.model)).as_ref().map_err(Clone::clone)
    }

    fn test_sampler(&self, sampler: &mut dyn Sampler<T, 1>, lens: &dyn Lens<T>, count: usize) -> Result<Report> {
        let (guarantee, seed) = (sampler.guarantee(), self.options.seed);
        let mut from = |offset: usize, first: usize, out: &mut [T]| {
            sampler.draw_range(seed, (offset + first) as u64, out).map(drop)
        };
        if guarantee != Guarantee::Chain {
            let tolerance = if let Guarantee::Tolerance(tolerance) = guarantee { tolerance } else { 0.0 };
            return self.test(lens, count, &mut |first, out| from(0, first, out), Thinning::NONE, tolerance);
        }
        // Pilot runs, each twice the last, burn the chain in and measure its memory.
        let (mut used, mut pilot) = (0, count.max(200));
        let time = loop {
            let sample = match Sample::collect(
                lens,
                &self.model.shape,
                pilot,
                &mut |first, out| from(used, first, out),
                &|_| true,
            )? {
                Ok(sample) => sample,
                Err(finding) => return Ok(not_finite(finding)),
            };
            let time = sample.autocorrelation_time(pilot / 4);
            used += pilot;
            if 50.0 * time <= pilot as f64 || 2 * used > MOST_THINNING * count {
                break time;
            }
            pilot *= 2;
        };
        let thinning = Thinning::for_time(time, 0);
        let steps = count * thinning.step.min(MOST_THINNING);
        self.test(lens, steps, &mut |first, out| from(used, first, out), thinning, 0.0)
    }

    fn test(
        &self,
        lens: &dyn Lens<T>,
        count: usize,
        source: &mut Source<T>,
        thinning: Thinning,
        tolerance: f64,
    ) -> Result<Report> {
        let Thinning { first, step, time } = thinning;
        let keep = |draw: usize| draw >= first && (draw - first).is_multiple_of(step);
        let sample = match Sample::collect(lens, &self.model.shape, count, source, &keep)? {
            Ok(sample) => sample,
            Err(finding) => return Ok(not_finite(finding)),
        };
        let (names, dimension, slack) = (lens.names(), lens.dimension(), tolerance + lens.round_off());
        let report =
            Tests { sample: &sample, names, dimension, alpha: self.options.alpha, slack, thinned: step > 1 }.run();
        Ok(Report { draws: count, effective_draws: (count - first) as f64 / time, ..report })
    }
}

/// Which draws of a chain count as independent.
#[derive(Clone, Copy)]
struct Thinning {
    first: usize,
    step: usize,
    /// The autocorrelation time.
    time: f64,
}

impl Thinning {
    const NONE: Self = Self { first: 0, step: 1, time: 1.0 };

    /// After twice its autocorrelation time, a chain's slowest direction keeps `e⁻⁴` of itself.
    fn for_time(time: f64, first: usize) -> Self {
        Self { first, step: (2.0 * time).ceil() as usize, time }
    }
}

fn not_finite(finding: String) -> Report {
    Report { checks: vec![Check::without_figures("finite", Verdict::Fail, finding)], ..Report::default() }
}
