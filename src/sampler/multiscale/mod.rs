//! Multiscale models on trees, and draws from their posteriors, after Fieguth.
//!
//! | You have | Use |
//! | --- | --- |
//! | Matrices `A`, `Q`, `C`, `R` at each node of a tree | [`TreeModel`], then [`Smoother`] |
//! | A state-space model and a series | [`StateSpace`], then [`Smoother`] |
//! | A covariance on a grid, and a choice of states | [`Realised`], which is approximate |
//! | A sparse precision on a grid | [`Tree`](crate::Tree), which is exact and much the fastest |
//!
//! All of them end in the same downward recursion, the paper's (23) to (25).

mod layout;
mod model;
mod realised;
mod realising;
mod smoother;
mod state_space;
mod sweep;
pub(super) mod tree;

pub(super) use layout::KEYS;
pub use layout::States;
pub use model::{Node, TreeModel};
pub use realised::Realised;
pub use smoother::Smoother;
pub use state_space::StateSpace;
