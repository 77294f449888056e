//! The address space that dense products reserve.
//!
//! On x86-64, faer gives each thread a buffer of twice the machine's third-level caches, at that
//! thread's first large product. Little of it is ever touched, so it costs hardly any memory. But all
//! of it counts against `ulimit -v` and `ulimit -d`.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};

/// A product whose sides all exceed this uses the buffer. A smaller one may not.
const SMALL_SIDE: usize = 16;

/// The threads that are known to have their buffers.
static HOLDERS: AtomicUsize = AtomicUsize::new(0);

struct Holder;

impl Drop for Holder {
    fn drop(&mut self) {
        HOLDERS.fetch_sub(1, Ordering::Relaxed);
    }
}

/// Notes that this thread computes a product with these three sides.
pub(crate) fn note_product(sides: [usize; 3]) {
    thread_local! {
        static HOLDER: Holder = {
            HOLDERS.fetch_add(1, Ordering::Relaxed);
            Holder
        };
    }
    if sides.iter().all(|&side| side > SMALL_SIDE) {
        HOLDER.with(|_| {});
    }
}

/// The bytes of one thread's buffer.
pub(super) fn buffer() -> f64 {
    static BYTES: OnceLock<f64> = OnceLock::new();
    *BYTES.get_or_init(|| match cfg!(target_arch = "x86_64") {
        true => 2.0 * super::system::third_level_caches("/sys/devices/system/cpu".as_ref()),
        false => 0.0,
    })
}

/// The bytes that the threads may yet reserve.
pub(super) fn to_come() -> f64 {
    let outside_the_pool = usize::from(rayon::current_thread_index().is_none());
    let threads = rayon::current_num_threads() + outside_the_pool;
    threads.saturating_sub(HOLDERS.load(Ordering::Relaxed)) as f64 * buffer()
}
