//! Neighbourhoods of a model that has no grid, from the graph of its precision.

use crate::linalg::sparse::{self, Sparse};

/// A triangular mesh has six neighbours to a site, so this many matchings hold most of its edges.
const MATCHINGS: usize = 8;

pub(super) struct Mesh {
    /// The sites, so that each stretch of them lies close together.
    pub order: Vec<usize>,
    /// Sets of edges that share no site, each in that order.
    pub matchings: Vec<Vec<(usize, usize)>>,
}

impl Mesh {
    pub(super) fn new(matrix: &Sparse) -> Self {
        let sites = matrix.nrows();
        let mut order: Vec<usize> = (0..sites).collect();
        bisect(matrix, &mut order, &mut vec![false; sites]);
        let mut matchings = vec![Vec::new(); MATCHINGS];
        // A bit for each matching that holds the site.
        let mut used = vec![0u8; sites];
        let mut done = vec![false; sites];
        for &site in &order {
            done[site] = true;
            let mut edges: Vec<_> = sparse::row(matrix, site)
                .filter(|&(other, value)| !done[other] && value != 0.0)
                .collect();
            edges.sort_by(|a, b| b.1.abs().total_cmp(&a.1.abs()));
            for (other, _) in edges {
                let free = (used[site] | used[other]).trailing_ones() as usize;
                if free < MATCHINGS {
                    matchings[free].push((site, other));
                    used[site] |= 1 << free;
                    used[other] |= 1 << free;
                }
            }
        }
        matchings.retain(|edges| !edges.is_empty());
        Self { order, matchings }
    }
}

/// Sorts the sites by their distance from a far one, and then each part likewise.
///
/// The first part's size is a power of two, so that the parts are the scan's dyadic intervals.
fn bisect(matrix: &Sparse, sites: &mut [usize], waiting: &mut [bool]) {
    if sites.len() <= 2 {
        return;
    }
    // The last site that one search reaches is a far one, from which the second starts.
    for _ in 0..2 {
        sites.reverse();
        breadth_first(matrix, sites, waiting);
    }
    let (first, second) = sites.split_at_mut(sites.len().next_power_of_two() / 2);
    bisect(matrix, first, waiting);
    bisect(matrix, second, waiting);
}

/// Puts the sites in the order of a search from the first. `waiting` is false before and after.
fn breadth_first(matrix: &Sparse, sites: &mut [usize], waiting: &mut [bool]) {
    for &site in sites.iter() {
        waiting[site] = true;
    }
    let mut queue = Vec::with_capacity(sites.len());
    let mut next = 0;
    for &start in sites.iter() {
        if std::mem::take(&mut waiting[start]) {
            queue.push(start);
        }
        while let Some(&site) = queue.get(next) {
            next += 1;
            for &other in matrix.pattern().lane(site) {
                if std::mem::take(&mut waiting[other]) {
                    queue.push(other);
                }
            }
        }
    }
    sites.copy_from_slice(&queue);
}
