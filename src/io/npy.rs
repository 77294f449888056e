//! Reads numpy's `.npy` format, versions 1 to 3.
//!
//! After the magic string, the version and a length comes a Python dictionary such as
//! `{'descr': '<f8', 'fortran_order': False, 'shape': (2, 3), }`, and then the raw values.

use std::fs::{File, Metadata};
use std::io::Read;
use std::path::Path;

use super::Array;
use super::limits::{MAX_BYTES, element_count, filled};
use super::npy_scalar::Decoder;
use crate::error::{ensure, error};
use crate::{Error, Result};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// numpy's own limit.
pub(super) const MAX_AXES: usize = 64;

/// A file whose header has been read, and whose values have not.
pub(super) struct Npy<'a> {
    /// numpy's name for the type, without the byte order: `f8`, `u2`, `b1`.
    scalar: &'a str,
    big_endian: bool,
    pub fortran_order: bool,
    pub shape: Vec<usize>,
    pub data: &'a [u8],
}

impl<'a> Npy<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        let (header, data) = split_header(bytes).ok_or_else(damaged_header)?;
        let descr = value_after(header, "descr").ok_or_else(damaged_header)?;
        if descr.starts_with('[') {
            return Err(error!(File, "the array has named fields")
                .advice("Save one field as a plain array."));
        }
        let descr = descr.split(['\'', '"']).nth(1).ok_or_else(damaged_header)?;
        let fortran_order = match value_after(header, "fortran_order") {
            Some(value) if value.starts_with("True") => true,
            Some(value) if value.starts_with("False") => false,
            _ => return Err(damaged_header()),
        };
        Ok(Self {
            scalar: descr.trim_start_matches(['<', '>', '|', '=']),
            big_endian: descr.starts_with('>'),
            fortran_order,
            shape: value_after(header, "shape")
                .and_then(parse_shape)
                .ok_or_else(damaged_header)?,
            data,
        })
    }

    /// The value of white, for the types in which images are kept.
    pub fn full_scale(&self) -> Option<f64> {
        match self.scalar {
            "b1" => Some(1.0),
            "u1" => Some(u8::MAX.into()),
            "u2" => Some(u16::MAX.into()),
            _ => None,
        }
    }

    /// Turns this file's bytes into numbers.
    pub fn decoder(&self) -> Result<Decoder> {
        Decoder::new(self.scalar, self.big_endian)
    }

    /// The number of values, if so many bytes after the header hold exactly that many.
    pub fn count_in(&self, bytes: u64) -> Result<usize> {
        let size = self.decoder()?.size() as u64;
        let count = element_count(&self.shape)?;
        let found = bytes / size;
        ensure!(
            found >= count as u64,
            File,
            "the header claims {count} values, but the file ends after {found}"
        );
        let surplus = bytes - count as u64 * size;
        ensure!(
            surplus == 0,
            File,
            "{surplus} bytes follow the array; a file may hold only one"
        );
        Ok(count)
    }

    pub fn to_array(&self) -> Result<Array> {
        self.count_in(self.data.len() as u64)?;
        let mut values = self.decoder()?.decode_all(self.data)?;
        if self.fortran_order {
            crate::memory::require(size_of_val(&values[..]) as f64, "the values")?;
            values = to_row_major(&values, &self.shape);
        }
        Array::new(self.shape.clone(), values)
    }
}

/// The values of a plain file of doubles, read straight into their place. That halves the memory
/// and the time for a large one. Any other file, or a fault, is left to [`Npy`].
pub(super) fn read_doubles(path: &Path) -> Option<Array> {
    /// Longer than the header of any plain array.
    const HEAD: usize = 4096;

    let size = path.metadata().ok().filter(Metadata::is_file)?.len();
    let (mut file, mut head) = (File::open(path).ok()?, [0; HEAD]);
    file.read_exact(&mut head).ok()?;
    let header = head.starts_with(MAGIC).then(|| Npy::parse(&head))?.ok()?;
    if header.fortran_order || !header.decoder().ok()?.is_native() || size > MAX_BYTES {
        return None;
    }
    let start = (HEAD - header.data.len()) as u64;
    let mut values = filled(header.count_in(size.checked_sub(start)?).ok()?, 0.0).ok()?;
    let mut rest = header.data.chain(file);
    rest.read_exact(bytemuck::cast_slice_mut(&mut values))
        .ok()?;
    Array::new(header.shape, values).ok()
}

/// The dictionary, and the bytes after it. Its length takes 2 bytes in version 1, and 4 after that.
fn split_header(bytes: &[u8]) -> Option<(&str, &[u8])> {
    let (length, rest) = match *bytes.strip_prefix(MAGIC)? {
        [1, _, a, b, ref rest @ ..] => (u32::from_le_bytes([a, b, 0, 0]), rest),
        [2 | 3, _, a, b, c, d, ref rest @ ..] => (u32::from_le_bytes([a, b, c, d]), rest),
        _ => return None,
    };
    let (header, data) = rest.split_at_checked(length as usize)?;
    Some((str::from_utf8(header).ok()?, data))
}

/// The dictionary from the start of `key`'s value onwards.
fn value_after<'a>(header: &'a str, key: &str) -> Option<&'a str> {
    let (_, rest) = header.split_once(key)?;
    let after_key = rest.strip_prefix(['\'', '"'])?.trim_start();
    Some(after_key.strip_prefix(':')?.trim_start())
}

fn parse_shape(value: &str) -> Option<Vec<usize>> {
    let (lengths, _) = value.strip_prefix('(')?.split_once(')')?;
    let mut shape = Vec::new();
    for length in lengths.trim().split_terminator(',') {
        // Python 2 wrote long integers as `3L`.
        shape.push(length.trim().trim_end_matches('L').parse().ok()?);
    }
    if shape.len() > MAX_AXES {
        return None;
    }
    Some(shape)
}

/// Reorders values whose first axis varies fastest.
pub(super) fn to_row_major<V: Copy>(values: &[V], shape: &[usize]) -> Vec<V> {
    fn gather<V: Copy>(values: &[V], shape: &[usize], stride: usize, ordered: &mut Vec<V>) {
        match *shape {
            [] => ordered.push(values[0]),
            [length, ref inner @ ..] => {
                for index in 0..length {
                    gather(&values[index * stride..], inner, stride * length, ordered);
                }
            }
        }
    }
    let mut ordered = Vec::with_capacity(values.len());
    if !values.is_empty() {
        gather(values, shape, 1, &mut ordered);
    }
    ordered
}

fn damaged_header() -> Error {
    error!(File, "the .npy header is damaged or cut short")
}
