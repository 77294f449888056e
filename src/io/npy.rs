//! Reads numpy's `.npy` format, versions 1 to 3.
//!
//! After the magic string, the version and a length comes a Python dictionary such as
//! `{'descr': '<f8', 'fortran_order': False, 'shape': (2, 3), }`, and then the raw values.

use half::f16;

use super::Array;
use super::limits::{element_count, reserve};
use super::text::excerpt;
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
    fortran_order: bool,
    shape: Vec<usize>,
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

    pub fn to_array(&self) -> Result<Array> {
        let mut values = match self.scalar {
            "b1" => self.convert(|[byte]| f64::from(byte != 0)),
            "u1" => self.convert(|bytes| u8::from_le_bytes(bytes).into()),
            "u2" => self.convert(|bytes| u16::from_le_bytes(bytes).into()),
            "u4" => self.convert(|bytes| u32::from_le_bytes(bytes).into()),
            "u8" => self.convert(|bytes| u64::from_le_bytes(bytes) as f64),
            "i1" => self.convert(|bytes| i8::from_le_bytes(bytes).into()),
            "i2" => self.convert(|bytes| i16::from_le_bytes(bytes).into()),
            "i4" => self.convert(|bytes| i32::from_le_bytes(bytes).into()),
            "i8" => self.convert(|bytes| i64::from_le_bytes(bytes) as f64),
            "f2" => self.convert(|bytes| f16::from_le_bytes(bytes).into()),
            "f4" => self.convert(|bytes| f32::from_le_bytes(bytes).into()),
            "f8" => self.convert(f64::from_le_bytes),
            "f12" => self.convert_long_doubles::<12>(),
            "f16" => self.convert_long_doubles::<16>(),
            other => Err(not_real(other)),
        }?;
        if self.fortran_order {
            values = to_row_major(&values, &self.shape);
        }
        Array::new(self.shape.clone(), values)
    }

    /// Applies `value` to each element's `SIZE` bytes, least significant first.
    fn convert<const SIZE: usize>(
        &self,
        mut value: impl FnMut([u8; SIZE]) -> f64,
    ) -> Result<Vec<f64>> {
        let count = element_count(&self.shape)?;
        let (elements, _) = self.data.as_chunks::<SIZE>();
        let found = elements.len();
        ensure!(
            found >= count,
            File,
            "the header claims {count} values, but the file ends after {found}"
        );
        let surplus = self.data.len() - count * SIZE;
        ensure!(
            surplus == 0,
            File,
            "{surplus} bytes follow the array; a file may hold only one"
        );
        let mut values = Vec::new();
        reserve(&mut values, count)?;
        values.extend(elements.iter().copied().map(|mut bytes| {
            if self.big_endian {
                bytes.reverse();
            }
            value(bytes)
        }));
        Ok(values)
    }

    /// `longdouble` is x86's 80-bit float plus padding, or elsewhere a 128-bit float, and the
    /// header does not say which. Read as the former, the latter gives invalid numbers or nothing
    /// but zeros.
    fn convert_long_doubles<const SIZE: usize>(&self) -> Result<Vec<f64>> {
        let mut all_valid = true;
        let mut all_zero = true;
        let values = self.convert(|bytes: [u8; SIZE]| {
            let significand = u64::from_le_bytes(std::array::from_fn(|i| bytes[i]));
            let exponent = u16::from_le_bytes([bytes[8], bytes[9] & 0x7F]);
            let sign = if bytes[9] & 0x80 == 0 { 1.0 } else { -1.0 };
            // The leading bit of the significand is stored, and is set in every normal number.
            all_valid &= (exponent != 0) == (significand >> 63 == 1);
            all_zero &= significand == 0;
            sign * extended_magnitude(significand, exponent)
        })?;
        if !all_valid || (all_zero && self.data.iter().any(|&byte| byte != 0)) {
            return Err(error!(
                File,
                "the array's `longdouble` values are not recognisably those of x86"
            )
            .advice("Save `array.astype(float)` instead."));
        }
        Ok(values)
    }
}

/// The magnitude of an 80-bit float: `significand × 2^(exponent − BIAS − FRACTION_BITS)`.
fn extended_magnitude(significand: u64, exponent: u16) -> f64 {
    const BIAS: i32 = 16383;
    const FRACTION_BITS: i32 = 63;
    const NOT_FINITE: u16 = 0x7FFF;

    if exponent == NOT_FINITE {
        return if significand << 1 == 0 {
            f64::INFINITY
        } else {
            f64::NAN
        };
    }
    // Two factors, so that neither leaves the range of f64 unless the product does.
    let power = i32::from(exponent) - BIAS - FRACTION_BITS;
    significand as f64 * 2_f64.powi(power / 2) * 2_f64.powi(power - power / 2)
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
fn to_row_major(values: &[f64], shape: &[usize]) -> Vec<f64> {
    fn gather(values: &[f64], shape: &[usize], stride: usize, ordered: &mut Vec<f64>) {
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

fn not_real(scalar: &str) -> Error {
    let advice = match scalar.as_bytes() {
        [b'c', ..] => "It is complex. Save `array.real` if that is what you mean.",
        [b'O', ..] => "It holds Python objects. Save a sparse matrix with `scipy.sparse.save_npz`.",
        _ => "Save `array.astype(float)` instead.",
    };
    error!(
        File,
        "the array's type {} is not a float, integer or boolean",
        excerpt(scalar)
    )
    .advice(advice)
}
