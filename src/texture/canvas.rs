//! The field being synthesised.

use rand::{Rng, RngExt};

use super::features::Features;
use super::search::{Tap, push_taps};
use crate::field::shape;

/// A datum as one site sees it.
#[derive(Clone)]
pub(super) struct Nearby {
    /// In sites of the result, whatever the stride.
    pub offset: Vec<isize>,
    pub value: usize,
    /// At one stride's distance it is 1, so the datum counts as much as all the neighbours.
    pub weight: f64,
}

/// A field whose sites each name a site of the exemplar, and have its value.
#[derive(Clone)]
pub(super) struct Canvas {
    pub shape: Vec<usize>,
    /// The sites of the result, and of the exemplar, that one step on it spans.
    pub stride: usize,
    /// Whether it is a torus.
    pub wraps: bool,
    /// The exemplar's site whose value each site has, once it is filled.
    pub values: Vec<Option<usize>>,
    /// The exemplar's site whose neighbourhood each site matched. Only Paget and Longstaff's method
    /// takes the value from another.
    pub sources: Vec<usize>,
    /// The sites that were given, and stay.
    pub fixed: Vec<bool>,
    /// For each site, the hard data within its window. It is empty if there are none at all.
    pub data: Vec<Vec<Nearby>>,
}

/// One neighbour in a window.
#[derive(Clone, Copy)]
pub(super) struct Neighbour {
    /// The place of its offset in the window.
    pub index: usize,
    pub site: usize,
    /// Whether it was reached across an edge of the torus.
    pub wrapped: bool,
}

impl Canvas {
    pub(super) fn blank(shape: &[usize], wraps: bool) -> Self {
        let sites = shape::len(shape);
        Self {
            shape: shape.to_vec(),
            stride: 1,
            wraps,
            data: Vec::new(),
            values: vec![None; sites],
            sources: vec![0; sites],
            fixed: vec![false; sites],
        }
    }

    /// The exemplar itself, with its unknown sites left to fill.
    pub(super) fn with_holes(features: &Features, wraps: bool) -> Self {
        let mut canvas = Self::blank(&features.shape, wraps);
        for site in 0..features.sites() {
            if features.is_known(site) {
                canvas.fix(site, site);
            }
        }
        canvas
    }

    pub(super) fn set(&mut self, site: usize, source: usize) {
        self.values[site] = Some(source);
        self.sources[site] = source;
    }

    pub(super) fn fix(&mut self, site: usize, source: usize) {
        self.set(site, source);
        self.fixed[site] = true;
    }

    /// Whether it has neither a fixed site nor a datum to start from.
    pub(super) fn is_blank(&self) -> bool {
        self.data.is_empty() && !self.fixed.contains(&true)
    }

    /// The sites that are not fixed, in raster order.
    pub(super) fn free_sites(&self) -> Vec<usize> {
        (0..self.fixed.len())
            .filter(|&site| !self.fixed[site])
            .collect()
    }

    /// The free sites that are at most one step from a hard datum.
    pub(super) fn beside_data(&self) -> Vec<usize> {
        let is_beside = |&site: &usize| {
            let is_near = |datum: &Nearby| {
                datum
                    .offset
                    .iter()
                    .all(|step| step.unsigned_abs() <= self.stride)
            };
            !self.fixed[site] && self.data[site].iter().any(is_near)
        };
        (0..self.data.len()).filter(is_beside).collect()
    }

    /// Gives each free site an independent value of the exemplar.
    pub(super) fn randomise(&mut self, sources: &[usize], rng: &mut dyn Rng) {
        for site in self.free_sites() {
            self.set(site, sources[rng.random_range(0..sources.len())]);
        }
    }

    /// Copies the exemplar at these offsets from `source` to the same offsets from `at`, for good.
    pub(super) fn paste(
        &mut self,
        features: &Features,
        source: usize,
        at: &[usize],
        offsets: &[Vec<isize>],
    ) {
        let origin = shape::coordinates(&features.shape, source);
        for offset in offsets {
            if let Some((site, false)) = self.neighbour(at, offset) {
                let from = origin
                    .iter()
                    .zip(offset)
                    .map(|(at, &step)| at.wrapping_add_signed(step * self.stride as isize));
                self.fix(site, shape::index(&features.shape, from));
            }
        }
    }

    /// The site at an offset, and whether it was reached across an edge.
    pub(super) fn neighbour(&self, at: &[usize], offset: &[isize]) -> Option<(usize, bool)> {
        let mut site = 0;
        let mut wrapped = false;
        for ((&at, &step), &side) in at.iter().zip(offset).zip(&self.shape) {
            let mut position = at as isize + step;
            if !(0..side as isize).contains(&position) {
                if !self.wraps {
                    return None;
                }
                position = position.rem_euclid(side as isize);
                wrapped = true;
            }
            site = site * side + position as usize;
        }
        Some((site, wrapped))
    }

    /// The sites at these offsets from a site, without those that are off the canvas.
    pub(super) fn around(
        &self,
        site: usize,
        offsets: &[Vec<isize>],
    ) -> impl Iterator<Item = usize> {
        let at = shape::coordinates(&self.shape, site);
        offsets
            .iter()
            .filter_map(move |offset| self.neighbour(&at, offset))
            .map(|(site, _)| site)
    }

    /// Overwrites `taps` with the terms of the squared distance to the window around `at`.
    ///
    /// A neighbour has no term if it is off the canvas, is not yet filled, or has no weight. Hard
    /// data come first, and weigh in proportion to all the neighbours together.
    pub(super) fn read(
        &self,
        taps: &mut Vec<Tap>,
        features: &Features,
        at: &[usize],
        offsets: &[Vec<isize>],
        weight: impl Fn(Neighbour) -> f64,
    ) {
        taps.clear();
        let mut total = 0.0;
        for (index, offset) in offsets.iter().enumerate() {
            let Some((site, wrapped)) = self.neighbour(at, offset) else {
                continue;
            };
            let Some(value) = self.values[site] else {
                continue;
            };
            let weight = weight(Neighbour {
                index,
                site,
                wrapped,
            });
            if weight > 0.0 {
                total += weight;
                push_taps(
                    taps,
                    features,
                    0,
                    (offset, self.stride),
                    features.at(value),
                    weight,
                );
            }
        }
        let of_neighbours = taps.len();
        let site = shape::index(&self.shape, at.iter().copied());
        for Nearby {
            offset,
            value,
            weight,
        } in self.data.get(site).into_iter().flatten()
        {
            push_taps(
                taps,
                features,
                0,
                (offset, 1),
                features.at(*value),
                weight * f64::max(total, 1.0),
            );
        }
        taps.rotate_left(of_neighbours);
    }
}
