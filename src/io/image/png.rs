//! PNG, at every depth and colour type.

use std::io::Cursor;

use png::{BitDepth, ColorType, Decoder, Transformations};

use super::orientation::Orientation;
use super::pixels::{Image, check_claim, full_scale_of, undecodable};
use crate::Result;
use crate::error::ensure;
use crate::io::content::Content;
use crate::io::limits::{expanded_count, filled};
use crate::io::request::Request;

/// Deflate packs at most 1,032 bytes into one, and a byte holds up to eight pixels.
const MOST_PIXELS_PER_BYTE: usize = 8 * 1032;

/// The keyword and the text that mark a picture whose palette only shows its values.
pub(crate) const CODES: (&str, &str) = ("Comment", "The palette's indices are category codes.");

pub(super) fn decode(bytes: &[u8], request: &mut Request) -> Result<Content> {
    let mut decoder = Decoder::new(Cursor::new(bytes));
    let has_codes = Decoder::new(Cursor::new(bytes))
        .read_info()
        .is_ok_and(|reader| {
            let info = reader.info();
            let mut texts = info.uncompressed_latin1_text.iter();
            info.bit_depth == BitDepth::Eight
                && texts.any(|chunk| (&*chunk.keyword, &*chunk.text) == CODES)
        });
    // Looks up the palette, makes alpha of a transparent colour, and unpacks samples under 8 bits.
    if !has_codes {
        decoder.set_transformations(Transformations::EXPAND);
    }
    let mut reader = decoder.read_info().map_err(undecodable)?;

    let info = reader.info();
    ensure!(
        info.animation_control
            .is_none_or(|animation| animation.num_frames <= 1),
        File,
        "an animated PNG cannot be read; save the stack as TIFF or .npy"
    );
    let (rows, columns) = (info.height as usize, info.width as usize);
    let has_palette = info.color_type == ColorType::Indexed;
    let full_scale = full_scale_of(if has_palette { 8 } else { info.bit_depth as u8 });
    let (colour, depth) = reader.output_color_type();
    let samples = colour.samples();
    let count = expanded_count(&[rows, columns, samples])?;
    check_claim(rows * columns, bytes.len(), MOST_PIXELS_PER_BYTE)?;

    let mut buffer = filled(count * depth as usize / 8, 0)?;
    reader.next_frame(&mut buffer).map_err(undecodable)?;
    // The orientation may follow the pixels. Damage there does not touch them.
    let _ = reader.finish();
    let orientation = Orientation::from_exif(reader.info().exif_metadata.as_deref(), request);

    // Unpacking stretched the shallow samples to 0–255.
    let stretch = full_scale_of(depth as u8) / full_scale;
    let image = Image::from_samples(
        [rows, columns, samples],
        Some(full_scale),
        orientation,
        |row, column, sample| {
            let index = (row * columns + column) * samples + sample;
            match depth {
                BitDepth::Sixteen => {
                    u16::from_be_bytes([buffer[2 * index], buffer[2 * index + 1]]).into()
                }
                _ => f64::from(buffer[index]) / stretch,
            }
        },
    )?;
    let image = if has_palette {
        image.merge_equal_channels()
    } else {
        image
    };
    Ok(Content::Picture(image.chosen(request)))
}
