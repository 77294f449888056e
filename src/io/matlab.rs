//! MATLAB's level 5 files, which `save` writes with `-v6` and `-v7`, and scipy's `savemat`.
//!
//! After a header of 128 bytes come elements, each a type, a length and its data. A variable is an
//! element made of elements: flags, dimensions, name and values. It may be compressed as a whole.

use std::borrow::Cow;

use flate2::read::ZlibDecoder;

use super::content::Content;
use super::limits::{element_count, read_bounded};
use super::npy::to_row_major;
use super::npy_scalar::Decoder;
use super::request::Request;
use super::{Array, sparse};
use crate::error::{ensure, error};
use crate::field::shape::MAX_AXES;
use crate::{Error, Result};

const HEADER: usize = 128;

// The types of elements.
const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;

// The classes of arrays, and their flags.
const STRUCT: u32 = 2;
const SPARSE: u32 = 5;
const NUMERIC: std::ops::RangeInclusive<u32> = 6..=15;
const UINT8: u32 = 9;
const UINT16: u32 = 11;
const LOGICAL: u32 = 0x200;
const COMPLEX: u32 = 0x800;

/// Structures within structures are followed this far.
const MAX_DEPTH: usize = 8;

/// The longest name of a variable or a field that is kept. MATLAB allows 63 characters.
const MAX_NAME: usize = 128;

/// The matrix in a file of the SuiteSparse collection.
const COLLECTIONS_MATRIX: &str = "Problem.A";

pub(super) fn is_version_5(bytes: &[u8]) -> bool {
    matches!(
        bytes.get(HEADER - 4..HEADER),
        Some(b"\0\x01IM" | b"\x01\0MI")
    )
}

pub(super) fn decode(bytes: &[u8], request: &mut Request) -> Result<Content> {
    let big_endian = bytes[HEADER - 2] == b'M';
    let elements = |bytes| Elements { bytes, big_endian };
    let mut file = elements(&bytes[HEADER..]);
    let mut unpacked = Vec::new();
    while !file.bytes.is_empty() {
        let whole = file.bytes;
        unpacked.push(match file.next()? {
            (COMPRESSED, data) => Cow::Owned(read_bounded(ZlibDecoder::new(data), "a variable")?),
            _ => Cow::Borrowed(whole),
        });
    }
    let mut variables = Vec::new();
    for bytes in &unpacked {
        Elements { bytes, big_endian }.list(None, 0, &mut variables)?;
    }
    let names: Vec<String> = variables.iter().map(|one| one.name.clone()).collect();
    let shapes: Vec<Vec<usize>> = variables.iter().map(|one| one.shape.clone()).collect();
    let usual = names.iter().position(|name| name == COLLECTIONS_MATRIX);
    let chosen = match request.take_part(&names).or(usual) {
        Some(chosen) => chosen,
        None => request.choose(&names, &shapes, "numeric arrays")?,
    };
    variables.swap_remove(chosen).read()
}

/// The elements that are still to be read.
struct Elements<'a> {
    bytes: &'a [u8],
    big_endian: bool,
}

impl<'a> Elements<'a> {
    fn word(&self, at: usize) -> Result<u32> {
        let bytes = self.bytes.get(at..).and_then(|rest| rest.first_chunk());
        let from_bytes = if self.big_endian {
            u32::from_be_bytes
        } else {
            u32::from_le_bytes
        };
        bytes.copied().map(from_bytes).ok_or_else(damaged)
    }

    /// The next element's type and data.
    fn next(&mut self) -> Result<(u32, &'a [u8])> {
        let first = self.word(0)?;
        // Up to four bytes of data share eight with their type and length.
        let (kind, start, len) = match first >> 16 {
            0 => (first, 8, self.word(4)? as usize),
            len => (first & 0xFFFF, 4, len as usize),
        };
        let data = self.bytes[start..].get(..len).ok_or_else(damaged)?;
        let padding = if kind == COMPRESSED { 1 } else { 8 };
        let end = (start + len).next_multiple_of(padding);
        self.bytes = self.bytes.get(end..).unwrap_or_default();
        Ok((kind, data))
    }

    /// The next element's numbers. They may be stored in a narrower type than their array has.
    fn numbers(&mut self) -> Result<Vec<f64>> {
        let (kind, data) = self.next()?;
        let scalar = match kind {
            1 => "i1",
            2 => "u1",
            3 => "i2",
            4 => "u2",
            5 => "i4",
            6 => "u4",
            7 => "f4",
            9 => "f8",
            12 => "i8",
            13 => "u8",
            _ => return Err(damaged()),
        };
        Decoder::new(scalar, self.big_endian)?.decode_all(data)
    }

    fn counts(&mut self) -> Result<Vec<usize>> {
        sparse::as_indices(self.numbers()?, "a list of indices or sizes")
    }

    /// Adds the next element to `found` if it is a numeric array, or its fields if it is a structure.
    fn list(
        &mut self,
        field: Option<String>,
        depth: usize,
        found: &mut Vec<Variable<'a>>,
    ) -> Result<()> {
        let (MATRIX, bytes @ [_, ..]) = self.next()? else {
            return Ok(());
        };
        let mut parts = Elements { bytes, ..*self };
        let flags = parts.counts()?.first().map_or(0, |&flags| flags as u32);
        let class = flags & 0xFF;
        if !(class == STRUCT || class == SPARSE || NUMERIC.contains(&class)) {
            return Ok(());
        }
        let shape = parts.counts()?;
        ensure!(
            shape.len() <= MAX_AXES,
            TooLarge,
            "an array has more than {MAX_AXES} axes"
        );
        let own_name = name_in(parts.next()?.1);
        let name = field.unwrap_or(own_name);
        let len = element_count(&shape)?;
        if class != STRUCT {
            // MATLAB keeps its objects in an array with no name.
            if len > 0 && !name.is_empty() {
                found.push(Variable {
                    name,
                    flags,
                    shape,
                    parts,
                });
            }
        } else if len == 1 && depth < MAX_DEPTH {
            let width = parts.counts()?.first().map_or(1, |&width| width.max(1));
            for field in parts.next()?.1.chunks(width) {
                parts.list(Some(format!("{name}.{}", name_in(field))), depth + 1, found)?;
            }
        }
        Ok(())
    }
}

fn name_in(bytes: &[u8]) -> String {
    let letters = bytes.iter().take_while(|&&byte| byte != 0).take(MAX_NAME);
    letters.map(|&byte| char::from(byte)).collect()
}

/// A numeric array whose values have not been read.
struct Variable<'a> {
    name: String,
    flags: u32,
    shape: Vec<usize>,
    parts: Elements<'a>,
}

impl Variable<'_> {
    fn read(mut self) -> Result<Content> {
        if self.flags & COMPLEX != 0 {
            return Err(error!(File, "the array is complex")
                .advice("Save `real(x)` if that is what you mean."));
        }
        let full_scale = match self.flags & 0xFF {
            SPARSE => return self.read_sparse(),
            _ if self.flags & LOGICAL != 0 => Some(1.0),
            UINT8 => Some(u8::MAX.into()),
            UINT16 => Some(u16::MAX.into()),
            _ => None,
        };
        let stored = Array::new(self.shape.clone(), self.parts.numbers()?)?;
        crate::memory::require(size_of_val(stored.values()) as f64, "the values")?;
        let values = to_row_major(stored.values(), &self.shape);
        Ok(Content::Dense {
            array: Array::new(self.shape, values)?,
            full_scale,
        })
    }

    /// Row indices, the start of each column, and values. There may be room for more than are used.
    fn read_sparse(mut self) -> Result<Content> {
        let [rows, columns] = self.shape[..] else {
            return Err(damaged());
        };
        let mut indices = self.parts.counts()?;
        let starts = self.parts.counts()?;
        let count = starts.last().copied().unwrap_or(0);
        indices.truncate(count);
        // MATLAB labels a logical matrix's bytes as doubles. Every stored one is true.
        let mut values = match self.flags & LOGICAL {
            0 => self.parts.numbers()?,
            _ => vec![1.0; indices.len()],
        };
        values.truncate(count);
        let of_entries = sparse::expand_starts(&starts, columns, values.len(), "the column index")?;
        sparse::from_triplets([rows, columns], indices, of_entries, values).map(Content::Sparse)
    }
}

fn damaged() -> Error {
    error!(File, "the MATLAB file is damaged or cut short")
}
