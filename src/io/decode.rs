//! Finds a file's format from its content, and converts what it holds to what the caller wants.

use nalgebra_sparse::CooMatrix;

use super::content::Content;
use super::request::{Decoded, Expected, Request};
use super::{
    Array, Image, archive, esri, fits, gslib, harwell_boeing, image, matlab, matrix_market, npy,
    sparse, table, text, unread,
};
use crate::Result;
use crate::error::ensure;

impl Content {
    pub fn into_array(self) -> Result<Array> {
        match self {
            Self::Dense { array, .. } => Ok(array),
            Self::Sparse(entries) => sparse::to_dense(&entries),
            Self::Picture(image) => image.into_grey_array(),
        }
    }

    pub fn into_image(self, request: &mut Request) -> Result<Image> {
        match self {
            Self::Dense { array, full_scale } => image::from_array(array, full_scale, request),
            Self::Sparse(_) => image::from_array(self.into_array()?, None, request),
            Self::Picture(image) => Ok(image),
        }
    }
}

pub(super) fn decode_array(bytes: &[u8], request: &mut Request) -> Result<Array> {
    decode(bytes, request)?.into_array()
}

pub(super) fn decode_entries(bytes: &[u8], request: &mut Request) -> Result<CooMatrix<f64>> {
    match decode(bytes, request)? {
        Content::Sparse(entries) => Ok(entries),
        dense => sparse::from_dense(&dense.into_array()?),
    }
}

/// An image that is already in memory and is not gzipped.
pub(crate) fn decode_image(bytes: &[u8]) -> Result<Image> {
    let request = &mut Request::new(Expected::Image, Vec::new());
    decode(bytes, request)?.into_image(request)
}

pub(super) fn decode(bytes: &[u8], request: &mut Request) -> Result<Content> {
    match request.content.take() {
        Some(Decoded::Array(array)) => return Ok(array.into()),
        Some(Decoded::Matrix(entries)) => return Ok(Content::Sparse(entries)),
        None => {}
    }
    match archive::open(bytes, request)? {
        Some(archive::Member::Read(content)) => Ok(content),
        Some(archive::Member::File(name, bytes)) => {
            decode_single(&bytes, request).map_err(|error| error.context(text::excerpt(&name)))
        }
        None => decode_single(bytes, request),
    }
}

/// Any file but an archive.
fn decode_single(bytes: &[u8], request: &mut Request) -> Result<Content> {
    ensure!(!bytes.is_empty(), File, "the file is empty");
    if bytes.starts_with(npy::MAGIC) {
        return dense_npy(bytes);
    }
    if let Some(content) = image::decode(bytes, request) {
        return content;
    }
    if bytes.starts_with(fits::MAGIC) {
        return fits::decode(bytes, request);
    }
    if matlab::is_version_5(bytes) {
        return matlab::decode(bytes, request);
    }
    unread::refuse_known(bytes)?;
    text::require_room(bytes)?;
    let text = text::decode_loosely(bytes);
    unread::refuse_text(&text)?;
    if matrix_market::has_banner(&text) {
        return matrix_market::parse(&text).map(Content::Sparse);
    }
    matrix_market::refuse_misplaced_banner(&text)?;
    if harwell_boeing::has_header(&text) {
        return harwell_boeing::parse(&text).map(Content::Sparse);
    }
    let array = if esri::has_header(&text) {
        esri::parse(&text)?
    } else if let Some(header) = gslib::Header::find(&text) {
        header.read(request)?
    } else {
        table::parse(&text, request)?
    };
    Ok(array.into())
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
