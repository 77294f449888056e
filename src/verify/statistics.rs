//! Tests that draws are white along the named directions.
//!
//! Every null distribution is exact or a proven bound, and the false-failure rate is split evenly
//! among the tests, so it holds for any number of draws. Limits are on the scale of standard
//! deviations, where a draw that is `slack` from an exact one moves a statistic by at most `slack`.

use nalgebra::{DMatrix, DVector};

use super::allowance::Allowance;
use super::laws::{chi_square_tails, cosine_limit, distribution_limit, rms_limits};
use super::one_test::{SHARE, Test};
use super::reference::ascending_eigen;
use super::report::{largest, ratio_text};
use super::{Profile, Report};
use crate::linalg::special::{normal_cdf, normal_limit};

/// Thinning leaves a chain a correlation of about 2%, which widens the spread of a mean by as much.
const THINNED: f64 = 1.05;

pub(super) struct Tests<'a> {
    /// A row for each direction, and a column for each draw.
    pub white: &'a DMatrix<f64>,
    pub energies: &'a [f64],
    /// The distance of the draws' mean from the target's. It is absent for a thinned chain, whose
    /// slowest directions may not be among the named ones.
    pub mean_distance: Option<f64>,
    pub names: Vec<String>,
    pub dimension: usize,
    pub alpha: f64,
    pub allowance: Allowance,
}

impl Tests<'_> {
    pub(super) fn add_to(&self, report: &mut Report) {
        let covariance = self.white * self.white.transpose() / self.count();
        let profile = self.profile(&covariance);
        let mut tests = vec![self.worst_mean(&profile), self.worst_variance(&profile)];
        tests.extend(self.whole_mean());
        tests.push(self.total_variance());
        tests.extend(self.worst_correlation(&covariance));
        tests.push(self.extreme_variance(&covariance));
        tests.extend(self.whole_covariance(&covariance));
        tests.extend([self.normality(), self.tails(), self.energy_law()]);
        tests.extend(self.independence().into_iter().flatten());
        for test in tests {
            test.add_to(self.alpha, report);
        }
        let identity = DMatrix::identity(self.names.len(), self.names.len());
        report.mean_error = Some(largest(profile.means.iter().copied()).1.abs());
        report.covariance_error = Some((covariance - identity).amax());
        report.energy_ratio = Some(self.energy_ratio());
        report.detectable_mean_error = Some(profile.mean_limit);
        report.detectable_variance_error = Some(profile.variance_limits.1 - 1.0);
        report.resolution.push(format!(
            "along any of {} tested directions, a variance off by {:.0}% or a mean off by {:.2} sd",
            self.names.len(),
            100.0 * (profile.variance_limits.1 - 1.0),
            profile.mean_limit
        ));
        report.profile = profile;
    }

    fn count(&self) -> f64 {
        self.energies.len() as f64
    }

    fn directions(&self) -> f64 {
        self.names.len() as f64
    }

    /// How far a standard deviation along one direction may be off. Rounding adds half its variance.
    fn slack(&self) -> f64 {
        self.allowance.distance + self.allowance.noise / 2.0
    }

    fn widened(&self, limit: f64) -> f64 {
        if self.mean_distance.is_none() {
            THINNED * limit
        } else {
            limit
        }
    }

    /// How far a root mean square of this many values may be from 1, on the side where it lies.
    fn rms_room(&self, rms: f64, count: f64, chance: f64) -> f64 {
        let (low, high) = rms_limits(count, chance);
        self.widened(if rms < 1.0 { 1.0 - low } else { high - 1.0 })
    }

    fn mean_limit(&self, chance: f64) -> f64 {
        self.widened(normal_limit(chance) / self.count().sqrt()) + self.slack()
    }

    fn profile(&self, covariance: &DMatrix<f64>) -> Profile {
        let chance = self.alpha * SHARE / self.directions();
        let low = 1.0 - self.rms_room(0.0, self.count(), chance) - self.slack();
        let high = 1.0 + self.rms_room(2.0, self.count(), chance) + self.slack();
        let dimension = self.dimension as f64;
        let standardised = |energy: &f64| (energy - dimension) / (2.0 * dimension).sqrt();
        Profile {
            means: self.white.column_mean().as_slice().to_vec(),
            mean_limit: self.mean_limit(chance),
            variances: covariance.diagonal().as_slice().to_vec(),
            variance_limits: (low.max(0.0).powi(2), high.powi(2)),
            energies: self.energies.iter().map(standardised).collect(),
            strains: Vec::new(),
        }
    }

    fn worst_mean(&self, profile: &Profile) -> Test<'_> {
        // A variance that is too large spreads the mean too, and must not be blamed on it.
        let spread = |at: usize| {
            (profile.variances[at] - profile.means[at].powi(2))
                .max(1.0)
                .sqrt()
        };
        let (at, _) = largest((0..self.names.len()).map(|at| profile.means[at] / spread(at)));
        let (error, spread) = (profile.means[at].abs(), spread(at));
        let text = format!("mean off by {error:.2} sd along {}", self.names[at]);
        let limit = move |chance| spread * self.mean_limit(chance);
        Test::new("worst mean", "error of the mean, in sd", error, text, limit)
            .worst_of(self.directions(), &self.names[at])
    }

    fn worst_variance(&self, profile: &Profile) -> Test<'_> {
        let (low, high) = profile.variance_limits;
        let excess = |variance: &f64| {
            (variance.sqrt() - 1.0)
                / if *variance < 1.0 {
                    1.0 - low.sqrt()
                } else {
                    high.sqrt() - 1.0
                }
        };
        let (at, _) = largest(profile.variances.iter().map(excess));
        let square = profile.variances[at];
        // A wrong mean adds to the mean square, and must not be blamed on the variance.
        let what = if profile.means[at].abs() > profile.mean_limit {
            "mean square"
        } else {
            "variance"
        };
        let text = format!("{what} {} along {}", ratio_text(square), self.names[at]);
        let limit = move |chance| {
            let room = self.rms_room(square, self.count(), chance) + self.slack();
            if square < 1.0 {
                1.0 - (1.0 - room).max(0.0).powi(2)
            } else {
                (1.0 + room).powi(2) - 1.0
            }
        };
        Test::new(
            "worst variance",
            "relative error of the variance",
            (square - 1.0).abs(),
            text,
            limit,
        )
        .of_ratio(square, self.count())
        .worst_of(self.directions(), &self.names[at])
    }

    /// `K ‖mean − μ‖²_Q` is χ² too.
    fn whole_mean(&self) -> Option<Test<'_>> {
        let distance = self.mean_distance?;
        let dimension = self.dimension as f64;
        let variance = (self.energy_ratio() - distance * distance / dimension) * self.count()
            / (self.count() - 1.0).max(1.0);
        let by_chance =
            (variance.max(1.0 + self.allowance.noise) * dimension / self.count()).sqrt();
        let text = format!(
            "mean is {distance:.2} sd from the target's over all directions, where chance gives {by_chance:.2}"
        );
        let limit = move |chance: f64| {
            by_chance * rms_limits(dimension, 2.0 * chance).1 + self.allowance.distance
        };
        Some(Test::new(
            "whole mean",
            "distance of the mean, in sd",
            distance,
            text,
            limit,
        ))
    }

    fn energy_ratio(&self) -> f64 {
        self.energies.iter().sum::<f64>() / (self.dimension as f64 * self.count())
    }

    fn total_variance(&self) -> Test<'_> {
        let (dimension, ratio) = (self.dimension as f64, self.energy_ratio());
        let text = format!(
            "variance {} on average over all directions",
            ratio_text(ratio)
        );
        let slack = self.allowance.distance / dimension.sqrt() + self.allowance.noise / 2.0;
        let limit = move |chance| self.rms_room(ratio, dimension * self.count(), chance) + slack;
        Test::new(
            "total variance",
            "relative error of the sd",
            (ratio.sqrt() - 1.0).abs(),
            text,
            limit,
        )
        .of_ratio(ratio, dimension * self.count())
    }

    fn worst_correlation(&self, covariance: &DMatrix<f64>) -> Option<Test<'_>> {
        let side = self.names.len();
        let cosine = |(row, column): (usize, usize)| {
            let scale = (covariance[(row, row)] * covariance[(column, column)]).sqrt();
            covariance[(row, column)] / scale.max(f64::MIN_POSITIVE)
        };
        let mut pairs = (0..side).flat_map(|column| (0..column).map(move |row| (row, column)));
        let (at, worst) = largest(pairs.clone().map(cosine));
        let (row, column) = pairs.nth(at)?;
        let place = format!("{} and {}", self.names[row], self.names[column]);
        let text = format!("correlation of {worst:.2} between {place}");
        let limit =
            |chance| self.widened(cosine_limit(self.count(), chance)) + 2.0 * self.slack() + 1e-12;
        let test = Test::new(
            "worst correlation",
            "size of the correlation",
            worst.abs(),
            text,
            limit,
        );
        Some(test.worst_of((side * (side - 1) / 2) as f64, &place))
    }

    /// The singular values of a white `K × p` matrix lie within `√K ± (√p + t)`, but for a chance of
    /// `2 exp(−t²/2)` (Davidson and Szarek, 2001). This covers every combination of the directions.
    fn extreme_variance(&self, covariance: &DMatrix<f64>) -> Test<'_> {
        let limit = |chance: f64| {
            let t = (2.0 * (2.0 / chance).ln()).sqrt();
            self.widened((self.directions().sqrt() + t) / self.count().sqrt()) + self.slack()
        };
        let variances = covariance.symmetric_eigenvalues();
        let (_, excess) = largest(
            variances
                .iter()
                .map(|variance| variance.max(0.0).sqrt() - 1.0),
        );
        let mut text = format!(
            "variance {} along the worst combination of directions",
            ratio_text((1.0 + excess).powi(2))
        );
        if excess.abs() > limit(self.alpha * SHARE) {
            let column = if excess < 0.0 {
                0
            } else {
                self.names.len() - 1
            };
            let (_, eigenvectors) = ascending_eigen(covariance.clone());
            let (at, cosine) = largest(eigenvectors.column(column).iter().copied());
            text += &format!(
                ", {:.0}% of which is {}",
                100.0 * cosine * cosine,
                self.names[at]
            );
        }
        Test::new(
            "extreme variance",
            "relative error of the sd",
            excess.abs(),
            text,
            limit,
        )
    }

    /// Below the diagonal, the Cholesky factor of a white matrix's Gram matrix is white (Bartlett, 1933).
    fn whole_covariance(&self, covariance: &DMatrix<f64>) -> Option<Test<'_>> {
        const NAME: &str = "whole covariance";
        const QUANTITY: &str = "relative error of the correlations' size";
        let (rows, columns) = self.white.shape();
        let gram = if columns >= rows {
            covariance * self.count()
        } else {
            self.white.transpose() * self.white
        };
        // The last pivots of a nearly square matrix are tiny, and would magnify the slack.
        let side = gram.nrows().min(rows.max(columns) * 3 / 4);
        if side < 2 {
            return None;
        }
        let entries = (side * (side - 1) / 2) as f64;
        let Some(factor) = gram.view((0, 0), (side, side)).into_owned().cholesky() else {
            return Some(Test::new(
                NAME,
                QUANTITY,
                1.0,
                "the draws span too few directions".into(),
                |_| 0.0,
            ));
        };
        let mut lower = factor.unpack();
        lower.fill_diagonal(0.0);
        let rms = lower.norm() / entries.sqrt();
        let slack = 4.0 * self.allowance.distance * (self.count() / entries).sqrt()
            + self.allowance.noise * self.count().sqrt();
        let text = format!("correlations are {rms:.3} times the size that chance gives");
        Some(Test::new(
            NAME,
            QUANTITY,
            (rms - 1.0).abs(),
            text,
            move |chance| self.rms_room(rms, entries, chance) + slack,
        ))
    }

    fn normality(&self) -> Test<'_> {
        let gap = distribution_gap(self.white.iter().map(|&value| normal_cdf(value)).collect());
        let text = format!("whitened values stray {gap:.4} from the normal distribution function");
        // The normal density is at most 0.4.
        let limit = |chance| {
            self.widened(distribution_limit(self.white.len() as f64, chance)) + 0.4 * self.slack()
        };
        Test::new("normality", "Kolmogorov's distance", gap, text, limit)
    }

    fn tails(&self) -> Test<'_> {
        let (at, value) = largest(self.white.iter().copied());
        let place = &self.names[at % self.white.nrows()];
        let text = format!("a draw lies {:.1} sd out along {place}", value.abs());
        let limit = |chance| normal_limit(chance) * self.allowance.sd() + self.allowance.distance;
        Test::new("tails", "distance, in sd", value.abs(), text, limit)
            .worst_of(self.white.len() as f64, place)
    }

    /// Rotation makes any independent noise look normal along each direction, but keeps its length.
    fn energy_law(&self) -> Test<'_> {
        let dimension = self.dimension as f64;
        let gap = distribution_gap(
            self.energies
                .iter()
                .map(|&energy| chi_square_tails(energy, dimension).0)
                .collect(),
        );
        let text = format!("the draws' energies stray {gap:.3} from the χ² distribution function");
        // The density of a draw's length is at most 0.8.
        let slack = 0.8 * (self.allowance.distance + self.allowance.noise * dimension.sqrt() / 2.0);
        let limit = move |chance| self.widened(distribution_limit(self.count(), chance)) + slack;
        Test::new("energy", "Kolmogorov's distance", gap, text, limit)
    }

    /// Projected on any unit vector made from the draw before, an independent draw is a standard normal.
    fn independence(&self) -> Option<[Test<'_>; 2]> {
        let white = self.white;
        let steps = (white.ncols() - 1) as f64;
        if steps == 0.0 || self.mean_distance.is_none() {
            return None;
        }
        let mut whole = 0.0;
        let mut each = DVector::zeros(white.nrows());
        for (before, now) in white.column_iter().zip(white.column_iter().skip(1)) {
            whole += now.dot(&before) / before.norm().max(f64::MIN_POSITIVE) / steps;
            each.zip_zip_apply(&now, &before, |sum: &mut f64, now, before| {
                *sum += now * before.signum() / steps
            });
        }
        let limit = move |chance| normal_limit(chance) / steps.sqrt() + self.slack();
        let (at, worst) = largest(each.iter().copied());
        let overall = format!(
            "successive draws have a correlation of {:.3}",
            (whole / self.directions().sqrt()).clamp(-1.0, 1.0)
        );
        // The mean size of a standard normal is 0.8.
        let along = format!(
            "successive draws have a correlation of {:.2} along {}",
            (worst / 0.8).clamp(-1.0, 1.0),
            self.names[at]
        );
        const QUANTITY: &str = "mean projection on the draw before, in sd";
        Some([
            Test::new("independence", QUANTITY, whole.abs(), overall, limit),
            Test::new("worst dependence", QUANTITY, worst.abs(), along, limit)
                .worst_of(self.directions(), &self.names[at]),
        ])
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
