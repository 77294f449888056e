//! Multiscale models on trees, and draws from their posteriors.
//!
//! The method is that of P. Fieguth's paper on multiscale posterior sampling, and numbers in
//! parentheses are its equations. A prior on a tree is `z(s) = A(s) z(ps) + B(s) w(s)`, where `ps`
//! is the parent of node `s` (14). The error `z̃ = z − ẑ` of the posterior mean obeys a model of
//! the same form (18). A draw runs that model from the root to the leaves, and adds `ẑ`.
//!
//! | You have | Use |
//! | --- | --- |
//! | Matrices `A`, `B Bᵀ`, `C`, `R` at each node of a tree | [`TreeModel`], then [`Smoother`] |
//! | A state-space model and a series | [`StateSpace`], then [`Smoother`] |
//! | A covariance on a grid, and a choice of states | [`Realised`], which is approximate |
//! | A sparse precision on a grid | [`Tree`](crate::Tree), which is exact and much the fastest |
//!
//! # Where each equation is
//!
//! [`Realised`] takes all of these steps, and [`Smoother`] all but the realisation.
//! [`Tree`](crate::Tree) reaches the same error model by a shorter way, and has its own table.
//! The files are in `src/sampler/multiscale`.
//!
//! | Step | Equations | File | Function |
//! | --- | --- | --- | --- |
//! | Model: `A(s)`, `B(s)` | (14) | `model.rs` | [`Node::root`], [`Node::child`] |
//! | Measurements: `C`, `m`, `R` | (1), (5) | `model.rs` | [`Node::measured`], `whiten` |
//! | A chain as a tree | (10) to (13) | `state_space.rs` | [`StateSpace::given`] |
//! | Realisation: `F(s)` | Figures 1, 6 | `builder.rs` | `Builder::state` |
//! | Realisation: `P(s₁, s₂)` | (15) | `realisation.rs` | `Prior::p` |
//! | Realisation: `A(s)`, `B(s)` | (16), (17) | `realisation.rs` | `Prior::a_and_b` |
//! | Upward sweep | Text after (17) | `upward.rs` | `upward_sweep` |
//! | Error model: `Ã(s)`, `L̃(s)` | (18) to (22) | `upward.rs` | `condition` |
//! | Downward sweep: `ẑ(s)` | (6), (7) | `posterior.rs` | `downward_sweep` |
//! | Error covariances `P̃(s)` | (7) | `smoother.rs` | [`Smoother::error_covariances`] |
//! | Draw of the error `z̃` | (23), (24) | `posterior.rs` | `Posterior::with_error` |
//! | Draw `ẑ + z̃` | (25) | `smoother.rs`, `realised.rs` | `draw_into` |
//!
//! The product of (24) at one node is `step_down`, in `src/linalg/frontal/recursion.rs`. In the
//! code, a tilde is spelt out and a hat too: `Ã` is `a_tilde`, and `ẑ` is `z_hat`.
//!
//! Equations (2) to (4), (8) and (9) are the dense method, which is [`Dense`](crate::Dense).
//!
//! # Departures from the paper
//!
//! - In (7), `P̃` is the covariance of the estimate's error, not of the estimate.
//! - In (18), the error at the root has mean zero, not `ẑ(0)`, because (25) adds `ẑ`.
//! - In (19) and (20), `P̃ᵤ(ps)` must be the parent's covariance predicted from child `s` alone,
//!   before its siblings are merged.
//! - The upward sweep is in square-root information form. It gives the same `Ã` and `Q̃` as (19)
//!   to (21), but never forms `P̃ᵤ` or `G`, so singular noise and flat priors are allowed.
//! - In (22), `L̃(s)` is a square root of `Q̃(s)`, but not its Cholesky factor. `Q̃(s)` is singular
//!   when a child copies part of its parent's state.

mod builder;
mod layout;
mod model;
mod numbering;
mod posterior;
mod realisation;
mod realised;
mod smoother;
mod state_space;
pub(super) mod tree;
mod upward;

pub(super) use layout::KEYS;
pub use layout::States;
pub use model::{Node, TreeModel};
pub use realised::Realised;
pub use smoother::Smoother;
pub use state_space::StateSpace;
