//! The [`Sampler`] trait and its families.

mod abilities;
mod auto;
#[cfg(feature = "run")]
pub(crate) mod blocks;
mod chains;
mod constrained;
mod direct;
mod interface;
mod krylov;
mod markov;
mod mgmc;
pub mod multiscale;
mod options;
mod perturbation;
mod precision;
mod registry;
mod reliable;
mod round_off;
pub(crate) mod spatial;
mod spec;
mod spectral;
#[cfg(feature = "run")]
pub(crate) mod warnings;
#[cfg(test)]
mod work;
mod wrappers;

pub use crate::linalg::frontal::FactorSize;
pub use abilities::Abilities;
pub use auto::{Choice, choose, choose_for};
#[cfg(feature = "run")]
pub(crate) use auto::{choices_for, first_that_serves};
pub use chains::{Splitting, Sweep};
pub use constrained::Constrained;
pub(crate) use constrained::regulariser::cheap_matrix;
#[cfg(feature = "io")]
pub(crate) use direct::MAX_DENSE_SITES;
pub use direct::{Cholesky, Dense, FixedDense};
pub use interface::{DrawInfo, Evidence, Guarantee, Sampler};
pub(crate) use interface::{check_len, check_state, draw_numbers, is_chain, whole_draws};
pub use krylov::SquareRoot;
use mgmc::Mgmc;
pub use multiscale::tree::Tree;
pub(crate) use options::Usage;
pub use perturbation::{Po, PoOptions, Preconditioner, Rjpo, Start};
pub use registry::Method;
use reliable::reliable;
pub use round_off::ROUND_OFF_WARNING;
pub(crate) use round_off::accept_storage;
pub use spec::{Spec, auto};
pub use spectral::{Embedding, Fourier};
pub(crate) use wrappers::flat;
