//! The limit on memory, against which large allocations are checked before they are made.

mod products;
mod system;

use std::sync::atomic::{AtomicU64, Ordering};

use crate::Result;
use crate::error::ensure;
pub(crate) use products::note_product;
#[cfg(feature = "run")]
pub(crate) use system::largest_file;

/// Zero stands for what the machine has available.
static LIMIT: AtomicU64 = AtomicU64::new(0);

/// Less than this is not worth asking the system about.
const NEGLIGIBLE: f64 = 1e7;

/// A batch of 16 draws is held twice, which takes half of this. The moments and the draws that the
/// page shows take the rest.
const BYTES_PER_SITE: f64 = 512.0;

/// The pictures of a page, and their text.
const BYTES_FOR_PAGE: f64 = 2e7;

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
    within(bytes, limit, what)
}

fn within(bytes: f64, limit: f64, what: &str) -> Result<()> {
    ensure!(
        bytes <= limit,
        TooLarge,
        "{what} would take about {}, and the limit is {}",
        size_text(bytes),
        size_text(limit)
    );
    Ok(())
}

/// The same for a factor, or whatever else a sampler of so many sites makes by dense products.
///
/// The process's own limits end a run at once, and a caller that is refused here can still take a
/// leaner method. So within those limits there must also be room for what follows: `working` bytes,
/// the draws with their moments and pictures, and the threads' buffers.
pub(crate) fn require_factor(bytes: f64, working: f64, sites: usize, what: &str) -> Result<()> {
    require(bytes, what)?;
    if bytes < NEGLIGIBLE {
        return Ok(());
    }
    let in_use = bytes + working + results(sites);
    if let Some(limit) = system::group() {
        within(in_use, limit, &format!("{what} and its use"))?;
    }
    if let Some(limit) = system::address_space() {
        let what = format!("{what}, its use and the threads' buffers");
        within(in_use + products::to_come(), limit, &what)?;
    }
    Ok(())
}

/// How many more threads can draw batches of so many sites, beside the first.
#[cfg(feature = "run")]
pub(crate) fn room_for_threads(sites: usize) -> usize {
    let Some(room) = system::address_space() else {
        return usize::MAX;
    };
    let each = BYTES_PER_SITE * sites as f64 + products::buffer();
    ((room - results(sites)) / each) as usize
}

/// What a run takes after its set-up, on one thread.
fn results(sites: usize) -> f64 {
    BYTES_FOR_PAGE + BYTES_PER_SITE * sites as f64
}

pub(crate) fn size_text(bytes: f64) -> String {
    if bytes < 1e9 {
        format!("{:.1} MB", bytes / 1e6)
    } else {
        format!("{:.1} GB", bytes / 1e9)
    }
}
