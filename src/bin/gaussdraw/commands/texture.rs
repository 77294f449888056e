//! `gaussdraw texture`.

use std::path::PathBuf;

use gaussdraw::Result;
use gaussdraw::run::{self, Options, Outcome, TextureOptions};
use gaussdraw::texture::Method;

use crate::shared::invalid;

#[derive(clap::Args)]
pub struct Arguments {
    /// An image, a series or a volume; or `grass` or `gravel`
    exemplar: PathBuf,
    /// efros-leung, bickel-levina, gibbs, paget-longstaff, wei-levoy, or all
    #[arg(long, value_name = "NAME", default_value = "efros-leung")]
    method: String,
    /// The result's size, with one number for each axis [default: twice the exemplar's]
    #[arg(
        long,
        value_name = "RxC",
        value_delimiter = 'x',
        conflicts_with = "mask"
    )]
    size: Vec<usize>,
    /// The side of the square of neighbours
    #[arg(long, value_name = "W")]
    window: Option<usize>,
    /// The kernel's standard deviation, for values from 0 to 1 [default: 0.004 √neighbours]
    #[arg(long, value_name = "B", allow_negative_numbers = true)]
    bandwidth: Option<f64>,
    /// Fill only the pixels of the exemplar where this is not zero
    #[arg(long, value_name = "FILE")]
    mask: Option<PathBuf>,
    /// Hard data: a column for each axis, counting sites from 0, and then the value
    #[arg(long, value_name = "POINTS")]
    data: Option<PathBuf>,
    /// The number of results, whose mean or category frequencies are written too
    #[arg(long, value_name = "K", default_value_t = 1)]
    draws: usize,
    /// Make opposite edges match
    #[arg(long)]
    tile: bool,
    /// For paget-longstaff: take each conditional mode instead of a draw
    #[arg(long)]
    icm: bool,
    /// The levels, each twice as coarse as the next [default: by the exemplar's correlation length]
    #[arg(long, value_name = "N")]
    levels: Option<usize>,
    /// For gibbs, and the coarsest level of paget-longstaff: the sweeps
    #[arg(long, value_name = "N")]
    sweeps: Option<u32>,
    /// For gibbs and paget-longstaff: the side of the patches that they start from; 1 is the
    /// published start [default: 12]
    #[arg(long, value_name = "N")]
    block: Option<usize>,
    /// Take each distinct value for a category, with no order among them
    #[arg(long)]
    categorical: bool,
}

impl Arguments {
    pub fn run(self, options: &Options) -> Result<Outcome> {
        let mut job = TextureOptions::new(self.exemplar);
        job.methods = methods(&self.method)?;
        job.size = self.size;
        job.window = self.window;
        job.bandwidth = self.bandwidth;
        job.mask = self.mask;
        job.data = self.data;
        job.draws = self.draws;
        job.tile = self.tile;
        job.icm = self.icm;
        job.levels = self.levels;
        job.block = self.block;
        job.categorical = self.categorical;
        job.sweeps = self.sweeps.map(|sweeps| sweeps as usize);
        run::texture(&job, options)
    }
}

fn methods(name: &str) -> Result<Vec<Method>> {
    if name == "all" {
        return Ok(Method::ALL.to_vec());
    }
    if let Some(&method) = Method::ALL.iter().find(|method| method.name() == name) {
        return Ok(vec![method]);
    }
    let names: Vec<&str> = Method::ALL.iter().map(|method| method.name()).collect();
    let advice = format!("The methods are {}, and all.", names.join(", "));
    Err(invalid(format!("there is no method `{name}`")).advice(advice))
}
