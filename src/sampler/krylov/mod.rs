//! Samplers that work in a Krylov space.

pub(super) mod conjugate;
mod lanczos;
mod multigrid;
pub(super) mod preconditioned;
mod rational;
mod square_root;

pub use square_root::SquareRoot;
pub(super) use square_root::{CHEBYSHEV_KEYS, Kind, LANCZOS_KEYS, RATIONAL_KEYS};
