//! Approximate minimum degree (Amestoy, Davis and Duff, 1996) and relaxed supernodes, both from
//! faer.

use faer::Side;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};

use crate::Result;
use crate::error::error;
use crate::linalg::frontal::Structure;
use crate::linalg::sparse::Sparse;

/// The fronts of a symmetric matrix, one for each supernode.
pub(crate) fn minimum_degree(matrix: &Sparse) -> Result<Structure> {
    let size = matrix.nrows();
    let pattern = SymbolicSparseColMatRef::new_checked(
        size,
        size,
        matrix.row_offsets(),
        None,
        matrix.col_indices(),
    );
    let supernodal = CholeskySymbolicParams {
        supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
        ..Default::default()
    };
    let analysis =
        factorize_symbolic_cholesky(pattern, Side::Upper, SymmetricOrdering::Amd, supernodal)
            .map_err(|cause| error!(TooLarge, "the matrix is too large to order: {cause}"))?;
    let order: Vec<u32> = match analysis.perm() {
        Some(permutation) => permutation
            .arrays()
            .0
            .iter()
            .map(|&site| site as u32)
            .collect(),
        None => (0..size as u32).collect(),
    };
    let ends: Vec<usize> = match analysis.raw() {
        SymbolicCholeskyRaw::Supernodal(supernodes) => supernodes.supernode_end().to_vec(),
        SymbolicCholeskyRaw::Simplicial(_) => (1..=size).collect(),
    };
    let mut positions = vec![0u32; size];
    for (&site, position) in order.iter().zip(0..) {
        positions[site as usize] = position;
    }
    let groups = std::iter::once(&0)
        .chain(&ends)
        .zip(&ends)
        .map(|(&start, &end)| &order[start..end]);
    Ok(Structure::new(matrix, groups, |_, boundary| {
        boundary.sort_unstable_by_key(|&site| positions[site as usize])
    }))
}
