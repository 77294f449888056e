//! Multilevel nested dissection (Karypis and Kumar, 1998), from feral-metis.

use faer::perm::PermRef;
use faer::sparse::linalg::cholesky::SymmetricOrdering;
use feral_metis::{CscPattern, MetisOptions, metis_order_full};

use super::graph::Graph;
use super::minimum_degree::supernodes;
use crate::linalg::frontal::Structure;
use crate::linalg::sparse::Sparse;

/// The fronts of the matrix with this graph, unless it is too large for the partitioner's indices.
pub(crate) fn dissect_multilevel(matrix: &Sparse, graph: &Graph) -> Option<Structure> {
    let size = matrix.nrows();
    let narrowed = |indices: &[usize]| {
        indices
            .iter()
            .map(|&index| i32::try_from(index).ok())
            .collect::<Option<Vec<_>>>()
    };
    let (starts, mut neighbours) = (narrowed(&graph.offsets)?, narrowed(&graph.neighbours)?);
    for lane in graph.offsets.windows(2) {
        neighbours[lane[0]..lane[1]].sort_unstable();
    }
    // Less refinement than METIS has by default. On a 3-D mesh that leaves the factor 4% more work.
    let options = MetisOptions {
        niparts: 2,
        fm_passes: 3,
        nd_to_amd_switch: 1000,
        ..MetisOptions::default()
    };
    let (order, ..) =
        metis_order_full(&CscPattern::new(size, &starts, &neighbours)?, &options).ok()?;
    let order: Vec<usize> = order.into_iter().map(|vertex| vertex as usize).collect();
    let mut positions = vec![0; size];
    for (position, &vertex) in order.iter().enumerate() {
        positions[vertex] = position;
    }
    let ordering = SymmetricOrdering::Custom(PermRef::new_checked(&order, &positions, size));
    supernodes(matrix, graph, ordering).ok()
}
