//! The Matrix Market format (Boisvert, Pozo and Remington, 1996).
//!
//! A banner, a line of sizes, then either `row column value` lines counted from 1 (`coordinate`) or
//! every value column by column (`array`). A symmetric matrix stores one triangle.

use std::collections::HashSet;

use nalgebra_sparse::CooMatrix;

use super::limits::{check_sparse_shape, element_count};
use super::sparse::require_entries;
use super::text::{excerpt, numbered_lines, parse_number};
use crate::error::{ensure, error};
use crate::{Error, Result};

/// A line and its number.
type Line<'a> = (usize, &'a str);

#[derive(Clone, Copy, PartialEq)]
enum Storage {
    Coordinate,
    /// Coordinates with no values: every entry is 1.
    Pattern,
    Array,
}

#[derive(Clone, Copy, PartialEq)]
enum Symmetry {
    General,
    Symmetric,
    Skew,
}

struct Header {
    storage: Storage,
    symmetry: Symmetry,
    rows: usize,
    columns: usize,
    /// How many entries the file lists.
    count: usize,
}

pub(super) fn has_banner(text: &str) -> bool {
    let comment = text.trim_start().strip_prefix('%').unwrap_or_default();
    let name = comment
        .trim_start_matches(['%', ' '])
        .get(.."MatrixMarket".len());
    name.is_some_and(|name| name.eq_ignore_ascii_case("MatrixMarket"))
}

/// Refuses text that has a banner anywhere but at its start. As a table it would be misread: the
/// banner would pass for a comment, and the sizes and the entries for rows of three numbers.
pub(super) fn refuse_misplaced_banner(text: &str) -> Result<()> {
    for (number, line) in numbered_lines(text) {
        if let Some(start) = line.find('%')
            && line[start..].starts_with("%%")
            && has_banner(&line[start..])
            && !line.trim_start().starts_with('#')
        {
            return Err(error!(
                File,
                "line {number}: the Matrix Market banner must start the file"
            )
            .advice("Delete what comes before `%%MatrixMarket`."));
        }
    }
    Ok(())
}

pub(super) fn parse(text: &str) -> Result<CooMatrix<f64>> {
    let mut lines = numbered_lines(text)
        .map(|(number, line)| (number, line.trim_ascii()))
        .filter(|(_, line)| !line.is_empty());
    let (banner_line, banner) = lines.next().unwrap_or_default();
    let mut lines = lines.filter(|(_, line)| !line.starts_with('%'));
    let (storage, symmetry) = parse_banner(banner).map_err(at(banner_line))?;
    let Some((sizes_line, sizes)) = lines.next() else {
        return Err(error!(File, "the file ends before its line of sizes"));
    };
    let header = Header::parse(storage, symmetry, sizes, text.len()).map_err(at(sizes_line))?;
    match storage {
        Storage::Array => header.read_array(lines),
        Storage::Coordinate | Storage::Pattern => header.read_coordinates(lines),
    }
}

fn at(line: usize) -> impl Fn(Error) -> Error {
    move |error| error.context(format_args!("line {line}"))
}

fn parse_banner(line: &str) -> Result<(Storage, Symmetry)> {
    let lower_case = line.trim_start_matches('%').to_ascii_lowercase();
    let words: Vec<&str> = lower_case.split_whitespace().collect();
    let [_, "matrix", format, field, symmetry] = words[..] else {
        return Err(
            error!(File, "the banner is not of a matrix, or is incomplete")
                .advice("It should look like `%%MatrixMarket matrix coordinate real general`."),
        );
    };
    let is_real = matches!(field, "real" | "double" | "integer" | "unsigned-integer");
    let storage = match format {
        "coordinate" if field == "pattern" => Storage::Pattern,
        "coordinate" if is_real => Storage::Coordinate,
        "array" if is_real => Storage::Array,
        _ => {
            let kind = excerpt(&format!("{format} {field}"));
            return Err(
                error!(File, "a matrix of kind {kind} cannot be read").advice(
                    "The kinds are coordinate (real, integer, pattern) and array (real, integer).",
                ),
            );
        }
    };
    let symmetry = match symmetry {
        "general" => Symmetry::General,
        "symmetric" | "hermitian" => Symmetry::Symmetric,
        "skew-symmetric" => Symmetry::Skew,
        other => {
            return Err(error!(
                File,
                "{} is not general, symmetric or skew-symmetric",
                excerpt(other)
            ));
        }
    };
    Ok((storage, symmetry))
}

impl Header {
    fn parse(storage: Storage, symmetry: Symmetry, line: &str, file_size: usize) -> Result<Self> {
        let sizes: Option<Vec<usize>> = line.split_ascii_whitespace().map(parse_whole).collect();
        let (rows, columns, listed) = match (storage, sizes.as_deref()) {
            (Storage::Array, Some(&[rows, columns])) => (rows, columns, None),
            (Storage::Array, _) => return Err(expected("rows columns", line)),
            (_, Some(&[rows, columns, count])) => (rows, columns, Some(count)),
            _ => return Err(expected("rows columns entries", line)),
        };
        check_sparse_shape(rows, columns)?;
        ensure!(
            symmetry == Symmetry::General || rows == columns,
            File,
            "a symmetric matrix is square, but this one is {rows} × {columns}"
        );
        let count = match (listed, symmetry) {
            (Some(count), _) => count,
            (None, Symmetry::General) => element_count(&[rows, columns])?,
            (None, Symmetry::Symmetric) => element_count(&[rows, rows + 1])? / 2,
            (None, Symmetry::Skew) => element_count(&[rows, rows - 1])? / 2,
        };
        // An entry takes at least a digit and a separator.
        ensure!(
            count <= file_size / 2,
            File,
            "the header claims {count} entries, more than the file's {file_size} bytes can hold"
        );
        require_entries(if symmetry == Symmetry::General {
            count
        } else {
            2 * count
        })?;
        Ok(Self {
            storage,
            symmetry,
            rows,
            columns,
            count,
        })
    }

    fn read_array<'a>(&self, lines: impl Iterator<Item = Line<'a>>) -> Result<CooMatrix<f64>> {
        let first_row = |column| match self.symmetry {
            Symmetry::General => 0,
            Symmetry::Symmetric => column,
            Symmetry::Skew => column + 1,
        };
        let mut places = (0..self.columns)
            .flat_map(|column| (first_row(column)..self.rows).map(move |row| (row, column)));
        let mut matrix = CooMatrix::new(self.rows, self.columns);
        let mut found = 0;
        for (number, line) in lines {
            for word in line.split_ascii_whitespace() {
                let (row, column) = places.next().ok_or_else(|| self.too_many(number))?;
                let value = parse_value(word).map_err(at(number))?;
                if value != 0.0 {
                    self.insert(&mut matrix, row, column, value);
                }
                found += 1;
            }
        }
        self.check_complete(found)?;
        Ok(matrix)
    }

    fn read_coordinates<'a>(
        &self,
        lines: impl Iterator<Item = Line<'a>> + Clone,
    ) -> Result<CooMatrix<f64>> {
        let mut matrix = CooMatrix::new(self.rows, self.columns);
        let mut found = 0;
        let mut above = false;
        let mut below = false;
        for (number, line) in lines.clone() {
            if found == self.count {
                return Err(self.too_many(number));
            }
            let (row, column, value) = self.parse_entry(line).map_err(at(number))?;
            self.insert(&mut matrix, row, column, value);
            above |= row < column;
            below |= row > column;
            found += 1;
        }
        self.check_complete(found)?;
        if self.symmetry != Symmetry::General && above && below {
            self.refuse_mirrored_entries(lines)?;
        }
        Ok(matrix)
    }

    /// The row and column, counted from 0, and the value.
    fn parse_entry(&self, line: &str) -> Result<(usize, usize, f64)> {
        let mut words = line.split_ascii_whitespace();
        let row = words.next().and_then(parse_whole);
        let column = words.next().and_then(parse_whole);
        let (row, column, value) = match (self.storage, row, column, words.next(), words.next()) {
            (Storage::Pattern, Some(row), Some(column), None, _) => (row, column, 1.0),
            (Storage::Pattern, ..) => return Err(expected("row column", line)),
            (_, Some(row), Some(column), Some(word), None) => (row, column, parse_value(word)?),
            _ => return Err(expected("row column value", line)),
        };
        ensure!(
            (1..=self.rows).contains(&row) && (1..=self.columns).contains(&column),
            File,
            "entry ({row}, {column}) is outside the {} × {} matrix, whose indices start at 1",
            self.rows,
            self.columns
        );
        Ok((row - 1, column - 1, value))
    }

    fn insert(&self, matrix: &mut CooMatrix<f64>, row: usize, column: usize, value: f64) {
        matrix.push(row, column, value);
        match self.symmetry {
            Symmetry::Symmetric if row != column => matrix.push(column, row, value),
            Symmetry::Skew if row != column => matrix.push(column, row, -value),
            _ => {}
        }
    }

    /// A full matrix under a `symmetric` banner would silently have its off-diagonal doubled.
    fn refuse_mirrored_entries<'a>(&self, lines: impl Iterator<Item = Line<'a>>) -> Result<()> {
        let mut seen = HashSet::new();
        for (number, line) in lines {
            let (row, column, _) = self.parse_entry(line)?;
            let (i, j) = (row + 1, column + 1);
            if i != j && seen.contains(&(j, i)) {
                return Err(error!(
                    File,
                    "line {number}: both ({i}, {j}) and ({j}, {i}) are listed, but a symmetric \
                     file stores one triangle"
                )
                .advice("If the file lists the whole matrix, write `general` in its banner."));
            }
            seen.insert((i, j));
        }
        Ok(())
    }

    fn too_many(&self, line: usize) -> Error {
        error!(
            File,
            "line {line}: there are more entries than the {} declared", self.count
        )
    }

    fn check_complete(&self, found: usize) -> Result<()> {
        ensure!(
            found == self.count,
            File,
            "the file ends after {found} of its {} entries",
            self.count
        );
        Ok(())
    }
}

/// Also takes `3.0` and `3e+00`, which is how `savetxt` and R may write an index.
fn parse_whole(word: &str) -> Option<usize> {
    word.parse().ok().or_else(|| {
        let value = parse_number(word)?;
        (value >= 0.0 && value.fract() == 0.0).then_some(value as usize)
    })
}

fn parse_value(word: &str) -> Result<f64> {
    parse_number(word).ok_or_else(|| error!(File, "{} is not a number", excerpt(word)))
}

fn expected(form: &str, line: &str) -> Error {
    error!(File, "expected `{form}`, but found {}", excerpt(line))
}
