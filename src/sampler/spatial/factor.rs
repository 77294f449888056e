//! Vecchia's sparse factor `F`, with `FᵀF ≈ C⁻¹` (Vecchia, 1988; Guinness, 2018).
//!
//! The places are put in maximin order, with the data first. For place `i`, let `c` be its nearest
//! among the earlier ones, `w = C_cc⁻¹ C_ci` and `d = C_ii − wᵀC_ci`. Row `i` of `F` is `1/√d` at `i`,
//! and `−w/√d` on `c`.

use nalgebra::Vector3;
use rayon::prelude::*;

use crate::field::simd::vectorised;
use crate::linalg::kd_tree::KdTree;
use crate::model::spatial::{Cloud, Law, Point};
use crate::{Result, memory};

/// A neighbour with less than this share of its variance left is redundant to round-off.
const REDUNDANT: f64 = 1e-13;

/// The rows that one task finds.
const CHUNK: usize = 512;

pub(super) struct Factor {
    /// The most neighbours in a row.
    width: usize,
    /// Near places are stored together.
    rows: Vec<Row>,
    neighbours: Vec<u32>,
    weights: Vec<f64>,
    /// The rows in maximin order.
    order: Vec<u32>,
}

#[derive(Clone, Copy, Default)]
struct Row {
    place: u32,
    len: u32,
    /// `√d`.
    sd: f64,
    /// Whether the place or one of its neighbours was redundant.
    is_singular: bool,
}

impl Factor {
    /// The places begin with the law's data, and each has its `noise`.
    pub(super) fn new(
        law: &Law,
        (places, noise): &(Cloud, Vec<f64>),
        neighbours: usize,
    ) -> Result<Self> {
        let count = places.len();
        let most = neighbours.min(count.saturating_sub(1));
        let width = most.max(1);
        let bytes = count as f64 * (12.0 * width as f64 + 120.0) + 80.0 * (width as f64).powi(2);
        memory::require(bytes, "Vecchia's factor")?;
        // Nearness is measured in ranges.
        let metric = law.kernel.metric();
        let scaled = |place: usize| Point::from(metric * Vector3::from(places.at(place)));
        let groups = [0..law.data.len(), law.data.len()..count];
        let ordered = groups.into_iter().flat_map(|group| {
            let order = KdTree::new(group.clone().map(scaled)).maximin();
            order.into_iter().map(move |at| group.start + at as usize)
        });
        let mut ranks = vec![0; count];
        for (place, rank) in ordered.zip(0..) {
            ranks[place] = rank;
        }
        let mut tree = KdTree::new((0..count).map(scaled));
        tree.set_ranks(|place| ranks[place as usize]);
        let mut factor = Self {
            width,
            rows: tree
                .indices()
                .map(|place| Row {
                    place,
                    ..Row::default()
                })
                .collect(),
            neighbours: vec![0; count * width],
            weights: vec![0.0; count * width],
            order: vec![0; count],
        };
        for (row, at) in factor.rows.iter().zip(0..) {
            factor.order[ranks[row.place as usize] as usize] = at;
        }
        let chunks = (factor.rows.par_chunks_mut(CHUNK))
            .zip(factor.neighbours.par_chunks_mut(CHUNK * width))
            .zip(factor.weights.par_chunks_mut(CHUNK * width));
        chunks.for_each(|((rows, neighbours), weights)| {
            let (mut found, mut local) = (Vec::new(), Local::default());
            let entries = neighbours
                .chunks_exact_mut(width)
                .zip(weights.chunks_exact_mut(width));
            for (row, (neighbours, weights)) in rows.iter_mut().zip(entries) {
                let place = row.place as usize;
                tree.nearest(scaled(place), most, ranks[place], &mut found);
                for (neighbour, near) in neighbours.iter_mut().zip(&found) {
                    *neighbour = near.1;
                }
                let members = found.iter().map(|near| near.1 as usize).chain([place]);
                local.fill(
                    law,
                    members.map(|member| (places.at(member), noise[member])),
                );
                local.regress(row, weights, REDUNDANT * law.variance);
            }
        });
        Ok(factor)
    }

    pub(super) fn is_singular(&self) -> bool {
        self.rows.iter().any(|row| row.is_singular)
    }

    fn entries(&self, row: usize) -> impl Iterator<Item = (usize, f64)> {
        let span = row * self.width..row * self.width + self.rows[row].len as usize;
        let neighbours = self.neighbours[span.clone()]
            .iter()
            .map(|&place| place as usize);
        neighbours.zip(self.weights[span].iter().copied())
    }

    /// The rows of the places that a batch holds: all of them, or the data alone.
    fn rows_within(&self, places: usize) -> impl Iterator<Item = (usize, usize, f64)> {
        let rows = self.rows.iter().enumerate();
        let rows = rows.map(|(at, row)| (at, row.place as usize, row.sd.recip()));
        rows.filter(move |row| row.1 < places)
    }

    /// `F x`.
    pub(super) fn apply(&self, x: &[f64], count: usize) -> Vec<f64> {
        let mut out = x.to_vec();
        for (row, place, scale) in self.rows_within(x.len() / count) {
            let out = &mut out[place * count..][..count];
            for (neighbour, weight) in self.entries(row) {
                add(out, -weight, &x[neighbour * count..]);
            }
            out.iter_mut().for_each(|out| *out *= scale);
        }
        out
    }

    /// `Fᵀx`.
    pub(super) fn apply_transposed(&self, x: &[f64], count: usize) -> Vec<f64> {
        let mut out = vec![0.0; x.len()];
        for (row, place, scale) in self.rows_within(x.len() / count) {
            for (neighbour, weight) in self.entries(row).chain([(place, -1.0)]) {
                add(
                    &mut out[neighbour * count..],
                    -scale * weight,
                    &x[place * count..][..count],
                );
            }
        }
        out
    }

    /// `xᵢ ← wᵀx_c + √d xᵢ` in order, for all places but the first `given`.
    pub(super) fn sweep(&self, x: &mut [f64], given: usize, sums: &mut [f64]) {
        let count = sums.len();
        for &row in &self.order[given..] {
            let Row { place, sd, .. } = self.rows[row as usize];
            sums.fill(0.0);
            add(sums, sd, &x[place as usize * count..]);
            for (neighbour, weight) in self.entries(row as usize) {
                add(sums, weight, &x[neighbour * count..]);
            }
            x[place as usize * count..][..count].copy_from_slice(sums);
        }
    }
}

/// `y += factor · x`, as far as both reach.
#[inline(always)]
fn add(y: &mut [f64], factor: f64, x: &[f64]) {
    for (y, x) in y.iter_mut().zip(x) {
        *y += factor * x;
    }
}

/// The covariance of a place's neighbours and then the place itself.
#[derive(Default)]
struct Local {
    members: Vec<(Point, f64)>,
    lags: [Vec<f64>; 3],
    packed: Vec<f64>,
    /// Column `j` starts at `j × size.next_multiple_of(LANES)`.
    lower: Vec<f64>,
}

/// Columns are worked on in whole vectors of this length.
const LANES: usize = 8;

impl Local {
    fn fill(&mut self, law: &Law, members: impl Iterator<Item = (Point, f64)>) {
        self.members.clear();
        self.members.extend(members);
        for (axis, lags) in self.lags.iter_mut().enumerate() {
            lags.clear();
            for (j, (from, _)) in self.members.iter().enumerate() {
                lags.extend(
                    self.members[j + 1..]
                        .iter()
                        .map(|(to, _)| to[axis] - from[axis]),
                );
            }
        }
        self.packed.resize(self.lags[0].len(), 0.0);
        law.fill(
            [0.0; 3],
            self.lags.each_ref().map(Vec::as_slice),
            &mut self.packed,
        );
        let size = self.members.len();
        let stride = size.next_multiple_of(LANES);
        self.lower.clear();
        self.lower.resize(size * stride, 0.0);
        let mut packed = &self.packed[..];
        for (j, column) in self.lower.chunks_exact_mut(stride).enumerate() {
            let below;
            (below, packed) = packed.split_at(size - j - 1);
            column[j] = law.variance + self.members[j].1;
            column[j + 1..size].copy_from_slice(below);
        }
    }

    /// Finds `w` and `d` by Cholesky's method. A redundant neighbour gets no weight.
    fn regress(&mut self, row: &mut Row, weights: &mut [f64], least: f64) {
        let last = self.members.len() - 1;
        let stride = (last + 1).next_multiple_of(LANES);
        let lower = &mut self.lower[..];
        vectorised(
            #[inline(always)]
            || {
                for j in 0..=last {
                    let (done, column) = lower[..(j + 1) * stride].split_at_mut(j * stride);
                    for start in (j / LANES * LANES..stride).step_by(LANES) {
                        let mut sums = [0.0; LANES];
                        for earlier in done.chunks_exact(stride) {
                            add(&mut sums, earlier[j], &earlier[start..start + LANES]);
                        }
                        add(&mut column[start..start + LANES], -1.0, &sums);
                    }
                    row.sd = column[j].max(least).sqrt();
                    row.is_singular |= column[j] <= least;
                    let scale = if column[j] > least {
                        row.sd.recip()
                    } else {
                        0.0
                    };
                    column[..j].fill(0.0);
                    column.iter_mut().for_each(|entry| *entry *= scale);
                }
            },
        );
        for (j, column) in lower.chunks_exact(stride).enumerate().take(last).rev() {
            let later: f64 = (j + 1..last).map(|i| column[i] * weights[i]).sum();
            weights[j] = if column[j] > 0.0 {
                (column[last] - later) / column[j]
            } else {
                0.0
            };
        }
        row.len = last as u32;
    }
}
