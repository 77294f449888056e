//! A comparison of samplers as a table, notes, JSON and a page.

use serde_json::{Value, json};

use super::document::{Document, joined};
use super::error_map::error_map_figure;
use super::evidence::{
    MAP_LEGEND, checks_table, figure_text, profile_figures, report_json, verdict_cell,
};
use super::export::cost_plots;
use super::findings::{divergence_text, findings_table};
use super::posterior::{Moment, Subject, add_posterior};
use super::svg::WIDTH;
use super::{Cell, Page, Table, bytes, duration, latex, number};
use crate::Guarantee;
use crate::compare::{Comparison, Row, Trial};
use crate::field::shape;
use crate::verify::Verdict;

const HEADERS: [&str; 12] = [
    "sampler",
    "guarantee",
    "verdict",
    "KL",
    "mean error",
    "cov. error",
    "energy",
    "state",
    "set-up",
    "a draw",
    "effective",
    "memory",
];

const LEGEND: &str = "KL is the divergence of the sampler from the target, in nats: exact, or \
    after ≥ its 95% lower limit. Errors are the worst along any tested direction, in units of the \
    posterior's own spread. Energy is the mean of (x − μ)ᵀQ(x − μ)/N, which should be 1. Rows are \
    ranked by the time for an effective draw along the slowest direction.";

/// The ranking, the pictures and the evidence of a comparison. `name` is what to call the model.
pub fn comparison(name: &str, comparison: &Comparison) -> Document {
    let subject = Subject::bare(name, &comparison.shape);
    let section = Section {
        subject,
        comparison,
    };
    document(name, &[section])
}

/// Several comparisons, such as those at different sizes, with their costs plotted together.
pub(crate) fn document(name: &str, sections: &[Section]) -> Document {
    let mut page = Page::new(format!("Samplers compared on {name}"));
    for section in sections {
        section.add_summary(&mut page);
    }
    let comparisons: Vec<_> = sections.iter().map(|section| section.comparison).collect();
    page.heading("Cost");
    page.figures(cost_plots(&comparisons));
    for section in sections {
        section.add_evidence(&mut page);
    }
    let texts: Vec<String> = sections.iter().map(Section::text).collect();
    let samplers: Vec<Value> = sections.iter().flat_map(Section::json).collect();
    Document {
        page,
        text: texts.join("\n"),
        json: json!({ "samplers": samplers }),
    }
}

/// One comparison, and the problem that it was made on.
pub(crate) struct Section<'a> {
    pub subject: Subject<'a>,
    pub comparison: &'a Comparison,
}

impl Section<'_> {
    fn heading(&self) -> String {
        let how = if self.comparison.is_dense {
            "against the exact posterior"
        } else {
            "by the tests at scale"
        };
        let scalar = self.comparison.scalar;
        format!("{}, {scalar}, {how}", self.subject.title())
    }

    fn table(&self) -> Table {
        let mut table = Table::new(HEADERS).align_right(3..HEADERS.len());
        for Row { name, trial } in self.comparison.ranked() {
            match trial {
                Ok(trial) => table.row(cells(name, trial)),
                Err(_) => table.row([name.into(), "".into(), Cell::muted("skipped")]),
            }
        }
        table
    }

    /// What the table has no room for: the reasons, and the resolution of the tests.
    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        for Row { name, trial } in &self.comparison.rows {
            match trial {
                Ok(trial) if trial.report.verdict() == Verdict::Pass => {}
                Ok(trial) => notes.push(format!("{name}: {}", trial.report.summary())),
                Err(error) => notes.push(format!("{name}: {}", reason(&error.to_string()))),
            }
        }
        let reports = || self.comparison.trials().map(|(_, trial)| &trial.report);
        if let Some(passed) = reports().find(|report| report.verdict() == Verdict::Pass) {
            notes.push(format!("pass: {}", passed.summary()));
        }
        if reports().any(|report| !report.errors_are_exact) {
            notes
                .push("≈: measured from draws, so mostly chance when the verdict is a pass".into());
        }
        if reports().any(|report| report.kl.is_none() && report.kl_lower.is_some()) {
            notes.push("≥: a 95% lower limit on KL(sampler ‖ target), in nats".into());
        }
        notes
    }

    /// What the tests could not look at, said once for all the samplers.
    pub fn unseen(&self) -> Vec<&str> {
        let mut all = Vec::new();
        for (_, trial) in self.comparison.trials() {
            if let Some(unseen) = trial.report.unseen.as_deref()
                && !all.contains(&unseen)
            {
                all.push(unseen);
            }
        }
        all
    }

    fn text(&self) -> String {
        let mut text = format!("{}\n{}", self.heading(), self.table().text());
        for note in self.notes() {
            text += &format!("  {note}\n");
        }
        text
    }

    /// The table as a LaTeX `table` environment.
    pub fn latex(&self) -> String {
        format!(
            "\\begin{{table}}\n\\centering\\small\n\\caption{{{}}}\n{}\\end{{table}}\n",
            latex(&self.heading()),
            self.table().latex()
        )
    }

    /// An object for each row.
    pub fn json(&self) -> Vec<Value> {
        let ranked = self.comparison.ranked();
        let entry = |Row { name, trial }: &Row| {
            let head = json!({
                "name": name,
                "problem": self.subject.name,
                "shape": self.subject.shape,
                "unknowns": shape::len(self.subject.shape),
            });
            let trial = match trial {
                Ok(trial) => trial,
                Err(error) => {
                    let skipped = json!({ "verdict": "skipped", "summary": error.to_string() });
                    return joined([head, skipped]);
                }
            };
            let place = ranked.iter().position(|row| row.name == *name);
            let figures = json!({
                "rank": place.map(|place| place + 1),
                "guarantee": trial.guarantee.to_string(),
                "expected_to_fail": trial.guarantee == Guarantee::Approximate,
                "seconds": {
                    "setup": trial.setup_seconds,
                    "draw": trial.draw_seconds,
                    "effective_draw": trial.effective_seconds(),
                },
                "iterations": trial.iterations,
                "largest_state": trial.largest_state,
                "round_off": trial.round_off,
                "memory_bytes": trial.memory_bytes,
            });
            joined([head, figures, report_json(&trial.report)])
        };
        self.comparison.rows.iter().map(entry).collect()
    }

    fn add_summary(&self, page: &mut Page) {
        page.heading(self.heading());
        page.table(&self.table());
        for unseen in self.unseen() {
            page.warning(super::findings::unseen_warning(unseen));
        }
        page.paragraph(LEGEND);
        for note in self.notes() {
            page.paragraph(note);
        }
        let mut draws = Vec::new();
        let mut maps = Vec::new();
        for (name, trial) in self.comparison.trials() {
            let title = format!("A draw by {name}: {}", trial.report.verdict());
            draws.push((title, trial.draw.clone()));
            if trial.guarantee == Guarantee::Approximate || trial.report.verdict() == Verdict::Fail
            {
                let title = format!("Error of {name} at each site");
                maps.extend(error_map_figure(
                    &title,
                    self.subject.shape,
                    &trial.report,
                    WIDTH,
                ));
            }
        }
        if !maps.is_empty() {
            page.figures(maps);
            page.paragraph(format!(
                "{MAP_LEGEND} The evidence on each sampler lists them."
            ));
        }
        let exact = |values: &Vec<f64>| Moment::computed(values.clone(), Guarantee::Exact);
        let mean = self.comparison.mean.as_ref().map(exact);
        let variances = self.comparison.variances.as_ref().map(exact);
        let sd = variances.map(Moment::square_root);
        add_posterior(page, &self.subject, mean.as_ref(), sd.as_ref(), &draws);
    }

    fn add_evidence(&self, page: &mut Page) {
        for (name, trial) in self.comparison.trials() {
            page.heading(format!("The evidence on {name}: {}", self.subject.title()));
            if let Some(findings) = findings_table(&trial.report) {
                page.table(&findings);
            }
            page.figures(profile_figures(&trial.report));
            page.table(&checks_table(&trial.report));
        }
    }
}

/// A sampler's row of the table.
fn cells(name: &str, trial: &Trial) -> [Cell; HEADERS.len()] {
    let report = &trial.report;
    let verdict = report.verdict();
    let verdict_text = if verdict == Verdict::Fail && trial.promise() == Verdict::Pass {
        format!("{verdict} (expected)")
    } else {
        verdict.to_string()
    };
    let mark = if report.errors_are_exact { "" } else { "≈" };
    let error = |value| format!("{mark}{}", number(value));
    let energy = |ratio: f64| {
        if ratio < 100.0 {
            format!("{ratio:.4}")
        } else {
            number(ratio)
        }
    };
    let state = trial.largest_state.map(|size| size.to_string());
    let memory = trial.memory_bytes.map(|count| bytes(count as u64));
    [
        name.into(),
        trial.guarantee.to_string().into(),
        verdict_cell(verdict, verdict_text),
        divergence_text(report).as_deref().unwrap_or("–").into(),
        figure_text(report.mean_error, error).into(),
        figure_text(report.covariance_error, error).into(),
        figure_text(report.energy_ratio, energy).into(),
        state.as_deref().unwrap_or("–").into(),
        duration(trial.setup_seconds).into(),
        figure_text(Some(trial.draw_seconds), duration).into(),
        figure_text(Some(trial.effective_seconds()), duration).into(),
        memory.as_deref().unwrap_or("–").into(),
    ]
}

/// Why a sampler was skipped: its error without the advice, and without its own name.
fn reason(error: &str) -> &str {
    let line = error.lines().next().unwrap_or_default();
    match line.split_once("` cannot serve this problem: ") {
        Some((_, reason)) => reason,
        None => line,
    }
}
