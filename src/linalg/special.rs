//! The normal distribution function, its inverse, and a root finder.

use std::f64::consts::SQRT_2;

use statrs::function::erf::{erfc, erfc_inv};

pub(crate) fn normal_cdf(x: f64) -> f64 {
    0.5 * erfc(-x / SQRT_2)
}

/// The `z` with `P(|Z| > z) = chance`.
pub(crate) fn normal_limit(chance: f64) -> f64 {
    SQRT_2 * erfc_inv(chance)
}

pub(crate) fn normal_quantile(level: f64) -> f64 {
    -normal_limit(2.0 * level)
}

/// Where, between zero and `high`, a condition starts to hold.
pub(crate) fn crossing(mut high: f64, holds: impl Fn(f64) -> bool) -> f64 {
    let mut low = 0.0;
    for _ in 0..50 {
        let middle = (low + high) / 2.0;
        if holds(middle) {
            high = middle;
        } else {
            low = middle;
        }
    }
    high
}
