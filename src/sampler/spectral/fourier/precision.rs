//! What the Fourier sampler needs of a precision, whether it is diagonal or block diagonal.

use super::pencil::Pencil;
use crate::linalg::fft::Synthesis;
use crate::model::Model;
use crate::{Noise, Result, Scratch};

/// `Q` in the Fourier basis. Spectra here are divided by the number of sites, ready for the inverse
/// transform.
pub(super) trait Spectral<T>: Send + Sync {
    fn reweight(&mut self, model: &Model<T>) -> Result<()>;

    /// The spectrum of a draw, or without noise of the mean.
    fn spectrum(&self, noise: Option<&mut dyn Noise<T>>, out: &mut [T], scratch: &mut Scratch<T>);

    /// A shorter way to a draw, where there is one.
    fn synthesis(&self) -> Option<&Synthesis<T>> {
        None
    }

    /// Takes a plain spectrum to that of `Q⁻¹` times the field.
    fn solve(&self, spectrum: &mut [T], scratch: &mut Scratch<T>);

    fn log_det(&self) -> f64;

    /// Both terms of a two-term model, diagonalised together.
    fn pencil(&self, model: &Model<T>, mean: &[T]) -> Result<Pencil>;

    fn copy(&self) -> Box<dyn Spectral<T>>;
}

impl<T> Clone for Box<dyn Spectral<T>> {
    fn clone(&self) -> Self {
        self.copy()
    }
}
