//! The [`Sampler`] trait and its families.

mod auto;
mod cholesky;
mod constrained;
mod dense;
mod embedding;
mod factor;
mod fixed;
mod fourier;
mod interface;
pub mod multiscale;
mod po;
mod registry;
mod shaped;
mod singular;
mod splitting;
mod square_root;
mod tree;
#[cfg(test)]
mod work;

pub use crate::linalg::frontal::FactorSize;
use auto::reliable;
pub use auto::{Choice, auto, choose};
pub use cholesky::Cholesky;
pub use dense::Dense;
#[cfg(feature = "io")]
pub(crate) use dense::MAX_SITES as MAX_DENSE_SITES;
pub use fixed::FixedDense;
pub use fourier::Fourier;
pub use interface::{DrawInfo, Evidence, Guarantee, Sampler};
pub(crate) use interface::{Flat, check_len, whole_draws};
pub(crate) use po::Reversible;
pub use po::{Po, PoOptions, Preconditioner, Rjpo, Start};
pub use registry::Method;
pub use splitting::{Splitting, Sweep};
pub use square_root::SquareRoot;
pub use tree::Tree;
pub use {constrained::Constrained, embedding::Embedding};
