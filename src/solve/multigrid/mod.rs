//! A hierarchy of ever coarser versions of a local precision, and the cycles that run on it.
//!
//! Each level has the matrix `Pᵀ A P`, for the prolongation `P` from it to the level above. Any `P`
//! gives a valid cycle, so the choice of `P` changes only the speed.
//!
//! | File | Job |
//! | --- | --- |
//! | `hierarchy.rs` | Builds the levels, and factors the last |
//! | `geometric.rs` | `P` on a grid: splines along each axis |
//! | `faults.rs` | The same, with a copy of each spline on either side of a fault |
//! | `algebraic.rs` | `P` with no grid: smoothed aggregation |
//! | `transfer.rs` | Applies `P` and `Pᵀ`, and forms `Pᵀ A P` |
//! | `smoother.rs` | Chebyshev's smoother, for the [`Multigrid`](super::Multigrid) preconditioner |
//! | `sweeps.rs` | Cycles of Gibbs sweeps, for Multigrid Monte Carlo |
//!
//! All of it works in `f64`, whatever the model's scalar. A correction in a large hole is many digits
//! larger than the residual that it answers.

mod algebraic;
mod faults;
mod geometric;
mod hierarchy;
mod smoother;
mod sweeps;
mod transfer;

pub(crate) use geometric::Spline;
pub(crate) use hierarchy::{Design, Factor, Hierarchy};
pub(crate) use smoother::Smoother;
pub(crate) use sweeps::{Data, Sweeps};
