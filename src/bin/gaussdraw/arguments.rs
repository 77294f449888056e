//! The arguments that several commands share.

use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand, ValueEnum};
use gaussdraw::multiscale::Realised;
use gaussdraw::problems::{Centre, MatrixRole, NAMED, Problem};
use gaussdraw::{
    Choice, Constrained, Error, ErrorKind, Gaussian, Method, Po, PoOptions, Real, Result, Sampler,
};

use crate::commands;

const STATUSES: &str = "Exit status: 0 done or passed; 1 a check failed; 2 the input or request cannot be served; 3 a check was inconclusive.";

/// Draw from high-dimensional Gaussian distributions, and prove that a sampler is right.
#[derive(Parser)]
#[command(name = "gaussdraw", version, after_help = STATUSES, allow_negative_numbers = true)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    #[command(flatten)]
    pub common: Common,
}

#[derive(Subcommand)]
pub enum Command {
    /// Check samplers against the exact answer, and time them
    Compare(commands::compare::Arguments),
    /// Draw from a Gaussian, and give its mean and standard deviation
    Sample(commands::sample::Arguments),
    /// Test draws that were made elsewhere
    Check(commands::check::Arguments),
    /// Estimate a sharper, larger scene from blurred and shifted frames, with its uncertainty
    Superres(commands::imaging::Superres),
    /// Estimate the scene behind one blurred image, with its uncertainty
    Deconvolve(commands::imaging::Deconvolve),
    /// Grow a new field that resembles an exemplar, or fill a hole in it
    Texture(commands::texture::Arguments),
    /// Run a published experiment, and set our results beside its own
    Reproduce(commands::reproduce::Arguments),
    /// Join the shards of a run into what the whole run would have written
    Merge(commands::merge::Arguments),
    /// List the named problems, the samplers and the experiments
    List,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Scalar {
    F32,
    F64,
}

#[derive(Args, Clone)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// The folder for the results [default: a new one under gaussdraw-out/]
    #[arg(long, global = true, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace the results in a folder that is already in use
    #[arg(long, global = true)]
    pub force: bool,
    /// Go on with the run in --out from its last checkpoint
    #[arg(long, global = true, requires = "out", conflicts_with = "force")]
    pub resume: bool,
    /// Take share I of N of the draws or chains, from 0; `env` asks Slurm or MPI
    #[arg(long, global = true, value_name = "I/N|env")]
    pub shard: Option<String>,
    /// Refuse a model or factor larger than this, such as 8G or 500M [default: what is available]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_bytes)]
    pub max_memory: Option<u64>,
    #[arg(skip)]
    pub merged: Option<commands::merge::Merged>,
    /// The seed [default: a random one, which is recorded]
    #[arg(long, global = true, value_name = "S")]
    pub seed: Option<u64>,
    /// The number of threads [default: one for each core]
    #[arg(long, global = true, value_name = "T", value_parser = clap::value_parser!(u16).range(1..=1024))]
    pub threads: Option<u16>,
    /// The type in which samplers compute
    #[arg(long, global = true, value_enum, default_value = "f64")]
    pub scalar: Scalar,
    /// Print the results as one JSON object
    #[arg(long, global = true)]
    pub json: bool,
    /// Show no progress
    #[arg(long, global = true)]
    pub quiet: bool,
}

impl Common {
    pub fn start_threads(&self) -> Result<()> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.map_or(0, usize::from));
        pool.use_current_thread()
            .build_global()
            .map_err(|cause| invalid(format!("cannot start the threads: {cause}")))
    }
}

/// A number of bytes, with a decimal or binary unit.
fn parse_bytes(text: &str) -> Result<u64> {
    let (number, unit) = text.split_at(text.trim_end_matches(char::is_alphabetic).len());
    let unit = unit.to_lowercase();
    let (prefix, base) = unit
        .trim_end_matches('b')
        .strip_suffix('i')
        .map_or((unit.trim_end_matches('b'), 1e3), |prefix| (prefix, 1024.0));
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|known| *known == prefix);
    let bytes = number
        .trim()
        .parse::<f64>()
        .ok()
        .zip(power)
        .map(|(number, power)| number * f64::powi(base, power as i32));
    bytes
        .filter(|&bytes| bytes >= 1.0)
        .map(|bytes| bytes as u64)
        .ok_or_else(|| invalid("give a size such as 8G or 500M"))
}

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
    /// How the files are used.
    pub fn text(&self) -> String {
        format!(
            "{:?}",
            (self.mean.is_some(), self.rhs.is_some(), self.covariance)
        )
    }

    /// The problem that `source` names: a named one, a model file or a matrix file.
    pub fn load<T: Real>(&self, source: &Path, size: Option<usize>) -> Result<Problem<T>> {
        let name = source.to_string_lossy();
        let file_like = source.is_file() || name.contains(['.', '/', '\\']);
        let named = NAMED.iter().any(|named| named.name == name) || !file_like;
        let model_file = source
            .extension()
            .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"));
        if !named && size.is_some() {
            return Err(invalid(
                "--size resizes a named problem, but a file fixes its own size",
            ));
        }
        if (named || model_file) && (self.mean.is_some() || self.rhs.is_some() || self.covariance) {
            return Err(invalid(
                "--mean, --rhs and --covariance go with a matrix file only",
            ));
        }
        if named {
            return Problem::named(&name, size);
        }
        if model_file {
            return Problem::from_model_file(source);
        }
        let centre = self
            .mean
            .as_deref()
            .map(Centre::Mean)
            .or(self.rhs.as_deref().map(Centre::Rhs));
        let role = if self.covariance {
            MatrixRole::Covariance
        } else {
            MatrixRole::Precision
        };
        Problem::from_matrix_file(source, role, centre.unwrap_or(Centre::Zero))
    }
}

/// A sampler as the user names it.
#[derive(Clone, Copy, PartialEq)]
pub enum Pick {
    Auto,
    Named(Method),
}

impl Pick {
    pub fn parse(name: &str) -> Result<Self> {
        if name.trim() == "auto" {
            Ok(Self::Auto)
        } else {
            name.trim().parse().map(Self::Named)
        }
    }

    /// The method, and for `auto` the reason.
    pub fn resolve<T: Real, const D: usize>(
        self,
        gaussian: &Gaussian<T, D>,
    ) -> (Method, Option<String>) {
        self.or_choose(|| gaussdraw::choose(gaussian))
    }

    pub fn or_choose(self, choose: impl FnOnce() -> Choice) -> (Method, Option<String>) {
        match self {
            Self::Named(method) => (method, None),
            Self::Auto => {
                let Choice { method, reason, .. } = choose();
                (method, Some(reason))
            }
        }
    }
}

/// Changes to the usual settings of some samplers.
#[derive(Args)]
#[command(next_help_heading = "Sampler settings")]
pub struct Tuning {
    /// For po: the error allowed in each draw, in standard deviations [default: 0.01]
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

impl Tuning {
    pub fn text(&self) -> String {
        format!(
            "{:?}",
            (self.tolerance, &self.thin, self.overlap, self.width)
        )
    }

    /// Refuses a setting that none of the samplers would use.
    pub fn check(&self, methods: &[Method]) -> Result<()> {
        let of_trees = !self.thin.is_empty() || self.overlap.is_some() || self.width.is_some();
        if of_trees && methods.iter().all(|method| method.states().is_none()) {
            return Err(invalid(
                "--thin, --overlap and --width go with a realised tree, such as `tree-thin`",
            ));
        }
        if self.tolerance.is_some() && !methods.contains(&Method::Po) {
            return Err(invalid("--tolerance goes with the sampler `po`"));
        }
        Ok(())
    }

    pub fn build<T: Real>(
        &self,
        method: Method,
        gaussian: &Gaussian<T, 1>,
    ) -> Result<Box<dyn Sampler<T, 1>>> {
        match (method.states(), self.tolerance) {
            (Some(states), _) => {
                let states = if self.thin.is_empty() {
                    states
                } else {
                    states.thinned(&self.thin)
                };
                let states = self
                    .overlap
                    .iter()
                    .fold(states, |states, &overlap| states.overlapped(overlap.into()));
                let states = self
                    .width
                    .iter()
                    .fold(states, |states, &width| states.width(width.into()));
                Ok(Box::new(
                    Realised::new(gaussian, &states)
                        .map_err(|error| method.refusal(gaussian, error))?,
                ))
            }
            (_, Some(tolerance)) if method == Method::Po => {
                let set_up = |free: &Gaussian<T, 1>| {
                    Ok(Box::new(Po::with(free, PoOptions::default().tolerance(tolerance))?) as _)
                };
                let sampler = match gaussian.constraints() {
                    0 => set_up(gaussian),
                    _ => Constrained::new(gaussian, set_up).map(|sampler| Box::new(sampler) as _),
                };
                sampler.map_err(|error| method.refusal(gaussian, error))
            }
            _ => method.build(gaussian),
        }
    }
}
