//! `gaussdraw compare`.

use std::path::{Path, PathBuf};

use gaussdraw::Result;
use gaussdraw::run::{self, CompareOptions, Options, Outcome, Outside};

use crate::shared::{MatrixArguments, TuningArguments};

const USUAL_PROBLEM: &str = "photo-deblur";

/// With no problem given: one size for the exact check, and one for speed.
const USUAL_SIZES: [usize; 2] = [16, 256];

#[derive(clap::Args)]
pub struct Arguments {
    /// A named problem, a model file or a matrix file [default: photo-deblur, small and at full
    /// size]
    problem: Option<PathBuf>,
    /// The samplers, separated by commas, or `all`. `lanczos:steps=4/8` makes two rows [default:
    /// the four families, the control, and embedding for a kernel]
    #[arg(long, value_name = "SPEC,SPEC", value_delimiter = ',')]
    samplers: Vec<String>,
    /// Enter draws that were made elsewhere, with the seconds that all of them took. Add `:chain`
    /// for a Markov chain. It may be given several times
    #[arg(long, value_name = "NAME=DRAWS:SECONDS")]
    outside: Vec<Outside>,
    /// How often each sampler is timed, in turn [default: 5]
    #[arg(long, value_name = "R", value_parser = clap::value_parser!(u16).range(1..))]
    repeats: Option<u16>,
    /// The seconds that each sampler may take before it is stopped [default: 600]
    #[arg(long, value_name = "SECONDS")]
    budget: Option<f64>,
    /// Draws for the statistical tests [default: 4000 up to 1024 unknowns, 200 beyond]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..))]
    draws: Option<u32>,
    /// Sites on a side of a named problem; with several, cost is plotted against size
    #[arg(long, value_name = "N,N", value_delimiter = ',')]
    size: Vec<usize>,
    #[command(flatten)]
    matrix: MatrixArguments,
    #[command(flatten)]
    tuning: TuningArguments,
}

impl Arguments {
    pub fn run(self, options: &Options) -> Result<Outcome> {
        let problem = self.problem.as_deref().unwrap_or(Path::new(USUAL_PROBLEM));
        let sizes = match (&self.problem, &self.size[..]) {
            (None, []) => USUAL_SIZES.map(Some).to_vec(),
            (_, []) => vec![None],
            (_, sizes) => sizes.iter().copied().map(Some).collect(),
        };
        let source = |size| self.matrix.source(problem, size);
        let mut job = CompareOptions::new(sizes.into_iter().map(source).collect());
        job.samplers = self.samplers;
        job.draws = self.draws.map(|draws| draws as usize);
        job.outside = self.outside;
        job.repeats = self.repeats.map_or(job.repeats, usize::from);
        job.budget = self.budget.unwrap_or(job.budget);
        job.tuning = self.tuning.into();
        run::compare(&job, options)
    }
}
