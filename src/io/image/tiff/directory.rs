//! The directories of TIFF 6.0 and BigTIFF: one for each page, with its tags.

use crate::error::error;
use crate::{Error, Result};

pub const SUBFILE_TYPE: u16 = 254;
pub const WIDTH: u16 = 256;
pub const LENGTH: u16 = 257;
pub const BITS_PER_SAMPLE: u16 = 258;
pub const COMPRESSION: u16 = 259;
pub const PHOTOMETRIC: u16 = 262;
pub const FILL_ORDER: u16 = 266;
pub const DESCRIPTION: u16 = 270;
pub const STRIP_OFFSETS: u16 = 273;
pub const ORIENTATION: u16 = 274;
pub const SAMPLES_PER_PIXEL: u16 = 277;
pub const ROWS_PER_STRIP: u16 = 278;
pub const STRIP_BYTE_COUNTS: u16 = 279;
pub const PLANAR_CONFIGURATION: u16 = 284;
pub const PREDICTOR: u16 = 317;
pub const COLOUR_MAP: u16 = 320;
pub const TILE_WIDTH: u16 = 322;
pub const TILE_LENGTH: u16 = 323;
pub const TILE_OFFSETS: u16 = 324;
pub const TILE_BYTE_COUNTS: u16 = 325;
pub const EXTRA_SAMPLES: u16 = 338;
pub const SAMPLE_FORMAT: u16 = 339;
pub const JPEG_TABLES: u16 = 347;
pub const IMAGE_DEPTH: u16 = 32997;
pub const PIXEL_SCALE: u16 = 33550;
pub const GDAL_METADATA: u16 = 42112;
pub const GDAL_NODATA: u16 = 42113;

/// The version in the header of a BigTIFF file. A classic one has 42.
const BIG_TIFF: u64 = 43;

#[derive(Clone, Copy)]
pub struct Directory<'a> {
    pub file: &'a [u8],
    /// The bytes in an offset: 4, or 8 in BigTIFF.
    word: usize,
    entries: &'a [u8],
    /// Where the next directory starts, or 0.
    next: u64,
}

/// A tag's whole numbers, which are decoded when they are asked for.
#[derive(Clone, Copy)]
pub struct Integers<'a> {
    bytes: &'a [u8],
    size: usize,
    big_endian: bool,
}

impl Integers<'_> {
    pub fn get(self, index: usize) -> Option<u64> {
        Some(unsigned(
            self.bytes.chunks_exact(self.size).nth(index)?,
            self.big_endian,
        ))
    }

    pub fn iter(self) -> impl Iterator<Item = u64> {
        self.bytes
            .chunks_exact(self.size)
            .map(move |bytes| unsigned(bytes, self.big_endian))
    }
}

fn unsigned(bytes: &[u8], big_endian: bool) -> u64 {
    let shift_in = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
    match big_endian {
        true => bytes.iter().fold(0, shift_in),
        false => bytes.iter().rfold(0, shift_in),
    }
}

/// The bytes of a file from `start` on, if there are so many.
pub fn slice(file: &[u8], start: u64, len: u64) -> Option<&[u8]> {
    file.get(usize::try_from(start).ok()?..)?
        .get(..usize::try_from(len).ok()?)
}

impl<'a> Directory<'a> {
    pub fn first(file: &'a [u8]) -> Result<Self> {
        let read = |start, len| Some(unsigned(slice(file, start, len)?, file.starts_with(b"MM")));
        let word = if read(2, 2) == Some(BIG_TIFF) { 8 } else { 4 };
        let start = read(word, word).ok_or_else(damaged)?;
        Self::at(file, word as usize, start).ok_or_else(damaged)
    }

    pub fn all(file: &'a [u8]) -> Result<Vec<Self>> {
        let mut directory = Self::first(file)?;
        let mut all = Vec::new();
        // Directories do not overlap, so a chain that needs more room than the file runs in a circle.
        let mut room = file.len();
        loop {
            room = room
                .checked_sub(directory.entries.len())
                .ok_or_else(damaged)?;
            all.push(directory);
            if directory.next == 0 {
                return Ok(all);
            }
            directory = Self::at(file, directory.word, directory.next).ok_or_else(damaged)?;
        }
    }

    fn at(file: &'a [u8], word: usize, start: u64) -> Option<Self> {
        let read = |start, len| Some(unsigned(slice(file, start, len)?, file.starts_with(b"MM")));
        let count_size = if word == 8 { 8 } else { 2 };
        let count = read(start, count_size).filter(|&count| count > 0)?;
        let entries = slice(
            file,
            start + count_size,
            count.checked_mul(4 + 2 * word as u64)?,
        )?;
        Some(Self {
            file,
            word,
            entries,
            next: read(start + count_size + entries.len() as u64, word as u64)?,
        })
    }

    pub fn is_big_endian(&self) -> bool {
        self.file.starts_with(b"MM")
    }

    /// Refuses a tag that points outside the file. Passing over it would change what the page means.
    pub fn require_whole(&self, tags: &[u16]) -> Result<()> {
        match tags
            .iter()
            .any(|&tag| self.entry(tag).is_some() && self.integers(tag).is_none())
        {
            true => Err(damaged()),
            false => Ok(()),
        }
    }

    fn entry(&self, tag: u16) -> Option<&'a [u8]> {
        let mut entries = self.entries.chunks_exact(4 + 2 * self.word);
        entries.find(|entry| unsigned(&entry[..2], self.is_big_endian()) == u64::from(tag))
    }

    pub fn integers(&self, tag: u16) -> Option<Integers<'a>> {
        let big_endian = self.is_big_endian();
        let entry = self.entry(tag)?;
        let size = match unsigned(&entry[2..4], big_endian) {
            1 | 2 | 6 | 7 => 1,
            3 | 8 => 2,
            4 | 9 | 11 | 13 => 4,
            _ => 8,
        };
        let (count, value) = entry[4..].split_at(self.word);
        let len = unsigned(count, big_endian).checked_mul(size as u64)?;
        // Values that fit stand in the place of their offset.
        let bytes =
            slice(value, 0, len).or_else(|| slice(self.file, unsigned(value, big_endian), len))?;
        Some(Integers {
            bytes,
            size,
            big_endian,
        })
    }

    pub fn integer(&self, tag: u16) -> Option<u64> {
        self.integers(tag)?.get(0)
    }

    pub fn bytes(&self, tag: u16) -> Option<&'a [u8]> {
        Some(self.integers(tag)?.bytes)
    }

    /// The text of a tag, which is empty if there is none.
    pub fn text(&self, tag: u16) -> String {
        let text = String::from_utf8_lossy(self.bytes(tag).unwrap_or_default());
        text.trim_end_matches('\0').into()
    }
}

pub fn damaged() -> Error {
    error!(File, "the TIFF file is damaged or cut short")
}
