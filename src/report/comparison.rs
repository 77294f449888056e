//! A comparison of samplers as a table, notes, JSON and a page.

use serde_json::{Value, json};

use super::document::{Document, joined};
use super::error_map::error_map_figure;
use super::evidence::{MAP_LEGEND, checks_table, profile_figures, report_json};
use super::findings::findings_table;
use super::posterior::{Moment, Subject, add_posterior};
use super::svg::WIDTH;
use super::{Figure, Page, cost, ranking};
use crate::Guarantee;
use crate::compare::{Comparison, Row};
use crate::field::shape;
use crate::verify::Verdict;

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
    if comparisons.len() > 1 {
        page.heading("Cost against size");
        page.figures(cost::against_size(&comparisons));
    }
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

    /// The main figure.
    pub fn figure(&self) -> Figure {
        let title = format!("Error against cost: {}", self.subject.title());
        cost::error_against_cost(self.comparison, &title)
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
        let mut text = format!(
            "{}\n{}",
            self.heading(),
            ranking::table(self.comparison).text()
        );
        for note in ranking::notes(self.comparison) {
            text += &format!("  {note}\n");
        }
        text
    }

    /// The table as a LaTeX `table` environment.
    pub fn latex(&self) -> String {
        ranking::for_paper(self.comparison, &self.heading())
    }

    /// An object for each row.
    pub fn json(&self) -> Vec<Value> {
        let entry = |(Row { name, trial }, rank): (&Row, Option<usize>)| {
            let head = json!({
                "name": name,
                "problem": self.subject.name,
                "shape": self.subject.shape,
                "unknowns": shape::len(self.subject.shape),
                "processor": self.comparison.processor,
                "threads": self.comparison.threads,
            });
            let trial = match trial {
                Ok(trial) => trial,
                Err(error) => {
                    let skipped =
                        json!({ "verdict": ranking::absence(error), "summary": error.to_string() });
                    return joined([head, skipped]);
                }
            };
            let figures = json!({
                "rank": rank,
                "guarantee": trial.guarantee.to_string(),
                "expected_to_fail": trial.guarantee == Guarantee::Approximate,
                "seconds": {
                    "setup": trial.setup_seconds,
                    "draw": trial.draw_seconds,
                    "effective_draw": trial.effective_seconds(),
                    "effective_draw_range": trial.effective_range(),
                    "setups": trial.setup_timings,
                    "draws": trial.draw_timings,
                },
                "repeats": trial.draw_timings.len(),
                "autocorrelation_time": trial.autocorrelation_time(),
                "products": trial.products,
                "acceptance": trial.acceptance,
                "preconditioner": trial.preconditioner,
                "iterations": trial.iterations,
                "largest_state": trial.largest_state,
                "round_off": trial.round_off,
                "memory_bytes": trial.memory_bytes,
            });
            joined([head, figures, report_json(&trial.report)])
        };
        let rows = self.comparison.rows.iter();
        rows.zip(self.comparison.ranks()).map(entry).collect()
    }

    fn add_summary(&self, page: &mut Page) {
        page.heading(self.heading());
        page.table(&ranking::table(self.comparison));
        page.figures([self.figure()]);
        for unseen in self.unseen() {
            page.warning(super::findings::unseen_warning(unseen));
        }
        page.paragraph(ranking::LEGEND);
        for note in ranking::notes(self.comparison) {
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
