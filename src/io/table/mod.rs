//! Tables of numbers in text, as spreadsheets, R, pandas and numpy save them.
//!
//! [`split`] finds the separator and cuts the lines into cells, [`layout`] tells the numbers from
//! the titles, names and labels around them, and this file converts the numbers.

mod cell;
mod layout;
mod split;

use super::Array;
use super::text::excerpt;
use crate::Result;
use crate::error::error;
use cell::{Cell, not_a_number};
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
    let mut values = Vec::with_capacity(body.rows.len() * body.columns.len());
    for (line, column, cell) in body.cells() {
        let Some(value) = cell.value() else {
            return Err(not_a_number(line, column, cell));
        };
        values.push(value);
    }
    check_decimal_mark(&body, sheet.separator)?;
    Array::new(vec![body.rows.len(), body.columns.len()], values)
}

/// Lines such as `1,5` are two whole numbers, unless something hints at one column of decimals.
fn refuse_split_decimals(body: &Body) -> Result<()> {
    let is_pair = |cells: &[Cell]| match cells {
        [whole, fraction] => whole.is_integer() && fraction.is_digits() && !whole.quoted,
        _ => false,
    };
    let names = body.header.map_or(0, |header| header.cells.len());
    if names == 2 || !body.rows.iter().all(|row| is_pair(row.cells)) {
        return Ok(());
    }
    for row in body.rows {
        let whole = row.cells[0].text;
        let fraction = row.cells[1].text;
        // Nobody writes a whole number as `-0` or `05`.
        let has_odd_zero = whole == "-0" || (fraction.len() > 1 && fraction.starts_with('0'));
        if names == 1 || has_odd_zero {
            let text = excerpt(&format!("{whole},{fraction}"));
            return Err(error!(
                File,
                "line {}: {text} could be two numbers, or one with a decimal comma", row.line
            )
            .advice("Add a first line `sep=,` for two columns, or `sep=;` for one."));
        }
    }
    Ok(())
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
