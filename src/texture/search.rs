//! The exhaustive search for neighbourhoods like a given one.
//!
//! A source is a site of the exemplar whose whole window is known. A [scan](super::scan) in `f32`
//! first discards the sources that are surely too far. The rest are measured again in `f64`, in
//! order. So the result is that of the plain search, whatever the processor and the threads.

use rayon::prelude::*;

use super::features::Features;
use super::scan::{BLOCK, Block, Scan, ScanTerm};
use crate::Result;
use crate::error::ensure;
use crate::field::shape;

/// The sources that are measured together in `f64`. Several sums at once hide the adder's latency.
const GROUP: usize = 4;

/// The terms in one thread's share of a search. Less would cost more in waiting than it saves.
const MIN_SHARE: usize = 1 << 20;

/// One term of a squared distance: `weight · (value − features[source + step])²`.
#[derive(Clone, Copy)]
pub(super) struct Tap {
    step: isize,
    value: f64,
    weight: f64,
}

impl Tap {
    fn cost(&self, feature: f64) -> f64 {
        self.weight * (self.value - feature).powi(2)
    }
}

/// Adds the terms that compare `values`, one for each plane from `first_plane` on, with a source's
/// neighbour at `offset` times `stride`.
pub(super) fn push_taps(
    taps: &mut Vec<Tap>,
    features: &Features,
    first_plane: usize,
    (offset, stride): (&[isize], usize),
    values: impl Iterator<Item = f64>,
    weight: f64,
) {
    let mut step = 0;
    for (offset, &side) in offset.iter().zip(&features.shape) {
        step = step * side as isize + offset * stride as isize;
    }
    taps.extend(values.zip(first_plane..).map(|(value, plane)| Tap {
        step: step + (plane * features.sites()) as isize,
        value,
        weight,
    }));
}

/// A source, with its squared distance.
#[derive(Clone, Copy)]
pub(super) struct Match {
    pub source: usize,
    pub distance: f64,
}

/// Admits the squared distances up to `factor · least + margin`.
#[derive(Clone, Copy)]
pub(super) struct Threshold {
    pub factor: f64,
    pub margin: f64,
}

impl Threshold {
    fn above(self, least: f64) -> f64 {
        self.factor * least + self.margin
    }
}

pub(super) struct Search {
    pub features: Features,
    /// The sites whose whole window is known, in raster order.
    pub sources: Vec<usize>,
    /// The features in `f32`, with zero for NaN, and padded so that the last block can be read.
    values: Vec<f32>,
    /// The greatest magnitude among them.
    largest: f64,
    /// From the first source on: zero for a source, and infinity for any other site.
    initial: Vec<[f32; BLOCK]>,
    /// The terms and the results of the last scan.
    terms: Vec<ScanTerm>,
    blocks: Vec<Block>,
}

impl Search {
    /// For a window with these least and greatest offsets on each axis. `window` names it in
    /// errors. The sources are on every `spacing`-th site, unless holes leave none there.
    pub(super) fn new(
        features: Features,
        extent: &[(isize, isize)],
        spacing: usize,
        window: usize,
    ) -> Result<Self> {
        let text = shape::text(&shape::squeeze(&features.shape));
        let fits = features
            .shape
            .iter()
            .zip(extent)
            .all(|(&side, (low, high))| high.abs_diff(*low) < side);
        ensure!(
            fits,
            Shape,
            "the exemplar, at {text}, is smaller than the window of {window} needs"
        );
        let is_source = complete_windows(&features, extent);
        let sources_at = |spacing: usize| {
            let spaced = shape::map(&features.shape, |at| at.iter().all(|at| at % spacing == 0));
            let sites = 0..is_source.len();
            sites
                .filter(|&site| is_source[site] && spaced[site])
                .collect::<Vec<_>>()
        };
        let mut sources = sources_at(spacing);
        if sources.is_empty() {
            sources = sources_at(1);
        }
        ensure!(
            !sources.is_empty(),
            Invalid,
            "the {text} exemplar has no complete window of {window} outside the mask and its \
             unknown pixels"
        );

        let first = sources[0];
        let span = sources[sources.len() - 1] - first + 1;
        let mut initial = vec![[f32::INFINITY; BLOCK]; span.div_ceil(BLOCK)];
        for source in &sources {
            initial.as_flattened_mut()[source - first] = 0.0;
        }
        let values: Vec<f32> = features
            .values
            .iter()
            .map(|&value| if value.is_nan() { 0.0 } else { value as f32 })
            .chain([0.0; BLOCK])
            .collect();
        let largest = values
            .iter()
            .map(|value| f64::from(value.abs()))
            .fold(0.0, f64::max);
        Ok(Self {
            blocks: vec![Block::EMPTY; initial.len()],
            features,
            sources,
            values,
            largest,
            initial,
            terms: Vec::new(),
        })
    }

    /// The squared distance of one source.
    pub(super) fn distance(&self, taps: &[Tap], source: usize) -> f64 {
        taps.iter()
            .map(|tap| tap.cost(self.features.values[source.wrapping_add_signed(tap.step)]))
            .sum()
    }

    /// Whether that is at most `limit`. It stops at the first term that says no.
    pub(super) fn is_within(&self, taps: &[Tap], source: usize, limit: f64) -> bool {
        let mut sum = 0.0;
        taps.iter().all(|tap| {
            sum += tap.cost(self.features.values[source.wrapping_add_signed(tap.step)]);
            sum <= limit
        })
    }

    /// Lists the sources within the threshold, and returns the least squared distance.
    pub(super) fn near(
        &mut self,
        taps: &[Tap],
        threshold: Threshold,
        matches: &mut Vec<Match>,
    ) -> f64 {
        // In `f32`, the root of a squared distance has a relative error from the sum, and an
        // absolute one from rounding its terms. `loosen` bounds either version by the other.
        let epsilon = f64::from(f32::EPSILON);
        let magnitude: f64 = taps
            .iter()
            .map(|tap| tap.weight * (self.largest + tap.value.abs()).powi(2))
            .sum();
        let relative = 1.0 + (taps.len() + 4) as f64 * epsilon;
        let absolute = 2.0 * epsilon * magnitude.sqrt();
        let loosen = |distance: f64| (relative * distance.sqrt() + absolute).powi(2);
        // The inner `loosen` bounds the exact least, and the outer one a match's scanned distance.
        let cutoff = |least: f32| loosen(threshold.above(loosen(f64::from(least)))) as f32;

        let scanned_least = self.scan(taps, &cutoff);
        self.list(cutoff(scanned_least).min(f32::MAX), matches);
        self.measure(taps, matches);
        let least = matches
            .iter()
            .map(|found| found.distance)
            .fold(f64::INFINITY, f64::min);
        matches.retain(|found| found.distance <= threshold.above(least));
        least
    }

    /// Finds every source's squared distance in `f32`, and returns the least.
    fn scan(&mut self, taps: &[Tap], cutoff: &(impl Fn(f32) -> f32 + Sync)) -> f32 {
        // `w (v − x)² = (√w x − √w v)²`.
        self.terms.clear();
        self.terms.extend(taps.iter().map(|tap| ScanTerm {
            start: self.sources[0].wrapping_add_signed(tap.step),
            scale: tap.weight.sqrt() as f32,
            offset: (-tap.weight.sqrt() * tap.value) as f32,
        }));
        let scan_from = |first_block: usize, blocks: &mut [Block]| {
            pulp::Arch::new().dispatch(Scan {
                terms: &self.terms,
                values: &self.values[first_block * BLOCK..],
                initial: &self.initial[first_block..][..blocks.len()],
                blocks,
                cutoff,
            })
        };
        let share = MIN_SHARE.div_ceil(BLOCK * taps.len().max(1));
        if self.blocks.len() < 2 * share || rayon::current_num_threads() == 1 {
            return scan_from(0, &mut self.blocks);
        }
        self.blocks
            .par_chunks_mut(share)
            .enumerate()
            .map(|(index, blocks)| scan_from(index * share, blocks))
            .reduce(|| f32::INFINITY, f32::min)
    }

    /// The sources that the last scan left within `limit`, in order and not yet measured.
    fn list(&self, limit: f32, matches: &mut Vec<Match>) {
        matches.clear();
        for (index, block) in self.blocks.iter().enumerate() {
            if block.least <= limit {
                let first = self.sources[0] + index * BLOCK;
                let mut bits = block.within(limit);
                while bits != 0 {
                    matches.push(Match {
                        source: first + bits.trailing_zeros() as usize,
                        distance: 0.0,
                    });
                    bits &= bits - 1;
                }
            }
        }
    }

    /// Gives each match its [`distance`](Self::distance), to the bit.
    fn measure(&self, taps: &[Tap], matches: &mut [Match]) {
        let (groups, rest) = matches.as_chunks_mut::<GROUP>();
        for group in groups {
            let sources = group.map(|found| found.source);
            let mut sums = [0.0; GROUP];
            for tap in taps {
                let values = sources
                    .map(|source| self.features.values[source.wrapping_add_signed(tap.step)]);
                for (sum, value) in sums.iter_mut().zip(values) {
                    *sum += tap.cost(value);
                }
            }
            for (found, sum) in group.iter_mut().zip(sums) {
                found.distance = sum;
            }
        }
        for found in rest {
            found.distance = self.distance(taps, found.source);
        }
    }
}

/// Whether some site has only known sites within this reach.
pub(super) fn has_room(features: &Features, reach: usize) -> bool {
    let along = |&side: &usize| {
        if side > 1 {
            (-(reach as isize), reach as isize)
        } else {
            (0, 0)
        }
    };
    (0..features.sites()).all(|site| features.is_known(site))
        || complete_windows(
            features,
            &features.shape.iter().map(along).collect::<Vec<_>>(),
        )
        .contains(&true)
}

/// Whether each site's whole window is inside the exemplar and known.
///
/// This is the erosion of the known sites by a box, which can be done one axis at a time.
fn complete_windows(features: &Features, extent: &[(isize, isize)]) -> Vec<bool> {
    let sites = 0..features.sites();
    let strides = shape::strides(&features.shape);
    let mut complete: Vec<bool> = sites.clone().map(|site| features.is_known(site)).collect();
    for ((&side, stride), &(low, high)) in features.shape.iter().zip(strides).zip(extent) {
        let is_complete = |site: usize, step: isize| {
            let position = (site / stride % side).checked_add_signed(step);
            position.is_some_and(|position| position < side)
                && complete[site.wrapping_add_signed(step * stride as isize)]
        };
        complete = sites
            .clone()
            .map(|site| (low..=high).all(|step| is_complete(site, step)))
            .collect();
    }
    complete
}
