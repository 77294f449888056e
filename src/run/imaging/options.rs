//! What `deconvolve` and `superres` are asked to do.

use std::path::PathBuf;

use crate::Spec;
use crate::imaging::{Border, NoiseModel, Prior};

/// The model and the chains of a restoration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ImagingOptions {
    /// A file, `laplace:FWHM`, `gaussian:FWHM`, `gaussian:auto` or `box:WIDTH`, in scene pixels.
    /// A width may be one for each axis, as in `gaussian:6,2,2`. Only a named experiment can do
    /// without it.
    pub psf: Option<String>,
    /// What lies beyond the edges. The default is [`Border::Open`], or a named experiment's own.
    pub boundary: Option<Border>,
    /// The scene's prior.
    pub prior: Prior,
    /// The law of the noise.
    pub noise: NoiseModel,
    /// Correct neither the PSF, nor saturation, nor the frames' gains, offsets and rotations.
    pub as_given: bool,
    /// The sampler for the scene. The default is `auto`.
    pub sampler: Spec,
    /// The sweeps that each chain keeps. The default is 500.
    pub sweeps: usize,
    /// The sweeps that each chain discards first. The default is 100.
    pub burn_in: usize,
    /// The number of chains. The default is 2.
    pub chains: usize,
    /// The side of a named experiment's scene.
    pub size: Option<usize>,
}

impl Default for ImagingOptions {
    fn default() -> Self {
        Self {
            psf: None,
            boundary: None,
            prior: Prior::default(),
            noise: NoiseModel::default(),
            as_given: false,
            sampler: Spec::default(),
            sweeps: 500,
            burn_in: 100,
            chains: 2,
            size: None,
        }
    }
}

/// The options of [`superres`](crate::run::superres).
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct SuperresOptions {
    /// Scene pixels for each frame pixel. Only a named experiment can do without it.
    pub factor: Option<f64>,
    /// A file with one row `r,c` for each frame, in scene pixels. By default they are estimated.
    pub shifts: Option<PathBuf>,
    /// The model and the chains.
    pub imaging: ImagingOptions,
}
