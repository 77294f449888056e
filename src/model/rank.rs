//! The rank of a positive semidefinite matrix.

use std::sync::Arc;

use nalgebra::DMatrix;

use crate::linalg::dense::Root;
use crate::linalg::frontal::{Sharing, eliminate};
use crate::linalg::ordering::minimum_degree;
use crate::linalg::sparse::{self, Sparse};

/// Up to this size a matrix is factored densely, with pivoting.
pub(super) const MAX_PIVOTED: usize = 2000;

/// The rank, if the matrix is like a graph's Laplacian, small, or plainly definite.
pub(super) fn rank(matrix: &Sparse) -> Option<usize> {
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
        &[1.0, -1e-12],
    );
    eliminate::<f64>(
        &Arc::new(minimum_degree(&lowered).ok()?),
        &lowered,
        Sharing::None,
    )
    .ok()
    .map(|_| size)
}

/// For a graph's Laplacian plus a diagonal that is not negative: the connected sets on which that diagonal is zero.
///
/// Their indicators span the null space. Any other matrix gives `None`.
pub(crate) fn floating_islands(matrix: &Sparse) -> Option<Vec<Vec<usize>>> {
    let (mut seen, mut islands) = (vec![false; matrix.nrows()], Vec::new());
    for start in 0..matrix.nrows() {
        if std::mem::replace(&mut seen[start], true) {
            continue;
        }
        let (mut island, mut next, mut floats) = (vec![start], 0, true);
        while let Some(&site) = island.get(next) {
            let (mut sum, mut size) = (0.0, 0.0);
            for (other, value) in sparse::row(matrix, site).filter(|entry| entry.1 != 0.0) {
                (other == site || value < 0.0).then_some(())?;
                (sum, size) = (sum + value, size + value.abs());
                island.extend((!std::mem::replace(&mut seen[other], true)).then_some(other));
            }
            let round_off = 16.0 * f64::EPSILON * size;
            (sum >= -round_off).then_some(())?;
            floats &= sum <= round_off;
            next += 1;
        }
        islands.extend(floats.then_some(island));
    }
    Some(islands)
}
