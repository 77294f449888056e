//! Nonparametric resampling of a random field from one example.
//!
//! Each method fills a site with the value of a site of the exemplar whose neighbours look like its
//! own. The search is exhaustive, as published. Series, images and volumes work, and so do colour
//! and categories.
//!
//! ```
//! use gaussdraw::Field;
//! use gaussdraw::texture::{Exemplar, Method, Resampler};
//!
//! let stripes = Field::from_fn([12, 12], |[_, column]| f64::from(column % 3 == 0));
//! let resampler = Resampler::new(Method::EfrosLeung).window(5);
//! let grown = resampler.grow(&Exemplar::grey(stripes)?, [20, 30], 1)?;
//! assert_eq!(grown.channels()[0].iter().sum::<f64>(), 200.0);
//! # Ok::<(), gaussdraw::Error>(())
//! ```

mod bickel_levina;
mod canvas;
mod conditional;
mod connectivity;
mod data;
mod efros_leung;
mod exemplar;
mod features;
mod gibbs;
mod job;
mod levels;
mod paget_longstaff;
mod resampler;
mod scan;
mod search;
mod selection;
mod synthesis;
mod variogram;
mod wei_levoy;
mod window;

pub use conditional::Conditional;
pub use connectivity::Connectivity;
pub use exemplar::Exemplar;
pub use resampler::{Method, Resampler};
pub use synthesis::{Copying, Synthesis};
pub use variogram::variogram;
