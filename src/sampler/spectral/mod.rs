//! Samplers that diagonalise the model by a Fourier transform.

pub(super) mod embedding;
pub(super) mod fourier;
pub(super) mod kriging;
pub(super) mod torus;

pub use embedding::Embedding;
pub use fourier::Fourier;
