//! The table of a comparison, with its notes, for a terminal, a page or a paper.

use super::evidence::{figure_text, verdict_cell};
use super::findings::divergence_text;
use super::{Cell, Table, bytes, duration, latex, number};
use crate::compare::{Comparison, Row, Trial};
use crate::verify::Verdict;
use crate::{Error, ErrorKind};

const TIME_UNITS: [(&str, f64); 4] = [("ns", 1e-9), ("µs", 1e-6), ("ms", 1e-3), ("s", 1.0)];
const SIZE_UNITS: [(&str, f64); 3] = [("kB", 1e3), ("MB", 1e6), ("GB", 1e9)];

/// With more notes than this, they follow the table in LaTeX, since it would not fit on a page.
const MAX_NOTES_WITHIN: usize = 10;

pub const LEGEND: &str = "KL is the divergence of the sampler from the target, in nats: exact, or \
    after ≥ its 95% lower limit. Times are medians of the repeats. An effective draw is worth one \
    independent draw along the slowest direction, and the products with Q are counted for one. Its \
    range takes in every repeat, a tenth more, and the doubt about a chain's memory. Rows whose \
    ranges no gap parts are tied, and marked with =.";

/// A column's unit, or none if each cell has its own.
type Unit = Option<(&'static str, f64)>;

/// The units of set-up, of a draw, of an effective draw, and of memory.
#[derive(Clone, Copy, Default)]
struct Units([Unit; 4]);

impl Units {
    /// For each column, the unit in which its median is from 1 to 1000.
    fn fitted(comparison: &Comparison) -> Self {
        let unit = |units: &[(&'static str, f64)], value: fn(&Trial) -> f64| {
            let mut values: Vec<f64> = comparison.trials().map(|(_, trial)| value(trial)).collect();
            values.sort_by(f64::total_cmp);
            let median = values.get(values.len() / 2).copied().unwrap_or(0.0);
            units
                .iter()
                .rfind(|unit| unit.1 <= median)
                .or(units.first())
                .copied()
        };
        Self([
            unit(&TIME_UNITS, |trial| trial.setup_seconds),
            unit(&TIME_UNITS, |trial| trial.draw_seconds),
            unit(&TIME_UNITS, Trial::effective_seconds),
            unit(&SIZE_UNITS, |trial| trial.memory_bytes.unwrap_or(0) as f64),
        ])
    }
}

/// What stands in the place of a verdict.
pub fn absence(error: &Error) -> &'static str {
    match error.kind() {
        ErrorKind::OutOfTime => "over budget",
        _ => "skipped",
    }
}

pub fn table(comparison: &Comparison) -> Table {
    table_in(comparison, Units::default())
}

fn table_in(comparison: &Comparison, units: Units) -> Table {
    let [setup, draw, effective, memory] = units.0;
    let titled = |title: &str, unit: Unit| {
        unit.map_or(title.into(), |(name, _)| format!("{title} ({name})"))
    };
    let mut headers: Vec<String> = ["rank", "sampler", "guarantee", "verdict", "KL"]
        .map(String::from)
        .into();
    headers.extend([
        titled("set-up", setup),
        titled("a draw", draw),
        titled("effective", effective),
        titled("range", effective),
        "products".into(),
        titled("memory", memory),
    ]);
    let count = headers.len();
    let mut table = Table::new(headers).align_right(4..count);
    let ranks = comparison.ranks();
    let rank_of = |row: &Row| {
        ranks[comparison
            .rows
            .iter()
            .position(|other| std::ptr::eq(other, row))?]
    };
    for row in comparison.ranked() {
        let name = Cell::plain(&row.name);
        match (&row.trial, rank_of(row)) {
            (Ok(trial), rank) => {
                let is_tied = ranks.iter().filter(|&&other| other == rank).count() > 1;
                let rank = format!("{}{}", rank.unwrap_or(0), if is_tied { "=" } else { "" });
                table.row([rank.into(), name].into_iter().chain(cells(trial, units)));
            }
            (Err(error), _) => table.row(["".into(), name, "".into(), Cell::muted(absence(error))]),
        }
    }
    table
}

fn cells(trial: &Trial, Units([setup, draw, effective, memory]): Units) -> [Cell; 9] {
    let verdict = trial.report.verdict();
    let verdict_text = if verdict == Verdict::Fail && trial.promise() == Verdict::Pass {
        format!("{verdict} (expected)")
    } else {
        verdict.to_string()
    };
    let time = |seconds: f64, unit: Unit| {
        figure_text(Some(seconds).filter(|&seconds| seconds > 0.0), |seconds| {
            unit.map_or_else(|| duration(seconds), |(_, size)| number(seconds / size))
        })
    };
    let (least, most) = trial.effective_range();
    let (low, high) = (time(least, effective), time(most, effective));
    // A unit that both ends share is written once.
    let range = match (low.split_once(' '), high.split_once(' ')) {
        _ if !most.is_finite() => format!("≥ {low}"),
        (Some((figure, unit)), Some((_, other))) if unit == other => format!("{figure}–{high}"),
        _ => format!("{low}–{high}"),
    };
    let products = Some(trial.products * trial.autocorrelation_time()).filter(|&count| count > 0.0);
    let size =
        |count: f64| memory.map_or_else(|| bytes(count as u64), |(_, size)| number(count / size));
    [
        trial.guarantee.to_string().into(),
        verdict_cell(verdict, verdict_text),
        divergence_text(&trial.report)
            .as_deref()
            .unwrap_or("–")
            .into(),
        time(trial.setup_seconds, setup).into(),
        time(trial.draw_seconds, draw).into(),
        time(trial.effective_seconds(), effective).into(),
        range.into(),
        figure_text(products, number).into(),
        figure_text(trial.memory_bytes.map(|count| count as f64), size).into(),
    ]
}

/// What the table has no room for: the reasons, the resolution of the tests, and the machine.
pub fn notes(comparison: &Comparison) -> Vec<String> {
    let mut notes = Vec::new();
    for Row { name, trial } in &comparison.rows {
        match trial {
            Ok(trial) if trial.report.verdict() == Verdict::Pass => {}
            Ok(trial) => notes.push(format!("{name}: {}", trial.report.summary())),
            Err(error) => notes.push(format!("{name}: {}", reason(&error.to_string()))),
        }
    }
    let trials = || comparison.trials().map(|(_, trial)| trial);
    if let Some(passed) = trials().find(|trial| trial.report.verdict() == Verdict::Pass) {
        notes.push(format!("pass: {}", passed.report.summary()));
    }
    for (name, _) in comparison
        .trials()
        .filter(|(_, trial)| trial.setup_timings.is_empty())
    {
        notes.push(format!(
            "{name}: drawn elsewhere, in the time that was stated"
        ));
    }
    if trials().any(|trial| trial.report.kl.is_none() && trial.report.kl_lower.is_some()) {
        notes.push("≥ in KL: a 95% lower limit on KL(sampler ‖ target), in nats".into());
    }
    let repeats = trials()
        .map(|trial| trial.draw_timings.len())
        .max()
        .unwrap_or(0);
    notes.push(format!(
        "timings: {repeats} each, in turn; threads: {}; {}",
        comparison.threads, comparison.processor
    ));
    notes
}

/// A `table` environment that needs no package, with one unit for each column.
pub fn for_paper(comparison: &Comparison, heading: &str) -> String {
    let notes = notes(comparison);
    let lines: String = notes
        .iter()
        .map(|note| format!("\\noindent {}.\\par\n", latex(note)))
        .collect();
    let lines = format!("{{\\footnotesize\\raggedright\n{lines}}}\n");
    let (within, after) = if notes.len() <= MAX_NOTES_WITHIN {
        (&*lines, "")
    } else {
        ("", &*lines)
    };
    format!(
        "\\begin{{table}}\n\\centering\\caption{{{}. {}}}\\medskip\n\\scriptsize\\setlength{{\\tabcolsep}}{{2.5pt}}\n\
         \\makebox[\\linewidth]{{%\n{}}}\\par\\medskip\n{within}\\end{{table}}\n{after}",
        latex(heading),
        latex(LEGEND),
        table_in(comparison, Units::fitted(comparison)).latex()
    )
}

/// Why a sampler was skipped: its error without the advice, and without its own name.
fn reason(error: &str) -> &str {
    let line = error.lines().next().unwrap_or_default();
    match line.split_once("` cannot serve this problem: ") {
        Some((_, reason)) => reason,
        None => line,
    }
}
