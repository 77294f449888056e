//! One run of a method: its checked settings, its generator and its progress.

use rand::rngs::Xoshiro256PlusPlus;

use super::canvas::Canvas;
use super::data::Datum;
use super::features::Features;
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
    pub data: Vec<Datum>,
    /// The mirrored sites beyond each edge of `features`, which are no sources.
    pub margin: usize,
    pub window: usize,
    pub sweeps: usize,
    pub block: usize,
    pub levels: usize,
    pub bandwidth: Option<f64>,
    /// Whether the sites of a coarse level are never drawn again, as Paget and Longstaff have it.
    pub keeps_coarse: bool,
    /// Whether a level's sources are on its own grid, as in Paget and Longstaff's pyramid.
    pub decimates: bool,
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

    /// Whether this is the first level to be filled.
    pub(super) fn is_coarsest(&self, canvas: &Canvas) -> bool {
        canvas.stride == 1 << (self.levels - 1)
    }

    /// The distance between the sources for this level.
    pub(super) fn spacing(&self, canvas: &Canvas) -> usize {
        if self.decimates { canvas.stride } else { 1 }
    }

    /// A selector among the sites of `features` whose neighbours at these offsets on the canvas are
    /// all known.
    pub(super) fn selector(
        &self,
        features: Features,
        offsets: &[Vec<isize>],
        canvas: &Canvas,
    ) -> Result<Selector> {
        let stride = canvas.stride as isize;
        let mut extent = extent(offsets, features.shape.len());
        for ((low, high), &side) in extent.iter_mut().zip(&features.shape) {
            let margin = if side > 1 { self.margin as isize } else { 0 };
            (*low, *high) = ((*low * stride).min(-margin), (*high * stride).max(margin));
        }
        let spacing = self.spacing(canvas);
        Ok(Selector::new(Search::new(
            features,
            &extent,
            spacing,
            self.window,
        )?))
    }

    /// The window of a raster scan, with its causal offsets first, and the number of those.
    ///
    /// The publications do not treat tiles, holes or hard data. For those, and below the coarsest
    /// level, the window also has the rest of the symmetric neighbourhood. That is read wherever it
    /// was given or was filled earlier.
    pub(super) fn raster_window(
        &self,
        canvas: &Canvas,
        radius: isize,
        is_causal: impl Fn(&[isize]) -> bool,
    ) -> (Offsets, usize) {
        let (mut offsets, others): (Offsets, Offsets) = neighbourhood(&self.features.shape, radius)
            .into_iter()
            .partition(|offset| is_causal(offset));
        let causal = offsets.len();
        if self.tile || !canvas.is_blank() {
            offsets.extend(others);
        }
        (offsets, causal)
    }
}
