//! What is assumed about the camera and the scene.

use super::Psf;
use crate::inference::Gamma;

/// What lies beyond the edges of the frames.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Border {
    /// More of the scene, unmeasured. It is estimated too, on a larger torus, so nothing rings.
    #[default]
    Open,
    /// The scene wraps around, as in the papers.
    Periodic,
    /// The scene is mirrored.
    Reflect,
    /// Darkness.
    Zero,
    /// Just as much more of the scene as the PSF reaches, with a mirrored prior: the model of
    /// Orieux's notebook.
    Valid,
}

/// The scene's prior.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Prior {
    /// `exp(−½ γ ‖Δx‖²)`, as in the papers.
    #[default]
    Smooth,
    /// `Π (1 + γ |∇x|²/2)⁻²` over the pixels: a Student law for the gradient, which keeps edges.
    Edges,
}

/// The law of the noise, which is independent from pixel to pixel.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum NoiseModel {
    /// Normal, as in the papers.
    #[default]
    Gaussian,
    /// Student's, with 4 degrees of freedom. Hot pixels and cosmic rays then count for little.
    Robust,
}

/// The settings of [`restore`](super::restore), and of a [`Restoration`](super::Restoration).
#[derive(Clone, Debug, PartialEq)]
pub struct Settings {
    pub(crate) psf: Psf,
    pub(crate) factor: f64,
    pub(crate) shifts: Option<Vec<[f64; 2]>>,
    pub(crate) border: Border,
    pub(crate) prior: Prior,
    pub(crate) noise: NoiseModel,
    pub(crate) hyperpriors: [Gamma; 2],
    pub(crate) as_given: bool,
}

impl Settings {
    /// Deconvolution with an open border, a smooth prior, and Jeffreys priors on both precisions.
    pub fn new(psf: Psf) -> Self {
        Self {
            psf,
            factor: 1.0,
            shifts: None,
            border: Border::Open,
            prior: Prior::Smooth,
            noise: NoiseModel::Gaussian,
            hyperpriors: [Gamma::JEFFREYS; 2],
            as_given: false,
        }
    }

    /// Replaces the PSF.
    #[must_use]
    pub fn psf(self, psf: Psf) -> Self {
        Self { psf, ..self }
    }

    /// The scene pixels that a frame's pixel spans on each axis. It need not be whole.
    #[must_use]
    pub fn factor(self, factor: f64) -> Self {
        Self { factor, ..self }
    }

    /// One shift `[r, c]` for each frame: its pixel `(i, j)` sees the blurred scene at
    /// `(F i + r, F j + c)`.
    ///
    /// Without this, shifts are [estimated](super::estimate_shifts).
    #[must_use]
    pub fn shifts(self, shifts: Vec<[f64; 2]>) -> Self {
        Self {
            shifts: Some(shifts),
            ..self
        }
    }

    /// Chooses what lies beyond the edges.
    #[must_use]
    pub fn border(self, border: Border) -> Self {
        Self { border, ..self }
    }

    /// Chooses the scene's prior.
    #[must_use]
    pub fn prior(self, prior: Prior) -> Self {
        Self { prior, ..self }
    }

    /// Chooses the law of the noise.
    #[must_use]
    pub fn noise(self, noise: NoiseModel) -> Self {
        Self { noise, ..self }
    }

    /// Keeps [`restore`](super::restore) from correcting the PSF, saturated pixels, and the frames'
    /// gains, offsets and rotations. A [`Restoration`](super::Restoration) never does.
    #[must_use]
    pub fn as_given(self, as_given: bool) -> Self {
        Self { as_given, ..self }
    }

    /// Gives the noise's precision and the prior's weight proper priors.
    #[must_use]
    pub fn hyperpriors(self, noise: Gamma, prior: Gamma) -> Self {
        Self {
            hyperpriors: [noise, prior],
            ..self
        }
    }
}
