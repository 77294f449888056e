//! Samplers that work in a Krylov space.

pub(super) mod conjugate;
mod lanczos;
mod multigrid;
pub(super) mod preconditioned;
mod rational;
mod square_root;

pub(super) use lanczos::inverse_root;
pub use square_root::SquareRoot;
pub(super) use square_root::{
    CHEBYSHEV_KEYS, DEFAULT_TOLERANCE, Kind, LANCZOS_KEYS, NEIGHBOURS, RATIONAL_KEYS, STEPS,
    TOLERANCE,
};
