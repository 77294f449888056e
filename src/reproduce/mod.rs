//! `gaussdraw reproduce`: the experiments of the publications, beside what they report.

mod chains;
mod feron;
mod fieguth;
mod findings;
mod notebook;
mod orieux;
mod proposition;
mod truncation;
mod truquet;

use std::time::Instant;

use clap::builder::PossibleValuesParser;
use gaussdraw::Result;
use gaussdraw::inference::Schedule;
use serde_json::json;

use self::findings::Findings;
use crate::Status;
use crate::arguments::{Common, Scalar, invalid};
use crate::console::progress;
use crate::run::Run;
use gaussdraw::report::Page;

/// With this seed by default, everyone gets the figures in the manual.
const SEED: u64 = 1;

pub struct Reproduction {
    pub name: &'static str,
    pub title: &'static str,
    /// The sweeps that each of its chains keeps, if it has any.
    sweeps: Option<usize>,
    run: fn(Setting) -> Result<Findings>,
}

pub const REPRODUCTIONS: [Reproduction; 7] = [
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
];

#[derive(clap::Args)]
pub struct Arguments {
    /// An experiment, or all of them; `list` says what each is
    #[arg(value_parser = PossibleValuesParser::new(REPRODUCTIONS.iter().map(|entry| entry.name).chain(["all"])))]
    name: String,
    /// Sweeps that each Gibbs chain keeps, where the publication does not fix them [default: from 400 to 3000]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(8..1 << 30))]
    sweeps: Option<u32>,
}

/// What the user may change in an experiment.
#[derive(Clone, Copy)]
struct Setting {
    seed: u64,
    sweeps: usize,
}

impl Setting {
    /// Two chains, each with a burn-in of a quarter of what it keeps.
    fn schedule(self) -> Schedule {
        Schedule::default()
            .chains(2)
            .burn_in(self.sweeps / 4)
            .sweeps(self.sweeps)
            .seed(self.seed)
    }
}

pub fn run(arguments: &Arguments, common: &Common) -> Result<Status> {
    let chosen: Vec<_> = REPRODUCTIONS
        .iter()
        .filter(|entry| [entry.name, "all"].contains(&arguments.name.as_str()))
        .collect();
    if let Scalar::F32 = common.scalar {
        return Err(invalid("the experiments run in f64 only"));
    }
    if arguments.sweeps.is_some() && chosen.iter().all(|entry| entry.sweeps.is_none()) {
        return Err(invalid(format!(
            "`{}` runs no Gibbs chain, so --sweeps does not apply",
            arguments.name
        )));
    }
    let common = &Common {
        seed: common.seed.or(Some(SEED)),
        ..common.clone()
    };
    let mut run = Run::new::<f64>("reproduce", common)?;
    // A folder that cannot be made should not cost the first experiment.
    run.path("")?;
    let mut page = Page::new("Published experiments, reproduced");
    let (mut texts, mut records, mut status) = (Vec::new(), Vec::new(), Status::Done);
    for Reproduction {
        name,
        title,
        sweeps,
        run: experiment,
    } in chosen
    {
        let (_spinner, start) = (progress(common, name, None), Instant::now());
        let sweeps = arguments
            .sweeps
            .map(|sweeps| sweeps as usize)
            .or(*sweeps)
            .unwrap_or(0);
        let findings = experiment(Setting {
            seed: run.seed,
            sweeps,
        })
        .map_err(|error| error.context(name))?;
        let heading = format!("{title} ({name})");
        findings.save(name, &mut run)?;
        findings.add_to(&mut page, &heading);
        texts.push(findings.text(&heading));
        records.push(findings.json(name, start.elapsed().as_secs_f64()));
        if findings.failed {
            status = Status::Failed;
        }
    }
    run.finish(&texts.join("\n"), &page, json!({ "experiments": records }))?;
    Ok(status)
}

/// Whether a file is one that an experiment writes: `NAME-figure-N.svg`, or `NAME-table-N` as `.csv` or `.tex`.
pub fn is_result(file: &str) -> bool {
    let parts = REPRODUCTIONS
        .iter()
        .filter_map(|entry| file.strip_prefix(entry.name));
    parts
        .filter_map(|part| part.split_once(|c: char| c.is_ascii_digit()))
        .any(|part| matches!(part, ("-figure-", ".svg") | ("-table-", ".csv" | ".tex")))
}
