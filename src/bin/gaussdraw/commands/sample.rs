//! `gaussdraw sample`.

use std::path::PathBuf;

use gaussdraw::run::{self, Options, Outcome, SampleOptions};
use gaussdraw::{Result, Spec};

use crate::shared::{MatrixArguments, TuningArguments};

#[derive(clap::Args)]
pub struct Arguments {
    /// A named problem, a model file or a matrix file
    problem: PathBuf,
    /// The sampler, with any options, as in `sor:omega=1.8`; `gaussdraw list` shows them all
    #[arg(long, value_name = "SPEC", default_value = "auto")]
    sampler: Spec,
    /// For po, rjpo, po-truncated and lanczos: the preconditioner
    #[arg(long, value_name = "NAME", value_parser = ["auto", "none", "diagonal", "circulant", "multigrid"])]
    preconditioner: Option<String>,
    /// The number of draws
    #[arg(long, value_name = "K", default_value_t = 16)]
    draws: usize,
    /// Keep only the mean and the standard deviation
    #[arg(long)]
    no_draws: bool,
    /// Sites on a side of a named problem
    #[arg(long, value_name = "N")]
    size: Option<usize>,
    #[command(flatten)]
    matrix: MatrixArguments,
    #[command(flatten)]
    tuning: TuningArguments,
}

impl Arguments {
    pub fn run(self, options: &Options) -> Result<Outcome> {
        let mut job = SampleOptions::new(self.matrix.source(&self.problem, self.size));
        job.sampler = self.sampler;
        job.preconditioner = self.preconditioner;
        job.draws = self.draws;
        job.no_draws = self.no_draws;
        job.tuning = self.tuning.into();
        run::sample(&job, options)
    }
}
