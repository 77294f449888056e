//! What one cell of a table may be.

use std::borrow::Borrow;

use crate::Error;
use crate::error::error;
use crate::io::text::{excerpt, parse_number};

/// How R, pandas, Julia, databases and spreadsheets write a value that was not measured.
const UNMEASURED: [&str; 8] = ["", "NA", "N/A", "#N/A", "<NA>", "null", "None", "missing"];

/// What may stand between groups of three digits: the spaces are plain, no-break, narrow and thin.
const THOUSANDS_MARKS: [char; 8] = [',', '.', ' ', '\u{A0}', '\u{202F}', '\u{2009}', '\'', '’'];

/// A cell, without its quotes and the spaces around it.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub text: &'a str,
    /// Whether it was quoted by choice, as R quotes labels, rather than to protect a comma.
    pub quoted: bool,
}

impl<'a> Cell<'a> {
    pub const EMPTY: Self = Self {
        text: "",
        quoted: false,
    };

    /// The number in the cell, NaN if it is unmeasured, or `None` if it is text. The table as a
    /// whole decides whether `1,234` has decimals, and here it does.
    pub fn value(self) -> Option<f64> {
        let likeliest = if self.text.contains(',') {
            [',', '.']
        } else {
            ['.', ',']
        };
        likeliest.into_iter().find_map(|mark| self.value_with(mark))
    }

    /// As [`value`](Self::value), if this is the decimal mark.
    pub fn value_with(self, mark: char) -> Option<f64> {
        let is = |word: &str| self.text.eq_ignore_ascii_case(word);
        let plain = match mark {
            '.' => parse_number(self.text),
            _ if self.text.contains('.') => None,
            _ => parse_number(&self.text.replace(',', ".")),
        };
        if let Some(number) = plain.or_else(|| self.grouped_value(mark)) {
            Some(number)
        } else if UNMEASURED.into_iter().any(is) {
            Some(f64::NAN)
        } else if is("true") {
            Some(1.0)
        } else if is("false") {
            Some(0.0)
        } else {
            None
        }
    }

    /// The value of a number like `1,300.5`, `1.300,5` or `1 300,5`.
    fn grouped_value(self, mark: char) -> Option<f64> {
        let digits = self.unsigned();
        let (whole, fraction) = digits.split_once(mark).unwrap_or((digits, "0"));
        let separator = whole.chars().find(|c| THOUSANDS_MARKS.contains(c))?;
        let (first, rest) = whole.split_once(separator)?;
        let is_group = |group: &str| group.len() == 3 && is_digits(group);
        if !(is_leading_group(first) && rest.split(separator).all(is_group) && is_digits(fraction))
        {
            return None;
        }
        let sign = &self.text[..self.text.len() - digits.len()];
        parse_number(&format!(
            "{sign}{}.{fraction}",
            whole.replace(separator, "")
        ))
    }

    pub fn is_text(self) -> bool {
        self.value().is_none()
    }

    pub fn is_number(self) -> bool {
        self.value().is_some_and(|value| !value.is_nan())
    }

    pub fn is_empty(self) -> bool {
        self.text.is_empty()
    }

    pub fn is_digits(self) -> bool {
        is_digits(self.text)
    }

    /// Whether it is written with neither a decimal mark nor an exponent.
    pub fn is_integer(self) -> bool {
        is_digits(self.unsigned())
    }

    /// Whether it was probably meant as a number, even if it is mistyped or a spreadsheet's error.
    pub fn is_like_a_number(self) -> bool {
        let digits = self.unsigned().trim_start_matches(['.', '(']);
        digits.starts_with(char::is_numeric) || self.is_spreadsheet_error() || self.is_bound()
    }

    /// Whether it is like `<0.05`, a measurement beyond what could be detected.
    pub fn is_bound(self) -> bool {
        let number = self.text.strip_prefix(['<', '>', '≤', '≥', '~', '≈']);
        number.is_some_and(|number| {
            parse_number(&number.trim_start_matches(['=', ' ']).replace(',', ".")).is_some()
        })
    }

    /// Whether it is like `2024-01`, `1/2/24`, `12:30` or `01.02.2024`, and unlike `1.234.567`.
    pub fn is_like_a_date(self) -> bool {
        let has_date_separator = self.text.trim_matches('-').contains(['-', '/', ':']);
        let parts: Vec<&str> = self.text.split('.').collect();
        has_date_separator || matches!(parts[..], [_, month, _] if month.len() <= 2)
    }

    /// `#N/A`, `#DIV/0!`, `#NAME?` and their like, none of which starts a comment.
    pub fn is_spreadsheet_error(self) -> bool {
        let is_code = |code: &str| {
            code.bytes()
                .all(|b| b.is_ascii_uppercase() || b"/0!?".contains(&b))
        };
        let code = self.text.strip_prefix('#');
        code.is_some_and(|code| code == "N/A" || (is_code(code) && code.ends_with(['!', '?'])))
    }

    /// Whether it has the form of `12,345`, with this mark in the place of the comma.
    pub fn may_group_thousands(self, mark: char) -> bool {
        let halves = self.unsigned().split_once(mark);
        halves.is_some_and(|(high, low)| low.len() == 3 && is_leading_group(high) && is_digits(low))
    }

    fn unsigned(self) -> &'a str {
        self.text.trim_start_matches(['+', '-', '\u{2212}'])
    }
}

pub(super) fn not_a_number(line: usize, column: usize, cell: Cell) -> Error {
    let advice = if cell.is_bound() {
        "A bound is no measurement. Write a number in its place, or NA."
    } else if cell.text.contains(',') && cell.is_like_a_number() {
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

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

fn is_leading_group(text: &str) -> bool {
    text.len() <= 3 && is_digits(text) && !text.starts_with('0')
}

/// Whether the cells read 0, 1, 2… or 1, 2, 3…
pub(super) fn counts_up<'a>(cells: impl Iterator<Item = Cell<'a>> + Clone) -> bool {
    (0..=1).any(|first| counts_from(first, cells.clone()))
}

/// Whether the cells read `first`, `first + 1` and so on, as default row and column names do.
pub(super) fn counts_from<'a>(
    first: usize,
    cells: impl IntoIterator<Item = impl Borrow<Cell<'a>>>,
) -> bool {
    (first..)
        .zip(cells)
        .all(|(number, cell)| cell.borrow().text.parse() == Ok(number))
}
