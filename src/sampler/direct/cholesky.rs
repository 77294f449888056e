//! The sparse Cholesky sampler of Rue (2001), for `N(Q⁻¹ b, Q⁻¹)`.
//!
//! 1. Choose an ordering `P` that keeps the factor sparse (`best_order`).
//! 2. Factor `P Q Pᵀ = L Lᵀ`, and solve for the mean (`Factor::new`).
//! 3. Draw white noise `z`, and return `mean + Pᵀ L⁻ᵀ z` (`Factor::draw`).
//!
//! Rue orders for a narrow band. Here the ordering is minimum degree or nested dissection, and the
//! factorisation is multifrontal. On an `n × n` grid, set-up costs `O(n³)` and a draw
//! `O(n² log n)`.

use super::factor::{Factor, MAX_SERIAL_SITES, both, factored_sampler};
use crate::field::shape;
use crate::linalg::frontal::{Sharing, Structure};
use crate::linalg::ordering::{dissect, dissect_by_levels, minimum_degree};
use crate::linalg::sparse::Sparse;
use crate::{Gaussian, Real, Result};

/// Exact draws from a sparse precision matrix (Rue, 2001).
///
/// With `P Q Pᵀ = L Lᵀ` and white noise `z`, `x = mean + Pᵀ L⁻ᵀ z` has covariance `Q⁻¹`. The factor
/// is supernodal, and a draw costs one triangular solve. The ordering `P` depends only on the
/// pattern of `Q`, so it is kept when the terms are reweighted.
///
/// ```
/// use gaussdraw::nalgebra_sparse::CsrMatrix;
/// use gaussdraw::{Cholesky, Gaussian, Sampler};
///
/// let precision = CsrMatrix::<f64>::identity(3) * 4.0;
/// let mut sampler = Cholesky::new(&Gaussian::from_precision([1.0, 2.0, 3.0], &precision)?)?;
/// assert_eq!(sampler.variances()?.as_slice(), [0.25; 3]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Cholesky<T, const D: usize> {
    shape: [usize; D],
    factor: Factor<T>,
}

impl<T: Real, const D: usize> Cholesky<T, D> {
    /// Orders and factors the precision matrix. Every term must have a sparse matrix.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        let model = gaussian.free_model()?;
        let factor = Factor::new(model, Sharing::None, &|matrix| {
            best_order(matrix, &model.shape)
        })?;
        Ok(Self {
            shape: gaussian.shape(),
            factor,
        })
    }
}

/// Dissecting takes as long as about this many of a factorisation's operations, for each entry of
/// the matrix.
const DISSECTION_COST: f64 = 2000.0;

/// The cheapest to factor of minimum degree and nested dissection, of the graph and of the grid.
fn best_order(matrix: &Sparse, grid: &[usize]) -> Result<Structure> {
    // An idle thread may as well start on the graph. The choice does not depend on it.
    let has_idle_thread = rayon::current_num_threads() > 1 && matrix.nrows() > MAX_SERIAL_SITES;
    let (by_degree, early) = both(
        matrix.nrows(),
        || minimum_degree(matrix),
        || has_idle_thread.then(|| dissect_by_levels(matrix)),
    );
    let by_degree = by_degree?;
    if by_degree.operations() < DISSECTION_COST * matrix.nnz() as f64 {
        return Ok(by_degree);
    }
    let by_levels = early.unwrap_or_else(|| dissect_by_levels(matrix));
    let by_grid = (shape::squeeze(grid).len() > 1).then(|| dissect(matrix, grid));
    let mut best = by_degree;
    for other in [by_grid, Some(by_levels)].into_iter().flatten() {
        if other.operations() < best.operations() {
            best = other;
        }
    }
    Ok(best)
}

factored_sampler!(Cholesky);
