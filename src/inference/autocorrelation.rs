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
    let (covariances, n) = (autocovariances(chains), len as f64);
    let means: Vec<f64> = chains.iter().map(|chain| mean(chain)).collect();
    let pooled = covariances[0]
        + if chains.len() > 1 {
            variance(&means)
        } else {
            0.0
        };
    let correlation = |lag: usize| {
        if lag == 0 {
            1.0
        } else {
            1.0 - (covariances[0] * n / (n - 1.0) - covariances[lag]) / pooled
        }
    };
    if pooled.is_nan() || pooled <= 0.0 {
        return f64::NAN;
    }
    let pair = |lag: usize| correlation(lag) + correlation(lag + 1);
    let (mut lag, mut least, mut sum) = (0, f64::INFINITY, 0.0);
    while lag + 5 < len && pair(lag) > 0.0 {
        least = least.min(pair(lag));
        sum += least;
        lag += 2;
    }
    // The next even lag steadies the estimate for antithetic chains.
    let last = if pair(lag) >= 0.0 {
        correlation(lag)
    } else {
        correlation(lag).max(0.0)
    };
    let total = n * chains.len() as f64;
    total / (2.0 * sum - 1.0 + last).max(1.0 / total.log10())
}

/// Averaged over the chains, each about its own mean, with the divisor `n`.
fn autocovariances(chains: &[&[f64]]) -> Vec<f64> {
    let (len, mut scratch) = (chains[0].len(), Scratch::new());
    let fft = Fft::new(&[2 * fast_len(len)]);
    let (mut sums, scale) = (
        vec![0.0; len],
        1.0 / (fft.sites() * len * chains.len()) as f64,
    );
    for chain in chains {
        let mean = mean(chain);
        let mut padded: Vec<f64> = chain.iter().map(|value| value - mean).collect();
        padded.resize(fft.sites(), 0.0);
        fft.filter(&mut padded, &mut scratch, |spectrum| {
            spectrum
                .iter_mut()
                .for_each(|value| *value = Complex::from(scale * value.norm_sqr()));
        });
        sums.iter_mut()
            .zip(padded)
            .for_each(|(sum, value)| *sum += value);
    }
    sums
}
