//! The methods and their settings.

use std::fmt;
use std::sync::Arc;

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::canvas::Canvas;
use super::data::{self, Datum, Given};
use super::features::Features;
use super::job::{Job, Progress, Report};
use super::levels::{self, correlation_length};
use super::search::has_room;
use super::selection::check_bandwidth;
use super::{Exemplar, Synthesis, bickel_levina, efros_leung, gibbs, paget_longstaff, wei_levoy};
use crate::error::ensure;
use crate::field::shape;
use crate::{Field, Real, Result};

/// The side of the patches that sweeps start from. Larger ones keep more contrast, and copy more.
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
    fn default_sweeps(self, block: usize) -> usize {
        match self {
            Self::PagetLongstaff if block == 1 => 20,
            Self::Gibbs | Self::PagetLongstaff => 4,
            _ => 1,
        }
    }

    /// The levels for an exemplar whose structures fit in a window. Truquet's slides use four.
    fn usual_levels(self) -> usize {
        match self {
            Self::PagetLongstaff => 4,
            _ => 1,
        }
    }
}

/// A method with its settings. One that does not apply to the method is ignored.
#[derive(Clone)]
pub struct Resampler {
    method: Method,
    window: Option<usize>,
    sweeps: Option<usize>,
    block: usize,
    levels: Option<usize>,
    bandwidth: Option<f64>,
    icm: bool,
    tile: bool,
    data: Vec<Given>,
    progress: Option<Arc<Report>>,
}

impl Resampler {
    /// The method with its usual settings.
    pub fn new(method: Method) -> Self {
        Self {
            method,
            window: None,
            sweeps: None,
            block: DEFAULT_BLOCK,
            levels: None,
            bandwidth: None,
            icm: false,
            tile: false,
            data: Vec::new(),
            progress: None,
        }
    }

    /// The side of the square of neighbours. It must be odd, except for Bickel and Levina's.
    #[must_use]
    pub fn window(self, window: usize) -> Self {
        Self {
            window: Some(window),
            ..self
        }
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

    /// The levels, each twice as coarse as the next.
    ///
    /// By default the coarsest window spans the exemplar's correlation length, as far as there is
    /// room. If a window is given, the default is 1, or up to 4 for Paget and Longstaff's method.
    /// That method and Wei and Levoy's refuse more levels than fit, and the others use fewer.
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
        Self {
            sweeps: Some(sweeps),
            ..self
        }
    }

    /// The side of the patches of the exemplar from which the Gibbs method, and Paget and
    /// Longstaff's, start. The default is 12.
    ///
    /// With 1 they start from independent pixels, as published. On a photograph they then settle on
    /// a nearly flat field.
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

    /// Adds a hard datum: the result has these values, one for each channel, at this site.
    #[must_use]
    pub fn datum(mut self, site: &[usize], values: &[f64]) -> Self {
        self.data.push((site.to_vec(), values.to_vec()));
        self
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
        let data = data::placed(&self.data, exemplar, &shape)?;
        let canvas = self.run(exemplar.features.clone(), Some(&shape), data, seed)?;
        Synthesis::new(exemplar, shape, canvas, &self.data)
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
        let data = data::placed(&self.data, exemplar, &features.shape)?;
        let is_kept = |datum: &Datum| {
            features.is_known(shape::index(&features.shape, datum.at.iter().copied()))
        };
        ensure!(
            !data.iter().any(is_kept),
            Invalid,
            "a datum lies outside the hole that is to be filled"
        );
        Synthesis::new(
            exemplar,
            mask.shape(),
            self.run(features, None, data, seed)?,
            &self.data,
        )
    }

    /// Grows a field of the given size, or without one fills the unknown sites of `features`.
    /// Also returns the number of levels.
    fn run(
        &self,
        features: Features,
        size: Option<&[usize]>,
        data: Vec<Datum>,
        seed: u64,
    ) -> Result<(Canvas, usize)> {
        self.check()?;
        let fills = size.is_none();
        if fills && (0..features.sites()).all(|site| features.is_known(site)) {
            return Ok((Canvas::with_holes(&features, self.tile), 1));
        }
        let window = self.window_for(&features);
        let mut job = Job {
            levels: self.levels_for(&features, window)?,
            shape: size.unwrap_or(&features.shape).to_vec(),
            features,
            fills,
            // Hard data lie between a coarse grid's sites, and need every source to agree with.
            decimates: self.method == Method::PagetLongstaff && data.is_empty(),
            data,
            margin: 0,
            window,
            sweeps: self
                .sweeps
                .unwrap_or(self.method.default_sweeps(self.block)),
            block: self.block,
            bandwidth: self.bandwidth,
            keeps_coarse: self.method == Method::PagetLongstaff && self.block == 1,
            icm: self.icm,
            tile: self.tile,
            rng: Xoshiro256PlusPlus::seed_from_u64(seed),
            progress: Progress::new(self.progress.as_deref()),
        };
        let radius = window / 2;
        let canvas = match self.method {
            Method::EfrosLeung => levels::synthesise(&mut job, radius, efros_leung::fill),
            Method::BickelLevina => levels::synthesise(&mut job, window - 1, bickel_levina::fill),
            Method::Gibbs => levels::synthesise(&mut job, radius, gibbs::fill),
            Method::PagetLongstaff => levels::synthesise(&mut job, radius, paget_longstaff::fill),
            Method::WeiLevoy => wei_levoy::synthesise(&mut job),
        };
        Ok((canvas?, job.levels))
    }

    /// The side of the window. Without its pyramid, Wei and Levoy's usual one sees only two rows
    /// back. It then starts too many channels.
    fn window_for(&self, exemplar: &Features) -> usize {
        const WITHOUT_PYRAMID: usize = 7;

        let sides = shape::squeeze(&exemplar.shape);
        let is_widened = self.method == Method::WeiLevoy
            && (exemplar.categorical || !self.data.is_empty())
            && sides
                .iter()
                .all(|&side| side >= MIN_WINDOWS_ACROSS * WITHOUT_PYRAMID);
        let usual = if is_widened {
            WITHOUT_PYRAMID
        } else {
            self.method.default_window()
        };
        self.window.unwrap_or(usual)
    }

    /// Checks the settings that do not depend on the exemplar.
    fn check(&self) -> Result<()> {
        if let Some(bandwidth) = self.bandwidth {
            check_bandwidth(bandwidth)?;
        }
        let window = self.window.unwrap_or(self.method.default_window());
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
            self.sweeps != Some(0)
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

    /// The levels for this exemplar, if the window fits at each.
    fn levels_for(&self, exemplar: &Features, window: usize) -> Result<usize> {
        let sides = shape::squeeze(&exemplar.shape);
        let shortest = sides.iter().copied().min().unwrap_or(1);
        ensure!(
            window <= shortest,
            Shape,
            "the exemplar, at {}, is smaller than the window of {window}",
            shape::text(&sides)
        );
        let mut wanted = self.method.usual_levels();
        if self.window.is_none() && self.levels.is_none() {
            let length = correlation_length(exemplar);
            // Hard data must be seen from as far as they matter.
            let is_long = length > window || !self.data.is_empty();
            while is_long && (window / 2) << (wanted - 1) < length {
                wanted += 1;
            }
        }
        let is_pyramid = matches!(self.method, Method::PagetLongstaff | Method::WeiLevoy);
        let fits = |level: usize| {
            shortest >> level >= MIN_WINDOWS_ACROSS * window
                && has_room(exemplar, (window - 1) << level)
        };
        let levels = match self.levels {
            Some(levels) if is_pyramid => levels,
            given => {
                1 + (1..given.unwrap_or(wanted))
                    .take_while(|&level| fits(level))
                    .count()
            }
        };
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
            .field("data", &self.data.len())
            .finish_non_exhaustive()
    }
}
