//! The field being made, and the windows through which it is read.

use rand::{Rng, RngExt};

use super::exemplar::Features;
use super::search::Tap;
use crate::field::shape;

/// Offsets on each axis.
pub(super) type Offsets = Vec<Vec<isize>>;

/// The offsets from `low` to `high` on each axis along which the exemplar extends, in row-major order.
pub(super) fn square(exemplar: &[usize], low: isize, high: isize) -> Offsets {
    let sides: Vec<usize> = exemplar
        .iter()
        .map(|&side| {
            if side > 1 {
                (high - low + 1) as usize
            } else {
                1
            }
        })
        .collect();
    shape::map(&sides, |at| {
        at.iter()
            .zip(exemplar)
            .map(|(&at, &side)| if side > 1 { low + at as isize } else { 0 })
            .collect()
    })
}

/// The least and greatest offset on each axis, the centre included.
pub(super) fn extent(offsets: &[Vec<isize>], axes: usize) -> Vec<(isize, isize)> {
    (0..axes)
        .map(|axis| {
            offsets.iter().fold((0, 0), |(low, high), offset| {
                (offset[axis].min(low), offset[axis].max(high))
            })
        })
        .collect()
}

pub(super) fn is_centre(offset: &[isize]) -> bool {
    offset.iter().all(|&step| step == 0)
}

/// Adds the terms that compare these values with a source's neighbour at this offset.
pub(super) fn push_taps(
    taps: &mut Vec<Tap>,
    (features, first_plane): (&Features, usize),
    offset: &[isize],
    values: impl Iterator<Item = f64>,
    weight: f64,
) {
    let step = offset
        .iter()
        .zip(&features.shape)
        .fold(0, |step, (offset, &side)| step * side as isize + offset);
    taps.extend(values.zip(first_plane..).map(|(value, plane)| Tap {
        step: step + (plane * features.sites()) as isize,
        value,
        weight,
    }));
}

/// Each site holds a site of the exemplar, whose value it has.
#[derive(Clone)]
pub(super) struct Canvas {
    pub shape: Vec<usize>,
    pub wraps: bool,
    pub values: Vec<Option<usize>>,
    /// Where each value's neighbourhood was found. It differs from the value only where that is blurred.
    pub sources: Vec<usize>,
    /// The sites that were given, and stay.
    pub fixed: Vec<bool>,
}

impl Canvas {
    pub(super) fn blank(shape: &[usize], wraps: bool) -> Self {
        let sites = shape::len(shape);
        Self {
            shape: shape.to_vec(),
            wraps,
            values: vec![None; sites],
            sources: vec![0; sites],
            fixed: vec![false; sites],
        }
    }

    /// The exemplar itself, with its unknown sites left to fill.
    pub(super) fn holed(features: &Features, wraps: bool) -> Self {
        let mut canvas = Self::blank(&features.shape, wraps);
        (0..features.sites())
            .filter(|&site| features.is_known(site))
            .for_each(|site| canvas.fix(site, site));
        canvas
    }

    pub(super) fn set(&mut self, site: usize, source: usize) {
        (self.values[site], self.sources[site]) = (Some(source), source);
    }

    pub(super) fn fix(&mut self, site: usize, source: usize) {
        self.set(site, source);
        self.fixed[site] = true;
    }

    pub(super) fn free_sites(&self) -> Vec<usize> {
        (0..self.fixed.len())
            .filter(|&site| !self.fixed[site])
            .collect()
    }

    /// Gives each free site an independent value of the exemplar.
    pub(super) fn scatter(&mut self, sources: &[usize], rng: &mut dyn Rng) {
        self.free_sites()
            .into_iter()
            .for_each(|site| self.set(site, sources[rng.random_range(0..sources.len())]));
    }

    /// Copies the exemplar at these offsets from a source, around a site.
    pub(super) fn paste(
        &mut self,
        features: &Features,
        source: usize,
        at: &[usize],
        offsets: &[Vec<isize>],
    ) {
        let from = shape::coordinates(&features.shape, source);
        for offset in offsets {
            if let Some((site, false)) = self.neighbour(at, offset) {
                self.fix(
                    site,
                    shape::index(
                        &features.shape,
                        from.iter()
                            .zip(offset)
                            .map(|(at, &step)| at.wrapping_add_signed(step)),
                    ),
                );
            }
        }
    }

    /// The site at an offset, and whether it was reached across an edge.
    pub(super) fn neighbour(&self, at: &[usize], offset: &[isize]) -> Option<(usize, bool)> {
        let (mut site, mut crossed) = (0, false);
        for ((&at, &step), &side) in at.iter().zip(offset).zip(&self.shape) {
            let inside = at.checked_add_signed(step).filter(|&at| at < side);
            crossed |= inside.is_none();
            site = site * side
                + inside.or_else(|| {
                    self.wraps
                        .then(|| (at as isize + step).rem_euclid(side as isize) as usize)
                })?;
        }
        Some((site, crossed))
    }

    /// Adds the terms for a site's filled neighbours. `weight` takes an offset's index, its site, and whether it crossed an edge.
    pub(super) fn read(
        &self,
        taps: &mut Vec<Tap>,
        features: &Features,
        at: &[usize],
        offsets: &[Vec<isize>],
        weight: impl Fn(usize, usize, bool) -> f64,
    ) {
        for (index, offset) in offsets.iter().enumerate() {
            let Some((site, crossed)) = self.neighbour(at, offset) else {
                continue;
            };
            if let Some((value, weight)) = self.values[site]
                .map(|value| (value, weight(index, site, crossed)))
                .filter(|entry| entry.1 > 0.0)
            {
                push_taps(taps, (features, 0), offset, features.at(value), weight);
            }
        }
    }
}
