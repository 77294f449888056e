//! The experiments of the publications, with our results beside theirs.
//!
//! [`experiments`] lists them, and [`reproduce`] runs them. `docs/reproductions.md` has the
//! results.

mod chains;
mod feron;
mod fieguth;
mod findings;
mod notebook;
mod orieux;
mod proposition;
mod scalars;
mod setting;
mod survey;
mod truncation;
mod truquet;

use std::ops::Range;
use std::time::Instant;

use serde_json::json;

use self::findings::Findings;
use self::setting::Setting;
use crate::error::{ensure, error};
use crate::report::{Document, Page};
use crate::run::lifecycle::Run;
use crate::run::{Options, Outcome, Scalar};
use crate::verify::Verdict;
use crate::{Real, Result};

/// With this seed by default, everyone gets the figures in the manual.
const SEED: u64 = 1;

/// Split R-hat needs four kept sweeps in each half of a chain. The upper end keeps counts in range.
const SWEEPS: Range<usize> = 8..1 << 30;

/// It takes longer than all the others together, so `all` leaves it out.
const SURVEY: &str = "survey";

/// A published experiment that can be run again.
#[derive(Debug)]
pub struct Reproduction {
    /// Its name on the command line.
    pub name: &'static str,
    /// Its authors or its question, in a line.
    pub title: &'static str,
    /// The sweeps that each of its chains keeps, if it has any.
    sweeps: Option<usize>,
    run: fn(Setting) -> Result<Findings>,
}

static REPRODUCTIONS: [Reproduction; 8] = [
    Reproduction {
        name: "proposition-1",
        title: "The minimiser of the perturbed criterion is an exact draw",
        sweeps: None,
        run: proposition::run,
    },
    Reproduction {
        name: "orieux-2012",
        title: "Orieux, Féron and Giovannelli: super-resolution from five frames",
        sweeps: Some(3000),
        run: orieux::run,
    },
    Reproduction {
        name: "feron",
        title: "Féron, Orieux and Giovannelli: super-resolution from forty frames",
        sweeps: Some(600),
        run: feron::run,
    },
    Reproduction {
        name: "orieux-notebook",
        title: "Orieux's notebook: deconvolution that is not periodic",
        sweeps: Some(800),
        run: notebook::run,
    },
    Reproduction {
        name: "truncation",
        title: "Is a fixed number of conjugate-gradient steps enough inside a Gibbs loop?",
        sweeps: Some(400),
        run: truncation::run,
    },
    Reproduction {
        name: "fieguth",
        title: "Fieguth: posterior sampling on multiscale trees",
        sweeps: None,
        run: fieguth::run,
    },
    Reproduction {
        name: "truquet",
        title: "Truquet: nonparametric resampling of textures",
        sweeps: None,
        run: truquet::run,
    },
    Reproduction {
        name: SURVEY,
        title: "Every sampler on a fixed suite of problems",
        sweeps: None,
        run: survey::run,
    },
];

/// Every experiment.
pub fn experiments() -> &'static [Reproduction] {
    &REPRODUCTIONS
}

/// What [`reproduce`] runs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ReproduceOptions {
    /// The name of one of the [`experiments`], or `all` for every one but the survey.
    pub name: String,
    /// The sweeps that each Gibbs chain keeps, where the publication does not fix them.
    pub sweeps: Option<usize>,
}

impl ReproduceOptions {
    /// The experiment of this name, or `all`, as the manual reports it.
    pub fn new(name: impl Into<String>) -> Self {
        Self {
            name: name.into(),
            sweeps: None,
        }
    }

    fn chosen(&self) -> Result<Vec<&'static Reproduction>> {
        let name = &self.name;
        let is_chosen =
            |entry: &&Reproduction| name == entry.name || (name == "all" && entry.name != SURVEY);
        let chosen: Vec<_> = REPRODUCTIONS.iter().filter(is_chosen).collect();
        if chosen.is_empty() {
            let names: Vec<&str> = REPRODUCTIONS.iter().map(|entry| entry.name).collect();
            let advice = format!("The experiments are {}, and all.", names.join(", "));
            return Err(error!(Invalid, "there is no experiment `{name}`").advice(advice));
        }
        if let Some(sweeps) = self.sweeps {
            ensure!(
                chosen.iter().any(|entry| entry.sweeps.is_some()),
                Invalid,
                "`{name}` runs no Gibbs chain, so --sweeps does not apply"
            );
            ensure!(
                SWEEPS.contains(&sweeps),
                Invalid,
                "--sweeps must be in {SWEEPS:?}, not {sweeps}"
            );
        }
        Ok(chosen)
    }
}

/// Runs experiments, and writes the page with each figure and table as a file of its own.
///
/// The default seed is 1. The verdict is a failure if the harness contradicts what should hold.
pub fn reproduce(job: &ReproduceOptions, options: &Options) -> Result<Outcome> {
    ensure!(
        options.scalar == Scalar::F64,
        Invalid,
        "the experiments run in f64 only"
    );
    let chosen = job.chosen()?;
    let options = Options {
        seed: options.seed.or(Some(SEED)),
        ..options.clone()
    };
    let mut run = Run::new("reproduce", f64::NAME, &options)?;
    // A folder that cannot be made should not cost the first experiment.
    run.folder()?;
    let mut page = Page::new("Published experiments, reproduced");
    let mut texts = Vec::new();
    let mut records = Vec::new();
    let mut verdict = Verdict::Pass;
    for entry in chosen {
        let name = entry.name;
        let _progress = run.progress(name, None);
        let start = Instant::now();
        let setting = Setting {
            seed: run.seed,
            sweeps: job.sweeps.or(entry.sweeps).unwrap_or(0),
            monitor: &*options.monitor,
        };
        let findings = (entry.run)(setting).map_err(|error| error.context(name))?;
        let heading = format!("{} ({name})", entry.title);
        findings.save(name, &mut run)?;
        findings.add_to(&mut page, &heading);
        texts.push(findings.text(&heading));
        records.push(findings.json(name, start.elapsed().as_secs_f64()));
        if findings.failed {
            verdict = Verdict::Fail;
        }
    }
    let document = Document {
        page,
        text: texts.join("\n"),
        json: json!({
            "experiments": records,
        }),
    };
    run.finish(document, verdict)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::run::folder::is_own;

    #[test]
    fn a_forced_run_knows_the_files_of_every_experiment() {
        for entry in experiments() {
            assert!(is_own(&format!("{}-figure-1.svg", entry.name)));
        }
    }
}
