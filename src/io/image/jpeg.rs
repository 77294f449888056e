//! JPEG, turned the way the camera was held.

use zune_jpeg::JpegDecoder;
use zune_jpeg::zune_core::bytestream::ZCursor;
use zune_jpeg::zune_core::colorspace::ColorSpace;
use zune_jpeg::zune_core::options::DecoderOptions;

use super::orientation::Orientation;
use super::pixels::{Image, check_claim, full_scale_of, undecodable};
use crate::Result;
use crate::error::error;
use crate::io::content::Content;
use crate::io::limits::{expanded_count, filled};
use crate::io::request::Request;

/// A block of 64 pixels takes at least one bit.
const MOST_PIXELS_PER_BYTE: usize = 8 * 64;

/// Bytes that decode to something other than the zeros with which a cut file is padded.
const FILLER: [u8; 64] = [0xB5; 64];

/// The samples of a JPEG stream, pixel by pixel.
pub(super) struct Pixels {
    /// Rows, columns and samples.
    pub shape: [usize; 3],
    pub samples: Vec<u8>,
    exif: Option<Vec<u8>>,
}

pub(super) fn decode(bytes: &[u8], request: &mut Request) -> Result<Content> {
    let Pixels {
        shape,
        samples,
        exif,
    } = pixels(bytes, true)?;
    let orientation = Orientation::from_exif(exif.as_deref(), request);
    let sample = |row, column, sample| samples[(row * shape[1] + column) * shape[2] + sample];
    let image = Image::from_samples(
        shape,
        Some(full_scale_of(8)),
        orientation,
        |row, column, at| f64::from(sample(row, column, at)),
    )?;
    Ok(Content::Picture(image.chosen(request)))
}

/// Without `to_rgb`, the components are given as they were coded.
pub(super) fn pixels(bytes: &[u8], to_rgb: bool) -> Result<Pixels> {
    let cut = || error!(File, "the JPEG image is cut short");
    let end = end_of_all_scans(bytes).ok_or_else(cut)?;
    // Outside strict mode, the missing part of a damaged file is silently filled with grey.
    let pixels = run_decoder(bytes, to_rgb, true)?;
    // Even in strict mode, an early end marker makes the decoder pad the data. It then reads
    // whatever is put before the marker, which it never does in a whole file.
    let padded = [&bytes[..end], &FILLER, &bytes[end..]].concat();
    match run_decoder(&padded, to_rgb, false) {
        Ok(again) if again.samples == pixels.samples => Ok(pixels),
        _ => Err(cut()),
    }
}

fn run_decoder(bytes: &[u8], to_rgb: bool, is_strict: bool) -> Result<Pixels> {
    let options = DecoderOptions::default()
        .set_strict_mode(is_strict)
        .set_max_width(usize::MAX)
        .set_max_height(usize::MAX);
    let mut decoder = JpegDecoder::new_with_options(ZCursor::new(bytes), options);
    decoder.decode_headers().map_err(undecodable)?;
    let colour = match decoder.input_colorspace() {
        Some(ColorSpace::Luma) => ColorSpace::Luma,
        Some(coded) if !to_rgb => coded,
        _ => ColorSpace::RGB,
    };
    decoder.set_options(options.jpeg_set_out_colorspace(colour));
    let (columns, rows) = decoder.dimensions().unwrap_or_default();
    let shape = [rows, columns, colour.num_components()];
    let count = expanded_count(&shape)?;
    check_claim(rows * columns, bytes.len(), MOST_PIXELS_PER_BYTE)?;
    let mut samples = filled(count, 0)?;
    decoder.decode_into(&mut samples).map_err(undecodable)?;
    Ok(Pixels {
        shape,
        samples,
        exif: decoder.exif().cloned(),
    })
}

/// Where the marker for the end of the image stands, unless it is missing or a scan is.
fn end_of_all_scans(whole: &[u8]) -> Option<usize> {
    // In a progressive file: the coefficients, over all components, that still lack their last bit.
    let mut open = 0;
    let mut bytes = whole;
    loop {
        bytes = match *bytes {
            [] => return None,
            [0xFF, 0xD9, ..] | [0xFF, 0xFF, 0xD9, ..] => {
                return (open <= 0).then(|| whole.len() - bytes.len());
            }
            // Skips a whole segment, since a thumbnail inside it has an end marker of its own.
            [0xFF, marker @ (0xC0..=0xCF | 0xDA..=0xFE), high, low, ..] => {
                let (segment, rest) =
                    bytes.split_at_checked(2 + usize::from(u16::from_be_bytes([high, low])))?;
                match (marker, segment) {
                    (0xC2, [_, _, _, _, _, _, _, _, _, components, ..]) => {
                        open = 64 * i64::from(*components)
                    }
                    (0xDA, [_, _, _, _, components, .., first, last, bits]) if bits & 0xF == 0 => {
                        open -= i64::from(*components) * (i64::from(*last) - i64::from(*first) + 1);
                    }
                    _ => {}
                }
                rest
            }
            [_, ref rest @ ..] => rest,
        };
    }
}
