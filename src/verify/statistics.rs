//! Tests that draws are white.
//!
//! Every null distribution is exact or a proven bound, and the false-failure rate is split evenly among
//! the tests, so it holds for any number of draws. Limits are on the scale of standard deviations, where a
//! draw that is `slack` from an exact one moves a statistic by at most `slack`.

use nalgebra::{DMatrix, DVector};

use super::laws::{chi_square_tails, cosine_limit, distribution_limit, rms_limits};
use super::reference::ascending_eigen;
use super::report::{largest, ratio_text};
use super::sample::Sample;
use super::{Check, Profile, Report, Verdict};
use crate::linalg::special::{normal_cdf, normal_limit};

/// The number of tests among which the false-failure rate is split.
const TESTS: f64 = 12.0;

/// Beyond this, a report cannot tell a right sampler from a plainly wrong one.
const MAX_SLACK: f64 = 0.25;

/// Thinning leaves a chain a correlation of about 2%, which widens the spread of a mean by as much.
const THINNED: f64 = 1.05;

pub(super) struct Tests<'a> {
    pub sample: &'a Sample,
    pub names: Vec<String>,
    pub dimension: usize,
    pub alpha: f64,
    /// The distance in the `Q`-norm that each draw may be from an exact one.
    pub slack: f64,
    /// Whether the draws come from a thinned chain.
    pub thinned: bool,
    /// The relative precision of the draws' values.
    pub epsilon: f64,
}

impl Tests<'_> {
    pub(super) fn run(&self) -> Report {
        let mut report = Report {
            effective_draws: self.count(),
            ..Report::default()
        };
        let support = self.sample.view.stray.map(|stray| {
            Check::new(
                "support",
                stray,
                1.0,
                format!(
                    "draws leave the target's support by {stray:.1e} times the round-off allowed"
                ),
            )
        });
        let constraints = self.sample.misfit.map(|misfit| {
            Check::new(
                "constraints",
                misfit,
                (16.0 * self.epsilon).max(1e-9),
                format!("a constraint is off by {misfit:.1e} of its terms' size"),
            )
        });
        report.checks.extend(constraints.into_iter().chain(support));
        let certain = report.checks.len();
        if self.names.is_empty() {
            return report;
        }
        let white = &self.sample.view.coordinates;
        let covariance = white * white.transpose() / self.count();
        let profile = self.profile(&covariance);
        report.checks.extend([
            self.worst_mean(&profile),
            self.worst_variance(&profile),
            self.whole_mean(),
            self.total_variance(),
        ]);
        report.checks.extend(self.worst_correlation(&covariance));
        report.checks.push(self.extreme_variance(&covariance));
        report.checks.extend(self.whole_covariance(&covariance));
        report
            .checks
            .extend([self.normality(), self.tails(), self.energy_law()]);
        report
            .checks
            .extend(self.independence().into_iter().flatten());
        if let Some(doubt) = self.doubt(&profile) {
            // So short a chain has no reliable autocorrelation time, and its failures may be mere slowness.
            report
                .checks
                .iter_mut()
                .skip(certain)
                .filter(|_| self.thinned)
                .for_each(|check| check.verdict = Verdict::Skipped);
            report.checks.insert(certain, doubt);
        }
        report.mean_error = Some(largest(profile.means.iter().copied()).1.abs());
        report.covariance_error =
            Some((covariance - DMatrix::identity(self.names.len(), self.names.len())).amax());
        report.energy_ratio = Some(self.energy_ratio());
        report.detectable_mean_error = Some(profile.mean_limit);
        report.detectable_variance_error = Some(profile.variance_limits.1 - 1.0);
        Report { profile, ..report }
    }

    fn count(&self) -> f64 {
        self.sample.view.energies.len() as f64
    }

    fn directions(&self) -> f64 {
        self.names.len() as f64
    }

    /// The share of the false-failure rate for each of this many comparisons in one test.
    fn chance(&self, comparisons: f64) -> f64 {
        self.alpha / (TESTS * comparisons)
    }

    fn widened(&self, limit: f64) -> f64 {
        if self.thinned { THINNED * limit } else { limit }
    }

    /// Judges a root mean square that should be 1.
    fn rms_check(
        &self,
        name: &'static str,
        rms: f64,
        (low, high): (f64, f64),
        slack: f64,
        finding: String,
    ) -> Check {
        let room = if rms < 1.0 { 1.0 - low } else { high - 1.0 };
        Check::new(name, (rms - 1.0).abs(), self.widened(room) + slack, finding)
    }

    fn profile(&self, covariance: &DMatrix<f64>) -> Profile {
        let (low, high) = rms_limits(self.count(), self.chance(self.directions()));
        let (low, high) = (
            1.0 - self.widened(1.0 - low) - self.slack,
            1.0 + self.widened(high - 1.0) + self.slack,
        );
        let dimension = self.dimension as f64;
        Profile {
            means: self
                .sample
                .view
                .coordinates
                .column_mean()
                .as_slice()
                .to_vec(),
            mean_limit: self
                .widened(normal_limit(self.chance(self.directions())) / self.count().sqrt())
                + self.slack,
            variances: covariance.diagonal().as_slice().to_vec(),
            strains: self
                .sample
                .view
                .strains
                .iter()
                .map(|sum| sum / self.count())
                .collect(),
            variance_limits: (low.max(0.0).powi(2), high.powi(2)),
            energies: self
                .sample
                .view
                .energies
                .iter()
                .map(|energy| (energy - dimension) / (2.0 * dimension).sqrt())
                .collect(),
        }
    }

    fn worst_mean(&self, profile: &Profile) -> Check {
        let (at, error) = largest(profile.means.iter().copied());
        let finding = format!("mean off by {:.2} sd along {}", error.abs(), self.names[at]);
        Check::new("worst mean", error.abs(), profile.mean_limit, finding)
    }

    fn worst_variance(&self, profile: &Profile) -> Check {
        let (low, high) = profile.variance_limits;
        let room = |variance: f64| {
            if variance < 1.0 {
                1.0 - low
            } else {
                high - 1.0
            }
        };
        // A wrong mean adds to the mean square, and must not be blamed on the variance.
        let (at, _) = largest(
            profile
                .variances
                .iter()
                .map(|&variance| (variance - 1.0) / room(variance)),
        );
        let (square, mean) = (profile.variances[at], profile.means[at]);
        let what = if mean.abs() > profile.mean_limit {
            "mean square"
        } else {
            "variance"
        };
        let finding = format!("{what} {} along {}", ratio_text(square), self.names[at]);
        Check::new(
            "worst variance",
            (square - 1.0).abs(),
            room(square),
            finding,
        )
    }

    /// `K ‖mean − μ‖²_Q` is χ² too.
    fn whole_mean(&self) -> Check {
        let (distance, chance) = (
            self.sample.mean_distance,
            (self.dimension as f64 / self.count()).sqrt(),
        );
        let limit = self
            .widened(chance * rms_limits(self.dimension as f64, 2.0 * self.chance(1.0)).1)
            + self.slack;
        let finding = format!(
            "mean is {distance:.2} sd from the target's over all directions, where chance gives {chance:.2}"
        );
        Check::new("whole mean", distance, limit, finding)
    }

    fn energy_ratio(&self) -> f64 {
        self.sample.view.energies.iter().sum::<f64>() / (self.dimension as f64 * self.count())
    }

    fn total_variance(&self) -> Check {
        let (dimension, ratio) = (self.dimension as f64, self.energy_ratio());
        let limits = rms_limits(dimension * self.count(), self.chance(1.0));
        let finding = format!(
            "variance {} on average over all directions",
            ratio_text(ratio)
        );
        self.rms_check(
            "total variance",
            ratio.sqrt(),
            limits,
            self.slack / dimension.sqrt(),
            finding,
        )
    }

    fn worst_correlation(&self, covariance: &DMatrix<f64>) -> Option<Check> {
        let side = Some(self.names.len()).filter(|&side| side > 1)?;
        let cosine = |(row, column): (usize, usize)| {
            covariance[(row, column)]
                / (covariance[(row, row)] * covariance[(column, column)])
                    .sqrt()
                    .max(f64::MIN_POSITIVE)
        };
        let mut pairs = (0..side).flat_map(|column| (0..column).map(move |row| (row, column)));
        let (at, worst) = largest(pairs.clone().map(cosine));
        let limit = cosine_limit(self.count(), self.chance((side * (side - 1) / 2) as f64));
        let (row, column) = pairs.nth(at)?;
        let finding = format!(
            "correlation of {worst:.2} between {} and {}",
            self.names[row], self.names[column]
        );
        Some(Check::new(
            "worst correlation",
            worst.abs(),
            self.widened(limit) + 2.0 * self.slack + 1e-12,
            finding,
        ))
    }

    /// The singular values of a white `K × p` matrix lie within `√K ± (√p + t)`, but for a chance of
    /// `2 exp(−t²/2)` (Davidson and Szarek, 2001). This covers every combination of the directions.
    fn extreme_variance(&self, covariance: &DMatrix<f64>) -> Check {
        let limit = (self.directions().sqrt() + (2.0 * (2.0 / self.chance(1.0)).ln()).sqrt())
            / self.count().sqrt();
        let limit = self.widened(limit) + self.slack;
        let (_, excess) = largest(
            covariance
                .symmetric_eigenvalues()
                .iter()
                .map(|variance| variance.max(0.0).sqrt() - 1.0),
        );
        let mut finding = format!(
            "variance {} along the worst combination of directions",
            ratio_text((1.0 + excess).powi(2))
        );
        if excess.abs() > limit {
            let column = if excess < 0.0 {
                0
            } else {
                self.names.len() - 1
            };
            let (at, cosine) = largest(
                ascending_eigen(covariance.clone())
                    .1
                    .column(column)
                    .iter()
                    .copied(),
            );
            finding += &format!(
                ", {:.0}% of which is {}",
                100.0 * cosine * cosine,
                self.names[at]
            );
        }
        Check::new("extreme variance", excess.abs(), limit, finding)
    }

    /// Below the diagonal, the Cholesky factor of a white matrix's Gram matrix is white (Bartlett, 1933).
    fn whole_covariance(&self, covariance: &DMatrix<f64>) -> Option<Check> {
        let white = &self.sample.view.coordinates;
        let gram = if white.ncols() >= white.nrows() {
            covariance * self.count()
        } else {
            white.transpose() * white
        };
        // The last pivots of a nearly square matrix are tiny, and would magnify the slack.
        let side = Some(gram.nrows().min(white.nrows().max(white.ncols()) * 3 / 4))
            .filter(|&side| side > 1)?;
        let entries = (side * (side - 1) / 2) as f64;
        let lower = gram
            .view((0, 0), (side, side))
            .into_owned()
            .cholesky()
            .map(|factor| factor.unpack());
        let Some(mut lower) = lower else {
            return Some(Check::without_figures(
                "whole covariance",
                Verdict::Fail,
                "the draws span too few directions".into(),
            ));
        };
        lower.fill_diagonal(0.0);
        let rms = lower.norm() / entries.sqrt();
        let slack = 4.0 * self.slack * (self.count() / entries).sqrt();
        let finding = format!("correlations are {rms:.3} times the size that chance gives");
        Some(self.rms_check(
            "whole covariance",
            rms,
            rms_limits(entries, self.chance(1.0)),
            slack,
            finding,
        ))
    }

    fn normality(&self) -> Check {
        let white = &self.sample.view.coordinates;
        let gap = distribution_gap(white.iter().map(|&value| normal_cdf(value)).collect());
        let limit = self.widened(distribution_limit(white.len() as f64, self.chance(1.0)))
            + 0.4 * self.slack;
        Check::new(
            "normality",
            gap,
            limit,
            format!("whitened values stray {gap:.4} from the normal distribution function"),
        )
    }

    fn tails(&self) -> Check {
        let white = &self.sample.view.coordinates;
        let (at, value) = largest(white.iter().copied());
        let finding = format!(
            "a draw lies {:.1} sd out along {}",
            value.abs(),
            self.names[at % white.nrows()]
        );
        Check::new(
            "tails",
            value.abs(),
            normal_limit(self.chance(white.len() as f64)) + self.slack,
            finding,
        )
    }

    /// Rotation makes any independent noise look normal along each direction, but keeps its length.
    fn energy_law(&self) -> Check {
        let levels = self
            .sample
            .view
            .energies
            .iter()
            .map(|&energy| chi_square_tails(energy, self.dimension as f64).0);
        let gap = distribution_gap(levels.collect());
        let limit =
            self.widened(distribution_limit(self.count(), self.chance(1.0))) + 0.8 * self.slack;
        Check::new(
            "energy",
            gap,
            limit,
            format!("the draws' energies stray {gap:.3} from the χ² distribution function"),
        )
    }

    /// Projected on any unit vector made from the draw before, an independent draw is a standard normal.
    fn independence(&self) -> Option<[Check; 2]> {
        let white = &self.sample.view.coordinates;
        let steps = Some(white.ncols() - 1).filter(|&steps| steps > 0 && !self.thinned)?;
        let (mut whole, mut each) = (0.0, DVector::zeros(white.nrows()));
        for (before, now) in white.column_iter().zip(white.column_iter().skip(1)) {
            whole += now.dot(&before) / before.norm().max(f64::MIN_POSITIVE) / steps as f64;
            each.zip_zip_apply(&now, &before, |sum: &mut f64, now, before| {
                *sum += now * before.signum() / steps as f64
            });
        }
        let limit = |comparisons: f64| {
            normal_limit(self.chance(comparisons)) / (steps as f64).sqrt() + self.slack
        };
        let (at, worst) = largest(each.iter().copied());
        let overall = format!(
            "successive draws have a correlation of {:.3}",
            whole / self.directions().sqrt()
        );
        let along = format!(
            "successive draws have a correlation of {:.2} along {}",
            (worst / 0.8).clamp(-1.0, 1.0),
            self.names[at]
        );
        Some([
            Check::new("independence", whole.abs(), limit(1.0), overall),
            Check::new(
                "worst dependence",
                worst.abs(),
                limit(self.directions()),
                along,
            ),
        ])
    }

    /// A report that would miss a standard deviation of half its true size is no evidence.
    fn doubt(&self, profile: &Profile) -> Option<Check> {
        let finding = if self.slack > MAX_SLACK {
            format!(
                "tolerance and round-off allow each draw an error of {:.1e} sd",
                self.slack
            )
        } else {
            format!(
                "{} effective draws would miss a standard deviation of half its true size",
                self.count()
            )
        };
        let weak = self.slack > MAX_SLACK || profile.variance_limits.0 < 0.25;
        weak.then(|| Check::without_figures("resolution", Verdict::Inconclusive, finding))
    }
}

/// Kolmogorov's distance from the uniform distribution.
fn distribution_gap(mut levels: Vec<f64>) -> f64 {
    levels.sort_unstable_by(f64::total_cmp);
    let count = levels.len() as f64;
    let gap = |(rank, level): (usize, &f64)| {
        (level - rank as f64 / count).max((rank + 1) as f64 / count - level)
    };
    levels.iter().enumerate().map(gap).fold(0.0, f64::max)
}
