//! `gaussdraw compare`: every sampler against the exact answer, side by side.

mod export;
mod round;
mod trial;

use std::path::{Path, PathBuf};

use gaussdraw::io::write_atomically;
use gaussdraw::verify::Verdict;
use gaussdraw::{Real, Result};
use serde_json::{Value, json};

use self::round::Round;
use self::trial::warm_up;
use crate::Status;
use crate::arguments::{Common, MatrixArguments, Tuning};
use crate::run::Run;
use gaussdraw::report::Page;

/// With no problem given: one size for the exact check, and one for speed.
const USUAL_SIZES: [usize; 2] = [16, 256];

#[derive(clap::Args)]
pub struct Arguments {
    /// A named problem, a model file or a matrix file [default: photo-deblur, small and at full size]
    problem: Option<PathBuf>,
    /// The samplers, separated by commas, or `all` [default: the four families, the control, and embedding for a kernel]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    samplers: Vec<String>,
    /// Draws for the statistical tests [default: 4000 up to 1024 unknowns, 200 beyond]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..))]
    draws: Option<u32>,
    /// Sites on a side of a named problem; with several, cost is plotted against size
    #[arg(long, value_name = "N,N", value_delimiter = ',')]
    size: Vec<usize>,
    #[command(flatten)]
    matrix: MatrixArguments,
    #[command(flatten)]
    tuning: Tuning,
}

pub fn run<T: Real>(arguments: &Arguments, common: &Common) -> Result<Status> {
    let mut run = Run::new::<T>("compare", common)?;
    let source = arguments
        .problem
        .as_deref()
        .unwrap_or(Path::new("photo-deblur"));
    let sizes = match (&arguments.problem, &arguments.size[..]) {
        (None, []) => USUAL_SIZES.map(Some).to_vec(),
        (_, []) => vec![None],
        (_, sizes) => sizes.iter().copied().map(Some).collect(),
    };
    warm_up::<T>()?;
    let play = |size| {
        let problem = arguments.matrix.load(source, size)?;
        run.spare(problem.files())?;
        Round::<T>::play(source, problem, arguments, &run)
    };
    let rounds = sizes.into_iter().map(play).collect::<Result<Vec<_>>>()?;

    let mut page = Page::new(format!("Samplers compared on {}", source.display()));
    rounds.iter().for_each(|round| round.add_summary(&mut page));
    page.heading("Cost");
    page.figures(export::plots(&rounds));
    rounds
        .iter()
        .for_each(|round| round.add_evidence(&mut page));
    let text: Vec<String> = rounds.iter().map(Round::text).collect();
    let samplers: Vec<Value> = rounds.iter().flat_map(Round::json).collect();
    write_atomically(run.path("compare.csv")?, export::csv(&samplers).as_bytes())?;
    write_atomically(run.path("compare.tex")?, export::tables(&rounds).as_bytes())?;
    run.finish(&text.join("\n"), &page, json!({ "samplers": samplers }))?;

    let trials = rounds.iter().flat_map(|round| round.trials());
    let promises: Vec<Verdict> = trials.map(|(_, trial)| trial.promise()).collect();
    Ok(
        match (
            promises.contains(&Verdict::Fail),
            promises.contains(&Verdict::Inconclusive),
        ) {
            (true, _) => Status::Failed,
            (_, true) => Status::Inconclusive,
            _ => Status::Done,
        },
    )
}
