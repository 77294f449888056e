//! A symmetric matrix's graph, numbered so that neighbours lie close together in memory.
//!
//! An ordering walks the graph many times. On a mesh whose vertices come in random order, it would
//! spend most of its time waiting for memory.

use crate::linalg::sparse::{self, Sparse};

/// Up to this many sites, the graph fits in cache in any order.
const SMALL: usize = 4096;

/// A numbering is kept if, on average, neighbours are within this share of the sites.
const NEAR: f64 = 0.1;

pub(crate) struct Graph {
    /// The site that each vertex stands for.
    pub(super) sites: Vec<u32>,
    pub(super) offsets: Vec<usize>,
    /// In any order, and with the vertex itself if the diagonal is stored.
    pub(super) neighbours: Vec<usize>,
    /// The size of the largest level of a breadth-first search, which is about that of a separator.
    pub widest: usize,
}

/// The search asks for the row of the site this far down its queue.
const LOOK_AHEAD: usize = 8;

impl Graph {
    pub(crate) fn of(matrix: &Sparse) -> Self {
        let (size, pattern) = (matrix.nrows(), matrix.pattern());
        let mut sites: Vec<u32> = Vec::with_capacity(size);
        let mut vertices = vec![u32::MAX; size];
        let (mut offsets, mut neighbours) = (vec![0], Vec::with_capacity(matrix.nnz()));
        let renumber = size > SMALL && is_scattered(matrix);
        let (mut widest, mut next) = (0, 0);
        for start in 0..size {
            if vertices[start] == u32::MAX {
                vertices[start] = sites.len() as u32;
                sites.push(start as u32);
            }
            while next < sites.len() {
                let level = std::mem::replace(&mut next, sites.len())..next;
                widest = widest.max(level.len());
                for at in level {
                    if let Some(&later) = sites.get(at + LOOK_AHEAD) {
                        sparse::prefetch_row(matrix, later as usize);
                    }
                    let lane = pattern.lane(sites[at] as usize);
                    for &other in lane {
                        if vertices[other] == u32::MAX {
                            vertices[other] = sites.len() as u32;
                            sites.push(other as u32);
                        }
                    }
                    if renumber {
                        neighbours.extend(lane.iter().map(|&other| vertices[other] as usize));
                        offsets.push(neighbours.len());
                    }
                }
            }
        }
        if !renumber {
            sites = (0..size as u32).collect();
            offsets = matrix.row_offsets().into();
            neighbours.extend_from_slice(matrix.col_indices());
        }
        Self {
            sites,
            offsets,
            neighbours,
            widest,
        }
    }
}

fn is_scattered(matrix: &Sparse) -> bool {
    let distances = matrix
        .triplet_iter()
        .map(|(row, column, _)| row.abs_diff(column) as f64);
    distances.sum::<f64>() >= NEAR * matrix.nrows() as f64 * matrix.nnz() as f64
}
