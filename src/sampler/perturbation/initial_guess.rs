//! The point `x₀`, near the mean, from which every solve starts.
//!
//! A solve finds only `δ = x − x₀`, so neither its cost nor its round-off depends on the data's
//! offset. The residual at `x₀` is kept term by term, so it serves at any weights.

use super::criterion::Criterion;
use crate::linalg::vector;
use crate::{Real, Result, Scratch};

pub(super) struct InitialGuess<T> {
    /// `x₀`, in the criterion's basis.
    pub point: Vec<T>,
    /// `bₖ − Qₖ x₀` for each term.
    residuals: Vec<Vec<T>>,
    /// `Eₖ(x₀)` for each term, if every term has an energy.
    energies: Option<Vec<f64>>,
}

impl<T: Real> InitialGuess<T> {
    pub(super) fn new(
        criterion: &Criterion<T>,
        point: Vec<T>,
        scratch: &mut Scratch<T>,
    ) -> Result<Self> {
        let Criterion { model, basis, .. } = criterion;
        let mut field = vec![T::zero(); model.sites()];
        basis.inverse(&mut point.clone(), &mut field, scratch);
        let mut residuals = Vec::new();
        let mut energies = Vec::new();
        for term in &model.terms {
            let mut residual = match term.rhs() {
                Some(rhs) => rhs.to_vec(),
                None => vec![T::zero(); field.len()],
            };
            term.add_apply(&field, -1.0, &mut residual, scratch)?;
            let mut in_basis = basis.zeros();
            basis.forward(&residual, &mut in_basis, scratch);
            residuals.push(in_basis);
            energies.push(term.energy(&field, scratch)?);
        }
        Ok(Self {
            point,
            residuals,
            energies: energies.into_iter().collect(),
        })
    }

    /// `r += b − Q x₀`.
    pub(super) fn add_residual(&self, weights: &[f64], r: &mut [T]) {
        for (residual, &weight) in self.residuals.iter().zip(weights) {
            vector::add_scaled(r, weight, residual);
        }
    }

    /// Each term's energy at `x₀ + δ`, with no product with `Q`, if at most one is not circulant.
    ///
    /// `Eₖ = Eₖ(x₀) − 2 δᵀ(bₖ − Qₖ x₀) + δᵀQₖ δ`. The last parts, weighted, add up to
    /// `curvature = δᵀQ δ`, which gives the one that is missing. `work` is overwritten.
    pub(super) fn energies(
        &self,
        criterion: &Criterion<T>,
        delta: &[T],
        mut curvature: f64,
        work: &mut [T],
    ) -> Option<Vec<f64>> {
        let weights = &criterion.model.weights;
        let mut energies = self.energies.clone()?;
        let mut missing = None;
        for (index, energy) in energies.iter_mut().enumerate() {
            *energy -= 2.0 * criterion.basis.dot(delta, &self.residuals[index]);
            if let Some(own) = criterion.circulant_energy(index, delta, work) {
                *energy += own;
                curvature -= weights[index] * own;
            } else if missing.is_none() {
                missing = Some(index);
            } else {
                return None;
            }
        }
        if let Some(index) = missing {
            energies[index] += curvature / weights[index];
        }
        Some(energies)
    }
}
