//! Gibbs sampling over a Gaussian's unknown weights, and summaries of draws.
//!
//! ```
//! use gaussdraw::inference::{Gamma, Gibbs, Schedule};
//! use gaussdraw::{Field, Gaussian, Grid, Noise, Stencil, Stream, operator::Identity};
//!
//! // A sine wave in noise of precision 4.
//! let mut noise = Field::<f64, 1>::zeros([4096]);
//! Stream::new(1, 0).fill_normal(noise.as_mut_slice());
//! let wave = |at: usize| (at as f64 * std::f64::consts::TAU / 256.0).sin();
//! let data = Field::from_fn([4096], |[at]| wave(at) + noise[[at]] / 2.0);
//! let model = Gaussian::on(Grid::periodic([4096]))
//!     .observe(Identity::new([4096]), data, 1.0)
//!     .prior(Stencil::biharmonic())
//!     .build()?;
//!
//! let gibbs = Gibbs::new(&model)
//!     .unknown(0, "noise", Gamma::JEFFREYS)?
//!     .unknown(1, "smoothness", Gamma::JEFFREYS)?;
//! let noise = gibbs.run(Schedule::default().sweeps(300))?.diagnostics(0);
//! assert!((noise.mean - 4.0).abs() < 5.0 * noise.sd);
//! # Ok::<(), gaussdraw::Error>(())
//! ```

pub(crate) mod autocorrelation;
mod chain;
mod constrained;
mod control;
mod density;
mod diagnostics;
mod gibbs;
mod marginal;
mod moments;
mod overrelaxation;
mod posterior;
mod quadrature;
mod rao_blackwell;
mod slice;
mod snapshot;
mod state;

pub use chain::Chain;
pub(crate) use control::Control;
pub use density::LogDensity;
pub use diagnostics::{Diagnostics, Quantile};
pub use gibbs::{Gamma, Gibbs, Schedule};
pub use moments::Moments;
pub(crate) use overrelaxation::overrelax;
pub use posterior::Posterior;
pub use quadrature::Quadrature;
pub use rao_blackwell::RaoBlackwell;
pub(crate) use slice::slice;
pub use state::{State, Step};
