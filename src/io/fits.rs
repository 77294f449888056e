//! Images in FITS, version 4.0 of the standard.
//!
//! A file is a series of units. Each has a header of 80-character cards and then big-endian data,
//! both padded to whole blocks. The first axis varies fastest, so the axes are given in reverse.

use super::content::Content;
use super::header::{CARD, Header};
use super::limits::element_count;
use super::npy_scalar::Decoder;
use super::request::{Request, listed};
use super::text::parse_number;
use super::{Array, unread};
use crate::Result;
use crate::error::{ensure, error};
use crate::field::shape::MAX_AXES;

pub(super) const MAGIC: &[u8] = b"SIMPLE  =";

pub(super) const BLOCK: usize = 2880;

struct Unit<'a> {
    /// Counted from 0, the primary unit.
    number: usize,
    cards: &'a [[u8; CARD]],
    bitpix: i64,
    shape: Vec<usize>,
    data: &'a [u8],
}

pub(super) fn decode(bytes: &[u8], request: &mut Request) -> Result<Content> {
    let mut units = Vec::new();
    let mut rest = bytes;
    while units.is_empty() || rest.starts_with(b"XTENSION=") {
        let number = units.len();
        let (unit, after) = Unit::parse(number, rest)
            .map_err(|error| error.context(format_args!("HDU {number}")))?;
        units.push(unit);
        rest = after;
    }
    let has_tables = units.iter().any(|unit| !unit.data.is_empty());
    units.retain(|unit| unit.is_image() || unit.is_compressed());
    if units.is_empty() && has_tables {
        return Err(unread::refusal(
            "a FITS table",
            "In Python: `astropy.table.Table.read(FILE).write('x.csv')`.",
        ));
    }
    ensure!(!units.is_empty(), File, "the FITS file holds no image");
    let numbers: Vec<String> = units.iter().map(|unit| unit.number.to_string()).collect();
    let names: Vec<String> = units.iter().map(Unit::name).collect();
    let named = request
        .take_part(&numbers)
        .or_else(|| request.take_part(&names));
    if named.is_none() && units.len() > 1 {
        request.warn(format_args!(
            "the first of its images was read: {}. Choose one by writing FILE:NAME or FILE:NUMBER.",
            listed(&names)
        ));
    }
    let unit = &units[named.unwrap_or(0)];
    request.header = Header::Fits(unit.cards.to_vec());
    unit.read()
}

impl<'a> Unit<'a> {
    /// The unit at the start of `bytes`, and what follows it.
    fn parse(number: usize, bytes: &'a [u8]) -> Result<(Self, &'a [u8])> {
        let (cards, _) = bytes.as_chunks::<CARD>();
        let Some(end) = cards.iter().position(|card| card.starts_with(b"END     ")) else {
            return Err(error!(File, "the FITS header has no END"));
        };
        let mut unit = Self {
            number,
            cards: &cards[..end],
            bitpix: 0,
            shape: Vec::new(),
            data: &[],
        };
        unit.bitpix = unit
            .value("BITPIX")
            .and_then(|v| v.parse().ok())
            .unwrap_or(0);
        ensure!(
            matches!(unit.bitpix, 8 | 16 | 32 | 64 | -32 | -64),
            File,
            "BITPIX must be 8, 16, 32, 64, -32 or -64"
        );
        let axes = unit.count("NAXIS")?;
        ensure!(
            axes <= MAX_AXES,
            TooLarge,
            "there are {axes} axes, and the limit is {MAX_AXES}"
        );
        for axis in (1..=axes).rev() {
            unit.shape.push(unit.count(&format!("NAXIS{axis}"))?);
        }
        let values = if axes == 0 {
            0
        } else {
            element_count(&unit.shape)?
        };
        // A binary table's heap follows its rows.
        let values = values.saturating_add(unit.count("PCOUNT").unwrap_or(0));
        let size = element_count(&[values, unit.bitpix.unsigned_abs() as usize / 8])?;
        let after_header = bytes.get(((end + 1) * CARD).next_multiple_of(BLOCK)..);
        let after_header = after_header.unwrap_or_default();
        ensure!(
            size <= after_header.len(),
            File,
            "the header claims {size} bytes of data, but the file ends after {}",
            after_header.len()
        );
        unit.data = &after_header[..size];
        let rest = after_header.get(size.next_multiple_of(BLOCK)..);
        Ok((unit, rest.unwrap_or_default()))
    }

    /// A keyword's value, without its quotes or its comment.
    fn value(&self, keyword: &str) -> Option<&'a str> {
        let is_wanted = |card: &&[u8; CARD]| {
            card[..8].trim_ascii_end() == keyword.as_bytes() && card[8] == b'='
        };
        let field = self.cards.iter().find(is_wanted)?[9..].trim_ascii();
        let value = match field.strip_prefix(b"'") {
            Some(quoted) => quoted.split(|&byte| byte == b'\'').next(),
            None => field.split(|&byte| byte == b'/').next(),
        };
        Some(str::from_utf8(value?).ok()?.trim())
    }

    fn count(&self, keyword: &str) -> Result<usize> {
        let count = self.value(keyword).and_then(|value| value.parse().ok());
        count.ok_or_else(|| error!(File, "{keyword} is missing, or is not a count"))
    }

    fn number(&self, keyword: &str) -> Result<Option<f64>> {
        let parse =
            |value| parse_number(value).ok_or_else(|| error!(File, "{keyword} is not a number"));
        self.value(keyword).map(parse).transpose()
    }

    fn name(&self) -> String {
        match self.value("EXTNAME") {
            Some(name) => name.into(),
            None if self.number == 0 => "PRIMARY".into(),
            None => self.number.to_string(),
        }
    }

    fn is_image(&self) -> bool {
        let has_values = !self.shape.is_empty() && !self.shape.contains(&0);
        has_values && matches!(self.value("XTENSION"), None | Some("IMAGE"))
    }

    fn is_compressed(&self) -> bool {
        self.value("ZIMAGE") == Some("T")
    }

    /// The physical values: `BZERO + BSCALE × stored`, and NaN for `BLANK`.
    fn read(&self) -> Result<Content> {
        if self.is_compressed() {
            return Err(unread::refusal(
                "a tile-compressed FITS image",
                "Unpack it with `funpack`.",
            ));
        }
        let scalar = match self.bitpix {
            8 => "u1".into(),
            16.. => format!("i{}", self.bitpix / 8),
            _ => format!("f{}", -self.bitpix / 8),
        };
        let mut decoder = Decoder::new(&scalar, true)?;
        let data = &self.data[..element_count(&self.shape)? * decoder.size()];
        let mut values = decoder.decode_all(data)?;
        let scale = self.number("BSCALE")?.unwrap_or(1.0);
        let zero = self.number("BZERO")?.unwrap_or(0.0);
        let blank = self.number("BLANK")?.filter(|_| self.bitpix > 0);
        if self.bitpix == 64 && scale == 1.0 && zero.fract() == 0.0 {
            // Unsigned values are stored 2⁶³ too low, where `f64` would lose their last digits.
            let blank = self.value("BLANK").and_then(|value| value.parse().ok());
            for (value, &bytes) in values.iter_mut().zip(data.as_chunks().0) {
                let stored = i64::from_be_bytes(bytes);
                *value = match Some(stored) == blank {
                    true => f64::NAN,
                    false => i128::from(stored).saturating_add(zero as i128) as f64,
                };
            }
        } else if scale != 1.0 || zero != 0.0 || blank.is_some() {
            for value in &mut values {
                *value = match Some(*value) == blank {
                    true => f64::NAN,
                    false => zero + scale * *value,
                };
            }
        }
        let full_scale = match (self.bitpix, scale, zero) {
            (8, 1.0, 0.0) => Some(u8::MAX.into()),
            (16, 1.0, 32768.0) => Some(u16::MAX.into()),
            _ => None,
        };
        Ok(Content::Dense {
            array: Array::new(self.shape.clone(), values)?,
            full_scale,
        })
    }
}
