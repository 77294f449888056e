//! What was measured of one sampler.

use crate::verify::{MIN_EFFECTIVE, Report, Verdict};
use crate::{ErrorKind, Guarantee, Result};

/// Timings also differ from one process to the next, which repeats in one process do not show. So
/// their range is widened by this factor at each end.
const BETWEEN_RUNS: f64 = 1.1;

/// An autocorrelation time from `n` effective draws has a relative variance of about this over `n`.
/// It is Sokal's `2 (2 M + 1)` over the length, for a window `M` of three times.
const TIME_VARIANCE: f64 = 12.0;

/// What was measured of one sampler.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// What the sampler promises.
    pub guarantee: Guarantee,
    /// Whether each draw depends on the last. A biased chain's does too.
    pub is_chain: bool,
    /// Its own estimate of its [round-off](crate::Sampler::round_off).
    pub round_off: Option<f64>,
    /// What the harness found.
    pub report: Report,
    /// The time for the set-up: the median of `setup_timings`, or 0 if there are none.
    pub setup_seconds: f64,
    /// The time for a draw: the median of `draw_timings`.
    pub draw_seconds: f64,
    /// The time of each set-up. Draws that were made elsewhere have none.
    pub setup_timings: Vec<f64>,
    /// The time for a draw in each repeat.
    pub draw_timings: Vec<f64>,
    /// The mean number of steps in a draw, for an iterative method.
    pub iterations: f64,
    /// The mean number of [products with `Q`](crate::DrawInfo::products) in a draw.
    pub products: f64,
    /// The share of its proposals that a chain accepted. It is 1 if there is no such test.
    pub acceptance: f64,
    /// The preconditioner that it chose or was given.
    pub preconditioner: Option<&'static str>,
    /// The most bytes in use during set-up and one draw, beyond the model's own. It is known only
    /// if the [`Monitor`](crate::Monitor) measures it.
    pub memory_bytes: Option<usize>,
    /// The size of the largest state, for a sampler that works on a tree.
    pub largest_state: Option<usize>,
    /// One draw, in row-major order.
    pub draw: Vec<f64>,
}

impl Trial {
    /// One that has only been judged, and timed once.
    pub(super) fn new(
        guarantee: Guarantee,
        report: Report,
        draw_seconds: f64,
        draw: Vec<f64>,
    ) -> Self {
        Self {
            guarantee,
            is_chain: guarantee == Guarantee::Chain,
            round_off: None,
            report,
            setup_seconds: 0.0,
            draw_seconds,
            setup_timings: Vec::new(),
            draw_timings: vec![draw_seconds],
            iterations: 0.0,
            products: 0.0,
            acceptance: 1.0,
            preconditioner: None,
            memory_bytes: None,
            largest_state: None,
            draw,
        }
    }

    pub(super) fn take_medians(&mut self) {
        self.setup_seconds = median(&self.setup_timings);
        self.draw_seconds = median(&self.draw_timings);
    }

    /// The draws that are worth one independent draw, along the direction that mixes most slowly.
    pub fn autocorrelation_time(&self) -> f64 {
        self.report.draws as f64 / self.report.effective_draws
    }

    /// The time for the worth of one independent draw.
    pub fn effective_seconds(&self) -> f64 {
        self.draw_seconds * self.autocorrelation_time()
    }

    /// The least and the greatest that this time may be.
    ///
    /// They take in the fastest and the slowest repeat, a tenth more, and two standard errors of a
    /// chain's autocorrelation time. A chain that was too short to measure that has no upper limit.
    pub fn effective_range(&self) -> (f64, f64) {
        let effective = self.report.effective_draws;
        let doubt = if self.is_chain {
            (2.0 * (TIME_VARIANCE / effective).sqrt()).exp()
        } else {
            1.0
        };
        let (fastest, slowest) = range(&self.draw_timings);
        let time = self.autocorrelation_time();
        let is_unknown = self.is_chain && effective < MIN_EFFECTIVE;
        let most = if is_unknown {
            f64::INFINITY
        } else {
            slowest * BETWEEN_RUNS * time * doubt
        };
        (
            fastest / BETWEEN_RUNS * (time / doubt).max(time.min(1.0)),
            most,
        )
    }

    /// The verdict on the sampler's own promise. An approximate one makes none.
    pub(crate) fn promise(&self) -> Verdict {
        if self.guarantee == Guarantee::Approximate {
            Verdict::Pass
        } else {
            self.report.verdict()
        }
    }
}

/// The least and the greatest.
pub(crate) fn range(values: &[f64]) -> (f64, f64) {
    let fold = |pick: fn(f64, f64) -> f64| values.iter().copied().fold(f64::NAN, pick);
    (fold(f64::min), fold(f64::max))
}

fn median(values: &[f64]) -> f64 {
    let mut sorted = values.to_vec();
    sorted.sort_by(f64::total_cmp);
    match sorted.len() {
        0 => 0.0,
        len => sorted[(len - 1) / 2].midpoint(sorted[len / 2]),
    }
}

/// The result of an ability, or nothing if the sampler lacks it.
pub(crate) fn if_able<V>(outcome: Result<V>) -> Result<Option<V>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
        outcome => outcome.map(Some),
    }
}
