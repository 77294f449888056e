//! CmdStan's CSV files: comments with the settings, a header, and a row for each iteration.
//!
//! A first pass counts the rows, and a second converts them one at a time. Rows that a running job
//! adds between the two are not read.

mod chains;
mod lines;
mod variables;

use std::ops::Range;

use super::Request;
use super::input::Input;
use crate::Result;
use crate::error::{ensure, error};
use crate::io::text::{decode_loosely, excerpt, parse_number};
use chains::Settings;
use lines::{Lines, SEPARATORS, bare, cells, comment, names};

/// Whether a file that starts with these bytes has CmdStan's first comment or its first column.
pub fn is_cmdstan(head: &[u8]) -> bool {
    let text = decode_loosely(head);
    let is_version = |words: &str| words.starts_with("stan_version_major");
    let has_version = text.lines().filter_map(comment).any(is_version);
    !text.contains('\0') && (has_version || header_separator(&text).is_some())
}

/// The separator of the first line that has the column `lp__`.
fn header_separator(text: &str) -> Option<char> {
    let mut rows = text.lines().filter(|line| comment(line).is_none());
    let header = rows.find(|line| line.contains("lp__"))?;
    let shows_it = |&separator: &char| names(header, separator).contains(&"lp__");
    SEPARATORS.into_iter().find(shows_it)
}

pub struct StanDraws {
    input: Input,
    separator: char,
    /// The number of the header's line.
    header_line: usize,
    /// For each column, the site that it fills.
    sites: Vec<Option<usize>>,
    variables: Vec<String>,
    /// The rows that hold each chain's draws, numbered from the first after the header.
    chains: Vec<Range<usize>>,
    /// Opened at the first read, so that of many files only one is open at a time.
    lines: Option<Lines>,
    rows_read: usize,
}

impl StanDraws {
    pub fn open(
        mut input: Input,
        head: &[u8],
        request: Request,
        warnings: &mut Vec<String>,
    ) -> Result<Self> {
        // Text in UTF-16, or with bare carriage returns, must be converted whole.
        if head.contains(&0) || (head.contains(&b'\r') && !head.contains(&b'\n')) {
            let text = input.parse_whole(|bytes| Ok(decode_loosely(bytes).as_bytes().into()))?;
            input = Input::Memory(text);
        }
        // Generated quantities come with no `lp__`, so there the header is the first row.
        let known_separator = header_separator(&decode_loosely(head));
        let separator = known_separator.unwrap_or(',');
        let mut lines = Lines::new(&input)?;
        let mut settings = Settings::default();
        loop {
            ensure!(lines.advance()?, File, "the file ends before its header");
            if let Some(comment) = lines.comment() {
                settings.note(comment);
            } else if known_separator.is_none() || lines.text().contains("lp__") {
                break;
            }
        }
        let header_line = lines.number;
        let header = lines.text().to_owned();
        let header = names(&header, separator);

        let choice = variables::choose(&header, request.variables, request.grid)?;
        let mut sites = vec![None; header.len()];
        for (site, &column) in choice.columns.iter().enumerate() {
            sites[column] = Some(site);
        }
        Ok(Self {
            chains: chains::find(&mut lines, &header, separator, &settings, warnings)?,
            input,
            separator,
            header_line,
            sites,
            variables: choice.names,
            lines: None,
            rows_read: 0,
        })
    }

    /// The names of the variables that make up a draw.
    pub fn variables(&self) -> &[String] {
        &self.variables
    }

    /// The number of draws in each chain.
    pub fn lengths(&self) -> Vec<usize> {
        self.chains.iter().map(Range::len).collect()
    }

    /// The number of rows that are not draws.
    pub fn warm_up(&self) -> usize {
        let rows = self.chains.last().map_or(0, |chain| chain.end);
        rows - self.chains.iter().map(Range::len).sum::<usize>()
    }

    /// Reads one draw, in row-major order. It must come after those that were read before.
    pub fn read(&mut self, chain: usize, draw: usize, out: &mut [f64]) -> Result<()> {
        let lines = match &mut self.lines {
            Some(lines) => lines,
            None => self.lines.insert(Lines::new(&self.input)?),
        };
        while self.rows_read <= self.chains[chain].start + draw {
            ensure!(
                lines.advance()?,
                File,
                "the file shrank while it was being read"
            );
            if lines.number > self.header_line && lines.comment().is_none() {
                self.rows_read += 1;
            }
        }
        let line = lines.number;
        let found = cells(lines.text(), self.separator).count();
        ensure!(
            found == self.sites.len(),
            File,
            "line {line} has {found} cells, but the header has {}",
            self.sites.len()
        );
        for (column, cell) in cells(lines.text(), self.separator).enumerate() {
            let Some(site) = self.sites[column] else {
                continue;
            };
            let Some(value) = number(cell, self.separator) else {
                let place = format!("line {line}, column {}", column + 1);
                return Err(error!(File, "{place}: {} is not a number", excerpt(cell)));
            };
            out[site] = value;
        }
        Ok(())
    }
}

fn number(cell: &str, separator: char) -> Option<f64> {
    if let Ok(value) = cell.parse() {
        return Some(value);
    }
    // Semicolons are used precisely where the comma is the decimal mark.
    if separator == ';' {
        return parse_number(&bare(cell).replace(',', "."));
    }
    parse_number(bare(cell))
}
