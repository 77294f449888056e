//! Writes a FITS image of 32-bit floats, with the cards of another.

use std::path::Path;

use super::atomic::write_atomically;
use super::fits::BLOCK;
use super::header::CARD;
use super::text::parse_number;
use crate::Result;

/// Cards about the stored values, which are no longer true. So are those that start with `NAXIS`.
const OUTDATED: [&str; 14] = [
    "SIMPLE", "XTENSION", "BITPIX", "EXTEND", "PCOUNT", "GCOUNT", "INHERIT", "BSCALE", "BZERO",
    "BLANK", "DATAMIN", "DATAMAX", "CHECKSUM", "DATASUM",
];

/// The pixels are `factor` times smaller than those of `cards`, and the first has the same centre.
pub(crate) fn write_fits(
    path: &Path,
    shape: &[usize],
    (cards, factor): (&[[u8; CARD]], f64),
    values: impl Iterator<Item = f64>,
) -> Result<()> {
    let card =
        |keyword: &str, value: &str| format!("{:CARD$}", format!("{keyword:8}= {value:>20}"));
    let mut text =
        card("SIMPLE", "T") + &card("BITPIX", "-32") + &card("NAXIS", &shape.len().to_string());
    for (side, axis) in shape.iter().rev().zip(1..) {
        text += &card(&format!("NAXIS{axis}"), &side.to_string());
    }
    let mut bytes = text.into_bytes();
    for old in cards {
        let keyword = String::from_utf8_lossy(old[..8].trim_ascii_end());
        if OUTDATED.contains(&&*keyword) || keyword.starts_with("NAXIS") {
            continue;
        }
        let field = String::from_utf8_lossy(&old[9..]);
        let number = field
            .split('/')
            .next()
            .and_then(|value| parse_number(value.trim()));
        match number
            .filter(|_| factor != 1.0)
            .and_then(|value| rescaled(&keyword, value, factor))
        {
            Some(value) => bytes.extend(card(&keyword, &format!("{value:.13E}")).bytes()),
            None => bytes.extend(old),
        }
    }
    bytes.extend(format!("{:CARD$}", "END").bytes());
    bytes.resize(bytes.len().next_multiple_of(BLOCK), b' ');
    bytes.extend(values.flat_map(|value| (value as f32).to_be_bytes()));
    bytes.resize(bytes.len().next_multiple_of(BLOCK), 0);
    write_atomically(path, &bytes)
}

/// The new value of a keyword that depends on the size of a pixel.
fn rescaled(keyword: &str, value: f64, factor: f64) -> Option<f64> {
    // The coefficients of a SIP distortion multiply powers of pixel coordinates.
    if let ["A" | "B" | "AP" | "BP", p, q] = keyword.split('_').collect::<Vec<_>>()[..] {
        let degree = p.parse::<u8>().ok()?.checked_add(q.parse().ok()?)?;
        return Some(value * factor.powi(1 - i32::from(degree)));
    }
    if matches!(keyword, "XPIXSZ" | "YPIXSZ" | "PIXSCALE" | "SECPIX") {
        return Some(value / factor);
    }
    // A last letter names an alternative system of coordinates.
    match keyword.trim_end_matches(char::is_alphabetic) {
        "CRPIX1" | "CRPIX2" => Some(factor * (value - 1.0) + 1.0),
        "CDELT1" | "CDELT2" | "CD1_1" | "CD1_2" | "CD2_1" | "CD2_2" => Some(value / factor),
        _ => None,
    }
}
