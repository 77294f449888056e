//! `gaussdraw superres` and `gaussdraw deconvolve`.

use std::path::PathBuf;

use clap::ValueEnum;
use gaussdraw::imaging::{Border, NoiseModel, Prior};
use gaussdraw::run::{self, ImagingOptions, Options, Outcome, SuperresOptions};
use gaussdraw::{Result, Spec};

#[derive(clap::Args)]
pub struct Superres {
    /// Images, a stack of them, or the name of an imaging experiment such as orieux-2012
    #[arg(required = true)]
    frames: Vec<PathBuf>,
    /// Scene pixels for each frame pixel; it need not be whole
    #[arg(long, value_name = "F")]
    factor: Option<f64>,
    /// One row `r,c` for each frame, in scene pixels [default: estimated]
    #[arg(long, value_name = "FILE")]
    shifts: Option<PathBuf>,
    #[command(flatten)]
    model: Model,
}

#[derive(clap::Args)]
pub struct Deconvolve {
    /// An image, a z-stack, or the name of an imaging experiment such as orieux-notebook
    image: PathBuf,
    #[command(flatten)]
    model: Model,
}

#[derive(clap::Args)]
struct Model {
    /// A file, laplace:FWHM, gaussian:FWHM, gaussian:auto or box:WIDTH, in scene pixels; a width
    /// may be one for each axis, as in gaussian:6,2,2
    #[arg(long)]
    psf: Option<String>,
    /// What lies beyond the edges [default: open]
    #[arg(long, value_enum, value_name = "B")]
    boundary: Option<BorderName>,
    /// The scene's prior
    #[arg(long, value_enum, default_value = "smooth")]
    prior: PriorName,
    /// The law of the noise
    #[arg(long, value_enum, default_value = "gaussian")]
    noise: NoiseName,
    /// Correct neither the PSF, nor saturation, nor the frames' gains, offsets and rotations
    #[arg(long)]
    as_given: bool,
    /// The sampler for the scene, with any options
    #[arg(long, value_name = "SPEC", default_value = "auto")]
    sampler: Spec,
    /// Sweeps that each chain keeps
    #[arg(long, value_name = "N", default_value_t = 500, value_parser = clap::value_parser!(u32).range(1..1 << 30))]
    sweeps: u32,
    /// Sweeps that each chain discards first
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = clap::value_parser!(u32).range(..1 << 30))]
    burn_in: u32,
    /// The number of chains
    #[arg(long, value_name = "N", default_value_t = 2, value_parser = clap::value_parser!(u16).range(1..))]
    chains: u16,
    /// The side of a named experiment's scene
    #[arg(long, value_name = "N")]
    size: Option<usize>,
}

#[derive(Clone, Copy, ValueEnum)]
enum BorderName {
    /// More of the scene, unmeasured
    Open,
    /// The scene wraps around, as in the papers
    Periodic,
    /// The scene is mirrored
    Reflect,
    /// Darkness
    Zero,
    /// As much more as the PSF reaches, as in the notebook
    Valid,
}

impl From<BorderName> for Border {
    fn from(name: BorderName) -> Self {
        match name {
            BorderName::Open => Self::Open,
            BorderName::Periodic => Self::Periodic,
            BorderName::Reflect => Self::Reflect,
            BorderName::Zero => Self::Zero,
            BorderName::Valid => Self::Valid,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum PriorName {
    /// Penalises curvature, as in the papers
    Smooth,
    /// Keeps edges, and is several times slower
    Edges,
}

impl From<PriorName> for Prior {
    fn from(name: PriorName) -> Self {
        match name {
            PriorName::Smooth => Self::Smooth,
            PriorName::Edges => Self::Edges,
        }
    }
}

#[derive(Clone, Copy, ValueEnum)]
enum NoiseName {
    /// Normal, as in the papers
    Gaussian,
    /// Heavy-tailed, for hot pixels and cosmic rays
    Robust,
}

impl From<Model> for ImagingOptions {
    fn from(model: Model) -> Self {
        let mut job = Self::default();
        job.psf = model.psf;
        job.boundary = model.boundary.map(Border::from);
        job.prior = model.prior.into();
        job.noise = match model.noise {
            NoiseName::Gaussian => NoiseModel::Gaussian,
            NoiseName::Robust => NoiseModel::Robust,
        };
        job.as_given = model.as_given;
        job.sampler = model.sampler;
        job.sweeps = model.sweeps as usize;
        job.burn_in = model.burn_in as usize;
        job.chains = model.chains.into();
        job.size = model.size;
        job
    }
}

impl Superres {
    pub fn run(self, options: &Options) -> Result<Outcome> {
        let mut job = SuperresOptions::default();
        job.factor = self.factor;
        job.shifts = self.shifts;
        job.imaging = self.model.into();
        run::superres(&self.frames, &job, options)
    }
}

impl Deconvolve {
    pub fn run(self, options: &Options) -> Result<Outcome> {
        run::deconvolve(&self.image, &self.model.into(), options)
    }
}
