//! Samplers that factor the precision or the covariance.

mod cholesky;
mod dense;
pub(super) mod factor;
mod fixed;

pub use cholesky::Cholesky;
pub use dense::Dense;
#[cfg(feature = "io")]
pub(crate) use dense::MAX_SITES as MAX_DENSE_SITES;
pub use fixed::FixedDense;
