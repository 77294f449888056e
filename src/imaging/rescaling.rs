//! Updates of the prior's weight and of the PSF's width that rescale the scene with them.
//!
//! Given the scene, either is known so well that Gibbs steps barely move it. So each is
//! slice-sampled with `√λ x̂` held fixed instead of `x`, where `x̂` is the scene's Fourier
//! transform and `λ` is the spectrum of a circulant approximation of `Q`. At frequencies that the
//! data inform, that keeps the fit; at the others, it keeps the prior's energy.
//!
//! The map is linear with Jacobian `Π λ^(−½)`, so the update is exact however poor the
//! approximation. It is a partial non-centring in the sense of Papaspiliopoulos, Roberts and Sköld
//! (2007), and is no part of the sampler of Orieux, Féron and Giovannelli.

use super::geometry::Geometry;
use super::psf::Psf;
use super::terms::{NOISE, PRIOR};
use super::width::WidthPrior;
use crate::inference::{Gamma, State, Step, slice};
use crate::linalg::fft::{Fft, complex_mut};
use crate::linalg::vector;
use crate::model::quadratic::Definition;
use crate::operator::Convolution;
use crate::{Grid, Operator, Real, Result, Scratch, Term};

/// With `N` pixels the posterior narrows as `1/√N`, so a slice's first width is this over `√N`. A
/// narrower one takes more steps out, and a wider one more shrinking.
const SLICE_WIDTH: f64 = 12.0;

/// On a small scene, it starts no wider than a factor of `e`.
const MAX_SLICE_WIDTH: f64 = 1.0;

#[derive(Clone)]
pub(super) struct Rescaling<T> {
    geometry: Geometry<T>,
    fft: Fft<T>,
    /// The data for each pixel of the scene. The approximation takes `PᵀP` for this times `I`.
    data_per_pixel: f64,
    /// `|ĥ|²`, for a known blur.
    blur_spectrum: Vec<f64>,
    /// The spectrum of `DᵀD`, with the edge-preserving prior's scales at one.
    prior_spectrum: Vec<f64>,
    hyperprior: Gamma,
    width_prior: Option<WidthPrior>,
    /// The data that were not measured.
    missing: Vec<usize>,
}

/// The model at one value of the parameter that is being sampled.
struct Candidate<T> {
    weights: Vec<f64>,
    /// `P H` and `|ĥ|²`, where they differ from the current operator and from the known blur.
    camera: Option<Box<dyn Operator<T>>>,
    blur_spectrum: Option<Vec<f64>>,
    /// The terms of the log-density that do not involve the scene.
    log_prior: f64,
}

impl<T: Real> Rescaling<T> {
    pub(super) fn new(
        geometry: &Geometry<T>,
        psf: &Psf,
        width_prior: Option<WidthPrior>,
        prior_spectrum: Vec<f64>,
        hyperprior: Gamma,
        data: &[T],
    ) -> Result<Self> {
        let missing: Vec<usize> = (0..data.len()).filter(|&at| data[at].is_nan()).collect();
        let pixels = geometry.view[0] * geometry.view[1];
        Ok(Self {
            geometry: geometry.clone(),
            fft: Fft::new(&geometry.grid.shape()),
            data_per_pixel: (data.len() - missing.len()) as f64 / pixels as f64,
            blur_spectrum: squared_gains(geometry.grid, psf)?,
            prior_spectrum,
            hyperprior,
            width_prior,
            missing,
        })
    }

    /// `λ = γₙ (data per pixel) |ĥ|² + γₓ |d̂|²` at each frequency.
    fn eigenvalues(&self, candidate: &Candidate<T>) -> Vec<f64> {
        let weights = &candidate.weights;
        let blur = candidate
            .blur_spectrum
            .as_ref()
            .unwrap_or(&self.blur_spectrum);
        let mut eigenvalues = self.prior_spectrum.clone();
        vector::update(&mut eigenvalues, blur, |prior, blur| {
            weights[NOISE] * self.data_per_pixel * blur + weights[PRIOR] * prior
        });
        eigenvalues
    }

    /// Slice-samples one parameter, and leaves the scene rescaled to its new value.
    ///
    /// `candidate_at` gives `None` outside the support of the parameter's prior.
    fn sample(
        &self,
        state: &mut State<T>,
        start: f64,
        candidate_at: &dyn Fn(f64) -> Result<Option<Candidate<T>>>,
    ) -> Result<f64> {
        let State {
            model, field, rng, ..
        } = state;
        let Definition::Measurement {
            operator, target, ..
        } = model.terms[NOISE].definition()
        else {
            return Ok(start);
        };
        let spectrum = self.fft.spectrum_of(field);
        let mut rescaled = spectrum.clone();
        let mut residual = target.to_vec();
        let mut scratch = Scratch::new();
        // `λ₀`, which the first call sets.
        let mut at_start = Vec::new();
        let mut log_density = |point: f64| {
            let Some(candidate) = candidate_at(point)? else {
                return Ok(f64::NEG_INFINITY);
            };
            let mut ratios = self.eigenvalues(&candidate);
            if at_start.is_empty() {
                at_start = ratios.clone();
            }

            // `x̂ = √(λ₀/λ) x̂₀` keeps `√λ x̂`. The inverse transform leaves its `1/N` to us.
            vector::update(&mut ratios, &at_start, |now, start| (start / now).sqrt());
            let normalisation = 1.0 / field.len() as f64;
            rescaled.copy_from_slice(&spectrum);
            vector::update(complex_mut(&mut rescaled), &ratios, |value, ratio| {
                value * T::of(normalisation * ratio)
            });
            self.fft.inverse(&mut rescaled, field, &mut scratch);
            let log_jacobian = self.fft.sum(|frequency| ratios[frequency].ln());

            // `γₙ ‖y − P H x‖² + γₓ ‖D x‖²`, with the true operators.
            let camera = candidate.camera.as_deref().unwrap_or(operator);
            camera.try_apply(field, &mut residual, &mut scratch)?;
            vector::add_scaled(&mut residual, -1.0, target);
            for &datum in &self.missing {
                residual[datum] = T::zero();
            }
            let energy = candidate.weights[NOISE] * vector::dot(&residual, &residual)
                + candidate.weights[PRIOR] * model.energy(PRIOR, field, &mut scratch)?;
            Ok(candidate.log_prior + log_jacobian - energy / 2.0)
        };
        let at_first = log_density(start)?;
        let width = (SLICE_WIDTH / (self.fft.sites() as f64).sqrt()).min(MAX_SLICE_WIDTH);
        // The last evaluation is at the point returned, so it has left the right scene in `field`.
        let (point, _) = slice(rng, start, at_first, width, &mut log_density)?;
        Ok(point)
    }

    /// Draws the logarithm of the PSF's width, whose prior is flat, and returns the width.
    fn sample_width(&self, state: &mut State<T>, prior: WidthPrior, width: f64) -> Result<f64> {
        let weights = state.model.weights.clone();
        let candidate_at = |log_width: f64| {
            let width = log_width.exp();
            if !prior.contains(width) {
                return Ok(None);
            }
            let psf = prior.psf(width)?;
            Ok(Some(Candidate {
                weights: weights.clone(),
                camera: Some(Box::new(self.geometry.camera(&psf.kernel)?)),
                blur_spectrum: Some(squared_gains(self.geometry.grid, &psf)?),
                log_prior: 0.0,
            }))
        };
        Ok(self.sample(state, width.ln(), &candidate_at)?.exp())
    }

    /// Draws `log γₓ`. With a Gamma prior `(a, b)` and rank `r`, its own factor in the density is
    /// `γₓ^(a + r/2) exp(−b γₓ)`.
    fn sample_weight(&self, state: &mut State<T>, blur_spectrum: Option<Vec<f64>>) -> Result<()> {
        let noise = state.model.weights[NOISE];
        let shape = self.hyperprior.shape + self.geometry.rank() as f64 / 2.0;
        let candidate_at = |log_weight: f64| {
            let weight = log_weight.exp();
            Ok(Some(Candidate {
                weights: vec![noise, weight],
                camera: None,
                blur_spectrum: blur_spectrum.clone(),
                log_prior: shape * log_weight - self.hyperprior.rate * weight,
            }))
        };
        let start = state.model.weights[PRIOR].ln();
        let weight = self.sample(state, start, &candidate_at)?.exp();
        state.set_weights(&[noise, weight])
    }

    /// Replaces the frames' term by the one for this PSF.
    fn set_psf(&self, state: &mut State<T>, psf: &Psf) -> Result<()> {
        let Definition::Measurement { target, .. } = state.model.terms[NOISE].definition() else {
            return Ok(());
        };
        let mut data = target.to_vec();
        for &datum in &self.missing {
            data[datum] = T::nan();
        }
        let camera = self.geometry.camera(&psf.kernel)?;
        let term = Term::measurement(camera, data, state.model.weights[NOISE]);
        state.replace_term(NOISE, term)
    }
}

/// `|ĥ|²` at each frequency of the grid.
fn squared_gains(grid: Grid<2>, psf: &Psf) -> Result<Vec<f64>> {
    let blur = Convolution::new(grid, &psf.kernel)?;
    Ok(blur
        .filter()
        .gains
        .iter()
        .map(|gain| gain.norm_sqr())
        .collect())
}

impl<T: Real> Step<T> for Rescaling<T> {
    fn parameters(&self) -> Vec<(String, f64)> {
        match self.width_prior {
            Some(prior) => vec![("psf_fwhm".into(), prior.start)],
            None => Vec::new(),
        }
    }

    fn update(&self, state: &mut State<T>, parameters: &mut [f64]) -> Result<()> {
        let mut blur_spectrum = None;
        if let (Some(prior), [width]) = (self.width_prior, parameters) {
            *width = self.sample_width(state, prior, *width)?;
            let psf = prior.psf(*width)?;
            self.set_psf(state, &psf)?;
            blur_spectrum = Some(squared_gains(self.geometry.grid, &psf)?);
        }
        self.sample_weight(state, blur_spectrum)
    }

    fn restore(&self, state: &mut State<T>, parameters: &[f64], _: &[f64]) -> Result<()> {
        if let (Some(prior), Some(&width)) = (self.width_prior, parameters.first()) {
            self.set_psf(state, &prior.psf(width)?)?;
        }
        Ok(())
    }

    fn prior_level(&self, _: usize, width: f64) -> Option<f64> {
        self.width_prior.map(|prior| prior.cdf(width))
    }
}
