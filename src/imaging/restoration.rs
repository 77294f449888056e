//! The hierarchical model for one stack of frames.

use super::edges::Scales;
use super::guess::Periodogram;
use super::rescaling::{Rescaling, Widths};
use super::{Border, Geometry, Prior, Psf, Settings, estimate_shifts};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::inference::{Gamma, Gibbs};
use crate::operator::Convolution;
use crate::{Choice, Field, Gaussian, Method, Real, Result, Term, Values, choose};

/// The places of the two terms.
pub(super) const NOISE: usize = 0;
pub(super) const PRIOR: usize = 1;

/// The model of some frames, and of the scene behind them.
#[derive(Clone)]
pub struct Restoration<T> {
    gaussian: Gaussian<T, 2>,
    geometry: Geometry<T>,
    shifts: Vec<[f64; 2]>,
    hyperpriors: [Gamma; 2],
    widths: Option<Widths>,
    scales: Option<Scales<T>>,
    rescaling: Option<Rescaling<T>>,
}

/// The frames' one shape.
pub(super) fn check_frames(frames: &[Field<f64, 2>]) -> Result<[usize; 2]> {
    let first = frames
        .first()
        .ok_or_else(|| error!(Invalid, "there are no frames"))?
        .shape();
    shape::checked_len(&first)?;
    for (frame, number) in frames.iter().zip(1..) {
        let (this, that) = (shape::text(&frame.shape()), shape::text(&first));
        ensure!(
            frame.shape() == first,
            Shape,
            "the frames differ in size: frame {number} is {this}, but frame 1 is {that}"
        );
        ensure!(
            !frame.as_slice().iter().any(|value| value.is_infinite()),
            NotFinite,
            "frame {number} has an infinite pixel"
        );
    }
    let mut measured = frames
        .iter()
        .flat_map(Field::as_slice)
        .filter(|value| !value.is_nan());
    let level = measured
        .next()
        .ok_or_else(|| error!(Invalid, "no pixel was measured: all are NaN"))?;
    ensure!(
        measured.any(|value| value != level),
        Invalid,
        "the image is constant at {level}, so it shows neither noise nor detail to estimate"
    );
    Ok(first)
}

pub(super) fn checked_factor(factor: f64) -> Result<f64> {
    ensure!(
        (1.0..=64.0).contains(&factor),
        Invalid,
        "the factor must be from 1 to 64, not {factor}"
    );
    Ok(factor)
}

impl<T: Real> Restoration<T> {
    /// Checks the frames, which are in their own units with NaN for a pixel that was not measured.
    pub fn new(frames: &[Field<f64, 2>], settings: &Settings) -> Result<Self> {
        let (frame, factor) = (check_frames(frames)?, checked_factor(settings.factor)?);
        let shifts = settings
            .shifts
            .clone()
            .map_or_else(|| estimate_shifts(frames, factor), Ok)?;
        ensure!(
            shifts.len() == frames.len(),
            Shape,
            "there are {} shifts for {} frames",
            shifts.len(),
            frames.len()
        );
        let periodogram = Periodogram::new(&frames[0], factor);
        let widths = settings
            .psf
            .unknown_width
            .then(|| widths(frame, factor, &periodogram))
            .transpose()?;
        let psf = widths.map_or_else(
            || Ok(settings.psf.clone()),
            |widths| widths.psf(widths.start),
        )?;
        let geometry = Geometry::new(frame, psf.kernel.shape(), settings, &shifts)?;
        let (sides, view) = (psf.kernel.shape(), geometry.window.1);
        ensure!(
            sides[0] <= view[0] && sides[1] <= view[1],
            Shape,
            "the PSF is {}, which exceeds the {} scene",
            shape::text(&sides),
            shape::text(&view)
        );

        let guess = periodogram.fit(&psf.kernel).map_or([1.0; 2], |fit| fit.0);
        let start = |at: usize| match settings.hyperpriors[at] {
            Gamma { shape, rate } if shape * rate > 0.0 && frame[0] * frame[1] < 256 => {
                shape / rate
            }
            _ => guess[at],
        };
        let edges = settings.prior == Prior::Edges;
        let scales = edges
            .then(|| Scales::new(geometry.grid, geometry.rank(), settings.hyperpriors[PRIOR]))
            .transpose()?;
        let prior = scales
            .as_ref()
            .map_or_else(|| geometry.smoothness(), |scales| Ok(scales.term()))?;
        let data: Vec<T> = frames
            .iter()
            .flat_map(Field::as_slice)
            .map(|&value| T::of(value))
            .collect();
        let roughness = || -> Result<Vec<f64>> {
            Ok(Convolution::<f64>::laplacian(geometry.grid)?
                .filter()
                .gains
                .iter()
                .map(|gain| gain.re.powi(if edges { 1 } else { 2 }))
                .collect())
        };
        // The papers' models keep the papers' sweep.
        let carried = widths.is_some()
            || edges
            || !matches!(settings.border, Border::Periodic | Border::Valid);
        let rescaling = carried
            .then(|| {
                Rescaling::new(
                    &geometry,
                    &psf,
                    widths,
                    roughness()?,
                    settings.hyperpriors[PRIOR],
                    &data,
                )
            })
            .transpose()?;
        let gaussian = Gaussian::on(geometry.grid)
            .term(Term::measurement(
                geometry.camera(&psf.kernel)?,
                data,
                start(NOISE),
            ))
            // A gradient is about a third of a Laplacian.
            .term(prior.weighted(start(PRIOR) * if edges { 8.0 } else { 1.0 }))
            .build()?;
        Ok(Self {
            gaussian,
            geometry,
            shifts,
            hyperpriors: settings.hyperpriors,
            widths,
            scales,
            rescaling,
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
        self.widths.map(|widths| (widths.least, widths.most))
    }

    /// The sampler that suits a chain, where set-up may be needed at every sweep.
    pub fn choice(&self) -> Choice {
        let (usual, changing) = (
            choose(&self.gaussian),
            self.scales.is_some() || self.widths.is_some(),
        );
        let (method, reason) = match usual.method {
            Method::Fourier if self.scales.is_none() => return usual,
            _ if changing => (
                Method::Rjpo,
                "the model changes at every sweep, and this needs no calibration",
            ),
            _ => (
                Method::Po,
                "the model is not periodic with a whole factor, and this needs no factorisation",
            ),
        };
        Choice::new(method, reason)
    }

    /// The Gibbs sampler. It records `gamma_noise`, `gamma_prior`, and `psf_fwhm` if that is unknown.
    pub fn gibbs(&self) -> Result<Gibbs<T>> {
        let gibbs = Gibbs::new(&self.gaussian)
            .method(self.choice().method)
            .unknown(NOISE, "gamma_noise", self.hyperpriors[NOISE])?;
        let mut gibbs = gibbs.unknown_of_rank(
            PRIOR,
            "gamma_prior",
            self.hyperpriors[PRIOR],
            self.geometry.rank(),
        )?;
        if let Some(rescaling) = &self.rescaling {
            gibbs = gibbs.step(rescaling.clone());
        }
        Ok(if let Some(scales) = &self.scales {
            gibbs.step(scales.clone())
        } else {
            gibbs
        })
    }

    /// The part of a field on the whole grid that is aligned with a frame of shift zero.
    pub fn crop<U: Real>(&self, field: impl Into<Values<U>>) -> Result<Field<U, 2>> {
        let (grid, (corner, view)) = (self.geometry.grid.shape(), self.geometry.window);
        let values = field.into().shaped(&grid, "the field")?;
        Ok(Field::from_fn(view, |[row, column]| {
            values[(corner[0] + row) * grid[1] + corner[1] + column]
        }))
    }
}

/// From under a pixel, where a Gaussian is no blur, to eight frame pixels or what the scene has room for.
fn widths(frame: [usize; 2], factor: f64, periodogram: &Periodogram) -> Result<Widths> {
    let room = ((factor * frame[0].min(frame[1]) as f64).round() - 1.0) / 2.0;
    let mut widths = Widths {
        least: 0.7,
        most: (8.0 * factor).min(room.floor() / 1.5),
        start: 1.0,
    };
    ensure!(
        widths.most > 1.0,
        Shape,
        "the image is too small to estimate a PSF"
    );
    let mut best = f64::INFINITY;
    for width in (1..20)
        .map(|step| widths.least * (widths.most / widths.least).powf(f64::from(step) / 20.0))
        .collect::<Vec<_>>()
    {
        if let Some((_, cost)) = periodogram
            .fit(&Psf::gaussian(width)?.kernel)
            .filter(|fit| fit.1 < best)
        {
            (widths.start, best) = (width, cost);
        }
    }
    Ok(widths)
}
