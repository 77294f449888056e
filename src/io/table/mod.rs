//! Tables of numbers in text, as spreadsheets, R, pandas and numpy save them.
//!
//! [`split`] finds the separator and cuts the lines into cells. [`layout`] tells the numbers from
//! the titles, names and labels around them. Where that does not give the expected shape, [`fit`]
//! and [`regions`] look further. [`numbers`] converts the cells that were found. [`columns`]
//! picks columns by name.

mod cell;
mod columns;
mod fit;
mod layout;
mod numbers;
mod regions;
mod split;

use super::Array;
use super::header::Header;
use super::request::{Expected, Request, listed};
use super::text::{excerpt, is_numbering};
use crate::Result;
use crate::error::error;
use cell::{Cell, counts_up};
use fit::{NO_COINCIDENCE, Role, Survey};
use layout::Body;
use numbers::{Block, Notation, Reading};
use split::{Row, Separator, Sheet};

/// A column's name is looked for in this many rows from the top.
pub(super) const HEADING_ROWS: usize = 32;

/// Always gives two axes, rows and columns.
pub(super) fn parse(text: &str, request: &mut Request) -> Result<Array> {
    read(text, None, request)
}

/// As [`parse`], for a spreadsheet's cells with tabs between them.
pub(super) fn parse_sheet(text: &str, request: &mut Request) -> Result<Array> {
    read(text, Some(Separator::Tab), request)
}

/// Whether this is a number, or a word for an unmeasured one.
pub(super) fn is_value(text: &str) -> bool {
    let (text, quoted) = (text.trim(), false);
    !Cell { text, quoted }.is_text()
}

/// The cells of every line that has any, after the line's number.
pub(super) fn words(text: &str) -> Result<Vec<(usize, Vec<String>)>> {
    let sheet = Sheet::split(text, None)?;
    let filled = sheet.rows().into_iter().filter(|row| !row.is_empty());
    let words = |row: Row| row.cells.iter().map(|cell| cell.text.into()).collect();
    Ok(filled.map(|row| (row.line, words(row))).collect())
}

fn read(text: &str, separator: Option<Separator>, request: &mut Request) -> Result<Array> {
    request.header = Header::of_table(text);
    if let Expected::Columns(wanted) = request.expected {
        let thousands = request.take_either("thousands", "decimals");
        let (reading, lines) =
            columns::read(text, separator, wanted, thousands, request.groups.as_mut())?;
        request.warnings.extend(reading.doubts);
        request.lines = Some(lines);
        return Ok(reading.array);
    }
    let sheet = Sheet::split(text, separator)?;
    let rows = sheet.rows();
    let named = named_column(&rows, request);
    let table = Table {
        text,
        rows: &rows,
        separator_is_known: sheet.separator_is_declared || separator.is_some(),
        notation: Notation {
            separator: sheet.separator,
            thousands: request.take_either("thousands", "decimals"),
        },
        has_labels: request.take_either("labels", "values"),
        expected: request.expected,
    };
    let reading = match named {
        Some((header, column)) => table.column(header, column)?,
        None => table.whole()?,
    };
    request.warnings.extend(reading.doubts);
    Ok(reading.array)
}

/// The row and the column in which the user's NAME stands.
fn named_column(rows: &[Row], request: &mut Request) -> Option<(usize, usize)> {
    let has_number = |row: &Row| row.cells.iter().any(|cell| cell.is_number());
    let headings = rows
        .iter()
        .take(HEADING_ROWS)
        .take_while(|row| !has_number(row))
        .count();
    // A header may have numbers among its names.
    let order = [headings]
        .into_iter()
        .chain(0..headings)
        .filter(|&at| at < rows.len());
    for header in order {
        let names: Vec<&str> = rows[header].cells.iter().map(|cell| cell.text).collect();
        if names.iter().any(|name| !is_value(name))
            && let Some(column) = request.take_part(&names)
        {
            // R leaves out the name of its row labels.
            let is_short = rows.get(header + 1).is_some_and(|next| {
                next.cells.len() == names.len() + 1 && !next.cell(names.len()).is_empty()
            });
            return Some((header, column + usize::from(is_short)));
        }
    }
    None
}

/// One table, and all that is known of what it should hold.
struct Table<'a> {
    text: &'a str,
    rows: &'a [Row<'a>],
    separator_is_known: bool,
    notation: Notation,
    has_labels: Option<bool>,
    expected: Expected<'a>,
}

impl Table<'_> {
    fn whole(&self) -> Result<Reading> {
        let codes = match self.expected {
            Expected::Regions(codes) => Some(codes),
            _ => None,
        };
        let by_form = self.by_form();
        let fits = by_form
            .as_ref()
            .is_ok_and(|reading| self.is_met_by(&reading.array));
        // Where regions are merely numbered, a table's row labels need not mean them.
        if let Some(codes) = codes.filter(|codes| !(fits && is_numbering(codes)))
            && let Some(reading) = regions::read(self.rows, codes, None, self.notation)?
        {
            return Ok(reading);
        }
        if fits {
            return by_form;
        }
        self.by_shape()?.map_or(by_form, Ok)
    }

    fn is_met_by(&self, array: &Array) -> bool {
        let has_gaps =
            self.expected.is_complete() && array.values().iter().any(|value| value.is_nan());
        !has_gaps && (!self.expected.has_shape() || self.expected.is_met_by(array.shape()))
    }

    fn by_form(&self) -> Result<Reading> {
        let separator = self.notation.separator;
        let body = Body::find(self.rows, separator, self.has_labels)?;
        if separator == Separator::Comma && !self.separator_is_known {
            refuse_split_decimals(&body)?;
        }
        let mut reading = body.block().read(self.notation)?;
        if self.has_labels.is_none() && !self.expected.has_shape() {
            reading.doubts.extend(body.numbering_doubt());
        }
        Ok(reading)
    }

    /// The one reading that meets what is expected, if there is any.
    fn by_shape(&self) -> Result<Option<Reading>> {
        let Some(survey) = Survey::new(self.rows) else {
            return Ok(None);
        };
        // Without a shape or notes, there is nothing that the form has not weighed already.
        if !self.expected.has_shape()
            && !self.expected.is_complete()
            && survey.columns(Role::Text).is_empty()
        {
            return Ok(None);
        }
        let blocks = survey.blocks(self.expected);
        let mut outcomes: Vec<_> = blocks
            .iter()
            .map(|block| block.read(self.notation))
            .collect();
        // What looks like a separator may be part of a number, unless it also parts names.
        let has_names = survey.header.is_some_and(|header| header.cells.len() > 1);
        let may_be_split = matches!(
            self.notation.separator,
            Separator::Comma | Separator::Spaces
        );
        let is_numbered = survey.rows.len() >= NO_COINCIDENCE
            && counts_up(survey.rows.iter().map(|row| row.cell(0)));
        if may_be_split && !has_names && !is_numbered && !self.separator_is_known {
            outcomes.extend(self.as_one_column()?.map(Ok));
        }
        outcomes.retain(|outcome| {
            outcome
                .as_ref()
                .map_or(true, |reading| self.is_met_by(&reading.array))
        });
        if outcomes.is_empty() && self.expected.has_shape() {
            refuse_several_columns(&survey, self.expected)?;
        }
        only_reading(outcomes)
    }

    /// The reading in which each line is one number, such as `1,5` or `1 300`.
    fn as_one_column(&self) -> Result<Option<Reading>> {
        let is_field = matches!(self.expected, Expected::Field(_) | Expected::Regions(_));
        if !is_field || self.rows.iter().any(|row| row.cells.len() > 4) {
            return Ok(None);
        }
        let sheet = Sheet::split(self.text, Some(Separator::Absent))?;
        let notation = Notation {
            separator: sheet.separator,
            ..self.notation
        };
        let blocks = Survey::new(&sheet.rows()).map(|survey| survey.blocks(self.expected));
        Ok(blocks.and_then(|blocks| blocks.first()?.read(notation).ok()))
    }

    fn column(&self, header: usize, column: usize) -> Result<Reading> {
        let rows = &self.rows[header + 1..];
        if let Expected::Regions(codes) = self.expected
            && let Some(reading) = regions::read(rows, codes, Some(column), self.notation)?
        {
            return Ok(reading);
        }
        // A row of units may follow the names.
        let is_units = |row: &&Row| {
            row.cell(column).is_text() && !row.cells.iter().any(|cell| cell.is_like_a_number())
        };
        let rows = &rows[rows.iter().take_while(is_units).count()..];
        let survey = Survey::of_column(self.rows[header], rows, column);
        let fitting = survey.blocks(self.expected).into_iter().next();
        let block = fitting.unwrap_or_else(|| Block {
            rows: rows.iter().filter(|row| !row.is_empty()).copied().collect(),
            columns: vec![column],
        });
        if block.rows.is_empty() {
            return Err(error!(File, "there are no rows under the column's name"));
        }
        block.read(self.notation)
    }
}

/// The reading that all successful ones agree on. Without one, the first error.
fn only_reading(outcomes: Vec<Result<Reading>>) -> Result<Option<Reading>> {
    let (readings, errors): (Vec<_>, Vec<_>) = outcomes.into_iter().partition(Result::is_ok);
    let mut readings = readings.into_iter().flatten();
    let Some(first) = readings.next() else {
        return errors.into_iter().next().transpose();
    };
    let bits = |reading: &Reading| -> Vec<u64> {
        reading
            .array
            .values()
            .iter()
            .map(|value| value.to_bits())
            .collect()
    };
    if readings.any(|other| bits(&other) != bits(&first)) {
        return Err(error!(
            File,
            "the table can be read in several ways that give the shape"
        )
        .advice(
            "Delete its empty lines and row numbers, name a column as FILE:NAME, or add a first \
             line `sep=,` for separating commas or `sep=;` for decimal ones.",
        ));
    }
    Ok(Some(first))
}

/// Lists the columns, if any one of them would do.
fn refuse_several_columns(survey: &Survey, expected: Expected) -> Result<()> {
    let columns = survey.columns(Role::Values);
    let rows = survey.rows.iter().filter(|row| !row.is_empty()).count();
    if survey.header.is_none() || columns.len() < 2 || !expected.is_met_by(&[rows, 1]) {
        return Ok(());
    }
    let names: Vec<&str> = columns.iter().map(|&column| survey.name(column)).collect();
    Err(error!(
        File,
        "one column is needed, but several hold numbers: {}",
        listed(&names)
    )
    .advice("Choose one by writing FILE:NAME."))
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
