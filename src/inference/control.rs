//! Variances with less Monte Carlo error, by a control variate.
//!
//! Let `v = M (Q x − b)` for any matrix `M`. Integration by parts gives `Cov(xᵢ, vᵢ) = E[Mᵢᵢ]`
//! exactly, also when `Q`, `b` and `M` depend on other unknowns. Where `M` is close to `Q⁻¹`, `v` is
//! close to `x` less its mean. The draws' covariance of the two then errs as their variance does,
//! and the known value takes that error out.

use super::snapshot::{Pieces, misfit, pack, piece, unpack};
use super::{Moments, State};
use crate::error::ensure;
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

/// What the correction needs. Each method also takes `all`, the moments of all the kept draws.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ControlMoments {
    /// Absent if every kept draw is used, since `all` then serves.
    of_x: Option<Moments>,
    of_v: Moments,
    /// Sums of the products of `x` and `v` about their means.
    products: Vec<f64>,
    /// Of `Mᵢᵢ`.
    of_diagonal: Moments,
}

impl ControlMoments {
    pub(super) fn new(sites: usize, interval: usize) -> Self {
        Self {
            of_x: (interval > 1).then(|| Moments::new(sites)),
            of_v: Moments::new(sites),
            products: vec![0.0; sites],
            of_diagonal: Moments::new(1),
        }
    }

    /// `all` already has this draw.
    pub(super) fn add<T: Real>(
        &mut self,
        control: &dyn Control<T>,
        state: &State<T>,
        recorded: &[f64],
        all: &Moments,
    ) -> Result<()> {
        let (x, mut scratch) = (&state.field, Scratch::new());
        let mut v = vec![T::zero(); x.len()];
        let mut residual = v.clone();
        for (term, weight) in state.model.terms.iter().zip(&state.model.weights) {
            residual.fill(T::zero());
            term.add_residual(x, &mut residual, &mut scratch)?;
            vector::add_scaled(&mut v, -weight, &residual);
        }
        drop((residual, scratch));
        self.of_diagonal
            .add(&[control.multiply(recorded, &mut v)?])?;
        if let Some(of_x) = &mut self.of_x {
            of_x.add(x)?;
        }
        // Welford's update takes one mean after the draw, and the other before it.
        let (new, old) = (self.of_x.as_ref().unwrap_or(all).mean(), self.of_v.mean());
        for (site, product) in self.products.iter_mut().enumerate() {
            *product += (x[site].widen() - new[site]) * (v[site].widen() - old[site]);
        }
        self.of_v.add(&v)
    }

    /// `all` is for each side, before they are merged.
    pub(super) fn merge(&mut self, other: &Self, all: [&Moments; 2]) -> Result<()> {
        ensure!(
            self.products.len() == other.products.len()
                && self.of_x.is_some() == other.of_x.is_some(),
            Shape,
            "the chains belong to different models"
        );
        let x = [
            self.of_x.as_ref().unwrap_or(all[0]).mean(),
            other.of_x.as_ref().unwrap_or(all[1]).mean(),
        ];
        let v = [self.of_v.mean(), other.of_v.mean()];
        let [m, n] = [self.of_v.count() as f64, other.of_v.count() as f64];
        let weight = m * n / (m + n).max(1.0);
        for (site, product) in self.products.iter_mut().enumerate() {
            let apart = (x[1][site] - x[0][site]) * (v[1][site] - v[0][site]);
            *product += other.products[site] + weight * apart;
        }
        if let (Some(own), Some(other)) = (&mut self.of_x, &other.of_x) {
            own.merge(other)?;
        }
        self.of_v.merge(&other.of_v)?;
        self.of_diagonal.merge(&other.of_diagonal)
    }

    /// Corrects the variances of all the draws, of which these may be a part.
    pub(super) fn variances(&self, all: &Moments) -> Vec<f64> {
        let mut variances = all.variances();
        let count = self.of_v.count();
        if count < MIN_DRAWS {
            return variances;
        }
        let of_x = self.of_x.as_ref().unwrap_or(all).variances();
        let of_v = self.of_v.variances();
        let exact = self.of_diagonal.mean()[0];
        let others = (all.count() - count) as f64 / count as f64;
        for (site, variance) in variances.iter_mut().enumerate() {
            let covariance = self.products[site] / (count - 1) as f64;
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

    #[cfg(feature = "run")]
    pub(super) fn arrays_mut(&mut self) -> impl Iterator<Item = &mut Vec<f64>> {
        let moments = self.of_x.iter_mut().chain([&mut self.of_v]);
        moments
            .flat_map(Moments::arrays_mut)
            .chain([&mut self.products])
    }

    pub(super) fn pieces(&self) -> Pieces<'_> {
        let moments = self.of_x.iter().chain([&self.of_v, &self.of_diagonal]);
        pack(moments.map(Moments::pieces).chain([piece(&self.products)]))
    }

    pub(super) fn restore(&mut self, snapshot: &[f64]) -> Result<()> {
        let mut parts = unpack(snapshot)?.into_iter();
        for own in self
            .of_x
            .iter_mut()
            .chain([&mut self.of_v, &mut self.of_diagonal])
        {
            let stored = Moments::from_snapshot(parts.next().ok_or_else(misfit)?)?;
            if stored.mean().len() != own.mean().len() {
                return Err(misfit());
            }
            *own = stored;
        }
        match parts.as_slice() {
            [products] if products.len() == self.products.len() => {
                self.products = products.to_vec()
            }
            _ => return Err(misfit()),
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Gaussian, Grid, Stencil};

    /// It makes `v` the square of `x`, so that the two have different means.
    struct Square;

    impl Control<f64> for Square {
        fn interval(&self) -> usize {
            1
        }

        fn multiply(&self, recorded: &[f64], values: &mut [f64]) -> Result<f64> {
            values.fill(recorded[0].powi(2));
            Ok(1.0)
        }
    }

    #[test]
    fn merged_chains_have_the_covariance_of_all_their_draws() {
        let prior = Gaussian::<f64, 2>::on(Grid::periodic([5, 5])).prior(Stencil::thin_plate());
        let mut state = State::new(prior.build().unwrap().model);
        for interval in [1, 2] {
            let [(mut first, a), (second, b)] = [&[1.0, 2.0][..], &[3.0, 4.0, 10.0]].map(|draws| {
                let (mut own, mut all) = (ControlMoments::new(25, interval), Moments::new(25));
                for &x in draws {
                    state.field.fill(x);
                    all.add(&state.field).unwrap();
                    own.add(&Square, &state, &[x], &all).unwrap();
                }
                (own, all)
            });
            first.merge(&second, [&a, &b]).unwrap();
            // Σ x³ − (Σ x)(Σ x²)/5.
            assert!((first.products[7] - (1100.0 - 20.0 * 130.0 / 5.0)).abs() < 1e-10);
            let mut restored = ControlMoments::new(25, interval);
            restored.restore(&first.pieces().concat()).unwrap();
            assert_eq!(restored, first);
        }
    }
}
