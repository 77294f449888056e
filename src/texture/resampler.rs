//! The methods and their settings.

use std::fmt;
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::canvas::Canvas;
use super::features::Features;
use super::job::{Job, Progress, Report};
use super::selection::check_bandwidth;
use super::{Exemplar, Synthesis, bickel_levina, efros_leung, gibbs, paget_longstaff, wei_levoy};
use crate::error::ensure;
use crate::field::shape;
use crate::{Field, Real, Result};

/// The side of the Gibbs method's first patches. Larger ones keep more contrast, and copy more.
const DEFAULT_BLOCK: usize = 12;

/// Each level halves the sides, so this is ample, and `2^levels` still fits in 32 bits.
const MAX_LEVELS: usize = 30;

/// By default, the coarsest exemplar is this many windows across. Fewer would allow more levels,
/// but leave few sources to choose from.
const MIN_WINDOWS_ACROSS: usize = 3;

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
        match self {
            Self::EfrosLeung => "efros-leung",
            Self::BickelLevina => "bickel-levina",
            Self::Gibbs => "gibbs",
            Self::PagetLongstaff => "paget-longstaff",
            Self::WeiLevoy => "wei-levoy",
        }
    }

    /// A wider window keeps larger structures, but costs more and copies more.
    fn default_window(self) -> usize {
        match self {
            Self::EfrosLeung => 7,
            _ => 5,
        }
    }

    /// More sweeps forget more of the start, at a proportional cost.
    fn default_sweeps(self) -> usize {
        match self {
            Self::Gibbs => 4,
            Self::PagetLongstaff => 20,
            _ => 1,
        }
    }

    /// The levels of its pyramid, if it has one. Truquet's slides use four.
    fn default_levels(self) -> Option<usize> {
        match self {
            Self::PagetLongstaff => Some(4),
            Self::WeiLevoy => Some(1),
            _ => None,
        }
    }
}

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
    progress: Option<Arc<Report>>,
}

impl Resampler {
    /// The method with its usual settings.
    pub fn new(method: Method) -> Self {
        Self {
            method,
            window: method.default_window(),
            sweeps: method.default_sweeps(),
            block: DEFAULT_BLOCK,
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

    /// The kernel's standard deviation, for values in `[0, 1]`. The default is
    /// `0.004 √(number of neighbours)`.
    #[must_use]
    pub fn bandwidth(self, bandwidth: f64) -> Self {
        Self {
            bandwidth: Some(bandwidth),
            ..self
        }
    }

    /// The levels of the pyramid. The default is as many of the usual ones as the exemplar has room
    /// for.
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

    /// The side of the patches of the exemplar from which the Gibbs method starts. The default is
    /// 12.
    ///
    /// With 1 it starts from independent pixels, as published. On a photograph it then settles on a
    /// nearly flat field.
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

    /// Calls `report(done, planned)` now and then, with searches counted. More may be planned as it
    /// goes.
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
        let extends = shape
            .iter()
            .zip(&exemplar.features.shape)
            .all(|(&side, &own)| own > 1 || side == 1);
        ensure!(
            extends,
            Shape,
            "a {} exemplar does not extend along every axis of {}",
            shape::text(&exemplar.features.shape),
            shape::text(&shape)
        );
        let canvas = self.run(exemplar.features.clone(), Some(&shape), seed)?;
        Synthesis::new(exemplar, shape, canvas)
    }

    /// The exemplar with new values where the mask is neither zero nor NaN, and where the exemplar
    /// is NaN. They are learnt from the rest.
    pub fn fill<T: Real, const D: usize>(
        &self,
        exemplar: &Exemplar<T, D>,
        mask: &Field<T, D>,
        seed: u64,
    ) -> Result<Synthesis<T, D>> {
        let mut features = exemplar.features.clone();
        ensure!(
            mask.shape()[..] == features.shape,
            Shape,
            "the mask is {}, but the exemplar is {}",
            shape::text(&shape::squeeze(&mask.shape())),
            shape::text(&shape::squeeze(&features.shape))
        );
        // The mask repeats for each plane.
        for (feature, mask) in features.values.iter_mut().zip(mask.iter().cycle()) {
            if !mask.is_zero() && !mask.is_nan() {
                *feature = f64::NAN;
            }
        }
        Synthesis::new(exemplar, mask.shape(), self.run(features, None, seed)?)
    }

    /// Grows a field of the given size, or without one fills the unknown sites of `features`.
    fn run(&self, features: Features, size: Option<&[usize]>, seed: u64) -> Result<Canvas> {
        self.check()?;
        let fills = size.is_none();
        if fills && (0..features.sites()).all(|site| features.is_known(site)) {
            return Ok(Canvas::with_holes(&features, self.tile));
        }
        let mut job = Job {
            levels: self.levels_for(&features.shape)?,
            shape: size.unwrap_or(&features.shape).to_vec(),
            features,
            fills,
            window: self.window,
            sweeps: self.sweeps,
            block: self.block,
            bandwidth: self.bandwidth,
            icm: self.icm,
            tile: self.tile,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            progress: Progress::new(self.progress.as_deref()),
        };
        match self.method {
            Method::EfrosLeung => efros_leung::synthesise(&mut job),
            Method::BickelLevina => bickel_levina::synthesise(&mut job),
            Method::Gibbs => gibbs::synthesise(&mut job),
            Method::PagetLongstaff => paget_longstaff::synthesise(&mut job),
            Method::WeiLevoy => wei_levoy::synthesise(&mut job),
        }
    }

    /// Checks the settings that do not depend on the exemplar.
    fn check(&self) -> Result<()> {
        if let Some(bandwidth) = self.bandwidth {
            check_bandwidth(bandwidth)?;
        }
        let window = self.window;
        let is_centred = self.method != Method::BickelLevina;
        let rule = if is_centred {
            "odd and at least 3"
        } else {
            "at least 2"
        };
        ensure!(
            window >= 2 && (window % 2 == 1 || !is_centred),
            Invalid,
            "the window of `{}` must be {rule}, not {window}",
            self.method.name()
        );
        ensure!(
            self.sweeps > 0
                && self
                    .levels
                    .is_none_or(|levels| (1..=MAX_LEVELS).contains(&levels)),
            Invalid,
            "there must be at least one sweep, and from 1 to {MAX_LEVELS} levels"
        );
        ensure!(
            self.block > 0,
            Invalid,
            "a block must have at least one pixel"
        );
        Ok(())
    }

    /// The levels of the pyramid for an exemplar of this shape, if the window fits at each.
    fn levels_for(&self, exemplar: &[usize]) -> Result<usize> {
        let window = self.window;
        let sides = shape::squeeze(exemplar);
        let shortest = sides.iter().copied().min().unwrap_or(1);
        ensure!(
            window <= shortest,
            Shape,
            "the exemplar, at {}, is smaller than the window of {window}",
            shape::text(&sides)
        );
        let Some(usual) = self.method.default_levels() else {
            return Ok(1);
        };
        let mut fitting = 1;
        while fitting < usual && shortest >> fitting >= MIN_WINDOWS_ACROSS * window {
            fitting += 1;
        }
        let levels = self.levels.unwrap_or(fitting);
        ensure!(
            shortest.div_ceil(1 << (levels - 1)) >= window,
            Shape,
            "at the coarsest of {levels} levels, the exemplar is smaller than the window of \
             {window}"
        );
        Ok(levels)
    }
}

impl fmt::Debug for Resampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Resampler")
            .field("method", &self.method)
            .field("window", &self.window)
            .field("sweeps", &self.sweeps)
            .field("block", &self.block)
            .field("levels", &self.levels)
            .field("bandwidth", &self.bandwidth)
            .field("icm", &self.icm)
            .field("tile", &self.tile)
            .finish_non_exhaustive()
    }
}
