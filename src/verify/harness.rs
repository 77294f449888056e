//! One target, and the references that judge samplers against it.

use std::sync::{Arc, OnceLock};

use super::probes::Probes;
use super::reference::Reference;
use super::sample::{Lens, Sample, Source};
use super::statistics::Tests;
use super::subset::Subset;
use super::{Check, Options, Report, Verdict, affine};
use crate::error::{ensure, error};
use crate::field::{shape, widen};
use crate::model::Model;
use crate::model::quadratic::{Definition, QuadraticTerm};
use crate::sampler::{flat, whole_draws};
use crate::{Gaussian, Guarantee, Noise, Real, Result, Sampler, Stream};

/// Up to this size, the dense reference takes seconds.
const DENSE_SITES: usize = 1024;

/// A chain is run for at most this many times the draws asked for.
const MAX_THINNING: usize = 20;

/// Judges any number of samplers against one target. Each reference is built once, when first needed.
pub struct Harness<T> {
    model: Model<T>,
    options: Options,
    dense: OnceLock<Result<Reference>>,
    probes: OnceLock<Result<Box<dyn Lens<T>>>>,
}

impl<T: Real> Harness<T> {
    /// A harness for this target.
    pub fn new<const D: usize>(target: &Gaussian<T, D>, options: Options) -> Result<Self> {
        options.check()?;
        Ok(Self {
            model: target.model.clone(),
            options,
            dense: OnceLock::new(),
            probes: OnceLock::new(),
        })
    }

    /// Whether [`judge`](Self::judge) compares with the whole posterior, rather than testing at scale.
    pub fn is_dense(&self) -> bool {
        let singular = |term: &Arc<dyn QuadraticTerm<T>>| matches!(term.definition(), Definition::Covariance(term) if !term.root.is_invertible());
        self.model.sites() <= DENSE_SITES || self.model.terms.iter().any(singular)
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
        self.test_sampler(
            &mut self.flatten(sampler)?,
            self.reference()?,
            self.options.draws.unwrap_or(4000),
        )
    }

    /// As [`verify::at_scale`](super::at_scale).
    pub fn at_scale<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        self.test_sampler(
            &mut self.flatten(sampler)?,
            self.probes()?,
            self.options.draws.unwrap_or(200),
        )
    }

    /// Tests draws that were made elsewhere, laid end to end, against what they claim to be.
    ///
    /// A chain loses at least its first tenth as burn-in. Values that were rounded, to `f32` or to a few decimal digits,
    /// are recognised and allowed for. A value that is not finite is an error.
    pub fn draws(&self, draws: &[T], claim: Guarantee) -> Result<Report> {
        let (sites, count) = (self.model.sites(), whole_draws(draws, self.model.sites())?);
        ensure!(count > 0, Shape, "there are no draws");
        if let Some(at) = draws.iter().position(|value| !value.is_finite()) {
            return Err(error!(
                NotFinite,
                "draw {}, counting from 0, is {} at site {}",
                at / sites,
                draws[at],
                shape::site_text(&self.model.shape, at % sites)
            ));
        }
        let lens = if self.is_dense() {
            self.reference()?
        } else {
            self.probes()?
        };
        let mut source = |first: usize, out: &mut [T]| {
            out.copy_from_slice(&draws[first * sites..][..out.len()]);
            Ok(())
        };
        let mut thinning = Thinning::NONE;
        if claim == Guarantee::Chain {
            let time = Sample::collect(lens, &self.model, count, &mut source, &|_| true)?
                .map_or(1.0, |sample| sample.autocorrelation_time(count / 4));
            thinning = Thinning::for_time(
                time,
                (count / 10).max((10.0 * time) as usize).min(count / 2),
            );
        }
        // Rounding a draw once more, at random, shows how far its first rounding may have moved it.
        let (epsilon, mut jolts) = (stored_precision(draws), vec![0.0; sites]);
        Stream::new(0, 0).fill_normal(&mut jolts);
        let last = widen(&draws[draws.len() - sites..]);
        let jolted: Vec<T> = last
            .iter()
            .zip(jolts)
            .map(|(value, jolt)| T::of(value * (1.0 + 0.3 * epsilon * jolt)))
            .collect();
        let views = [
            lens.view(&draws[draws.len() - sites..])?.coordinates,
            lens.view(&jolted)?.coordinates,
        ];
        let rounding = (&views[0] - &views[1]).norm()
            * (lens.dimension() as f64 / views[0].len().max(1) as f64).sqrt();
        self.test(
            lens,
            count,
            &mut source,
            thinning,
            (claim.tolerance() + rounding, epsilon),
        )
    }

    /// Tests draws that are read a few at a time, so that they need not fit in memory.
    ///
    /// `lengths` has the number of draws in each chain, or in each file of independent draws. Each
    /// call of `read` must fill its buffer with the next whole draws, from one chain after another.
    /// No call spans two chains.
    pub fn stream(
        &self,
        lengths: &[usize],
        claim: Guarantee,
        read: &mut dyn FnMut(&mut [T]) -> Result<()>,
    ) -> Result<Report> {
        let mut draws = Vec::new();
        for length in lengths {
            let start = draws.len();
            draws.resize(start + length * self.model.sites(), T::zero());
            read(&mut draws[start..])?;
        }
        self.draws(&draws, claim)
    }

    fn flatten<'a, const D: usize>(
        &self,
        sampler: &'a mut dyn Sampler<T, D>,
    ) -> Result<impl Sampler<T, 1> + use<'a, T, D>> {
        let (drawn, wanted) = (
            shape::text(&sampler.shape()),
            shape::text(&self.model.shape),
        );
        ensure!(
            shape::agree(&sampler.shape(), &self.model.shape),
            Shape,
            "the sampler draws {drawn} fields, but the target is {wanted}"
        );
        Ok(flat(sampler))
    }

    fn reference(&self) -> Result<&Reference> {
        self.dense
            .get_or_init(|| Reference::new(&self.model))
            .as_ref()
            .map_err(Clone::clone)
    }

    fn probes(&self) -> Result<&dyn Lens<T>> {
        let build = || -> Result<Box<dyn Lens<T>>> {
            Ok(
                if self
                    .model
                    .terms
                    .iter()
                    .any(|term| matches!(term.definition(), Definition::Kernel(_)))
                {
                    Box::new(Subset::new(&self.model)?)
                } else {
                    Box::new(Probes::new(&self.model)?)
                },
            )
        };
        self.probes
            .get_or_init(build)
            .as_deref()
            .map_err(Clone::clone)
    }

    fn test_sampler(
        &self,
        sampler: &mut dyn Sampler<T, 1>,
        lens: &dyn Lens<T>,
        count: usize,
    ) -> Result<Report> {
        let (guarantee, seed) = (sampler.guarantee(), self.options.seed);
        let mut from = |offset: usize, first: usize, out: &mut [T]| {
            sampler
                .draw_range(seed, (offset + first) as u64, out)
                .map(drop)
        };
        if guarantee != Guarantee::Chain {
            return self.test(
                lens,
                count,
                &mut |first, out| from(0, first, out),
                Thinning::NONE,
                (guarantee.tolerance(), T::EPS),
            );
        }
        // Pilot runs, each twice the last, burn the chain in and measure its memory.
        let (mut used, mut pilot) = (0, count.max(200));
        let time = loop {
            let sample = match Sample::collect(
                lens,
                &self.model,
                pilot,
                &mut |first, out| from(used, first, out),
                &|_| true,
            )? {
                Ok(sample) => sample,
                Err(finding) => return Ok(not_finite(finding)),
            };
            let time = sample.autocorrelation_time(pilot / 4);
            used += pilot;
            if 50.0 * time <= pilot as f64 || 2 * used > MAX_THINNING * count {
                break time;
            }
            pilot *= 2;
        };
        let thinning = Thinning::for_time(time, 0);
        let steps = count * thinning.step.min(MAX_THINNING);
        self.test(
            lens,
            steps,
            &mut |first, out| from(used, first, out),
            thinning,
            (0.0, T::EPS),
        )
    }

    fn test(
        &self,
        lens: &dyn Lens<T>,
        count: usize,
        source: &mut Source<T>,
        thinning: Thinning,
        (tolerance, epsilon): (f64, f64),
    ) -> Result<Report> {
        let Thinning { first, step, time } = thinning;
        let keep = |draw: usize| draw >= first && (draw - first).is_multiple_of(step);
        let sample = match Sample::collect(lens, &self.model, count, source, &keep)? {
            Ok(sample) => sample,
            Err(finding) => return Ok(not_finite(finding)),
        };
        let (names, dimension, slack) =
            (lens.names(), lens.dimension(), tolerance + lens.round_off());
        let report = Tests {
            sample: &sample,
            names,
            dimension,
            alpha: self.options.alpha,
            slack,
            epsilon,
            thinned: step > 1,
        }
        .run();
        Ok(Report {
            draws: count,
            effective_draws: (count - first) as f64 / time,
            ..report
        })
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
    const NONE: Self = Self {
        first: 0,
        step: 1,
        time: 1.0,
    };

    /// After twice its autocorrelation time, a chain's slowest direction keeps `e⁻⁴` of itself.
    fn for_time(time: f64, first: usize) -> Self {
        Self {
            first,
            step: (2.0 * time).ceil() as usize,
            time,
        }
    }
}

fn not_finite(finding: String) -> Report {
    Report {
        checks: vec![Check::without_figures("finite", Verdict::Fail, finding)],
        ..Report::default()
    }
}

/// The relative spacing of values that were stored as `f32` or with few digits, judged from a thousand of them.
fn stored_precision<T: Real>(draws: &[T]) -> f64 {
    let values = || {
        draws
            .iter()
            .step_by(draws.len() / 1000 + 1)
            .map(|value| value.widen())
    };
    let has_digits = |&decimals: &usize| {
        values().all(|value| format!("{value:.decimals$e}").parse() == Ok(value))
    };
    let decimal = (2..15)
        .find(has_digits)
        .map_or(0.0, |decimals| 0.1f64.powi(decimals as i32));
    let single = if values().all(|value| f64::from(value as f32) == value) {
        f32::EPS
    } else {
        0.0
    };
    decimal.max(single).max(T::EPS)
}

impl<T> std::fmt::Debug for Harness<T> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Harness")
            .field("shape", &self.model.shape)
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
