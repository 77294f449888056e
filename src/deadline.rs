//! A limit on the time that the iterations on this thread may take.

use std::cell::Cell;
use std::time::{Duration, Instant};

use crate::Result;
use crate::error::ensure;

thread_local! {
    /// An iteration lies too deep in a sampler for a limit to be handed to it.
    static DEADLINE: Cell<Option<Instant>> = const { Cell::new(None) };
}

/// Runs `work`, in which [`check`] fails after this many seconds.
pub(crate) fn within<R>(seconds: f64, work: impl FnOnce() -> R) -> R {
    let time = Duration::try_from_secs_f64(seconds.max(0.0)).ok();
    let outer = DEADLINE.replace(time.and_then(|time| Instant::now().checked_add(time)));
    let result = work();
    DEADLINE.set(outer);
    result
}

pub(crate) fn check() -> Result<()> {
    let is_in_time = DEADLINE
        .get()
        .is_none_or(|deadline| Instant::now() < deadline);
    ensure!(is_in_time, OutOfTime, "the time is up");
    Ok(())
}
