//! The statement of a Gaussian: its terms, their noise and their weights.

mod constraint;
mod covariance;
mod diagonal;
mod gaussian;
mod graph;
mod kernel;
mod local;
mod matrix_term;
mod measurement;
mod noise_law;
pub(crate) mod quadratic;
mod rank;
pub(crate) mod singular;
mod split;
mod stencil;
mod stencil_term;
mod sum;
mod term;

pub use constraint::Constraint;
pub(crate) use constraint::Constraints;
pub(crate) use covariance::CovarianceTerm;
pub use gaussian::{Builder, Gaussian};
pub use kernel::Kernel;
pub(crate) use kernel::KernelTerm;
pub(crate) use local::Local;
pub use noise_law::NoiseLaw;
pub(crate) use noise_law::Whitener;
pub(crate) use rank::floating_islands;
pub(crate) use split::{Covariance, Datum, Split, data_of, wrapped};
pub use stencil::Stencil;
pub(crate) use sum::{Model, drift, term_name};
pub use term::Term;
