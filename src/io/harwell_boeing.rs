//! The Harwell–Boeing format (Duff, Grimes and Lewis), and its successor, Rutherford–Boeing.
//!
//! Four lines give a title, counts of lines, the type and sizes, and Fortran formats. Then come the
//! starts of the columns, the row indices and the values, in fields that may touch each other.

use nalgebra_sparse::CooMatrix;

use super::limits::{check_sparse_shape, reserve};
use super::sparse;
use super::text::{excerpt, numbered_lines, parse_number};
use crate::Result;
use crate::error::{ensure, error};

pub(super) fn has_header(text: &str) -> bool {
    let mut lines = text.lines().skip(2);
    let kind = lines.next().and_then(|line| line.get(..4));
    let is_kind = |kind: &str| {
        let letters = kind.to_ascii_uppercase();
        let choices = ["RCPIQ", "SUHZR", "AE", " "];
        letters
            .chars()
            .zip(choices)
            .all(|(letter, of)| of.contains(letter))
    };
    kind.is_some_and(is_kind)
        && lines
            .next()
            .is_some_and(|line| line.trim_start().starts_with('('))
}

pub(super) fn parse(text: &str) -> Result<CooMatrix<f64>> {
    let mut lines = numbered_lines(text).skip(1);
    let [counts, sizes, formats] = [(); 3].map(|()| lines.next().unwrap_or_default().1);
    let whole_numbers = |line: &str| -> Option<Vec<usize>> {
        line.split_whitespace()
            .map(|word| word.parse().ok())
            .collect()
    };
    let (kind, sizes) = sizes.split_at_checked(3).unwrap_or_default();
    let kind = kind.to_ascii_uppercase();
    let (Some(counts), Some(&[rows, columns, count, ..])) =
        (whole_numbers(counts), whole_numbers(sizes).as_deref())
    else {
        return Err(error!(
            File,
            "lines 2 and 3 of the Harwell–Boeing header must hold counts"
        ));
    };
    ensure!(
        !kind.starts_with('C') && kind.ends_with('A'),
        File,
        "a matrix of type {kind} cannot be read: it must be real and assembled"
    );
    check_sparse_shape(rows, columns)?;
    // A fifth line describes right-hand sides, if there are any.
    if counts.get(4).is_some_and(|&lines| lines > 0) {
        lines.next();
    }

    let mut formats = formats
        .split_inclusive(')')
        .filter(|text| text.contains('('));
    let mut block =
        |count| Format::parse(formats.next().unwrap_or_default())?.read(&mut lines, count);
    let from_zero = |numbers: Vec<f64>| {
        sparse::as_indices(
            numbers.into_iter().map(|k| k - 1.0).collect(),
            "counted from 0, a list of indices",
        )
    };
    let starts = from_zero(block(columns + 1)?)?;
    let indices = from_zero(block(count)?)?;
    let values = match kind.starts_with(['P', 'Q']) {
        true => vec![1.0; count],
        false => block(count)?,
    };
    let of_entries = sparse::expand_starts(&starts, columns, count, "the list of pointers")?;
    let stored = sparse::from_triplets([rows, columns], indices, of_entries, values)?;
    match kind.as_bytes() {
        [_, b'S' | b'H', _] => mirrored(&stored, 1.0),
        [_, b'Z', _] => mirrored(&stored, -1.0),
        _ => Ok(stored),
    }
}

fn mirrored(stored: &CooMatrix<f64>, sign: f64) -> Result<CooMatrix<f64>> {
    let has =
        |side: fn(&usize, &usize) -> bool| stored.triplet_iter().any(|(i, j, _)| side(&i, &j));
    ensure!(
        stored.nrows() == stored.ncols() && !(has(usize::lt) && has(usize::gt)),
        File,
        "a symmetric matrix must be square, and must store one triangle"
    );
    sparse::require_entries(2 * stored.nnz())?;
    let mut matrix = stored.clone();
    for (row, column, value) in stored.triplet_iter().filter(|entry| entry.0 != entry.1) {
        matrix.push(column, row, sign * value);
    }
    Ok(matrix)
}

/// A Fortran format such as `(16I5)` or `(1P,4E20.12)`.
struct Format {
    per_line: usize,
    width: usize,
    /// The digits after a point that is not written.
    decimals: i32,
    /// The power of ten by which a number without an exponent was multiplied.
    scale: i32,
}

impl Format {
    fn parse(text: &str) -> Result<Self> {
        let parts = || {
            let format = text.to_ascii_uppercase().replace(['(', ')', ' ', ','], "");
            let (scale, format) = format.split_once('P').unwrap_or(("0", &format));
            let (repeat, field) = format.split_once(['I', 'E', 'D', 'F', 'G'])?;
            let mut sizes = field.trim_start_matches(['S', 'N']).split(['.', 'E']);
            let width = sizes
                .next()?
                .parse::<u8>()
                .ok()
                .filter(|&width| width > 0)?;
            let decimals = sizes
                .next()
                .filter(|_| !format.contains('I'))
                .unwrap_or("0");
            Some(Self {
                per_line: if repeat.is_empty() {
                    1
                } else {
                    repeat.parse().ok().filter(|&n| n > 0)?
                },
                width: width.into(),
                decimals: decimals.parse::<u8>().ok()?.into(),
                scale: scale.parse::<i8>().ok()?.into(),
            })
        };
        parts().ok_or_else(|| error!(File, "line 4: {} is not a Fortran format", excerpt(text)))
    }

    fn read<'a>(
        &self,
        lines: &mut impl Iterator<Item = (usize, &'a str)>,
        count: usize,
    ) -> Result<Vec<f64>> {
        let mut values = Vec::new();
        while values.len() < count {
            let Some((number, line)) = lines.next() else {
                return Err(error!(
                    File,
                    "the file ends after {} of {count} numbers",
                    values.len()
                ));
            };
            let wanted = self.per_line.min(count - values.len());
            // scipy writes narrower fields than it declares, but with spaces between them.
            let mut fields: Vec<&str> = line.split_whitespace().collect();
            if fields.len() != wanted {
                let chunks = line.trim_end().as_bytes().chunks(self.width).take(wanted);
                fields = chunks
                    .map(|field| str::from_utf8(field).unwrap_or("?"))
                    .collect();
            }
            ensure!(
                fields.len() == wanted,
                File,
                "line {number}: expected {wanted} numbers, but found {}",
                fields.len()
            );
            reserve(&mut values, wanted)?;
            for field in fields {
                let value = self.value(field.trim());
                values.push(value.ok_or_else(|| {
                    error!(File, "line {number}: {} is not a number", excerpt(field))
                })?);
            }
        }
        Ok(values)
    }

    fn value(&self, field: &str) -> Option<f64> {
        let has_exponent = field.get(1..)?.contains(['E', 'e', 'D', 'd', '+', '-']);
        let mut power = if field.contains('.') {
            0
        } else {
            self.decimals
        };
        power += if has_exponent { 0 } else { self.scale };
        Some(parse_number(field)? / 10_f64.powi(power))
    }
}
