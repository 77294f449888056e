//! Graph Laplacians, and the sums that make them proper.

use super::rank::floating_islands;
use super::{Constraint, Constraints, Model};
use crate::error::ensure;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::stored;
use crate::{Real, Result};

/// A sum counts as zero up to this fraction of its terms' size: a few thousand roundings of `f64`.
const ROUND_OFF: f64 = 1e-12;

/// `diag(degrees) − adjacency`. The edges are listed all once or all both ways, and the diagonal is
/// ignored.
///
/// A matrix with no positive entry off its diagonal is taken to be the Laplacian already.
pub(super) fn laplacian(adjacency: &Sparse, warnings: &mut Vec<String>) -> Result<Sparse> {
    let (rows, columns) = (adjacency.nrows(), adjacency.ncols());
    ensure!(
        rows == columns,
        Shape,
        "the graph's matrix is not square: it is {rows}×{columns}"
    );
    let edges = || {
        adjacency
            .triplet_iter()
            .filter(|entry| entry.0 != entry.1 && *entry.2 != 0.0)
    };
    let one_sign = edges().all(|edge| *edge.2 > 0.0) || edges().all(|edge| *edge.2 < 0.0);
    ensure!(
        one_sign,
        Invalid,
        "the graph's weights must be finite and of one sign"
    );
    let one_way = edges().all(|edge| {
        adjacency
            .get_entry(edge.1, edge.0)
            .is_none_or(|back| back.into_value() == 0.0)
    });
    let both_ways = if one_way {
        &sparse::weighted_sum(&[adjacency, &adjacency.transpose()], &[1.0; 2])
    } else {
        adjacency
    };
    let matrix = sparse::from_rows(rows, rows, |node, entries| {
        entries.extend(
            sparse::row(both_ways, node)
                .filter(|entry| entry.0 != node)
                .map(|(other, weight)| (other, -weight.abs())),
        );
        entries.push((node, -entries.iter().map(|entry| entry.1).sum::<f64>()));
    });
    let pairs = sparse::diagonal(adjacency)
        .into_iter()
        .zip(sparse::diagonal(&matrix));
    // A Laplacian's own diagonal may have been rounded to a few digits.
    let is_lost =
        |(given, used): &(f64, f64)| *given != 0.0 && (given.abs() - used).abs() > 1e-4 * used;
    if let Some((node, (given, used))) = (1..).zip(pairs).find(|(_, pair)| is_lost(pair)) {
        warnings.push(format!(
            "a graph's diagonal is ignored: node {node}, counting from 1, has {given} there and \
             gets {used}, the sum of its weights. If this is a precision matrix, give it as \
             `matrix` and not as `graph`."
        ));
    }
    stored::symmetric_part(&matrix, f64::EPSILON, "the graph", warnings)
}

/// A sum of zero for each island of a graph term whose level no other term or constraint fixes.
pub(super) fn island_sums<T: Real>(
    model: &Model<T>,
    term: usize,
    given: Option<&Constraints>,
    warnings: &mut Vec<String>,
) -> Result<Constraint> {
    let islands = model.terms[term]
        .sparse()
        .and_then(|matrix| floating_islands(&matrix))
        .unwrap_or_default();
    let indicators = |islands: &[&Vec<usize>]| {
        sparse::from_rows(islands.len(), model.sites(), |at, entries| {
            entries.extend(islands[at].iter().map(|&site| (site, 1.0)))
        })
    };
    // A term fixes an island if it has curvature along the island's level, beyond round-off.
    let mut free: Vec<&Vec<usize>> = islands.iter().collect();
    for (index, other) in model.terms.iter().enumerate() {
        if index == term {
            continue;
        }
        let Some(matrix) = other.cheap_sparse(&model.shape) else {
            return Constraint::new(&indicators(&[]), Vec::new());
        };
        let levels = indicators(&free);
        let mut sizes = matrix.clone();
        for value in sizes.values_mut() {
            *value = value.abs();
        }
        let curvature = |matrix: &Sparse| {
            sparse::diagonal(&sparse::product(
                &sparse::product(&levels, |_| 1.0, matrix),
                |_| 1.0,
                &levels.transpose(),
            ))
        };
        let mut fixed = curvature(&matrix)
            .into_iter()
            .zip(curvature(&sizes))
            .map(|(curvature, size)| curvature > ROUND_OFF * size);
        free.retain(|_| fixed.next() == Some(false));
    }
    if let Some(given) = given {
        // The rows of `C` have length 1.
        let sums = sparse::product(&indicators(&free), |_| 1.0, &given.matrix.transpose());
        let touched: Vec<bool> = (0..free.len())
            .map(|island| sparse::row(&sums, island).any(|entry| entry.1.abs() > ROUND_OFF))
            .collect();
        // Fewer equations than islands cannot fix them all.
        if touched.iter().filter(|&&touched| touched).count() <= given.len() {
            free = free
                .into_iter()
                .zip(touched)
                .filter_map(|(island, touched)| (!touched).then_some(island))
                .collect();
        }
    }
    // A connected graph on its own is known to sum to zero.
    if !free.is_empty() && (islands.len() > 1 || model.terms.len() > 1) {
        warnings.push(island_warning(&free));
    }
    Constraint::new(&indicators(&free), vec![0.0; free.len()])
}

fn island_warning(free: &[&Vec<usize>]) -> String {
    const NAMED: usize = 5;
    let name = |island: &&Vec<usize>| match island.len() {
        1 => format!("node {}", island[0] + 1),
        len => format!("the {len} nodes connected with node {}", island[0] + 1),
    };
    let mut names = free
        .iter()
        .take(NAMED)
        .map(name)
        .collect::<Vec<_>>()
        .join(", ");
    if free.len() > NAMED {
        names += &format!(" and {} more islands", free.len() - NAMED);
    }
    format!(
        "nothing fixes the level of {names} of the graph, counting from 1. Each such island is \
         made to sum to zero, so a node with no neighbours is fixed at 0. To avoid that, give it a \
         datum, a neighbour or a constraint."
    )
}
