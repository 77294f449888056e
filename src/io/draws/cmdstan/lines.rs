//! The lines of a CmdStan file, one at a time.

use std::io::{BufRead, Read};

use crate::Result;
use crate::error::ensure;
use crate::io::draws::input::{Input, unreadable};

/// Room for a row of forty million values at full precision.
const MAX_LINE_BYTES: u64 = 1 << 30;

/// CmdStan writes commas. The others come from programs that saved its file again.
pub const SEPARATORS: [char; 5] = [',', ';', '\t', '|', ' '];

pub struct Lines {
    source: Box<dyn BufRead>,
    text: String,
    /// The number of the current line, from 1.
    pub number: usize,
}

impl Lines {
    pub fn new(input: &Input) -> Result<Self> {
        Ok(Self {
            source: input.stream()?,
            text: String::new(),
            number: 0,
        })
    }

    /// Moves to the next line that is not blank. Returns whether there is one.
    pub fn advance(&mut self) -> Result<bool> {
        loop {
            let mut bytes = std::mem::take(&mut self.text).into_bytes();
            bytes.clear();
            let mut bounded = (&mut self.source).take(MAX_LINE_BYTES);
            let length = bounded.read_until(b'\n', &mut bytes).map_err(unreadable)?;
            if length == 0 {
                return Ok(false);
            }
            self.number += 1;
            ensure!(
                (length as u64) < MAX_LINE_BYTES,
                TooLarge,
                "line {} is longer than {} GiB",
                self.number,
                MAX_LINE_BYTES >> 30
            );
            self.text = String::from_utf8(bytes)
                .unwrap_or_else(|other| String::from_utf8_lossy(other.as_bytes()).into_owned());
            if !self.text().trim_start_matches(is_filler).is_empty() {
                return Ok(true);
            }
        }
    }

    /// The line, without its ending or a byte-order mark.
    pub fn text(&self) -> &str {
        let text = self.text.trim_start_matches(['\u{feff}', ' ']);
        text.trim_end_matches(['\n', '\r', ' '])
    }

    /// Whether the line has its ending. The last line of a job that is still running may not.
    pub fn is_whole(&self) -> bool {
        self.text.ends_with(['\n', '\r'])
    }

    pub fn comment(&self) -> Option<&str> {
        comment(self.text())
    }
}

/// The words of a line that is a comment.
pub fn comment(line: &str) -> Option<&str> {
    let words = line.trim_start_matches([' ', '"']).strip_prefix('#')?;
    // A spreadsheet's error in the first cell, such as `#N/A` or `#DIV/0!`, starts a row.
    let first = words.split(is_filler).next().unwrap_or_default();
    if first == "N/A" || first.ends_with(['!', '?']) {
        return None;
    }
    Some(words.trim_matches(is_filler))
}

/// What a spreadsheet pads a short line with.
fn is_filler(c: char) -> bool {
    c == '"' || c.is_whitespace() || SEPARATORS.contains(&c)
}

/// The cells of a row of numbers, still with any quotes and spaces.
pub fn cells(line: &str, separator: char) -> impl Iterator<Item = &str> {
    // Spaces may be repeated to align the columns.
    line.split(separator)
        .filter(move |cell| separator != ' ' || !cell.is_empty())
}

/// The names in a header. A separator in brackets, as in `x[1,2]`, is part of a name.
pub fn names(line: &str, separator: char) -> Vec<&str> {
    let mut in_brackets = false;
    let ends_name = |c: char| {
        in_brackets = c == '[' || (in_brackets && c != ']');
        c == separator && !in_brackets
    };
    let names = line.split(ends_name);
    let names = names.filter(|name| separator != ' ' || !name.is_empty());
    names.map(bare).collect()
}

/// A cell without its quotes and the spaces around it.
pub fn bare(cell: &str) -> &str {
    cell.trim_matches(|c: char| c == '"' || c.is_whitespace())
}
