//! The sparse Cholesky sampler of Rue (2001), for `N(Q⁻¹ b, Q⁻¹)`.
//!
//! 1. Choose an ordering `P` that keeps the factor sparse (`best_order`).
//! 2. Factor `P Q Pᵀ = L Lᵀ`, and solve for the mean (`Factor::new`).
//! 3. Draw white noise `z`, and return `mean + Pᵀ L⁻ᵀ z` (`Factor::draw`).
//!
//! Rue orders for a narrow band. Here that is kept for a long chain alone. Otherwise the ordering is
//! minimum degree or nested dissection, and the factorisation is multifrontal.
//! On an `n × n` grid, set-up costs `O(n³)` and a draw
//! `O(n² log n)`.

use super::factor::{Factor, MAX_SERIAL_SITES, both, factored_sampler};
use crate::field::shape;
use crate::linalg::frontal::{Sharing, Structure};
use crate::linalg::ordering::{Graph, along_band, dissect, dissect_by_levels, dissect_multilevel};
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

/// Another ordering is tried while the factor takes more operations than this, for each entry of the
/// matrix. Each figure is about twice the time that the ordering itself takes.
const BY_GRID: f64 = 2000.0;
const BY_LEVELS: f64 = 4000.0;
const MULTILEVEL: f64 = 25_000.0;

/// Where the multilevel ordering has come first, minimum degree is tried above this.
const BY_DEGREE: f64 = 20_000.0;

/// The cheapest to factor of the orderings that are worth finding.
fn best_order(matrix: &Sparse, grid: &[usize]) -> Result<Structure> {
    if matrix.nrows() > MAX_SERIAL_SITES
        && let Some(band) = along_band(matrix)
    {
        return Ok(band);
    }
    let (graph, entries) = (Graph::of(matrix), matrix.nnz() as f64);
    let is_grid = shape::squeeze(grid).len() > 1;
    let by_grid = || is_grid.then(|| dissect(matrix, grid));
    let by_levels = || Some(dissect_by_levels(matrix));
    let multilevel = || dissect_multilevel(matrix, &graph);
    // Separators this large are those of a volume, where dissection nearly always wins.
    if (graph.widest as f64).powi(3) > MULTILEVEL * entries
        && let Some(best) = multilevel()
    {
        let best = better(best, BY_GRID * entries, by_grid);
        let by_degree = || graph.minimum_degree(matrix).ok();
        return Ok(better(best, BY_DEGREE * entries, by_degree));
    }
    // An idle thread may as well start on the dissections. The choice does not depend on it.
    let has_idle_thread = rayon::current_num_threads() > 1 && matrix.nrows() > MAX_SERIAL_SITES;
    let (best, early) = both(
        matrix.nrows(),
        || graph.minimum_degree(matrix),
        || has_idle_thread.then(|| (by_grid(), by_levels())),
    );
    let (of_grid, of_levels) = early.unzip();
    let best = better(best?, BY_GRID * entries, || of_grid.unwrap_or_else(by_grid));
    let best = better(best, BY_LEVELS * entries, || {
        of_levels.unwrap_or_else(by_levels)
    });
    Ok(better(best, MULTILEVEL * entries, multilevel))
}

/// Tries another order if the best so far takes more than `least` operations.
fn better(best: Structure, least: f64, order: impl FnOnce() -> Option<Structure>) -> Structure {
    let other = (best.operations() > least).then(order).flatten();
    other
        .filter(|other| other.operations() < best.operations())
        .unwrap_or(best)
}

factored_sampler!(Cholesky);

#[cfg(test)]
mod tests {
    use super::*;
    use crate::operator::Identity;
    use crate::{Dense, Grid, Sampler, Stencil, Term};

    /// The models that choose these orderings are too large for a dense reference.
    #[test]
    fn the_orderings_for_large_matrices_give_the_exact_covariance() {
        let grid = Grid::reflect([300, 4]);
        let prior = Gaussian::<f64, 2>::on(grid).prior(Stencil::biharmonic());
        let target = prior
            .prior(Term::penalty(Identity::new(grid.shape())))
            .build()
            .unwrap();
        let orders: [fn(&Sparse) -> Option<Structure>; 2] = [along_band, |matrix| {
            dissect_multilevel(matrix, &Graph::of(matrix))
        }];
        let mut dense = Dense::new(&target).unwrap();
        for order in orders {
            let factor = Factor::new(&target.model, Sharing::None, &|matrix| {
                Ok(order(matrix).unwrap())
            })
            .unwrap();
            // The map from noise to draws is `M`, and `M Mᵀ` must be the covariance.
            for site in (0..1200).step_by(7) {
                let mut column = vec![0.0; 1200];
                column[site] = 1.0;
                let mut exact = column.clone();
                dense.apply_covariance(&mut exact).unwrap();
                factor
                    .recursion()
                    .upward(&mut column, &mut crate::Scratch::new());
                factor
                    .recursion()
                    .downward(&mut column, &mut crate::Scratch::new());
                assert!(column.iter().zip(exact).all(|(a, b)| (a - b).abs() < 1e-13));
            }
        }
    }
}
