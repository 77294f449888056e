//! Variances with less Monte Carlo error, by a control variate.
//!
//! Let `v = M (Q x − b)` for any matrix `M`. Integration by parts gives `Cov(xᵢ, vᵢ) = E[Mᵢᵢ]`
//! exactly, also when `Q`, `b` and `M` depend on other unknowns. Where `M` is close to `Q⁻¹`, `v` is
//! close to `x` less its mean. The draws' covariance of the two then errs as their variance does,
//! and the known value takes that error out.

use super::snapshot::{misfit, pack, unpack};
use super::{Moments, State};
use crate::linalg::vector;
use crate::{Real, Result, Scratch};

/// With fewer draws, the covariances are too rough to correct anything.
const MIN_DRAWS: u64 = 20;

/// A matrix `M` with a constant diagonal, close to the field's conditional covariance.
pub(crate) trait Control<T>: Send + Sync {
    /// It is used at one kept sweep in so many.
    fn interval(&self) -> usize;

    /// Multiplies by `M`, given what the sweep has recorded. Returns `Mᵢᵢ`.
    fn multiply(&self, recorded: &[f64], values: &mut [T]) -> Result<f64>;
}

/// The moments of `x`, of `v`, of `x − v`, and of `Mᵢᵢ`.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ControlMoments([Moments; 4]);

impl ControlMoments {
    pub(super) fn new(sites: usize) -> Self {
        Self([sites, sites, sites, 1].map(Moments::new))
    }

    pub(super) fn add<T: Real>(
        &mut self,
        control: &dyn Control<T>,
        state: &State<T>,
        recorded: &[f64],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        let [of_x, of_v, of_difference, of_diagonal] = &mut self.0;
        let x = &state.field;
        let mut v = vec![T::zero(); x.len()];
        let mut residual = v.clone();
        for (term, weight) in state.model.terms.iter().zip(&state.model.weights) {
            residual.fill(T::zero());
            term.add_residual(x, &mut residual, scratch)?;
            vector::add_scaled(&mut v, -weight, &residual);
        }
        of_diagonal.add(&[control.multiply(recorded, &mut v)?])?;
        of_x.add(x)?;
        of_v.add(&v)?;
        vector::update(&mut v, x, |v, x| x - v);
        of_difference.add(&v)
    }

    pub(super) fn merge(&mut self, other: &Self) -> Result<()> {
        let mut pairs = self.0.iter_mut().zip(&other.0);
        pairs.try_for_each(|(own, other)| own.merge(other))
    }

    /// Corrects the variances of all the draws, of which these may be a part.
    pub(super) fn variances(&self, all: &Moments) -> Vec<f64> {
        let mut variances = all.variances();
        let count = self.0[0].count();
        if count < MIN_DRAWS {
            return variances;
        }
        let [of_x, of_v, of_difference, _] = self.0.each_ref().map(Moments::variances);
        let exact = self.0[3].mean()[0];
        let others = (all.count() - count) as f64 / count as f64;
        for (site, variance) in variances.iter_mut().enumerate() {
            let covariance = (of_x[site] + of_v[site] - of_difference[site]) / 2.0;
            if covariance > 0.0 {
                // For normal draws this power is the best, and is the share of the error's variance
                // that goes. A ratio keeps the result positive.
                let power = 2.0 / (1.0 + of_x[site] * of_v[site] / covariance.powi(2));
                let corrected = of_x[site] * (exact / covariance).powf(power);
                *variance += (corrected - *variance) / (1.0 + (1.0 - power) * others);
            }
        }
        variances
    }

    pub(super) fn snapshot(&self) -> Vec<f64> {
        let parts = self.0.each_ref().map(Moments::snapshot);
        pack(parts.iter().map(Vec::as_slice))
    }

    pub(super) fn from_snapshot(snapshot: &[f64], sites: usize) -> Result<Self> {
        let mut moments = Self::new(sites);
        let parts: [&[f64]; 4] = unpack(snapshot)?.try_into().map_err(|_| misfit())?;
        for (own, part) in moments.0.iter_mut().zip(parts) {
            let stored = Moments::from_snapshot(part)?;
            if stored.mean().len() != own.mean().len() {
                return Err(misfit());
            }
            *own = stored;
        }
        Ok(moments)
    }
}
