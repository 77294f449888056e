//! Reads files as numpy, MATLAB, R, GDAL, ImageJ, spreadsheets and cameras save them, and writes
//! `.npy` and GeoTIFF.
//!
//! A file's format is found from its content, never from its name, and gzip is undone first.
//! Where a file could mean two things, an error or a warning of [`Reader`] names the doubt.
//! `docs/files.md` lists the rules and the limits.
//!
//! ```
//! use gaussdraw::io::{read_array, write_npy};
//!
//! let path = std::env::temp_dir().join(format!("gaussdraw-{}.npy", std::process::id()));
//! write_npy(&path, &[2, 2], &[1.0, 2.0, 3.0, 4.0])?;
//! assert_eq!(read_array(&path)?.shape(), [2, 2]);
//! std::fs::remove_file(&path)?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod archive;
mod array;
mod atomic;
mod content;
mod decode;
#[cfg(feature = "run")]
pub(crate) mod draws;
mod esri;
mod fits;
#[cfg(feature = "run")]
mod fits_writer;
mod graph;
mod gslib;
mod harwell_boeing;
pub(crate) mod header;
mod image;
mod input;
mod limits;
mod load;
mod matlab;
mod matrix_market;
pub(crate) mod mesh;
mod no_data;
mod npy;
mod npy_scalar;
mod npy_writer;
mod npz;
mod reader;
mod request;
mod rings;
mod sparse;
mod table;
mod text;
mod tiff_tags;
mod tiff_writer;
mod unread;
mod xlsx;

pub use array::Array;
pub use atomic::write_atomically;
#[cfg(feature = "run")]
pub(crate) use atomic::{replace, temporary_for};
pub(crate) use decode::decode_image;
pub use graph::Graph;
pub use image::Image;
#[cfg(feature = "report")]
pub(crate) use image::png::CODES as PNG_CODES;
pub use input::Input;
pub use npy_writer::{NpyWriter, write_npy};
pub use reader::{Reader, read_array, read_graph, read_image, read_matrix};
pub(crate) use request::Expected;
pub use tiff_writer::write_geotiff;
#[cfg(feature = "run")]
pub(crate) use {fits_writer::write_fits, tiff_writer::write_stack};
