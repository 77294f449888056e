//! All the samplers on one problem.

use std::path::Path;

use gaussdraw::problems::Problem;
use gaussdraw::verify::{Harness, Options, Verdict};
use gaussdraw::{Error, ErrorKind, Guarantee, Method, Real, Result};
use serde_json::{Value, json};

use super::Arguments;
use super::trial::{Entrant, Trial};
use crate::arguments::Pick;
use crate::commands::evidence::{
    checks_table, figure_text, profile_figures, report_json, seams_figure, verdict_cell,
};
use crate::commands::pictures::{Moment, add_posterior, if_able};
use crate::console::{progress, shape_text};
use crate::run::{Run, joined};
use gaussdraw::report::{Cell, Page, Table, bytes, duration, number};

const USUAL: [Method; 6] = [
    Method::Dense,
    Method::Cholesky,
    Method::Fourier,
    Method::Po,
    Method::Tree,
    Method::PoTruncated,
];

/// Beyond this size, `dense` takes part only when asked.
const DENSE_SITES: usize = 4096;

/// A sampler that cannot serve the problem is skipped, with the reason.
struct Row {
    method: Method,
    trial: Result<Trial>,
}

pub struct Round<T> {
    name: String,
    problem: Problem<T>,
    dense: bool,
    rows: Vec<Row>,
    mean: Option<Moment>,
    sd: Option<Moment>,
}

impl<T: Real> Round<T> {
    pub fn play(
        source: &Path,
        problem: Problem<T>,
        arguments: &Arguments,
        run: &Run,
    ) -> Result<Self> {
        let gaussian = &problem.gaussian().clone();
        let options = Options::default().seed(run.seed);
        let harness = Harness::new(
            gaussian,
            arguments
                .draws
                .map_or(options, |draws| options.draws(draws as usize)),
        )?;
        let affordable =
            |method: &Method| *method != Method::Dense || gaussian.sites() <= DENSE_SITES;
        let kernel = gaussdraw::choose(gaussian).method == Method::Embedding;
        let mut methods: Vec<Method> = USUAL
            .into_iter()
            .filter(affordable)
            .chain(kernel.then_some(Method::Embedding))
            .filter(|_| arguments.samplers.is_empty())
            .collect();
        for name in &arguments.samplers {
            match name.as_str() {
                "all" => methods.extend(Method::ALL.iter().copied().filter(affordable)),
                name => methods.push(Pick::parse(name)?.resolve(gaussian).0),
            }
        }
        arguments.tuning.check(&methods)?;
        let name = source.display().to_string();
        let mut round = Self {
            name,
            problem,
            dense: harness.is_dense(),
            rows: Vec::new(),
            mean: None,
            sd: None,
        };
        for method in methods {
            let bar = progress(run.common, &format!("{}: {method}", round.title()), None);
            let trial = Entrant::new(
                || arguments.tuning.build(method, gaussian),
                gaussian.sites(),
                run.seed,
            )
            .and_then(|mut entrant| {
                let trial = entrant.judge(&harness, &bar)?;
                if round.sd.is_none()
                    && trial.guarantee == Guarantee::Exact
                    && trial.promise() == Verdict::Pass
                {
                    let exact = |field| Moment::computed(field, Guarantee::Exact);
                    round.mean = if_able(entrant.sampler.mean())?.map(exact);
                    round.sd = if_able(entrant.sampler.variances())?
                        .map(|variances| exact(variances).square_root());
                }
                Ok(trial)
            });
            round.rows.push(Row { method, trial });
        }
        round.refusal().map_or(Ok(()), |error| Err(error.clone()))?;
        Ok(round)
    }

    /// Why no sampler could run. A fault of the model says more than a sampler's limits.
    fn refusal(&self) -> Option<&Error> {
        let errors: Option<Vec<&Error>> = self
            .rows
            .iter()
            .map(|row| row.trial.as_ref().err())
            .collect();
        errors?.into_iter().min_by_key(|error| {
            matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::TooLarge)
        })
    }

    pub fn trials(&self) -> impl Iterator<Item = (Method, &Trial)> {
        self.rows
            .iter()
            .filter_map(|row| Some((row.method, row.trial.as_ref().ok()?)))
    }

    pub fn sites(&self) -> usize {
        self.problem.gaussian().sites()
    }

    /// The rows by verdict, and then by the time for an effective draw.
    fn ranked(&self) -> Vec<&Row> {
        let key = |row: &Row| {
            let class = |trial: &Trial| {
                [Verdict::Pass, Verdict::Inconclusive]
                    .iter()
                    .position(|&verdict| verdict == trial.report.verdict())
                    .unwrap_or(2)
            };
            row.trial
                .as_ref()
                .map_or((3, 0.0), |trial| (class(trial), trial.effective_seconds()))
        };
        let mut rows: Vec<&Row> = self.rows.iter().collect();
        rows.sort_by(|a, b| key(a).0.cmp(&key(b).0).then(key(a).1.total_cmp(&key(b).1)));
        rows
    }

    fn title(&self) -> String {
        format!("{}, {}", self.name, shape_text(self.problem.shape()))
    }

    pub fn heading(&self) -> String {
        let how = if self.dense {
            "against the exact posterior"
        } else {
            "by the tests at scale"
        };
        format!("{}, {}, {how}", self.title(), T::NAME)
    }

    pub fn table(&self) -> Table {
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
            "effective",
            "memory",
        ];
        let mut table = Table::new(headers).align_right(3..headers.len());
        for Row { method, trial } in self.ranked() {
            let Ok(trial) = trial else {
                table.row([method.name().into(), "".into(), Cell::muted("skipped")]);
                continue;
            };
            let (report, verdict) = (&trial.report, trial.report.verdict());
            let excuse = if verdict == Verdict::Fail && trial.promise() == Verdict::Pass {
                " (expected)"
            } else {
                ""
            };
            let error = |value| {
                figure_text(value, |value| {
                    format!(
                        "{}{}",
                        if report.errors_are_exact { "" } else { "≈" },
                        number(value)
                    )
                })
            };
            let figures = [
                error(report.mean_error),
                error(report.covariance_error),
                figure_text(report.energy_ratio, |ratio| {
                    if ratio < 100.0 {
                        format!("{ratio:.4}")
                    } else {
                        number(ratio)
                    }
                }),
                trial
                    .largest_state
                    .map_or("–".into(), |size| size.to_string()),
                duration(trial.setup_seconds),
                figure_text(Some(trial.draw_seconds), duration),
                figure_text(Some(trial.effective_seconds()), duration),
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
                error.to_string().lines().next()?.replacen(
                    &format!("`{method}` cannot serve this problem: "),
                    "",
                    1
                )
            )),
            Ok(trial) => (trial.report.verdict() != Verdict::Pass)
                .then(|| format!("{method}: {}", trial.report.summary())),
        };
        let passed = self
            .trials()
            .map(|(_, trial)| &trial.report)
            .find(|report| report.verdict() == Verdict::Pass);
        let resolution = passed.map(|report| format!("pass: {}", report.summary()));
        let estimated = self
            .trials()
            .any(|(_, trial)| !trial.report.errors_are_exact);
        let key = estimated.then(|| {
            "≈: measured from draws, so mostly chance when the verdict is a pass".to_owned()
        });
        self.rows
            .iter()
            .filter_map(note)
            .chain(resolution)
            .chain(key)
            .collect()
    }

    pub fn text(&self) -> String {
        let notes: String = self
            .notes()
            .iter()
            .map(|note| format!("  {note}\n"))
            .collect();
        format!("{}\n{}{notes}", self.heading(), self.table().text())
    }

    pub fn json(&self) -> Vec<Value> {
        let entry = |Row { method, trial }: &Row| {
            let head = json!({ "name": method.name(), "problem": self.name, "shape": self.problem.shape(), "unknowns": self.sites() });
            let Ok(trial) = trial else {
                return joined([
                    head,
                    json!({ "verdict": "skipped", "summary": trial.as_ref().err().map(Error::to_string) }),
                ]);
            };
            let figures = json!({
                "rank": self.ranked().iter().position(|row| row.method == *method).map(|place| place + 1),
                "guarantee": trial.guarantee.to_string(),
                "expected_to_fail": trial.guarantee == Guarantee::Approximate,
                "seconds": { "setup": trial.setup_seconds, "draw": trial.draw_seconds, "effective_draw": trial.effective_seconds() },
                "iterations": trial.iterations,
                "largest_state": trial.largest_state,
                "memory_bytes": trial.memory,
            });
            joined([head, figures, report_json(&trial.report)])
        };
        self.rows.iter().map(entry).collect()
    }

    pub fn add_summary(&self, page: &mut Page) {
        page.heading(self.heading());
        page.table(&self.table());
        page.paragraph("Errors are the worst along any tested direction, in units of the posterior's own spread. Energy is the mean of (x − μ)ᵀQ(x − μ)/N, which should be 1. Rows are ranked by the time for an effective draw along the slowest direction.");
        self.notes().iter().for_each(|note| page.paragraph(note));
        let draw = |(method, trial): (Method, &Trial)| {
            (
                format!("A draw by {method}: {}", trial.report.verdict()),
                trial.draw.clone(),
            )
        };
        add_posterior(
            page,
            &self.problem,
            self.mean.as_ref(),
            self.sd.as_ref(),
            &self.trials().map(draw).collect::<Vec<_>>(),
        );
        let approximate = self
            .trials()
            .filter(|(_, trial)| trial.guarantee == Guarantee::Approximate);
        page.figures(approximate.filter_map(|(method, trial)| {
            seams_figure(
                &format!("Seams of {method}"),
                self.problem.shape(),
                &trial.report,
            )
        }));
    }

    pub fn add_evidence(&self, page: &mut Page) {
        for (method, trial) in self.trials() {
            page.heading(format!("The evidence on {method}: {}", self.title()));
            page.figures(profile_figures(&trial.report));
            page.table(&checks_table(&trial.report));
        }
    }
}
