//! Whether chains have mixed, and how precise their averages are.
//!
//! These are the rank-normalised, split diagnostics of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

use statrs::function::beta::beta_reg;

use super::autocorrelation::{effective_size, mean, variance};
use crate::Result;
use crate::error::ensure;
use crate::linalg::special::{crossing, normal_cdf, normal_quantile};

/// The summary of one quantity over one or more chains. A figure that too few draws cannot give is NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The mean of all draws.
    pub mean: f64,
    /// Their standard deviation.
    pub sd: f64,
    /// The greater of the split R-hats of the ranks and of the folded ranks. It should be below 1.01.
    pub r_hat: f64,
    /// The effective sample size of the ranks.
    pub ess_bulk: f64,
    /// The lesser of those of the 5% and 95% quantiles.
    pub ess_tail: f64,
    /// The effective sample size of the mean.
    pub ess_mean: f64,
    /// That of the standard deviation.
    pub ess_sd: f64,
    /// The Monte Carlo standard error of the mean.
    pub mcse_mean: f64,
    /// That of the standard deviation.
    pub mcse_sd: f64,
}

/// A quantile of all draws, with its precision.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Quantile {
    /// The estimate.
    pub value: f64,
    /// Its effective sample size.
    pub ess: f64,
    /// Its Monte Carlo standard error.
    pub mcse: f64,
}

/// Chains of equal length, end to end.
pub(super) struct Draws {
    pub values: Vec<f64>,
    pub len: usize,
}

impl Draws {
    fn new(chains: &[impl AsRef<[f64]>]) -> Result<Self> {
        let len = chains.first().map_or(0, |chain| chain.as_ref().len());
        ensure!(
            len > 0 && chains.iter().all(|chain| chain.as_ref().len() == len),
            Shape,
            "the chains must have one length, above zero"
        );
        let values: Vec<f64> = chains.iter().flat_map(AsRef::as_ref).copied().collect();
        ensure!(
            values.iter().all(|value| value.is_finite()),
            NotFinite,
            "a chain holds a value that is not finite"
        );
        Ok(Self { values, len })
    }

    fn map(&self, function: impl Fn(f64) -> f64) -> Self {
        Self {
            values: self.values.iter().copied().map(function).collect(),
            len: self.len,
        }
    }

    /// Each chain's two halves, without its middle draw.
    fn split(&self) -> Self {
        let half = self.len / 2;
        let halves = self
            .values
            .chunks_exact(self.len)
            .flat_map(|chain| chain[..half].iter().chain(&chain[self.len - half..]));
        Self {
            values: halves.copied().collect(),
            len: half.max(1),
        }
    }

    fn sorted(&self) -> Vec<f64> {
        let mut sorted = self.values.clone();
        sorted.sort_unstable_by(f64::total_cmp);
        sorted
    }

    /// Interpolating between order statistics, as R and numpy do by default.
    fn quantile_value(&self, level: f64) -> f64 {
        let (sorted, place) = (self.sorted(), level * (self.values.len() - 1) as f64);
        let (below, above) = (
            sorted[place.floor() as usize],
            sorted[place.ceil() as usize],
        );
        below + place.fract() * (above - below)
    }

    /// Normal scores of the ranks. Ties share the mean of their ranks.
    fn scores(&self) -> Self {
        let sorted = self.sorted();
        self.map(|value| {
            let ends = sorted.partition_point(|&other| other < value)
                + sorted.partition_point(|&other| other <= value);
            normal_quantile(((ends + 1) as f64 / 2.0 - 0.375) / (sorted.len() as f64 + 0.25))
        })
    }

    fn ess(&self) -> f64 {
        effective_size(&self.values.chunks_exact(self.len).collect::<Vec<_>>())
    }

    fn r_hat(&self) -> f64 {
        let of_each = |summary: fn(&[f64]) -> f64| {
            self.values
                .chunks_exact(self.len)
                .map(summary)
                .collect::<Vec<_>>()
        };
        (variance(&of_each(mean)) / mean(&of_each(variance)) + 1.0 - 1.0 / self.len as f64).sqrt()
    }

    fn quantile_ess(&self, level: f64) -> f64 {
        let quantile = self.quantile_value(level);
        self.map(|value| f64::from(value <= quantile)).split().ess()
    }

    pub(super) fn quantile(&self, level: f64) -> Quantile {
        let (value, ess, sorted) = (
            self.quantile_value(level),
            self.quantile_ess(level),
            self.sorted(),
        );
        // The order statistics one standard error to each side.
        let place = |z: f64| {
            sorted.len() as f64
                * crossing(1.0, |x| {
                    beta_reg(ess * level + 1.0, ess * (1.0 - level) + 1.0, x) > normal_cdf(z)
                })
        };
        let at = |place: f64| sorted[(place as usize).clamp(1, sorted.len()) - 1];
        Quantile {
            value,
            ess,
            mcse: if ess.is_nan() {
                ess
            } else {
                (at(place(1.0).ceil()) - at(place(-1.0).floor())) / 2.0
            },
        }
    }

    pub(super) fn diagnostics(&self) -> Diagnostics {
        let (centre, sd, median) = (
            mean(&self.values),
            variance(&self.values).sqrt(),
            self.quantile_value(0.5),
        );
        let (scores, squares) = (
            self.split().scores(),
            self.map(|value| (value - centre).powi(2)),
        );
        let (ess_mean, ess_sd, spread) = (
            self.split().ess(),
            squares.split().ess(),
            mean(&squares.values),
        );
        let spread_of_squares = mean(&squares.map(|square| (square - spread).powi(2)).values);
        Diagnostics {
            mean: centre,
            sd,
            r_hat: scores.r_hat().max(
                self.map(|value| (value - median).abs())
                    .split()
                    .scores()
                    .r_hat(),
            ),
            ess_bulk: scores.ess(),
            ess_tail: self.quantile_ess(0.05).min(self.quantile_ess(0.95)),
            ess_mean,
            ess_sd,
            mcse_mean: sd / ess_mean.sqrt(),
            mcse_sd: (spread_of_squares / (4.0 * ess_sd * spread)).sqrt(),
        }
    }
}

impl Diagnostics {
    /// Summarises chains of equal length, after burn-in.
    pub fn of(chains: &[impl AsRef<[f64]>]) -> Result<Self> {
        Ok(Draws::new(chains)?.diagnostics())
    }

    /// Whether R-hat is below 1.01 and both effective sizes are at least 100 for each of this many chains.
    pub fn has_mixed(&self, chains: usize) -> bool {
        self.r_hat < 1.01 && self.ess_bulk.min(self.ess_tail) >= 100.0 * chains as f64
    }
}

impl Quantile {
    /// The quantile at a level from 0 to 1.
    pub fn of(chains: &[impl AsRef<[f64]>], level: f64) -> Result<Self> {
        ensure!(
            (0.0..=1.0).contains(&level),
            Invalid,
            "a quantile's level must be from 0 to 1, not {level}"
        );
        Ok(Draws::new(chains)?.quantile(level))
    }
}
