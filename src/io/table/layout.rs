//! Tells a table's numbers from the titles, column names and row labels around them, by their
//! form alone.
//!
//! Dropping a row or column of data, or keeping one of labels, would be a silent error. So each is
//! done only on evidence, and where the evidence cuts both ways the file is refused.

use std::ops::Range;

use super::cell::{Cell, counts_from, counts_up, not_a_number};
use super::numbers::Block;
use super::split::{Row, Separator};
use crate::error::{ensure, error};
use crate::io::text::excerpt;
use crate::{Error, Result};

const SETTLE_LABELS: &str =
    "Add `:labels` to the file's name to drop such numbering, or `:values` to keep it.";

/// The rectangle of cells that holds the numbers.
pub(super) struct Body<'a> {
    /// The line directly above the numbers, if there is one.
    pub header: Option<Row<'a>>,
    pub rows: &'a [Row<'a>],
    pub columns: Range<usize>,
}

impl<'a> Body<'a> {
    /// `has_labels` says whether a first row or column that counts 0, 1, 2… holds labels.
    pub fn find(
        all_rows: &'a [Row<'a>],
        separator: Separator,
        has_labels: Option<bool>,
    ) -> Result<Self> {
        let mut start = count_text_headings(all_rows);
        if start == all_rows.len() {
            return Err(no_numbers(all_rows));
        }
        refuse_mistyped_rows(&all_rows[..start], all_rows[start].cells.len())?;
        let has_numeric_names = match has_labels {
            None => starts_with_numeric_names(&all_rows[start..])?,
            Some(given) => given && start == 0 && all_rows.len() > 1 && is_numbering(&all_rows[0]),
        };
        let names_every_column = has_numeric_names && all_rows[start].cells[0].is_number();
        start += usize::from(has_numeric_names);
        let (headings, rows) = all_rows.split_at(start);
        let width = common_width(rows, separator)?;
        let header = headings
            .last()
            .copied()
            .filter(|last| last.line + 1 == rows[0].line || last.cells.len() == width);

        let mut body = Self {
            header,
            rows,
            columns: 0..width,
        };
        let is_numbered = has_labels == Some(true)
            && width > 1
            && !names_every_column
            && counts_up(first_column(rows).copied());
        if is_numbered || body.has_row_labels(headings) {
            body.columns.start = 1;
        }
        if body.has_trailing_separators() {
            body.columns.end -= 1;
        }
        body.refuse_doubtful_gaps()?;
        Ok(body)
    }

    pub fn block(&self) -> Block<'a> {
        Block {
            rows: self.rows.to_vec(),
            columns: self.columns.clone().collect(),
        }
    }

    /// The doubt, if pandas' numbers for the rows or columns may have been taken for values.
    pub fn numbering_doubt(&self) -> Option<String> {
        /// Fewer numbers count up by chance.
        const SUSPECT: usize = 3;

        let (rows, columns) = (self.rows.len(), self.columns.len());
        if self.header.is_some() || self.columns.start > 0 || rows < 2 || columns < 2 {
            return None;
        }
        let place = if rows >= SUSPECT && counts_from(0, first_column(self.rows)) {
            "column"
        } else if columns >= SUSPECT && counts_from(0, self.rows[0].cells) {
            "row"
        } else {
            return None;
        };
        Some(format!(
            "the first {place} counts 0, 1, 2…, as pandas' labels do, but it was read as values. \
             {SETTLE_LABELS}"
        ))
    }

    fn has_row_labels(&self, headings: &[Row]) -> bool {
        let rows = self.rows;
        let width = self.columns.end;
        if width < 2 {
            return false;
        }
        // R's `write.csv` and pandas leave the name above the labels empty.
        let mut names = headings
            .iter()
            .filter(|row| row.cells.len() == width && !is_title(row))
            .peekable();
        let corner_is_empty = names.peek().is_some()
            && names.all(|row| matches!(row.cells[0].text, "" | "Unnamed: 0"));
        // R's `write.table` leaves it out.
        let corner_is_absent = self
            .header
            .is_some_and(|header| header.cells.len() + 1 == width);
        let is_numbered =
            || rows.len() > 1 && (0..=1).any(|first| counts_from(first, first_column(rows)));
        let is_quoted =
            || first_column(rows).all(|cell| cell.quoted) && rows.iter().any(has_unquoted_value);
        corner_is_empty
            || (corner_is_absent && is_numbered())
            || is_quoted()
            || has_text_labels(rows)
    }

    /// Whether the last column is only a separator at the end of every line.
    fn has_trailing_separators(&self) -> bool {
        let last = self.columns.end - 1;
        if self.columns.len() < 2 || !self.rows.iter().all(|row| row.cells[last].is_empty()) {
            return false;
        }
        match self
            .header
            .filter(|header| !is_title(header) && header.cells.len() >= last)
        {
            Some(header) => header.cells.get(last).is_none_or(|name| name.is_empty()),
            None => !has_empty_cells(self.rows, self.columns.start..last),
        }
    }

    /// An empty row shifts or lengthens the data if it is not what it is taken for.
    fn refuse_doubtful_gaps(&self) -> Result<()> {
        let gap = |line: usize| {
            error!(
                File,
                "line {line}: this empty row could be unmeasured values or a stray line"
            )
            .advice("Write NA for each unmeasured value, or delete the line.")
        };
        if self.columns.end == 1 {
            return match self.rows[1..].iter().find(|row| row.blanks_above > 0) {
                Some(row) => Err(gap(row.line - 1)),
                None => Ok(()),
            };
        }
        // Spreadsheets leave rows of bare separators below cells that were once in use.
        let filled = self
            .rows
            .iter()
            .rposition(|row| !row.is_empty())
            .map_or(0, |last| last + 1);
        match self.rows.get(filled) {
            Some(row) if !has_empty_cells(&self.rows[..filled], self.columns.clone()) => {
                Err(gap(row.line))
            }
            _ => Ok(()),
        }
    }
}

/// The number of rows at the top that are titles or names in words.
fn count_text_headings(rows: &[Row]) -> usize {
    let last = rows.iter().rfind(|row| !row.is_empty());
    let may_have_labels = last.is_some_and(|row| row.cells.len() > 1 && row.cells[0].is_text());
    let mut count = 0;
    let mut below_title = false;
    let mut below_names = false;
    for (index, row) in rows.iter().enumerate() {
        let may_be_labelled =
            may_have_labels && row.cells.len() > 1 && (below_names || !is_title(row));
        let values = &row.cells[usize::from(may_be_labelled)..];
        if values.iter().any(|cell| cell.is_text()) {
            count = index + 1;
            below_title = is_title(row) && row.cells.len() > 1;
            below_names |= !is_title(row);
        } else if values.iter().any(|cell| cell.is_number()) {
            break;
        } else if below_title && row.is_empty() && count == index {
            count += 1;
        }
    }
    count
}

/// A first row of numbers with one slip in it must not vanish as a header.
fn refuse_mistyped_rows(headings: &[Row], width: usize) -> Result<()> {
    for row in headings
        .iter()
        .filter(|row| row.cells.len() == width && (width == 1 || !is_title(row)))
    {
        let is_number = |cell: &Cell| cell.is_like_a_number() && !(cell.quoted && cell.is_text());
        if row.cells.iter().any(is_number)
            && let Some(column) = row.cells.iter().rposition(|cell| cell.is_text())
        {
            return Err(not_a_number(row.line, column + 1, row.cells[column])
                .advice("If the line is a title or a header, start it with `#`."));
        }
    }
    Ok(())
}

/// Whether the first of these rows, which could all be numbers, names the columns.
fn starts_with_numeric_names(rows: &[Row]) -> Result<bool> {
    /// From this width on, a row that reads 0, 1, 2… above decimals is no coincidence.
    const NAMES_ABOVE_DECIMALS: usize = 3;
    /// From this width on, it is suspect above any numbers.
    const NAMES_ABOVE_INTEGERS: usize = 8;

    let [first, rest @ ..] = rows else {
        return Ok(false);
    };
    let [corner, names @ ..] = first.cells else {
        return Ok(false);
    };
    if rest.is_empty() || first.is_empty() {
        return Ok(false);
    }
    let is_all_quoted = first
        .cells
        .iter()
        .all(|cell| cell.quoted && !cell.is_empty());
    if is_all_quoted && rest.iter().any(has_unquoted_value) {
        return Ok(true);
    }

    if corner.is_empty() && names.iter().all(|name| name.is_number()) {
        let is_numbered = |first| counts_from(first, first_column(rest));
        let repeats_names = names.len() > 1
            && first_column(rest)
                .map(|cell| cell.text)
                .eq(names.iter().map(|cell| cell.text));
        let is_default = (0..=1).any(|first| counts_from(first, names) && is_numbered(first));
        if is_default
            || repeats_names
            || has_text_labels(rest)
            || (corner.quoted && rest.iter().any(has_unquoted_value))
        {
            return Ok(true);
        }
        let has_default_names =
            counts_from(0, names) && first_column(rest).all(|cell| cell.is_integer());
        return if has_default_names || (rest.len() > 1 && is_numbered(0)) {
            Err(data_or_names(first))
        } else {
            Ok(false)
        };
    }

    // pandas numbers its columns from 0, and never writes a float as a bare integer.
    let skipped = usize::from(corner.is_text());
    let names = &first.cells[skipped..];
    if !counts_from(0, names) {
        return Ok(false);
    }
    let above_decimals = !rest
        .iter()
        .flat_map(|row| &row.cells[skipped..])
        .any(|cell| cell.is_integer());
    match (above_decimals, names.len()) {
        (true, NAMES_ABOVE_DECIMALS..) => Ok(true),
        (true, _) | (false, NAMES_ABOVE_INTEGERS..) => Err(data_or_names(first)),
        (false, _) => Ok(false),
    }
}

fn data_or_names(row: &Row) -> Error {
    let line = row.line;
    error!(
        File,
        "line {line}: this could be a row of data or the names that pandas gives to columns"
    )
    .advice(SETTLE_LABELS)
}

/// Whether the row numbers the columns, perhaps after a corner.
fn is_numbering(row: &Row) -> bool {
    let has_corner = !row.cells[0].is_number();
    counts_up(row.cells[usize::from(has_corner)..].iter().copied())
}

fn common_width(rows: &[Row], separator: Separator) -> Result<usize> {
    let first = rows[0].line;
    let width = rows[0].cells.len();
    for row in rows {
        let line = row.line;
        let found = row.cells.len();
        let hint = match (separator, found.min(width), found.max(width)) {
            (Separator::Comma, 1, 2) => {
                "\n  If this is one column with decimal commas, add a first line `sep=;`."
            }
            _ => "",
        };
        ensure!(
            found == width,
            File,
            "line {line}: expected {width} cells as on line {first}, but found {found}{hint}"
        );
    }
    Ok(width)
}

/// Every row had text in it. Points to the likeliest cause, such as a column of remarks.
fn no_numbers(rows: &[Row]) -> Error {
    let has_numbers = |row: &&Row| row.cells.iter().any(|cell| cell.is_like_a_number());
    if let Some(row) = rows.iter().find(has_numbers)
        && let Some(column) = row.cells.iter().rposition(|cell| cell.is_text())
    {
        return not_a_number(row.line, column + 1, row.cells[column]);
    }
    match rows.last() {
        Some(row) => error!(
            File,
            "there are no rows of numbers; the last is line {}, which starts with {}",
            row.line,
            excerpt(row.cells[0].text)
        ),
        None => error!(File, "there are no rows of numbers"),
    }
}

fn first_column<'a>(rows: &'a [Row<'a>]) -> impl Iterator<Item = &'a Cell<'a>> + Clone {
    rows.iter().map(|row| &row.cells[0])
}

/// Whether every row starts with a name or a date, and not with a number in an unknown spelling.
fn has_text_labels(rows: &[Row]) -> bool {
    let is_label =
        |cell: &Cell| cell.is_text() && (!cell.is_like_a_number() || cell.is_like_a_date());
    let filled = rows.iter().filter(|row| !row.is_empty());
    let mut labels = filled.map(|row| &row.cells[0]).peekable();
    labels.peek().is_some() && labels.all(is_label)
}

/// Whether the row ends in a value without quotes. Quotes elsewhere then mark names.
fn has_unquoted_value(row: &Row) -> bool {
    row.cells
        .last()
        .is_some_and(|cell| !cell.quoted && !cell.is_empty())
}

fn has_empty_cells(rows: &[Row], columns: Range<usize>) -> bool {
    rows.iter()
        .flat_map(|row| &row.cells[columns.clone()])
        .any(|cell| cell.is_empty())
}

/// Whether nothing follows the first cell.
fn is_title(row: &Row) -> bool {
    row.cells[1..].iter().all(|cell| cell.is_empty())
}
