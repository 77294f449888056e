#![doc = include_str!("../README.md")]

mod error;
mod field;
pub mod imaging;
pub mod inference;
#[cfg(feature = "io")]
pub mod io;
mod linalg;
mod memory;
mod model;
pub mod operator;
#[cfg(feature = "io")]
pub mod problems;
mod sampler;
pub mod texture;
pub mod verify;

pub use error::{Error, ErrorKind, Result};
pub use field::{Boundary, Field, Grid, Noise, Real, Scratch, Stream, Values};
pub use memory::set_memory_limit;
pub use model::{Builder, Constraint, Gaussian, Kernel, NoiseLaw, Stencil, Term};
pub use operator::Operator;
pub use sampler::*;
pub use {nalgebra, nalgebra_sparse, rand};
