//! The samples of one page, from its strips or tiles.

use std::borrow::Cow;

use super::compression::{self, Chunk};
use super::directory::{self as tag, Directory, damaged, slice};
use crate::Result;
use crate::error::{ensure, error};
use crate::io::image::pixels::full_scale_of;
use crate::io::limits::{element_count, expanded_count, filled};
use crate::io::npy_scalar::Decoder;

// What the samples mean.
pub const MIN_IS_WHITE: u64 = 0;
const MIN_IS_BLACK: u64 = 1;
const RGB: u64 = 2;
pub const PALETTE: u64 = 3;
const MASK: u64 = 4;
const YCBCR: u64 = 6;

// The predictors.
const HORIZONTAL: u64 = 2;
const FLOATING_POINT: u64 = 3;

/// What all pages of a stack have in common.
#[derive(Clone, Copy, PartialEq)]
pub struct Form {
    pub rows: usize,
    pub columns: usize,
    pub samples: usize,
    pub photometric: u64,
    /// Whether each sample has chunks of its own.
    pub is_planar: bool,
    bits: usize,
    /// numpy's letter: unsigned, integer or float.
    kind: char,
}

impl Form {
    pub fn of(page: &Directory) -> Result<Self> {
        page.require_whole(&[
            tag::BITS_PER_SAMPLE,
            tag::SAMPLE_FORMAT,
            tag::EXTRA_SAMPLES,
            tag::DESCRIPTION,
            tag::GDAL_NODATA,
        ])?;
        let size = |tag, default| page.integer(tag).unwrap_or(default) as usize;
        let samples = size(tag::SAMPLES_PER_PIXEL, 1);
        let bits = size(tag::BITS_PER_SAMPLE, 1);
        let mut depths = page
            .integers(tag::BITS_PER_SAMPLE)
            .into_iter()
            .flat_map(|all| all.iter().take(4));
        let kind = match (page.integer(tag::SAMPLE_FORMAT).unwrap_or(1), bits) {
            _ if depths.any(|other| other != bits as u64) => None,
            (1 | 4, 1..=32 | 64) => Some('u'),
            (2, 8 | 16 | 32 | 64) => Some('i'),
            (3, 16 | 32 | 64) => Some('f'),
            _ => None,
        };
        let Some(kind) = kind else {
            return Err(error!(File, "these {bits}-bit TIFF samples cannot be read")
                .advice("Save real values, as 16-bit integers or 32-bit floats."));
        };
        let photometric = page.integer(tag::PHOTOMETRIC).unwrap_or(MIN_IS_BLACK);
        let is_known = match photometric {
            MIN_IS_WHITE | MIN_IS_BLACK | MASK => true,
            PALETTE => kind == 'u' && bits <= 16,
            RGB => samples >= 3,
            YCBCR => samples == 3 && page.integer(tag::COMPRESSION) == Some(compression::JPEG),
            _ => false,
        };
        ensure!(
            is_known && size(tag::IMAGE_DEPTH, 1) == 1,
            File,
            "this kind of TIFF image cannot be read; save it as grey or RGB, with a page for each frame"
        );
        let form = Self {
            rows: size(tag::LENGTH, 0),
            columns: size(tag::WIDTH, 0),
            samples,
            photometric,
            is_planar: samples > 1 && page.integer(tag::PLANAR_CONFIGURATION) == Some(2),
            bits,
            kind,
        };
        expanded_count(&[form.rows, form.columns, samples])?;
        Ok(form)
    }

    pub fn is_rgb(&self) -> bool {
        matches!(self.photometric, RGB | YCBCR)
    }

    /// Whether the values are stored with 24 bits of precision.
    pub fn is_single(&self) -> bool {
        (self.kind, self.bits) == ('f', 32)
    }

    pub fn full_scale(&self) -> Option<f64> {
        (self.kind == 'u' && self.bits <= 16).then(|| full_scale_of(self.bits as u8))
    }

    /// The bytes of a page that is not compressed.
    pub fn plain_bytes(&self) -> usize {
        self.rows * (self.columns * self.samples * self.bits).div_ceil(8)
    }

    /// The values by sample, row and column. `shift` is added to every chunk's place in the file. A
    /// chunk that GDAL left out has the value `absent`.
    pub fn read(&self, page: &Directory, shift: u64, absent: f64) -> Result<Vec<f64>> {
        let grid = Grid::of(self, page)?;
        // Unpacking comes first, so that a false claim of size costs nothing.
        let mut unpacked = Vec::new();
        for index in 0..grid.count {
            unpacked.push(grid.unpack(page, index, shift)?);
        }
        let mut values = filled(self.samples * self.rows * self.columns, absent)?;
        let mut line = Vec::new();
        for (index, bytes) in unpacked.into_iter().enumerate() {
            let Some(mut bytes) = bytes.map(Cow::into_owned) else {
                continue;
            };
            let [first_sample, top, left] = grid.corner(index);
            let width = grid.sides[1].min(self.columns - left);
            line.resize(grid.sides[1] * grid.samples, 0.0);
            for (row, bytes) in (top..).zip(bytes.chunks_exact_mut(grid.chunk.row_bytes)) {
                self.decode_row(bytes, &grid, &mut line)?;
                for sample in 0..grid.samples {
                    let start = ((first_sample + sample) * self.rows + row) * self.columns + left;
                    let stored = line[sample..].iter().step_by(grid.samples);
                    for (value, &stored) in values[start..][..width].iter_mut().zip(stored) {
                        *value = stored;
                    }
                }
            }
        }
        Ok(values)
    }

    fn decode_row(&self, bytes: &mut [u8], grid: &Grid, out: &mut [f64]) -> Result<()> {
        if !matches!(self.bits, 8 | 16 | 32 | 64) {
            ensure!(
                grid.predictor == 1,
                File,
                "{}-bit samples cannot have a predictor",
                self.bits
            );
            // Such samples run on across bytes, highest bit first.
            let bit = |at: usize| u32::from(bytes[at / 8] >> (7 - at % 8) & 1);
            for (index, value) in out.iter_mut().enumerate() {
                let bits = index * self.bits..(index + 1) * self.bits;
                *value = bits.fold(0, |value, at| value << 1 | bit(at)).into();
            }
            return Ok(());
        }
        let size = self.bits / 8;
        let mut big_endian = grid.big_endian;
        match grid.predictor {
            1 => {}
            HORIZONTAL => accumulate(bytes, size, grid.samples, big_endian),
            FLOATING_POINT => {
                // The row holds every value's highest byte, then every next one, as differences.
                accumulate(bytes, 1, grid.samples, true);
                let by_significance = bytes.to_vec();
                for (at, byte) in bytes.iter_mut().enumerate() {
                    *byte = by_significance[at % size * out.len() + at / size];
                }
                big_endian = true;
            }
            other => return Err(error!(File, "the TIFF predictor {other} cannot be undone")),
        }
        Decoder::new(&format!("{}{size}", self.kind), big_endian)?.decode(bytes, out)
    }
}

/// Adds to each integer of `size` bytes the one that stands `lag` places before it.
fn accumulate(bytes: &mut [u8], size: usize, lag: usize, big_endian: bool) {
    for start in (lag * size..bytes.len()).step_by(size) {
        let mut carry = 0;
        for digit in 0..size {
            let at = start + if big_endian { size - 1 - digit } else { digit };
            carry += u16::from(bytes[at]) + u16::from(bytes[at - lag * size]);
            bytes[at] = carry as u8;
            carry >>= 8;
        }
    }
}

/// How a page is cut into chunks. A strip is a tile as wide as the page.
struct Grid<'a> {
    rows: usize,
    /// The rows and columns of a chunk.
    sides: [usize; 2],
    /// The chunks down and across the page.
    counts: [usize; 2],
    count: usize,
    /// The samples of a pixel that lie in one chunk.
    samples: usize,
    is_tiled: bool,
    predictor: u64,
    big_endian: bool,
    chunk: Chunk<'a>,
}

impl<'a> Grid<'a> {
    fn of(form: &Form, page: &Directory<'a>) -> Result<Self> {
        let side = |tag| page.integer(tag).map(|side| side as usize);
        let tile = side(tag::TILE_LENGTH).zip(side(tag::TILE_WIDTH));
        let strip_rows = side(tag::ROWS_PER_STRIP).map_or(form.rows, |rows| rows.min(form.rows));
        let sides = <[usize; 2]>::from(tile.unwrap_or((strip_rows, form.columns)));
        let samples = if form.is_planar { 1 } else { form.samples };
        expanded_count(&[sides[0], sides[1], samples])?;
        let counts = [
            form.rows.div_ceil(sides[0]),
            form.columns.div_ceil(sides[1]),
        ];
        let compression = page.integer(tag::COMPRESSION).unwrap_or(compression::NONE);
        Ok(Self {
            rows: form.rows,
            sides,
            counts,
            count: element_count(&[counts[0], counts[1], form.samples / samples])?,
            samples,
            is_tiled: tile.is_some(),
            predictor: page.integer(tag::PREDICTOR).unwrap_or(1),
            big_endian: page.is_big_endian(),
            chunk: Chunk {
                compression,
                columns: sides[1],
                row_bytes: (sides[1] * samples * form.bits).div_ceil(8),
                jpeg_tables: page.bytes(tag::JPEG_TABLES).unwrap_or_default(),
                is_ycbcr: form.photometric == YCBCR,
            },
        })
    }

    /// A chunk's first sample, row and column.
    fn corner(&self, index: usize) -> [usize; 3] {
        let [down, across] = self.counts;
        [
            index / across / down,
            index / across % down * self.sides[0],
            index % across * self.sides[1],
        ]
    }

    /// The chunk's rows that lie on the page, or `None` if it was left out.
    fn unpack(
        &self,
        page: &Directory<'a>,
        index: usize,
        shift: u64,
    ) -> Result<Option<Cow<'a, [u8]>>> {
        let tags = match self.is_tiled {
            true => [tag::TILE_OFFSETS, tag::TILE_BYTE_COUNTS],
            false => [tag::STRIP_OFFSETS, tag::STRIP_BYTE_COUNTS],
        };
        let [Some(start), Some(len)] = tags.map(|tag| page.integers(tag)?.get(index)) else {
            return Err(damaged());
        };
        if start == 0 && len == 0 {
            return Ok(None);
        }
        let data = slice(page.file, start.saturating_add(shift), len).ok_or_else(damaged)?;
        let rows = self.sides[0].min(self.rows - self.corner(index)[1]);
        if page.integer(tag::FILL_ORDER) == Some(2) {
            let reversed: Vec<u8> = data.iter().map(|byte| byte.reverse_bits()).collect();
            return Ok(Some(
                self.chunk.unpack(&reversed, rows)?.into_owned().into(),
            ));
        }
        self.chunk.unpack(data, rows).map(Some)
    }
}
