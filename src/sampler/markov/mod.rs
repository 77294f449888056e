//! Published Markov chains that need no sweep over the rows of `Q`, as Vono, Dobigeon and Chainais
//! (2022) survey them. Each is a [`Transition`], and [`Markov`] makes a sampler of it.
//!
//! Unlike the published chains, these start from a converged draw.

pub(super) mod augmentation;
mod conditional;
pub(super) mod diagonal;
pub(super) mod leapfrog;
pub(super) mod pcn;
mod remainder;
#[cfg(test)]
mod tests;

use super::options::Options;
use super::reliable::Origin;
use super::{check_len, check_state};
use crate::error::error;
use crate::model::Model;
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch, Stream,
};

/// By default, a chain that is biased by design takes the longest step at which no variance is too
/// great by more than this share.
const DEFAULT_BIAS: f64 = 0.1;

/// The steps that tune a Metropolis chain at set-up.
const TUNING_STEPS: u64 = 200;

/// One step of a chain.
pub(super) trait Transition<T: Real>: Send {
    fn step(
        &mut self,
        x: &mut [T],
        noise: &mut dyn Noise<T>,
        scratch: &mut [Scratch<T>; 2],
    ) -> Result<DrawInfo>;

    fn fork(&self) -> Result<Box<dyn Transition<T>>>;

    /// Drops whatever it keeps about the last state.
    fn forget(&mut self) {}

    fn guarantee(&self) -> Guarantee {
        Guarantee::Chain
    }

    /// Whether the stationary mean is the target's.
    fn keeps_mean(&self) -> bool {
        true
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        None
    }
}

pub(super) type Boxed<T> = Box<dyn Transition<T>>;
type Build<T> = fn(&Model<T>, &Options, &Origin<T>) -> Result<Boxed<T>>;

pub(super) struct Markov<T> {
    model: Model<T>,
    options: Options,
    build: Build<T>,
    transition: Boxed<T>,
    mean: Vec<T>,
    state: Vec<T>,
    scratch: [Scratch<T>; 2],
}

impl<T: Real> Markov<T> {
    pub(super) fn new(
        gaussian: &Gaussian<T, 1>,
        options: &Options,
        build: Build<T>,
    ) -> Result<Self> {
        let model = gaussian.free_model()?;
        let origin = Origin::new(model)?;
        Ok(Self {
            transition: build(model, options, &origin)?,
            model: model.clone(),
            options: options.clone(),
            build,
            mean: origin.mean,
            state: origin.draw,
            scratch: Default::default(),
        })
    }
}

impl<T: Real> Sampler<T, 1> for Markov<T> {
    fn shape(&self) -> [usize; 1] {
        [self.state.len()]
    }

    fn guarantee(&self) -> Guarantee {
        self.transition.guarantee()
    }

    fn abilities(&self) -> Abilities {
        Abilities::REWEIGHT
            | Abilities::RESTART
            | Abilities::FORK
            | Abilities::MEAN.only_if(self.transition.keeps_mean())
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.state.len())?;
        let info = self
            .transition
            .step(&mut self.state, noise, &mut self.scratch)?;
        out.copy_from_slice(&self.state);
        Ok(info)
    }

    fn mean(&mut self) -> Result<Field<T, 1>> {
        if !self.transition.keeps_mean() {
            return Err(error!(Unsupported, "this sampler cannot compute the mean"));
        }
        Field::new(self.shape(), self.mean.clone())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        let gaussian = Gaussian::flat(self.model.reweighted(weights)?);
        let mut rebuilt = Self::new(&gaussian, &self.options, self.build)?;
        rebuilt.restart(&self.state)?;
        *self = rebuilt;
        Ok(())
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        check_state(state, self.state.len())?;
        self.state.copy_from_slice(state);
        self.transition.forget();
        Ok(())
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        self.transition.preconditioner_name()
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, 1>>> {
        Ok(Box::new(Self {
            model: self.model.clone(),
            options: self.options.clone(),
            build: self.build,
            transition: self.transition.fork()?,
            mean: self.mean.clone(),
            state: self.state.clone(),
            scratch: Default::default(),
        }))
    }
}

/// The size of step, up to `most`, at which a Metropolis chain accepts this share of its proposals.
///
/// `acceptance` takes one step of the given size, and returns its chance of acceptance. This is
/// Robbins and Monro's rule on the log of the size, averaged over its second half.
fn tuned(
    first: f64,
    most: f64,
    target: f64,
    acceptance: &mut dyn FnMut(f64, &mut Stream) -> Result<f64>,
) -> Result<f64> {
    let mut log_size = first.min(most).ln();
    let mut sum = 0.0;
    for step in 0..TUNING_STEPS {
        let chance = acceptance(log_size.exp(), &mut Stream::new(u64::MAX, 1 + step))?;
        log_size = (log_size + 2.0 * (chance - target) / (1.0 + step as f64).sqrt()).min(most.ln());
        sum += if 2 * step >= TUNING_STEPS {
            log_size
        } else {
            0.0
        };
    }
    Ok((2.0 * sum / TUNING_STEPS as f64).exp())
}

/// The chance of acceptance for a log of the ratio. A proposal that has overflowed has none.
fn chance_of(log_ratio: f64) -> f64 {
    if log_ratio.is_nan() {
        0.0
    } else {
        log_ratio.min(0.0).exp()
    }
}

/// `b`, with its zeros.
fn rhs_of<T: Real>(model: &Model<T>) -> Vec<T> {
    model
        .rhs()
        .unwrap_or_else(|| vec![T::zero(); model.sites()])
}
