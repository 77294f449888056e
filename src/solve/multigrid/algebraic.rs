//! Coarsening with no grid, by smoothed aggregation.

use crate::linalg::rows::Rows;
use crate::linalg::sparse::{self, Sparse};

/// A coupling is strong if it is negative, and at least this share of its row's most negative one.
const STRONG: f64 = 0.25;

/// The share of a value that one smoothing takes from its neighbours.
const DAMPING: f64 = 2.0 / 3.0;

/// Each smoothing lets a row of `P` keep this many entries more, so that a hub does not fill it.
const ENTRIES: usize = 4;

/// Whether the couplings have both signs, as those of a squared Laplacian do.
pub(super) fn is_of_fourth_order(rows: &Rows) -> bool {
    let diagonal: f64 = rows.diagonal.iter().sum();
    let positive = rows.row_sums(|value| value.max(0.0)).sum::<f64>() - diagonal;
    let negative: f64 = rows.row_sums(|value| (-value).max(0.0)).sum();
    positive > 0.1 * negative
}

/// `None` if the sites are too weakly coupled to be grouped. The smoother alone then does well.
pub(super) fn prolongation(rows: &Rows, smoothings: usize) -> Option<Sparse> {
    let graph = strong_couplings(rows);
    let (groups, count) = aggregate(&graph);
    if count == 0 || 5 * count > 4 * rows.len() {
        return None;
    }
    let mut p = sparse::from_rows(rows.len(), count, |site, entries| {
        entries.extend(groups[site].map(|group| (group, 1.0)));
    });
    let average = sparse::from_rows(rows.len(), rows.len(), |site, entries| {
        let total: f64 = sparse::row(&graph, site).map(|entry| entry.1).sum();
        entries.extend(
            sparse::row(&graph, site).map(|(other, value)| (other, DAMPING * value / total)),
        );
        entries.push((site, 1.0 - DAMPING));
    });
    for smoothing in 1..=smoothings {
        p = largest_entries(&sparse::product(&average, |_| 1.0, &p), smoothing * ENTRIES);
    }
    Some(p)
}

fn strong_couplings(rows: &Rows) -> Sparse {
    let classes = rows.classes();
    sparse::from_rows(rows.len(), rows.len(), |site, entries| {
        let neighbours = rows.neighbours(site, classes[site]);
        let strongest = neighbours.clone().map(|entry| -entry.1).fold(0.0, f64::max);
        entries.extend(neighbours.filter(|entry| entry.1 < 0.0 && -entry.1 >= STRONG * strongest));
    })
}

/// The group of each site that has a strong coupling, and the number of groups.
fn aggregate(graph: &Sparse) -> (Vec<Option<usize>>, usize) {
    let mut groups = vec![None; graph.nrows()];
    let mut count = 0;
    // A site whose neighbours are all free starts a group with them.
    for site in 0..graph.nrows() {
        let neighbours = graph.pattern().lane(site);
        let members = || neighbours.iter().copied().chain([site]);
        if !neighbours.is_empty() && members().all(|member| groups[member].is_none()) {
            for member in members() {
                groups[member] = Some(count);
            }
            count += 1;
        }
    }
    // Any other joins its most strongly coupled neighbour's.
    let join = |site: usize| {
        let grouped = sparse::row(graph, site).filter(|entry| groups[entry.0].is_some());
        groups[grouped.min_by(|a, b| a.1.total_cmp(&b.1))?.0]
    };
    let joined = (0..graph.nrows()).map(|site| groups[site].or_else(|| join(site)));
    (joined.collect(), count)
}

/// Keeps this many entries of each row, and scales them to its sum.
fn largest_entries(p: &Sparse, count: usize) -> Sparse {
    sparse::from_rows(p.nrows(), p.ncols(), |site, entries| {
        let sum = |entries: &[(usize, f64)]| entries.iter().map(|entry| entry.1).sum::<f64>();
        entries.extend(sparse::row(p, site));
        let whole = sum(entries);
        entries.sort_by(|a, b| b.1.total_cmp(&a.1));
        entries.truncate(count);
        let factor = whole / sum(entries);
        for entry in entries {
            entry.1 *= factor;
        }
    })
}
