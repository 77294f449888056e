//! The allocator: it counts the bytes in use, turns a lack of memory into a refusal, and avoids
//! page faults.

use std::alloc::{GlobalAlloc, Layout, System};
use std::io::Write;

use peakmem_alloc::PeakMemAlloc;

use crate::status::Status;

/// Counts the bytes in use, which `compare` reports for each sampler.
#[global_allocator]
pub static MEMORY: PeakMemAlloc<Refusing> = PeakMemAlloc::new(Refusing);

/// The library estimates each large need beforehand, but many small ones can add up. Rust would
/// then abort, with a core dump and no advice.
pub struct Refusing;

fn checked(memory: *mut u8, size: usize) -> *mut u8 {
    if memory.is_null() {
        // Standard error has no buffer, so this allocates nothing.
        let _ = std::io::stderr().write_all(
            b"error: the memory ran out\n  Use a smaller problem, fewer --threads or --scalar f32, \
              or raise the process's limit.\n",
        );
        std::process::exit(Status::Refused as i32);
    }
    pages::prefer_huge(memory, size);
    memory
}

// SAFETY: every call goes unchanged to `System`, whose contract is the same, and none unwinds.
unsafe impl GlobalAlloc for Refusing {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        checked(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        checked(unsafe { System.realloc(memory, layout, size) }, size)
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}

/// Page faults took a quarter of a factor's set-up, and more than half of an embedding's. These two
/// hints save most of that.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub mod pages {
    const MIB: usize = 1 << 20;

    /// Lets the next array reuse freed memory. glibc reaches the same settings by itself, but only
    /// after it has freed a block of that size.
    pub fn keep_freed() {
        // SAFETY: these calls only set parameters, and their values are within glibc's limits.
        unsafe {
            libc::mallopt(libc::M_MMAP_THRESHOLD, 32 * MIB as i32);
            libc::mallopt(libc::M_TRIM_THRESHOLD, 64 * MIB as i32);
        }
    }

    /// Asks for huge pages under a large block, as numpy does. The system may decline.
    pub(super) fn prefer_huge(memory: *mut u8, size: usize) {
        if size < 2 * MIB {
            return;
        }
        // SAFETY: this advice changes no contents and no permissions, so any range is sound.
        unsafe {
            let before = memory.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
            let start = memory.wrapping_sub(before);
            libc::madvise(start.cast(), before + size, libc::MADV_HUGEPAGE);
        }
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub mod pages {
    pub fn keep_freed() {}

    pub(super) fn prefer_huge(_: *mut u8, _: usize) {}
}
