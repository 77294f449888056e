//! Coarsening a grid: every second site along an axis, and a spline between them.

use crate::field::shape;
use crate::linalg::rows::Rows;
use crate::linalg::sparse::{self, Sparse};

/// A property of the matrix is judged at this many sites.
const SAMPLES: usize = 63;

/// An axis of this many sites is left whole.
const MIN_SIDE: usize = 3;

/// The function that a coarse site stands for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Spline {
    /// Enough for a prior of second order.
    Linear,
    /// The least that has a finite energy under a prior of fourth order.
    Quadratic,
    Cubic,
}

impl Spline {
    /// Its values, and the fine site at which those of coarse site 0 start.
    fn taps(self) -> (&'static [f64], isize) {
        match self {
            Self::Linear => (&[0.5, 1.0, 0.5], 0),
            Self::Quadratic => (&[0.25, 0.75, 0.75, 0.25], -1),
            Self::Cubic => (&[0.125, 0.5, 0.75, 0.5, 0.125], -1),
        }
    }
}

/// How a smooth field goes on beyond the end of an axis.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Edge {
    Wraps,
    Zero,
    Level,
    /// In a straight line, as a plate with a free edge does.
    Straight,
}

/// The grid of one level.
#[derive(Clone)]
pub(super) struct Geometry {
    pub shape: Vec<usize>,
    spline: Spline,
    /// The two ends of each axis.
    edges: Vec<[Edge; 2]>,
}

impl Geometry {
    /// The edges are read from the matrix, since one from a file does not state them.
    pub(super) fn new(rows: &Rows, grid: &[usize], spline: Spline) -> Self {
        let ends = |axis| [false, true].map(|is_end| find_edge(rows, grid, axis, is_end));
        Self {
            shape: grid.to_vec(),
            spline,
            edges: (0..grid.len()).map(ends).collect(),
        }
    }

    /// The axes along which the smoother leaves the error smooth: those that are coupled most.
    pub(super) fn strong_axes(&self, rows: &Rows) -> Vec<usize> {
        let sites = shape::len(&self.shape);
        // The energy of a field that alternates along the axis, beyond that of a level one.
        let strength = |&axis: &usize| {
            let of_site = |site: usize| {
                let neighbours = rows.neighbours(site, rows.class_of(site));
                let odd = neighbours.filter(|entry| lag(&self.shape, axis, site, entry.0) % 2 != 0);
                -odd.map(|entry| entry.1).sum::<f64>()
            };
            median(samples(sites).map(of_site))
        };
        let long: Vec<usize> = (0..self.shape.len())
            .filter(|&axis| self.shape[axis] > MIN_SIDE)
            .collect();
        let strengths: Vec<f64> = long.iter().map(strength).collect();
        let greatest = strengths.iter().copied().fold(0.0, f64::max);
        let pairs = long.into_iter().zip(strengths);
        let strong = pairs.filter(|pair| greatest == 0.0 || 3.0 * pair.1 >= greatest);
        strong.map(|pair| pair.0).collect()
    }

    /// Coarsens one axis, and returns the prolongation along it.
    pub(super) fn halve(&mut self, axis: usize) -> Sparse {
        let side = self.shape[axis];
        let (taps, first) = self.spline.taps();
        let coarse = match self.spline {
            Spline::Quadratic => side.div_ceil(2),
            _ => side / 2,
        };
        self.shape[axis] = coarse;
        let count = coarse as isize;
        sparse::from_rows(side, coarse, |site, entries| {
            for (tap, &weight) in taps.iter().enumerate() {
                let twice = site as isize - first - tap as isize;
                if twice % 2 != 0 {
                    continue;
                }
                let at = twice / 2;
                let nearest = at.clamp(0, count - 1);
                let beyond = (at - nearest).abs() as f64;
                match self.edges[axis][usize::from(at > 0)] {
                    _ if at == nearest => entries.push((at as usize, weight)),
                    Edge::Wraps => entries.push((at.rem_euclid(count) as usize, weight)),
                    Edge::Zero => {}
                    Edge::Level => entries.push((nearest as usize, weight)),
                    Edge::Straight => entries.extend([
                        (nearest as usize, weight * (1.0 + beyond)),
                        ((nearest - at.signum()) as usize, -weight * beyond),
                    ]),
                }
            }
        })
    }

    /// The site that follows this one along an axis.
    pub(super) fn next(&self, axis: usize, stride: usize, site: usize) -> Option<usize> {
        let side = self.shape[axis];
        if site / stride % side + 1 < side {
            return Some(site + stride);
        }
        (self.edges[axis][1] == Edge::Wraps).then(|| site - (side - 1) * stride)
    }
}

/// Sites spread over the grid by the golden ratio.
pub(super) fn samples(sites: usize) -> impl Iterator<Item = usize> {
    (1..=SAMPLES).map(move |k| ((k as f64 * 0.618_033_988_749_895).fract() * sites as f64) as usize)
}

pub(super) fn median(values: impl Iterator<Item = f64>) -> f64 {
    let mut values: Vec<f64> = values.collect();
    let middle = values.len() / 2;
    *values.select_nth_unstable_by(middle, f64::total_cmp).1
}

/// How far one site is from another along an axis, with no wrapping.
fn lag(grid: &[usize], axis: usize, from: usize, to: usize) -> isize {
    let stride = shape::len(&grid[axis + 1..]);
    (to / stride % grid[axis]) as isize - (from / stride % grid[axis]) as isize
}

/// What most of the sampled sites on one face of the grid show.
fn find_edge(rows: &Rows, grid: &[usize], axis: usize, is_end: bool) -> Edge {
    let (side, stride) = (grid[axis], shape::len(&grid[axis + 1..]));
    if side <= MIN_SIDE {
        return Edge::Level;
    }
    let row = |site: usize| rows.row(site, rows.class_of(site));
    let sum = |site: usize| row(site).map(|entry| entry.1).sum::<f64>();
    let shown_at = |sample: usize| {
        let start = sample - sample / stride % side * stride;
        let site = start + usize::from(is_end) * (side - 1) * stride;
        let lags = row(site).map(|(column, value)| (lag(grid, axis, site, column), value));
        let small = 1e-6
            * lags
                .clone()
                .map(|(lag, value)| (lag as f64 * value).abs())
                .sum::<f64>();
        if lags.clone().any(|(lag, _)| lag.unsigned_abs() == side - 1) {
            Edge::Wraps
        } else if sum(site) - sum(start + side / 2 * stride) > small {
            // A level field has energy at this edge that it has not inside.
            Edge::Zero
        } else if lags
            .map(|(lag, value)| lag as f64 * value)
            .sum::<f64>()
            .abs()
            < small
        {
            Edge::Straight
        } else {
            Edge::Level
        }
    };
    let shown: Vec<Edge> = samples(rows.len()).map(shown_at).collect();
    let votes = |edge: &Edge| shown.iter().filter(|other| *other == edge).count();
    shown
        .iter()
        .copied()
        .max_by_key(votes)
        .unwrap_or(Edge::Level)
}
