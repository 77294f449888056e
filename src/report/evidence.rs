//! The harness's findings as tables, plots and JSON.

use serde_json::{Value, json};

use super::document::{Document, joined};
use super::error_map::error_map_figure;
use super::facts::{count_range, facts_text};
use super::findings::{divergence_fact, findings_json, findings_table};
use super::svg::WIDE;
use super::{Cell, Figure, Page, Palette, Plot, Table, field_figure, number};
use crate::verify::{Check, Report, Verdict};

/// How to read the map.
pub const MAP_LEGEND: &str = "The draws are whitened by the target, and the map shows the error \
    of their mean square at each site, in standard errors. Right draws give standard normal noise. \
    Numbered outlines mark the findings that have a place.";

/// The verdict on one sampler or one set of draws, with the evidence.
///
/// `name` is what to call them, and `shape` is that of the model's grid.
pub fn verdict(name: &str, shape: &[usize], report: &Report) -> Document {
    verdict_with_facts(name, shape, report, &[draws_fact(name, report)], &[])
}

/// The page opens with the verdict, the size of the error and the map. The text ends with the
/// verdict, where a terminal leaves it in view.
pub fn verdict_with_facts(
    name: &str,
    shape: &[usize],
    report: &Report,
    facts: &[(&str, String)],
    warnings: &[String],
) -> Document {
    let verdict = (
        "verdict",
        format!("{}: {}", report.verdict(), report.summary()),
    );
    let divergence = divergence_fact(report);
    let facts: Vec<_> = facts.iter().cloned().chain(burn_in_fact(report)).collect();
    let findings = findings_table(report);
    let checks = checks_table(report);

    let mut page = Page::new(format!("The verdict on {name}: {}", report.verdict()));
    let mut opening = vec![verdict.clone()];
    opening.extend(divergence.clone());
    page.facts(&opening);
    let unseen = report
        .unseen
        .as_deref()
        .map(super::findings::unseen_warning);
    for warning in unseen.iter().chain(warnings) {
        page.warning(warning);
    }
    let map = error_map_figure("Error at each site", shape, report, WIDE);
    let has_map = map.is_some();
    page.figures(map);
    if let Some(findings) = &findings {
        page.table(findings);
    }
    if has_map {
        page.paragraph(MAP_LEGEND);
    }
    page.heading("The evidence");
    page.facts(&facts);
    page.figures(profile_figures(report));
    page.table(&checks);

    let mut parts = vec![checks.text()];
    parts.extend(findings.as_ref().map(Table::text));
    let closing: Vec<_> = facts
        .into_iter()
        .chain(divergence)
        .chain([verdict])
        .collect();
    parts.push(facts_text(&closing));
    Document {
        page,
        text: parts.join("\n"),
        json: report_json(report),
    }
}

pub fn draws_fact(name: &str, report: &Report) -> (&'static str, String) {
    let worth = format!("worth {:.0} independent ones", report.effective_draws);
    ("draws", format!("{name}: {}, {worth}", report.draws))
}

fn burn_in_fact(report: &Report) -> Option<(&'static str, String)> {
    if report.burn_in.iter().all(|&count| count == 0) {
        return None;
    }
    let whose = if report.burn_in.len() > 1 {
        "each"
    } else {
        "the"
    };
    let counts = count_range(&report.burn_in);
    Some((
        "burn-in",
        format!("the first {counts} draws of {whose} chain"),
    ))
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
    let verdict = json!({
        "verdict": report.verdict().to_string(),
        "summary": report.summary(),
    });
    let figures = json!({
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
    });
    joined([verdict, findings_json(report), figures])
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::report::findings::tests::finding;

    #[test]
    fn the_page_opens_with_the_verdict_the_error_and_the_map_and_text_stays_text() {
        let report = Report {
            findings: vec![finding("<finding>", &[(0, 1), (1, 2)], &[])],
            kl_lower: Some(12.0),
            error_map: vec![0.0; 4],
            unseen: Some("<unseen>".into()),
            burn_in: vec![10, 30],
            ..Report::default()
        };
        let document = verdict("<name>", &[2, 2], &report);
        let html = document.html();
        let in_order = [
            "&lt;name&gt;",
            "<dt>verdict",
            "≥ 12.0 nats",
            "Warning:</b> the tests left unseen &lt;unseen&gt;",
            "<svg",
            ">&lt;finding&gt;</td>",
            "The evidence",
            "the first 10 to 30 draws of each chain",
        ];
        assert!(in_order.map(|words| html.find(words).unwrap()).is_sorted());
        assert!(document.text().contains("< 1e-300"));
    }
}
