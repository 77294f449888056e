//! Samplers that diagonalise the model by a Fourier transform.

pub(super) mod embedding;
pub(super) mod fourier;
mod kriging;

pub use embedding::Embedding;
pub use fourier::Fourier;
