//! The work of `gaussdraw check`: a referee for draws that were made elsewhere.

use std::path::PathBuf;

use serde_json::json;

use super::lifecycle::{Outcome, Run};
use super::options::Options;
use super::source::Source;
use crate::io::draws::{Draws, Request};
use crate::io::write_npy;
use crate::report::document::joined;
use crate::report::evidence::{draws_fact, verdict_with_facts};
use crate::report::facts::count_range;
use crate::report::findings::unseen_warning;
use crate::report::posterior::{SHOWN, Subject, add_posterior, titled_draws};
use crate::verify::{self, Harness, Report};
use crate::{Guarantee, Real, Result, monitor};

/// What [`check`] tests.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CheckOptions {
    /// The Gaussian that the draws should follow.
    pub source: Source,
    /// The files of draws, one to a row, as `.npy`, a text table or CmdStan's CSV.
    pub draws: Vec<PathBuf>,
    /// The draws are successive states of Markov chains: one in each file, or several in an array
    /// of shape (chains, draws, …grid). CmdStan's files are always chains.
    pub chain: bool,
    /// The variables of CmdStan's files that make up a draw. By default it is the one whose shape
    /// fits the model, or else all of them together.
    pub variables: Vec<String>,
    /// The greatest chance that right draws fail. The default is 10⁻⁶.
    pub alpha: f64,
}

impl CheckOptions {
    /// Tests the draws in a file as independent ones.
    pub fn new(source: Source, draws: impl Into<PathBuf>) -> Self {
        Self::from_files(source, vec![draws.into()])
    }

    /// Tests the draws in several files together.
    pub fn from_files(source: Source, draws: Vec<PathBuf>) -> Self {
        Self {
            source,
            draws,
            chain: false,
            variables: Vec::new(),
            alpha: 1e-6,
        }
    }

    /// What the page calls the draws.
    fn name(&self) -> String {
        match &self.draws[..] {
            [only] => only.display().to_string(),
            [first, second] => format!("{} and {}", first.display(), second.display()),
            [first, others @ ..] => format!("{} and {} other files", first.display(), others.len()),
            [] => String::new(),
        }
    }
}

/// Tests files of draws, and writes the page and `error_map.npy`. It always works in `f64`, and
/// allows for the digits that the files kept.
pub fn check(job: &CheckOptions, options: &Options) -> Result<Outcome> {
    let mut run = Run::new("check", f64::NAME, options)?;
    let preparing = run.progress("preparing", None);
    let problem = monitor::watch(&options.monitor, || job.source.read::<f64>(&mut run.reader))?;
    run.spare(problem.files())?;
    run.spare(
        &job.draws
            .iter()
            .map(|path| run.reader.locate(path))
            .collect::<Vec<_>>(),
    )?;
    run.warn_of(problem.gaussian());
    let settings = verify::Options::default().alpha(job.alpha);
    let gaussian = match problem.mesh_field() {
        Some(field) => field.marginal()?,
        None => problem.gaussian().clone(),
    };
    let harness = Harness::new(&gaussian, settings)?;
    let request = Request {
        grid: problem.result_shape(),
        chain: job.chain,
        variables: &job.variables,
    };
    let mut draws = Draws::open(&job.draws, request)?;
    draws.ignored = problem.outside().to_vec();
    drop(preparing);
    for warning in &draws.warnings {
        run.warn(warning);
    }

    let sites = gaussian.sites();
    let (report, mut first_draws) = judge(&harness, &mut draws, sites, &run)?;
    if let Some(field) = problem.mesh_field() {
        field.law.fill_outside(&mut first_draws, f64::NAN);
    }
    if let Some(unseen) = &report.unseen {
        run.warn(unseen_warning(unseen));
    }
    if !report.error_map.is_empty() {
        write_npy(
            run.path("error_map.npy")?,
            problem.result_shape(),
            &report.error_map,
        )?;
    }

    let name = job.name();
    let subject = Subject::new(&job.source.name(), &problem);
    let mut facts = vec![("problem", subject.title()), draws_fact(&name, &report)];
    facts.extend(reading_facts(&draws));
    facts.push((
        "false failures",
        format!("at most {:e} of right samplers", job.alpha),
    ));
    let mut document = verdict_with_facts(
        &name,
        problem.result_shape(),
        &report,
        &facts,
        &draws.warnings,
    );
    let shown = titled_draws(&first_draws, sites, 0);
    document.page.heading("The first draws");
    add_posterior(&mut document.page, &subject, None, None, &shown);
    let settings = json!({
        "alpha": job.alpha,
        "chain": draws.are_chains,
        "lengths": draws.lengths,
        "variables": draws.variables,
    });
    document.json = joined([document.json, settings]);
    run.finish(document, report.verdict())
}

/// Streams the draws through the harness. Returns its report, and the first few draws for the page.
fn judge(
    harness: &Harness<f64>,
    draws: &mut Draws,
    sites: usize,
    run: &Run,
) -> Result<(Report, Vec<f64>)> {
    let claim = if draws.are_chains {
        Guarantee::Chain
    } else {
        Guarantee::Exact
    };
    let lengths = draws.lengths.clone();
    let progress = run.progress("checking", Some(lengths.iter().sum()));
    let mut first_draws = Vec::new();
    let mut done = 0;
    let report = harness.stream(&lengths, claim, &mut |out| {
        draws.read(out)?;
        let wanted = SHOWN * sites - first_draws.len();
        first_draws.extend(out.iter().take(wanted));
        done += out.len() / sites;
        progress(done, None);
        Ok(())
    })?;
    Ok((report, first_draws))
}

/// What was taken from the files, where that is not simply all of them as one sample.
fn reading_facts(draws: &Draws) -> Vec<(&'static str, String)> {
    let mut facts = Vec::new();
    if !draws.variables.is_empty() {
        facts.push(("variables", draws.variables.join(", ")));
    }
    if draws.are_chains && draws.lengths.len() > 1 {
        let lengths = count_range(&draws.lengths);
        facts.push((
            "chains",
            format!("{}, of {lengths} draws", draws.lengths.len()),
        ));
    }
    if draws.warm_up > 0 {
        facts.push((
            "warm-up",
            format!("{} saved rows were left out", draws.warm_up),
        ));
    }
    facts
}
