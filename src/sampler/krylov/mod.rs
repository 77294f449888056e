//! Samplers that approximate a square root of the covariance in a Krylov space.

mod lanczos;
mod square_root;

pub(super) use square_root::STEPS;
pub use square_root::SquareRoot;
