//! The effective sample size of one or more chains, by Geyer's initial monotone sequence (1992).
//!
//! The details follow Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

use num_complex::Complex;

use crate::Scratch;
use crate::linalg::fft::{Fft, fast_len};

pub(crate) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// With the divisor `n − 1`.
pub(crate) fn variance(values: &[f64]) -> f64 {
    let mean = mean(values);
    values
        .iter()
        .map(|value| (value - mean).powi(2))
        .sum::<f64>()
        / (values.len() as f64 - 1.0)
}

/// The effective size of chains of equal length. It is NaN if they are constant or shorter than 4.
pub(crate) fn effective_size(chains: &[&[f64]]) -> f64 {
    let len = chains.first().map_or(0, |chain| chain.len());
    if len < 4 {
        return f64::NAN;
    }
    let n = len as f64;
    let covariances = autocovariances(chains);
    let means: Vec<f64> = chains.iter().map(|chain| mean(chain)).collect();
    // `W` is the variance within chains, and `var⁺ = W (n − 1)/n + B/n` adds that of their means.
    let within = covariances[0] * n / (n - 1.0);
    let between = if chains.len() > 1 {
        variance(&means)
    } else {
        0.0
    };
    let pooled = covariances[0] + between;
    if pooled.is_nan() || pooled <= 0.0 {
        return f64::NAN;
    }
    let rho = |lag: usize| {
        if lag == 0 {
            1.0
        } else {
            1.0 - (within - covariances[lag]) / pooled
        }
    };

    // For a reversible chain the pairs `ρ(2t) + ρ(2t + 1)` are positive and decreasing. So the sum
    // stops at the first that is not positive, and none may exceed an earlier one.
    let pair = |lag: usize| rho(lag) + rho(lag + 1);
    let mut lag = 0;
    let mut least = f64::INFINITY;
    let mut sum = 0.0;
    while lag + 5 < len && pair(lag) > 0.0 {
        least = least.min(pair(lag));
        sum += least;
        lag += 2;
    }
    // The next even lag steadies the estimate for antithetic chains.
    let last = if pair(lag) >= 0.0 {
        rho(lag)
    } else {
        rho(lag).max(0.0)
    };

    // The size is `S/τ` for `S` draws in all, and is capped at `S log₁₀ S`.
    let tau = 2.0 * sum - 1.0 + last;
    let total = n * chains.len() as f64;
    total / tau.max(1.0 / total.log10())
}

/// Averaged over the chains, each about its own mean, with the divisor `n`.
fn autocovariances(chains: &[&[f64]]) -> Vec<f64> {
    let len = chains[0].len();
    // They are the inverse transform of the power spectrum. Padding stops the lags from wrapping.
    let fft = Fft::new(&[2 * fast_len(len)]);
    let scale = 1.0 / (fft.sites() * len * chains.len()) as f64;
    let mut scratch = Scratch::new();
    let mut sums = vec![0.0; len];
    for chain in chains {
        let mean = mean(chain);
        let mut padded: Vec<f64> = chain.iter().map(|value| value - mean).collect();
        padded.resize(fft.sites(), 0.0);
        fft.filter(&mut padded, &mut scratch, |spectrum| {
            for value in spectrum {
                *value = Complex::from(scale * value.norm_sqr());
            }
        });
        for (sum, value) in sums.iter_mut().zip(padded) {
            *sum += value;
        }
    }
    sums
}
