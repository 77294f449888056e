//! The hierarchical model for one stack of frames, taken as they are.

use std::fmt;

use super::alignment::Alignment;
use super::hierarchy::Hierarchy;
use super::registration::estimate_shifts;
use super::settings::Settings;
use crate::inference::Gibbs;
use crate::{Choice, Field, Gaussian, Real, Result, Values};

/// The model of some frames, and of the scene behind them.
///
/// It corrects and checks nothing. For data from an instrument, see [`restore`](super::restore).
#[derive(Clone)]
pub struct Restoration<T> {
    gaussian: Gaussian<T, 2>,
    shifts: Vec<[f64; 2]>,
    hierarchy: Hierarchy<T>,
}

impl<T: Real> Restoration<T> {
    /// Checks the frames, which are in their own units with NaN for a pixel that was not measured.
    pub fn new(frames: &[Field<f64, 2>], settings: &Settings) -> Result<Self> {
        let shifts = match &settings.shifts {
            Some(shifts) => shifts.clone(),
            None => estimate_shifts(frames, settings.factor)?,
        };
        let alignments: Vec<_> = shifts.iter().copied().map(Alignment::shifted).collect();
        let hierarchy = Hierarchy::new(frames, false, settings, &alignments)?;
        Ok(Self {
            gaussian: Gaussian::on_its_grid(hierarchy.gaussian.model.clone()),
            shifts,
            hierarchy,
        })
    }

    /// The scene's law at the starting precisions. Term 0 is the frames, and term 1 the prior.
    ///
    /// Its grid may be larger than the frames' view; see [`crop`](Self::crop).
    pub fn gaussian(&self) -> &Gaussian<T, 2> {
        &self.gaussian
    }

    /// The shifts, as given or estimated.
    pub fn shifts(&self) -> &[[f64; 2]] {
        &self.shifts
    }

    /// The range of an unknown PSF's width, whose logarithm has a flat prior there.
    pub fn width_range(&self) -> Option<(f64, f64)> {
        self.hierarchy.width_range()
    }

    /// The sampler that suits a chain, where set-up may be needed at every sweep.
    pub fn choice(&self) -> Choice {
        self.hierarchy.choice()
    }

    /// The Gibbs sampler. It records `gamma_noise`, `gamma_prior`, and `psf_fwhm` if that is
    /// unknown.
    pub fn gibbs(&self) -> Result<Gibbs<T>> {
        self.hierarchy.gibbs()
    }

    /// The part of a field on the whole grid that is aligned with a frame of shift zero.
    pub fn crop<U: Real>(&self, field: impl Into<Values<U>>) -> Result<Field<U, 2>> {
        let view = &self.hierarchy.stationary.geometry.view;
        Field::new([view[0], view[1]], self.hierarchy.crop(field)?)
    }
}

impl<T: Real> fmt::Debug for Restoration<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Restoration")
            .field("gaussian", &self.gaussian)
            .field("shifts", &self.shifts)
            .field("hyperpriors", &self.hierarchy.hyperpriors)
            .field("width_range", &self.width_range())
            .finish_non_exhaustive()
    }
}
