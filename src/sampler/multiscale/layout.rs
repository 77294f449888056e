//! The choice of states: which pixels each node of a tree on a grid holds, as in Fieguth's Figures
//! 1 and 6.
//!
//! A node halves its box. Its state is a band of pixels along that cut, and those of its parent's
//! pixels that lie in or beside the box. A leaf holds all its pixels.

use std::ops::Range;

use crate::Result;
use crate::error::ensure;
use crate::field::shape;
use crate::sampler::options::{Allowed, Key, Options};

const THIN: Key = Key::new("thin", Allowed::EachAxis);
const OVERLAP: Key = Key::new("overlap", Allowed::From(0));
const WIDTH: Key = Key::new("width", Allowed::From(1));
pub(in crate::sampler) const KEYS: &[Key] = &[THIN, OVERLAP, WIDTH];

/// A box of at most this many pixels is a leaf. Smaller leaves make more nodes, and larger ones
/// make each dense product dearer.
const MAX_LEAF: usize = 64;

/// The states of a [`Realised`](super::Realised) tree: the choices of Fieguth's Figure 6.
///
/// The default has dense boundaries two pixels wide, which is exact for a 5×5 stencil.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct States {
    width: usize,
    wrap: bool,
    strides: Vec<usize>,
    overlap: usize,
}

impl Default for States {
    fn default() -> Self {
        Self {
            width: 2,
            wrap: true,
            strides: vec![1],
            overlap: 0,
        }
    }
}

impl States {
    /// The width of a boundary in pixels. The paper's is 1, which is exact only for a 3×3 stencil.
    #[must_use]
    pub fn width(self, width: usize) -> Self {
        Self { width, ..self }
    }

    /// Leaves out the boundary where a periodic grid wraps around. That shrinks the coarsest states
    /// most.
    #[must_use]
    pub fn open(self) -> Self {
        Self {
            wrap: false,
            ..self
        }
    }

    /// Keeps every `strides[axis]`-th pixel of a boundary along each axis. One number serves for
    /// all.
    #[must_use]
    pub fn thinned(self, strides: &[usize]) -> Self {
        Self {
            strides: strides.to_vec(),
            ..self
        }
    }

    /// Lets sibling boxes reach this far past their cut, or an eighth of their length, and blends
    /// them there (Irving, Fieguth and Willsky, 1997).
    #[must_use]
    pub fn overlapped(self, overlap: usize) -> Self {
        Self { overlap, ..self }
    }

    /// These states, changed as a SPEC asks.
    pub(in crate::sampler) fn with_options(mut self, options: &Options) -> Self {
        if let Some(strides) = options.counts(THIN) {
            self = self.thinned(&strides);
        }
        if let Some(overlap) = options.count(OVERLAP) {
            self = self.overlapped(overlap);
        }
        if let Some(width) = options.count(WIDTH) {
            self = self.width(width);
        }
        self
    }
}

/// A box, with the share of each of its coordinates in the blended field.
#[derive(Clone)]
pub(super) struct Region {
    pub spans: Vec<Range<usize>>,
    shares: Vec<Vec<f64>>,
}

impl Region {
    pub(super) fn whole(grid: &[usize]) -> Self {
        Self {
            spans: grid.iter().map(|&side| 0..side).collect(),
            shares: grid.iter().map(|&side| vec![1.0; side]).collect(),
        }
    }

    /// This box's share of a pixel: zero outside, and less than one where it overlaps another.
    pub(super) fn share(&self, at: &[usize]) -> f64 {
        let along = |axis: usize| {
            let span = &self.spans[axis];
            if span.contains(&at[axis]) {
                self.shares[axis][at[axis] - span.start]
            } else {
                0.0
            }
        };
        (0..at.len()).map(along).product()
    }

    /// The part of this box within `span` along `axis`, with its shares multiplied by `share`.
    fn part(&self, axis: usize, span: Range<usize>, share: impl Fn(usize) -> f64) -> Self {
        let mut part = self.clone();
        part.shares[axis] = span
            .clone()
            .map(|at| share(at) * self.shares[axis][at - self.spans[axis].start])
            .collect();
        part.spans[axis] = span;
        part
    }
}

/// A choice of states, on one grid.
pub(super) struct Layout<'a> {
    pub grid: &'a [usize],
    states: &'a States,
    wraps: bool,
}

impl<'a> Layout<'a> {
    pub(super) fn new(grid: &'a [usize], periodic: bool, states: &'a States) -> Result<Self> {
        let strides = &states.strides;
        let axes = grid.len();
        ensure!(
            states.width > 0 && !strides.contains(&0),
            Invalid,
            "a boundary's width and strides must be at least 1"
        );
        ensure!(
            [1, axes].contains(&strides.len()),
            Shape,
            "{} strides were given for {axes} axes",
            strides.len()
        );
        Ok(Self {
            grid,
            states,
            wraps: periodic && states.wrap,
        })
    }

    /// The pixels that a node adds to its state, and its children's boxes.
    pub(super) fn split(&self, region: &Region, is_root: bool) -> (Vec<usize>, Vec<Region>) {
        let sides: Vec<usize> = region.spans.iter().map(Range::len).collect();
        if shape::len(&sides) <= MAX_LEAF {
            return (self.pixels(&region.spans, None), Vec::new());
        }
        // Halve the longest axis, or the first of several.
        let axes = 0..self.grid.len();
        let axis = axes
            .clone()
            .rev()
            .max_by_key(|&axis| sides[axis])
            .unwrap_or(0);
        let Range { start, end } = region.spans[axis];
        let cut = (start + end) / 2;

        let band = |axis: usize, first: usize| {
            let mut spans = region.spans.clone();
            spans[axis] = first..(first + self.states.width).min(spans[axis].end);
            self.pixels(&spans, Some(axis))
        };
        let mut pixels = band(axis, cut.saturating_sub(self.states.width / 2).max(start));
        // On a torus, the halves also meet where each axis wraps around.
        if is_root && self.wraps {
            for axis in axes {
                pixels.extend(band(axis, 0));
            }
        }

        // The cap keeps a child to about 5/8 of its parent, so that the boxes go on shrinking.
        let overlap = self.states.overlap.min(sides[axis] / 8);
        // The first child's share falls linearly across the overlap, and the second has the rest.
        let first = |at: usize| {
            if overlap == 0 {
                f64::from(at < cut)
            } else {
                (((cut + overlap) as f64 - at as f64 - 0.5) / (2 * overlap) as f64).clamp(0.0, 1.0)
            }
        };
        let children = vec![
            region.part(axis, start..cut + overlap, first),
            region.part(axis, cut - overlap..end, |at| 1.0 - first(at)),
        ];
        (pixels, children)
    }

    /// The pixels of a box. Those of a band are thinned, except across it.
    fn pixels(&self, spans: &[Range<usize>], across: Option<usize>) -> Vec<usize> {
        let stride = |axis: usize| {
            if across.is_none_or(|across| across == axis) {
                1
            } else {
                self.states.strides[axis % self.states.strides.len()]
            }
        };
        // The far edge of the grid is kept too, as the near one is.
        let kept =
            |axis: usize, at: usize| at.is_multiple_of(stride(axis)) || at + 1 == self.grid[axis];
        let lines: Vec<Vec<usize>> = spans
            .iter()
            .enumerate()
            .map(|(axis, span)| span.clone().filter(|&at| kept(axis, at)).collect())
            .collect();
        shape::map(&lines.iter().map(Vec::len).collect::<Vec<_>>(), |at| {
            shape::index(self.grid, at.iter().zip(&lines).map(|(&at, line)| line[at]))
        })
    }

    /// Whether a pixel is in a box or within a boundary's width of it.
    pub(super) fn touches(&self, region: &Region, at: &[usize]) -> bool {
        at.iter()
            .zip(&region.spans)
            .zip(self.grid)
            .all(|((&at, span), side)| {
                let near = |at: usize| {
                    at + self.states.width >= span.start && at < span.end + self.states.width
                };
                near(at) || (self.wraps && near(at + side))
            })
    }
}
