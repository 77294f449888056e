//! The first pass over a CmdStan file, which counts each chain's rows and finds its warm-up.

use std::ops::Range;

use super::lines::{Lines, bare, cells};
use crate::Result;
use crate::error::error;

/// Adaptation changes the step size at every row, so this many rows with one step size are past it.
const MIN_SETTLED_ROWS: usize = 10;

/// What the comments above the header say of the run.
#[derive(Default)]
pub struct Settings {
    method: Option<String>,
    save_warmup: Option<bool>,
    num_warmup: Option<usize>,
    thin: Option<usize>,
    fixed_param: bool,
}

impl Settings {
    /// Takes in a comment such as `thin = 1 (Default)`.
    pub fn note(&mut self, comment: &str) {
        let Some((key, rest)) = comment.split_once('=') else {
            return;
        };
        let value = rest.split_whitespace().next().unwrap_or_default();
        match key.trim() {
            "method" => self.method = Some(value.to_owned()),
            // Stan 1 has this key twice, and either one counts.
            "save_warmup" if self.save_warmup != Some(true) => {
                self.save_warmup = Some(value == "1" || value.eq_ignore_ascii_case("true"));
            }
            // RStan has the shorter name.
            "num_warmup" | "warmup" => self.num_warmup = value.parse().ok(),
            "thin" => self.thin = value.parse().ok(),
            "algorithm" => self.fixed_param = value.eq_ignore_ascii_case("fixed_param"),
            _ => {}
        }
    }

    /// How many rows come before the draws, if the settings tell.
    fn leading_rows(&self) -> Option<usize> {
        // The first row of ADVI is the mean of its approximation.
        if self.method.as_deref() == Some("variational") {
            return Some(1);
        }
        if self.fixed_param || !self.save_warmup? {
            return Some(0);
        }
        Some(self.num_warmup?.div_ceil(self.thin.unwrap_or(1).max(1)))
    }
}

/// The rows of one chain. All are numbered from the first row after the header.
struct Rows {
    all: Range<usize>,
    /// The row after the comment that ends adaptation.
    adapted: Option<usize>,
    /// The first row with the last step size.
    settled: usize,
}

impl Rows {
    fn starting_at(row: usize) -> Self {
        Self {
            all: row..row,
            adapted: None,
            settled: row,
        }
    }

    /// The rows after warm-up. The comment that ends adaptation is the best evidence, then the
    /// settings, and in a file with no comments the step size.
    fn draws(&self, settings: &Settings) -> Range<usize> {
        let first = if let Some(adapted) = self.adapted {
            adapted
        } else if let Some(leading) = settings.leading_rows() {
            self.all.start.saturating_add(leading)
        } else if self.all.end - self.settled >= MIN_SETTLED_ROWS {
            self.settled
        } else {
            self.all.start
        };
        first..self.all.end
    }
}

/// Reads from the header to the end, and returns the rows that hold each chain's draws.
///
/// CmdStan writes one chain to a file. Its interfaces can join several, with a column to number
/// them.
pub fn find(
    lines: &mut Lines,
    header: &[&str],
    separator: char,
    settings: &Settings,
    warnings: &mut Vec<String>,
) -> Result<Vec<Range<usize>>> {
    if settings.method.as_deref() == Some("optimize") {
        return Err(error!(
            File,
            "this is the result of `optimize`, which makes no draws"
        ));
    }
    let mut chain_number = Watch::new(header, &["chain__", ".chain"], separator);
    let mut step_size = Watch::new(header, &["stepsize__"], separator);
    let mut chains = Vec::new();
    let mut rows = Rows::starting_at(0);
    while lines.advance()? {
        if let Some(comment) = lines.comment() {
            if comment.starts_with("Adaptation terminated") {
                rows.adapted = Some(rows.all.end);
            }
            continue;
        }
        // Even with all its cells, such a line may lack the last digits of its last number.
        if !lines.is_whole() {
            let number = lines.number;
            warnings.push(format!(
                "line {number} is left out, because it has no ending"
            ));
            break;
        }
        if chain_number.changes(lines.text()) {
            let next = Rows::starting_at(rows.all.end);
            chains.push(std::mem::replace(&mut rows, next));
        }
        if step_size.changes(lines.text()) {
            rows.settled = rows.all.end;
        }
        rows.all.end += 1;
    }
    chains.push(rows);

    let mut draws = Vec::new();
    for rows in chains {
        let kept = rows.draws(settings);
        if rows.all.is_empty() {
            return Err(error!(File, "there are no draws below the header"));
        }
        if kept.is_empty() {
            return Err(error!(File, "all {} rows are warm-up", rows.all.len())
                .advice("Check the file again when sampling has begun."));
        }
        draws.push(kept);
    }
    Ok(draws)
}

/// Follows one column from row to row, if the file has it.
struct Watch {
    column: Option<usize>,
    separator: char,
    last: Option<String>,
}

impl Watch {
    fn new(header: &[&str], names: &[&str], separator: char) -> Self {
        Self {
            column: header.iter().position(|name| names.contains(name)),
            separator,
            last: None,
        }
    }

    /// Whether the cell in this row differs from that in the row before.
    fn changes(&mut self, row: &str) -> bool {
        let cell = self
            .column
            .and_then(|column| cells(row, self.separator).nth(column));
        let Some(cell) = cell.map(bare) else {
            return false;
        };
        if self.last.as_deref() == Some(cell) {
            return false;
        }
        self.last.replace(cell.to_owned()).is_some()
    }
}
