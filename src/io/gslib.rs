//! The Geo-EAS text of GSLIB and SGeMS: a title, the number of variables, a line with the name of
//! each, and then a row for each point. On a grid, x varies fastest and z slowest.

use super::Array;
use super::limits::{element_count, reserve};
use super::request::{Expected, Request, column_of};
use super::text::{excerpt, numbered_lines, parse_number};
use crate::Result;
use crate::error::{ensure, error};

/// What SGeMS writes for a value that is not informed.
const SGEMS_NO_DATA: f64 = -9_966_699.0;

/// GSLIB's programs trim every value from here down.
const TRIMMING_LIMIT: f64 = -1e21;

pub(super) struct Header<'a> {
    text: &'a str,
    pub names: Vec<String>,
    /// `[nz, ny, nx]`, if the file gives them.
    grid: Option<Vec<usize>>,
}

impl<'a> Header<'a> {
    pub fn find(text: &'a str) -> Option<Self> {
        let mut lines = text.lines();
        let (title, second) = (lines.next()?, lines.next()?);
        let count: usize = second.split_whitespace().next()?.parse().ok()?;
        let is_numbers = |line: &str| {
            line.split_whitespace()
                .all(|word| parse_number(word).is_some())
        };
        let is_name = |line: &&str| {
            line.trim_start()
                .starts_with(|c: char| c.is_alphabetic() || c == '_')
        };
        let names: Vec<&str> = lines.by_ref().take(count).take_while(is_name).collect();
        // A column of values with a gap in it has the same form.
        let is_gap = |name: &&str| super::table::is_value(name);
        let first_row = lines.next()?;
        if count == 0
            || names.len() != count
            || names.iter().any(is_gap)
            || !is_numbers(second)
            || !is_numbers(first_row)
            || first_row.split_whitespace().count() != count
        {
            return None;
        }
        // The grid's size follows the count, or stands in the title as `nx ny nz` or `(nx x ny x nz)`.
        let in_brackets = title
            .rsplit_once('(')
            .map(|(_, sizes)| sizes.replace(['x', 'X', ')'], " "));
        let grid = sizes(second.split_whitespace().skip(1))
            .or_else(|| sizes(in_brackets?.split_whitespace()))
            .or_else(|| sizes(title.split_whitespace()));
        Some(Self {
            text,
            names: names.iter().map(|name| name.trim().into()).collect(),
            grid,
        })
    }

    /// One variable on its grid, or as a column if the file gives no grid.
    pub fn read(&self, request: &mut Request) -> Result<Array> {
        if let Expected::Columns(wanted) = request.expected {
            return self.columns(wanted, request);
        }
        let mut is_data = self.names.iter().map(|name| !is_coordinate(name));
        let chosen = match (
            request.take_part(&self.names),
            is_data.position(|data| data),
        ) {
            (Some(named), _) => named,
            (None, Some(only)) if self.grid.is_some() && !is_data.any(|data| data) => only,
            (None, _) => request.choose(&self.names, &[], "variables")?,
        };
        let values = self.variable(chosen)?;
        let Some(mut shape) = self.grid.clone() else {
            return Array::new(vec![values.len(), 1], values);
        };
        let sites = element_count(&shape)?;
        ensure!(
            values.len().is_multiple_of(sites),
            File,
            "the header gives a grid of {sites} sites, but there are {} rows",
            values.len()
        );
        if shape[0] == 1 {
            shape.remove(0);
        }
        // Simulations follow one another.
        if values.len() > sites {
            shape.insert(0, values.len() / sites);
        }
        Array::new(shape, values)
    }

    fn columns(&self, wanted: &[String], request: &mut Request) -> Result<Array> {
        let names: Vec<&str> = self.names.iter().map(String::as_str).collect();
        let columns = wanted
            .iter()
            .map(|name| self.variable(column_of(name, &names, names.len())?));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let lines: Vec<usize> = self.rows().map(|row| row.0).collect();
        let values = (0..lines.len()).flat_map(|row| columns.iter().map(move |column| column[row]));
        let array = Array::new(vec![lines.len(), columns.len()], values.collect());
        request.lines = Some(lines);
        array
    }

    fn rows(&self) -> impl Iterator<Item = (usize, &'a str)> {
        let rows = numbered_lines(self.text).skip(2 + self.names.len());
        rows.filter(|(_, line)| !line.trim().is_empty())
    }

    pub fn variable(&self, chosen: usize) -> Result<Vec<f64>> {
        let count = self.names.len();
        let mut values = Vec::new();
        for (number, line) in self.rows() {
            let found = line.split_whitespace().count();
            ensure!(
                found == count,
                File,
                "line {number}: expected {count} values, but found {found}"
            );
            let word = line.split_whitespace().nth(chosen).unwrap_or_default();
            let Some(value) = parse_number(word) else {
                return Err(error!(
                    File,
                    "line {number}: {} is not a number",
                    excerpt(word)
                ));
            };
            let is_missing = value == SGEMS_NO_DATA || value <= TRIMMING_LIMIT;
            reserve(&mut values, 1)?;
            values.push(if is_missing { f64::NAN } else { value });
        }
        Ok(values)
    }
}

/// The first three words as a shape, slowest axis first. An origin and a spacing may follow them.
fn sizes<'w>(words: impl Iterator<Item = &'w str>) -> Option<Vec<usize>> {
    let side = |word: &str| word.parse().ok().filter(|&side| side > 0);
    let sides: Option<Vec<usize>> = words.take(3).map(side).collect();
    match sides?[..] {
        [x, y, z] => Some(vec![z, y, x]),
        _ => None,
    }
}

fn is_coordinate(name: &str) -> bool {
    ["x", "y", "z"]
        .iter()
        .any(|axis| name.eq_ignore_ascii_case(axis))
}
