//! Counts the bytes in use, which `compare` reports for each sampler.

use peakmem_alloc::PeakMemAlloc;

use crate::pages::HugePages;

#[global_allocator]
pub static MEMORY: PeakMemAlloc<HugePages> = PeakMemAlloc::new(HugePages);
