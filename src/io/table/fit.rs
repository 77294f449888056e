//! Finds the values in an untidy table, by the shape that they must have.
//!
//! Columns of text are never values. Empty lines, a column of row numbers and a row of numbered
//! names may or may not be. Each way of keeping or dropping those is tried against the shape.

use super::cell::{Cell, counts_up};
use super::numbers::Block;
use super::split::Row;
use crate::field::shape;
use crate::io::request::Expected;

/// What the column of row numbers is called by pandas, R, databases and GIS programs.
const INDEX_NAMES: [&str; 7] = ["id", "index", "unnamed: 0", "fid", "objectid", "row", "no"];

/// So many whole numbers seldom rise by chance.
pub(super) const NO_COINCIDENCE: usize = 5;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Values,
    /// Labels or notes.
    Text,
    Empty,
}

/// A table without its headings and footnotes.
pub(super) struct Survey<'a> {
    /// The last line above the values that names any of their columns.
    pub header: Option<Row<'a>>,
    pub rows: Vec<Row<'a>>,
    pub roles: Vec<Role>,
    /// Whether something was set aside that could be a mistyped number.
    has_suspects: bool,
}

impl<'a> Survey<'a> {
    /// Returns `None` if there are no numbers.
    pub fn new(rows: &[Row<'a>]) -> Option<Self> {
        let has_number = |row: &Row| row.cells.iter().any(|cell| cell.is_number());
        let first = rows.iter().position(has_number)?;
        let last = rows.iter().rposition(has_number)?;
        let roles = roles(&rows[first..=last]);
        let has_text = |row: &Row| {
            let mut cells = row.cells.iter().zip(&roles);
            cells.any(|(cell, &role)| role == Role::Values && cell.is_text())
        };
        let start = rows[..=first]
            .iter()
            .rposition(has_text)
            .map_or(0, |at| at + 1);
        let end = rows[last + 1..]
            .iter()
            .position(has_text)
            .map_or(rows.len(), |at| last + 1 + at);

        let outside = rows[..start].iter().chain(&rows[end..]);
        if outside
            .clone()
            .any(|row| row.cells.iter().any(|cell| cell.is_bound()))
        {
            return None;
        }
        let is_suspect = |cell: &Cell| cell.is_like_a_number() && !cell.is_like_a_date();
        let has_suspect_label = rows[start..end].iter().any(|row| {
            let mut cells = row.cells.iter().zip(&roles);
            cells.any(|(cell, &role)| role == Role::Text && is_suspect(cell))
        });
        let has_suspects = has_suspect_label
            || end < rows.len()
            || outside.flat_map(|row| row.cells).any(is_suspect);
        Some(Self {
            header: start.checked_sub(1).map(|above| rows[above]),
            rows: rows[start..end].to_vec(),
            roles,
            has_suspects,
        })
    }

    /// Takes one column for the values, whatever it holds.
    pub fn of_column(header: Row<'a>, rows: &[Row<'a>], column: usize) -> Self {
        let mut roles = vec![Role::Text; column];
        roles.push(Role::Values);
        Self {
            header: Some(header),
            rows: rows.to_vec(),
            roles,
            has_suspects: false,
        }
    }

    pub fn columns(&self, role: Role) -> Vec<usize> {
        (0..self.roles.len())
            .filter(|&at| self.roles[at] == role)
            .collect()
    }

    /// A column's name. R leaves out the name of the first, its row labels.
    pub fn name(&self, column: usize) -> &'a str {
        let Some(header) = self.header else { return "" };
        let width = self.rows.first().map_or(0, |row| row.cells.len());
        let shift = usize::from(
            header.cells.len() + 1 == width
                && self.roles[width.min(self.roles.len()) - 1] != Role::Empty,
        );
        column
            .checked_sub(shift)
            .map_or("", |at| header.cell(at).text)
    }

    /// Every block of cells that meets what is expected.
    pub fn blocks(&self, expected: Expected) -> Vec<Block<'a>> {
        let values = self.columns(Role::Values);
        let Some(&last) = values.last() else {
            return Vec::new();
        };
        let is_blank = |row: &Row| values.iter().all(|&column| row.cell(column).is_empty());
        // A row that stops among the values was cut short.
        let is_cut =
            |row: &Row| row.cells.len() <= last && row.cells.len() > values[0] && !row.is_empty();
        if self.rows.iter().any(is_cut) {
            return Vec::new();
        }
        if !expected.has_shape() {
            return self.plain_block(values, expected).into_iter().collect();
        }
        let mut blocks = Vec::new();
        for rows in self.row_choices(&is_blank, expected) {
            let has_names = self.header.is_none()
                && has_numeric_names(&rows, &values)
                && (expected != Expected::Square(None)
                    || starts_as_pandas(rows[0].cell(values[0])));
            for rows in [Some(&rows[..]), has_names.then(|| &rows[1..])]
                .into_iter()
                .flatten()
            {
                for columns in self.column_choices(rows, expected) {
                    if fits([rows.len(), columns.len()], expected) {
                        let rows = rows.to_vec();
                        blocks.push(Block { rows, columns });
                    }
                }
            }
        }
        blocks
    }

    /// With no shape to confirm it, only what cannot be a value is dropped.
    fn plain_block(&self, columns: Vec<usize>, expected: Expected) -> Option<Block<'a>> {
        let mut rows = self.rows.clone();
        let has_gaps = rows
            .iter()
            .any(|row| row.is_empty() || row.cells.len() <= columns[0])
            || rows.iter().skip(1).any(|row| row.blanks_above > 0)
            || self.roles
                [if self.header.is_some() { columns[0] } else { 0 }..columns[columns.len() - 1]]
                .contains(&Role::Empty);
        rows.retain(|row| !row.is_empty());
        let is_numbered = counts_up(rows.iter().map(|row| row.cell(columns[0])))
            || (self.header.is_none() && has_numeric_names(&rows, &columns));
        let is_plain = !self.has_suspects && (columns.len() == 1 || !is_numbered);
        (is_plain && (expected.is_complete() || !has_gaps)).then_some(Block { rows, columns })
    }

    /// The rows, with fewer and fewer of those that hold no value.
    fn row_choices(
        &self,
        is_blank: &dyn Fn(&Row) -> bool,
        expected: Expected,
    ) -> Vec<Vec<Row<'a>>> {
        let mut all = Vec::new();
        for (index, row) in self.rows.iter().enumerate() {
            // In a single column, a spreadsheet saves an empty cell as a blank line.
            if row.cells.len() == 1 && (index > 0 || self.header.is_some()) {
                all.extend(vec![Row { cells: &[], ..*row }; row.blanks_above]);
            }
            all.push(*row);
        }
        let mut choices = thinned(all, Row::is_empty);
        let mut last = choices[choices.len() - 1].clone();
        let len = last.len();
        last.truncate(
            last.iter()
                .rposition(|row| !is_blank(row))
                .map_or(0, |at| at + 1),
        );
        last.drain(..last.iter().take_while(|row| is_blank(row)).count());
        if last.len() < len {
            choices.push(last);
        }
        if expected.is_complete() {
            choices.drain(..choices.len() - 1);
        }
        choices
    }

    /// The columns, with and without the empty ones and those that number the rows.
    fn column_choices(&self, rows: &[Row], expected: Expected) -> Vec<Vec<usize>> {
        let kept = (0..self.roles.len()).filter(|&at| self.roles[at] != Role::Text);
        let mut choices = thinned(kept.collect(), |&at| self.roles[at] == Role::Empty);
        if expected.is_complete() {
            choices.drain(..choices.len() - 1);
        }
        let values = self.columns(Role::Values);
        let cells = |column: usize| {
            rows.iter()
                .filter(|row| !row.is_empty())
                .map(move |row| row.cell(column))
        };
        let is_index = |&column: &usize| {
            let is_named = INDEX_NAMES.contains(&self.name(column).to_lowercase().as_str());
            is_named || (rows.len() > 1 && counts_up(cells(column)))
        };
        let mut indices: Vec<usize> = values.iter().copied().filter(is_index).collect();
        if values.len() == 1 {
            // Beside a column such as `5 m`, or a named one that is empty, the row numbers are not
            // what was measured.
            let is_unfilled = self
                .columns(Role::Empty)
                .iter()
                .any(|&at| !self.name(at).is_empty());
            return if (self.has_suspects || is_unfilled) && !indices.is_empty() {
                Vec::new()
            } else {
                choices
            };
        }
        let mut dropped = Vec::new();
        // A matrix of unknown side can be made square by dropping anything, so it needs better evidence.
        let may_be_key = expected != Expected::Square(None)
            && rises(cells(values[0]))
            && rows.len()
                >= if self.header.is_some() {
                    2
                } else {
                    NO_COINCIDENCE
                };
        if indices.first() == Some(&values[0]) || may_be_key {
            indices.retain(|&column| column != values[0]);
            dropped.push(vec![values[0]]);
            indices.push(values[0]);
        }
        dropped.push(indices);
        dropped.dedup();
        for columns in choices.clone() {
            for dropped in dropped.iter().filter(|dropped| !dropped.is_empty()) {
                let is_kept = |column: &usize| {
                    dropped.binary_search(column).is_err() && Some(column) != dropped.last()
                };
                choices.push(columns.iter().copied().filter(is_kept).collect());
            }
        }
        // Dropping every column of numbers leaves nothing that was measured.
        choices.retain(|columns| columns.iter().any(|&at| self.roles[at] == Role::Values));
        choices
    }
}

fn fits(found: [usize; 2], expected: Expected) -> bool {
    let is_vector = matches!(expected, Expected::Field(field) if shape::squeeze(field).len() == 1);
    expected.is_met_by(&found) && (!is_vector || found.contains(&1))
}

/// A column holds values if more of its cells are numbers than text. The first row may be a header,
/// so it counts only where nothing else does.
fn roles(rows: &[Row]) -> Vec<Role> {
    let width = rows.iter().map(|row| row.cells.len()).max().unwrap_or(0);
    let mut counts = vec![[0_usize; 2]; width];
    for (index, row) in rows.iter().enumerate().rev() {
        for (cell, count) in row.cells.iter().zip(&mut counts) {
            if !cell.is_empty() && (index > 0 || *count == [0; 2]) {
                count[usize::from(cell.is_text() && !cell.is_bound())] += 1;
            }
        }
    }
    let role = |[numbers, texts]: [usize; 2]| match numbers > texts {
        true => Role::Values,
        false if texts > 0 => Role::Text,
        false => Role::Empty,
    };
    counts.into_iter().map(role).collect()
}

/// The list as it is, and then without its last, its outer and all its empty items. Each differs.
fn thinned<V: Clone>(mut items: Vec<V>, is_empty: impl Fn(&V) -> bool) -> Vec<Vec<V>> {
    let mut choices = vec![items.clone()];
    items.truncate(
        items
            .iter()
            .rposition(|item| !is_empty(item))
            .map_or(0, |at| at + 1),
    );
    choices.push(items.clone());
    items.drain(..items.iter().take_while(|item| is_empty(item)).count());
    choices.push(items.clone());
    items.retain(|item| !is_empty(item));
    choices.push(items);
    choices.dedup_by_key(|choice| choice.len());
    choices
}

/// Whether the cells are whole numbers that rise, as years and identifiers do.
fn rises<'c>(cells: impl Iterator<Item = Cell<'c>>) -> bool {
    let mut before = None;
    cells
        .map(|cell| cell.text.parse::<i64>().ok())
        .all(|number| {
            let is_above = number > before;
            before = number;
            is_above
        })
}

fn starts_as_pandas(corner: Cell) -> bool {
    matches!(corner.text, "" | "0")
}

/// Whether the first row could name the columns with numbers, perhaps after an empty corner.
fn has_numeric_names(rows: &[Row], columns: &[usize]) -> bool {
    let [first, _, ..] = rows else { return false };
    let names = columns
        .iter()
        .map(|&column| first.cell(column))
        .skip_while(|name| name.is_empty());
    match names.clone().count() {
        0 => false,
        1 => names.clone().all(|name| name.text == "0"),
        _ => rises(names),
    }
}
