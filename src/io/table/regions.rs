//! A table that gives values by the codes of a graph's regions, in any order.

use std::collections::HashMap;

use super::cell::{Cell, counts_up};
use super::numbers::{Block, Notation, Reading};
use super::split::Row;
use crate::Result;
use crate::error::{ensure, error};
use crate::io::Array;
use crate::io::request::listed;
use crate::io::text::excerpt;

/// Finds a region by its code, as spreadsheets and pandas may have changed it.
struct Index<'c> {
    exact: HashMap<&'c str, usize>,
    loose: HashMap<String, usize>,
}

impl<'c> Index<'c> {
    fn new(codes: &'c [String]) -> Self {
        Self {
            exact: codes.iter().map(String::as_str).zip(0..).collect(),
            loose: codes.iter().map(|code| loosened(code)).zip(0..).collect(),
        }
    }

    fn find(&self, cell: Cell) -> Option<usize> {
        let exact = self.exact.get(cell.text);
        exact
            .or_else(|| self.loose.get(&loosened(cell.text)))
            .copied()
    }
}

/// `01001`, `1001` and `1001.0` are one code, and letter case does not matter.
fn loosened(code: &str) -> String {
    let whole = code.strip_suffix(".0").unwrap_or(code).parse::<u64>();
    whole.map_or_else(|_| code.to_lowercase(), |number| number.to_string())
}

/// The value of each region, which is NaN if the table does not list it. Returns `None` if the
/// table has no column of codes with one of values beside it.
pub(super) fn read(
    rows: &[Row],
    codes: &[String],
    named: Option<usize>,
    notation: Notation,
) -> Result<Option<Reading>> {
    let index = Index::new(codes);
    let rows: Vec<Row> = rows.iter().filter(|row| !row.is_empty()).copied().collect();
    // One row of values under the codes is turned into two columns.
    let is_wide = matches!(&rows[..], [names, values] if names.cells.len() > 2
        && names.cells.len() == values.cells.len()
        && names.cells.iter().all(|&name| index.find(name).is_some()));
    if is_wide && named.is_none() {
        let pairs: Vec<[Cell; 2]> = rows[0]
            .cells
            .iter()
            .zip(rows[1].cells)
            .map(|(&a, &b)| [a, b])
            .collect();
        let turned: Vec<Row> = pairs.iter().map(|cells| Row { cells, ..rows[1] }).collect();
        return place(&turned, [0, 1], &index, codes.len(), notation).map(Some);
    }

    let Some(key) = code_column(&rows, &index, named) else {
        return Ok(None);
    };
    let is_listed = |row: &Row| index.find(row.cell(key)).is_some();
    let (headings, body) = rows.split_at(rows.iter().take_while(|row| !is_listed(row)).count());
    let column = match (named, &value_columns(body, key)[..]) {
        (Some(column), _) | (None, &[column]) => column,
        (None, []) => return Ok(None),
        (None, several) => {
            let name = |&column: &usize| headings.last().map_or("", |row| row.cell(column).text);
            let names: Vec<&str> = several.iter().map(name).collect();
            return Err(error!(
                File,
                "beside the codes there are several columns of numbers: {}",
                listed(&names)
            )
            .advice("Choose one by writing FILE:NAME."));
        }
    };
    // A first row with a mistyped code must not vanish as a header.
    let is_numeric = body[0].cell(key).is_number();
    let is_data = |row: &Row| {
        let code = row.cell(key);
        row.cell(column).is_number() && !code.is_empty() && (code.is_like_a_number() || !is_numeric)
    };
    let start = headings.iter().position(is_data).unwrap_or(headings.len());
    place(&rows[start..], [key, column], &index, codes.len(), notation).map(Some)
}

/// The column with the most codes, if they fill at least half of it. An index that merely counts
/// the rows must consist of codes altogether.
fn code_column(rows: &[Row], index: &Index, values: Option<usize>) -> Option<usize> {
    let width = rows.iter().map(|row| row.cells.len()).max()?;
    let mut found = vec![Vec::new(); width];
    for row in rows {
        for (&cell, found) in row.cells.iter().zip(&mut found) {
            found.extend(index.find(cell));
        }
    }
    let distinct = |found: &mut Vec<usize>| {
        found.sort_unstable();
        found.dedup();
        found.len()
    };
    let counts: Vec<usize> = found.iter_mut().map(distinct).collect();
    let is_default = |column: usize| {
        let cells = rows
            .iter()
            .map(move |row| row.cell(column))
            .skip_while(|cell| !cell.is_number());
        let len = cells.clone().count();
        len > counts[column] && counts_up(cells)
    };
    let candidates = (0..width).filter(|&column| {
        Some(column) != values
            && counts[column] > 0
            && 2 * counts[column] + 1 >= rows.len()
            && !is_default(column)
    });
    candidates.rev().max_by_key(|&column| counts[column])
}

/// The columns of numbers beside the codes, without one that only counts the rows.
fn value_columns(body: &[Row], key: usize) -> Vec<usize> {
    let cells = |column: usize| body.iter().map(move |row| row.cell(column));
    let shortest = body.iter().map(|row| row.cells.len()).min().unwrap_or(0);
    let is_numeric = |&column: &usize| {
        let count = |is: fn(Cell) -> bool| cells(column).filter(|&cell| is(cell)).count();
        column != key && count(|cell| cell.is_number()) > count(|cell| cell.is_text())
    };
    let mut columns: Vec<usize> = (0..shortest).filter(is_numeric).collect();
    if columns.len() > 1 && counts_up(cells(columns[0])) {
        columns.remove(0);
    }
    columns
}

fn place(
    rows: &[Row],
    [key, column]: [usize; 2],
    index: &Index,
    regions: usize,
    notation: Notation,
) -> Result<Reading> {
    let block = Block {
        rows: rows.to_vec(),
        columns: vec![column],
    };
    let reading = block.read(notation)?;
    let mut values = vec![None; regions];
    for (row, &value) in rows.iter().zip(reading.array.values()) {
        let (line, code) = (row.line, excerpt(row.cell(key).text));
        let Some(region) = index.find(row.cell(key)) else {
            return Err(error!(File, "line {line}: the graph has no region {code}"));
        };
        ensure!(
            values[region].is_none(),
            File,
            "line {line}: region {code} is listed twice"
        );
        values[region] = Some(value);
    }
    let values = values.into_iter().map(|value| value.unwrap_or(f64::NAN));
    Ok(Reading {
        array: Array::new(vec![regions, 1], values.collect())?,
        ..reading
    })
}
