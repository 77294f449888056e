//! `gaussdraw check`: a referee for draws that were made elsewhere.

use std::path::PathBuf;

use gaussdraw::io::{Array, read_array};
use gaussdraw::problems::Problem;
use gaussdraw::verify::{Harness, Options, Verdict};
use gaussdraw::{Error, ErrorKind, Guarantee, Result};
use serde_json::json;

use super::evidence::{checks_table, profile_figures, report_json, seams_figure};
use super::long_axes;
use super::pictures::{add_posterior, titled_draws};
use crate::Status;
use crate::arguments::{Common, MatrixArguments};
use crate::console::{complain, facts_text, progress, shape_text};
use crate::run::{Run, joined};
use gaussdraw::report::Page;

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

/// The referee always works in `f64`, and allows for the digits that the file kept.
pub fn run(arguments: &Arguments, common: &Common) -> Result<Status> {
    let run = Run::new::<f64>("check", common)?;
    let spinner = progress(common, "checking", None);
    let (problem, name): (Problem<f64>, _) = (
        arguments.matrix.load(&arguments.problem, arguments.size)?,
        arguments.draws.display(),
    );
    run.spare(&[problem.files(), std::slice::from_ref(&arguments.draws)].concat())?;
    let harness = Harness::new(
        problem.gaussian(),
        Options::default().alpha(arguments.alpha),
    )?;
    let draws = by_rows(read_array(&arguments.draws)?, problem.shape())
        .map_err(|error| error.context(&name))?;
    let report = harness.draws(
        &draws,
        if arguments.chain {
            Guarantee::Chain
        } else {
            Guarantee::Exact
        },
    );
    let report = report.map_err(|error| {
        if error.kind() == ErrorKind::NotFinite {
            error.context(&name)
        } else {
            error
        }
    })?;
    drop(spinner);

    let facts = [
        (
            "problem",
            format!(
                "{}, {}",
                arguments.problem.display(),
                shape_text(problem.shape())
            ),
        ),
        (
            "draws",
            format!(
                "{name}: {}, worth {:.0} independent ones",
                report.draws, report.effective_draws
            ),
        ),
        (
            "false failures",
            format!("at most {:e} of right samplers", arguments.alpha),
        ),
        (
            "verdict",
            format!("{}: {}", report.verdict(), report.summary()),
        ),
    ];
    let mut page = Page::new(format!("The verdict on {name}: {}", report.verdict()));
    page.facts(&facts);
    page.figures(profile_figures(&report).into_iter().chain(seams_figure(
        "Local errors",
        problem.shape(),
        &report,
    )));
    page.table(&checks_table(&report));
    add_posterior(
        &mut page,
        &problem,
        None,
        None,
        &titled_draws(&draws, problem.gaussian().sites(), 0),
    );
    let text = format!("{}\n{}", checks_table(&report).text(), facts_text(&facts));
    run.finish(
        &text,
        &page,
        joined([
            report_json(&report),
            json!({ "alpha": arguments.alpha, "chain": arguments.chain }),
        ]),
    )?;
    Ok(match report.verdict() {
        Verdict::Pass => Status::Done,
        Verdict::Fail => Status::Failed,
        _ => Status::Inconclusive,
    })
}

/// The draws end to end, whether they were stored along the first axis or along the last.
fn by_rows(array: Array, grid: &[usize]) -> Result<Vec<f64>> {
    let (shape, sites) = (array.shape().to_vec(), grid.iter().product::<usize>());
    let is_draw = |axes: &[usize]| {
        long_axes(axes) == long_axes(grid)
            || long_axes(axes) == long_axes(&[sites])
            || (long_axes(grid).len() == 1
                && axes.iter().product::<usize>() == sites
                && axes.len() > 1)
    };
    let (by_row, by_column) = (
        shape.len() > 1 && is_draw(&shape[1..]),
        shape.len() > 1 && is_draw(&shape[..shape.len() - 1]),
    );
    if by_row || is_draw(&shape) || (sites == 1 && shape.len() == 1) {
        if by_row && by_column && sites > 1 {
            complain(
                "warning",
                "the draws could be stored either way round; the first axis is taken to count them",
            );
        }
        return Ok(array.into_values());
    }
    if !by_column {
        let message = format!(
            "the shape is {}, but K draws need K×{} or K×{sites}",
            shape_text(&shape),
            shape_text(grid)
        );
        return Err(Error::new(
            ErrorKind::Shape,
            message.replace(&format!("K×{sites} or K×{sites}"), &format!("K×{sites}")),
        ));
    }
    let count = array.values().len() / sites;
    Ok((0..count)
        .flat_map(|draw| array.values()[draw..].iter().step_by(count).copied())
        .collect())
}
