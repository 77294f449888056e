//! JPEG, turned the way the camera was held.

use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::exif;
use super::pixels::{Image, full_scale_of, undecodable};
use crate::Result;
use crate::error::ensure;
use crate::io::limits::expanded_count;

pub(super) fn decode(bytes: &[u8]) -> Result<Image> {
    // Outside strict mode, the missing part of a damaged file is silently filled with grey.
    let options = DecoderOptions::default()
        .set_strict_mode(true)
        .set_max_width(usize::MAX)
        .set_max_height(usize::MAX);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers().map_err(undecodable)?;
    ensure!(
        reaches_end_marker(bytes),
        File,
        "the JPEG image is cut short"
    );

    let colour = match decoder.input_colorspace() {
        Some(ColorSpace::Luma) => ColorSpace::Luma,
        _ => ColorSpace::RGB,
    };
    decoder.set_options(options.jpeg_set_out_colorspace(colour));
    let (columns, rows) = decoder.dimensions().unwrap_or_default();
    let samples = colour.num_components();
    let mut buffer = vec![0; expanded_count(&[rows, columns, samples])?];
    decoder.decode_into(&mut buffer).map_err(undecodable)?;

    let image = Image::from_samples(
        [rows, columns, samples],
        Some(full_scale_of(8)),
        |row, column, sample| buffer[(row * columns + column) * samples + sample].into(),
    )?;
    exif::turn_upright(
        image,
        decoder.exif().and_then(|exif| exif::orientation(exif)),
    )
}

/// Even strict mode misses a cut in the last row of blocks, so this walks the markers to the end.
fn reaches_end_marker(mut bytes: &[u8]) -> bool {
    loop {
        bytes = match *bytes {
            [] => return false,
            [0xFF, 0xD9, ..] => return true,
            // Skips a whole segment, since a thumbnail inside it has an end marker of its own.
            [0xFF, 0xC0..=0xCF | 0xDA..=0xFE, high, low, ..] => {
                let length = usize::from(u16::from_be_bytes([high, low]));
                bytes.get(2 + length..).unwrap_or_default()
            }
            [_, ref rest @ ..] => rest,
        };
    }
}
