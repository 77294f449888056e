//! What one cell of a table may be.

use crate::Error;
use crate::error::error;
use crate::io::text::{excerpt, parse_number};

/// How R, pandas, Julia, databases and spreadsheets write a value that was not measured.
const UNMEASURED: [&str; 8] = ["", "NA", "N/A", "#N/A", "<NA>", "null", "None", "missing"];

/// A cell, without its quotes and the spaces around it.
#[derive(Clone, Copy)]
pub(super) struct Cell<'a> {
    pub text: &'a str,
    /// Whether it was quoted by choice, as R quotes labels, rather than to protect a comma.
    pub quoted: bool,
}

impl Cell<'_> {
    /// The number in the cell, NaN if it is unmeasured, or `None` if it is text.
    pub fn value(self) -> Option<f64> {
        let is = |word: &str| self.text.eq_ignore_ascii_case(word);
        if self.text.contains(',') {
            return parse_number(&self.text.replace(',', "."));
        }
        if let Some(number) = parse_number(self.text) {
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
        digits.starts_with(char::is_numeric) || self.is_spreadsheet_error()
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

    /// Whether it has the form of `12,345`.
    pub fn may_group_thousands(self) -> bool {
        self.unsigned().split_once(',').is_some_and(|(high, low)| {
            is_digits(high)
                && high.len() <= 3
                && !high.starts_with('0')
                && is_digits(low)
                && low.len() == 3
        })
    }

    fn unsigned(&self) -> &str {
        self.text.trim_start_matches(['+', '-', '\u{2212}'])
    }
}

pub(super) fn not_a_number(line: usize, column: usize, cell: Cell) -> Error {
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

fn is_digits(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the cells read `first`, `first + 1` and so on, as default row and column names do.
pub(super) fn counts_from<'a>(first: usize, cells: impl IntoIterator<Item = &'a Cell<'a>>) -> bool {
    (first..)
        .zip(cells)
        .all(|(number, cell)| cell.text.parse() == Ok(number))
}
