//! The system's allocator, with huge pages under large blocks, as numpy asks for.
//!
//! With small pages, faults take a quarter of a factor's set-up, and half of an embedding's.

use std::alloc::{GlobalAlloc, Layout, System};

pub struct HugePages;

/// glibc reserves 64 MB of address space for each thread's own heap, but only if there is room. Under
/// a limit, more room could thus leave less for the work. So the threads then share one heap.
pub fn share_one_heap_if_limited() {
    // SAFETY: the first call writes only to `limit`, and the second only sets a parameter.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        let mut limit = libc::rlimit {
            rlim_cur: libc::RLIM_INFINITY,
            rlim_max: libc::RLIM_INFINITY,
        };
        libc::getrlimit(libc::RLIMIT_AS, &mut limit);
        if limit.rlim_cur != libc::RLIM_INFINITY {
            libc::mallopt(libc::M_ARENA_MAX, 1);
        }
    }
}

/// The system may decline.
#[cfg(target_os = "linux")]
fn advised(memory: *mut u8, size: usize) -> *mut u8 {
    const HUGE_PAGE: usize = 2 << 20;

    if size >= HUGE_PAGE && !memory.is_null() {
        // SAFETY: this advice changes no contents and no permissions, so any range is sound.
        unsafe {
            let before = memory.addr() % libc::sysconf(libc::_SC_PAGESIZE) as usize;
            let start = memory.wrapping_sub(before);
            libc::madvise(start.cast(), before + size, libc::MADV_HUGEPAGE);
        }
    }
    memory
}

#[cfg(not(target_os = "linux"))]
fn advised(memory: *mut u8, _: usize) -> *mut u8 {
    memory
}

// SAFETY: every call goes unchanged to `System`, whose contract is the same, and none unwinds.
unsafe impl GlobalAlloc for HugePages {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc(layout) }, layout.size())
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        advised(unsafe { System.alloc_zeroed(layout) }, layout.size())
    }

    unsafe fn realloc(&self, memory: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        advised(unsafe { System.realloc(memory, layout, size) }, size)
    }

    unsafe fn dealloc(&self, memory: *mut u8, layout: Layout) {
        unsafe { System.dealloc(memory, layout) }
    }
}
