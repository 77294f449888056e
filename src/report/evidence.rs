//! The harness's findings as tables, plots and JSON.

use serde_json::{Value, json};

use super::document::Document;
use super::facts::facts_text;
use super::{Cell, Figure, Page, Palette, Plot, Table, field_figure, number};
use crate::verify::{Check, Report, Verdict};

/// The verdict on one sampler or one set of draws, with the evidence.
///
/// `name` is what to call them, and `shape` is that of the model's grid.
pub fn verdict(name: &str, shape: &[usize], report: &Report) -> Document {
    let facts = [draws_fact(name, report), verdict_fact(report)];
    verdict_with_facts(name, shape, report, &facts)
}

pub fn verdict_with_facts(
    name: &str,
    shape: &[usize],
    report: &Report,
    facts: &[(&str, String)],
) -> Document {
    let table = checks_table(report);
    let mut figures = profile_figures(report);
    figures.extend(seams_figure("Local errors", shape, report));
    let mut page = Page::new(format!("The verdict on {name}: {}", report.verdict()));
    page.facts(facts);
    page.figures(figures);
    page.table(&table);
    Document {
        page,
        text: format!("{}\n{}", table.text(), facts_text(facts)),
        json: report_json(report),
    }
}

pub fn draws_fact(name: &str, report: &Report) -> (&'static str, String) {
    let worth = format!("worth {:.0} independent ones", report.effective_draws);
    ("draws", format!("{name}: {}, {worth}", report.draws))
}

pub fn verdict_fact(report: &Report) -> (&'static str, String) {
    (
        "verdict",
        format!("{}: {}", report.verdict(), report.summary()),
    )
}

pub fn verdict_cell(verdict: Verdict, text: String) -> Cell {
    match verdict {
        Verdict::Pass => Cell::good(text),
        Verdict::Fail => Cell::bad(text),
        _ => Cell::muted(text),
    }
}

/// A dash stands for a figure that does not exist.
pub fn figure_text(value: Option<f64>, format: impl Fn(f64) -> String) -> String {
    value
        .filter(|value| !value.is_nan())
        .map_or("–".into(), format)
}

pub fn checks_table(report: &Report) -> Table {
    let mut table =
        Table::new(["check", "verdict", "statistic", "limit", "finding"]).align_right([2, 3]);
    for check in &report.checks {
        table.row([
            check.name.into(),
            verdict_cell(check.verdict, check.verdict.to_string()),
            figure_text(Some(check.statistic), number).into(),
            figure_text(Some(check.limit), number).into(),
            check.finding.as_str().into(),
        ]);
    }
    table
}

pub fn report_json(report: &Report) -> Value {
    let test = |check: &Check| {
        json!({
            "name": check.name,
            "verdict": check.verdict.to_string(),
            "statistic": check.statistic,
            "limit": check.limit,
            "finding": check.finding,
        })
    };
    json!({
        "verdict": report.verdict().to_string(),
        "summary": report.summary(),
        "mean_error": report.mean_error,
        "covariance_error": report.covariance_error,
        "energy_ratio": report.energy_ratio,
        "errors_are_exact": report.errors_are_exact,
        "spectral_radius": report.spectral_radius,
        "draws": report.draws,
        "effective_draws": report.effective_draws,
        "detectable_mean_error": report.detectable_mean_error,
        "detectable_variance_error": report.detectable_variance_error,
        "tests": report.checks.iter().map(test).collect::<Vec<_>>(),
    })
}

/// The mean and variance along each direction against their limits, and the draws' energies.
pub fn profile_figures(report: &Report) -> Vec<Figure> {
    let profile = &report.profile;
    if profile.means.is_empty() {
        return Vec::new();
    }
    let directions: Vec<f64> = (1..=profile.means.len())
        .map(|direction| direction as f64)
        .collect();
    let ends = [0.5, directions.len() as f64 + 0.5];
    let against = |title: &str, unit: &str, (low, high): (f64, f64), values: &[f64]| {
        Plot::new(title, "direction, softest first", unit)
            .band("passes", &ends, &[low; 2], &[high; 2])
            .points("draws", &directions, values)
    };
    let mean_limits = (-profile.mean_limit, profile.mean_limit);
    let means = against(
        "Error of the mean",
        "standard deviations",
        mean_limits,
        &profile.means,
    );
    let mut variances = against(
        "Mean square about the true mean",
        "ratio to the true variance",
        profile.variance_limits,
        &profile.variances,
    );
    let far_out =
        profile.variances.iter().any(|&ratio| ratio > 10.0) && profile.variance_limits.0 > 0.0;
    if far_out {
        variances = variances.log_y();
    }
    let grid: Vec<f64> = (-40..=40).map(|step| f64::from(step) / 10.0).collect();
    let bell: Vec<f64> = grid
        .iter()
        .map(|z| (-z * z / 2.0).exp() / std::f64::consts::TAU.sqrt())
        .collect();
    let energies = Plot::new(
        "Energy of each draw",
        "standard deviations from its expected value",
        "density",
    )
    .histogram("draws", &profile.energies)
    .line("limit in many dimensions", &grid, &bell);
    vec![means.figure(), variances.figure(), energies.figure()]
}

/// How far each site is from what its neighbours predict, on one scale for all samplers: white is
/// right, and red too rough.
pub fn seams_figure(title: &str, shape: &[usize], report: &Report) -> Option<Figure> {
    let ratios = &report.profile.strains;
    if ratios.is_empty() {
        return None;
    }
    let map: Vec<f64> = ratios.iter().map(|ratio| ratio.log10()).collect();
    Some(field_figure(
        format!("{title}: log₁₀ of roughness over the true one"),
        shape,
        &map,
        Some((-1.5, 1.5)),
        Palette::Diverging,
    ))
}
