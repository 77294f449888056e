//! Updates of the two precisions and of the PSF's width that move the scene with them.
//!
//! Given the scene, each is known so well that Gibbs steps barely move it. So they are drawn with
//! `ẑ = √λ (x̂ − m̂)` held fixed instead of `x`. Here `x̂` is the scene's Fourier transform, and `λ`
//! and `m̂` are the precision and the mean of the [stationary](super::stationary) approximation. If
//! that were exact, `ẑ` would be white noise whatever the parameters.
//!
//! The map is affine with Jacobian `Π λ^(−½)`, so the update is exact however poor the
//! approximation. It is a non-centring in the sense of Papaspiliopoulos, Roberts and Sköld (2007),
//! and is no part of the sampler of Orieux, Féron and Giovannelli.
//!
//! Latent scales are integrated out. So the steps that draw them afresh must come next.

use std::sync::Arc;

use num_complex::{Complex, Complex64};

use super::edges::Edges;
use super::guide::{Guidance, Guide};
use super::likelihood::Likelihood;
use super::stationary::{Parameters, Stationary};
use super::terms::{NOISE, PRIOR, frames, precisions};
use crate::error::ensure;
use crate::field::{narrow, widen};
use crate::inference::{Gamma, State, Step, overrelax};
use crate::linalg::fft::{complex, complex_mut, narrowed};
use crate::linalg::vector;
use crate::operator::symbol::Filter;
use crate::{Boundary, NoiseLaw, Operator, Real, Result, Scratch, Term};

/// A chain takes a new reference for its guide at these shares of its burn-in: the mean of its
/// draws since the share before.
const WINDOWS: [f64; 4] = [0.125, 0.25, 0.5, 1.0];

/// The mean of fewer draws would be a worse reference than the first.
const MIN_WINDOW: usize = 10;

pub(super) struct Rescaling<T> {
    pub stationary: Arc<Stationary<T>>,
    pub likelihood: Likelihood,
    pub edges: Option<Edges<T>>,
    pub hyperpriors: [Gamma; 2],
    pub guidance: Guidance,
    /// The guide of a chain that has none of its own yet.
    pub first_guide: Vec<f64>,
}

/// The approximation at one value of the parameters.
struct Frequencies {
    blur: Arc<Filter>,
    eigenvalues: Vec<f64>,
    at: Parameters,
}

impl Frequencies {
    /// `m̂` and `√λ` at one frequency.
    fn at<T: Real>(
        &self,
        frequency: usize,
        [completed, excess]: [Complex64; 2],
    ) -> (Complex<T>, T) {
        let eigenvalue = self.eigenvalues[frequency];
        let sum = self.at[NOISE] * self.blur.gains[frequency].conj() * completed
            + self.at[PRIOR] * excess;
        (narrowed(sum * eigenvalue.recip()), T::of(eigenvalue.sqrt()))
    }
}

impl<T: Real> Rescaling<T> {
    fn frequencies(&self, at: Parameters) -> Result<Frequencies> {
        let blur = self.stationary.blur(at[2])?;
        Ok(Frequencies {
            eigenvalues: self.stationary.eigenvalues(at, &blur),
            blur,
            at,
        })
    }

    /// `ẑ`.
    fn whitened(&self, field: &[T], frequencies: &Frequencies, guide: Guide) -> Vec<T> {
        let mut spectrum = self.stationary.fft.spectrum_of(field);
        let values = complex_mut(&mut spectrum).iter_mut().zip(guide.spectra);
        for (frequency, (value, &spectra)) in values.enumerate() {
            let (mean, root) = frequencies.at::<T>(frequency, spectra);
            *value = (*value - mean) * root;
        }
        spectrum
    }

    /// `x̂/N`, from which the inverse transform gives `x`.
    fn coloured(&self, white: &[T], frequencies: &Frequencies, guide: Guide) -> Vec<T> {
        let normalisation = T::of(1.0 / self.stationary.fft.sites() as f64);
        let mut spectrum = white.to_vec();
        let values = complex_mut(&mut spectrum).iter_mut().zip(guide.spectra);
        for (frequency, (value, &spectra)) in values.enumerate() {
            let (mean, root) = frequencies.at::<T>(frequency, spectra);
            *value = (mean + *value * root.recip()) * normalisation;
        }
        spectrum
    }

    /// The log-density of the parameters' logarithms given `ẑ`, with the true operators.
    fn log_density(
        &self,
        state: &State<T>,
        (white, guide): (&[T], Guide),
        at: Parameters,
        scratch: &mut Scratch<T>,
    ) -> Result<f64> {
        let Stationary {
            geometry,
            fft,
            prior,
            width_prior,
            ..
        } = &*self.stationary;
        let is_outside = width_prior.is_some_and(|prior| !prior.contains(at[2]));
        if is_outside || state.model.check_weights(&at[..2]).is_err() {
            return Ok(f64::NEG_INFINITY);
        }
        let frequencies = self.frequencies(at)?;
        let mut spectrum = self.coloured(white, &frequencies, guide);
        let (camera, data) = frames(state)?;
        let mut field = vec![T::zero(); fft.sites()];
        let mut predicted = vec![T::zero(); data.len()];

        // On a torus the blur and the smooth prior need no transform of their own.
        let is_torus = geometry.boundary == Boundary::Periodic;
        if !is_torus || self.edges.is_some() {
            fft.inverse(&mut spectrum.clone(), &mut field, scratch);
        }
        let of_prior = match &self.edges {
            Some(edges) => edges.log_density(&field, at[PRIOR])?,
            None if is_torus => {
                let power = |at: usize| prior[at] * complex(&spectrum)[at].norm_sqr().widen();
                -at[PRIOR] * fft.sum(power) * fft.sites() as f64 / 2.0
            }
            None => -at[PRIOR] * state.model.energy(PRIOR, &field, scratch)? / 2.0,
        };
        if is_torus {
            let gains = &frequencies.blur.gains;
            vector::update(complex_mut(&mut spectrum), gains, |value, gain| {
                value * narrowed::<T>(gain)
            });
            fft.inverse(&mut spectrum, &mut field, scratch);
            geometry.resampling.apply(&field, &mut predicted, scratch);
        } else if let Some(prior) = width_prior {
            geometry
                .camera(&prior.psf(at[2])?)?
                .apply(&field, &mut predicted, scratch);
        } else {
            camera.try_apply(&field, &mut predicted, scratch)?;
        }
        let of_data = self.likelihood.log_density(&predicted, data, at[NOISE]);

        // With a Gamma prior `(a, b)` and rank `r`, a weight's own factor is `γ^(a + r/2) exp(−b γ)`.
        let ranks = [self.likelihood.count(), geometry.rank()];
        let of_weight = |term: usize| {
            let Gamma { shape, rate } = self.hyperpriors[term];
            (shape + ranks[term] as f64 / 2.0) * at[term].ln() - rate * at[term]
        };
        let log_jacobian = -fft.sum(|frequency| frequencies.eigenvalues[frequency].ln()) / 2.0;
        Ok(of_data + of_prior + of_weight(NOISE) + of_weight(PRIOR) + log_jacobian)
    }

    /// A chain's tuning starts with so many running sums: of the parameters, and of the scene. Its
    /// own guide follows them.
    fn sums(&self) -> usize {
        size_of::<Parameters>() / size_of::<f64>() + self.stationary.fft.sites()
    }

    /// Adds the state to the sums, and at the end of a window makes a new guide of them.
    fn tune(&self, state: &State<T>, at: Parameters, tuning: &mut Vec<f64>) -> Result<()> {
        let (round, burn_in) = state.progress;
        let ends = WINDOWS.map(|share| (share * burn_in as f64) as usize);
        let mut windows = ends.windows(2).map(|pair| pair[0]..pair[1]);
        let Some(window) =
            windows.find(|window| window.contains(&round) && window.len() >= MIN_WINDOW)
        else {
            return Ok(());
        };
        if round == window.start {
            tuning.resize(tuning.len().max(self.sums()), 0.0);
            tuning[..self.sums()].fill(0.0);
        }
        // A chain that was stored without sums waits for the next window.
        let Some((parameters, scene)) = tuning
            .get_mut(..self.sums())
            .and_then(<[f64]>::split_first_chunk_mut)
        else {
            return Ok(());
        };
        let share = 1.0 / window.len() as f64;
        vector::add_scaled(parameters, share, &at);
        vector::add_scaled(scene, share, &widen(&state.field));
        if round + 1 == window.end {
            let guide = self.guidance.guide(&self.stationary, *parameters, scene)?;
            tuning.truncate(self.sums());
            tuning.extend(guide);
        }
        Ok(())
    }

    /// Replaces the frames' term by the one for this width, if the width is unknown.
    fn set_width(&self, state: &mut State<T>, width: f64) -> Result<()> {
        let Some(prior) = self.stationary.width_prior else {
            return Ok(());
        };
        let data = frames(state)?.1.to_vec();
        let camera = self.stationary.geometry.camera(&prior.psf(width)?)?;
        let noise = noise_law(&precisions(state, NOISE, data.len()));
        let term = Term::measurement(camera, data, noise).weighted(state.model.weights[NOISE]);
        state.replace_term(NOISE, term)
    }
}

/// Independent noise with these precisions. Only white noise lets a sampler see a circulant.
pub(super) fn noise_law<T: Real>(precisions: &[f64]) -> NoiseLaw<T> {
    match precisions.iter().all(|&precision| precision == 1.0) {
        true => NoiseLaw::precision(1.0),
        false => NoiseLaw::precisions(narrow::<T>(precisions)),
    }
}

impl<T: Real> Step<T> for Rescaling<T> {
    fn parameters(&self) -> Vec<(String, f64)> {
        match self.stationary.width_prior {
            Some(prior) => vec![("psf_fwhm".into(), prior.start)],
            None => Vec::new(),
        }
    }

    fn update(&self, state: &mut State<T>, parameters: &mut [f64]) -> Result<()> {
        let scratch = &mut Scratch::new();
        let mut at = super::stationary::parameters(&[&state.model.weights, &*parameters].concat());
        let mut tuning = std::mem::take(&mut state.tuning);
        let own_guide = tuning.get(self.sums()..).filter(|guide| !guide.is_empty());
        let guide = Guide::of(
            own_guide.unwrap_or(&self.first_guide),
            self.stationary.fft.frequencies(),
        );
        let white = self.whitened(&state.field, &self.frequencies(at)?, guide);
        let mut current = self.log_density(state, (&white, guide), at, scratch)?;
        let mut rng = state.rng.clone();
        for direction in guide.directions {
            let start = at;
            let moved =
                |step: f64| [0, 1, 2].map(|index| start[index] * (step * direction[index]).exp());
            let along =
                &mut |step: f64| self.log_density(state, (&white, guide), moved(step), scratch);
            let (step, at_step) = overrelax(&mut rng, current, along)?;
            (at, current) = (moved(step), at_step);
        }
        state.rng = rng;
        let mut spectrum = self.coloured(&white, &self.frequencies(at)?, guide);
        self.stationary
            .fft
            .inverse(&mut spectrum, &mut state.field, scratch);
        // Tuning needs their room.
        drop((white, spectrum));
        self.tune(state, at, &mut tuning)?;
        state.tuning = tuning;
        state.set_weights(&at[..2])?;
        parameters.fill(at[2]);
        self.set_width(state, at[2])
    }

    fn snapshot(&self, state: &State<T>) -> Vec<f64> {
        state.tuning.clone()
    }

    fn restore(&self, state: &mut State<T>, parameters: &[f64], tuning: &[f64]) -> Result<()> {
        let lengths = [0, self.sums(), self.sums() + self.first_guide.len()];
        ensure!(
            lengths.contains(&tuning.len()),
            Shape,
            "the snapshot belongs to another scene"
        );
        state.tuning = tuning.to_vec();
        parameters
            .first()
            .map_or(Ok(()), |&width| self.set_width(state, width))
    }

    fn prior_level(&self, _: usize, width: f64) -> Option<f64> {
        self.stationary.width_prior.map(|prior| prior.cdf(width))
    }
}
