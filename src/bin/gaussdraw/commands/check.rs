//! `gaussdraw check`.

use std::path::PathBuf;

use gaussdraw::Result;
use gaussdraw::run::{self, CheckOptions, Options, Outcome};

use crate::shared::MatrixArguments;

#[derive(clap::Args)]
pub struct Arguments {
    /// A named problem, a model file or a matrix file
    problem: PathBuf,
    /// The draws, one to a row, as .npy or a text table
    draws: PathBuf,
    /// The draws are successive states of a Markov chain
    #[arg(long)]
    chain: bool,
    /// The greatest chance that right draws fail
    #[arg(long, value_name = "P", default_value_t = 1e-6)]
    alpha: f64,
    /// Sites on a side of a named problem
    #[arg(long, value_name = "N")]
    size: Option<usize>,
    #[command(flatten)]
    matrix: MatrixArguments,
}

impl Arguments {
    pub fn run(self, options: &Options) -> Result<Outcome> {
        let source = self.matrix.source(&self.problem, self.size);
        let mut job = CheckOptions::new(source, self.draws);
        job.chain = self.chain;
        job.alpha = self.alpha;
        run::check(&job, options)
    }
}
