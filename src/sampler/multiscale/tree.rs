//! The multiscale sampler, from a sparse precision on a grid.

use crate::linalg::frontal::Sharing;
use crate::linalg::ordering::dissect;
use crate::sampler::direct::factor::{Factor, factored_sampler};
use crate::{Gaussian, Real, Result};

/// Exact draws by Fieguth's multiscale smoothing-error model.
///
/// The grid is halved again and again. A node's state is the separator that it draws and the sites
/// around its box, and given its parent's state it is independent of all outside. So the error of the
/// estimate obeys `x(s) = A(s) x(parent) + B(s) z(s)`, the paper's (23) and (24), run from the root.
///
/// The paper finds `A` and `B` from covariances, with separators one pixel wide. Here they come from
/// the same upward sweep in information form, and separators are as wide as the stencil, which makes
/// 5×5 stencils exact. Subtrees that are equal to the last bit are computed once, and drawn together.
/// On an `n × n` grid, set-up costs `O(n³)` and a draw `O(n² log n)`.
///
/// ```
/// use gaussdraw::{Gaussian, Grid, Sampler, Stencil, Tree};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::periodic([128, 128])).prior(Stencil::thin_plate()).build()?;
/// let variances = Tree::new(&prior)?.variances()?;
/// assert!((variances[[5, 77]] - 1.297176024).abs() < 1e-9);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Tree<T, const D: usize> {
    shape: [usize; D],
    factor: Factor<T>,
}

impl<T: Real, const D: usize> Tree<T, D> {
    /// Dissects the grid and sweeps upward. Every term must have a sparse matrix.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        let model = gaussian.free_model()?;
        let factor = Factor::new(model, Sharing::IdenticalSubtrees, &|matrix| {
            Ok(dissect(matrix, &model.shape))
        })?;
        Ok(Self {
            shape: gaussian.shape(),
            factor,
        })
    }
}

factored_sampler!(Tree);
