//! Slice sampling in one dimension (Neal, 2003). It needs no tuning, and never rejects.

use rand::{Rng, RngExt};

use crate::Result;
use crate::error::ensure;

/// The most widths by which the interval grows.
const MAX_STEPS: usize = 32;

/// One update of `start`, whose log-density is `level`. Returns the new point and its log-density.
///
/// The last call of `log_density` is at the point returned. `width` affects the cost alone.
pub(crate) fn slice(
    rng: &mut dyn Rng,
    (start, level): (f64, f64),
    width: f64,
    log_density: &mut dyn FnMut(f64) -> Result<f64>,
) -> Result<(f64, f64)> {
    ensure!(
        level.is_finite(),
        NotFinite,
        "the chain has reached a state with no finite density"
    );
    let floor = level + (1.0 - rng.random::<f64>()).ln();
    let mut low = start - width * rng.random::<f64>();
    let mut high = low + width;
    let leftward = rng.random_range(0..MAX_STEPS);
    for (end, step, count) in [
        (&mut low, -width, leftward),
        (&mut high, width, MAX_STEPS - 1 - leftward),
    ] {
        for _ in 0..count {
            if log_density(*end)? > floor {
                *end += step;
            } else {
                break;
            }
        }
    }
    loop {
        let point = low + (high - low) * rng.random::<f64>();
        let level = log_density(point)?;
        // Round-off in the density could otherwise exclude the start itself.
        if level > floor || high - low < 1e-12 * width {
            return Ok((point, level));
        }
        *if point < start { &mut low } else { &mut high } = point;
    }
}
