//! The edge-preserving prior, as a Gaussian with a [latent scale](super::scales) at each pixel.
//!
//! The prior is `γ^(r/2) Π (1 + γ gᵢ/2)⁻²`, with `gᵢ` the squared gradient at pixel `i`.
//!
//! Its normalising constant is unknown. But it is a function of `√γ x` on a space of dimension `r`,
//! so the constant depends on `γ` exactly as written. The exponent, on which it depends otherwise,
//! is held fixed.

use std::sync::Arc;

use super::geometry::Geometry;
use super::scales::{Student, penalty};
use super::terms::{PRIOR, precisions};
use crate::field::narrow;
use crate::inference::{Gamma, State, Step};
use crate::linalg::vector;
use crate::operator::Stack;
use crate::{Operator, Real, Result, Term};

/// A smaller exponent would keep sharper edges, and mix more slowly.
const EXPONENT: f64 = 2.0;

/// The Gibbs step for the prior's weight `γ` and the scales `sᵢ`.
#[derive(Clone)]
pub(super) struct Edges<T> {
    /// The differences with the next pixel along each axis.
    gradient: Arc<Stack<T>>,
    axes: usize,
    law: Student,
}

impl<T: Real> Edges<T> {
    pub(super) fn new(geometry: &Geometry<T>, hyperprior: Gamma) -> Result<Self> {
        let axes = geometry.shape.len();
        let difference = |axis: usize| {
            let sides: Vec<usize> = (0..axes)
                .map(|other| 1 + usize::from(other == axis))
                .collect();
            geometry.convolution(&sides, &[1.0, -1.0])
        };
        let differences = (0..axes).map(difference).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            gradient: Arc::new(Stack::new(differences)?),
            axes,
            law: Student {
                exponent: EXPONENT,
                rank: geometry.rank(),
                hyperprior,
            },
        })
    }

    /// The term with every scale at one.
    pub(super) fn term(&self) -> Term<T> {
        Term::penalty(self.gradient.clone())
    }

    /// The penalty `Σ sᵢ gᵢ`. A pixel's differences share its scale.
    fn scaled_term(&self, scales: &[f64]) -> Term<T> {
        Term::uneven_penalty(self.gradient.clone(), narrow::<T>(scales).repeat(self.axes))
    }

    /// `gᵢ/2`.
    fn energies(&self, field: &[T]) -> Result<Vec<f64>> {
        let mut energies = vec![0.0; field.len()];
        for along in self.gradient.map(field)?.chunks_exact(field.len()) {
            vector::update(&mut energies, along, |sum, step| {
                sum + step.widen().powi(2) / 2.0
            });
        }
        Ok(energies)
    }

    /// The prior's log-density without its factor `γ^(r/2)`.
    pub(super) fn log_density(&self, field: &[T], weight: f64) -> Result<f64> {
        Ok(-EXPONENT * penalty(&self.energies(field)?, weight))
    }
}

impl<T: Real> Step<T> for Edges<T> {
    fn snapshot(&self, state: &State<T>) -> Vec<f64> {
        precisions(state, PRIOR, state.field.len())
    }

    fn restore(&self, state: &mut State<T>, _: &[f64], scales: &[f64]) -> Result<()> {
        state.replace_term(PRIOR, self.scaled_term(scales))
    }

    fn update(&self, state: &mut State<T>, _: &mut [f64]) -> Result<()> {
        let energies = self.energies(&state.field)?;
        let (weight, scales) =
            self.law
                .draw(&energies, state.model.weights[PRIOR], &mut state.rng)?;
        state.replace_term(PRIOR, self.scaled_term(&scales).weighted(weight))
    }
}
