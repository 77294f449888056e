//! Graph Laplacians, and the sums that make them proper.

use super::quadratic::{Definition, QuadraticTerm};
use super::rank::floating_islands;
use super::{Constraint, Constraints, Model};
use crate::error::ensure;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::{stored, vector};
use crate::{Real, Result, Scratch, Stream};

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
    // A covariance fixes every level, and has no precision to show that if it is singular.
    let islands = model.terms[term]
        .sparse()
        .filter(|_| !model.has_covariance())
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
        let mut fixed = match other.cheap_sparse(&model.shape) {
            Some(matrix) => fixed_by_matrix(&indicators(&free), &matrix),
            None if matches!(other.definition(), Definition::Measurement { .. }) => {
                fixed_by_operator(&free, &**other, model.sites())?
            }
            // A covariance holds every direction.
            None => vec![true; free.len()],
        }
        .into_iter();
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

/// For each row of `levels`, whether the matrix has curvature along it.
fn fixed_by_matrix(levels: &Sparse, matrix: &Sparse) -> Vec<bool> {
    let mut sizes = matrix.clone();
    for value in sizes.values_mut() {
        *value = value.abs();
    }
    let curvature = |matrix: &Sparse| {
        let products = sparse::product(levels, |_| 1.0, matrix);
        sparse::diagonal(&sparse::product(&products, |_| 1.0, &levels.transpose()))
    };
    let pairs = curvature(matrix).into_iter().zip(curvature(&sizes));
    pairs
        .map(|(curvature, size)| curvature > ROUND_OFF * size)
        .collect()
}

/// The same for a term with no matrix. The sum over an island of a draw from `N(0, Qₖ)` has that
/// curvature as its variance, so a few draws serve all islands.
fn fixed_by_operator<T: Real>(
    islands: &[&Vec<usize>],
    term: &dyn QuadraticTerm<T>,
    sites: usize,
) -> Result<Vec<bool>> {
    let mut fixed = vec![false; islands.len()];
    for probe in 0..4 {
        let mut draw = vec![T::zero(); sites];
        term.add_perturbation(
            &mut Stream::new(0, probe),
            1.0,
            &mut draw,
            &mut Scratch::new(),
        )?;
        // A transform spreads its round-off over all sites.
        let noise = 16.0 * T::EPS.max(f64::EPSILON) * vector::dot(&draw, &draw).sqrt();
        for (fixed, island) in fixed.iter_mut().zip(islands) {
            let values = island.iter().map(|&site| draw[site].widen());
            let length = values.clone().fold(0.0, f64::hypot);
            *fixed |= values.sum::<f64>().abs() > ROUND_OFF.sqrt() * length + noise;
        }
    }
    Ok(fixed)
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
