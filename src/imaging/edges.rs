//! The edge-preserving prior, as a Gaussian with a latent scale at each pixel.
//!
//! The prior is `γ^(r/2) Π (1 + γ gᵢ/2)⁻²`, with `gᵢ` the squared gradient at pixel `i`. It is the
//! margin of `γ^(r/2) Π sᵢ exp(−sᵢ (1 + γ gᵢ/2))`, so given the scales `x` is Gaussian, and given
//! `x` each scale is Gamma.
//!
//! Its normalising constant is unknown. But it is a function of `√γ x` on a space of dimension `r`,
//! so the constant depends on `γ` exactly as written. The exponent, on which it depends otherwise,
//! is held fixed.

use std::sync::Arc;

use rand_distr::{Distribution, Exp1};

use super::terms::PRIOR;
use crate::field::narrow;
use crate::inference::{Gamma, State, Step, slice};
use crate::model::quadratic::Definition;
use crate::operator::{Convolution, Stack};
use crate::{Field, Grid, Operator, Real, Result, Term};

/// The exponent of the prior. A smaller one would keep sharper edges, but the draw of the scales as
/// sums of two exponentials needs it to be 2.
const EXPONENT: f64 = 2.0;

/// With `N` pixels the posterior narrows as `1/√N`, so a slice's first width is this over `√N`. A
/// narrower one takes more steps out, and a wider one more shrinking.
const SLICE_WIDTH: f64 = 10.0;

/// On a small scene, it starts no wider than a factor of `e²`.
const MAX_SLICE_WIDTH: f64 = 2.0;

/// The Gibbs step for the prior's weight `γ` and the scales `sᵢ`.
#[derive(Clone)]
pub(super) struct Scales<T> {
    /// The differences with the next row and with the next column, at every pixel.
    gradient: Arc<Stack<T>>,
    rank: usize,
    hyperprior: Gamma,
}

impl<T: Real> Scales<T> {
    pub(super) fn new(grid: Grid<2>, rank: usize, hyperprior: Gamma) -> Result<Self> {
        let difference =
            |sides| Convolution::new(grid, &Field::new(sides, vec![T::one(), -T::one()])?);
        Ok(Self {
            gradient: Arc::new(Stack::new([difference([2, 1])?, difference([1, 2])?])?),
            rank,
            hyperprior,
        })
    }

    /// The term with every scale at one.
    pub(super) fn term(&self) -> Term<T> {
        Term::penalty(self.gradient.clone())
    }

    /// The penalty `Σ sᵢ gᵢ`. A pixel's two differences share its scale.
    fn scaled_term(&self, scales: &[T]) -> Term<T> {
        Term::uneven_penalty(self.gradient.clone(), scales.repeat(2))
    }
}

impl<T: Real> Step<T> for Scales<T> {
    fn snapshot(&self, state: &State<T>) -> Vec<f64> {
        let Definition::Measurement { noise, .. } = state.model.terms[PRIOR].definition() else {
            return Vec::new();
        };
        (0..state.field.len())
            .filter_map(|pixel| noise.precision(pixel))
            .collect()
    }

    fn restore(&self, state: &mut State<T>, _: &[f64], scales: &[f64]) -> Result<()> {
        state.replace_term(PRIOR, self.scaled_term(&narrow(scales)))
    }

    /// Draws `γ` with the scales integrated out, and then the scales.
    fn update(&self, state: &mut State<T>, _: &mut [f64]) -> Result<()> {
        let differences = self.gradient.map(&state.field)?;
        let (down, across) = differences.split_at(state.field.len());
        // `gᵢ/2`.
        let energies: Vec<f64> = down
            .iter()
            .zip(across)
            .map(|(down, across)| (down.widen().powi(2) + across.widen().powi(2)) / 2.0)
            .collect();

        // With a Gamma prior `(a, b)`, `log γ` has the density
        // `γ^(a + r/2) exp(−b γ) Π (1 + γ gᵢ/2)⁻²`.
        let shape = self.hyperprior.shape + self.rank as f64 / 2.0;
        let mut log_density = |log_weight: f64| {
            let weight = log_weight.exp();
            let penalty: f64 = energies
                .iter()
                .map(|energy| (weight * energy).ln_1p())
                .sum();
            Ok(shape * log_weight - self.hyperprior.rate * weight - EXPONENT * penalty)
        };
        let start = state.model.weights[PRIOR].ln();
        let at_start = log_density(start)?;
        let width = (SLICE_WIDTH / (energies.len() as f64).sqrt()).min(MAX_SLICE_WIDTH);
        let (log_weight, _) = slice(&mut state.rng, start, at_start, width, &mut log_density)?;
        let weight = log_weight.exp();

        // `sᵢ` is Gamma with shape 2 and rate `1 + γ gᵢ/2`: a sum of two exponentials over the
        // rate.
        let mut exponential = || -> f64 { Exp1.sample(&mut state.rng) };
        let scales: Vec<T> = energies
            .iter()
            .map(|energy| T::of((exponential() + exponential()) / (1.0 + weight * energy)))
            .collect();
        state.replace_term(PRIOR, self.scaled_term(&scales).weighted(weight))
    }
}
