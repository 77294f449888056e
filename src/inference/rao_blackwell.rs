//! Marginal variances from a few draws.

use std::fmt;

use super::Moments;
use crate::model::Model;
use crate::sampler::whole_draws;
use crate::{Gaussian, Real, Result, Scratch, Values};

/// Rao–Blackwellised estimates of the marginal variances, for when there is no factor to give them
/// exactly (Sidén, Lindgren, Bolin and Villani, 2018).
///
/// `Var(xᵢ) = 1/Qᵢᵢ + Var(E[xᵢ | the rest])`. The first part is known, so only the second is
/// estimated. Each draw costs one product with `Q`. The standard errors take the draws to be
/// independent.
#[derive(Clone)]
pub struct RaoBlackwell<T> {
    model: Model<T>,
    mean: Vec<T>,
    diagonal: Vec<f64>,
    /// The moments of the squared conditional means.
    squares: Moments,
    scratch: Scratch<T>,
}

impl<T: Real> RaoBlackwell<T> {
    /// For a Gaussian with this mean. Each term must be a matrix or a filter, and there may be no
    /// constraints.
    pub fn new<const D: usize>(
        gaussian: &Gaussian<T, D>,
        mean: impl Into<Values<T>>,
    ) -> Result<Self> {
        let model = gaussian.free_model()?.clone();
        let mean = mean.into().finite(&model.shape, "the mean")?;
        let diagonal = model.diagonal()?;
        Ok(Self {
            squares: Moments::new(mean.len()),
            model,
            mean,
            diagonal,
            scratch: Scratch::new(),
        })
    }

    /// Adds one draw, or several laid end to end.
    pub fn add(&mut self, draws: &[T]) -> Result<()> {
        let sites = self.mean.len();
        whole_draws(draws, sites)?;
        for draw in draws.chunks_exact(sites) {
            // With `d = x − mean`, `E[dᵢ | the rest] = dᵢ − (Q d)ᵢ/Qᵢᵢ`. Its mean is zero.
            let d: Vec<T> = draw
                .iter()
                .zip(&self.mean)
                .map(|(&x, &mean)| x - mean)
                .collect();
            let mut qd = vec![T::zero(); sites];
            self.model.apply(&d, &mut qd, &mut self.scratch)?;
            let squares: Vec<f64> = (0..sites)
                .map(|i| (d[i].widen() - qd[i].widen() / self.diagonal[i]).powi(2))
                .collect();
            self.squares.add(&squares)?;
        }
        Ok(())
    }

    /// All that it has learnt from the draws, to be stored or merged.
    pub fn moments_mut(&mut self) -> &mut Moments {
        &mut self.squares
    }

    /// The estimates. Before the first draw, they are the conditional variances, which are lower
    /// bounds.
    pub fn variances(&self) -> Vec<f64> {
        self.squares
            .mean()
            .iter()
            .zip(&self.diagonal)
            .map(|(square, entry)| square + 1.0 / entry)
            .collect()
    }

    /// Their standard errors. The estimated part is a mean of squared normals, so its relative
    /// error is `√(2/K)`.
    pub fn standard_errors(&self) -> Vec<f64> {
        self.squares
            .mean()
            .iter()
            .map(|square| square * (2.0 / self.squares.count() as f64).sqrt())
            .collect()
    }
}

impl<T> fmt::Debug for RaoBlackwell<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("RaoBlackwell")
            .field("shape", &self.model.shape)
            .field("draws", &self.squares.count())
            .finish_non_exhaustive()
    }
}
