//! A lower limit on KL(sampler ‖ target).
//!
//! Split white coordinates into groups of `m`, whose true mean squares are `ρ`. Whatever the
//! sampler's law, `KL ≥ Σ m (ρ − 1 − ln ρ)/2`. With estimates for `ρ` from `K` draws, `2K` times that
//! sum is a likelihood ratio `G`. It is close to a noncentral χ² with one degree for each group, and
//! with `2K` times the true sum for its noncentrality. That gives a lower confidence limit.

use super::statistic::{Batches, Statistic};
use crate::linalg::special::{crossing, normal_limit};
use crate::verify::allowance::Allowance;
use crate::verify::laws::{chi_square_score, deviance};

/// A likelihood ratio, summed over independent groups.
#[derive(Clone, Copy, Default)]
pub(super) struct LikelihoodRatio {
    value: f64,
    groups: f64,
    /// Its mean under the target, with Bartlett's correction.
    expected: f64,
    /// `Σ n (ρ − 1)²/2`, which is a quarter of the variance that the errors add.
    spread: f64,
    /// The `K` by which it is scaled.
    draws: f64,
}

impl LikelihoodRatio {
    /// From disjoint cells. Each cell of pairs is two groups: their sums, and their differences.
    pub(super) fn of_cells<'a>(
        cells: impl Iterator<Item = &'a [f64]>,
        statistic: Statistic,
        batches: &Batches,
        allowance: &Allowance,
    ) -> Self {
        let degrees = batches.degrees();
        let mut sum = Self {
            draws: degrees.min(batches.effective),
            ..Self::default()
        };
        // The distance belongs to a whole draw, so it is taken off once, at the end.
        let each = Allowance {
            distance: 0.0,
            ..*allowance
        };
        for cell in cells.filter(|cell| cell[0] > 0.0) {
            let m = cell[0];
            let (squares, products) = cell[1..].split_at(batches.counts.len());
            let squares: f64 = squares.iter().sum();
            let mut add = |squares: f64| {
                sum.add(
                    each.nearest_variance(squares / (m * degrees), m),
                    m,
                    allowance.distance,
                )
            };
            if statistic == Statistic::Correlation {
                let products: f64 = products.iter().sum();
                add(squares / 2.0 + products);
                add(squares / 2.0 - products);
            } else {
                add(squares);
            }
        }
        sum.value = (sum.value.sqrt() - (2.0 * sum.draws).sqrt() * allowance.distance)
            .max(0.0)
            .powi(2);
        sum
    }

    /// From the cell of a region's means, for independent draws. A bias adds half its squared length.
    pub(super) fn of_means(cell: &[f64], draws: f64, allowance: &Allowance) -> Self {
        let m = cell[0];
        let variance = (cell[3] / (m * (draws - 1.0))).max(allowance.sd().powi(2));
        let value = (cell[2].sqrt() - draws.sqrt() * allowance.distance)
            .max(0.0)
            .powi(2)
            / variance;
        Self {
            value,
            groups: m,
            expected: m,
            spread: 0.0,
            draws: draws / variance,
        }
    }

    /// From one estimate that amounts to this many nats, and has this normal score.
    pub(super) fn of_score(z: f64, nats: f64) -> Self {
        Self {
            value: z * z,
            groups: 1.0,
            expected: 1.0,
            spread: 0.0,
            draws: z * z / (2.0 * nats),
        }
    }

    fn add(&mut self, ratio: f64, m: f64, distance: f64) {
        // A variance of zero would make the limit infinite, which finite digits cannot show.
        let ratio = ratio.max(distance * distance / m).max(f64::EPSILON);
        let n = m * self.draws;
        self.value += n * deviance(ratio);
        self.groups += 1.0;
        self.expected += 1.0 + 1.0 / (3.0 * n);
        self.spread += n * (ratio - 1.0).powi(2) / 2.0;
    }

    /// The normal deviate with the same upper tail, under the target.
    pub(super) fn score(&self) -> f64 {
        chi_square_score(self.value / self.expected, self.groups)
    }

    /// The estimate of the bound, in nats.
    pub(super) fn estimate(&self) -> f64 {
        (self.value - self.expected).max(0.0) / (2.0 * self.draws)
    }

    /// The bound's limit that is too high with this chance.
    pub(super) fn lower_limit(&self, chance: f64) -> f64 {
        self.limit(normal_limit(2.0 * chance))
    }

    /// The bound at which the observed ratio would have this normal score.
    pub(super) fn limit(&self, z: f64) -> f64 {
        if self.groups == 0.0 || !self.value.is_finite() || self.score() <= z {
            return 0.0;
        }
        // A variance that is far too large scatters more than a noncentral χ² says.
        let slope =
            4.0 * ((self.spread - self.expected) / (self.value - self.expected).max(1.0)).max(1.0);
        // Patnaik's approximation: a scaled χ² with the same mean and variance.
        let plausible = |noncentrality: f64| {
            let mean = self.expected + noncentrality;
            let variance = 2.0 * self.expected.powi(2) / self.groups + slope * noncentrality;
            chi_square_score(self.value / mean, 2.0 * mean * mean / variance) < z
        };
        crossing(4.0 * self.value + 100.0, plausible) / (2.0 * self.draws)
    }
}
