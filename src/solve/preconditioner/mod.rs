//! The preconditioner trait, and one file for each preconditioner.

mod circulant;
mod diagonal;
mod holes;
mod identity;
mod interface;
mod margins;
mod multigrid;

pub use circulant::Circulant;
pub use diagonal::Diagonal;
pub(crate) use holes::Holes;
pub use identity::Identity;
pub use interface::Precondition;
pub(crate) use interface::check_symmetry;
pub use multigrid::Multigrid;
