//! How wrong the draws are, and where: the divergence and the findings as text and as JSON.

use std::ops::Range;

use serde_json::{Value, json};

use super::{Table, number};
use crate::verify::{Finding, Report};

/// Below this, a p-value is near the end of the range of `f64`, and may have underflowed.
const MIN_P: f64 = 1e-300;

/// An interval that needs more decimals than this is written with exponents.
const MAX_DECIMALS: f64 = 6.0;

/// KL(sampler ‖ target) where it is known exactly, and otherwise "≥" and its lower limit.
pub fn divergence_text(report: &Report) -> Option<String> {
    match (report.kl, report.kl_lower) {
        (Some(kl), _) => Some(unbounded(kl)),
        (None, Some(lower)) => Some(format!("≥ {}", unbounded(lower))),
        (None, None) => None,
    }
}

pub fn divergence_fact(report: &Report) -> Option<(&'static str, String)> {
    let size = divergence_text(report)?;
    let text = if report.kl.is_some() {
        format!("KL(sampler ‖ target) = {size} nats, by the exact check")
    } else if report.kl_lower == Some(0.0) {
        "none is shown: the 95% lower limit on KL(sampler ‖ target) is 0".into()
    } else {
        format!("KL(sampler ‖ target) {size} nats, with 95% confidence")
    };
    Some(("error", text))
}

/// The findings, numbered as they are on the map. There is no table if there are none.
pub fn findings_table(report: &Report) -> Option<Table> {
    if report.findings.is_empty() {
        return None;
    }
    let headers = ["#", "finding", "p", "quantity", "estimate", "95% interval"];
    let mut table = Table::new(headers).align_right([0, 2, 4, 5]);
    for (index, finding) in report.findings.iter().enumerate() {
        let [size, low, high] = size_texts(finding.size, finding.interval);
        let interval = if finding.interval.0.is_nan() {
            "–".into()
        } else {
            format!("{low} to {high}")
        };
        table.row([
            (index + 1).to_string(),
            finding.text.clone(),
            p_text(finding.p),
            finding.quantity.into(),
            size,
            interval,
        ]);
    }
    Some(table)
}

/// The keys that say how wrong the draws are, and where.
pub fn findings_json(report: &Report) -> Value {
    let mut keys = json!({ "kl_lower": report.kl_lower.map(finite) });
    if let Some(kl) = report.kl {
        keys["kl"] = finite(kl).into();
    }
    keys["findings"] = report.findings.iter().map(finding_json).collect();
    keys["unseen"] = json!(report.unseen);
    keys["burn_in"] = json!(report.burn_in);
    keys
}

fn finding_json(finding: &Finding) -> Value {
    let mut keys = json!({
        "finding": finding.text,
        "p": finding.p,
        "check": finding.check,
        "quantity": finding.quantity,
        "size": finite(finding.size),
        "interval": [finite(finding.interval.0), finite(finding.interval.1)],
        "place": finding.place,
    });
    if let Some(region) = &finding.region {
        let pair = |range: &Range<usize>| json!([range.start, range.end]);
        keys["box"] = region.iter().map(pair).collect();
    }
    if !finding.sites.is_empty() {
        keys["sites"] = json!(finding.sites);
    }
    keys
}

/// JSON has no infinity. The largest number still compares as one, which `null` would not.
fn finite(value: f64) -> f64 {
    value.clamp(f64::MIN, f64::MAX)
}

fn unbounded(value: f64) -> String {
    match value {
        f64::INFINITY => "∞".into(),
        f64::NEG_INFINITY => "-∞".into(),
        _ if value.is_nan() => "–".into(),
        _ => number(value),
    }
}

fn p_text(p: f64) -> String {
    match p {
        ..MIN_P => format!("< {MIN_P:e}"),
        ..0.001 => format!("{p:.1e}"),
        _ => format!("{p:.3}"),
    }
}

/// An estimate and the ends of its interval, to the second digit of the interval's width.
fn size_texts(size: f64, (low, high): (f64, f64)) -> [String; 3] {
    let decimals = 1.0 - (high - low).log10().floor();
    [size, low, high].map(|value| {
        if (0.0..=MAX_DECIMALS).contains(&decimals) {
            format!("{value:.0$}", decimals as usize)
        } else {
            unbounded(value)
        }
    })
}

/// The warning about what the tests could not look at.
pub(crate) fn unseen_warning(unseen: &str) -> String {
    format!("the tests left unseen {unseen}")
}

#[cfg(test)]
pub(super) mod tests {
    use super::*;

    /// A finding in a box, given as a start and a stop for each axis. An empty box is no place.
    pub fn finding(text: &str, region: &[(usize, usize)], sites: &[usize]) -> Finding {
        let ranges = region.iter().map(|&(start, stop)| start..stop);
        Finding {
            check: "local variance",
            text: text.into(),
            p: 0.0,
            quantity: "variance ratio",
            size: 1.0123,
            interval: (1.0101, 1.0145),
            place: "here".into(),
            region: (!region.is_empty()).then(|| ranges.collect()),
            sites: sites.to_vec(),
            ln_p: f64::NEG_INFINITY,
            is_cause: false,
        }
    }

    #[test]
    fn json_has_boxes_sites_and_no_infinity() {
        let mut report = Report {
            findings: vec![
                finding("a", &[(4, 6), (0, 9)], &[]),
                finding("b", &[], &[7]),
            ],
            kl_lower: Some(2.5),
            ..Report::default()
        };
        let keys = findings_json(&report);
        let found = &keys["findings"];
        assert!(keys.get("kl").is_none() && keys["kl_lower"] == 2.5);
        assert!(found[0]["box"] == json!([[4, 6], [0, 9]]) && found[0].get("sites").is_none());
        assert!(found[1]["sites"] == json!([7]) && found[1].get("box").is_none());
        assert_eq!(divergence_text(&report).unwrap(), "≥ 2.50");
        report.kl = Some(f64::INFINITY);
        assert_eq!(findings_json(&report)["kl"], f64::MAX);
        assert_eq!(divergence_text(&report).unwrap(), "∞");
    }

    #[test]
    fn the_table_keeps_the_digits_that_matter() {
        let report = Report {
            findings: vec![finding("a", &[], &[])],
            ..Report::default()
        };
        let text = findings_table(&report).unwrap().text();
        assert!(text.contains("< 1e-300") && text.contains("1.0101 to 1.0145"));
        assert_eq!([3.12e-9, 0.0421].map(p_text), ["3.1e-9", "0.042"]);
        assert_eq!(size_texts(0.0, (0.0, 0.0)), ["0"; 3]);
        assert_eq!(size_texts(9.0, (2.0, f64::INFINITY)), ["9.00", "2.00", "∞"]);
    }
}
