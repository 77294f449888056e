//! The arguments that several commands share.

use std::path::{Path, PathBuf};

use clap::Args;
use gaussdraw::run::{Source, Tuning};
use gaussdraw::{Error, ErrorKind};

pub fn invalid(message: impl Into<String>) -> Error {
    Error::new(ErrorKind::Invalid, message)
}

/// What a matrix file needs to make a problem.
#[derive(Args)]
#[command(next_help_heading = "For a matrix file")]
pub struct MatrixArguments {
    /// The mean [default: zero]
    #[arg(long, value_name = "FILE", conflicts_with = "rhs")]
    mean: Option<PathBuf>,
    /// The right-hand side b, so that the mean is Q⁻¹b
    #[arg(long, value_name = "FILE", conflicts_with = "covariance")]
    rhs: Option<PathBuf>,
    /// The matrix is a covariance, not a precision
    #[arg(long)]
    covariance: bool,
}

impl MatrixArguments {
    pub fn source(&self, problem: &Path, size: Option<usize>) -> Source {
        let mut source = Source::new(problem);
        source.size = size;
        source.mean = self.mean.clone();
        source.rhs = self.rhs.clone();
        source.covariance = self.covariance;
        source
    }
}

/// Changes to the usual settings of some samplers.
#[derive(Args)]
#[command(next_help_heading = "Sampler settings")]
pub struct TuningArguments {
    /// For po, lanczos, chebyshev and rational: the error allowed in each draw, in standard deviations [default: 0.01]
    #[arg(long, value_name = "E")]
    tolerance: Option<f64>,
    /// For the realised trees: keep every N-th pixel of a boundary along each axis
    #[arg(long, value_name = "N,N", value_delimiter = ',')]
    thin: Vec<usize>,
    /// For the realised trees: how far sibling boxes reach past their cut
    #[arg(long, value_name = "PIXELS")]
    overlap: Option<u16>,
    /// For the realised trees: the width of a boundary [default: 2]
    #[arg(long, value_name = "PIXELS")]
    width: Option<u16>,
}

impl From<TuningArguments> for Tuning {
    fn from(arguments: TuningArguments) -> Self {
        let mut tuning = Self::default();
        tuning.tolerance = arguments.tolerance;
        tuning.thin = arguments.thin;
        tuning.overlap = arguments.overlap.map(usize::from);
        tuning.width = arguments.width.map(usize::from);
        tuning
    }
}
