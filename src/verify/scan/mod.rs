//! The scan: tests of whitened draws over every box, line, seam and band of frequencies.
//!
//! Under the target, every value of a whitened image is an independent standard normal, and so is
//! every value of its Fourier transform. A *region* pools `m` of them over `K` draws. Its sum of
//! squares is χ², its sum is normal, and the correlation of its pairs follows Student's law. The
//! regions of one shape are a *family*. Bonferroni's rule shares a check's false-failure rate evenly
//! among its families, and then among each family's regions.
//!
//! | File | Job |
//! | --- | --- |
//! | `layers.rs` | Lays the sums out as arrays of cells: by site, by pair, by frequency |
//! | `cells.rs` | Pools cells into the regions of each family |
//! | `statistic.rs` | Tests one region |
//! | `search.rs` | Finds the worst regions |
//! | `checks.rs` | Makes checks and findings of them |
//! | `place.rs` | Says where a region is |
//! | `divergence.rs` | Bounds the KL divergence from below |

mod cells;
mod checks;
mod divergence;
mod layers;
mod place;
mod search;
mod statistic;

pub(super) use checks::{CHECKS, Scan};
pub(super) use place::Place;
pub(super) use statistic::Batches;
