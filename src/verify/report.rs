//! What the harness found.

use std::fmt;

use super::Finding;

/// More findings than this only repeat the first ones.
const MAX_FINDINGS: usize = 10;

/// The outcome of a check, or of a whole report.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Verdict {
    /// Nothing is wrong, as far as the report's resolution goes.
    Pass,
    /// The draws do not follow the target.
    Fail,
    /// The evidence is too weak to say.
    Inconclusive,
    /// This check does not apply. A whole report never has this verdict.
    Skipped,
}

impl fmt::Display for Verdict {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Pass => "pass",
            Self::Fail => "fail",
            Self::Inconclusive => "inconclusive",
            Self::Skipped => "skipped",
        })
    }
}

/// One test.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Check {
    /// A short, fixed name, such as `"worst variance"`.
    pub name: &'static str,
    /// The outcome.
    pub verdict: Verdict,
    /// The measured departure from the target.
    pub statistic: f64,
    /// The greatest departure that passes.
    pub limit: f64,
    /// What was found, and where, in words.
    pub finding: String,
}

impl Check {
    /// A statistic that is NaN fails.
    pub(super) fn new(name: &'static str, statistic: f64, limit: f64, finding: String) -> Self {
        Self {
            name,
            verdict: if statistic <= limit {
                Verdict::Pass
            } else {
                Verdict::Fail
            },
            statistic,
            limit,
            finding,
        }
    }

    pub(super) fn without_figures(name: &'static str, verdict: Verdict, finding: String) -> Self {
        Self {
            name,
            verdict,
            statistic: f64::NAN,
            limit: f64::NAN,
            finding,
        }
    }
}

/// The draws along each tested direction, from the softest to the stiffest, for plotting.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Profile {
    /// The error of the mean, in standard deviations.
    pub means: Vec<f64>,
    /// The greatest such error that passes.
    pub mean_limit: f64,
    /// The mean square about the true mean, over the true variance.
    pub variances: Vec<f64>,
    /// The least and greatest such ratios that pass.
    pub variance_limits: (f64, f64),
    /// Each draw's `(x − μ)ᵀQ(x − μ)`, as standard deviations from its expected value.
    pub energies: Vec<f64>,
    /// At each site, the mean square of its distance from what its neighbours predict, over the true one.
    ///
    /// Seams and other local faults stand out in it. At scale, it is only roughly 1 for a right sampler.
    pub strains: Vec<f64>,
}

/// The checks on one sampler. Printing it gives one line for each.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Report {
    /// The checks, in the order in which they ran.
    pub checks: Vec<Check>,
    /// What is wrong, with the likeliest cause first. It is empty unless the verdict is a failure.
    pub findings: Vec<Finding>,
    /// KL(sampler ‖ target) in nats, where the exact check ran. For a chain it is that of its
    /// stationary law. It is infinite if the draws fill too few directions, or leave the support.
    pub kl: Option<f64>,
    /// A 95% lower limit on that divergence, from the draws.
    pub kl_lower: Option<f64>,
    /// At each site, the error of the whitened draws' mean square, in standard errors.
    ///
    /// For right draws these are standard normal. It is empty if no map could be made.
    pub error_map: Vec<f64>,
    /// What the tests could not look at, if the model is beyond some of them.
    pub unseen: Option<String>,
    /// For each chain, the draws that were dropped as burn-in.
    pub burn_in: Vec<usize>,
    /// The largest error of the mean along a tested direction, in standard deviations.
    pub mean_error: Option<f64>,
    /// The largest error of an entry of the whitened covariance, which should be the identity.
    pub covariance_error: Option<f64>,
    /// The mean energy of a draw over the target's. It is 1 for a right sampler, and sums up faults in all directions.
    pub energy_ratio: Option<f64>,
    /// Whether those three figures are exact. If not, they include Monte Carlo error.
    pub errors_are_exact: bool,
    /// The factor by which a linear chain forgets its start at each step.
    pub spectral_radius: Option<f64>,
    /// The number of real draws made.
    pub draws: usize,
    /// How many independent draws they are worth along the direction that mixes most slowly.
    pub effective_draws: f64,
    /// The error of the mean along one tested direction, in standard deviations, that is caught half the time.
    pub detectable_mean_error: Option<f64>,
    /// The relative excess of variance along one tested direction that is caught half the time.
    pub detectable_variance_error: Option<f64>,
    /// The figures behind the statistical tests.
    pub profile: Profile,
    /// The least errors that would have been caught, in words.
    pub(crate) resolution: Vec<String>,
}

impl Report {
    /// Fails if any check fails. Passes only if some check passes and none is in doubt.
    pub fn verdict(&self) -> Verdict {
        let any = |verdict| self.checks.iter().any(|check| check.verdict == verdict);
        match (
            any(Verdict::Fail),
            any(Verdict::Inconclusive) || !any(Verdict::Pass),
        ) {
            (true, _) => Verdict::Fail,
            (_, true) => Verdict::Inconclusive,
            _ => Verdict::Pass,
        }
    }

    /// The findings behind the verdict, or for a pass how fine an error would have been caught.
    pub fn summary(&self) -> String {
        let verdict = self.verdict();
        let texts_of = |verdict| {
            self.checks
                .iter()
                .filter(move |check| check.verdict == verdict)
        };
        let mut parts: Vec<String> = Vec::new();
        match verdict {
            Verdict::Fail if !self.findings.is_empty() => {
                parts.extend(self.findings.iter().take(2).map(Finding::to_string));
            }
            Verdict::Pass => {
                if self.errors_are_exact {
                    parts.push("mean and covariance are right to round-off".into());
                }
                if !self.resolution.is_empty() {
                    let errors: Vec<&str> =
                        self.resolution.iter().rev().map(String::as_str).collect();
                    parts.push(format!(
                        "{:.0} effective draws would catch, {}",
                        self.effective_draws,
                        errors.join(", and ")
                    ));
                }
            }
            _ => {
                let skipped = texts_of(Verdict::Skipped)
                    .filter(|check| verdict != Verdict::Fail && check.statistic.is_nan());
                parts.extend(
                    texts_of(verdict)
                        .take(2)
                        .chain(skipped.take(2))
                        .map(|check| check.finding.clone()),
                );
            }
        }
        if verdict != Verdict::Fail {
            parts.extend(
                self.unseen
                    .iter()
                    .map(|unseen| format!("left unseen: {unseen}")),
            );
        }
        parts.join("; ")
    }

    /// Adds a check that right draws cannot fail.
    pub(super) fn add_certain(&mut self, check: Check) {
        if check.verdict == Verdict::Fail {
            let size = check.statistic;
            let finding = Finding::certain(check.name, check.finding.clone());
            self.findings
                .push(finding.sized("the check's statistic", size, (size, size)));
        }
        self.checks.push(check);
    }

    pub(super) fn fail(&mut self, name: &'static str, text: String) {
        self.add_certain(Check::without_figures(name, Verdict::Fail, text));
    }

    /// Says that the evidence is too weak for a pass. Only the last reason is kept.
    pub(super) fn doubt(&mut self, text: String) {
        self.checks.retain(|check| check.name != "resolution");
        self.checks.insert(
            0,
            Check::without_figures("resolution", Verdict::Inconclusive, text),
        );
    }

    /// Puts causes first, and then the least likely findings. Those that are certain keep their order.
    pub(super) fn order_findings(&mut self) {
        self.findings
            .sort_by(|a, b| b.is_cause.cmp(&a.is_cause).then(a.ln_p.total_cmp(&b.ln_p)));
        self.findings.truncate(MAX_FINDINGS);
    }

    /// Adds the statistical tests to the exact check, whose errors are the better ones.
    pub(super) fn followed_by(mut self, mut tests: Self) -> Self {
        if self.errors_are_exact {
            tests.mean_error = self.mean_error;
            tests.covariance_error = self.covariance_error;
            tests.energy_ratio = self.energy_ratio;
        }
        // The exact check sees only the directions of the support.
        let leaves_support = tests
            .findings
            .iter()
            .any(|finding| matches!(finding.check, "support" | "constraints"));
        tests.kl = self
            .kl
            .map(|kl| if leaves_support { f64::INFINITY } else { kl });
        tests.kl_lower = tests
            .kl_lower
            .map(|limit| limit.min(tests.kl.unwrap_or(f64::INFINITY)));
        // A plain cause, such as frozen sites, says more than its effect on the exact law.
        let plain = tests
            .findings
            .iter()
            .take_while(|finding| finding.ln_p == f64::NEG_INFINITY)
            .count();
        tests.findings.splice(plain..plain, self.findings);
        tests.order_findings();
        self.checks.append(&mut tests.checks);
        Self {
            checks: self.checks,
            errors_are_exact: self.errors_are_exact,
            spectral_radius: self.spectral_radius,
            ..tests
        }
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.verdict(), self.summary())?;
        self.checks.iter().try_for_each(|check| {
            write!(
                f,
                "\n  {:12} {:22} {}",
                check.verdict, check.name, check.finding
            )
        })
    }
}

/// "40% too small", for a ratio to the true value.
pub(super) fn ratio_text(ratio: f64) -> String {
    let percent = 100.0 * (ratio - 1.0).abs();
    let side = if ratio < 1.0 { "small" } else { "large" };
    match percent {
        _ if ratio >= 1e4 => format!("{ratio:.1e} times too large"),
        _ if ratio >= 3.0 => format!("{ratio:.0} times too large"),
        ..0.01 => format!("{percent:.1e}% too {side}"),
        ..10.0 | 99.5..100.0 => format!("{percent:.2}% too {side}"),
        _ => format!("{percent:.0}% too {side}"),
    }
}

/// The position and value of the entry of greatest size. NaN counts as the greatest.
pub(super) fn largest(values: impl IntoIterator<Item = f64>) -> (usize, f64) {
    values
        .into_iter()
        .enumerate()
        .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
        .unwrap_or((0, 0.0))
}

/// A ratio with enough digits to show how far it is from 1.
pub(super) fn ratio_digits(ratio: f64) -> String {
    match (ratio - 1.0).abs() {
        1e4.. => format!("{ratio:.1e}"),
        ..0.005 => format!("{ratio:.4}"),
        ..0.05 => format!("{ratio:.3}"),
        _ => format!("{ratio:.2}"),
    }
}
