//! Writes uncompressed TIFF files of floating-point values, with tags of the caller's.

use std::io::{self, BufWriter, Write};
use std::path::Path;

use super::atomic::replace;
#[cfg(feature = "run")]
use super::tiff_tags::{Placement, Tag};
use crate::error::{ensure, error};
use crate::geo::Sites;
use crate::{Real, Result};

impl Tag {
    /// TIFF's code for the type, the count, and the bytes.
    fn encoded(&self) -> (u16, usize, Vec<u8>) {
        match self {
            Self::Text(text) => (2, text.len() + 1, text.bytes().chain([0]).collect()),
            Self::Fraction(value) => {
                // A power of two leaves whole numbers exact.
                let denominator = (31.0 - value.log2().ceil().clamp(0.0, 31.0)).exp2();
                let parts = [(value * denominator).round() as u32, denominator as u32];
                (5, 1, parts.map(u32::to_le_bytes).concat())
            }
            Self::Shorts(values) => (
                3,
                values.len(),
                values.iter().flat_map(|v| v.to_le_bytes()).collect(),
            ),
            Self::Longs(values) => (
                4,
                values.len(),
                values.iter().flat_map(|v| v.to_le_bytes()).collect(),
            ),
            Self::Doubles(values) => (
                12,
                values.len(),
                values.iter().flat_map(|v| v.to_le_bytes()).collect(),
            ),
        }
    }
}

/// Writes one or more fields on a 2-D grid as the bands of a GeoTIFF, with north up.
///
/// The first coordinate runs east, and each site is the centre of a pixel. `epsg` names the
/// coordinate system. The values are written in 64 bits, or in 32 if they are `f32`.
pub fn write_geotiff<T: Real>(
    path: impl AsRef<Path>,
    grid: &Sites,
    epsg: Option<u16>,
    fields: &[T],
) -> Result<()> {
    let (Some(&[dx, dy]), &[columns, rows]) = (grid.spacing(), grid.shape()) else {
        return Err(error!(Shape, "a GeoTIFF needs a grid of two axes"));
    };
    let bands = crate::sampler::whole_draws(fields, grid.len())?;
    let [[west, ..], [_, north, _]] = grid.bounds();
    // Each key has its number, no location, a count of one, and its value. Pixels are areas.
    let keys = match epsg {
        None => vec![[1025, 0, 1, 1]],
        Some(code @ 4000..5000) => vec![[1024, 0, 1, 2], [1025, 0, 1, 1], [2048, 0, 1, code]],
        Some(code) => vec![[1024, 0, 1, 1], [1025, 0, 1, 1], [3072, 0, 1, code]],
    };
    let mut tags = vec![
        (33550, Tag::Doubles(vec![dx, dy, 0.0])),
        (
            33922,
            Tag::Doubles(vec![0.0, 0.0, 0.0, west - dx / 2.0, north + dy / 2.0, 0.0]),
        ),
        (
            34735,
            Tag::Shorts([&[1, 1, 0, keys.len() as u16], keys.as_flattened()].concat()),
        ),
    ];
    // GDAL's tag for the value that stands for none.
    let has_gaps = fields.iter().any(|value| value.is_nan());
    tags.extend(has_gaps.then(|| (42113, Tag::Text("nan".into()))));
    let value = |[_, band, row, column]: [usize; 4]| {
        fields[(band * columns + column) * rows + rows - 1 - row].widen()
    };
    write(
        path.as_ref(),
        [1, bands, rows, columns],
        (size_of::<T>().min(8), false),
        tags,
        &value,
    )
}

/// Writes planes of channels of rows, for pixels `factor` times smaller than the placement's.
#[cfg(feature = "run")]
pub(crate) fn write_stack(
    path: &Path,
    [planes, channels, rows, columns]: [usize; 4],
    (bytes, is_colour): (usize, bool),
    (placement, factor): (&Placement, f64),
    value: &dyn Fn([usize; 4]) -> f64,
) -> Result<()> {
    let mut tags = placement.tags(factor);
    if is_colour || placement.is_map() {
        return write(
            path,
            [planes, channels, rows, columns],
            (bytes, is_colour),
            tags,
            value,
        );
    }
    tags.push(placement.description(planes, channels));
    let of_page =
        |[page, _, row, column]: [usize; 4]| value([page / channels, page % channels, row, column]);
    write(
        path,
        [planes * channels, 1, rows, columns],
        (bytes, false),
        tags,
        &of_page,
    )
}

/// Writes pages of bands of rows, with one strip for each band. Red, green and blue share one
/// instead, pixel by pixel. A value takes 4 or 8 `bytes`.
fn write(
    path: &Path,
    shape: [usize; 4],
    (bytes, is_colour): (usize, bool),
    mut tags: Vec<(u16, Tag)>,
    value: &dyn Fn([usize; 4]) -> f64,
) -> Result<()> {
    let [pages, bands, rows, columns] = shape;
    let (strips, samples) = if is_colour { (1, bands) } else { (bands, 1) };
    let strip = rows * columns * samples * bytes;
    let each_band = |value: usize| Tag::Shorts(vec![value as u16; bands]);
    let short = |value: usize| Tag::Shorts(vec![value as u16]);
    let long = |value: usize| Tag::Longs(vec![value as u32]);
    const STRIP_OFFSETS: u16 = 273;
    tags.extend([
        (256, long(columns)),
        (257, long(rows)),
        (258, each_band(8 * bytes)),
        // No compression, and either colour or grey from black.
        (259, short(1)),
        (262, short(1 + usize::from(is_colour))),
        (STRIP_OFFSETS, Tag::Longs(vec![0; strips])),
        (277, short(bands)),
        (278, long(rows)),
        (279, Tag::Longs(vec![strip as u32; strips])),
        // Bands lie one after another, and hold floating-point numbers.
        (284, short(strips.min(2))),
        (339, each_band(3)),
    ]);
    tags.extend((strips > 1).then(|| (338, Tag::Shorts(vec![0; bands - 1]))));
    tags.sort_by_key(|tag| tag.0);
    let (data, each) = (pages * strips * strip, directory(&tags, 0, 0).len());
    ensure!(
        (1..=usize::from(u16::MAX)).contains(&bands)
            && 8 + data + pages * each <= u32::MAX as usize,
        TooLarge,
        "{}: a TIFF file holds up to 4 GB, in 1 to 65,535 bands",
        path.display()
    );
    let fill = |file: &mut dyn Write| -> io::Result<()> {
        file.write_all(b"II*\0")?;
        file.write_all(&(8 + data as u32).to_le_bytes())?;
        for plane in 0..pages * strips {
            for row in 0..rows {
                let values = (0..columns * samples).map(|at| {
                    value([
                        plane / strips,
                        plane % strips + at % samples,
                        row,
                        at / samples,
                    ])
                });
                let line: Vec<u8> = match bytes {
                    4 => values
                        .flat_map(|value| (value as f32).to_le_bytes())
                        .collect(),
                    _ => values.flat_map(f64::to_le_bytes).collect(),
                };
                file.write_all(&line)?;
            }
        }
        for page in 0..pages {
            let offsets =
                (page * strips..(page + 1) * strips).map(|plane| (8 + plane * strip) as u32);
            let mut tags = tags.clone();
            for tag in tags.iter_mut().filter(|tag| tag.0 == STRIP_OFFSETS) {
                tag.1 = Tag::Longs(offsets.clone().collect());
            }
            let start = 8 + data + page * each;
            file.write_all(&directory(
                &tags,
                start,
                if page + 1 < pages { start + each } else { 0 },
            ))?;
        }
        file.flush()
    };
    replace(path, |file| fill(&mut BufWriter::new(file)))
}

/// A directory that begins at `start`, followed by the values that do not fit in it.
fn directory(tags: &[(u16, Tag)], start: usize, next: usize) -> Vec<u8> {
    let mut entries = (tags.len() as u16).to_le_bytes().to_vec();
    let mut values = Vec::new();
    for (number, tag) in tags {
        let (kind, count, mut bytes) = tag.encoded();
        if bytes.len() > 4 {
            let offset = start + 6 + 12 * tags.len() + values.len();
            values.append(&mut bytes);
            values.resize(values.len().next_multiple_of(2), 0);
            bytes.extend((offset as u32).to_le_bytes());
        }
        bytes.resize(4, 0);
        entries.extend(
            [
                &number.to_le_bytes()[..],
                &kind.to_le_bytes(),
                &(count as u32).to_le_bytes(),
                &bytes,
            ]
            .concat(),
        );
    }
    [entries, (next as u32).to_le_bytes().into(), values].concat()
}
