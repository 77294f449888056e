//! Draws given exact data at single sites. `model/given.rs` has the law of the other sites.

use crate::model::Model;
use crate::model::part::Known;
use crate::sampler::{check_len, check_state};
use crate::{Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler};

type Boxed<T> = Box<dyn Sampler<T, 1>>;

/// Puts the known values in the place of the inner sampler's stand-ins.
pub(in crate::sampler) struct Given<T> {
    inner: Boxed<T>,
    model: Model<T>,
    known: Known,
    /// The precision of the stand-ins.
    precision: f64,
}

impl<T: Real> Given<T> {
    pub(in crate::sampler) fn new(
        model: &Model<T>,
        known: Known,
        set_up: &dyn Fn(&Gaussian<T, 1>) -> Result<Boxed<T>>,
    ) -> Result<Self> {
        let given = model.given(&known)?;
        Ok(Self {
            precision: given.weights[model.weights.len()],
            inner: set_up(&Gaussian::flat(given))?,
            model: model.clone(),
            known,
        })
    }

    /// Sets the known sites of each field to a multiple of their values.
    fn fill(&self, fields: &mut [T], factor: f64) {
        for (x, known) in fields.iter_mut().zip(self.known.iter().cycle()) {
            if let Some(value) = known {
                *x = T::of(factor * value);
            }
        }
    }
}

impl<T: Real> Sampler<T, 1> for Given<T> {
    fn shape(&self) -> [usize; 1] {
        self.inner.shape()
    }

    fn guarantee(&self) -> Guarantee {
        self.inner.guarantee()
    }

    fn round_off(&self) -> Option<f64> {
        self.inner.round_off()
    }

    fn abilities(&self) -> Abilities {
        let kept = Abilities::of_a_factor() | Abilities::LOG_DET | Abilities::RESTART;
        self.inner.abilities() & kept
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        let info = self.inner.draw_into(noise, out)?;
        self.fill(out, 1.0);
        Ok(info)
    }

    fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
        let info = self.inner.draw_range(seed, first, out)?;
        self.fill(out, 1.0);
        Ok(info)
    }

    fn batch(&self) -> usize {
        self.inner.batch()
    }

    fn mean(&mut self) -> Result<Field<T, 1>> {
        let mut mean = self.inner.mean()?;
        self.fill(mean.as_mut_slice(), 1.0);
        Ok(mean)
    }

    fn variances(&mut self) -> Result<Field<T, 1>> {
        let mut variances = self.inner.variances()?;
        self.fill(variances.as_mut_slice(), 0.0);
        Ok(variances)
    }

    fn log_det(&self) -> Result<f64> {
        let stand_ins = self.known.iter().flatten().count();
        Ok(self.inner.log_det()? - stand_ins as f64 * self.precision.ln())
    }

    fn largest_state(&self) -> Option<usize> {
        self.inner.largest_state()
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        self.inner.preconditioner_name()
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        check_len(x, self.known.len())?;
        self.fill(x, 0.0);
        self.inner.apply_covariance(x)?;
        self.fill(x, 0.0);
        Ok(())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.model.check_weights(weights)?;
        self.inner.reweight(&[weights, &[self.precision]].concat())
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        check_state(state, self.known.len())?;
        let mut state = state.to_vec();
        self.fill(&mut state, 0.0);
        self.inner.restart(&state)
    }

    fn adapt(&mut self, step: u64) {
        self.inner.adapt(step);
    }

    fn tuning(&self) -> Option<f64> {
        self.inner.tuning()
    }

    fn set_tuning(&mut self, tuning: f64) {
        self.inner.set_tuning(tuning);
    }

    fn fork(&self) -> Result<Boxed<T>> {
        Ok(Box::new(Self {
            inner: self.inner.fork()?,
            model: self.model.clone(),
            known: self.known.clone(),
            precision: self.precision,
        }))
    }
}
