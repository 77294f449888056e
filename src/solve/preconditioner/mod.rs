//! The preconditioner trait, and one file for each preconditioner.

mod circulant;
mod diagonal;
mod identity;
mod interface;
mod margins;

pub use circulant::Circulant;
pub use diagonal::Diagonal;
pub use identity::Identity;
pub use interface::Precondition;
pub(crate) use interface::check_symmetry;
