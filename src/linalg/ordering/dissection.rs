//! Nested dissection of a grid (George, 1973), with separators as wide as the matrix needs.
//!
//! The widths are read from the pattern, cut by cut. So any stencil is separated exactly, an axis
//! that wraps around is first cut open, and a cut moves to where few couplings cross it, such as
//! between the blocks of a block mean. Sites are listed relative to their box, so that equal boxes
//! give equal fronts.
//!
//! George cuts a box in four by a cross one site wide. Here a box is cut in two, and both halves
//! are eliminated before their separator. On an `n × n` grid, the factor then takes `O(n³)`
//! operations.

use std::ops::Range;

use crate::field::shape;
use crate::linalg::frontal::Structure;
use crate::linalg::sparse::Sparse;

/// A box of at most this many sites is not cut further. Smaller leaves have less fill, but make
/// more nodes, with products too small to be fast.
const MAX_LEAF: usize = 24;

/// Added to a separator's width, so that the longest axis wins among cuts of width zero. Any small
/// value would do.
const TIE_BREAK: f64 = 1e-3;

/// A box: a range of coordinates on each axis.
type Region = Vec<Range<usize>>;

/// The fronts of a symmetric matrix whose rows are the sites of a grid.
///
/// A front lists the sites that Fieguth's `F(s)` picks, as in his Figure 1.
pub(crate) fn dissect(matrix: &Sparse, shape: &[usize]) -> Structure {
    let shape = shape::squeeze(shape);
    let axes = shape.len();
    let mut coordinates = Vec::with_capacity(axes * matrix.nrows());
    shape::for_each(&shape, |at| {
        coordinates.extend(at.iter().map(|&at| at as u32))
    });
    let widths = (0..axes).map(|axis| {
        separator_widths(matrix, shape[axis], |site| {
            coordinates[site * axes + axis] as usize
        })
    });
    let mut tree = Dissection {
        shape: &shape,
        widths: widths.collect(),
        sites: Vec::new(),
        nodes: Vec::new(),
    };
    tree.split(shape.iter().map(|&side| 0..side).collect());

    let groups = tree.nodes.iter().map(|(own, _)| &tree.sites[own.clone()]);
    let mut keyed = Vec::new();
    Structure::new(matrix, groups, |node, boundary| {
        let place = |site: u32| {
            relative_place(
                &shape,
                &tree.nodes[node].1,
                &coordinates[site as usize * axes..][..axes],
            )
        };
        keyed.clear();
        keyed.extend(boundary.iter().map(|&site| (place(site), site)));
        keyed.sort_unstable();
        for (site, keyed) in boundary.iter_mut().zip(&keyed) {
            *site = keyed.1;
        }
    })
}

/// For a cut before each coordinate, how many layers from there on are coupled to the other side.
///
/// A coupling takes the shorter way round the axis, so the width at 0 is that of the wrap-around.
fn separator_widths(
    matrix: &Sparse,
    side: usize,
    coordinate: impl Fn(usize) -> usize,
) -> Vec<usize> {
    // The farthest that any site at each coordinate is coupled ahead.
    let mut reach = vec![0; side];
    for site in 0..matrix.nrows() {
        let here = coordinate(site);
        for there in matrix
            .pattern()
            .lane(site)
            .iter()
            .map(|&other| coordinate(other))
        {
            let ahead = if there >= here {
                there - here
            } else {
                there + side - here
            };
            if 2 * ahead < side + usize::from(there > here) {
                reach[here] = reach[here].max(ahead);
            }
        }
    }
    // Two turns round the axis carry the reach of the last coordinates over to the first.
    let mut widths = vec![0; side];
    let mut width = 0usize;
    for cut in 1..2 * side {
        width = width.saturating_sub(1).max(reach[(cut - 1) % side]);
        widths[cut % side] = width;
    }
    widths
}

/// Orders the sites around a box: by the side they lie on, then row by row from the box's corner.
fn relative_place(shape: &[usize], region: &Region, at: &[u32]) -> u64 {
    let mut face = 0;
    let mut place = 0;
    for ((&side, span), &at) in shape.iter().zip(region).zip(at) {
        let at = at as usize;
        let ahead = if at >= span.start {
            at - span.start
        } else {
            at + side - span.start
        };
        // On each axis a site is within the box, after it or before it: one digit in base 3.
        let behind = 2 * ahead >= side + span.len();
        face = 3 * face + usize::from(ahead >= span.len()) + usize::from(behind);
        place = place * side + ahead;
    }
    ((face as u64) << 32) | place as u64
}

struct Cut {
    /// The share of the box that halving it here puts into separators.
    cost: f64,
    axis: usize,
    separator: Range<usize>,
}

struct Dissection<'a> {
    shape: &'a [usize],
    widths: Vec<Vec<usize>>,
    /// All sites, in the order of elimination.
    sites: Vec<u32>,
    /// Each node's stretch of `sites`, and the box that its subtree covers.
    nodes: Vec<(Range<usize>, Region)>,
}

impl Dissection<'_> {
    /// Orders a box: its two halves, and then the separator between them.
    fn split(&mut self, region: Region) {
        let volume: usize = region.iter().map(Range::len).product();
        let cut = if volume > MAX_LEAF {
            self.best_cut(&region)
        } else {
            None
        };
        let mut own = region.clone();
        let mut opens = false;
        if let Some(Cut {
            axis, separator, ..
        }) = cut
        {
            for half in [
                region[axis].start..separator.start,
                separator.end..region[axis].end,
            ] {
                if !half.is_empty() {
                    own[axis] = half;
                    self.split(own.clone());
                }
            }
            opens = separator.start == region[axis].start && separator.end < region[axis].end;
            own[axis] = separator;
        }
        // The cut that opens a ring joins the next one, which spares the largest message of all.
        let joined = self
            .nodes
            .pop_if(|(last, _)| opens && last.end == self.sites.len());
        let start = joined.map_or(self.sites.len(), |(last, _)| last.start);
        shape::for_each(&own.iter().map(Range::len).collect::<Vec<_>>(), |at| {
            self.sites.push(shape::index(
                self.shape,
                at.iter().zip(&own).map(|(at, span)| span.start + at),
            ) as u32);
        });
        if self.sites.len() > start {
            self.nodes.push((start..self.sites.len(), region));
        }
    }

    fn best_cut(&self, region: &Region) -> Option<Cut> {
        let cuts = (0..region.len()).filter_map(|axis| self.cut(axis, &region[axis]));
        cuts.min_by(|a, b| a.cost.total_cmp(&b.cost))
    }

    /// The best separator across one axis.
    fn cut(&self, axis: usize, span: &Range<usize>) -> Option<Cut> {
        let widths = &self.widths[axis];
        let share = |width: usize| (width as f64 + TIE_BREAK) / span.len() as f64;
        if span.len() == widths.len() && widths[0] > 0 {
            // A ring must first be cut open, so halving it takes two separators.
            let cut = Cut {
                cost: share(2 * widths[0]),
                axis,
                separator: 0..widths[0],
            };
            return (widths[0] < span.len()).then_some(cut);
        }
        let imbalance = |cut: usize| (cut - span.start).abs_diff(span.end - cut - widths[cut]);
        let inside = (span.start + 1..span.end).filter(|&cut| cut + widths[cut] < span.end);
        // The halves may differ by a third of the box: room to find a thin cut, in a tree that
        // stays shallow.
        let balanced = inside.filter(|&cut| imbalance(cut) <= span.len().div_ceil(3));
        let cut = balanced.min_by_key(|&cut| (widths[cut], imbalance(cut)))?;
        Some(Cut {
            cost: share(widths[cut]),
            axis,
            separator: cut..cut + widths[cut],
        })
    }
}
