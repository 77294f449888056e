//! Finds a table's separator, and cuts its lines into cells.

use std::ops::Range;

use super::cell::Cell;
use crate::{Result, memory};

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Comma,
    Semicolon,
    Tab,
    /// Any run of white space.
    Spaces,
    /// None: each line is one cell.
    Absent,
}

/// A line that is neither blank nor a comment. It has at least one cell.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub line: usize,
    /// The number of blank lines directly above it.
    pub blanks_above: usize,
    pub cells: &'a [Cell<'a>],
}

impl<'a> Row<'a> {
    /// The cell in a column, which is empty beyond the row's end.
    pub fn cell(&self, column: usize) -> Cell<'a> {
        self.cells.get(column).copied().unwrap_or(Cell::EMPTY)
    }

    /// Whether the row is nothing but separators.
    pub fn is_empty(&self) -> bool {
        self.cells.iter().all(|cell| cell.is_empty())
    }
}

/// All the cells of a file.
pub(super) struct Sheet<'a> {
    pub separator: Separator,
    /// Whether the file starts with a line such as `sep=;`, which Excel also honours.
    pub separator_is_declared: bool,
    cells: Vec<Cell<'a>>,
    spans: Vec<RowSpan>,
}

/// A [`Row`] that gives its cells by their place in the sheet.
struct RowSpan {
    line: usize,
    blanks_above: usize,
    cells: Range<usize>,
}

impl<'a> Sheet<'a> {
    /// Without a separator, the one that the text declares or uses is taken.
    pub fn split(text: &'a str, separator: Option<Separator>) -> Result<Self> {
        require_room(text)?;
        let lines = records(text);
        let declared = text.lines().next().and_then(Separator::declared_by);
        let separator = declared
            .or(separator)
            .unwrap_or_else(|| Separator::detect(&lines));
        let mut cells = Vec::new();
        let mut spans = Vec::new();
        let mut blanks_above = 0;
        for (number, line) in lines.into_iter().skip(declared.is_some().into()) {
            let has_empty_cells = separator == Separator::Tab && line.contains('\t');
            if line.trim().is_empty() && !has_empty_cells {
                blanks_above += 1;
            } else if !is_comment(line) {
                let start = cells.len();
                cells.extend(separator.cells(line));
                spans.push(RowSpan {
                    line: number,
                    blanks_above,
                    cells: start..cells.len(),
                });
                blanks_above = 0;
            }
        }
        Ok(Self {
            separator,
            separator_is_declared: declared.is_some(),
            cells,
            spans,
        })
    }

    pub fn rows(&self) -> Vec<Row<'_>> {
        self.spans
            .iter()
            .map(|span| Row {
                line: span.line,
                blanks_above: span.blanks_above,
                cells: &self.cells[span.cells.clone()],
            })
            .collect()
    }
}

/// Refuses a table whose cells would not fit in memory.
fn require_room(text: &str) -> Result<()> {
    // With the slack of growing lists, and with their values.
    const BYTES_PER_CELL: f64 = 56.0;
    const BYTES_PER_LINE: f64 = 160.0;

    let is_separator = |byte: u8| matches!(byte, b',' | b';' | b'\t' | b' ');
    let pairs = text.as_bytes().windows(2);
    let cells = pairs
        .filter(|pair| is_separator(pair[0]) && pair[1] != b' ')
        .count();
    let lines = text.bytes().filter(|&byte| byte == b'\n').count();
    memory::require(
        BYTES_PER_CELL * cells as f64 + BYTES_PER_LINE * lines as f64,
        "the table",
    )
}

/// The lines with their numbers. A line goes on over the breaks within a quoted cell.
fn records(text: &str) -> Vec<(usize, &str)> {
    let mut records = Vec::new();
    let mut number = 1;
    let mut rest = text;
    while !rest.is_empty() {
        let line_end = |from: usize| rest[from..].find('\n').map_or(rest.len(), |at| from + at);
        let (first_line, mut end) = (number, line_end(0));
        let mut from = if is_comment(&rest[..end]) { end } else { 0 };
        while let Some(quote) = rest[from..end].find('"').map(|at| from + at) {
            let starts_cell = quote == 0 || rest[..quote].ends_with([',', ';', '\t', ' ']);
            let closing = starts_cell.then(|| closing_quote(rest, quote)).flatten();
            from = closing.unwrap_or(quote) + 1;
            if from > end {
                number += rest[end..from].matches('\n').count();
                end = line_end(from);
            }
        }
        records.push((first_line, &rest[..end]));
        rest = rest.get(end + 1..).unwrap_or_default();
        number += 1;
    }
    records
}

/// The quote that ends the cell which starts at `opening`. Within the cell, quotes are doubled.
fn closing_quote(text: &str, opening: usize) -> Option<usize> {
    let mut at = opening;
    loop {
        at += 1 + text[at + 1..].find('"')?;
        match text.as_bytes().get(at + 1) {
            Some(b'"') => at += 1,
            None | Some(b',' | b';' | b'\t' | b' ' | b'\n') => return Some(at),
            Some(_) => return None,
        }
    }
}

impl Separator {
    fn declared_by(line: &str) -> Option<Self> {
        match line.trim_matches([' ', '"']) {
            "sep=," => Some(Self::Comma),
            "sep=;" => Some(Self::Semicolon),
            "sep=\t" => Some(Self::Tab),
            _ => None,
        }
    }

    /// Asks the last line that has several cells, since a title above may hold any punctuation.
    fn detect(lines: &[(usize, &str)]) -> Self {
        let filled = lines
            .iter()
            .rev()
            .map(|line| line.1)
            .filter(|line| !line.trim().is_empty() && !is_comment(line));
        let mut uses = filled.filter_map(|line| Some((Self::used_by(line)?, line)));
        let last = uses.clone().next();
        // A footnote has spaces too.
        let has_values = |&(separator, line): &(Self, &str)| {
            let numbers = separator.cells(line).filter(|cell| !cell.is_text()).count();
            separator != Self::Spaces || 2 * numbers >= separator.cells(line).count()
        };
        uses.find(has_values)
            .or(last)
            .map_or(Self::Spaces, |found| found.0)
    }

    fn used_by(line: &str) -> Option<Self> {
        let splits = |separator: Self| separator.cells(line).nth(1).is_some();
        if splits(Self::Semicolon) {
            Some(Self::Semicolon)
        } else if splits(Self::Tab) && !line.contains(",\t") {
            Some(Self::Tab)
        } else if splits(Self::Comma) && !has_spaced_decimal_commas(line) {
            Some(Self::Comma)
        } else if splits(Self::Spaces) {
            Some(Self::Spaces)
        } else {
            None
        }
    }

    fn matches(self, character: char) -> bool {
        match self {
            Self::Comma => character == ',',
            Self::Semicolon => character == ';',
            Self::Tab => character == '\t',
            Self::Spaces => character.is_ascii_whitespace(),
            Self::Absent => false,
        }
    }

    /// Cuts a line at every separator that is not between double quotes. A quote within a cell, as
    /// in `5" pipe`, is an ordinary character.
    fn cells(self, line: &str) -> impl Iterator<Item = Cell<'_>> {
        let mut in_quotes = false;
        let mut may_open = true;
        let pieces = line.split(move |character| {
            if character == '"' && (in_quotes || may_open) {
                in_quotes = !in_quotes;
                may_open = true;
                return false;
            }
            let ends_cell = !in_quotes && self.matches(character);
            may_open = ends_cell || (may_open && character == ' ');
            ends_cell
        });
        pieces
            .filter(move |piece| self != Self::Spaces || !piece.is_empty())
            .map(unquote)
    }
}

/// Whether the line is like `1,5 2,5`, perhaps after a label, and unlike `1, 5` or `site 1,5`.
fn has_spaced_decimal_commas(line: &str) -> bool {
    let words: Vec<Cell> = Separator::Spaces.cells(line).collect();
    let [first, rest @ ..] = &words[..] else {
        return false;
    };
    let commas_are_inside = words
        .iter()
        .all(|word| word.text.trim_matches(',') == word.text);
    let commas_separate =
        first.is_text() && !Separator::Comma.cells(line).skip(1).any(Cell::is_text);
    !rest.is_empty()
        && commas_are_inside
        && !commas_separate
        && !rest.iter().any(|word| word.is_text())
}

fn unquote(piece: &str) -> Cell<'_> {
    let piece = piece.trim();
    match piece
        .strip_prefix('"')
        .and_then(|rest| rest.strip_suffix('"'))
    {
        Some(text) => Cell {
            text: text.trim(),
            quoted: !text.contains(','),
        },
        None => Cell {
            text: piece,
            quoted: false,
        },
    }
}

fn is_comment(line: &str) -> bool {
    let line = line.trim_start();
    let first_word = || Cell {
        text: line.split([',', ';', '\t', ' ']).next().unwrap_or(line),
        quoted: false,
    };
    line.starts_with('%')
        || line.starts_with("```")
        || (line.starts_with('#') && !first_word().is_spreadsheet_error())
}
