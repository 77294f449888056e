//! Samplers that pass every call on to another: in a box, or with other axes.

use std::ops::DerefMut;

use crate::field::shape;
use crate::linalg::sparse::Sparse;
use crate::{Abilities, DrawInfo, Evidence, Field, Guarantee, Noise, Real, Result, Sampler};

/// The methods that do not depend on the number of axes.
macro_rules! pass_on {
    ($self:ident => $inner:expr) => {
        fn guarantee(&$self) -> Guarantee {
            $inner.guarantee()
        }

        fn round_off(&$self) -> Option<f64> {
            $inner.round_off()
        }

        fn why_not_affine(&$self) -> Option<&str> {
            $inner.why_not_affine()
        }

        fn abilities(&$self) -> Abilities {
            $inner.abilities()
        }

        fn draw_into(&mut $self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
            $inner.draw_into(noise, out)
        }

        fn draw_range(&mut $self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
            $inner.draw_range(seed, first, out)
        }

        fn draw_with_energies(
            &mut $self,
            noise: &mut dyn Noise<T>,
            out: &mut [T],
            energies: &mut Vec<f64>,
        ) -> Result<DrawInfo> {
            $inner.draw_with_energies(noise, out, energies)
        }

        fn batch(&$self) -> usize {
            $inner.batch()
        }

        fn variances_of(&mut $self, rows: &Sparse) -> Result<Vec<f64>> {
            $inner.variances_of(rows)
        }

        fn log_det(&$self) -> Result<f64> {
            $inner.log_det()
        }

        fn evidence(&mut $self, weights: &[f64]) -> Result<Evidence> {
            $inner.evidence(weights)
        }

        fn largest_state(&$self) -> Option<usize> {
            $inner.largest_state()
        }

        fn preconditioner_name(&$self) -> Option<&'static str> {
            $inner.preconditioner_name()
        }

        fn apply_covariance(&mut $self, x: &mut [T]) -> Result<()> {
            $inner.apply_covariance(x)
        }

        fn reweight(&mut $self, weights: &[f64]) -> Result<()> {
            $inner.reweight(weights)
        }

        fn restart(&mut $self, state: &[T]) -> Result<()> {
            $inner.restart(state)
        }

        fn adapt(&mut $self, step: u64) {
            $inner.adapt(step);
        }

        fn tuning(&$self) -> Option<f64> {
            $inner.tuning()
        }

        fn set_tuning(&mut $self, tuning: f64) {
            $inner.set_tuning(tuning);
        }
    };
}

impl<T: Real, S: Sampler<T, D> + ?Sized, const D: usize> Sampler<T, D> for Box<S> {
    pass_on!(self => **self);

    fn shape(&self) -> [usize; D] {
        (**self).shape()
    }

    fn draw(&mut self, noise: &mut dyn Noise<T>) -> Result<Field<T, D>> {
        (**self).draw(noise)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        (**self).mean()
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        (**self).variances()
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        (**self).fork()
    }
}

/// A sampler of `FROM` axes, behind a pointer, seen as one of `D` axes.
///
/// The registry and the harness work on flat samplers, so that they are compiled once.
pub(crate) struct Reshaped<P, const FROM: usize, const D: usize> {
    inner: P,
    shape: [usize; D],
}

/// Gives a flat sampler its axes.
pub(super) fn shaped<T: Real, const D: usize>(
    inner: Box<dyn Sampler<T, 1>>,
    shape: [usize; D],
) -> Box<dyn Sampler<T, D>> {
    Box::new(Reshaped::<_, 1, D> { inner, shape })
}

/// Hides a sampler's axes.
pub(crate) fn flat<T: Real, P, const D: usize>(inner: P) -> Reshaped<P, D, 1>
where
    P: DerefMut<Target: Sampler<T, D>>,
{
    let shape = [shape::len(&(*inner).shape())];
    Reshaped { inner, shape }
}

impl<T: Real, P, const FROM: usize, const D: usize> Sampler<T, D> for Reshaped<P, FROM, D>
where
    P: DerefMut<Target: Sampler<T, FROM>> + Send,
{
    pass_on!(self => *self.inner);

    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, (*self.inner).mean()?.into_vec())
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, (*self.inner).variances()?.into_vec())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        let inner = (*self.inner).fork()?;
        let shape = self.shape;
        Ok(Box::new(Reshaped::<_, FROM, D> { inner, shape }))
    }
}
