//! Moves of the prior's weight and of the PSF's width that carry the scene along.
//!
//! Given the scene, either is known so well that Gibbs steps barely move it. So each is slice-sampled with
//! `√λ x̂` held fixed instead of `x`, where `λ` is the spectrum of a circulant likeness of `Q`. At frequencies
//! that the data inform, that keeps the fit; at the others, it keeps the prior's energy. The map is linear with
//! Jacobian `Π λ^(−½)`, so the move is exact however poor the likeness. It is a partial non-centring in the
//! sense of Papaspiliopoulos, Roberts and Sköld (2007).

use super::restoration::{NOISE, PRIOR};
use super::{Geometry, Psf};
use crate::inference::{Gamma, State, Step, slice};
use crate::linalg::fft::{Fft, complex_mut};
use crate::linalg::vector;
use crate::model::quadratic::Definition;
use crate::operator::Convolution;
use crate::{Grid, Operator, Real, Result, Scratch, Term};

/// The range of a Gaussian PSF's full width at half maximum, whose logarithm has a flat prior.
#[derive(Clone, Copy)]
pub(super) struct Widths {
    pub least: f64,
    pub most: f64,
    pub start: f64,
}

impl Widths {
    /// One support for all widths, so that the model is smooth in the width.
    pub(super) fn psf(&self, width: f64) -> Result<Psf> {
        Psf::gaussian_within((1.5 * self.most).ceil() as usize, width)
    }
}

#[derive(Clone)]
pub(super) struct Rescaling<T> {
    geometry: Geometry<T>,
    fft: Fft<T>,
    /// The data for each pixel of the scene.
    density: f64,
    /// The squared gains of a known blur, and the spectrum of the prior's likeness.
    blur: Vec<f64>,
    roughness: Vec<f64>,
    prior: Gamma,
    widths: Option<Widths>,
    /// The data that were not measured.
    holes: Vec<usize>,
}

impl<T: Real> Rescaling<T> {
    pub(super) fn new(
        geometry: &Geometry<T>,
        psf: &Psf,
        widths: Option<Widths>,
        roughness: Vec<f64>,
        prior: Gamma,
        data: &[T],
    ) -> Result<Self> {
        let holes: Vec<usize> = (0..data.len()).filter(|&at| data[at].is_nan()).collect();
        let density =
            (data.len() - holes.len()) as f64 / geometry.window.1.iter().product::<usize>() as f64;
        let (fft, blur) = (
            Fft::new(&geometry.grid.shape()),
            squared_gains(geometry.grid, psf)?,
        );
        Ok(Self {
            geometry: geometry.clone(),
            fft,
            density,
            blur,
            roughness,
            prior,
            widths,
            holes,
        })
    }

    /// `λ` at each frequency.
    fn likeness(&self, weights: &[f64], blur: &[f64]) -> Vec<f64> {
        let mut eigenvalues = self.roughness.clone();
        vector::update(&mut eigenvalues, blur, |roughness, blur| {
            weights[NOISE] * self.density * blur + weights[PRIOR] * roughness
        });
        eigenvalues
    }

    /// Slice-samples one number. `at` gives the model there: its weights, its camera if new, and its blur.
    fn carry(
        &self,
        state: &mut State<T>,
        start: f64,
        at: &dyn Fn(f64) -> Result<Option<Candidate<T>>>,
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
        let (spectrum, mut scratch) = (self.fft.spectrum_of(field), Scratch::new());
        let (mut moved, mut misfit, mut before) = (spectrum.clone(), target.to_vec(), Vec::new());
        let mut log_density = |point: f64| {
            let Some(Candidate {
                weights,
                camera,
                blur,
                log_prior,
            }) = at(point)?
            else {
                return Ok(f64::NEG_INFINITY);
            };
            let mut ratios = self.likeness(&weights, blur.as_ref().unwrap_or(&self.blur));
            if before.is_empty() {
                before = ratios.clone();
            }
            vector::update(&mut ratios, &before, |now, before| (before / now).sqrt());
            let share = 1.0 / field.len() as f64;
            moved.copy_from_slice(&spectrum);
            vector::update(complex_mut(&mut moved), &ratios, |value, ratio| {
                value * T::of(share * ratio)
            });
            self.fft.inverse(&mut moved, field, &mut scratch);
            camera
                .as_deref()
                .unwrap_or(operator)
                .apply(field, &mut misfit, &mut scratch);
            vector::add_scaled(&mut misfit, -1.0, target);
            self.holes.iter().for_each(|&hole| misfit[hole] = T::zero());
            let energy = weights[NOISE] * vector::dot(&misfit, &misfit)
                + weights[PRIOR] * model.energy(PRIOR, field, &mut scratch)?;
            Ok(log_prior + self.fft.sum(|frequency| ratios[frequency].ln()) - energy / 2.0)
        };
        let (start, width) = (
            (start, log_density(start)?),
            (12.0 / (self.fft.sites() as f64).sqrt()).min(1.0),
        );
        Ok(slice(rng, start, width, &mut log_density)?.0)
    }

    fn update_width(&self, state: &mut State<T>, widths: Widths, width: &mut f64) -> Result<()> {
        let weights = state.model.weights.clone();
        let at = |log_width: f64| {
            let candidate = |psf: Psf| {
                let (camera, blur) = (
                    Box::new(self.geometry.camera(&psf.kernel)?),
                    squared_gains(self.geometry.grid, &psf)?,
                );
                Ok(Candidate {
                    weights: weights.clone(),
                    camera: Some(camera),
                    blur: Some(blur),
                    log_prior: 0.0,
                })
            };
            (widths.least..=widths.most)
                .contains(&log_width.exp())
                .then(|| candidate(widths.psf(log_width.exp())?))
                .transpose()
        };
        *width = self.carry(state, width.ln(), &at)?.exp();
        self.set_width(state, widths, *width)
    }

    fn set_width(&self, state: &mut State<T>, widths: Widths, width: f64) -> Result<()> {
        let Definition::Measurement { target, .. } = state.model.terms[NOISE].definition() else {
            return Ok(());
        };
        let mut data = target.to_vec();
        self.holes.iter().for_each(|&hole| data[hole] = T::nan());
        state.replace_term(
            NOISE,
            Term::measurement(
                self.geometry.camera(&widths.psf(width)?.kernel)?,
                data,
                state.model.weights[NOISE],
            ),
        )
    }
}

struct Candidate<T> {
    weights: Vec<f64>,
    camera: Option<Box<dyn Operator<T>>>,
    blur: Option<Vec<f64>>,
    log_prior: f64,
}

fn squared_gains(grid: Grid<2>, psf: &Psf) -> Result<Vec<f64>> {
    Ok(Convolution::new(grid, &psf.kernel)?
        .filter()
        .gains
        .iter()
        .map(|gain| gain.norm_sqr())
        .collect())
}

impl<T: Real> Step<T> for Rescaling<T> {
    fn parameters(&self) -> Vec<(String, f64)> {
        self.widths
            .iter()
            .map(|widths| ("psf_fwhm".into(), widths.start))
            .collect()
    }

    fn update(&self, state: &mut State<T>, parameters: &mut [f64]) -> Result<()> {
        let mut blur = None;
        if let (Some(widths), [width]) = (self.widths, parameters) {
            self.update_width(state, widths, width)?;
            blur = Some(squared_gains(self.geometry.grid, &widths.psf(*width)?)?);
        }
        let (noise, shape) = (
            state.model.weights[NOISE],
            self.prior.shape + self.geometry.rank() as f64 / 2.0,
        );
        let at = |log_weight: f64| {
            let (weights, log_prior) = (
                vec![noise, log_weight.exp()],
                shape * log_weight - self.prior.rate * log_weight.exp(),
            );
            Ok(Some(Candidate {
                weights,
                camera: None,
                blur: blur.clone(),
                log_prior,
            }))
        };
        let weight = self
            .carry(state, state.model.weights[PRIOR].ln(), &at)?
            .exp();
        state.set_weights(&[noise, weight])
    }

    fn restore(&self, state: &mut State<T>, parameters: &[f64], _: &[f64]) -> Result<()> {
        self.widths
            .iter()
            .zip(parameters)
            .try_for_each(|(&widths, &width)| self.set_width(state, widths, width))
    }

    fn prior_level(&self, _: usize, width: f64) -> Option<f64> {
        self.widths
            .map(|Widths { least, most, .. }| (width / least).ln() / (most / least).ln())
    }
}
