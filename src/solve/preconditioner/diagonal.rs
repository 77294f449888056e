//! Jacobi's preconditioner.

use std::fmt;
use std::sync::Arc;

use super::interface::{Precondition, check_lengths};
use crate::field::narrow;
use crate::linalg::vector;
use crate::model::Model;
use crate::{Gaussian, Real, Result, Scratch};

/// `M` is the diagonal of `Q`. A term that has no matrix gives an estimate of its share.
#[derive(Clone)]
pub struct Diagonal<T> {
    /// Each term's diagonal, at weight 1.
    pub(super) terms: Arc<[Vec<T>]>,
    /// The diagonal of `M⁻¹`.
    pub(super) inverse: Vec<T>,
}

impl<T: Real> Diagonal<T> {
    /// The preconditioner for this Gaussian's precision.
    pub fn new<const D: usize>(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::of(&gaussian.model)
    }

    pub(crate) fn of(model: &Model<T>) -> Result<Self> {
        model.require_precision()?;
        let terms = (0..model.terms.len()).map(|index| Ok(narrow(&model.rough_diagonal(index)?)));
        Ok(Self::from_terms(
            terms.collect::<Result<_>>()?,
            &model.weights,
        ))
    }

    pub(super) fn from_terms(terms: Arc<[Vec<T>]>, weights: &[f64]) -> Self {
        let inverse = vec![T::zero(); terms[0].len()];
        let mut diagonal = Self { terms, inverse };
        diagonal.fit(weights);
        diagonal
    }

    /// Follows the terms to new weights.
    pub(crate) fn fit(&mut self, weights: &[f64]) {
        let sum = &mut self.inverse;
        sum.fill(T::zero());
        for (term, &weight) in self.terms.iter().zip(weights) {
            vector::add_scaled(sum, weight, term);
        }
        // `M` may be singular where `Q` is not. If `Q` is too, the solver finds out.
        let positive = |value: &T| *value > T::zero();
        if !sum.iter().all(positive) {
            let least = sum.iter().copied().filter(positive).reduce(T::min);
            for value in sum.iter_mut() {
                *value = value.max(least.unwrap_or(T::one()));
            }
        }
        for value in sum {
            *value = value.recip();
        }
    }

    /// Multiplies by `√M`.
    pub(crate) fn multiply_by_root(&self, x: &mut [T]) {
        vector::update(x, &self.inverse, |value, inverse| value / inverse.sqrt());
    }
}

impl<T: Real> Precondition<T> for Diagonal<T> {
    fn precondition(&self, r: &[T], z: &mut [T], _: &mut Scratch<T>) -> Result<()> {
        check_lengths(r, z, self.inverse.len())?;
        vector::update_with(z, r, &self.inverse, |_, r, inverse| r * inverse);
        Ok(())
    }
}

impl<T> fmt::Debug for Diagonal<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Diagonal")
            .field("sites", &self.inverse.len())
            .finish_non_exhaustive()
    }
}
