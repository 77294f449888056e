//! The allocator: it counts the bytes in use, and turns a lack of memory into a refusal.

use std::alloc::{GlobalAlloc, Layout};
use std::io::Write;

use peakmem_alloc::PeakMemAlloc;

use crate::pages::HugePages;
use crate::status::Status;

/// Counts the bytes in use, which `compare` reports for each sampler.
#[global_allocator]
pub static MEMORY: PeakMemAlloc<Refusing> = PeakMemAlloc::new(Refusing);

/// The library estimates each large need beforehand, but many small ones can add up. Rust would
/// then abort, with a core dump and no advice.
pub struct Refusing;

fn checked(memory: *mut u8) -> *mut u8 {
    if memory.is_null() {
        // Standard error has no buffer, so this allocates nothing.
        let _ = std::io::stderr().write_all(
            b"error: the memory ran out\n  Use a smaller problem, fewer --threads or --scalar f32, \
              or raise the process's limit.\n",
        );
        std::process::exit(Status::Refused as i32);
    }
    memory
}

// SAFETY: every call goes unchanged to `HugePages`, whose contract is the same, and none unwinds.
unsafe impl GlobalAlloc for Refusing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { HugePages.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { HugePages.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { HugePages.realloc(memory, layout, size) })
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { HugePages.dealloc(memory, layout) }
    }
}

/// Lets the next array reuse freed memory, which spares its page faults. glibc reaches the same
/// settings by itself, but only after it has freed a block of that size.
pub fn keep_freed() {
    // SAFETY: these calls only set parameters, and their values are within glibc's limits.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, 32 << 20);
        libc::mallopt(libc::M_TRIM_THRESHOLD, 64 << 20);
    }
}
