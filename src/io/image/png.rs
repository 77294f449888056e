//! PNG, at every depth and colour type.

use std::io::Cursor;

use png::{BitDepth, ColorType, Decoder, Transformations};

use super::pixels::{Image, full_scale_of, undecodable};
use crate::Result;
use crate::error::ensure;
use crate::io::limits::expanded_count;

pub(super) fn decode(bytes: &[u8]) -> Result<Image> {
    let mut decoder = Decoder::new(Cursor::new(bytes));
    // Looks up the palette, makes alpha of a transparent colour, and unpacks samples under 8 bits.
    decoder.set_transformations(Transformations::EXPAND);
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

    let mut buffer = vec![0; count * depth as usize / 8];
    reader.next_frame(&mut buffer).map_err(undecodable)?;

    // Unpacking stretched the shallow samples to 0–255.
    let stretch = full_scale_of(depth as u8) / full_scale;
    let image = Image::from_samples(
        [rows, columns, samples],
        Some(full_scale),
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
    Ok(if has_palette {
        image.merge_equal_channels()
    } else {
        image
    })
}
