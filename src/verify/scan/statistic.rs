//! The tests of one region.
//!
//! Independent draws have exact null laws. For chains, the sums of consecutive batches give the
//! standard error, and Student's law stands in for the null.

use crate::verify::allowance::Allowance;
use crate::verify::laws::{Z_95, chi_square_score, deviance, student_score};

/// How the draws were summed.
pub(in crate::verify) struct Batches {
    /// The draws in each batch.
    pub counts: Vec<f64>,
    /// For chains, the least factor by which the batches' own correlation widens a variance. It is
    /// `None` for independent draws, which are one batch.
    pub inflation: Option<f64>,
    /// How many independent draws they are worth, along the direction that mixes most slowly.
    pub effective: f64,
}

/// What a layer's cells hold, after the number `m` of values that they pool.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Statistic {
    /// Each batch's sum of squares. For independent draws it is about their own mean.
    Variance,
    /// Each batch's sum. Independent draws add `K Σ w̄²`, and the sum of squares about `w̄`.
    Mean,
    /// Each batch's `Σ (a² + b²)` over pairs of neighbours, and then each batch's `Σ a b`.
    Correlation,
    /// Each batch's energy, and then each batch's energy of noise that has the null law.
    Paired,
}

/// The result for one region.
#[derive(Clone, Copy, Default)]
pub(super) struct Estimate {
    /// The normal deviate with the same tail, after all allowances.
    pub z: f64,
    /// A variance ratio, the length of the mean's error, or a correlation.
    pub size: f64,
    /// Its standard error. That of a variance ratio is relative.
    pub error: f64,
}

impl Statistic {
    pub(super) fn quantity(self) -> &'static str {
        match self {
            Self::Variance | Self::Paired => "variance ratio",
            Self::Mean => "error of the mean, in sd",
            Self::Correlation => "error of the correlation",
        }
    }

    pub(super) fn interval(self, Estimate { size, error, .. }: Estimate) -> (f64, f64) {
        let reach = Z_95 * error;
        match self {
            Self::Variance | Self::Paired => (size * (-reach).exp(), size * reach.exp()),
            Self::Mean => ((size - reach).max(0.0), size + reach),
            Self::Correlation => ((size - reach).max(-1.0), (size + reach).min(1.0)),
        }
    }

    /// The tails in which a region can fail.
    pub(super) fn tails(self) -> f64 {
        match self {
            // Two of its level, and one of its spread.
            Self::Mean => 3.0,
            // Each is at most 3.18 times the normal's (Bentkus and Dzindzalieta, 2015).
            Self::Paired => 2.0 * 3.18,
            Self::Variance | Self::Correlation => 2.0,
        }
    }
}

impl Batches {
    pub(in crate::verify) fn independent(draws: usize) -> Self {
        Self {
            counts: vec![draws as f64],
            inflation: None,
            effective: draws as f64,
        }
    }

    pub(super) fn is_independent(&self) -> bool {
        self.inflation.is_none()
    }

    pub(super) fn draws(&self) -> f64 {
        self.counts.iter().sum()
    }

    /// The degrees of freedom of one value's sum of squares.
    pub(super) fn degrees(&self) -> f64 {
        self.draws() - f64::from(self.is_independent())
    }

    pub(super) fn test(
        &self,
        statistic: Statistic,
        cell: &[f64],
        allowance: &Allowance,
    ) -> Estimate {
        let (m, sums) = (cell[0], &cell[1..]);
        if m == 0.0 {
            return Estimate::default();
        }
        let mut estimate = match statistic {
            Statistic::Variance => self.variance(m, sums, allowance),
            Statistic::Mean if self.is_independent() => self.mean(m, sums, allowance),
            Statistic::Mean => self.mean_of_chains(m, sums, allowance),
            Statistic::Correlation => self.correlation(m, sums, allowance),
            Statistic::Paired => self.paired(sums, allowance),
        };
        estimate.z = estimate.z.max(0.0);
        estimate
    }

    fn variance(&self, m: f64, squares: &[f64], allowance: &Allowance) -> Estimate {
        let total: f64 = squares.iter().sum();
        let n = m * self.degrees();
        let size = total / n;
        let ratio = allowance.nearest_variance(size, m);
        if self.is_independent() {
            let z = chi_square_score(ratio, n);
            // The score of a ratio of 1 is not quite 0, since the law is skewed.
            let z = if ratio < 1.0 { -z } else { z };
            return Estimate {
                z,
                size,
                error: (2.0 / n).sqrt(),
            };
        }
        // A χ² with the batches' relative spread, which is independent of their mean.
        let (spread, degrees) =
            self.standard_error(|batch| squares[batch] - size * m * self.counts[batch]);
        let error = if total > 0.0 { spread / total } else { 0.0 };
        let t = if ratio == 1.0 {
            0.0
        } else {
            (2.0 * deviance(ratio)).sqrt() / error
        };
        Estimate {
            z: student_score(t, degrees),
            size,
            error,
        }
    }

    /// The greater of two tests: of the region's mean level, and of the spread of its sites' means.
    fn mean(&self, m: f64, sums: &[f64], allowance: &Allowance) -> Estimate {
        let k = self.counts[0];
        // A variance that is too large spreads the means too, and must not be blamed on them.
        let variance = (sums[2] / (m * (k - 1.0))).max(allowance.sd().powi(2));
        let error = (variance / k).sqrt();
        let level = sums[0].abs() / (k * m.sqrt());
        let length = (sums[1] / k).sqrt();
        let mut z = (level - allowance.distance) / error;
        let ratio = ((length - allowance.distance).max(0.0) / error).powi(2) / m;
        if m > 1.0 && ratio > 1.0 {
            z = z.max(chi_square_score(ratio, m));
        }
        let unbiased = (length * length - m * error * error).max(0.0).sqrt();
        Estimate {
            z,
            size: unbiased.max(level),
            error,
        }
    }

    fn mean_of_chains(&self, m: f64, sums: &[f64], allowance: &Allowance) -> Estimate {
        let k = self.draws();
        let mean = sums.iter().sum::<f64>() / k;
        let (spread, degrees) =
            self.standard_error(|batch| sums[batch] - mean * self.counts[batch]);
        let (size, error) = (mean.abs() / m.sqrt(), spread / (k * m.sqrt()));
        let z = student_score((size - allowance.distance).max(0.0) / error, degrees);
        Estimate { z, size, error }
    }

    /// `Σ(a + b)²/Σ(a − b)²` is `F(n, n)`, so `r √(n/(1 − r²))` follows Student's law with `n`.
    fn correlation(&self, m: f64, sums: &[f64], allowance: &Allowance) -> Estimate {
        let (squares, products) = sums.split_at(self.counts.len());
        let total: f64 = squares.iter().sum();
        if total <= 0.0 {
            return Estimate::default();
        }
        let size = (2.0 * products.iter().sum::<f64>() / total).clamp(-1.0, 1.0);
        let r = (size.abs() - allowance.correlation(m)).max(0.0);
        if self.is_independent() {
            let n = m * self.degrees();
            let z = student_score(r * (n / (1.0 - r * r)).sqrt(), n);
            return Estimate {
                z,
                size,
                error: (1.0 - size * size) / n.sqrt(),
            };
        }
        let (spread, degrees) =
            self.standard_error(|batch| 2.0 * products[batch] - size * squares[batch]);
        let error = spread / total;
        Estimate {
            z: student_score(r / error, degrees),
            size,
            error,
        }
    }

    /// For independent draws the differences `d` are symmetric. Whatever their law, `Σ d/√(Σ d²)` is
    /// then a sum of random signs with weights of length 1.
    fn paired(&self, sums: &[f64], allowance: &Allowance) -> Estimate {
        let (own, null) = sums.split_at(self.counts.len());
        let (total, expected) = (own.iter().sum::<f64>(), null.iter().sum::<f64>());
        if total <= 0.0 || expected <= 0.0 {
            return Estimate::default();
        }
        let size = total / expected;
        let ratio = allowance.nearest_variance(size, expected / self.draws());
        let (spread, degrees) = self.standard_error(|batch| own[batch] / size - null[batch]);
        let excess = (ratio - 1.0).abs() * expected;
        let z = if self.is_independent() {
            let differences = own.iter().zip(null).map(|(a, b)| a * ratio / size - b);
            excess / differences.map(|d| d * d).sum::<f64>().sqrt()
        } else {
            student_score(excess / (spread * ratio.max(1.0)), degrees)
        };
        let error = spread / expected;
        Estimate { z, size, error }
    }

    /// The standard error of a sum over the batches, from each one's residual, and its degrees of
    /// freedom.
    fn standard_error(&self, residual: impl Fn(usize) -> f64) -> (f64, f64) {
        let count = self.counts.len() as f64;
        let (mut squares, mut products, mut previous) = (0.0, 0.0, 0.0);
        for now in (0..self.counts.len()).map(residual) {
            squares += now * now;
            products += now * previous;
            previous = now;
        }
        // A region may mix more slowly than any direction that was watched. Its batches then follow
        // each other, like an autoregression with this coefficient.
        let memory = (products / squares.max(f64::MIN_POSITIVE) + 1.0 / count).clamp(0.0, 0.95);
        let inflation = ((1.0 + memory) / (1.0 - memory)).max(self.inflation.unwrap_or(1.0));
        let variance = squares * count / (count - 1.0) * inflation;
        (variance.sqrt(), ((count - 1.0) / inflation).max(1.0))
    }
}
