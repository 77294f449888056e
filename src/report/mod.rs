//! The drawing layer: tables, SVG figures, and the self-contained page that holds them.
//!
//! Everything takes plain `f64` slices and accepts any input: what cannot be drawn is named in
//! the figure. Figures use no ids or style sheets, so any number of them
//! can share a page, and each can be saved as a file.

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
mod text;
mod ticks;

pub use field::field_figure;
pub use format::{bytes, duration, estimate, number};
use heatmap::Heatmap;
pub use page::Page;
pub use picture::Picture;
pub use plot::Plot;
pub use raster::Palette;
pub use reduce::range_of;
pub use svg::Figure;
pub use table::{Cell, Table};
pub use text::{csv, latex, printable};
