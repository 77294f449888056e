//! The orientation tag, and just enough of the TIFF directory, which EXIF shares, to find a tag.

use super::pixels::Image;
use crate::Result;

/// The number of the tag in TIFF 6.0 and in EXIF.
const ORIENTATION_TAG: usize = 274;

/// The version in the header of a BigTIFF file. A classic one has 42.
const BIG_TIFF_VERSION: usize = 43;

/// The orientation, from 1 to 8, in a block of EXIF data.
pub(super) fn orientation(exif: &[u8]) -> Option<usize> {
    let first_directory = integer(exif, 4, 4)?;
    integer(exif, find_value(exif, first_directory, ORIENTATION_TAG)?, 2)
}

/// Turns and mirrors one frame, as a viewer would show it.
pub(super) fn turn_upright(image: Image, orientation: Option<usize>) -> Result<Image> {
    let Some(orientation @ 2..=8) = orientation else {
        return Ok(image);
    };
    let transposed = orientation >= 5;
    let rows_reversed = matches!(orientation, 3 | 4 | 6 | 7);
    let columns_reversed = matches!(orientation, 2 | 3 | 7 | 8);
    let rows = image.rows();
    let columns = image.columns();
    let channels = image.channels();
    let shape = if transposed {
        [columns, rows, channels]
    } else {
        [rows, columns, channels]
    };
    Image::from_samples(shape, image.full_scale(), |i, j, channel| {
        let (row, column) = if transposed { (j, i) } else { (i, j) };
        let row = if rows_reversed { rows - 1 - row } else { row };
        let column = if columns_reversed {
            columns - 1 - column
        } else {
            column
        };
        image.plane(0, channel)[row * columns + column]
    })
}

/// Where the value of `tag` lies, for the directory that starts at byte `directory`.
pub(super) fn find_value(file: &[u8], directory: usize, tag: usize) -> Option<usize> {
    let is_big_tiff = integer(file, 2, 2)? == BIG_TIFF_VERSION;
    let (count_size, entry_size, value_offset) = if is_big_tiff { (8, 20, 12) } else { (2, 12, 8) };
    let count = integer(file, directory, count_size)?;
    let mut entries = (directory + count_size..file.len())
        .step_by(entry_size)
        .take(count);
    Some(entries.find(|&entry| integer(file, entry, 2) == Some(tag))? + value_offset)
}

/// The unsigned integer of `size` bytes at `position`, in the file's byte order.
fn integer(file: &[u8], position: usize, size: usize) -> Option<usize> {
    let bytes = file.get(position..)?.get(..size)?.iter();
    let shift_in = |value: usize, &byte: &u8| value << 8 | usize::from(byte);
    Some(if file.starts_with(b"MM") {
        bytes.fold(0, shift_in)
    } else {
        bytes.rfold(0, shift_in)
    })
}
