//! The limit on memory, against which large allocations are checked before they are made.

use std::sync::atomic::{AtomicU64, Ordering};

use crate::Result;
use crate::error::ensure;

/// Zero stands for what the machine has available.
static LIMIT: AtomicU64 = AtomicU64::new(0);

/// Less than this is not worth asking the system about.
const NEGLIGIBLE: f64 = 1e8;

/// Refuses, from now on and in the whole process, any model or factor that would take more than
/// this many bytes.
///
/// With `None`, the default, the limit is what Linux reports as available. Elsewhere there is then
/// none.
pub fn set_memory_limit(bytes: Option<u64>) {
    LIMIT.store(bytes.map_or(0, |bytes| bytes.max(1)), Ordering::Relaxed);
}

/// Fails if something of about this many bytes would not fit.
pub(crate) fn require(bytes: f64, what: &str) -> Result<()> {
    let limit = match LIMIT.load(Ordering::Relaxed) {
        0 if bytes < NEGLIGIBLE => return Ok(()),
        0 => available().unwrap_or(f64::INFINITY),
        limit => limit as f64,
    };
    let text = |bytes: f64| {
        if bytes < 1e9 {
            format!("{:.1} MB", bytes / 1e6)
        } else {
            format!("{:.1} GB", bytes / 1e9)
        }
    };
    ensure!(
        bytes <= limit,
        TooLarge,
        "{what} would take about {}, and the limit is {}",
        text(bytes),
        text(limit)
    );
    Ok(())
}

/// The machine's available memory, or a container's limit if that is less.
fn available() -> Option<f64> {
    let number = |text: &str| text.split_whitespace().next()?.parse::<f64>().ok();
    let info = std::fs::read_to_string("/proc/meminfo").ok()?;
    let machine = 1024.0 * number(info.split_once("MemAvailable:")?.1)?;
    Some(
        std::fs::read_to_string("/sys/fs/cgroup/memory.max")
            .ok()
            .as_deref()
            .and_then(number)
            .map_or(machine, |container| container.min(machine)),
    )
}
