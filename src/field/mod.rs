//! Scalars, grids and fields.

mod convert;
mod double_double;
mod grid;
pub(crate) mod kernels;
mod matrix;
mod plain_kernels;
mod real;
mod scratch;
pub(crate) mod shape;
pub(crate) mod simd;
pub(crate) mod transpose;
mod values;

pub use double_double::DoubleDouble;
pub use grid::{Boundary, Grid};
pub use matrix::AnyMatrix;
pub use real::Real;
pub(crate) use real::{narrow, root_of, widen};
pub use scratch::Scratch;
pub use values::{Field, Values};
