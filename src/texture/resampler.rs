//! The methods and their settings.

use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::canvas::Canvas;
use super::exemplar::{Features, halved};
use super::selection::check_bandwidth;
use super::{Exemplar, Synthesis, growth, raster, relaxation};
use crate::error::ensure;
use crate::field::shape;
use crate::{Field, Real, Result};

/// A published method. `docs/textures.md` defines each.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Method {
    /// Growth in layers from a patch, among the closest matches.
    EfrosLeung,
    /// A kernel bootstrap in raster order.
    BickelLevina,
    /// The same bootstrap from all neighbours, in repeated sweeps.
    Gibbs,
    /// Relaxation from coarse to fine, with a temperature at each pixel.
    PagetLongstaff,
    /// The best match in raster order, from coarse to fine.
    WeiLevoy,
}

impl Method {
    /// Every method.
    pub const ALL: &[Self] = &[
        Self::EfrosLeung,
        Self::BickelLevina,
        Self::Gibbs,
        Self::PagetLongstaff,
        Self::WeiLevoy,
    ];

    /// Its name on the command line.
    pub fn name(self) -> &'static str {
        [
            "efros-leung",
            "bickel-levina",
            "gibbs",
            "paget-longstaff",
            "wei-levoy",
        ][self as usize]
    }

    /// Its usual window, levels and sweeps. No levels means that it has no pyramid.
    fn defaults(self) -> [usize; 3] {
        [[7, 0, 1], [5, 0, 1], [5, 0, 4], [5, 4, 20], [5, 1, 1]][self as usize]
    }
}

type Progress = dyn Fn(usize, usize) + Send + Sync;

/// A method with its settings. One that does not apply to the method is ignored.
#[derive(Clone)]
pub struct Resampler {
    method: Method,
    window: usize,
    sweeps: usize,
    block: usize,
    levels: Option<usize>,
    bandwidth: Option<f64>,
    icm: bool,
    tile: bool,
    progress: Option<Arc<Progress>>,
}

impl Resampler {
    /// The method with its usual settings.
    pub fn new(method: Method) -> Self {
        let [window, _, sweeps] = method.defaults();
        Self {
            method,
            window,
            sweeps,
            block: 12,
            levels: None,
            bandwidth: None,
            icm: false,
            tile: false,
            progress: None,
        }
    }

    /// The side of the square of neighbours. It must be odd, except for Bickel and Levina's.
    #[must_use]
    pub fn window(self, window: usize) -> Self {
        Self { window, ..self }
    }

    /// The kernel's standard deviation, for values in `[0, 1]`. The default is `0.004 √(number of neighbours)`.
    #[must_use]
    pub fn bandwidth(self, bandwidth: f64) -> Self {
        Self {
            bandwidth: Some(bandwidth),
            ..self
        }
    }

    /// The levels of the pyramid. The default is as many of the usual ones as the exemplar has room for.
    #[must_use]
    pub fn levels(self, levels: usize) -> Self {
        Self {
            levels: Some(levels),
            ..self
        }
    }

    /// The sweeps of the Gibbs method, and at Paget and Longstaff's coarsest level.
    #[must_use]
    pub fn sweeps(self, sweeps: usize) -> Self {
        Self { sweeps, ..self }
    }

    /// The side of the patches of the exemplar from which the Gibbs method starts. The default is 12.
    ///
    /// With 1 it starts from independent pixels, as published. On a photograph it then settles on a nearly flat field.
    #[must_use]
    pub fn block(self, block: usize) -> Self {
        Self { block, ..self }
    }

    /// Makes Paget and Longstaff's method take each conditional mode instead of a draw.
    #[must_use]
    pub fn icm(self, icm: bool) -> Self {
        Self { icm, ..self }
    }

    /// Makes opposite edges of the result match.
    #[must_use]
    pub fn tile(self, tile: bool) -> Self {
        Self { tile, ..self }
    }

    /// Calls `report(done, planned)` now and then, with searches counted. More may be planned as it goes.
    #[must_use]
    pub fn progress(self, report: impl Fn(usize, usize) + Send + Sync + 'static) -> Self {
        Self {
            progress: Some(Arc::new(report)),
            ..self
        }
    }

    /// A new field of any shape. It depends on the seed alone, not on the threads.
    pub fn grow<T: Real, const D: usize>(
        &self,
        exemplar: &Exemplar<T, D>,
        shape: [usize; D],
        seed: u64,
    ) -> Result<Synthesis<T, D>> {
        shape::checked_len(&shape)?;
        let flat = shape
            .iter()
            .zip(&exemplar.features.shape)
            .all(|(&side, &own)| own > 1 || side == 1);
        ensure!(
            flat,
            Shape,
            "a {} exemplar does not extend along every axis of {}",
            shape::text(&exemplar.features.shape),
            shape::text(&shape)
        );
        Synthesis::new(
            exemplar,
            shape,
            self.run(exemplar.features.clone(), Some(&shape), seed)?,
        )
    }

    /// The exemplar with new values where the mask is neither zero nor NaN, and where the exemplar is NaN. They are learnt from the rest.
    pub fn fill<T: Real, const D: usize>(
        &self,
        exemplar: &Exemplar<T, D>,
        mask: &Field<T, D>,
        seed: u64,
    ) -> Result<Synthesis<T, D>> {
        let mut features = exemplar.features.clone();
        let (own, other) = (
            shape::text(&shape::squeeze(&features.shape)),
            shape::text(&shape::squeeze(&mask.shape())),
        );
        ensure!(
            mask.shape()[..] == features.shape,
            Shape,
            "the mask is {other}, but the exemplar is {own}"
        );
        features
            .values
            .iter_mut()
            .zip(mask.as_slice().iter().cycle())
            .filter(|entry| !entry.1.is_zero() && !entry.1.is_nan())
            .for_each(|entry| *entry.0 = f64::NAN);
        Synthesis::new(exemplar, mask.shape(), self.run(features, None, seed)?)
    }

    fn run(&self, features: Features, size: Option<&[usize]>, seed: u64) -> Result<Canvas> {
        let Self {
            method,
            window,
            sweeps,
            block,
            icm,
            tile,
            ..
        } = *self;
        self.bandwidth.map_or(Ok(()), check_bandwidth)?;
        let rule = if method == Method::BickelLevina {
            "at least 2"
        } else {
            "odd and at least 3"
        };
        ensure!(
            window >= 2 && (window % 2 == 1 || method == Method::BickelLevina),
            Invalid,
            "the window of `{}` must be {rule}, not {window}",
            method.name()
        );
        ensure!(
            sweeps > 0 && self.levels.is_none_or(|levels| (1..=30).contains(&levels)),
            Invalid,
            "there must be at least one sweep, and from 1 to 30 levels"
        );
        ensure!(block > 0, Invalid, "a block must have at least one pixel");
        let (whole, sides) = (
            Canvas::holed(&features, tile),
            shape::squeeze(&features.shape),
        );
        if size.is_none() && whole.fixed.iter().all(|&fixed| fixed) {
            return Ok(whole);
        }
        let shortest = sides.iter().copied().min().unwrap_or(1);
        ensure!(
            window <= shortest,
            Shape,
            "the exemplar, at {}, is smaller than the window of {window}",
            shape::text(&sides)
        );
        let roomy = (1..method.defaults()[1])
            .take_while(|level| shortest >> level >= 3 * window)
            .count()
            + 1;
        let levels = if method.defaults()[1] == 0 {
            1
        } else {
            self.levels.unwrap_or(roomy)
        };
        ensure!(
            shortest.div_ceil(1 << (levels - 1)) >= window,
            Shape,
            "at the coarsest of {levels} levels, the exemplar is smaller than the window of {window}"
        );
        let (shape, rng) = (
            size.unwrap_or(&features.shape).to_vec(),
            Xoshiro256PlusPlus::seed_from_u64(seed),
        );
        let mut job = Job {
            settings: self,
            features,
            shape,
            fills: size.is_none(),
            block,
            window,
            sweeps,
            levels,
            icm,
            tile,
            rng,
            counts: (0, 0),
        };
        [
            growth::efros_leung,
            raster::bickel_levina,
            relaxation::gibbs,
            relaxation::paget_longstaff,
            raster::wei_levoy,
        ][method as usize](&mut job)
    }
}

/// One run of a method.
pub(super) struct Job<'a> {
    settings: &'a Resampler,
    shape: Vec<usize>,
    levels: usize,
    counts: (usize, usize),
    pub features: Features,
    /// Whether it fills the exemplar's own holes.
    pub fills: bool,
    pub window: usize,
    pub sweeps: usize,
    pub block: usize,
    pub icm: bool,
    pub tile: bool,
    pub rng: Xoshiro256PlusPlus,
}

impl Job<'_> {
    pub(super) fn canvas(&self) -> Canvas {
        self.canvas_on(&self.features, 0, self.tile)
    }

    /// The canvas at one level of a pyramid, whose features these are.
    pub(super) fn canvas_on(&self, features: &Features, level: usize, wraps: bool) -> Canvas {
        if self.fills {
            Canvas::holed(features, wraps)
        } else {
            Canvas::blank(
                &(0..level).fold(self.shape.clone(), |shape, _| halved(&shape)),
                wraps,
            )
        }
    }

    /// The exemplar at each level, the finest first.
    pub(super) fn pyramid(&self, smooth: bool) -> Vec<Features> {
        std::iter::successors(Some(self.features.clone()), |finer| {
            Some(finer.halved(smooth))
        })
        .take(self.levels)
        .collect()
    }

    pub(super) fn bandwidth(&self, neighbours: usize) -> f64 {
        self.settings
            .bandwidth
            .unwrap_or(0.004 * (neighbours as f64).sqrt())
    }

    /// Plans this many more searches.
    pub(super) fn expect(&mut self, searches: usize) {
        self.counts.1 += searches;
    }

    pub(super) fn tick(&mut self) {
        self.counts.0 += 1;
        if let Some(report) = self
            .settings
            .progress
            .as_ref()
            .filter(|_| self.counts.0.is_multiple_of(256) || self.counts.0 == self.counts.1)
        {
            report(self.counts.0, self.counts.1);
        }
    }
}
