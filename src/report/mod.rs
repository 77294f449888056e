//! Results as a self-contained page, as text and as JSON.
//!
//! [`comparison()`] presents what [`compare`](crate::compare::compare) found, and [`verdict`] what
//! the [harness](crate::verify) found of one sampler.
//!
//! ```
//! use gaussdraw::compare::{Options, compare};
//! use gaussdraw::{Gaussian, Grid, Method, Stencil, report};
//!
//! let prior = Gaussian::<f64, 2>::on(Grid::zero([8, 6]))
//!     .prior(Stencil::laplacian())
//!     .build()?;
//! let found = compare(&prior, [Method::Tree, Method::Po], &Options::default())?;
//! let document = report::comparison("a membrane", &found);
//! println!("{}", document.text());
//! assert!(document.html().contains("Samplers compared on a membrane"));
//! # Ok::<(), gaussdraw::Error>(())
//! ```

// Some tables and figures serve only the layers above, which have features of their own.
#![cfg_attr(not(feature = "reproduce"), allow(dead_code, unused_imports))]

pub(crate) mod comparison;
mod cost;
pub(crate) mod document;
mod error_map;
pub(crate) mod evidence;
pub(crate) mod export;
pub(crate) mod facts;
pub(crate) mod findings;
mod geography;
mod map;
pub(crate) mod posterior;
pub(crate) mod ranking;
pub(crate) mod restoration;
pub(crate) mod scene;

// The drawing layer takes plain `f64` slices and accepts any input: what cannot be drawn is named
// in the figure. Figures use no ids or style sheets, so any number of them can share a page, and
// each can be saved as a file.
mod axis;
mod field;
mod format;
mod heatmap;
mod page;
mod picture;
mod plot;
mod raster;
mod reduce;
mod series;
mod svg;
mod table;
pub(crate) mod text;
mod ticks;

pub(crate) use field::field_figure;
pub(crate) use format::{bytes, duration, estimate, number};
use heatmap::Heatmap;
pub(crate) use page::Page;
pub(crate) use picture::Picture;
pub(crate) use plot::Plot;
pub(crate) use raster::Palette;
pub(crate) use reduce::range_of;
pub(crate) use svg::Figure;
pub(crate) use table::{Cell, Table};
use text::latex;

pub use comparison::comparison;
pub use document::Document;
pub use evidence::verdict;
pub use text::printable;
