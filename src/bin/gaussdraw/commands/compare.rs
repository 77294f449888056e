//! `gaussdraw compare`: every sampler against the exact answer, side by side.

use std::path::{Path, PathBuf};

use gaussdraw::problems::Problem;
use gaussdraw::verify::{Harness, Options, Verdict};
use gaussdraw::{Error, ErrorKind, Guarantee, Method, Real, Result};
use serde_json::{Value, json};

use super::evidence::{checks_table, figure_text, profile_figures, report_json, verdict_cell};
use super::pictures::{Moment, add_posterior, if_able};
use super::trial::{Entrant, Trial, warm_up};
use crate::Status;
use crate::arguments::{Common, MatrixArguments, Pick, Tuning};
use crate::console::{progress, shape_text};
use crate::report::{Cell, Page, Palette, Table, bytes, duration, field_figure, number, range_of};
use crate::run::{Run, joined};

const USUAL: [Method; 6] =
    [Method::Dense, Method::Cholesky, Method::Fourier, Method::Po, Method::Tree, Method::PoTruncated];

/// Beyond this size, `dense` takes part only when asked.
const DENSE_SITES: usize = 4096;

/// With no problem given: one size for the exact check, and one for speed.
const USUAL_SIZES: [usize; 2] = [16, 256];

#[derive(clap::Args)]
pub struct Arguments {
    /// A named problem, a model file or a matrix file [default: photo-deblur, small and at full size]
    problem: Option<PathBuf>,
    /// The samplers, separated by commas [default: the four families and the control]
    #[arg(long, value_name = "A,B", value_delimiter = ',', value_parser = Pick::parse)]
    samplers: Vec<Pick>,
    /// Draws for the statistical tests [default: 4000 up to 1024 unknowns, 200 beyond]
    #[arg(long, value_name = "K", value_parser = clap::value_parser!(u32).range(1..))]
    draws: Option<u32>,
    /// Sites on a side of a named problem
    #[arg(long, value_name = "N")]
    size: Option<usize>,
    #[command(flatten)]
    matrix: MatrixArguments,
    #[command(flatten)]
    tuning: Tuning,
}

/// A sampler that cannot serve the problem is skipped, with the reason.
struct Row {
    method: Method,
    trial: Result<Trial>,
}

/// All the samplers on one problem.
struct Round<T> {
    name: String,
    problem: Problem<T>,
    dense: bool,
    rows: Vec<Row>,
    mean: Option<Moment>,
    sd: Option<Moment>,
}

pub fn run<T: Real>(arguments: &Arguments, common: &Common) -> Result<Status> {
    let run = Run::new::<T>("compare", common)?;
    let source = arguments.problem.as_deref().unwrap_or(Path::new("photo-deblur"));
    let sizes = match (&arguments.problem, arguments.size) {
        (None, None) => USUAL_SIZES.map(Some).to_vec(),
        (_, size) => vec![size],
    };
    warm_up::<T>()?;
    let play = |size| Round::<T>::play(source, arguments.matrix.load(source, size)?, arguments, &run);
    let rounds = sizes.into_iter().map(play).collect::<Result<Vec<_>>>()?;

    let mut page = Page::new(format!("Samplers compared on {}", source.display()));
    rounds.iter().for_each(|round| round.add_summary(&mut page));
    rounds.iter().for_each(|round| round.add_evidence(&mut page));
    let text: Vec<String> = rounds.iter().map(Round::text).collect();
    let samplers: Vec<Value> = rounds.iter().flat_map(Round::json).collect();
    run.finish(&text.join("\n"), &page, json!({ "samplers": samplers }))?;

    let trials = rounds.iter().flat_map(|round| round.trials());
    let promises: Vec<Verdict> = trials.map(|(_, trial)| trial.promise()).collect();
    Ok(match (promises.contains(&Verdict::Fail), promises.contains(&Verdict::Inconclusive)) {
        (true, _) => Status::Failed,
        (_, true) => Status::Inconclusive,
        _ => Status::Done,
    })
}

impl<T: Real> Round<T> {
    fn play(source: &Path, problem: Problem<T>, arguments: &Arguments, run: &Run) -> Result<Self> {
        let gaussian = &problem.gaussian().clone();
        let options = Options::default().seed(run.seed);
        let harness = Harness::new(gaussian, arguments.draws.map_or(options, |draws| options.draws(draws as usize)))?;
        let usual = USUAL.into_iter().filter(|&method| method != Method::Dense || gaussian.sites() <= DENSE_SITES);
        let mut methods: Vec<Method> = arguments.samplers.iter().map(|pick| pick.resolve(gaussian).0).collect();
        methods.extend(usual.filter(|_| arguments.samplers.is_empty()));
        arguments.tuning.check(&methods)?;
        let name = source.display().to_string();
        let mut round = Self { name, problem, dense: harness.is_dense(), rows: Vec::new(), mean: None, sd: None };
        for method in methods {
            let bar = progress(run.common, &format!("{}: {method}", round.title()), None);
            let trial = Entrant::new(|| arguments.tuning.build(method, gaussian), gaussian.sites(), run.seed).and_then(
                |mut entrant| {
                    let trial = entrant.judge(&harness, &bar)?;
                    if round.sd.is_none() && trial.guarantee == Guarantee::Exact && trial.promise() == Verdict::Pass {
                        let exact = |field| Moment::computed(field, Guarantee::Exact);
                        round.mean = if_able(entrant.sampler.mean())?.map(exact);
                        round.sd =
                            if_able(entrant.sampler.variances())?.map(|variances| exact(variances).square_root());
                    }
                    Ok(trial)
                },
            );
            round.rows.push(Row { method, trial });
        }
        round.refusal().map_or(Ok(()), |error| Err(error.clone()))?;
        Ok(round)
    }

    /// Why no sampler could run. A fault of the model says more than a sampler's limits.
    fn refusal(&self) -> Option<&Error> {
        let errors: Option<Vec<&Error>> = self.rows.iter().map(|row| row.trial.as_ref().err()).collect();
        errors?.into_iter().min_by_key(|error| matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::TooLarge))
    }

    fn trials(&self) -> impl Iterator<Item = (Method, &Trial)> {
        self.rows.iter().filter_map(|row| Some((row.method, row.trial.as_ref().ok()?)))
    }

    fn title(&self) -> String {
        format!("{}, {}", self.name, shape_text(self.problem.shape()))
    }

    fn heading(&self) -> String {
        let how = if self.dense { "against the exact posterior" } else { "by the tests at scale" };
        format!("{}, {}, {how}", self.title(), T::NAME)
    }

    fn table(&self) -> Table {
        let headers = [
            "sampler",
            "guarantee",
            "verdict",
            "mean error",
            "cov. error",
            "energy",
            "state",
            "set-up",
            "a draw",
            "memory",
        ];
        let mut table = Table::new(headers).align_right(3..headers.len());
        for Row { method, trial } in &self.rows {
            let Ok(trial) = trial else {
                table.row([method.name().into(), "".into(), Cell::muted("skipped")]);
                continue;
            };
            let (report, verdict) = (&trial.report, trial.report.verdict());
            let excuse = if verdict == Verdict::Fail && trial.promise() == Verdict::Pass { " (expected)" } else { "" };
            let error = |value| {
                figure_text(value, |value| {
                    format!("{}{}", if report.errors_are_exact { "" } else { "≈" }, number(value))
                })
            };
            let figures = [
                error(report.mean_error),
                error(report.covariance_error),
                figure_text(
                    report.energy_ratio,
                    |ratio| if ratio < 100.0 { format!("{ratio:.4}") } else { number(ratio) },
                ),
                trial.largest_state.map_or("–".into(), |size| size.to_string()),
                duration(trial.setup_seconds),
                figure_text(Some(trial.draw_seconds), duration),
                bytes(trial.memory as u64),
            ];
            let start = [
                method.name().into(),
                trial.guarantee.to_string().into(),
                verdict_cell(verdict, format!("{verdict}{excuse}")),
            ];
            table.row(start.into_iter().chain(figures.map(Cell::from)));
        }
        table
    }

    /// What the table has no room for: the reasons, and the resolution of the tests.
    fn notes(&self) -> Vec<String> {
        let note = |Row { method, trial }: &Row| match trial {
            Err(error) => Some(format!(
                "{method}: {}",
                error.to_string().lines().next()?.replacen(&format!("`{method}` cannot serve this problem: "), "", 1)
            )),
            Ok(trial) => {
                (trial.report.verdict() != Verdict::Pass).then(|| format!("{method}: {}", trial.report.summary()))
            }
        };
        let passed = self.trials().map(|(_, trial)| &trial.report).find(|report| report.verdict() == Verdict::Pass);
        let resolution = passed.map(|report| format!("pass: {}", report.summary()));
        let estimated = self.trials().any(|(_, trial)| !trial.report.errors_are_exact);
        let key = estimated.then(|| "≈: measured from draws, so mostly chance when the verdict is a pass".to_owned());
        self.rows.iter().filter_map(note).chain(resolution).chain(key).collect()
    }

    fn text(&self) -> String {
        let notes: String = self.notes().iter().map(|note| format!("  {note}\n")).collect();
        format!("{}\n{}{notes}", self.heading(), self.table().text())
    }

    fn json(&self) -> Vec<Value> {
        let entry = |Row { method, trial }: &Row| {
            let head = json!({ "name": method.name(), "problem": self.name, "shape": self.problem.shape() });
            let Ok(trial) = trial else {
                return joined([
                    head,
                    json!({ "verdict": "skipped", "summary": trial.as_ref().err().map(Error::to_string) }),
                ]);
            };
            let figures = json!({
                "guarantee": trial.guarantee.to_string(),
                "expected_to_fail": trial.guarantee == Guarantee::Approximate,
                "seconds": { "setup": trial.setup_seconds, "draw": trial.draw_seconds },
                "iterations": trial.iterations,
                "largest_state": trial.largest_state,
                "memory_bytes": trial.memory,
            });
            joined([head, figures, report_json(&trial.report)])
        };
        self.rows.iter().map(entry).collect()
    }

    fn add_summary(&self, page: &mut Page) {
        page.heading(self.heading());
        page.table(&self.table());
        page.paragraph("Errors are the worst along any tested direction, in units of the posterior's own spread. Energy is the mean of (x − μ)ᵀQ(x − μ)/N, which should be 1.");
        self.notes().iter().for_each(|note| page.paragraph(note));
        let draw = |(method, trial): (Method, &Trial)| {
            (format!("A draw by {method}: {}", trial.report.verdict()), trial.draw.clone())
        };
        add_posterior(
            page,
            &self.problem,
            self.mean.as_ref(),
            self.sd.as_ref(),
            &self.trials().map(draw).collect::<Vec<_>>(),
        );
        self.add_seams(page);
    }

    /// Where an approximate sampler goes wrong, on one logarithmic scale.
    fn add_seams(&self, page: &mut Page) {
        let approximate = self
            .trials()
            .filter(|(_, trial)| trial.guarantee == Guarantee::Approximate && !trial.report.profile.strains.is_empty());
        let maps: Vec<(Method, Vec<f64>)> = approximate
            .map(|(method, trial)| (method, trial.report.profile.strains.iter().map(|strain| strain.log10()).collect()))
            .collect();
        if !maps.is_empty() {
            let (low, high) = range_of(&maps.iter().map(|map| &map.1[..]).collect::<Vec<_>>());
            let reach = high.max(-low).max(1.0);
            page.paragraph("Seams: how far each site is from what its neighbours predict. The colour is log₁₀ of the mean square over the true one, so white is right and red is too rough.");
            page.figures(maps.iter().map(|(method, map)| {
                field_figure(
                    format!("Seams of {method}"),
                    self.problem.shape(),
                    map,
                    Some((-reach, reach)),
                    Palette::Diverging,
                )
            }));
        }
    }

    fn add_evidence(&self, page: &mut Page) {
        for (method, trial) in self.trials() {
            page.heading(format!("The evidence on {method}: {}", self.title()));
            page.figures(profile_figures(&trial.report));
            page.table(&checks_table(&trial.report));
        }
    }
}
