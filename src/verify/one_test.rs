//! One statistic with its limit, and the check and finding that it gives.

use super::laws::rms_limits;
use super::{Check, Finding, Report};
use crate::linalg::special::crossing;

/// Each of the twelve tests has this share of the false-failure rate. The scan has the other half.
pub(super) const SHARE: f64 = 0.5 / 12.0;

/// The limits are found for chances down to `e` to the minus this, which is about 10⁻²⁰⁰.
const MAX_LN_CHANCE: f64 = 460.0;

/// One test, before it is judged.
pub(super) struct Test<'a> {
    name: &'static str,
    statistic: f64,
    /// What the statistic measures.
    quantity: &'static str,
    /// The number of values of which it is the worst.
    comparisons: f64,
    /// The limit that one such value exceeds with a given chance.
    limit: Box<dyn Fn(f64) -> f64 + 'a>,
    text: String,
    place: String,
    /// A variance ratio and its degrees of freedom, if that says more than the statistic.
    ratio: Option<(f64, f64)>,
}

impl<'a> Test<'a> {
    pub(super) fn new(
        name: &'static str,
        quantity: &'static str,
        statistic: f64,
        text: String,
        limit: impl Fn(f64) -> f64 + 'a,
    ) -> Self {
        Self {
            name,
            statistic,
            quantity,
            comparisons: 1.0,
            limit: Box::new(limit),
            text,
            place: "all tested directions".into(),
            ratio: None,
        }
    }

    pub(super) fn of_ratio(self, ratio: f64, degrees: f64) -> Self {
        Self {
            ratio: Some((ratio, degrees)),
            ..self
        }
    }

    pub(super) fn worst_of(self, comparisons: f64, place: &str) -> Self {
        Self {
            comparisons,
            place: place.into(),
            ..self
        }
    }

    pub(super) fn add_to(self, alpha: f64, report: &mut Report) {
        let Self {
            name, statistic, ..
        } = self;
        let limit = (self.limit)(alpha * SHARE / self.comparisons);
        report
            .checks
            .push(Check::new(name, statistic, limit, self.text.clone()));
        if statistic <= limit {
            return;
        }
        let ln_chance = -crossing(MAX_LN_CHANCE, |depth| {
            (self.limit)((-depth).exp()) >= statistic
        });
        let finding = Finding::new(name, self.text, ln_chance + (self.comparisons / SHARE).ln());
        let finding = if let Some((ratio, degrees)) = self.ratio {
            let (low, high) = rms_limits(degrees, 0.05);
            finding.sized(
                "variance ratio",
                ratio,
                (ratio / (high * high), ratio / (low * low)),
            )
        } else {
            let reach = (self.limit)(0.05);
            let interval = ((statistic - reach).max(0.0), statistic + reach);
            finding.sized(self.quantity, statistic, interval)
        };
        report.findings.push(finding.at(&self.place));
    }
}
