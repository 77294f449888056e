//! The sparse Cholesky sampler.

use super::factor::{Factor, factored_sampler};
use crate::field::shape;
use crate::linalg::frontal::{Sharing, Structure};
use crate::linalg::ordering::{dissect, minimum_degree};
use crate::linalg::sparse::Sparse;
use crate::{Gaussian, Real, Result};

/// Exact draws from a sparse precision matrix (Rue, 2001).
///
/// With `P Q Pᵀ = L Lᵀ` and white noise `z`, `x = mean + Pᵀ L⁻ᵀ z` has covariance `Q⁻¹`. The factor is
/// supernodal, and a draw costs one triangular solve. The ordering `P` depends only on the pattern of
/// `Q`, so it is kept when the terms are reweighted.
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
        let factor = Factor::new(model, Sharing::None, &|matrix| best_order(matrix, &model.shape))?;
        Ok(Self { shape: gaussian.shape(), factor })
    }
}

/// The cheaper of minimum degree and, on a grid, nested dissection.
fn best_order(matrix: &Sparse, grid: &[usize]) -> Result<Structure> {
    let by_degree = minimum_degree(matrix)?;
    let dissected = (shape::squeeze(grid).len() > 1).then(|| dissect(matrix, grid));
    Ok(dissected.filter(|tree| tree.operations() < by_degree.operations()).unwrap_or(by_degree))
}

factored_sampler!(Cholesky);
