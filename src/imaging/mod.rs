//! Unsupervised super-resolution and deconvolution, after Orieux, Féron and Giovannelli (2012).
//!
//! Each frame is the blurred scene, sampled on a coarser and shifted grid, plus white noise of
//! unknown precision. The scene has a smoothness prior of unknown weight. A [`Restoration`] states
//! that model, and a [`Gibbs`](crate::inference::Gibbs) sampler then gives the scene, its
//! uncertainty and both precisions. [`restore`] does all that for data from an instrument, which may
//! be a volume or have several channels, and checks that the model fits.
//!
//! In the notation of the paper's Section III, the frames are `y = P H x + n`, for a blur `H` and a
//! decimation `P`. The noise has precision `γₙ`, and the scene `x` has the prior precision
//! `γₓ DᵀD`, for the Laplacian `D`. The posterior is the paper's equation (6).
//!
//! ```
//! use gaussdraw::imaging::{Psf, Restoration, Settings};
//! use gaussdraw::inference::Schedule;
//! use gaussdraw::{Field, Noise, Stream};
//!
//! let mut noise = Field::<f64, 2>::zeros([40, 30]);
//! Stream::new(1, 0).fill_normal(noise.as_mut_slice());
//! let image = Field::from_fn([40, 30], |[row, column]| {
//!     30.0 * ((row * column) as f64 / 90.0).sin() + noise[[row, column]]
//! });
//!
//! let restoration = Restoration::<f64>::new(&[image], &Settings::new(Psf::gaussian(2.0)?))?;
//! let posterior = restoration.gibbs()?.run(Schedule::default().burn_in(20).sweeps(30))?;
//! assert_eq!(restoration.crop(posterior.moments().mean())?.shape(), [40, 30]);
//! # Ok::<(), gaussdraw::Error>(())
//! ```

mod alignment;
mod calibration;
mod defects;
mod edges;
mod fit;
mod frames;
mod geometry;
mod guide;
mod hierarchy;
mod likelihood;
mod lucas_kanade;
mod measured_psf;
mod psf;
mod registration;
mod resampling;
mod rescaling;
mod restoration;
mod restored;
mod scales;
mod settings;
mod stationary;
mod terms;
mod whittle;
mod width;

pub use alignment::Alignment;
#[cfg(feature = "run")]
pub(crate) use calibration::Calibration;
pub use calibration::Observations;
#[cfg(feature = "io")]
pub(crate) use geometry::Geometry;
pub use psf::Psf;
pub use registration::estimate_shifts;
pub use restoration::Restoration;
#[cfg(feature = "run")]
pub(crate) use restored::of_channel;
pub use restored::{Restored, Scene, restore};
pub use settings::{Border, NoiseModel, Prior, Settings};
