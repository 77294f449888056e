//! The multiscale sampler, from a sparse precision on a grid.
//!
//! The documentation of [`Tree`] gives the equations, and the function that carries out each.

use crate::linalg::frontal::Sharing;
use crate::linalg::ordering::dissect;
use crate::sampler::direct::factor::{Factor, factored_sampler};
use crate::{Gaussian, Real, Result};

/// Exact draws by Fieguth's multiscale smoothing-error model.
///
/// It draws from `N(Q⁻¹ b, Q⁻¹)`, where the sparse precision `Q` holds the prior and the
/// measurements together. That is the paper's posterior (8), with `Q = P̃⁻¹` of (7). This `Q` is
/// not the noise covariance of the paper's (12).
///
/// The grid is halved again and again. The state `z(s)` of a node is its *own* sites, which are the
/// separator that halves its box, and its *boundary*, the sites around the box. The boundary is a
/// copy of part of the parent's state `z(ps)`, and given it, the box is independent of all outside.
/// So the error of the estimate obeys `z̃(s) = Ã(s) z̃(ps) + L̃(s) w̃(s)`, with white noise `w̃`.
///
/// On an `n × n` grid, set-up costs `O(n³)` and a draw `O(n² log n)`.
///
/// # Where each equation is
///
/// The files are under `src`. The [`multiscale`](crate::multiscale) module has the general method.
///
/// | Step | Equations | File | Function |
/// | --- | --- | --- | --- |
/// | Model: `Q` and `b` | (5) to (7) | `sampler/direct/factor.rs` | `Factor::new` |
/// | States `F(s)` | Figure 1 | `linalg/ordering/dissection.rs` | `dissect` |
/// | Upward sweep | Text after (17) | `linalg/frontal/eliminate.rs` | `eliminate` |
/// | Its step at one node | For (19) to (21) | `linalg/frontal/front.rs` | `eliminate_own` |
/// | Error model: `Ã`, `L̃` | (18), (22) | `linalg/frontal/recursion.rs` | `explicit_panel` |
/// | Both sweeps for `ẑ` | (6) | `linalg/frontal/recursion.rs` | `Recursion::solve` |
/// | Error variances `P̃(s)` | (7) | `linalg/frontal/variances.rs` | `propagate` |
/// | Draw of the error `z̃` | (23), (24) | `linalg/frontal/recursion.rs` | `step_down` |
/// | Draw `ẑ + z̃` | (25) | `sampler/direct/factor.rs` | `Factor::draw` |
///
/// # Departures from the paper
///
/// - The prior is never realised, so (14) to (17) have no code here. The posterior is itself a
///   Markov field, and the error model is read from its precision. Once a node's descendants are
///   eliminated, let `F₁₁ = L Lᵀ` be the precision of its own sites, and `F₂₁` their coupling to
///   the boundary. Then the own sites have `Ã = −F₁₁⁻¹ F₂₁ᵀ`, `Q̃ = F₁₁⁻¹` and `L̃ = L⁻ᵀ`.
///   These `F` are blocks of the frontal matrix, and have nothing to do with the paper's `F(s)`.
/// - Only small states form `Ã` and `L̃`. A large one keeps `L`, and `step_down` solves with it.
/// - The paper's separators are one pixel wide. These are as wide as the stencil reaches, which
///   makes 5×5 stencils exact.
/// - A node has two children, not four, and the grid may have any number of axes.
/// - Subtrees that are equal to the last bit are computed once, and drawn together.
///
/// # Example
///
/// ```
/// use gaussdraw::{Gaussian, Grid, Sampler, Stencil, Tree};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::periodic([128, 128]))
///     .prior(Stencil::thin_plate())
///     .build()?;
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
