//! Finds a file's format from its content, and converts what it holds to what the caller wants.

use std::fs::File;
use std::path::Path;

use flate2::read::MultiGzDecoder;
use nalgebra_sparse::{CooMatrix, CsrMatrix};

use super::limits::{MAX_BYTES, read_bounded};
use super::{Array, Image, adjacency, image, matrix_market, npy, npz, sparse, table, text};
use crate::Result;
use crate::error::{ensure, error};

/// Reads a dense array from `.npy`, a text table, an image, or a sparse matrix file.
///
/// NaN marks a value that was not measured. Tables and matrices always have two axes, so a single
/// column is `[n, 1]`. An image is `[rows, columns]`, and a stack `[frames, rows, columns]`.
/// A colour image is refused unless its channels are equal.
pub fn read_array(path: impl AsRef<Path>) -> Result<Array> {
    read_with(path.as_ref(), decode_array)
}

/// As [`read_array`], for a file that is already in memory and is not gzipped.
pub(super) fn decode_array(bytes: impl AsRef<[u8]>) -> Result<Array> {
    match decode(bytes)? {
        Content::Dense { array, .. } => Ok(array),
        Content::Sparse(entries) => sparse::to_dense(&entries),
        Content::Picture(image) => image.into_grey_array(),
    }
}

/// Reads a sparse matrix from Matrix Market, scipy's `.npz`, or a dense array of at most two axes.
///
/// Symmetric storage is expanded and repeated entries are summed. An array with one axis becomes
/// one row. An entry that is not finite is an error. Symmetry is not tested.
pub fn read_matrix(path: impl AsRef<Path>) -> Result<CsrMatrix<f64>> {
    read_with(path.as_ref(), decode_matrix)
}

/// Reads a graph's adjacency matrix from the text of INLA and spam, numbered from 0 or 1, or as
/// any other matrix.
pub fn read_graph(path: impl AsRef<Path>) -> Result<CsrMatrix<f64>> {
    read_with(path.as_ref(), |bytes| {
        let text = text::decode_loosely(&bytes);
        if adjacency::is_adjacency(&text) {
            return sparse::compress(&adjacency::parse(&text)?);
        }
        // A matrix file can be large, so its second copy is freed before it is parsed.
        drop(text);
        decode_matrix(bytes)
    })
}

fn decode_matrix(bytes: Vec<u8>) -> Result<CsrMatrix<f64>> {
    let entries = match decode(bytes)? {
        Content::Dense { array, .. } => sparse::from_dense(&array)?,
        Content::Sparse(entries) => entries,
        Content::Picture(image) => sparse::from_dense(&image.into_grey_array()?)?,
    };
    sparse::compress(&entries)
}

/// Reads an image or a stack from PNG, JPEG, TIFF, or anything that [`read_array`] reads.
///
/// An array of shape `(R, C)` is grey, `(R, C, 3)` is colour, `(F, R, C)` is a grey stack and
/// `(F, R, C, 3)` is a colour stack.
pub fn read_image(path: impl AsRef<Path>) -> Result<Image> {
    read_with(path.as_ref(), decode_image)
}

/// As [`read_image`], for a file that is already in memory and is not gzipped.
pub(crate) fn decode_image(bytes: impl AsRef<[u8]>) -> Result<Image> {
    match decode(bytes)? {
        Content::Dense { array, full_scale } => Image::from_array(array, full_scale),
        Content::Sparse(entries) => Image::from_array(sparse::to_dense(&entries)?, None),
        Content::Picture(image) => Ok(image),
    }
}

/// Reads UTF-8 or UTF-16 text, without its byte-order mark and with every line ending in `\n`.
pub(crate) fn read_text(path: impl AsRef<Path>) -> Result<String> {
    read_with(path.as_ref(), |bytes| {
        Ok(text::decode_exactly(&bytes)?.into_owned())
    })
}

/// What a file holds, in the form closest to how it is stored.
enum Content {
    Dense {
        array: Array,
        full_scale: Option<f64>,
    },
    Sparse(CooMatrix<f64>),
    Picture(Image),
}

pub(super) const GZIP_MAGIC: &[u8] = b"\x1F\x8B";

/// Formats that users may well try, by their first bytes.
const UNREAD_FORMATS: [(&[u8], &str); 9] = [
    (b"\x89HDF", "an HDF5 file"),
    (b"MATLAB 5.0 MAT", "a MATLAB file"),
    (b"MATLAB 7.3 MAT", "a MATLAB file"),
    (b"\xD0\xCF\x11\xE0", "an Excel workbook"),
    (b"X\n\0\0", "an R data file"),
    (b"RDX3\n", "an R data file"),
    (b"GIF89a", "a GIF image"),
    (b"BZh9", "compressed with bzip2"),
    (b"\xFD7zXZ", "compressed with xz"),
];

const READ_FORMATS: &str =
    "Save it as .npy, scipy's .npz, Matrix Market, a text table, PNG, JPEG or TIFF.";

fn decode(bytes: impl AsRef<[u8]>) -> Result<Content> {
    let bytes = bytes.as_ref();
    ensure!(!bytes.is_empty(), File, "the file is empty");
    if bytes.starts_with(npy::MAGIC) {
        return dense_npy(bytes);
    }
    if bytes.starts_with(npz::MAGIC) {
        return match npz::unpack(bytes)? {
            npz::Archive::Sparse(entries) => Ok(Content::Sparse(entries)),
            npz::Archive::OneArray(member) => dense_npy(&member),
        };
    }
    if let Some(image) = image::decode(bytes) {
        return image.map(Content::Picture);
    }
    if let Some((_, format)) = UNREAD_FORMATS
        .iter()
        .find(|(magic, _)| bytes.starts_with(magic))
    {
        return Err(error!(File, "this is {format}, which cannot be read").advice(READ_FORMATS));
    }
    let text = text::decode_loosely(bytes);
    if text.contains('\0') {
        return Err(error!(File, "this is neither text nor a known format").advice(READ_FORMATS));
    }
    if matrix_market::has_banner(&text) {
        return matrix_market::parse(&text).map(Content::Sparse);
    }
    matrix_market::refuse_misplaced_banner(&text)?;
    Ok(Content::Dense {
        array: table::parse(&text)?,
        full_scale: None,
    })
}

fn dense_npy(bytes: &[u8]) -> Result<Content> {
    let file = npy::Npy::parse(bytes)?;
    let array = file.to_array()?;
    ensure!(
        !array.values().is_empty(),
        File,
        "the shape {:?} holds no values",
        array.shape()
    );
    Ok(Content::Dense {
        array,
        full_scale: file.full_scale(),
    })
}

/// Hands the file's unpacked bytes to `parse`, and puts the file's name before any error.
fn read_with<T>(path: &Path, parse: impl FnOnce(Vec<u8>) -> Result<T>) -> Result<T> {
    load(path)
        .and_then(parse)
        .map_err(|error| error.context(path.display()))
}

pub(super) fn open(path: &Path) -> Result<File> {
    File::open(path).map_err(|cause| error!(File, "cannot open the file: {cause}"))
}

/// All the file's bytes, unpacked.
pub(super) fn load(path: &Path) -> Result<Vec<u8>> {
    let file = open(path)?;
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    ensure!(
        size <= MAX_BYTES,
        TooLarge,
        "the file exceeds the limit of {} GiB",
        MAX_BYTES >> 30
    );
    let bytes = read_bounded(file, "the file")?;
    if bytes.starts_with(GZIP_MAGIC) {
        return read_bounded(MultiGzDecoder::new(&bytes[..]), "the gzip data");
    }
    Ok(bytes)
}
