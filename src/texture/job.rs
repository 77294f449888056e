//! One run of a method: its checked settings, its generator and its progress.

use rand::rngs::Xoshiro256PlusPlus;

use super::canvas::Canvas;
use super::features::{Features, halved};
use super::search::Search;
use super::selection::Selector;
use super::window::{Offsets, extent, neighbourhood};
use crate::Result;

/// The default bandwidth is this times `√(number of neighbours)`. Truquet's slides use 0.01, which
/// gives less contrast. A narrower kernel copies more of the exemplar verbatim.
const BANDWIDTH_FACTOR: f64 = 0.004;

/// The searches between two reports of progress. More would make a progress bar jumpy.
const REPORT_EVERY: usize = 256;

/// Takes the searches done and the searches planned.
pub(super) type Report = dyn Fn(usize, usize) + Send + Sync;

/// Counts searches, and reports them now and then.
pub(super) struct Progress<'a> {
    report: Option<&'a Report>,
    done: usize,
    planned: usize,
}

impl<'a> Progress<'a> {
    pub(super) fn new(report: Option<&'a Report>) -> Self {
        Self {
            report,
            done: 0,
            planned: 0,
        }
    }

    /// Plans this many more searches.
    pub(super) fn plan(&mut self, searches: usize) {
        self.planned += searches;
    }

    /// Counts one search as done.
    pub(super) fn tick(&mut self) {
        self.done += 1;
        if let Some(report) = self.report
            && (self.done.is_multiple_of(REPORT_EVERY) || self.done == self.planned)
        {
            report(self.done, self.planned);
        }
    }
}

/// All that a method needs. The settings are those of [`Resampler`](super::Resampler).
pub(super) struct Job<'a> {
    pub features: Features,
    /// The shape of the result.
    pub shape: Vec<usize>,
    /// Whether it fills the exemplar's own holes, instead of growing a new field.
    pub fills: bool,
    pub window: usize,
    pub sweeps: usize,
    pub block: usize,
    pub levels: usize,
    pub bandwidth: Option<f64>,
    pub icm: bool,
    pub tile: bool,
    pub rng: Xoshiro256PlusPlus,
    pub progress: Progress<'a>,
}

impl Job<'_> {
    /// How far a centred window reaches to each side.
    pub(super) fn radius(&self) -> isize {
        (self.window / 2) as isize
    }

    /// The kernel's standard deviation `b`, for this many neighbours.
    pub(super) fn bandwidth(&self, neighbours: usize) -> f64 {
        self.bandwidth
            .unwrap_or(BANDWIDTH_FACTOR * (neighbours as f64).sqrt())
    }

    /// The canvas at full resolution.
    pub(super) fn canvas(&self) -> Canvas {
        self.canvas_on(&self.features, 0, self.tile)
    }

    /// The canvas at one level of a pyramid, whose features these are.
    pub(super) fn canvas_on(&self, features: &Features, level: usize, wraps: bool) -> Canvas {
        if self.fills {
            return Canvas::with_holes(features, wraps);
        }
        let mut shape = self.shape.clone();
        for _ in 0..level {
            shape = halved(&shape);
        }
        Canvas::blank(&shape, wraps)
    }

    /// The exemplar at each level, the finest first.
    pub(super) fn pyramid(&self, smooth: bool) -> Vec<Features> {
        let mut pyramid = vec![self.features.clone()];
        for level in 1..self.levels {
            pyramid.push(pyramid[level - 1].halved(smooth));
        }
        pyramid
    }

    /// A selector among the sites of `features` whose neighbours at these offsets are all known.
    pub(super) fn selector(&self, features: Features, offsets: &[Vec<isize>]) -> Result<Selector> {
        let extent = extent(offsets, features.shape.len());
        Ok(Selector::new(Search::new(features, &extent, self.window)?))
    }

    /// The window of a raster scan, with its causal offsets first, and the number of those.
    ///
    /// The publications do not treat tiles or holes. To close one, the window also has the rest of
    /// the symmetric neighbourhood, which is read wherever it was given or was filled earlier.
    pub(super) fn raster_window(
        &self,
        features: &Features,
        radius: isize,
        is_causal: impl Fn(&[isize]) -> bool,
    ) -> (Offsets, usize) {
        let (mut offsets, others): (Offsets, Offsets) = neighbourhood(&features.shape, radius)
            .into_iter()
            .partition(|offset| is_causal(offset));
        let causal = offsets.len();
        if self.tile || self.fills {
            offsets.extend(others);
        }
        (offsets, causal)
    }
}
