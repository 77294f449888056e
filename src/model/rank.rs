//! The rank of a positive semidefinite matrix.

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::linalg::dense::Root;
use crate::linalg::frontal::{Sharing, eliminate};
use crate::linalg::ordering::minimum_degree;
use crate::linalg::sparse::{self, Sparse};

/// Up to this size a matrix is factored densely, with pivoting. It then takes 32 MB.
pub(super) const MAX_PIVOTED: usize = 2000;

/// A row's sum counts as zero up to this fraction of its entries' size. It allows a rounding for
/// each of a site's neighbours.
pub(super) const ROW_ROUND_OFF: f64 = 16.0 * f64::EPSILON;

/// A matrix is plainly definite if it stays so with this fraction taken off its diagonal, which is
/// a few thousand roundings of `f64`.
const DEFINITE_MARGIN: f64 = 1e-12;

/// The rank, if the matrix is like a graph's Laplacian, small, or plainly definite.
pub(crate) fn rank(matrix: &Sparse) -> Option<usize> {
    let size = matrix.nrows();
    if let Some(islands) = floating_islands(matrix) {
        return Some(size - islands.len());
    }
    if size <= MAX_PIVOTED {
        return Root::new(DMatrix::from(matrix).as_slice(), size, "")
            .ok()
            .map(|root| root.rank());
    }
    // Definite even with its diagonal lowered by far more than round-off.
    let diagonal = sparse::diagonal(matrix);
    let lowered = sparse::weighted_sum(
        &[matrix, &sparse::diagonal_matrix(size, |at| diagonal[at])],
        &[1.0, -DEFINITE_MARGIN],
    );
    let tree = Arc::new(minimum_degree(&lowered).ok()?);
    eliminate::<f64>(&tree, &lowered, Sharing::None).ok()?;
    Some(size)
}

/// For a graph's Laplacian plus a diagonal that is not negative: the connected sets on which that
/// diagonal is zero.
///
/// Their indicators span the null space. Any other matrix gives `None`.
pub(crate) fn floating_islands(matrix: &Sparse) -> Option<Vec<Vec<usize>>> {
    let mut seen = vec![false; matrix.nrows()];
    let mut islands = Vec::new();
    for start in 0..matrix.nrows() {
        if seen[start] {
            continue;
        }
        seen[start] = true;
        let mut island = vec![start];
        let mut next = 0;
        let mut floats = true;
        while let Some(&site) = island.get(next) {
            let mut sum = 0.0;
            let mut size = 0.0;
            for (other, value) in sparse::row(matrix, site).filter(|entry| entry.1 != 0.0) {
                if !(other == site || value < 0.0) {
                    return None;
                }
                sum += value;
                size += value.abs();
                if !seen[other] {
                    seen[other] = true;
                    island.push(other);
                }
            }
            let round_off = ROW_ROUND_OFF * size;
            let is_dominant = sum >= -round_off;
            if !is_dominant {
                return None;
            }
            floats &= sum <= round_off;
            next += 1;
        }
        if floats {
            islands.push(island);
        }
    }
    Some(islands)
}
