//! Scalars, grids and fields.

mod grid;
pub(crate) mod kernels;
mod real;
mod scratch;
pub(crate) mod shape;
pub(crate) mod simd;
pub(crate) mod transpose;
mod values;

pub use grid::{Boundary, Grid};
pub use real::Real;
pub(crate) use real::{narrow, widen};
pub use scratch::Scratch;
pub use values::{Field, Values};
