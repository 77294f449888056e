//! The statement of a Gaussian: its terms, their noise and their weights.

mod constraint;
mod covariance;
mod diagonal;
pub(crate) mod extended;
mod gaussian;
mod given;
mod graph;
mod independence;
mod kernel;
mod local;
mod matrix_term;
mod measurement;
mod noise_law;
pub(crate) mod part;
mod properness;
pub(crate) mod quadratic;
mod rank;
pub(crate) mod singular;
pub(crate) mod spatial;
mod split;
mod stencil;
mod stencil_term;
pub(crate) mod substitution;
mod sum;
mod symmetry;
mod term;
mod warnings;

pub use constraint::Constraint;
pub(crate) use constraint::Constraints;
pub(crate) use covariance::CovarianceTerm;
pub use gaussian::{Builder, Gaussian};
pub use kernel::Kernel;
#[cfg(feature = "io")]
pub(crate) use kernel::padded;
pub(crate) use kernel::term::{KernelTerm, MAX_INVERTED};
pub(crate) use local::Local;
pub use noise_law::NoiseLaw;
pub(crate) use noise_law::Whitener;
pub(crate) use rank::{floating_islands, rank};
pub(crate) use split::{Covariance, Datum, Split, constraints_of, data_of, on_orthant, wrapped};
pub use stencil::Stencil;
pub(crate) use sum::{Model, drift, term_name};
pub use term::Term;
