//! Builds small files in each binary format.

use std::io::{Cursor, Write};

use tiff::encoder::{TiffEncoder, TiffValue, colortype};

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn utf16(text: &str, unit: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(unit).collect()
}

pub fn npy_with_header(header: &str, data: &[u8]) -> Vec<u8> {
    let length = (header.len() as u16).to_le_bytes();
    [b"\x93NUMPY\x01\0", &length[..], header.as_bytes(), data].concat()
}

pub fn npy(descr: &str, shape: &str, data: &[u8]) -> Vec<u8> {
    npy_with_header(
        &format!("{{'descr': '{descr}', 'fortran_order': False, 'shape': ({shape}), }}\n"),
        data,
    )
}

pub fn floats(shape: &str, values: &[f64]) -> Vec<u8> {
    npy(
        "<f8",
        shape,
        &values
            .iter()
            .flat_map(|value| value.to_le_bytes())
            .collect::<Vec<_>>(),
    )
}

pub fn integers(values: &[i64]) -> Vec<u8> {
    let data: Vec<u8> = values
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect();
    npy("<i8", &format!("{},", values.len()), &data)
}

pub fn zip(members: &[(&str, Vec<u8>)]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        archive
            .start_file(name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

/// What `scipy.sparse.save_npz` writes.
pub fn sparse_npz(
    format: &str,
    shape: [i64; 2],
    data: Vec<u8>,
    indices: &[(&str, &[i64])],
) -> Vec<u8> {
    let mut members = vec![
        ("format.npy", npy("|S3", "", format.as_bytes())),
        ("shape.npy", integers(&shape)),
        ("data.npy", data),
    ];
    members.extend(
        indices
            .iter()
            .map(|&(name, values)| (name, integers(values))),
    );
    zip(&members)
}

/// A PNG of one row. `adjust` may add a palette or a transparent colour.
pub fn png(
    (colour, depth): (png::ColorType, png::BitDepth),
    columns: u32,
    data: &[u8],
    adjust: impl FnOnce(&mut png::Encoder<&mut Vec<u8>>),
) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, columns, 1);
    encoder.set_color(colour);
    encoder.set_depth(depth);
    adjust(&mut encoder);
    encoder
        .write_header()
        .unwrap()
        .write_image_data(data)
        .unwrap();
    bytes
}

/// A grey JPEG of 2 × 3 flat blocks, with levels 0, 40, … 200 in reading order.
pub fn jpeg(orientation: u8) -> Vec<u8> {
    let pixels: Vec<u8> = (0..16 * 24)
        .map(|i| 40 * (i / 24 / 8 * 3 + i % 24 / 8) as u8)
        .collect();
    let exif = [
        b"Exif\0\0MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0",
        &[orientation][..],
        &[0; 6],
    ];
    let mut bytes = Vec::new();
    let mut encoder = jpeg_encoder::Encoder::new(&mut bytes, 100);
    encoder.add_app_segment(1, &exif.concat()).unwrap();
    encoder
        .encode(&pixels, 24, 16, jpeg_encoder::ColorType::Luma)
        .unwrap();
    bytes
}

/// A TIFF whose pages each have one row.
pub fn tiff<C: colortype::ColorType>(pages: &[&[C::Inner]]) -> Vec<u8>
where
    [C::Inner]: TiffValue,
{
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut bytes).unwrap();
    for page in pages {
        let columns = page.len() / C::BITS_PER_SAMPLE.len();
        encoder.write_image::<C>(columns as u32, 1, page).unwrap();
    }
    bytes.into_inner()
}

/// A TIFF of one row of three 2-bit indices, 3, 0 and 1, into a palette of four colours.
pub fn palette_tiff(palette: [u16; 12]) -> Vec<u8> {
    use tiff::tags::Tag;
    let mut bytes = Cursor::new(Vec::new());
    let mut encoder = TiffEncoder::new(&mut bytes).unwrap();
    let mut page = encoder.image_directory().unwrap();
    let offset = page.write_data(0b1100_0100_u8).unwrap() as u16;
    for (tag, value) in [
        (Tag::ImageWidth, 3),
        (Tag::ImageLength, 1),
        (Tag::BitsPerSample, 2),
        (Tag::PhotometricInterpretation, 3),
        (Tag::StripOffsets, offset),
        (Tag::StripByteCounts, 1),
    ] {
        page.write_tag(tag, value).unwrap();
    }
    page.write_tag(Tag::ColorMap, &palette[..]).unwrap();
    page.finish().unwrap();
    bytes.into_inner()
}
