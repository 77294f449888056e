//! Whether chains have mixed, and how precise their averages are.
//!
//! These are the rank-normalised, split diagnostics of Vehtari, Gelman, Simpson, Carpenter and
//! Bürkner (2021).

use statrs::function::beta::beta_reg;

use super::autocorrelation::{effective_size, mean, variance};
use crate::Result;
use crate::error::ensure;
use crate::linalg::special::{crossing, normal_cdf, normal_quantile};

/// The limits that Vehtari and others recommend: their 400 effective draws are for four chains.
const MAX_R_HAT: f64 = 1.01;
const MIN_ESS_PER_CHAIN: f64 = 100.0;

/// The summary of one quantity over one or more chains. A figure that too few draws cannot give is
/// NaN.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Diagnostics {
    /// The mean of all draws.
    pub mean: f64,
    /// Their standard deviation.
    pub sd: f64,
    /// The greater of the split R-hats of the ranks and of the folded ranks. It should be below
    /// 1.01.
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
        let sorted = self.sorted();
        let place = level * (sorted.len() - 1) as f64;
        let below = sorted[place.floor() as usize];
        let above = sorted[place.ceil() as usize];
        below + place.fract() * (above - below)
    }

    /// The normal score `Φ⁻¹((r − 3/8)/(S + 1/4))` of each rank `r` among `S`, with Blom's offsets.
    fn rank_normalised(&self) -> Self {
        let sorted = self.sorted();
        self.map(|value| {
            // Ties share the mean of their ranks.
            let lowest = sorted.partition_point(|&other| other < value) + 1;
            let highest = sorted.partition_point(|&other| other <= value);
            let rank = (lowest + highest) as f64 / 2.0;
            normal_quantile((rank - 0.375) / (sorted.len() as f64 + 0.25))
        })
    }

    fn ess(&self) -> f64 {
        effective_size(&self.values.chunks_exact(self.len).collect::<Vec<_>>())
    }

    /// `√(var⁺/W)`, where `var⁺ = W (n − 1)/n + B/n` for chains of length `n`.
    fn r_hat(&self) -> f64 {
        let chains = self.values.chunks_exact(self.len);
        let means: Vec<f64> = chains.clone().map(mean).collect();
        let variances: Vec<f64> = chains.map(variance).collect();
        (variance(&means) / mean(&variances) + 1.0 - 1.0 / self.len as f64).sqrt()
    }

    /// The effective size of the indicator of being at most the quantile.
    fn quantile_ess(&self, level: f64) -> f64 {
        let quantile = self.quantile_value(level);
        self.map(|value| f64::from(value <= quantile)).split().ess()
    }

    pub(super) fn quantile(&self, level: f64) -> Quantile {
        let value = self.quantile_value(level);
        let ess = self.quantile_ess(level);
        if ess.is_nan() {
            return Quantile {
                value,
                ess,
                mcse: ess,
            };
        }
        // The share of the law below the estimate is about Beta(a, b). Its quantiles at `Φ(±1)`
        // give the ranks one standard error to each side.
        let a = ess * level + 1.0;
        let b = ess * (1.0 - level) + 1.0;
        let sorted = self.sorted();
        let rank =
            |z: f64| sorted.len() as f64 * crossing(1.0, |x| beta_reg(a, b, x) > normal_cdf(z));
        let order_statistic = |rank: f64| sorted[(rank as usize).clamp(1, sorted.len()) - 1];
        let mcse = (order_statistic(rank(1.0).ceil()) - order_statistic(rank(-1.0).floor())) / 2.0;
        Quantile { value, ess, mcse }
    }

    pub(super) fn diagnostics(&self) -> Diagnostics {
        let centre = mean(&self.values);
        let sd = variance(&self.values).sqrt();
        let ess_mean = self.split().ess();

        // The bulk shows chains that differ in location. Folding about the median shows those
        // that differ in scale.
        let median = self.quantile_value(0.5);
        let bulk = self.split().rank_normalised();
        let folded = self
            .map(|value| (value - median).abs())
            .split()
            .rank_normalised();

        // By the delta method, `Var(√m) = Var(m)/(4 m)` for the mean square `m`.
        let squares = self.map(|value| (value - centre).powi(2));
        let ess_sd = squares.split().ess();
        let mean_square = mean(&squares.values);
        let variance_of_squares =
            mean(&squares.map(|square| (square - mean_square).powi(2)).values);
        Diagnostics {
            mean: centre,
            sd,
            r_hat: bulk.r_hat().max(folded.r_hat()),
            ess_bulk: bulk.ess(),
            ess_tail: self.quantile_ess(0.05).min(self.quantile_ess(0.95)),
            ess_mean,
            ess_sd,
            mcse_mean: sd / ess_mean.sqrt(),
            mcse_sd: (variance_of_squares / (4.0 * ess_sd * mean_square)).sqrt(),
        }
    }
}

impl Diagnostics {
    /// Summarises chains of equal length, after burn-in.
    pub fn of(chains: &[impl AsRef<[f64]>]) -> Result<Self> {
        Ok(Draws::new(chains)?.diagnostics())
    }

    /// Whether R-hat is below 1.01 and both effective sizes are at least 100 for each of this many
    /// chains.
    pub fn has_mixed(&self, chains: usize) -> bool {
        self.r_hat < MAX_R_HAT
            && self.ess_bulk.min(self.ess_tail) >= MIN_ESS_PER_CHAIN * chains as f64
    }

    /// The criteria of [`has_mixed`](Self::has_mixed) that fail, in words.
    pub(crate) fn shortfall(&self, chains: usize) -> Option<String> {
        let (r_hat, size) = (self.r_hat, self.ess_bulk.min(self.ess_tail));
        let needed = MIN_ESS_PER_CHAIN * chains as f64;
        let of_r_hat = format!("R-hat is {r_hat:.3} and should be below {MAX_R_HAT}");
        let of_size = format!("the ESS is {} and should be {needed}", size.floor());
        match (r_hat < MAX_R_HAT, size >= needed) {
            (true, true) => None,
            (true, false) => Some(of_size),
            (false, true) => Some(of_r_hat),
            _ if r_hat.is_nan() => Some("they are too short to judge".into()),
            _ => Some(format!("{of_r_hat}; {of_size}")),
        }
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
