//! Excel workbooks. A sheet is turned into text, so that it follows the rules of any other table.

use std::fmt::{Display, Write};
use std::io::Cursor;
use std::panic::{AssertUnwindSafe, catch_unwind};

use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx};

use super::limits::reserve;
use super::request::Request;
use super::{Array, table, text};
use crate::error::{ensure, error};
use crate::{Error, Result};

/// A sheet's rectangle may have this many places for each cell in use. A stray cell in a far corner
/// would otherwise cost gigabytes.
const PLACES_PER_CELL: usize = 1 << 10;

type Workbook<'a> = Xlsx<Cursor<&'a [u8]>>;

pub(super) fn decode(bytes: &[u8], request: &mut Request) -> Result<Array> {
    // The parser is large, and a damaged file that trips it must not end the caller's program.
    let sheet = catch_unwind(AssertUnwindSafe(|| chosen_sheet(bytes, request)));
    let (name, sheet) = sheet.unwrap_or_else(|_| Err(damaged("its parts do not agree")))?;
    table::parse_sheet(&sheet, request)
        .map_err(|error| error.context(format_args!("sheet {}", text::excerpt(&name))))
}

/// The name and the text of the sheet that the user named, or of the only one in use.
fn chosen_sheet(bytes: &[u8], request: &mut Request) -> Result<(String, String)> {
    let mut workbook = Workbook::new(Cursor::new(bytes)).map_err(damaged)?;
    let mut sheets = workbook.sheets_metadata().to_vec();
    sheets.retain(|sheet| sheet.typ == SheetType::WorkSheet);
    let mut names = workbook.sheet_names();
    let chosen = match request.take_part(&names) {
        Some(named) => named,
        None => {
            names.clear();
            for sheet in sheets {
                if sheet.visible == SheetVisible::Visible
                    && has_numbers(&mut workbook, &sheet.name)?
                {
                    names.push(sheet.name);
                }
            }
            request.choose(&names, &[], "sheets of numbers")?
        }
    };
    let name = names.swap_remove(chosen);
    let text = as_text(&mut workbook, &name)?;
    Ok((name, text))
}

fn has_numbers(workbook: &mut Workbook, sheet: &str) -> Result<bool> {
    let mut cells = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    while let Some(cell) = cells.next_cell().map_err(damaged)? {
        if text::parse_number(&cell_text(cell.get_value()).replace(',', ".")).is_some() {
            return Ok(true);
        }
    }
    Ok(false)
}

/// The rectangle from A1 to the last cell in use, with tabs between its cells.
fn as_text(workbook: &mut Workbook, sheet: &str) -> Result<String> {
    let mut reader = workbook.worksheet_cells_reader(sheet).map_err(damaged)?;
    let mut cells = Vec::new();
    let (mut rows, mut columns) = (0, 0);
    while let Some(cell) = reader.next_cell().map_err(damaged)? {
        let (row, column) = cell.get_position();
        let text = cell_text(cell.get_value());
        if !text.is_empty() {
            rows = rows.max(row as usize + 1);
            columns = columns.max(column as usize + 1);
            reserve(&mut cells, 1)?;
            cells.push(((row as usize, column as usize), text));
        }
    }
    ensure!(
        rows.saturating_mul(columns) <= PLACES_PER_CELL * cells.len().max(PLACES_PER_CELL),
        File,
        "only {} cells are in use, but they reach to row {rows} and column {columns}",
        cells.len()
    );
    cells.sort_by_key(|cell| cell.0);
    cells.dedup_by_key(|cell| cell.0);
    let mut cells = cells.into_iter().peekable();
    let mut text = String::new();
    for row in 0..rows {
        for column in 0..columns {
            let cell = cells.next_if(|cell| cell.0 == (row, column));
            let end = if column + 1 < columns { '\t' } else { '\n' };
            // Writing to a string cannot fail.
            let _ = write!(text, "{}{end}", cell.map(|cell| cell.1).unwrap_or_default());
        }
    }
    Ok(text)
}

fn cell_text(value: &DataRef) -> String {
    let plain = |text: &str| text.replace(['\t', '\n', '\r', '"'], " ").trim().into();
    match value {
        DataRef::Empty => String::new(),
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) if number.fract() == 0.0 && number.abs() < 1e15 => {
            number.to_string()
        }
        // With an exponent, its point cannot be taken to group thousands.
        DataRef::Float(number) => format!("{number:e}"),
        DataRef::String(text) => plain(text),
        DataRef::SharedString(text) => plain(text),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::Error(error) => error.to_string(),
        DataRef::DateTime(_) | DataRef::DateTimeIso(_) | DataRef::DurationIso(_) => "a date".into(),
    }
}

fn damaged(cause: impl Display) -> Error {
    error!(File, "the Excel workbook is damaged: {cause}")
}
