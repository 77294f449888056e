//! The basis in which a solve runs.

use crate::linalg::fft::Fft;
use crate::linalg::vector;
use crate::{Noise, Real, Scratch};

#[derive(Clone)]
pub(super) enum Basis<T> {
    /// One value for each of this many sites.
    Sites(usize),
    /// A real and an imaginary part for each frequency. Circulant matrices are diagonal here.
    Fourier(Fft<T>),
}

impl<T: Real> Basis<T> {
    /// The length of a vector in this basis.
    pub(super) fn len(&self) -> usize {
        match self {
            Self::Sites(sites) => *sites,
            Self::Fourier(fft) => 2 * fft.frequencies(),
        }
    }

    pub(super) fn zeros(&self) -> Vec<T> {
        vec![T::zero(); self.len()]
    }

    /// Writes a field in this basis.
    pub(super) fn forward(&self, field: &[T], x: &mut [T], scratch: &mut Scratch<T>) {
        match self {
            Self::Sites(_) => x.copy_from_slice(field),
            Self::Fourier(fft) => fft.forward(field, x, scratch),
        }
    }

    /// The inverse of [`forward`](Self::forward). It destroys `x`.
    pub(super) fn inverse(&self, x: &mut [T], field: &mut [T], scratch: &mut Scratch<T>) {
        match self {
            Self::Sites(_) => field.copy_from_slice(x),
            Self::Fourier(fft) => {
                vector::scale(x, 1.0 / fft.sites() as f64);
                fft.inverse(x, field, scratch);
            }
        }
    }

    /// The inner product of the two fields that `x` and `y` stand for.
    pub(super) fn dot(&self, x: &[T], y: &[T]) -> f64 {
        match self {
            Self::Sites(_) => vector::dot(x, y),
            Self::Fourier(fft) => fft.dot(x, y),
        }
    }

    /// White noise, up to a constant factor.
    pub(super) fn fill_white(&self, noise: &mut dyn Noise<T>, x: &mut [T]) {
        match self {
            Self::Sites(_) => noise.fill_normal(x),
            Self::Fourier(fft) => fft.fill_white(noise, x),
        }
    }
}
