//! TIFF: one page or a stack, of integers or floats.

use std::borrow::Cow;
use std::io::Cursor;

use tiff::ColorType;
use tiff::decoder::{DecodingResult, Limits};
use tiff::tags::{PhotometricInterpretation, SampleFormat, Tag};

use super::exif;
use super::pixels::{Image, full_scale_of, undecodable};
use crate::Result;
use crate::error::{ensure, error};
use crate::io::limits::expanded_count;

type Decoder<'a> = tiff::decoder::Decoder<Cursor<&'a [u8]>>;

pub(super) fn decode(bytes: &[u8]) -> Result<Image> {
    let (bytes, has_palette) = relabel_palettes_as_grey(bytes)?;
    let mut decoder = open(&bytes)?;
    let mut stack = read_page(&mut decoder, has_palette)?;
    while next_page(&mut decoder)? {
        let is_thumbnail =
            integer_tag(&mut decoder, Tag::NewSubfileType).is_some_and(|flags| flags & 1 == 1);
        if !is_thumbnail {
            stack.push_frame(read_page(&mut decoder, has_palette)?)?;
        }
    }
    Ok(if has_palette {
        stack.merge_equal_channels()
    } else {
        stack
    })
}

fn open(bytes: &[u8]) -> Result<Decoder<'_>> {
    let decoder = Decoder::new(Cursor::new(bytes)).map_err(undecodable)?;
    // A strip may be as long as the file. `read_samples` checks the size of a decoded page.
    let mut limits = Limits::default();
    limits.intermediate_buffer_size = limits.intermediate_buffer_size.max(bytes.len());
    Ok(decoder.with_limits(limits))
}

fn next_page(decoder: &mut Decoder) -> Result<bool> {
    let more = decoder.more_images();
    if more {
        decoder.next_image().map_err(undecodable)?;
    }
    Ok(more)
}

fn integer_tag(decoder: &mut Decoder, tag: Tag) -> Option<usize> {
    decoder.find_tag_unsigned(tag).ok().flatten()
}

/// The codec refuses pages with a palette, but gives their indices if they claim to be grey.
/// Also returns whether there were any.
fn relabel_palettes_as_grey(bytes: &[u8]) -> Result<(Cow<'_, [u8]>, bool)> {
    let tag = Tag::PhotometricInterpretation;
    let palette = usize::from(PhotometricInterpretation::RGBPalette.to_u16());
    let grey = PhotometricInterpretation::BlackIsZero.to_u16();
    let grey = if bytes.starts_with(b"MM") {
        grey.to_be_bytes()
    } else {
        grey.to_le_bytes()
    };
    let mut relabelled = Cow::Borrowed(bytes);
    let mut decoder = open(bytes)?;
    loop {
        if integer_tag(&mut decoder, tag) == Some(palette)
            && let Some(directory) = decoder.ifd_pointer()
            && let Some(position) =
                exif::find_value(bytes, directory.0 as usize, tag.to_u16().into())
            && let Some(value) = relabelled.to_mut().get_mut(position..position + grey.len())
        {
            value.copy_from_slice(&grey);
        }
        if !next_page(&mut decoder)? {
            let changed = matches!(relabelled, Cow::Owned(_));
            return Ok((relabelled, changed));
        }
    }
}

fn read_page(decoder: &mut Decoder, has_palette: bool) -> Result<Image> {
    let mut page = read_samples(decoder)?;
    if has_palette {
        let palette = decoder
            .get_tag_u16_vec(Tag::ColorMap)
            .map_err(undecodable)?;
        page = look_up(&page, &palette)?;
    }
    exif::turn_upright(page, integer_tag(decoder, Tag::Orientation))
}

fn read_samples(decoder: &mut Decoder) -> Result<Image> {
    let (width, height) = decoder.dimensions().map_err(undecodable)?;
    let (rows, columns) = (height as usize, width as usize);
    let has_alpha = matches!(
        decoder.get_tag_u16_vec(Tag::ExtraSamples).as_deref(),
        Ok([1 | 2])
    );
    let (samples, bits) = match decoder.colortype().map_err(undecodable)? {
        ColorType::Gray(bits) => (1, bits),
        ColorType::Multiband {
            bit_depth,
            num_samples: 2,
        } if has_alpha => (2, bit_depth),
        ColorType::RGB(bits) => (3, bits),
        ColorType::RGBA(bits) => (4, bits),
        other => {
            return Err(
                error!(File, "a TIFF image of kind {other:?} cannot be read")
                    .advice("Save it as grey or RGB, with one page for each frame."),
            );
        }
    };
    ensure!(
        bits.is_power_of_two(),
        File,
        "{bits}-bit TIFF samples cannot be read; save them as 16-bit"
    );
    expanded_count(&[rows, columns, samples])?;

    let layout = decoder.image_buffer_layout().map_err(undecodable)?;
    let is_planar = layout.planes > 1;
    let samples_per_row = if is_planar {
        columns
    } else {
        columns * samples
    };
    let row_bytes = (samples_per_row * usize::from(bits)).div_ceil(8);
    let planes = if is_planar { samples } else { 1 };
    let buffer = read_buffer(
        decoder,
        layout.sample_format,
        bits,
        planes * rows * row_bytes,
    )?;

    let is_unsigned = layout.sample_format == SampleFormat::Uint;
    let full_scale = (is_unsigned && bits <= 16).then(|| full_scale_of(bits));
    Image::from_samples(
        [rows, columns, samples],
        full_scale,
        |row, column, sample| {
            let (line, place) = if is_planar {
                (sample * rows + row, column)
            } else {
                (row, column * samples + sample)
            };
            match &buffer {
                // Shallow samples share a byte, leftmost in the high bits. Each row starts a new
                // byte.
                DecodingResult::U8(bytes) if bits < 8 => {
                    let bit = place * usize::from(bits);
                    ((bytes[line * row_bytes + bit / 8] << (bit % 8)) >> (8 - bits)).into()
                }
                _ => element(&buffer, line * samples_per_row + place),
            }
        },
    )
}

/// Decodes the page into `size` bytes' worth of its own sample type.
fn read_buffer(
    decoder: &mut Decoder,
    format: SampleFormat,
    bits: u8,
    size: usize,
) -> Result<DecodingResult> {
    let count = size / usize::from(bits.div_ceil(8));
    let mut buffer = match (format, bits) {
        (SampleFormat::Uint, ..=8) => DecodingResult::U8(vec![0; count]),
        (SampleFormat::Uint, 16) => DecodingResult::U16(vec![0; count]),
        (SampleFormat::Uint, 32) => DecodingResult::U32(vec![0; count]),
        (SampleFormat::Uint, 64) => DecodingResult::U64(vec![0; count]),
        (SampleFormat::Int, 8) => DecodingResult::I8(vec![0; count]),
        (SampleFormat::Int, 16) => DecodingResult::I16(vec![0; count]),
        (SampleFormat::Int, 32) => DecodingResult::I32(vec![0; count]),
        (SampleFormat::Int, 64) => DecodingResult::I64(vec![0; count]),
        (SampleFormat::IEEEFP, 16) => DecodingResult::F16(vec![half::f16::ZERO; count]),
        (SampleFormat::IEEEFP, 32) => DecodingResult::F32(vec![0.0; count]),
        (SampleFormat::IEEEFP, 64) => DecodingResult::F64(vec![0.0; count]),
        _ => {
            return Err(error!(
                File,
                "{bits}-bit TIFF samples of kind {format:?} cannot be read"
            ));
        }
    };
    decoder
        .read_image_bytes(buffer.as_buffer(0).as_bytes_mut())
        .map_err(undecodable)?;
    Ok(buffer)
}

fn element(buffer: &DecodingResult, index: usize) -> f64 {
    match buffer {
        DecodingResult::U8(values) => values[index].into(),
        DecodingResult::U16(values) => values[index].into(),
        DecodingResult::U32(values) => values[index].into(),
        DecodingResult::U64(values) => values[index] as f64,
        DecodingResult::I8(values) => values[index].into(),
        DecodingResult::I16(values) => values[index].into(),
        DecodingResult::I32(values) => values[index].into(),
        DecodingResult::I64(values) => values[index] as f64,
        DecodingResult::F16(values) => values[index].into(),
        DecodingResult::F32(values) => values[index].into(),
        DecodingResult::F64(values) => values[index],
    }
}

/// Replaces indices by colours. The palette lists all the reds, then the greens, then the blues.
fn look_up(indices: &Image, palette: &[u16]) -> Result<Image> {
    let colours = palette.len() / 3;
    ensure!(
        indices.full_scale() == Some(colours as f64 - 1.0),
        File,
        "the palette does not have one colour for each index"
    );
    // A palette always has 16 bits. Writers stretch 8-bit colours by 256 or by 257.
    let stretch = [257, 256]
        .into_iter()
        .find(|factor| palette.iter().all(|level| level % factor == 0));
    let full_scale = full_scale_of(if stretch.is_some() { 8 } else { 16 });
    let shape = [indices.rows(), indices.columns(), 3];
    Image::from_samples(shape, Some(full_scale), |row, column, channel| {
        let index = indices.plane(0, 0)[row * indices.columns() + column];
        if index.is_nan() {
            return f64::NAN;
        }
        (palette[channel * colours + index as usize] / stretch.unwrap_or(1)).into()
    })
}
