//! The given order, for a matrix with a narrow band (Rue, 2001).

use crate::linalg::frontal::Structure;
use crate::linalg::sparse::Sparse;

/// Up to this half-width, no ordering saves as much as it takes to find.
const MAX_WIDTH: usize = 8;

/// The sites of a node. More would add fill, and fewer would make products too small to be fast.
const GROUP: usize = 8;

/// A chain of fronts, if the band is narrow.
pub(crate) fn along_band(matrix: &Sparse) -> Option<Structure> {
    // The columns of a row are sorted.
    let is_narrow = |site: usize| {
        matrix
            .pattern()
            .lane(site)
            .last()
            .is_none_or(|&last| last <= site + MAX_WIDTH)
    };
    (0..matrix.nrows()).all(is_narrow).then(|| {
        let order: Vec<u32> = (0..matrix.nrows() as u32).collect();
        Structure::new(matrix, order.chunks(GROUP), |_, boundary| {
            boundary.sort_unstable()
        })
    })
}
