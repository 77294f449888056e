//! The hierarchical model of one channel: frames of an image, or the planes of a volume.

use std::sync::Arc;

use super::alignment::Alignment;
use super::defects::{without_outliers, without_spikes};
use super::edges::Edges;
use super::frames::{check_factor, check_frames};
use super::geometry::Geometry;
use super::guide::Guidance;
use super::likelihood::Likelihood;
use super::psf::Psf;
use super::rescaling::{Rescaling, noise_law};
use super::settings::{Border, NoiseModel, Prior, Settings};
use super::stationary::Stationary;
use super::terms::{NOISE, PRIOR};
use super::whittle::{Periodogram, filled};
use super::width::WidthPrior;
use crate::error::ensure;
use crate::field::{narrow, shape, widen};
use crate::inference::{Gamma, Gibbs};
use crate::linalg::vector::known_mean;
use crate::model::Model;
use crate::{
    Choice, Field, Gaussian, Method, Po, PoOptions, Real, Result, Sampler, Term, Values, choose,
};

/// A smaller frame has too few frequencies for a reliable fit, so a chain starts from the mean of a
/// proper hyperprior instead. The choice affects only the burn-in.
const MIN_PIXELS_TO_FIT: usize = 256;

/// The fit is for the smooth prior. A gradient is about a third of a Laplacian, so its square needs
/// roughly this much more weight. This too affects only the burn-in.
const EDGES_START_FACTOR: f64 = 8.0;

/// The scales slow the prior's weight down. With two rounds in a sweep, it mixes as a smooth one does.
const EDGES_ROUNDS: usize = 2;

/// Up to this many pixels, a second round takes only seconds. With one, about a tenth of the runs
/// at the default length have an R-hat above 1.01 by chance.
const MAX_CHEAP_PIXELS: usize = 40_000;

/// A spike starts with this share of the usual precision, or the first scene would be built on it.
const SPIKE_START: f64 = 1e-8;

/// The papers' sweeps are so cheap that the control variate is used at only one in so many.
const PUBLISHED_INTERVAL: usize = 8;

#[derive(Clone)]
pub(crate) struct Hierarchy<T> {
    /// The scene's law at the starting precisions.
    pub gaussian: Gaussian<T, 1>,
    pub(super) stationary: Arc<Stationary<T>>,
    pub(super) likelihood: Likelihood,
    pub(super) edges: Option<Edges<T>>,
    pub(super) hyperpriors: [Gamma; 2],
    /// The frames in the first one's units, with zero where nothing was measured.
    pub(super) data: Arc<[f64]>,
    guidance: Guidance,
    /// Whether it is a model of the papers, which keeps their sweep.
    is_published: bool,
}

impl<T: Real> Hierarchy<T> {
    pub(super) fn new(
        frames: &[Field<f64, 2>],
        is_volume: bool,
        settings: &Settings,
        alignments: &[Alignment],
    ) -> Result<Self> {
        let frame = check_frames(frames)?;
        check_factor(settings.factor)?;
        ensure!(
            alignments.len() == frames.len(),
            Shape,
            "there are {} shifts for {} frames",
            alignments.len(),
            frames.len()
        );
        let is_robust = settings.noise == NoiseModel::Robust;
        let cleaned: Vec<_> = frames
            .iter()
            .filter(|_| is_robust)
            .map(without_outliers)
            .collect();
        let cleaned = if is_robust { &cleaned } else { frames };

        // The forward model `y = P H x + n`. The mean over a volume's depth follows the model of an
        // image, with both precisions greater by that depth.
        let axes = 2 + usize::from(is_volume);
        let averaged = &cleaned[..if is_volume { frames.len() } else { 1 }];
        let image = Field::from_fn(frame, |at| {
            known_mean(averaged.iter().map(|plane| plane[at]))
        });
        let periodogram = Periodogram::new(&image, settings.factor);
        let (psf, width_prior) = if settings.psf.unknown_width {
            let prior = WidthPrior::new(frame, settings.factor, axes, &periodogram)?;
            (prior.psf(prior.start)?, Some(prior))
        } else {
            (settings.psf.clone(), None)
        };
        let sides = psf.shape();
        ensure!(
            sides.len() == axes,
            Shape,
            "the PSF has {} axes, but the scene has {axes}",
            sides.len()
        );
        let geometry = Geometry::new(frame, sides, settings, alignments)?;
        // A microscope's PSF may well be deeper than a thin stack.
        let first_bounded = usize::from(is_volume && settings.border == Border::Open);
        ensure!(
            (first_bounded..axes).all(|axis| sides[axis] <= geometry.view[axis]),
            Shape,
            "the PSF is {}, which exceeds the {} scene",
            shape::text(sides),
            shape::text(&geometry.view)
        );

        // The starting values of `γₙ` and `γₓ`.
        let fit = periodogram.fit(&psf.projected());
        let mut start = fit.map_or([1.0; 2], |fit| {
            fit.precisions.map(|value| value / averaged.len() as f64)
        });
        for (start, Gamma { shape, rate }) in start.iter_mut().zip(settings.hyperpriors) {
            if shape * rate > 0.0 && frame[0] * frame[1] < MIN_PIXELS_TO_FIT {
                *start = shape / rate;
            }
        }
        // No data can raise the noise's precision much above this.
        let Gamma { shape, rate } = settings.hyperpriors[NOISE];
        start[NOISE] =
            start[NOISE].min((shape + (frames.len() * frame[0] * frame[1]) as f64 / 2.0) / rate);

        // The scene's prior.
        let (prior, edges) = match settings.prior {
            Prior::Smooth => (geometry.smoothness()?.weighted(start[PRIOR]), None),
            Prior::Edges => {
                let edges = Edges::new(&geometry, settings.hyperpriors[PRIOR])?;
                (
                    edges.term().weighted(start[PRIOR] * EDGES_START_FACTOR),
                    Some(edges),
                )
            }
        };

        let (data, weights) = in_common_units(frames, alignments);
        let mut precisions = weights.clone();
        if is_robust {
            let pixels = frames
                .iter()
                .flat_map(|frame| without_spikes(frame).into_vec());
            for (precision, _) in precisions
                .iter_mut()
                .zip(pixels)
                .filter(|pair| pair.1.is_nan())
            {
                *precision *= SPIKE_START;
            }
        }
        let of_frames = Term::measurement(
            geometry.camera(&psf)?,
            narrow::<T>(&data),
            noise_law(&precisions),
        );
        let terms = vec![of_frames.weighted(start[NOISE]), prior];
        let gaussian = Gaussian::flat(Model::new(&geometry.shape, geometry.boundary, terms)?);

        let is_published = width_prior.is_none()
            && (settings.prior, settings.noise) == (Prior::Smooth, NoiseModel::Gaussian)
            && matches!(settings.border, Border::Periodic | Border::Valid);
        let interval = if is_published { PUBLISHED_INTERVAL } else { 1 };
        let total = weights.iter().sum();
        let data: Arc<[f64]> = data.into();
        let likelihood = Likelihood::new(settings.noise, weights, settings.hyperpriors[NOISE]);
        Ok(Self {
            gaussian,
            stationary: Arc::new(Stationary::new(
                &geometry,
                &psf,
                width_prior,
                settings.prior,
                total,
                interval,
            )?),
            guidance: Guidance {
                psf,
                data: match is_robust {
                    true => {
                        in_common_units(&cleaned.iter().map(filled).collect::<Vec<_>>(), alignments)
                            .0
                            .into()
                    }
                    false => data.clone(),
                },
                weights: likelihood.weights.clone(),
            },
            likelihood,
            edges,
            hyperpriors: settings.hyperpriors,
            data,
            is_published,
        })
    }

    pub(crate) fn width_range(&self) -> Option<(f64, f64)> {
        self.stationary
            .width_prior
            .map(|prior| (prior.min, prior.max))
    }

    /// The part of a field on the whole grid that is aligned with a frame of shift zero.
    pub(crate) fn crop<U: Real>(&self, field: impl Into<Values<U>>) -> Result<Vec<U>> {
        let geometry = &self.stationary.geometry;
        let values = field.into().shaped(&geometry.shape, "the field")?;
        Ok(geometry
            .view_sites()
            .into_iter()
            .map(|site| values[site])
            .collect())
    }

    /// The PSF, at this width if that is unknown.
    pub(super) fn psf(&self, width: f64) -> Result<Psf> {
        match self.stationary.width_prior {
            Some(prior) => prior.psf(width),
            None => Ok(self.guidance.psf.clone()),
        }
    }

    pub(crate) fn choice(&self) -> Choice {
        let has_scales = self.edges.is_some() || self.likelihood.model == NoiseModel::Robust;
        if !has_scales {
            let usual = choose(&self.gaussian);
            if usual.method == Method::Fourier {
                return usual;
            }
        }
        match has_scales || self.stationary.width_prior.is_some() {
            true => Choice::new(
                Method::Rjpo,
                "the model changes at every sweep, and this needs no calibration",
            ),
            false => Choice::new(
                Method::Po,
                "the model is not periodic with a whole factor, and this needs no factorisation",
            ),
        }
    }

    pub(super) fn gibbs(&self) -> Result<Gibbs<T>> {
        let rank = self.stationary.geometry.rank();
        let mut gibbs = Gibbs::new(&self.gaussian)
            .method(self.choice().method)
            .unknown(NOISE, "gamma_noise", self.hyperpriors[NOISE])?
            .unknown_of_rank(PRIOR, "gamma_prior", self.hyperpriors[PRIOR], rank)?;
        if !self.is_published {
            gibbs = gibbs.step(self.rescaling()?);
        }
        if let Some(edges) = &self.edges {
            gibbs = gibbs.step(edges.clone());
            gibbs.rounds = EDGES_ROUNDS;
        }
        if self.likelihood.model == NoiseModel::Robust {
            gibbs = gibbs.step(self.likelihood.clone());
        }
        Ok(gibbs)
    }

    /// The same chains, which also keep a control variate for the scene's variances.
    pub(crate) fn controlled_gibbs(&self) -> Result<Gibbs<T>> {
        let mut gibbs = self.gibbs()?;
        gibbs.control = Some(self.stationary.clone());
        let is_cheap = self.gaussian.sites() <= MAX_CHEAP_PIXELS;
        if is_cheap && !self.is_published && self.choice().method != Method::Fourier {
            gibbs.rounds = 2;
        }
        Ok(gibbs)
    }

    fn rescaling(&self) -> Result<Rescaling<T>> {
        let Stationary {
            geometry,
            width_prior,
            ..
        } = &*self.stationary;
        let weights = self.gaussian.weights();
        let start = [
            weights[NOISE],
            weights[PRIOR],
            width_prior.map_or(1.0, |prior| prior.start),
        ];
        let Guidance { psf, data, weights } = &self.guidance;
        let mut cleaned = self.gaussian.clone();
        let term = Term::measurement(geometry.camera(psf)?, narrow::<T>(data), noise_law(weights));
        cleaned.model.replace(NOISE, term.weighted(start[NOISE]))?;
        // The first reference is the mean, to a tenth of a standard deviation at each site.
        let options = PoOptions::default().tolerance((geometry.sites() as f64).sqrt() / 10.0);
        let mean = widen(Po::with(&cleaned, options)?.mean()?.as_slice());
        Ok(Rescaling {
            first_guide: self.guidance.guide(&self.stationary, start, &mean)?,
            guidance: self.guidance.clone(),
            stationary: self.stationary.clone(),
            likelihood: self.likelihood.clone(),
            edges: self.edges.clone(),
            hyperpriors: self.hyperpriors,
        })
    }
}

/// The frames less their offsets and over their gains, and each pixel's relative precision.
fn in_common_units(frames: &[Field<f64, 2>], alignments: &[Alignment]) -> (Vec<f64>, Vec<f64>) {
    let pixels = frames
        .iter()
        .zip(alignments)
        .flat_map(|(frame, alignment)| {
            let Alignment { gain, offset, .. } = *alignment;
            frame.iter().map(move |value| match value.is_nan() {
                true => (0.0, 0.0),
                false => ((value - offset) / gain, gain * gain),
            })
        });
    pixels.unzip()
}
