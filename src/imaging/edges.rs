//! The edge-preserving prior, as a Gaussian with a latent scale at each pixel.
//!
//! The prior is `γ^(r/2) Π (1 + γ gᵢ/2)⁻²`, with `gᵢ` the squared gradient at pixel `i`. It is the margin of
//! `γ^(r/2) Π sᵢ exp(−sᵢ (1 + γ gᵢ/2))`, so given the scales `x` is Gaussian, and given `x` each scale is Gamma.
//!
//! Its normalising constant is unknown. But it is a function of `√γ x` on a space of dimension `r`, so the
//! constant depends on `γ` exactly as written. The exponent, on which it depends otherwise, is held fixed.

use std::sync::Arc;

use rand_distr::{Distribution, Exp1};

use super::restoration::PRIOR;
use crate::field::narrow;
use crate::inference::{Gamma, State, Step, slice};
use crate::model::quadratic::Definition;
use crate::operator::{Convolution, Stack};
use crate::{Field, Grid, Operator, Real, Result, Term};

const EXPONENT: f64 = 2.0;

#[derive(Clone)]
pub(super) struct Scales<T> {
    /// The differences with the next row and with the next column, at every pixel.
    gradient: Arc<Stack<T>>,
    rank: usize,
    prior: Gamma,
}

impl<T: Real> Scales<T> {
    pub(super) fn new(grid: Grid<2>, rank: usize, prior: Gamma) -> Result<Self> {
        let difference =
            |sides| Convolution::new(grid, &Field::new(sides, vec![T::one(), -T::one()])?);
        Ok(Self {
            gradient: Arc::new(Stack::new([difference([2, 1])?, difference([1, 2])?])?),
            rank,
            prior,
        })
    }

    /// The term with every scale at one.
    pub(super) fn term(&self) -> Term<T> {
        Term::penalty(self.gradient.clone())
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
        state.replace_term(
            PRIOR,
            Term::uneven_penalty(self.gradient.clone(), narrow(scales).repeat(2)),
        )
    }

    /// Draws `γ` with the scales integrated out, and then the scales.
    fn update(&self, state: &mut State<T>, _: &mut [f64]) -> Result<()> {
        let differences = self.gradient.map(&state.field)?;
        let (down, across) = differences.split_at(state.field.len());
        let halves: Vec<f64> = down
            .iter()
            .zip(across)
            .map(|(down, across)| (down.widen().powi(2) + across.widen().powi(2)) / 2.0)
            .collect();
        let mut log_density = |log_weight: f64| {
            let weight = log_weight.exp();
            let penalty: f64 = halves.iter().map(|half| (weight * half).ln_1p()).sum();
            Ok((self.prior.shape + self.rank as f64 / 2.0) * log_weight
                - self.prior.rate * weight
                - EXPONENT * penalty)
        };
        let start = state.model.weights[PRIOR].ln();
        let (start, width) = (
            (start, log_density(start)?),
            (10.0 / (halves.len() as f64).sqrt()).min(2.0),
        );
        let weight = slice(&mut state.rng, start, width, &mut log_density)?
            .0
            .exp();
        let mut exponential = || -> f64 { Exp1.sample(&mut state.rng) };
        // A Gamma variable of shape two.
        let scales: Vec<T> = halves
            .iter()
            .map(|half| T::of((exponential() + exponential()) / (1.0 + weight * half)))
            .collect();
        state.replace_term(
            PRIOR,
            Term::uneven_penalty(self.gradient.clone(), scales.repeat(2)).weighted(weight),
        )
    }
}
