//! Counts the bytes in use, which `compare` reports for each sampler.

use std::alloc::System;

use peakmem_alloc::PeakMemAlloc;

#[global_allocator]
pub static MEMORY: PeakMemAlloc<System> = PeakMemAlloc::new(System);
