//! Draw from high-dimensional Gaussian distributions, and prove that a sampler is right.

mod error;

pub use error::{Error, ErrorKind, Result};
