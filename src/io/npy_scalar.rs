//! The scalar types of binary files, by numpy's names, and their conversion to `f64`.

use half::f16;

use super::limits::filled;
use super::text::excerpt;
use crate::error::error;
use crate::{Error, Result};

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Boolean,
    Unsigned,
    Signed,
    Float,
}

/// Converts the values of one file, whole or in pieces.
#[derive(Clone)]
pub(super) struct Decoder {
    kind: Kind,
    size: usize,
    big_endian: bool,
    /// Whether any `longdouble` so far had a byte that is not zero.
    any_byte: bool,
    /// Whether any had one in the place of x86's significand.
    any_significand: bool,
}

impl Decoder {
    /// `scalar` is numpy's name for the type, without the byte order.
    pub fn new(scalar: &str, big_endian: bool) -> Result<Self> {
        let kind = match scalar {
            "b1" => Kind::Boolean,
            "u1" | "u2" | "u4" | "u8" => Kind::Unsigned,
            "i1" | "i2" | "i4" | "i8" => Kind::Signed,
            "f2" | "f4" | "f8" | "f12" | "f16" => Kind::Float,
            other => return Err(not_real(other)),
        };
        Ok(Self {
            kind,
            size: scalar[1..].parse().map_err(|_| not_real(scalar))?,
            big_endian,
            any_byte: false,
            any_significand: false,
        })
    }

    /// The bytes in one value.
    pub fn size(&self) -> usize {
        self.size
    }

    /// Whether the stored bytes are this machine's `f64` already.
    pub fn is_native(&self) -> bool {
        self.kind == Kind::Float && self.size == 8 && self.big_endian == cfg!(target_endian = "big")
    }

    /// Fills `out` from the bytes of as many values.
    pub fn decode(&mut self, bytes: &[u8], out: &mut [f64]) -> Result<()> {
        if self.is_native() {
            bytemuck::cast_slice_mut(out).copy_from_slice(bytes);
            return Ok(());
        }
        match (self.kind, self.size) {
            (Kind::Boolean, _) => self.convert(bytes, out, |[byte]| f64::from(byte != 0)),
            (Kind::Unsigned, 1) => self.convert(bytes, out, |b| u8::from_le_bytes(b).into()),
            (Kind::Unsigned, 2) => self.convert(bytes, out, |b| u16::from_le_bytes(b).into()),
            (Kind::Unsigned, 4) => self.convert(bytes, out, |b| u32::from_le_bytes(b).into()),
            (Kind::Unsigned, _) => self.convert(bytes, out, |b| u64::from_le_bytes(b) as f64),
            (Kind::Signed, 1) => self.convert(bytes, out, |b| i8::from_le_bytes(b).into()),
            (Kind::Signed, 2) => self.convert(bytes, out, |b| i16::from_le_bytes(b).into()),
            (Kind::Signed, 4) => self.convert(bytes, out, |b| i32::from_le_bytes(b).into()),
            (Kind::Signed, _) => self.convert(bytes, out, |b| i64::from_le_bytes(b) as f64),
            (Kind::Float, 2) => self.convert(bytes, out, |b| f16::from_le_bytes(b).into()),
            (Kind::Float, 4) => self.convert(bytes, out, |b| f32::from_le_bytes(b).into()),
            (Kind::Float, 8) => self.convert(bytes, out, f64::from_le_bytes),
            (Kind::Float, 12) => self.convert_long_doubles::<12>(bytes, out)?,
            (Kind::Float, _) => self.convert_long_doubles::<16>(bytes, out)?,
        }
        Ok(())
    }

    /// All the values that these bytes hold whole.
    pub fn decode_all(&mut self, bytes: &[u8]) -> Result<Vec<f64>> {
        let mut values = filled(bytes.len() / self.size, 0.0)?;
        self.decode(&bytes[..values.len() * self.size], &mut values)?;
        self.finish()?;
        Ok(values)
    }

    /// Refuses what only all the values together can show to be wrong.
    pub fn finish(&self) -> Result<()> {
        if self.any_byte && !self.any_significand {
            return Err(foreign_long_doubles());
        }
        Ok(())
    }

    /// Applies `value` to each element's `SIZE` bytes, least significant first.
    fn convert<const SIZE: usize>(
        &self,
        bytes: &[u8],
        out: &mut [f64],
        mut value: impl FnMut([u8; SIZE]) -> f64,
    ) {
        let (elements, _) = bytes.as_chunks::<SIZE>();
        // The byte order is tested outside the loops, so that they are vectorised.
        if self.big_endian {
            for (out, mut element) in out.iter_mut().zip(elements.iter().copied()) {
                element.reverse();
                *out = value(element);
            }
        } else {
            for (out, &element) in out.iter_mut().zip(elements) {
                *out = value(element);
            }
        }
    }

    /// `longdouble` is x86's 80-bit float plus padding, or elsewhere a 128-bit float, and the
    /// header does not say which. Read as the former, the latter gives invalid numbers or nothing
    /// but zeros.
    fn convert_long_doubles<const SIZE: usize>(
        &mut self,
        bytes: &[u8],
        out: &mut [f64],
    ) -> Result<()> {
        let mut all_valid = true;
        let mut any_significand = false;
        self.convert(bytes, out, |bytes: [u8; SIZE]| {
            let significand = u64::from_le_bytes(std::array::from_fn(|i| bytes[i]));
            let exponent = u16::from_le_bytes([bytes[8], bytes[9] & 0x7F]);
            let sign = if bytes[9] & 0x80 == 0 { 1.0 } else { -1.0 };
            // The leading bit of the significand is stored, and is set in every normal number.
            all_valid &= (exponent != 0) == (significand >> 63 == 1);
            any_significand |= significand != 0;
            sign * extended_magnitude(significand, exponent)
        });
        if !all_valid {
            return Err(foreign_long_doubles());
        }
        self.any_significand |= any_significand;
        self.any_byte |= bytes.iter().any(|&byte| byte != 0);
        Ok(())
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

fn foreign_long_doubles() -> Error {
    error!(
        File,
        "the array's `longdouble` values are not recognisably those of x86"
    )
    .advice("Save `array.astype(float)` instead.")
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
