//! Finds a table's separator, and cuts its lines into cells.

use std::ops::Range;

use super::cell::Cell;
use crate::io::text::numbered_lines;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Separator {
    Comma,
    Semicolon,
    Tab,
    /// Any run of white space.
    Spaces,
}

/// A line that is neither blank nor a comment. It has at least one cell.
#[derive(Clone, Copy)]
pub(super) struct Row<'a> {
    pub line: usize,
    pub follows_blank_line: bool,
    pub cells: &'a [Cell<'a>],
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
    follows_blank_line: bool,
    cells: Range<usize>,
}

impl<'a> Sheet<'a> {
    pub fn split(text: &'a str) -> Self {
        let declared = text.lines().next().and_then(Separator::declared_by);
        let separator = declared.unwrap_or_else(|| Separator::detect(text));
        let mut cells = Vec::new();
        let mut spans = Vec::new();
        let mut follows_blank_line = false;
        for (number, line) in numbered_lines(text).skip(declared.is_some().into()) {
            let has_empty_cells = separator == Separator::Tab && line.contains('\t');
            if line.trim().is_empty() && !has_empty_cells {
                follows_blank_line = true;
            } else if !is_comment(line) {
                let start = cells.len();
                cells.extend(separator.cells(line));
                spans.push(RowSpan {
                    line: number,
                    follows_blank_line,
                    cells: start..cells.len(),
                });
                follows_blank_line = false;
            }
        }
        Self {
            separator,
            separator_is_declared: declared.is_some(),
            cells,
            spans,
        }
    }

    pub fn rows(&self) -> Vec<Row<'_>> {
        self.spans
            .iter()
            .map(|span| Row {
                line: span.line,
                follows_blank_line: span.follows_blank_line,
                cells: &self.cells[span.cells.clone()],
            })
            .collect()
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
    fn detect(text: &str) -> Self {
        let mut lines = text
            .lines()
            .rev()
            .filter(|line| !line.trim().is_empty() && !is_comment(line));
        lines.find_map(Self::used_by).unwrap_or(Self::Spaces)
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
        }
    }

    /// Cuts a line at every separator that is not between double quotes.
    fn cells(self, line: &str) -> impl Iterator<Item = Cell<'_>> {
        let mut in_quotes = false;
        let pieces = line.split(move |character| {
            in_quotes ^= character == '"';
            !in_quotes && self.matches(character)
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
