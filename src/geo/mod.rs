//! Fields in physical coordinates, given measurements at their own places.
//!
//! A [`RandomField`] is a kernel, a mean or a [`Trend`], and some [`Points`]. At some [`Sites`] it
//! becomes a [`Gaussian`](crate::Gaussian), whose mean and variances are those of kriging. On a
//! [`Mesh`] it becomes a [`MeshField`], whose precision is sparse. `docs/coordinates.md` has the
//! formulas.
//!
//! ```
//! use gaussdraw::geo::{Points, RandomField, Sites, Trend};
//! use gaussdraw::{Kernel, Stream};
//!
//! let wells = Points::new(2, &[120.0, 80.0, 410.0, 335.0], &[6.1, 4.9])?;
//! let grid = Sites::grid(&[13, 11], &[0.0, 0.0], &[40.0, 40.0])?;
//! let field = RandomField::new(Kernel::spherical(300.0)?).trend(Trend::Constant).given(wells);
//! let mut sampler = gaussdraw::auto(&field.at::<f64>(&grid)?)?;
//! let draw = sampler.draw(&mut Stream::new(1, 0))?;
//! assert!((draw.as_slice()[3 * 11 + 2] - 6.1).abs() < 1e-12);
//! # Ok::<(), gaussdraw::Error>(())
//! ```

mod barrier;
mod box_tree;
mod doubts;
mod field;
mod interpolation;
mod location;
mod mending;
mod mesh;
#[cfg(feature = "run")]
mod mesh_density;
mod mesh_error;
mod mesh_field;
mod mesh_fixed;
mod mesh_law;
mod mesh_marginal;
mod mesh_moments;
mod meshing;
mod narrows;
mod refinement;
mod triangulation;
mod variogram;

pub use crate::model::spatial::{Coefficient, Points, Sites, Trend};
pub use barrier::Barrier;
#[cfg(feature = "io")]
pub(crate) use doubts::DEGREES;
pub use field::{RandomField, trend};
pub use mesh::Mesh;
#[cfg(feature = "run")]
pub(crate) use mesh_density::SiteDensity;
#[cfg(feature = "run")]
pub(crate) use mesh_error::spread;
pub use mesh_field::MeshField;
#[cfg(feature = "io")]
pub(crate) use meshing::require_plane;
pub use variogram::Bin;
