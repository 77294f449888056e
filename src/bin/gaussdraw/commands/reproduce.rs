//! `gaussdraw reproduce`.

use clap::builder::PossibleValuesParser;
use gaussdraw::Result;
use gaussdraw::reproduce::{ReproduceOptions, experiments, reproduce};
use gaussdraw::run::{Options, Outcome};

#[derive(clap::Args)]
pub struct Arguments {
    /// An experiment, or all of them; `list` says what each is
    #[arg(value_parser = names())]
    name: String,
    /// Sweeps that each Gibbs chain keeps, where the publication does not fix them [default: from
    /// 400 to 3000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(8..1 << 30))]
    sweeps: Option<u32>,
}

fn names() -> PossibleValuesParser {
    let names = experiments().iter().map(|entry| entry.name);
    PossibleValuesParser::new(names.chain(["all"]))
}

impl Arguments {
    pub fn run(self, options: &Options) -> Result<Outcome> {
        let mut job = ReproduceOptions::new(self.name);
        job.sweeps = self.sweeps.map(|sweeps| sweeps as usize);
        reproduce(&job, options)
    }
}
