//! Reads files as numpy, scipy, R, pandas, spreadsheets and cameras save them, and writes `.npy`.
//!
//! A file's format is found from its content, never from its name, and gzip is undone first.
//! Where a file could mean two things, the error names the file, the line and the cause.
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

mod adjacency;
mod array;
mod atomic;
#[cfg(feature = "run")]
pub(crate) mod draws;
mod image;
mod limits;
mod matrix_market;
mod npy;
mod npy_scalar;
mod npy_writer;
mod npz;
mod read;
mod sparse;
mod table;
mod text;

pub use array::Array;
#[cfg(feature = "run")]
pub(crate) use atomic::replace;
pub use atomic::write_atomically;
pub use image::Image;
pub use npy_writer::{NpyWriter, write_npy};
pub(crate) use read::{decode_image, read_text};
pub use read::{read_array, read_graph, read_image, read_matrix};
