//! The approximate mean and the directions that the [rescaling](super::rescaling) moves by.
//!
//! They come from a reference: a scene `x₀` and parameters `θ₀`. With the weighted residual
//! `r = Pᵀ W (y − P H₀ x₀)`, the mean at other parameters is `m̂ = (γₙ ĥ* ĝ + γₓ ê)/λ`. Here
//! `g = r + d H₀ x₀` completes the data wherever there are none, and `e` makes `m = x₀` at `θ₀`. It
//! holds the edges that the stationary prior would not have let through.

use std::sync::Arc;

use num_complex::Complex64;

use super::psf::Psf;
use super::stationary::{Parameters, Stationary};
use crate::field::{narrow, widen};
use crate::linalg::fft::complex;
use crate::linalg::vector;
use crate::{Operator, Real, Result};

/// `ĝ` and `ê` at each frequency, and then the directions. Plain numbers go into a checkpoint.
#[derive(Clone, Copy)]
pub(super) struct Guide<'a> {
    pub spectra: &'a [[Complex64; 2]],
    pub directions: &'a [Parameters],
}

impl<'a> Guide<'a> {
    pub(super) fn of(numbers: &'a [f64], frequencies: usize) -> Self {
        let (spectra, directions) = numbers.split_at(4 * frequencies);
        Self {
            spectra: complex(spectra).as_chunks().0,
            directions: directions.as_chunks().0,
        }
    }
}

/// What a guide is made from, besides its reference.
#[derive(Clone)]
pub(super) struct Guidance {
    /// The PSF, at its starting width if that is unknown.
    pub psf: Psf,
    /// The data without outliers, and their relative precisions.
    pub data: Arc<[f64]>,
    pub weights: Arc<[f64]>,
}

impl Guidance {
    /// The numbers of the guide for this reference.
    pub(super) fn guide<T: Real>(
        &self,
        stationary: &Stationary<T>,
        at: Parameters,
        scene: &[f64],
    ) -> Result<Vec<f64>> {
        let Stationary { geometry, fft, .. } = stationary;
        let psf = stationary
            .width_prior
            .map_or(Ok(self.psf.clone()), |prior| prior.psf(at[2]))?;
        let scene = narrow::<T>(scene);
        let mut residual = geometry.camera(&psf)?.map(&scene)?;
        vector::update_with(
            &mut residual,
            &self.data,
            &self.weights,
            |predicted, datum, weight| T::of(weight * (datum - predicted.widen())),
        );
        let residual = widen(&fft.spectrum_of(&geometry.back_projection(&residual)?));
        let scene = widen(&fft.spectrum_of(&scene));
        let blur = stationary.blur(at[2])?;
        let mut numbers = Vec::with_capacity(2 * scene.len() + 9);
        for (frequency, (scene, residual)) in
            complex(&scene).iter().zip(complex(&residual)).enumerate()
        {
            let gain = blur.gains[frequency];
            let completed = residual + stationary.data_per_pixel * gain * scene;
            let excess =
                stationary.prior[frequency] * scene - at[0] / at[1] * gain.conj() * residual;
            numbers.extend([completed.re, completed.im, excess.re, excess.im]);
        }
        numbers.extend(stationary.directions(at)?.as_flattened());
        Ok(numbers)
    }
}
