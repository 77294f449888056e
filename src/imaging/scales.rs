//! Student's law as a normal one with a latent scale, for the prior of edges and for robust noise.
//!
//! The density `γ^(r/2) Π (1 + γ eᵢ)⁻ᵃ` is the margin of `γ^(r/2) Π sᵢ^(a − 1) exp(−sᵢ (1 + γ eᵢ))`.
//! Each `eᵢ` is quadratic in `x`, so given the scales `x` is Gaussian. Given `x`, each scale is
//! Gamma with shape `a` and rate `1 + γ eᵢ`.

use rand::Rng;
use rand_distr::Distribution;

use crate::Result;
use crate::error::error;
use crate::inference::{Gamma, slice};

/// With `N` pixels the posterior narrows as `1/√N`, so a slice's first width is this over `√N`. A
/// narrower one takes more steps out, and a wider one more shrinking.
const SLICE_WIDTH: f64 = 10.0;

/// On a small scene, it starts no wider than a factor of `e²`.
const MAX_SLICE_WIDTH: f64 = 2.0;

/// `Σ log(1 + γ eᵢ)`.
pub(super) fn penalty(energies: &[f64], weight: f64) -> f64 {
    // One logarithm serves four factors, whose product cannot overflow for any sane weight.
    let product = |four: &[f64]| {
        four.iter()
            .map(|energy| 1.0 + weight * energy)
            .product::<f64>()
    };
    energies.chunks(4).map(|four| product(four).ln()).sum()
}

/// The law of a weight `γ` and of its scales.
#[derive(Clone, Copy)]
pub(super) struct Student {
    /// `a`.
    pub exponent: f64,
    /// `r`.
    pub rank: usize,
    pub hyperprior: Gamma,
}

impl Student {
    /// Draws `γ` with the scales integrated out, and then the scales.
    pub(super) fn draw(
        &self,
        energies: &[f64],
        weight: f64,
        rng: &mut dyn Rng,
    ) -> Result<(f64, Vec<f64>)> {
        let Gamma { shape, rate } = self.hyperprior;
        let shape = shape + self.rank as f64 / 2.0;
        let mut log_density = |log_weight: f64| {
            let weight = log_weight.exp();
            Ok(shape * log_weight - rate * weight - self.exponent * penalty(energies, weight))
        };
        let at_start = log_density(weight.ln())?;
        let width = (SLICE_WIDTH / (energies.len() as f64).sqrt()).min(MAX_SLICE_WIDTH);
        let weight = slice(rng, weight.ln(), at_start, width, &mut log_density)?
            .0
            .exp();
        let law = rand_distr::Gamma::new(self.exponent, 1.0)
            .map_err(|cause| error!(Invalid, "the scales have no law: {cause}"))?;
        let scales = energies
            .iter()
            .map(|energy| law.sample(rng) / (1.0 + weight * energy));
        Ok((weight, scales.collect()))
    }
}
