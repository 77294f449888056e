//! How far the digits that a file kept may have moved its draws.
//!
//! Rounding to a step `q` adds nearly independent noise of variance `q²/12` to each value. So it
//! adds a little variance along every direction, and does not add up along any one of them.

use crate::Real;

/// The format is judged from this many values.
const SAMPLE: usize = 1000;

pub(super) struct Rounding {
    /// The step at each site.
    steps: Vec<f64>,
    /// The step, relative to a typical value.
    pub relative: f64,
}

impl Rounding {
    /// From the first draws. If they are `stored`, they may have been rounded to `f32` or to a few
    /// digits.
    pub(super) fn of<T: Real>(draws: &[T], sites: usize, stored: bool) -> Self {
        let mut sizes = vec![0.0f64; sites];
        for draw in draws.chunks_exact(sites) {
            for (size, value) in sizes.iter_mut().zip(draw) {
                *size = size.max(value.widen().abs());
            }
        }
        // An odd step visits every column of a grid whose sides are powers of two.
        let values = draws.iter().step_by((draws.len() / SAMPLE) | 1);
        let values: Vec<f64> = values.map(|value| value.widen()).collect();
        let (relative, absolute) = if stored {
            stored_steps(&values)
        } else {
            (0.0, 0.0)
        };
        // The sampler's own arithmetic rounds each value a few times more.
        let step = |size: &f64| absolute.max(relative.max(4.0 * T::EPS) * size);
        let typical = values.iter().map(|value| value.abs()).sum::<f64>() / values.len() as f64;
        Self {
            steps: sizes.iter().map(step).collect(),
            relative: relative.max(absolute / typical).max(T::EPS),
        }
    }

    /// The most variance that it adds along any white direction, under a precision that is at most
    /// this diagonal.
    pub(super) fn variance(&self, precision_bound: &[f64]) -> f64 {
        let sites = self.steps.iter().zip(precision_bound.iter().cycle());
        sites
            .map(|(step, bound)| bound * step * step / 12.0)
            .fold(0.0, f64::max)
    }
}

/// The relative step of `f32` or of significant digits, and the step of a fixed number of decimals.
fn stored_steps(values: &[f64]) -> (f64, f64) {
    let survives = |text: String, value: f64| text.parse() == Ok(value);
    let all_have_digits = |&digits: &usize| {
        values
            .iter()
            .all(|&value| survives(format!("{value:.digits$e}"), value))
    };
    let have_places = |places: usize| {
        values
            .iter()
            .filter(move |&&value| survives(format!("{value:.places$}"), value))
            .count()
    };
    let is_single = values.iter().all(|&value| f64::from(value as f32) == value);
    let single = if is_single { f32::EPS } else { 0.0 };
    let Some(digits) = (2..15).find(all_have_digits) else {
        return (single, 0.0);
    };
    // With fixed decimals, nine values in ten use the last place. With significant digits, only the
    // smallest do.
    match (1..15).find(|&places| have_places(places) == values.len()) {
        Some(places) if 4 * have_places(places - 1) < values.len() || places == 1 => {
            (single, 0.1f64.powi(places as i32))
        }
        Some(places) => (
            single.max(0.1f64.powi(digits as i32)),
            0.1f64.powi(places as i32),
        ),
        None => (single.max(0.1f64.powi(digits as i32)), 0.0),
    }
}
