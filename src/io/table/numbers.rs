//! Converts the cells that hold a table's values, with one decimal mark for all of them.

use super::cell::{Cell, not_a_number};
use super::split::{Row, Separator};
use crate::error::error;
use crate::io::Array;
use crate::io::limits::{element_count, reserve};
use crate::io::text::excerpt;
use crate::{Error, Result};

const MARKS: [char; 2] = ['.', ','];

const SETTLE: &str = "Add `:thousands` or `:decimals` to the file's name to say which.";

/// The rows and the columns that hold values.
pub(super) struct Block<'a> {
    pub rows: Vec<Row<'a>>,
    pub columns: Vec<usize>,
}

/// A table's values, and any doubt about them.
pub(super) struct Reading {
    pub array: Array,
    pub doubts: Vec<String>,
}

/// How a table writes its numbers.
#[derive(Clone, Copy)]
pub(super) struct Notation {
    pub separator: Separator,
    /// Whether the mark in `1,234` or `1.234` groups thousands, if the user said so.
    pub thousands: Option<bool>,
}

/// A cell and its line.
type Example<'a> = Option<(usize, Cell<'a>)>;

/// What the cells say about one of the two marks.
#[derive(Clone, Copy, Default)]
struct Evidence<'a> {
    /// A number that can be read only with this as its decimal mark.
    certain: Example<'a>,
    /// Whether such a number groups its thousands with the other mark.
    has_groups: bool,
    /// A number like `1.234`, where the mark could do either.
    doubtful: Example<'a>,
}

impl<'a> Block<'a> {
    pub fn shape(&self) -> [usize; 2] {
        [self.rows.len(), self.columns.len()]
    }

    /// Each cell with its line and its column, both counted from 1.
    fn cells(&self) -> impl Iterator<Item = (usize, usize, Cell<'a>)> {
        self.rows.iter().flat_map(|row| {
            let columns = self.columns.iter();
            columns.map(|&column| (row.line, column + 1, row.cell(column)))
        })
    }

    pub fn read(&self, notation: Notation) -> Result<Reading> {
        let mut values = Vec::new();
        reserve(&mut values, element_count(&self.shape())?)?;
        let mut evidence = [Evidence::default(); 2];
        for (line, column, cell) in self.cells() {
            values.push(
                cell.value()
                    .ok_or_else(|| not_a_number(line, column, cell))?,
            );
            note(&mut evidence, line, cell);
        }
        let (mark, doubt) = decimal_mark(evidence, notation)?;
        // Only doubtful numbers can have been read with the other mark.
        if evidence[1 - mark].doubtful.is_some() {
            for (value, (_, _, cell)) in values.iter_mut().zip(self.cells()) {
                *value = cell.value_with(MARKS[mark]).unwrap_or(*value);
            }
        }
        Ok(Reading {
            array: Array::new(self.shape().to_vec(), values)?,
            doubts: doubt.into_iter().collect(),
        })
    }
}

fn note<'a>(evidence: &mut [Evidence<'a>; 2], line: usize, cell: Cell<'a>) {
    let has = MARKS.map(|mark| cell.text.contains(mark));
    for own in (0..2).filter(|&own| has[own]) {
        if cell.may_group_thousands(MARKS[own]) {
            evidence[own].doubtful.get_or_insert((line, cell));
        } else if has[1 - own] || cell.text.matches(MARKS[own]).count() > 1 {
            let mark = usize::from(cell.value_with('.').is_none());
            evidence[mark].certain.get_or_insert((line, cell));
            evidence[mark].has_groups = true;
        } else {
            evidence[own].certain.get_or_insert((line, cell));
        }
    }
}

/// The decimal mark's place in [`MARKS`], and a warning if it was a guess.
fn decimal_mark(evidence: [Evidence; 2], notation: Notation) -> Result<(usize, Option<String>)> {
    const POINT: usize = 0;
    const COMMA: usize = 1;

    let Notation {
        separator,
        thousands,
    } = notation;
    let [point, comma] = evidence;
    for (mark, own, other) in [(POINT, point, comma), (COMMA, comma, point)] {
        // Between commas, a quoted `"1,300"` beside `2.5` is how spreadsheets show thousands.
        let groups = own.has_groups
            || thousands == Some(true)
            || (mark == POINT && separator == Separator::Comma);
        if own.certain.is_some() && other.certain.is_none() && (other.doubtful.is_none() || groups)
        {
            return Ok((mark, None));
        }
    }
    let example = |of: Evidence<'_>| {
        of.certain
            .or(of.doubtful)
            .map(|(line, cell)| (line, excerpt(cell.text)))
    };
    let is_semicolon = separator == Separator::Semicolon;
    let doubt = |name: &str, (line, text): (usize, String)| {
        format!("line {line}: the {name} in {text} could mark decimals or thousands")
    };
    match (example(point), example(comma), thousands) {
        (Some(with_point), Some(with_comma), _) => Err(mixed_marks(with_point, with_comma)),
        (Some(_), None, Some(true)) => Ok((COMMA, None)),
        // Semicolons are used precisely where the comma is the decimal mark.
        (Some(first), None, None) if is_semicolon => {
            let warning = format!(
                "{}, and was read as decimals. {SETTLE}",
                doubt("point", first)
            );
            Ok((POINT, Some(warning)))
        }
        (_, None, _) | (None, Some(_), Some(true)) => Ok((POINT, None)),
        (None, Some(first), None) if !is_semicolon => {
            Err(error!(File, "{}", doubt("comma", first)).advice(SETTLE))
        }
        (None, Some(_), _) => Ok((COMMA, None)),
    }
}

fn mixed_marks((point_line, point): (usize, String), (line, comma): (usize, String)) -> Error {
    error!(
        File,
        "line {line}: {comma} has a comma, but {point} on line {point_line} has a point"
    )
    .advice(
        "Use one decimal mark. If the other groups thousands, add `:thousands` to the file's name.",
    )
}
