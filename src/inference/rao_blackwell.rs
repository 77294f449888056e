//! Marginal variances from a few draws.

use std::fmt;
use std::sync::Arc;

use super::Moments;
use crate::field::widen;
use crate::linalg::rows::Rows;
use crate::linalg::vector;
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
    precision: Precision<T>,
    mean: Vec<T>,
    shape: Vec<usize>,
    /// The moments of the squared conditional means.
    squares: Moments,
    scratch: Scratch<T>,
}

#[derive(Clone)]
enum Precision<T> {
    /// The terms, and the diagonal of their sum.
    Terms(Model<T>, Vec<f64>),
    /// Stencils and data at sites, whose product needs no buffers.
    Assembled(Arc<Rows>),
}

impl<T> Precision<T> {
    fn diagonal(&self) -> &[f64] {
        match self {
            Self::Terms(_, diagonal) => diagonal,
            Self::Assembled(rows) => &rows.diagonal,
        }
    }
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
        let shape = model.shape.clone();
        let mut terms = model.terms.iter();
        let precision = if terms.all(|term| term.stencil().is_some() || term.pointwise().is_some())
        {
            Precision::Assembled(Arc::new(model.local()?.rows))
        } else {
            let diagonal = model.diagonal()?;
            Precision::Terms(model, diagonal)
        };
        Ok(Self {
            squares: Moments::new(mean.len()),
            precision,
            mean,
            shape,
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
            let mut squares = match &self.precision {
                Precision::Terms(model, _) => {
                    let mut qd = vec![T::zero(); sites];
                    model.apply(&d, &mut qd, &mut self.scratch)?;
                    widen(&qd)
                }
                Precision::Assembled(rows) => {
                    let mut qd = vec![0.0; sites];
                    self.scratch
                        .in_f64(&d, &mut [], 0, |d, _, _| rows.multiply(d, &mut qd));
                    qd
                }
            };
            vector::update_with(
                &mut squares,
                &d,
                self.precision.diagonal(),
                |qd, d, entry| (d.widen() - qd / entry).powi(2),
            );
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
            .zip(self.precision.diagonal())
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
            .field("shape", &self.shape)
            .field("draws", &self.squares.count())
            .finish_non_exhaustive()
    }
}
