//! Nonparametric resampling of a random field from one example.
//!
//! Each method fills a site with the value of a site of the exemplar whose neighbours look like its own. The search
//! is exhaustive, as published. Series, images and volumes work, and so do colour and categories.
//!
//! ```
//! use gaussdraw::Field;
//! use gaussdraw::texture::{Exemplar, Method, Resampler};
//!
//! let stripes = Field::from_fn([12, 12], |[_, column]| f64::from(column % 3 == 0));
//! let grown = Resampler::new(Method::EfrosLeung).window(5).grow(&Exemplar::grey(stripes)?, [20, 30], 1)?;
//! assert_eq!(grown.channels()[0].as_slice().iter().sum::<f64>(), 200.0);
//! # Ok::<(), gaussdraw::Error>(())
//! ```

mod canvas;
mod conditional;
mod exemplar;
mod growth;
mod raster;
mod relaxation;
mod resampler;
mod search;
mod selection;
mod synthesis;

pub use conditional::Conditional;
pub use exemplar::Exemplar;
pub use resampler::{Method, Resampler};
pub use synthesis::{Copying, Synthesis, variogram};
