//! The work of `gaussdraw compare`: comparisons on one or more problems, with files for a paper.

use std::path::PathBuf;
use std::str::FromStr;

use serde_json::Value;

use super::lifecycle::{Outcome, Run};
use super::options::{Options, Scalar};
use super::source::Source;
use super::tuning::{Tuning, resolve};
use crate::compare::comparison::worst;
use crate::compare::{self, Comparison, Entrant};
use crate::error::{ensure, error};
use crate::io::draws::{Draws, Request};
use crate::io::write_atomically;
use crate::linalg::vector;
use crate::report::Figure;
use crate::report::comparison::{Section, document};
use crate::report::export;
use crate::report::findings::unseen_warning;
use crate::report::posterior::Subject;
use crate::{Error, Gaussian, Guarantee, Method, Real, Result, Spec, choose, monitor};

/// The four families, with the dense factor and the control that is meant to fail.
const USUAL: [Method; 6] = [
    Method::Dense,
    Method::Cholesky,
    Method::Fourier,
    Method::Po,
    Method::Tree,
    Method::PoTruncated,
];

/// Beyond this size, `dense` takes part only when it is named.
const MAX_DENSE_SITES: usize = 4096;

/// What [`compare`](fn@compare) compares.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct CompareOptions {
    /// The problems. With several, such as one at different sizes, cost is plotted against size.
    pub sources: Vec<Source>,
    /// Each is `all`, or a SPEC that [`Spec::expand`] takes. The default is the four families, the
    /// control, and `embedding` for a kernel.
    pub samplers: Vec<String>,
    /// The draws that are tested. The default is 4,000 up to 1,024 unknowns, and 200 beyond.
    pub draws: Option<usize>,
    /// Options for every sampler that takes them.
    pub tuning: Tuning,
    /// Draws that were made elsewhere.
    pub outside: Vec<Outside>,
    /// How often each sampler is timed. The default is 5.
    pub repeats: usize,
    /// The seconds that each sampler may take. The default is 600.
    pub budget: f64,
}

/// A file of draws that were made elsewhere. It is parsed from `NAME=DRAWS:SECONDS`, with `:chain`
/// after that for a Markov chain.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outside {
    /// The name of its row.
    pub name: String,
    /// The file, in any form that [`check`](super::check()) takes.
    pub draws: PathBuf,
    /// The time that all its draws took.
    pub seconds: f64,
    /// The draws are states of Markov chains. Those of CmdStan always are.
    pub chain: bool,
}

impl FromStr for Outside {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let rest = text.strip_suffix(":chain");
        let parts = || {
            let (name, file_and_time) = rest.unwrap_or(text).split_once('=')?;
            let (draws, seconds) = file_and_time.rsplit_once(':')?;
            Some(Self {
                name: Some(name).filter(|name| !name.is_empty())?.into(),
                draws: draws.into(),
                seconds: seconds
                    .parse()
                    .ok()
                    .filter(|&seconds: &f64| seconds > 0.0 && seconds.is_finite())?,
                chain: rest.is_some(),
            })
        };
        parts().ok_or_else(|| {
            error!(
                Invalid,
                "give NAME=DRAWS:SECONDS, with the positive time that all the draws took"
            )
        })
    }
}

impl Outside {
    fn entrant<T: Real>(&self, grid: &[usize], run: &mut Run) -> Result<Entrant<'static, T, 1>> {
        run.spare(&[run.reader.locate(&self.draws)])?;
        let request = Request {
            grid,
            chain: self.chain,
            variables: &[],
        };
        let mut draws = Draws::open(std::slice::from_ref(&self.draws), request)?;
        for warning in &draws.warnings {
            run.warn(warning);
        }
        let claim = if draws.are_chains {
            Guarantee::Chain
        } else {
            Guarantee::Exact
        };
        let mut wide = Vec::new();
        Ok(Entrant::outside(
            &self.name,
            draws.lengths.clone(),
            claim,
            self.seconds,
            move |out| {
                wide.resize(out.len(), 0.0);
                draws.read(&mut wide)?;
                vector::update(out, &wide, |_, value| T::of(value));
                Ok(())
            },
        ))
    }
}

impl CompareOptions {
    /// The usual samplers on these problems.
    pub fn new(sources: Vec<Source>) -> Self {
        Self {
            sources,
            samplers: Vec::new(),
            draws: None,
            tuning: Tuning::default(),
            outside: Vec::new(),
            repeats: compare::Options::default().repeats,
            budget: 600.0,
        }
    }

    /// The samplers for one model, with `auto` resolved.
    fn specs<T: Real>(&self, gaussian: &Gaussian<T, 1>) -> Result<Vec<Spec>> {
        let affordable = |methods: &[Method]| -> Vec<Spec> {
            let is_small = gaussian.sites() <= MAX_DENSE_SITES;
            let kept = methods
                .iter()
                .filter(|&&method| method != Method::Dense || is_small);
            kept.map(|&method| method.into()).collect()
        };
        let mut specs = Vec::new();
        if self.samplers.is_empty() {
            specs = affordable(&USUAL);
            if choose(gaussian).method == Method::Embedding {
                specs.push(Method::Embedding.into());
            }
        }
        for text in &self.samplers {
            if text == "all" {
                specs.extend(affordable(Method::ALL));
                continue;
            }
            for spec in Spec::expand(text)? {
                specs.push(resolve(&spec, || choose(gaussian)).0);
            }
        }
        Ok(specs)
    }

    fn entrants<T: Real>(&self, gaussian: &Gaussian<T, 1>) -> Result<Vec<Entrant<'static, T, 1>>> {
        let specs = self.specs(gaussian)?;
        self.tuning.check(&specs)?;
        let mut entrants = Vec::new();
        for spec in specs {
            let name = spec.to_string();
            entrants.push(Entrant::from(self.tuning.apply(spec)?).named(name));
        }
        Ok(entrants)
    }
}

/// Compares the crate's samplers, and writes the page, `compare.csv`, `compare.tex` and
/// `compare.svg`.
///
/// To enter a sampler that is written in Rust, call [`compare::compare`] instead.
pub fn compare(job: &CompareOptions, options: &Options) -> Result<Outcome> {
    match options.scalar {
        Scalar::F32 => compare_in::<f32>(job, options),
        Scalar::F64 => compare_in::<f64>(job, options),
    }
}

fn compare_in<T: Real>(job: &CompareOptions, options: &Options) -> Result<Outcome> {
    ensure!(
        !job.sources.is_empty(),
        Invalid,
        "there is no problem to compare samplers on"
    );
    ensure!(
        job.outside.is_empty() || job.sources.len() == 1,
        Invalid,
        "--outside needs one problem, at one size"
    );
    let mut run = Run::new("compare", T::NAME, options)?;
    let settings = compare::Options {
        seed: run.seed,
        draws: job.draws,
        repeats: job.repeats,
        budget: Some(job.budget),
        monitor: options.monitor.clone(),
    };
    let mut results = Vec::new();
    for source in &job.sources {
        let problem =
            crate::monitor::watch(&options.monitor, || source.read::<T>(&mut run.reader))?;
        run.spare(problem.files())?;
        run.warn_of(problem.gaussian());
        for flag in job.tuning.overridden(&job.specs(problem.gaussian())?) {
            run.warn(format!(
                "{flag} has no effect, since each SPEC sets that option itself"
            ));
        }
        // A file that cannot be read should be found before the work.
        let mut entrants = Vec::new();
        for outside in &job.outside {
            entrants.push(outside.entrant(problem.shape(), &mut run)?);
        }
        entrants.extend(job.entrants(problem.gaussian())?);
        let comparison = monitor::watch(&options.monitor, || {
            compare::compare(problem.gaussian(), entrants, &settings)
        })?;
        for row in &comparison.rows {
            let round_off = row.trial.as_ref().ok().and_then(|trial| trial.round_off);
            run.warn_of_round_off(&row.name, round_off);
        }
        results.push((source.name(), problem, comparison));
    }
    let mut sections = Vec::new();
    for (name, problem, comparison) in &results {
        let subject = Subject::new(name, problem);
        sections.push(Section {
            subject,
            comparison,
        });
    }
    write(&sections, run)
}

fn write(sections: &[Section], mut run: Run) -> Result<Outcome> {
    for unseen in sections.iter().flat_map(Section::unseen) {
        run.warn(unseen_warning(unseen));
    }
    let samplers: Vec<Value> = sections.iter().flat_map(Section::json).collect();
    write_atomically(run.path("compare.csv")?, export::csv(&samplers).as_bytes())?;
    let tables: Vec<String> = sections.iter().map(Section::latex).collect();
    write_atomically(run.path("compare.tex")?, tables.join("\n").as_bytes())?;

    let figure = Figure::sheet(sections.iter().map(Section::figure), 2);
    write_atomically(run.path("compare.svg")?, figure.svg().as_bytes())?;

    let mut names: Vec<&str> = sections
        .iter()
        .map(|section| &*section.subject.name)
        .collect();
    names.dedup();
    let comparisons = sections.iter().map(|section| section.comparison);
    let verdict = worst(comparisons.map(Comparison::verdict));
    run.finish(document(&names.join(", "), sections), verdict)
}
