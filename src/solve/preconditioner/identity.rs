//! No preconditioner.

use super::interface::{Precondition, check_lengths};
use crate::linalg::vector;
use crate::{Real, Result, Scratch};

/// `M = I`, which gives plain conjugate gradients.
#[derive(Clone, Copy, Debug)]
pub struct Identity<T> {
    /// `M⁻¹` is this multiple of `I`. The iterates do not depend on it.
    inverse: T,
}

impl<T: Real> Identity<T> {
    /// The identity, of any size.
    pub fn new() -> Self {
        Self { inverse: T::one() }
    }

    /// `M = Σ wₖ I`, so that the spectrum of `M⁻¹Q` stays put when all weights change together.
    pub(crate) fn fitted(weights: &[f64]) -> Self {
        let sum = weights
            .iter()
            .fold(T::zero(), |sum, &weight| sum + T::of(weight));
        Self {
            inverse: sum.recip(),
        }
    }

    /// Multiplies by `√M`.
    pub(crate) fn multiply_by_root(&self, x: &mut [T]) {
        for value in x {
            *value /= self.inverse.sqrt();
        }
    }
}

impl<T: Real> Default for Identity<T> {
    fn default() -> Self {
        Self::new()
    }
}

impl<T: Real> Precondition<T> for Identity<T> {
    fn precondition(&self, r: &[T], z: &mut [T], _: &mut Scratch<T>) -> Result<()> {
        check_lengths(r, z, r.len())?;
        let inverse = self.inverse;
        vector::update(z, r, move |_, r| r * inverse);
        Ok(())
    }
}
