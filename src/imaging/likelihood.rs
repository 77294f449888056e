//! The law of the frames given the scene, and the Gibbs step for robust noise.
//!
//! Robust noise is `γ^(n/2) Π (1 + γ wᵢ rᵢ²/ν)^(−(ν + 1)/2)`, for the residuals `rᵢ` and the known
//! relative precisions `wᵢ`. Given its [latent scale](super::scales), a pixel's precision is
//! `2 γ wᵢ sᵢ/ν`.

use std::sync::Arc;

use super::scales::{Student, penalty};
use super::settings::NoiseModel;
use super::terms::{NOISE, frames, precisions};
use crate::error::ensure;
use crate::field::narrow;
use crate::inference::{Gamma, State, Step};
use crate::{Real, Result, Scratch};

/// `ν`. With 4, normal noise costs a tenth of the information, and the variance is finite.
const FREEDOM: f64 = 4.0;

#[derive(Clone)]
pub(super) struct Likelihood {
    pub model: NoiseModel,
    /// `wᵢ`: the squared gain of the pixel's frame, and zero where nothing was measured.
    pub weights: Arc<[f64]>,
    law: Student,
}

impl Likelihood {
    pub(super) fn new(model: NoiseModel, weights: Vec<f64>, hyperprior: Gamma) -> Self {
        let law = Student {
            exponent: (FREEDOM + 1.0) / 2.0,
            rank: weights.iter().filter(|&&weight| weight > 0.0).count(),
            hyperprior,
        };
        Self {
            model,
            weights: weights.into(),
            law,
        }
    }

    /// The number of measured pixels.
    pub(super) fn count(&self) -> usize {
        self.law.rank
    }

    /// `wᵢ rᵢ²/ν`.
    fn energies<T: Real>(&self, predicted: &[T], data: &[T]) -> impl Iterator<Item = f64> {
        let residuals = predicted.iter().zip(data).map(|(&a, &b)| (a - b).widen());
        residuals
            .zip(&*self.weights)
            .map(|(residual, weight)| weight * residual * residual / FREEDOM)
    }

    /// The log-density without its factor `γ^(n/2)`, and with any scales integrated out.
    pub(super) fn log_density<T: Real>(&self, predicted: &[T], data: &[T], weight: f64) -> f64 {
        let energies = self.energies(predicted, data);
        match self.model {
            NoiseModel::Gaussian => -weight * FREEDOM * energies.sum::<f64>() / 2.0,
            NoiseModel::Robust => {
                -self.law.exponent * penalty(&energies.collect::<Vec<_>>(), weight)
            }
        }
    }

    fn set_precisions<T: Real>(&self, state: &mut State<T>, precisions: &[f64]) -> Result<()> {
        ensure!(
            precisions.len() == self.weights.len(),
            Shape,
            "the noise's scales belong to other frames"
        );
        if let Some(term) = state.model.terms[NOISE].with_precisions(narrow(precisions))? {
            state.model.terms[NOISE] = term;
            state.stale = true;
        }
        Ok(())
    }
}

impl<T: Real> Step<T> for Likelihood {
    fn snapshot(&self, state: &State<T>) -> Vec<f64> {
        precisions(state, NOISE, self.weights.len())
    }

    fn restore(&self, state: &mut State<T>, _: &[f64], precisions: &[f64]) -> Result<()> {
        self.set_precisions(state, precisions)
    }

    fn update(&self, state: &mut State<T>, _: &mut [f64]) -> Result<()> {
        let (camera, data) = frames(state)?;
        let mut predicted = data.to_vec();
        camera.try_apply(&state.field, &mut predicted, &mut Scratch::new())?;
        let energies: Vec<f64> = self.energies(&predicted, data).collect();
        let mut weights = state.model.weights.clone();
        let (weight, mut scales) = self.law.draw(&energies, weights[NOISE], &mut state.rng)?;
        for (scale, known) in scales.iter_mut().zip(&*self.weights) {
            *scale *= 2.0 * known / FREEDOM;
        }
        weights[NOISE] = weight;
        state.set_weights(&weights)?;
        self.set_precisions(state, &scales)
    }
}
