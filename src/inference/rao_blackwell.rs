//! Marginal variances from a few draws.

use super::Moments;
use crate::model::Model;
use crate::sampler::whole_draws;
use crate::{Gaussian, Real, Result, Scratch, Values};

/// Rao–Blackwellised estimates of the marginal variances, for when there is no factor to give them exactly
/// (Sidén, Lindgren, Bolin and Villani, 2018).
///
/// `Var(xᵢ) = 1/Qᵢᵢ + Var(E[xᵢ | the rest])`. The first part is known, so only the second is estimated. Each draw
/// costs one product with `Q`. The standard errors take the draws to be independent.
#[derive(Clone)]
pub struct RaoBlackwell<T> {
    model: Model<T>,
    mean: Vec<T>,
    diagonal: Vec<f64>,
    squares: Moments,
    scratch: Scratch<T>,
}

impl<T: Real> RaoBlackwell<T> {
    /// For a Gaussian with this mean. Each term must be a matrix or a filter, and there may be no constraints.
    pub fn new<const D: usize>(
        gaussian: &Gaussian<T, D>,
        mean: impl Into<Values<T>>,
    ) -> Result<Self> {
        let model = gaussian.free_model()?.clone();
        let (mean, diagonal) = (
            mean.into().finite(&model.shape, "the mean")?,
            model.diagonal()?,
        );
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
        draws.chunks_exact(sites).try_for_each(|draw| {
            let (offset, mut force) = (
                draw.iter()
                    .zip(&self.mean)
                    .map(|(&x, &mean)| x - mean)
                    .collect::<Vec<_>>(),
                vec![T::zero(); sites],
            );
            self.model.apply(&offset, &mut force, &mut self.scratch);
            let square = |site: usize| {
                (offset[site].widen() - force[site].widen() / self.diagonal[site]).powi(2)
            };
            self.squares
                .add(&(0..sites).map(square).collect::<Vec<_>>())
        })
    }

    /// All that it has learnt from the draws, to be stored or merged.
    pub fn moments_mut(&mut self) -> &mut Moments {
        &mut self.squares
    }

    /// The estimates. Before the first draw, they are the conditional variances, which are lower bounds.
    pub fn variances(&self) -> Vec<f64> {
        self.squares
            .mean()
            .iter()
            .zip(&self.diagonal)
            .map(|(square, entry)| square + 1.0 / entry)
            .collect()
    }

    /// Their standard errors. The estimated part is a mean of squared normals, so its relative error is `√(2/K)`.
    pub fn standard_errors(&self) -> Vec<f64> {
        self.squares
            .mean()
            .iter()
            .map(|square| square * (2.0 / self.squares.count() as f64).sqrt())
            .collect()
    }
}
