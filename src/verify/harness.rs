//! One target, and the references that judge samplers against it.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::chains::{MIN_EFFECTIVE, autocorrelation_time};
use super::judgement::{Judgement, Origin};
use super::reference::Reference;
use super::tally::{Read, Schedule, Tally};
use super::target::Target;
use super::{Options, Report, affine};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::model::Model;
use crate::model::quadratic::Definition;
use crate::once::try_once;
use crate::sampler::{flat, is_chain, whole_draws};
use crate::{ErrorKind, Gaussian, Guarantee, Real, Result, Sampler};

/// Up to this size, the dense reference takes seconds.
const DENSE_SITES: usize = 1024;

/// A chain is run for at most this many times the draws asked for.
const MAX_THINNING: usize = 20;

/// The first pilot run of a chain has at least this many steps.
const MIN_PILOT: usize = 200;

/// Judges any number of samplers against one target. Each reference is built once, when first needed.
pub struct Harness<T> {
    model: Model<T>,
    options: Options,
    reference: OnceLock<Result<Arc<Reference>>>,
    dense: OnceLock<Result<Target>>,
    large: OnceLock<Result<Target>>,
}

impl<T: Real> Harness<T> {
    /// A harness for this target.
    pub fn new<const D: usize>(target: &Gaussian<T, D>, options: Options) -> Result<Self> {
        options.check()?;
        Ok(Self {
            model: target.model.clone(),
            options,
            reference: OnceLock::new(),
            dense: OnceLock::new(),
            large: OnceLock::new(),
        })
    }

    /// Whether [`judge`](Self::judge) has a dense reference, and so runs the exact check.
    pub fn is_dense(&self) -> bool {
        let mut definitions = self.model.terms.iter().map(|term| term.definition());
        let is_singular = |definition| matches!(definition, Definition::Covariance(term) if !term.root.is_invertible());
        self.model.sites() <= DENSE_SITES || definitions.any(is_singular)
    }

    /// As [`verify::judge`](super::judge).
    pub fn judge<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        if self.is_dense() {
            Ok(self.exact(sampler)?.followed_by(self.moments(sampler)?))
        } else {
            self.at_scale(sampler)
        }
    }

    /// The same, but with the exact check up to the largest dense reference, which takes longer.
    /// Beyond that, the report says why there is none.
    pub fn judge_fully<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        if self.is_dense() {
            return self.judge(sampler);
        }
        let exact = match self.exact(sampler) {
            Err(error) if error.kind() == ErrorKind::TooLarge && self.reference().is_err() => {
                affine::skipped(error.to_string().lines().next().unwrap_or_default().into())
            }
            outcome => outcome?,
        };
        Ok(exact.followed_by(self.at_scale(sampler)?))
    }

    /// As [`verify::exact`](super::exact).
    pub fn exact<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        let (mut sampler, reference) = (self.flatten(sampler)?, self.reference()?);
        let report = affine::check(&mut sampler, reference, &self.model.shape)?;
        affine::leave_in_equilibrium(&mut sampler, reference);
        Ok(report)
    }

    /// As [`verify::moments`](super::moments).
    pub fn moments<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        let count = self.options.draws.unwrap_or(4000);
        self.test_sampler(&mut self.flatten(sampler)?, self.dense()?, count)
    }

    /// As [`verify::at_scale`](super::at_scale).
    pub fn at_scale<const D: usize>(&self, sampler: &mut dyn Sampler<T, D>) -> Result<Report> {
        let count = self.options.draws.unwrap_or(200);
        self.test_sampler(&mut self.flatten(sampler)?, self.large()?, count)
    }

    /// Tests draws that were made elsewhere, laid end to end, against what they claim to be.
    ///
    /// A chain loses at least its first tenth as burn-in. Values that were rounded, to `f32` or to a
    /// few decimal digits, are recognised and allowed for. A value that is not finite is an error.
    pub fn draws(&self, draws: &[T], claim: Guarantee) -> Result<Report> {
        self.slices(&[draws], claim)
    }

    /// Tests several Markov chains together, each with its own burn-in. Their lengths may differ.
    pub fn chains(&self, chains: &[&[T]]) -> Result<Report> {
        self.slices(chains, Guarantee::Chain)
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
        ensure!(
            lengths.iter().any(|&length| length > 0),
            Shape,
            "there are no draws"
        );
        if let Some(empty) = lengths.iter().position(|&length| length == 0) {
            return Err(error!(
                Shape,
                "chain {empty}, counting from 0, has no draws"
            ));
        }
        let target = if self.is_dense() {
            self.dense()?
        } else {
            self.large()?
        };
        let (mut chain, mut done) = (0, 0);
        let mut read_finite = |out: &mut [T]| {
            read(out)?;
            if done == lengths[chain] {
                (chain, done) = (chain + 1, 0);
            }
            if let Some((draw, fault)) = self.not_finite(out) {
                let of_chain = if lengths.len() > 1 {
                    format!(" of chain {chain}")
                } else {
                    String::new()
                };
                return Err(error!(
                    NotFinite,
                    "draw {}{of_chain}, counting from 0, {fault}",
                    done + draw
                ));
            }
            done += out.len() / self.model.sites();
            Ok(())
        };
        self.judgement(target, claim, Origin::Stored)
            .of(lengths, &mut read_finite)
    }

    fn slices(&self, slices: &[&[T]], claim: Guarantee) -> Result<Report> {
        let lengths = slices
            .iter()
            .map(|draws| whole_draws(draws, self.model.sites()));
        let mut slices = slices.iter();
        let mut rest: &[T] = &[];
        self.stream(&lengths.collect::<Result<Vec<_>>>()?, claim, &mut |out| {
            if rest.is_empty() {
                rest = slices.next().copied().unwrap_or_default();
            }
            out.copy_from_slice(&rest[..out.len()]);
            rest = &rest[out.len()..];
            Ok(())
        })
    }

    fn judgement<'a>(&self, target: &'a Target, claim: Guarantee, origin: Origin) -> Judgement<'a> {
        Judgement {
            target,
            options: self.options,
            claim,
            origin,
        }
    }

    /// The first draw that has a value that is not finite, and words for that value.
    fn not_finite(&self, draws: &[T]) -> Option<(usize, String)> {
        // With no early exit, this pass is vectorised.
        if draws
            .iter()
            .fold(true, |finite, value| finite & value.is_finite())
        {
            return None;
        }
        let at = draws.iter().position(|value| !value.is_finite())?;
        let sites = self.model.sites();
        let site = shape::site_text(&self.model.shape, at % sites);
        Some((at / sites, format!("is {} at site {site}", draws[at])))
    }

    fn flatten<'a, const D: usize>(
        &self,
        sampler: &'a mut dyn Sampler<T, D>,
    ) -> Result<impl Sampler<T, 1> + use<'a, T, D>> {
        ensure!(
            shape::agree(&sampler.shape(), &self.model.shape),
            Shape,
            "the sampler draws {} fields, but the target is {}",
            shape::text(&sampler.shape()),
            shape::text(&self.model.shape)
        );
        Ok(flat(sampler))
    }

    fn reference(&self) -> Result<&Arc<Reference>> {
        try_once(&self.reference, || {
            Reference::new(&self.model).map(Arc::new)
        })
    }

    fn dense(&self) -> Result<&Target> {
        try_once(&self.dense, || {
            Ok(Target::dense(&self.model, self.reference()?.clone()))
        })
    }

    fn large(&self) -> Result<&Target> {
        try_once(&self.large, || Target::at_scale(&self.model))
    }

    fn test_sampler(
        &self,
        sampler: &mut dyn Sampler<T, 1>,
        target: &Target,
        count: usize,
    ) -> Result<Report> {
        let claim = if is_chain(sampler) {
            Guarantee::Chain
        } else {
            sampler.guarantee()
        };
        let mut done = 0;
        let mut fault = None;
        let mut read = |out: &mut [T]| {
            // A sampler that skips a site leaves a NaN behind.
            out.fill(T::nan());
            sampler.draw_range(self.options.seed, done as u64, out)?;
            fault = self
                .not_finite(out)
                .map(|(draw, fault)| format!("draw {} {fault}", done + draw));
            ensure!(fault.is_none(), NotFinite, "a draw is not finite");
            done += out.len() / self.model.sites();
            Ok(())
        };
        let steps = if claim == Guarantee::Chain {
            steps_for(target, count, &mut read)
        } else {
            Ok(count)
        };
        let outcome = steps.and_then(|steps| {
            self.judgement(target, claim, Origin::Sampler)
                .of(&[steps], &mut read)
        });
        let Some(fault) = fault else {
            return outcome;
        };
        let mut report = Report::default();
        report.fail("finite", fault);
        Ok(report)
    }
}

/// The steps that make a chain worth `count` draws. Pilot runs, each twice the last, burn the chain
/// in and measure its memory.
fn steps_for<T: Real>(target: &Target, count: usize, read: &mut Read<T>) -> Result<usize> {
    let mut used = 0;
    let mut pilot = count.max(MIN_PILOT);
    loop {
        let mut tally = Tally::new(target, 0, Some(pilot), 0)?;
        tally.read_chain(
            &Schedule {
                batches: vec![(pilot, None)],
            },
            false,
            read,
        )?;
        let start = tally.series[0].energies.len() / 4;
        let time = tally.stride as f64 * autocorrelation_time(&tally.series, &[start]);
        used += pilot;
        if MIN_EFFECTIVE * time <= pilot as f64 || 2 * used > MAX_THINNING * count {
            return Ok(count * ((2.0 * time).ceil() as usize).min(MAX_THINNING));
        }
        pilot *= 2;
    }
}

impl<T> fmt::Debug for Harness<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Harness")
            .field("shape", &self.model.shape)
            .field("options", &self.options)
            .finish_non_exhaustive()
    }
}
