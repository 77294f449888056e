//! The commands, and the options that all of them take.

use std::path::PathBuf;
use std::sync::Arc;

use clap::{Args, Parser, Subcommand, ValueEnum};
use gaussdraw::Result;
use gaussdraw::run::{self, Options};

use crate::commands;
use crate::console::Console;
use crate::shared::invalid;

const STATUSES: &str = "Exit status: 0 done or passed; 1 a check failed; 2 the input or request cannot be served; 3 a \
     check was inconclusive.";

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
    Merge {
        /// The shards' folders, or the folder that holds them
        #[arg(required = true, value_name = "DIR")]
        folders: Vec<PathBuf>,
    },
    /// List the named problems, the samplers and the experiments
    List,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Scalar {
    F32,
    F64,
}

impl From<Scalar> for run::Scalar {
    fn from(scalar: Scalar) -> Self {
        match scalar {
            Scalar::F32 => Self::F32,
            Scalar::F64 => Self::F64,
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Common options")]
pub struct Common {
    /// The folder for the results [default: a new one under gaussdraw-out/]
    #[arg(long, global = true, value_name = "DIR")]
    pub out: Option<PathBuf>,
    /// Replace the results in a folder that is not empty
    #[arg(long, global = true)]
    pub force: bool,
    /// Go on with the run in --out from its last checkpoint
    #[arg(long, global = true, requires = "out", conflicts_with = "force")]
    pub resume: bool,
    /// Take share I of N of the draws or chains, from 0; `env` asks Slurm or MPI, and `env:array`
    /// counts every process of every task of a Slurm array
    #[arg(long, global = true, value_name = "I/N|env")]
    pub shard: Option<String>,
    /// Refuse a model or factor larger than this, such as 8G or 500M [default: what is available]
    #[arg(long, global = true, value_name = "SIZE", value_parser = parse_bytes)]
    pub max_memory: Option<u64>,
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
    pub fn options(&self) -> Options {
        let mut options = Options::default();
        options.out = self.out.clone();
        options.force = self.force;
        options.resume = self.resume;
        options.shard = self.shard.clone();
        options.seed = self.seed;
        options.scalar = self.scalar.into();
        options.chain_memory = self.max_memory;
        options.monitor = Arc::new(Console::new(self.quiet));
        options
    }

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
    let unit = unit.trim_end_matches('b');
    let (prefix, base) = match unit.strip_suffix('i') {
        Some(prefix) => (prefix, 1024.0),
        None => (unit, 1000.0),
    };
    let power = ["", "k", "m", "g", "t"]
        .iter()
        .position(|&known| known == prefix);
    if let (Ok(number), Some(power)) = (number.trim().parse::<f64>(), power) {
        let bytes = number * f64::powi(base, power as i32);
        if bytes >= 1.0 {
            return Ok(bytes as u64);
        }
    }
    Err(invalid("give a size such as 8G or 500M"))
}
