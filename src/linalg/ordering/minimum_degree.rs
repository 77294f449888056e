//! Approximate minimum degree (Amestoy, Davis and Duff, 1996) and relaxed supernodes, both from
//! faer.

use faer::Side;
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::SupernodalThreshold;
use faer::sparse::linalg::cholesky::{
    CholeskySymbolicParams, SymbolicCholeskyRaw, SymmetricOrdering, factorize_symbolic_cholesky,
};

use super::graph::Graph;
use crate::Result;
use crate::error::error;
use crate::linalg::frontal::Structure;
use crate::linalg::sparse::Sparse;

pub(crate) fn minimum_degree(matrix: &Sparse) -> Result<Structure> {
    Graph::of(matrix).minimum_degree(matrix)
}

impl Graph {
    /// The fronts of the matrix whose graph this is.
    pub(crate) fn minimum_degree(&self, matrix: &Sparse) -> Result<Structure> {
        supernodes(matrix, self, SymmetricOrdering::Amd)
    }
}

/// The fronts of a symmetric matrix, one for each supernode, under an ordering of its graph.
pub(super) fn supernodes(
    matrix: &Sparse,
    graph: &Graph,
    ordering: SymmetricOrdering<usize>,
) -> Result<Structure> {
    let size = matrix.nrows();
    let pattern = SymbolicSparseColMatRef::new_unsorted_checked(
        size,
        size,
        &graph.offsets,
        None,
        &graph.neighbours,
    );
    let supernodal = CholeskySymbolicParams {
        supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
        ..Default::default()
    };
    let analysis = factorize_symbolic_cholesky(pattern, Side::Upper, ordering, supernodal)
        .map_err(|cause| error!(TooLarge, "the matrix is too large to order: {cause}"))?;
    let order: Vec<u32> = match analysis.perm() {
        Some(permutation) => permutation
            .arrays()
            .0
            .iter()
            .map(|&vertex| graph.sites[vertex])
            .collect(),
        None => graph.sites.clone(),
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
