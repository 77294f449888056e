//! Iterative solves of `Q x = b`, which need only products with `Q`.
//!
//! [`ConjugateGradients`] solves any [`System`], such as the precision of a
//! [`Gaussian`](crate::Gaussian), and can show each step to a callback. It takes any
//! preconditioner:
//!
//! | Preconditioner | `M` | Suits |
//! | --- | --- | --- |
//! | [`Identity`] | `I` | A well-conditioned `Q` |
//! | [`Diagonal`] | The diagonal of `Q` | Sites whose precisions differ widely |
//! | [`Circulant`] | The nearest circulant | Stationary terms, with data everywhere |
//! | [`Multigrid`] | One cycle over ever coarser grids | Local terms, with holes or scattered data |
//! | Your own | Implement [`Precondition`] | |
//!
//! [`Po::preconditioned`](crate::Po::preconditioned) and
//! [`Rjpo::preconditioned`](crate::Rjpo::preconditioned) draw with your own.

mod cg;
mod chebyshev;
mod history;
pub(crate) mod lanczos;
pub(crate) mod multigrid;
mod preconditioner;
mod system;

pub use cg::{ConjugateGradients, Goal, Iterate, Outcome};
pub(crate) use cg::{iterate, no_curvature};
pub(crate) use chebyshev::Series;
pub(crate) use history::History;
pub use preconditioner::{Circulant, Diagonal, Identity, Multigrid, Precondition};
pub(crate) use preconditioner::{Holes, check_symmetry};
pub use system::System;
