//! Tables of numbers in text, as spreadsheets, R, pandas and numpy save them.
//!
//! [`split`] finds the separator and cuts the lines into cells, [`layout`] tells the numbers from
//! the titles, names and labels around them, and this file converts the numbers.

mod cell;
mod layout;
mod split;

use super::Array;
use super::text::excerpt;
use crate::error::error;
use crate::{Error, Result};
use cell::Cell;
use layout::Body;
use split::{Separator, Sheet};

/// Always gives two axes, rows and columns.
pub(super) fn parse(text: &str) -> Result<Array> {
    let sheet = Sheet::split(text);
    let rows = sheet.rows();
    let body = Body::find(&rows, sheet.separator)?;
    if sheet.separator == Separator::Comma && !sheet.separator_is_declared {
        refuse_split_decimals(&body)?;
    }
    let values = body
        .cells()
        .map(|(line, column, cell)| cell.value().ok_or_else(|| not_a_number(line, column, cell)));
    let values = values.collect::<Result<_>>()?;
    check_decimal_mark(&body, sheet.separator)?;
    Array::new(vec![body.rows.len(), body.columns.len()], values)
}

fn not_a_number(line: usize, column: usize, cell: Cell) -> Error {
    let advice = if cell.text.contains(',') && cell.is_like_a_number() {
        "Save the numbers without thousands separators."
    } else {
        "Write a plain number, or NA if it was not measured."
    };
    error!(
        File,
        "line {line}, column {column}: {} is not a number",
        excerpt(cell.text)
    )
    .advice(advice)
}

/// Lines such as `1,5` are two whole numbers, unless something hints at one column of decimals.
fn refuse_split_decimals(body: &Body) -> Result<()> {
    let is_pair = |cells: &[Cell]| matches!(cells, [whole, fraction] if whole.is_integer() && fraction.is_digits() && !whole.quoted);
    if !body.rows.iter().all(|row| is_pair(row.cells)) {
        return Ok(());
    }
    let has_one_name = body.header.is_some_and(|header| header.cells.len() == 1);
    let has_odd_zero = |cells: &[Cell]| {
        cells[0].text == "-0" || (cells[1].text.len() > 1 && cells[1].text.starts_with('0'))
    };
    let has_two_names = body.header.is_some_and(|header| header.cells.len() == 2);
    match body
        .rows
        .iter()
        .find(|row| has_one_name || has_odd_zero(row.cells))
    {
        Some(row) if !has_two_names => {
            let text = excerpt(&format!("{},{}", row.cells[0].text, row.cells[1].text));
            Err(error!(
                File,
                "line {}: {text} could be two numbers, or one with a decimal comma", row.line
            )
            .advice("Add a first line `sep=,` for two columns, or `sep=;` for one."))
        }
        _ => Ok(()),
    }
}

/// A comma inside a number was read as a decimal mark. Refuses it if it may group thousands.
fn check_decimal_mark(body: &Body, separator: Separator) -> Result<()> {
    let with_mark = |mark| {
        body.cells()
            .filter(move |(_, _, cell)| cell.text.contains(mark))
    };
    let Some((line, _, cell)) = with_mark(',').next() else {
        return Ok(());
    };
    let text = excerpt(cell.text);
    let advice = "Save the numbers with decimal points and without thousands separators.";
    if let Some((other_line, _, other)) = with_mark('.').next() {
        let other = excerpt(other.text);
        return Err(error!(
            File,
            "line {line}: {text} has a comma, but {other} on line {other_line} has a point"
        )
        .advice(advice));
    }
    // Semicolons are used precisely where the comma is the decimal mark.
    if separator != Separator::Semicolon
        && with_mark(',').all(|(_, _, cell)| cell.may_group_thousands())
    {
        return Err(error!(
            File,
            "line {line}: the comma in {text} could mark decimals or thousands"
        )
        .advice(advice));
    }
    Ok(())
}
