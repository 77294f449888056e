//! Nested dissection of any graph, along the levels of breadth-first searches (George and Liu,
//! 1978).
//!
//! Every level separates the earlier ones from the later. A search from one site gives curved
//! levels. One from the far end of the last search starts along a whole side of the part, which
//! straightens them. The best level of three such searches is taken. This suits meshes and grids;
//! on other graphs minimum degree is usually better.
//!
//! George and Liu take the middle level of one search. Here a level is chosen by its size, against
//! the pairs of sites that it separates. Each level of the dissection costs a few passes over the
//! graph.

use std::ops::Range;

use crate::linalg::frontal::Structure;
use crate::linalg::sparse::Sparse;

/// A part of at most this many sites is not cut further. Smaller leaves have less fill, but make
/// more nodes, with products too small to be fast.
const MAX_LEAF: usize = 24;

/// In a part of at most this many, a straighter cut is not worth another search.
const SMALL: usize = 400;

/// Neither side of a cut has less than this share of the part, so the tree is shallow.
const MIN_SHARE: f64 = 0.2;

/// Marks the sites of the current part that a search has not reached.
const UNSEEN: u32 = u32::MAX;

/// The fronts of a symmetric matrix, from its graph alone.
pub(crate) fn dissect_by_levels(matrix: &Sparse) -> Structure {
    let size = matrix.nrows();
    let mut graph = Dissection {
        offsets: matrix.row_offsets(),
        neighbours: matrix
            .col_indices()
            .iter()
            .map(|&site| site as u32)
            .collect(),
        marks: vec![0; size],
        order: (0..size as u32).collect(),
        positions: vec![u32::MAX; size],
        groups: Vec::new(),
    };
    graph.split(0..size);
    let Dissection {
        order,
        positions,
        groups,
        ..
    } = graph;
    let groups = groups.iter().map(|group| &order[group.clone()]);
    Structure::new(matrix, groups, |_, boundary| {
        boundary.sort_unstable_by_key(|&site| positions[site as usize])
    })
}

/// The sites that a search reached, level after level.
#[derive(Default)]
struct Levels {
    sites: Vec<u32>,
    ends: Vec<usize>,
}

impl Levels {
    fn span(&self, level: usize) -> Range<usize> {
        level.checked_sub(1).map_or(0, |before| self.ends[before])..self.ends[level]
    }

    fn last(&self) -> &[u32] {
        &self.sites[self.span(self.ends.len() - 1)]
    }

    /// The level with the fewest sites for the pairs that it separates, and that ratio.
    fn best_cut(&self) -> Option<(f64, usize)> {
        let total = self.sites.len();
        let cuts = (0..self.ends.len()).filter_map(|level| {
            let span = self.span(level);
            let before = span.start as f64;
            let after = (total - span.end) as f64;
            (before.min(after) > MIN_SHARE * (before + after))
                .then(|| (span.len() as f64 / (before * after), level))
        });
        cuts.min_by(|a, b| a.0.total_cmp(&b.0))
    }
}

struct Dissection<'a> {
    offsets: &'a [usize],
    neighbours: Vec<u32>,
    /// [`UNSEEN`], or zero.
    marks: Vec<u32>,
    /// All sites. Each part is a stretch of this, and it ends as the order of elimination.
    order: Vec<u32>,
    /// Each site's place in `order`, once that is final.
    positions: Vec<u32>,
    groups: Vec<Range<usize>>,
}

impl Dissection<'_> {
    fn neighbours(&self, site: u32) -> &[u32] {
        &self.neighbours[self.offsets[site as usize]..self.offsets[site as usize + 1]]
    }

    fn mark(&mut self, part: Range<usize>, mark: u32) {
        for &site in self.order[part].iter() {
            self.marks[site as usize] = mark;
        }
    }

    /// Searches the unseen sites.
    fn search(&mut self, sources: &[u32]) -> Levels {
        let mut sites = sources.to_vec();
        let mut ends = Vec::new();
        let mut next = 0;
        for &site in sources {
            self.marks[site as usize] = 0;
        }
        while next < sites.len() {
            let end = sites.len();
            for at in next..end {
                let site = sites[at] as usize;
                for &other in &self.neighbours[self.offsets[site]..self.offsets[site + 1]] {
                    if self.marks[other as usize] == UNSEEN {
                        self.marks[other as usize] = 0;
                        sites.push(other);
                    }
                }
            }
            ends.push(end);
            next = end;
        }
        Levels { sites, ends }
    }

    /// Orders each connected piece of a part in turn.
    fn split(&mut self, part: Range<usize>) {
        if part.len() <= MAX_LEAF {
            return self.finish_group(part);
        }
        self.mark(part.clone(), UNSEEN);
        let mut pieces = Vec::new();
        for at in part.clone() {
            if self.marks[self.order[at] as usize] == UNSEEN {
                pieces.push(self.search(&[self.order[at]]));
            }
        }
        let mut start = part.start;
        for piece in pieces {
            let span = start..start + piece.sites.len();
            self.order[span.clone()].copy_from_slice(&piece.sites);
            start = span.end;
            self.split_connected(span, piece);
        }
    }

    /// Orders a connected part: the two sides of its best level, and then that level.
    fn split_connected(&mut self, part: Range<usize>, first: Levels) {
        let mut searches = vec![first];
        let rounds = if part.len() > SMALL { 2 } else { 1 };
        for round in 0..rounds {
            let far = searches[round].last();
            // The far end may turn a corner, so half of it is more likely to be one side.
            let sources = if round == 0 {
                &far[far.len() - 1..]
            } else {
                &far[..far.len().div_ceil(2)]
            };
            self.mark(part.clone(), UNSEEN);
            let levels = self.search(sources);
            searches.push(levels);
        }
        let mut best: Option<(f64, usize, Levels)> = None;
        for levels in searches {
            if let Some((ratio, level)) = levels.best_cut()
                && best.as_ref().is_none_or(|(least, ..)| ratio < *least)
            {
                best = Some((ratio, level, levels));
            }
        }
        let Some((_, level, levels)) = best.filter(|_| part.len() > MAX_LEAF) else {
            return self.finish_group(part);
        };

        // Only the sites that touch the next level are needed to separate.
        let span = levels.span(level);
        let next = &levels.sites[levels.span(level + 1)];
        for &site in next {
            self.marks[site as usize] = UNSEEN;
        }
        let touches = |site: &u32| {
            self.neighbours(*site)
                .iter()
                .any(|&other| self.marks[other as usize] == UNSEEN)
        };
        let (separator, spared): (Vec<u32>, Vec<u32>) = levels.sites[span.clone()]
            .iter()
            .copied()
            .partition(touches);
        for &site in next {
            self.marks[site as usize] = 0;
        }
        let before = &levels.sites[..span.start];
        let after = &levels.sites[span.end..];
        self.order[part.clone()].copy_from_slice(&[before, &spared, after, &separator].concat());
        let middle = part.start + before.len() + spared.len();
        let end = part.end - separator.len();
        self.split(part.start..middle);
        self.split(middle..end);
        self.finish_group(end..part.end);
    }

    /// Makes a group of a stretch. Sites that touch the same subtree are put side by side, which
    /// makes long runs.
    fn finish_group(&mut self, group: Range<usize>) {
        let earliest = |site: u32| {
            self.neighbours(site)
                .iter()
                .map(|&other| self.positions[other as usize])
                .min()
        };
        let mut keyed: Vec<_> = self.order[group.clone()]
            .iter()
            .map(|&site| (earliest(site), site))
            .collect();
        keyed.sort_unstable();
        for (at, (_, site)) in group.clone().zip(keyed) {
            self.order[at] = site;
            self.positions[site as usize] = at as u32;
        }
        if !group.is_empty() {
            self.groups.push(group);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;
    use crate::linalg::frontal::{Sharing, eliminate};
    use crate::linalg::ordering::minimum_degree;
    use crate::linalg::sparse;
    use crate::{Noise, Scratch, Stream};

    /// The identity plus the Laplacian of the graph in which each site is joined to these others.
    fn precision(size: usize, others: impl Fn(usize) -> Vec<usize>) -> Sparse {
        let edges = sparse::from_rows(size, size, |site, row| {
            row.extend(others(site).iter().map(|&at| (at, 1.0)))
        });
        let edges = sparse::weighted_sum(&[&edges, &edges.transpose()], &[1.0, 1.0]);
        sparse::from_rows(size, size, |site, row| {
            row.extend(
                sparse::row(&edges, site).flat_map(|(at, weight)| [(at, -weight), (site, weight)]),
            );
            row.push((site, 1.0));
        })
    }

    fn torus(side: usize) -> Sparse {
        precision(side * side, |site| {
            vec![
                (site + side) % (side * side),
                site / side * side + (site + 1) % side,
            ]
        })
    }

    #[test]
    fn the_factor_solves_on_graphs_of_every_kind() {
        let islands = precision(900, |site| {
            if site % 7 == 0 {
                vec![]
            } else {
                vec![(site + 14) % 896]
            }
        });
        let scattered = precision(700, |site| vec![site * site % 700, (site * 31 + 5) % 700]);
        let star = precision(100, |_| vec![50]);
        let clique = precision(40, |site| (0..site).collect());
        for matrix in [
            torus(37),
            islands,
            scattered,
            star,
            clique,
            precision(1, |_| vec![]),
        ] {
            let (factor, _) = eliminate::<f64>(
                &Arc::new(dissect_by_levels(&matrix)),
                &matrix,
                Sharing::None,
            )
            .unwrap();
            let mut residual = vec![0.0; matrix.nrows()];
            Stream::new(1, 0).fill_normal(&mut residual);
            let mut solution = residual.clone();
            factor.solve(&mut solution, &mut Scratch::new());
            sparse::add_product(&mut residual, -1.0, &matrix, &solution);
            assert!(
                residual.iter().all(|value| value.abs() < 1e-12),
                "{} sites",
                matrix.nrows()
            );
        }
    }

    #[test]
    fn a_mesh_takes_fewer_operations_than_by_minimum_degree() {
        let matrix = torus(128);
        assert!(
            dissect_by_levels(&matrix).operations()
                < 0.8 * minimum_degree(&matrix).unwrap().operations()
        );
    }
}
