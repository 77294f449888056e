//! Gaussians on trees of dense blocks: the engine of the sparse Cholesky and tree samplers.
//!
//! Each node of the tree owns some sites. Given its *boundary*, sites that its ancestors own, it is
//! independent of everything outside its subtree. Own and boundary sites make the node's *front*.
//!
//! - [`Structure`] is the symbolic phase: the tree and its fronts.
//! - [`eliminate`] is the numeric phase, the multifrontal method (Duff and Reid, 1983).
//! - [`Recursion`] is the result. It draws, solves and gives marginal variances.

mod eliminate;
mod recursion;
mod structure;
mod variances;

pub(crate) use eliminate::{Sharing, eliminate};
pub(crate) use recursion::{Recursion, Stage};
pub(crate) use structure::Structure;
