//! Images and stacks of images, in their stored units.

mod from_array;
mod jpeg;
mod orientation;
pub(super) mod pixels;
pub(super) mod png;
pub(super) mod tiff;

use std::panic::{AssertUnwindSafe, catch_unwind};

use super::content::Content;
use super::request::Request;
use crate::Result;
pub(super) use from_array::from_array;
pub use pixels::Image;
use pixels::undecodable;

/// Decodes PNG, JPEG or TIFF. Returns `None` if the bytes are of another format.
pub(super) fn decode(bytes: &[u8], request: &mut Request) -> Option<Result<Content>> {
    let decode = match bytes {
        [0x89, b'P', b'N', b'G', ..] => png::decode,
        [0xFF, 0xD8, 0xFF, ..] => jpeg::decode,
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => tiff::decode,
        _ => return None,
    };
    // The codecs are large, and a damaged file that trips one must not end the caller's program.
    let outcome = catch_unwind(AssertUnwindSafe(|| decode(bytes, request)));
    Some(outcome.unwrap_or_else(|_| Err(undecodable("the file is damaged"))))
}
