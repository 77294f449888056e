//! The work of `gaussdraw check`: a referee for draws that were made elsewhere.

use std::path::PathBuf;

use serde_json::json;

use super::lifecycle::{Outcome, Run};
use super::options::Options;
use super::source::Source;
use crate::error::error;
use crate::field::shape;
use crate::io::{Array, read_array};
use crate::report::document::joined;
use crate::report::evidence::{draws_fact, verdict_fact, verdict_with_facts};
use crate::report::posterior::{Subject, add_posterior, titled_draws};
use crate::verify::{self, Harness};
use crate::{ErrorKind, Guarantee, Real, Result};

/// What [`check`] tests.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CheckOptions {
    /// The Gaussian that the draws should follow.
    pub source: Source,
    /// The file of draws, one to a row, as `.npy` or a text table.
    pub draws: PathBuf,
    /// The draws are successive states of a Markov chain.
    pub chain: bool,
    /// The greatest chance that right draws fail. The default is 10⁻⁶.
    pub alpha: f64,
}

impl CheckOptions {
    /// Tests the draws in a file as independent ones.
    pub fn new(source: Source, draws: impl Into<PathBuf>) -> Self {
        Self {
            source,
            draws: draws.into(),
            chain: false,
            alpha: 1e-6,
        }
    }
}

/// Tests a file of draws, and writes the page. It always works in `f64`, and allows for the digits
/// that the file kept.
pub fn check(job: &CheckOptions, options: &Options) -> Result<Outcome> {
    let mut run = Run::new("check", f64::NAME, options)?;
    let progress = run.progress("checking", None);
    let problem = job.source.load::<f64>()?;
    run.spare(problem.files())?;
    run.spare(std::slice::from_ref(&job.draws))?;
    let harness = Harness::new(
        problem.gaussian(),
        verify::Options::default().alpha(job.alpha),
    )?;
    let name = job.draws.display().to_string();
    let array = read_array(&job.draws)?;
    let draws = by_rows(array, problem.shape(), &mut run).map_err(|error| error.context(&name))?;
    let claim = if job.chain {
        Guarantee::Chain
    } else {
        Guarantee::Exact
    };
    let report = match harness.draws(&draws, claim) {
        Err(error) if error.kind() == ErrorKind::NotFinite => return Err(error.context(&name)),
        outcome => outcome?,
    };
    drop(progress);

    let subject = Subject::new(&job.source.name(), &problem);
    let facts = [
        ("problem", subject.title()),
        draws_fact(&name, &report),
        (
            "false failures",
            format!("at most {:e} of right samplers", job.alpha),
        ),
        verdict_fact(&report),
    ];
    let mut document = verdict_with_facts(&name, problem.shape(), &report, &facts);
    let shown = titled_draws(&draws, problem.gaussian().sites(), 0);
    add_posterior(&mut document.page, &subject, None, None, &shown);
    let settings = json!({ "alpha": job.alpha, "chain": job.chain });
    document.json = joined([document.json, settings]);
    run.finish(document, report.verdict())
}

/// The draws end to end, whether they were stored along the first axis or along the last.
fn by_rows(array: Array, grid: &[usize], run: &mut Run) -> Result<Vec<f64>> {
    let stored = array.shape();
    let sites = shape::len(grid);
    let is_draw = |axes: &[usize]| shape::agree(axes, grid);
    let by_row = stored.len() > 1 && is_draw(&stored[1..]);
    let by_column = stored.len() > 1 && is_draw(&stored[..stored.len() - 1]);
    if by_row && by_column && sites > 1 {
        run.warn(
            "the draws could be stored either way round; the first axis is taken to count them",
        );
    }
    if by_row || is_draw(stored) || (sites == 1 && stored.len() == 1) {
        return Ok(array.into_values());
    }
    if !by_column {
        let mut wanted = format!("K×{}", shape::text(grid));
        if grid.len() > 1 {
            wanted += &format!(" or K×{sites}");
        }
        let stored = shape::text(stored);
        return Err(error!(
            Shape,
            "the shape is {stored}, but K draws need {wanted}"
        ));
    }
    let count = array.values().len() / sites;
    let column = |draw: usize| array.values()[draw..].iter().step_by(count).copied();
    Ok((0..count).flat_map(column).collect())
}
