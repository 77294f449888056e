//! Scalars, grids and fields.

mod convert;
mod grid;
pub(crate) mod kernels;
mod matrix;
mod real;
mod scratch;
pub(crate) mod shape;
pub(crate) mod simd;
pub(crate) mod transpose;
mod values;

pub use grid::{Boundary, Grid};
pub use matrix::AnyMatrix;
pub use real::Real;
pub(crate) use real::{narrow, widen};
pub use scratch::Scratch;
pub use values::{Field, Values};
