//! The limit on memory, against which large allocations are checked before they are made.

mod system;

use std::sync::atomic::{AtomicU64, Ordering};

use crate::Result;
use crate::error::ensure;
#[cfg(feature = "run")]
pub(crate) use system::largest_file;

/// Zero stands for what the machine has available.
static LIMIT: AtomicU64 = AtomicU64::new(0);

/// Less than this is not worth asking the system about.
const NEGLIGIBLE: f64 = 1e7;

/// Refuses, from now on and in the whole process, any model or factor that would take more than
/// this many bytes.
///
/// With `None`, the default, the limit is what Linux reports as available. Elsewhere there is then
/// none. The limits of the process's control group and address space apply in either case.
pub fn set_memory_limit(bytes: Option<u64>) {
    LIMIT.store(bytes.map_or(0, |bytes| bytes.max(1)), Ordering::Relaxed);
}

/// Fails if something of about this many bytes would not fit.
pub(crate) fn require(bytes: f64, what: &str) -> Result<()> {
    let given = Some(LIMIT.load(Ordering::Relaxed) as f64).filter(|&limit| limit > 0.0);
    let limits = match bytes < NEGLIGIBLE {
        true => [given, None],
        false => [given.or_else(system::machine), system::process()],
    };
    let limit = limits.into_iter().flatten().fold(f64::INFINITY, f64::min);
    ensure!(
        bytes <= limit,
        TooLarge,
        "{what} would take about {}, and the limit is {}",
        size_text(bytes),
        size_text(limit)
    );
    Ok(())
}

pub(crate) fn size_text(bytes: f64) -> String {
    if bytes < 1e9 {
        format!("{:.1} MB", bytes / 1e6)
    } else {
        format!("{:.1} GB", bytes / 1e9)
    }
}
