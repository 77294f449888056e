//! Gaussians on trees of dense blocks: the engine of the sparse Cholesky and tree samplers.
//!
//! Each node of the tree owns some sites. Given its *boundary*, sites that its ancestors own, it is
//! independent of everything outside its subtree. Own and boundary sites make the node's *front*.
//!
//! - [`Structure`] is the symbolic phase: the tree and its fronts.
//! - [`eliminate`] is the numeric phase, the multifrontal method (Duff and Reid, 1983). `front.rs`
//!   has its algebra, and `eliminate.rs` schedules the nodes over threads.
//! - [`Recursion`] is the result. It draws, solves, whitens and gives marginal variances.
//!
//! In the terms of Fieguth's multiscale sampler, a front is a state `z(s)`, the elimination is the
//! upward sweep, and the recursion is the smoothing-error model (18).

mod batch;
mod classes;
mod eliminate;
mod front;
mod messages;
mod recursion;
mod structure;
mod variances;
mod whiten;

pub(crate) use batch::BATCH;
pub(crate) use classes::Sharing;
pub(crate) use eliminate::{eliminate, eliminate_split};
pub use recursion::FactorSize;
pub(crate) use recursion::Recursion;
pub(crate) use structure::{Front, Structure};
