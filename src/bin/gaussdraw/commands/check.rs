//! `gaussdraw check`.

use std::path::PathBuf;

use gaussdraw::Result;
use gaussdraw::run::{self, CheckOptions, Options, Outcome};

use crate::shared::MatrixArguments;

#[derive(clap::Args)]
pub struct Arguments {
    /// A named problem, a model file or a matrix file
    problem: PathBuf,
    /// The draws, one to a row: .npy, a text table or CmdStan's CSV, in one file or several
    #[arg(required = true)]
    draws: Vec<PathBuf>,
    /// The draws are Markov chains: one in each file, or an array of shape (chains, draws, …)
    #[arg(long)]
    chain: bool,
    /// The variable to take from CmdStan's files, or several to join [default: the one that fits]
    #[arg(long, value_name = "NAME", value_delimiter = ',')]
    variable: Vec<String>,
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
        let mut job = CheckOptions::from_files(source, self.draws);
        job.variables = self.variable;
        job.chain = self.chain;
        job.alpha = self.alpha;
        run::check(&job, options)
    }
}
