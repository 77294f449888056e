//! What the Fourier sampler needs of a precision, whether it is diagonal or block diagonal.

use super::pencil::Pencil;
use crate::linalg::fft::Synthesis;
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::round_off::RoundOff;
use crate::{Noise, Real, Result, Scratch};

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

    /// It has been accepted at the present weights.
    fn round_off(&self) -> f64;

    /// Both terms of a two-term model, diagonalised together.
    fn pencil(&self, model: &Model<T>, mean: &[T]) -> Result<Pencil>;

    fn copy(&self) -> Box<dyn Spectral<T>>;
}

impl<T> Clone for Box<dyn Spectral<T>> {
    fn clone(&self) -> Self {
        self.copy()
    }
}

/// The sizes from which round-off follows.
#[derive(Clone, Copy)]
pub(super) struct Sizes {
    /// The least eigenvalue of `Q`, and their mean.
    pub least: f64,
    pub typical: f64,
    /// The root mean square of `b`, and of the mean.
    pub rhs: f64,
    pub mean: f64,
    /// The greatest relative error of an eigenvalue.
    pub relative: f64,
}

impl Sizes {
    /// A transform spreads its round-off evenly: that of `b` over the frequencies, where the softest
    /// feels it most, and that of a draw over the sites.
    pub(super) fn accept<T: Real>(self, sites: usize) -> Result<f64> {
        let of_noise = (self.least * sites as f64).sqrt().recip();
        let round_off = RoundOff {
            storage: 2.0 * T::EPS * (self.mean + of_noise) * self.typical.sqrt(),
            conditioning: self.relative.max(T::EPS * self.rhs / self.least.sqrt()),
            covariance: 0.0,
        };
        round_off.accept::<T>()
    }
}

pub(super) fn root_mean_square<T: Real>(values: &[T]) -> f64 {
    (vector::dot(values, values) / values.len() as f64).sqrt()
}
