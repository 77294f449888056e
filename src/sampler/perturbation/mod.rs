//! Perturbation-optimisation.
//!
//! | File | Its part |
//! | --- | --- |
//! | `po.rs` | Algorithm 1 of Orieux, Féron and Giovannelli (2012) |
//! | `criterion.rs` | The criterion, and Step P |
//! | `solver.rs` | Step O, with the calibration that its error bound needs |
//! | `rjpo.rs` | The chain that corrects a truncated Step O |
//! | `basis.rs`, `preconditioning.rs`, `initial_guess.rs` | What makes Step O fast |

mod basis;
mod candidates;
mod criterion;
mod initial_guess;
mod options;
mod po;
mod preconditioning;
mod rjpo;
mod solver;

pub(super) use options::{PO_KEYS, RJPO_KEYS, TRUNCATED_KEYS};
pub use options::{PoOptions, Preconditioner, Start};
pub use po::Po;
pub use rjpo::Rjpo;
