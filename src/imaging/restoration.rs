//! The hierarchical model for one stack of frames.

use std::fmt;

use super::edges::Scales;
use super::frames::{check_factor, check_frames};
use super::geometry::Geometry;
use super::registration::estimate_shifts;
use super::rescaling::Rescaling;
use super::settings::{Border, Prior, Settings};
use super::terms::{NOISE, PRIOR};
use super::whittle::Periodogram;
use super::width::WidthPrior;
use crate::error::ensure;
use crate::field::shape;
use crate::inference::{Gamma, Gibbs};
use crate::operator::Convolution;
use crate::{Choice, Field, Gaussian, Grid, Method, Real, Result, Term, Values, choose};

/// A smaller frame has too few frequencies for a reliable fit, so a chain starts from the mean of a
/// proper hyperprior instead. The choice affects only the burn-in.
const MIN_PIXELS_TO_FIT: usize = 256;

/// The fit is for the smooth prior. A gradient is about a third of a Laplacian, so its square needs
/// roughly this much more weight. This too affects only the burn-in.
const EDGES_START_FACTOR: f64 = 8.0;

/// The model of some frames, and of the scene behind them.
#[derive(Clone)]
pub struct Restoration<T> {
    gaussian: Gaussian<T, 2>,
    geometry: Geometry<T>,
    shifts: Vec<[f64; 2]>,
    hyperpriors: [Gamma; 2],
    width_prior: Option<WidthPrior>,
    scales: Option<Scales<T>>,
    rescaling: Option<Rescaling<T>>,
}

impl<T: Real> Restoration<T> {
    /// Checks the frames, which are in their own units with NaN for a pixel that was not measured.
    pub fn new(frames: &[Field<f64, 2>], settings: &Settings) -> Result<Self> {
        let frame = check_frames(frames)?;
        let factor = settings.factor;
        check_factor(factor)?;
        let shifts = match &settings.shifts {
            Some(shifts) => shifts.clone(),
            None => estimate_shifts(frames, factor)?,
        };
        ensure!(
            shifts.len() == frames.len(),
            Shape,
            "there are {} shifts for {} frames",
            shifts.len(),
            frames.len()
        );

        // The forward model `y = P H x + n`.
        let periodogram = Periodogram::new(&frames[0], factor);
        let (psf, width_prior) = if settings.psf.unknown_width {
            let prior = WidthPrior::new(frame, factor, &periodogram)?;
            (prior.psf(prior.start)?, Some(prior))
        } else {
            (settings.psf.clone(), None)
        };
        let sides = psf.kernel.shape();
        let geometry = Geometry::new(frame, sides, settings, &shifts)?;
        ensure!(
            sides[0] <= geometry.view[0] && sides[1] <= geometry.view[1],
            Shape,
            "the PSF is {}, which exceeds the {} scene",
            shape::text(&sides),
            shape::text(&geometry.view)
        );
        let data: Vec<T> = frames.iter().flatten().map(|&value| T::of(value)).collect();

        // The starting values of `γₙ` and `γₓ`.
        let mut start = periodogram
            .fit(&psf.kernel)
            .map_or([1.0; 2], |fit| fit.precisions);
        for (start, Gamma { shape, rate }) in start.iter_mut().zip(settings.hyperpriors) {
            if shape * rate > 0.0 && frame[0] * frame[1] < MIN_PIXELS_TO_FIT {
                *start = shape / rate;
            }
        }

        // The scene's prior.
        let hyperprior = settings.hyperpriors[PRIOR];
        let (prior, scales) = match settings.prior {
            Prior::Smooth => (geometry.smoothness()?.weighted(start[PRIOR]), None),
            Prior::Edges => {
                let scales = Scales::new(geometry.grid, geometry.rank(), hyperprior)?;
                let weight = start[PRIOR] * EDGES_START_FACTOR;
                (scales.term().weighted(weight), Some(scales))
            }
        };

        // The papers' models keep the papers' sweep. The others gain a step that mixes faster.
        let is_published = width_prior.is_none()
            && settings.prior == Prior::Smooth
            && matches!(settings.border, Border::Periodic | Border::Valid);
        let rescaling = if is_published {
            None
        } else {
            let spectrum = prior_spectrum(geometry.grid, settings.prior)?;
            Some(Rescaling::new(
                &geometry,
                &psf,
                width_prior,
                spectrum,
                hyperprior,
                &data,
            )?)
        };

        let camera = geometry.camera(&psf.kernel)?;
        let gaussian = Gaussian::on(geometry.grid)
            .term(Term::measurement(camera, data, start[NOISE]))
            .term(prior)
            .build()?;
        Ok(Self {
            gaussian,
            geometry,
            shifts,
            hyperpriors: settings.hyperpriors,
            width_prior,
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
        self.width_prior.map(|prior| (prior.min, prior.max))
    }

    /// The sampler that suits a chain, where set-up may be needed at every sweep.
    pub fn choice(&self) -> Choice {
        let usual = choose(&self.gaussian);
        let changing = self.scales.is_some() || self.width_prior.is_some();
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

    /// The Gibbs sampler. It records `gamma_noise`, `gamma_prior`, and `psf_fwhm` if that is
    /// unknown.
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
        if let Some(scales) = &self.scales {
            gibbs = gibbs.step(scales.clone());
        }
        Ok(gibbs)
    }

    /// The part of a field on the whole grid that is aligned with a frame of shift zero.
    pub fn crop<U: Real>(&self, field: impl Into<Values<U>>) -> Result<Field<U, 2>> {
        let Geometry { corner, view, .. } = self.geometry;
        let grid = self.geometry.grid.shape();
        let values = field.into().shaped(&grid, "the field")?;
        Ok(Field::from_fn(view, |[row, column]| {
            values[(corner[0] + row) * grid[1] + corner[1] + column]
        }))
    }
}

impl<T: Real> fmt::Debug for Restoration<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Restoration")
            .field("gaussian", &self.gaussian)
            .field("shifts", &self.shifts)
            .field("hyperpriors", &self.hyperpriors)
            .field("width_range", &self.width_range())
            .finish_non_exhaustive()
    }
}

/// The spectrum of the prior's precision at unit weight and unit scales, as if the grid wrapped.
fn prior_spectrum(grid: Grid<2>, prior: Prior) -> Result<Vec<f64>> {
    // `‖Δx‖² = xᵀ Δ² x`, and `‖∇x‖² = xᵀ Δ x` for the positive Laplacian `Δ`.
    let power = match prior {
        Prior::Smooth => 2,
        Prior::Edges => 1,
    };
    let laplacian = Convolution::<f64>::laplacian(grid)?;
    Ok(laplacian
        .filter()
        .gains
        .iter()
        .map(|gain| gain.re.powi(power))
        .collect())
}
