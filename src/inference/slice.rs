//! Slice sampling in one dimension (Neal, 2003). It needs no tuning, and never rejects.

use rand::{Rng, RngExt};

use crate::Result;
use crate::error::ensure;

/// Neal's `m`: the interval is at most this many widths long. Any value is exact. A larger one lets
/// a chain leave a bad start sooner, at more evaluations.
const MAX_WIDTHS: usize = 32;

/// Shrinking stops at this share of the width, where round-off in the density could otherwise
/// exclude the start itself.
const MIN_INTERVAL: f64 = 1e-12;

/// One update of `start`, whose log-density is `at_start`. Returns a point and its log-density.
///
/// The last call of `log_density` is at the point returned. The update is exact for any `width`.
pub(crate) fn slice(
    rng: &mut dyn Rng,
    start: f64,
    at_start: f64,
    width: f64,
    log_density: &mut dyn FnMut(f64) -> Result<f64>,
) -> Result<(f64, f64)> {
    ensure!(
        at_start.is_finite(),
        NotFinite,
        "the chain has reached a state with no finite density"
    );
    // The slice is where the density exceeds a uniform share of its value at the start.
    let level = at_start + (1.0 - rng.random::<f64>()).ln();

    // Stepping out. Placing the interval and splitting the steps at random keeps it reversible.
    let mut left = start - width * rng.random::<f64>();
    let mut right = left + width;
    let mut left_steps = rng.random_range(0..MAX_WIDTHS);
    let mut right_steps = MAX_WIDTHS - 1 - left_steps;
    while left_steps > 0 && log_density(left)? > level {
        left -= width;
        left_steps -= 1;
    }
    while right_steps > 0 && log_density(right)? > level {
        right += width;
        right_steps -= 1;
    }

    // Shrinkage: a point outside the slice becomes the end on its side of the start.
    loop {
        let point = left + (right - left) * rng.random::<f64>();
        let at_point = log_density(point)?;
        if at_point > level || right - left < MIN_INTERVAL * width {
            return Ok((point, at_point));
        }
        if point < start {
            left = point;
        } else {
            right = point;
        }
    }
}
