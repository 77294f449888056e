//! The matrix of a linear system, known by its products.

use crate::linalg::vector;
use crate::{Gaussian, Real, Result, Scratch};

/// A symmetric positive definite matrix `Q`.
pub trait System<T: Real> {
    /// The number of values in `x`.
    fn size(&self) -> usize;

    /// Overwrites `out` with `Q x`. The caller has checked both lengths.
    fn multiply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()>;

    /// The inner product in which `Q` is symmetric. It is `xᵀy`, unless the values are a spectrum.
    fn dot(&self, x: &[T], y: &[T]) -> f64 {
        vector::dot(x, y)
    }
}

/// The precision of the terms. Constraints play no part in it.
impl<T: Real, const D: usize> System<T> for Gaussian<T, D> {
    fn size(&self) -> usize {
        self.sites()
    }

    fn multiply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        self.model.require_precision()?;
        self.model.apply(x, out, scratch)
    }
}
