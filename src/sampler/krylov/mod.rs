//! Samplers that approximate a square root of the covariance in a Krylov space.

mod lanczos;
mod multigrid;
mod square_root;

pub(super) use square_root::KEYS;
pub use square_root::SquareRoot;
