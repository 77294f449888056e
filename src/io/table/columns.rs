//! Some columns of a table, by name. The other columns may hold anything.

use super::cell::counts_up;
use super::numbers::{Block, Notation, Reading};
use super::split::{Row, Separator, Sheet};
use crate::Result;
use crate::error::{ensure, error};
use crate::io::request::{Groups, column_of, position_of};

/// The names are looked for in this many rows from the top.
const HEADING_ROWS: usize = 200;

/// The columns, and the line of each row.
pub(super) fn read(
    text: &str,
    separator: Option<Separator>,
    wanted: &[String],
    thousands: Option<bool>,
    groups: Option<&mut Vec<Groups>>,
) -> Result<(Reading, Vec<usize>)> {
    let usual = Sheet::split(text, separator)?;
    if names_in(&usual.rows(), wanted).is_none_or(|(found, _)| found < wanted.len()) {
        // Notes may hold any separator, and numpy writes its header as a comment.
        let others = [
            Separator::Comma,
            Separator::Semicolon,
            Separator::Tab,
            Separator::Spaces,
        ];
        let others = others.map(|other| separator.or(Some(other)));
        let with_header = uncommented(text, wanted);
        let text = with_header.as_deref().unwrap_or(text);
        let top: String = text.split_inclusive('\n').take(HEADING_ROWS).collect();
        for separator in std::iter::once(Some(usual.separator)).chain(others) {
            if names_in(&Sheet::split(&top, separator)?.rows(), wanted)
                .is_some_and(|(found, _)| found == wanted.len())
            {
                return pick(&Sheet::split(text, separator)?, wanted, thousands, groups);
            }
        }
    }
    pick(&usual, wanted, thousands, groups)
}

/// The most names that one row has, and the first such row.
fn names_in(rows: &[Row], wanted: &[String]) -> Option<(usize, usize)> {
    let count = |row: &Row| {
        let names = row
            .cells
            .iter()
            .filter(|cell| cell.is_text())
            .map(|cell| cell.text);
        wanted
            .iter()
            .filter(|name| position_of(name, names.clone()).is_some())
            .count()
    };
    let counts = rows.iter().take(HEADING_ROWS).map(count).zip(0..);
    counts
        .filter(|found| found.0 > 0)
        .min_by_key(|found| usize::MAX - found.0)
}

/// The text without the mark of the last comment at its top that has all the names.
fn uncommented(text: &str, wanted: &[String]) -> Option<String> {
    const MARKS: [char; 3] = ['#', '%', ' '];

    let comments = text
        .split_inclusive('\n')
        .take_while(|line| line.trim().is_empty() || line.starts_with(&MARKS[..2]));
    let (mut start, mut found) = (0, None);
    for line in comments {
        let names = line.trim_start_matches(MARKS);
        if wanted
            .iter()
            .all(|name| names.to_lowercase().contains(&name.to_lowercase()))
        {
            found = Some((start, start + line.len() - names.len()));
        }
        start += line.len();
    }
    found.map(|(start, end)| [&text[..start], &text[end..]].concat())
}

fn pick(
    sheet: &Sheet,
    wanted: &[String],
    thousands: Option<bool>,
    groups: Option<&mut Vec<Groups>>,
) -> Result<(Reading, Vec<usize>)> {
    let mut rows = sheet.rows();
    rows.retain(|row| !row.is_empty());
    let has_number = |row: &Row| row.cells.iter().any(|cell| cell.is_like_a_number());
    let by_form = rows
        .iter()
        .position(has_number)
        .and_then(|first| first.checked_sub(1));
    let header = names_in(&rows, wanted).map(|found| found.1).or(by_form);
    let mut names: Vec<&str> = header
        .iter()
        .flat_map(|&at| rows[at].cells)
        .map(|cell| cell.text)
        .collect();
    rows.drain(..header.map_or(0, |at| at + 1));
    // Units may follow the names, a note may end the table, and joined files repeat their header.
    let is_text = |row: &Row| !has_number(row) && row.cells.iter().any(|cell| cell.is_text());
    rows.drain(..rows.iter().take_while(|row| is_text(row)).count());
    let is_note = |row: &mut Row| {
        row.cell(0).is_text()
            && row.cells[1..].iter().all(|cell| cell.is_empty())
            && names.len() > 1
    };
    while rows.pop_if(|row| is_note(row) || is_text(row)).is_some() {}
    rows.retain(|row| {
        !row.cells
            .iter()
            .map(|cell| cell.text)
            .eq(names.iter().copied())
    });
    let Some(first) = rows.first() else {
        return Err(error!(File, "the table has no rows of numbers"));
    };
    // R leaves out the name of its row labels.
    if !names.is_empty()
        && rows.iter().all(|row| row.cells.len() == names.len() + 1)
        && (first.cell(0).quoted || counts_up(rows.iter().map(|row| row.cell(0))))
        && !first.cell(names.len()).is_empty()
    {
        names.insert(0, "");
    }
    let width = if names.is_empty() {
        first.cells.len()
    } else {
        names.len()
    };
    let columns = wanted
        .iter()
        .map(|name| column_of(name, &names, width))
        .collect::<Result<Vec<_>>>()?;
    // A cell too many or too few would shift the others unseen.
    let least = match sheet.separator {
        Separator::Spaces => width,
        _ => columns.iter().max().map_or(0, |last| last + 1),
    };
    for row in &rows {
        let count = row.cells.len();
        ensure!(
            count >= least && row.cells.iter().skip(width).all(|cell| cell.is_empty()),
            File,
            "line {}: there are {count} cells, but the table has {width} columns. Put quotes around text that holds the separator, and write NA in a gap.",
            row.line
        );
    }
    if let Some(groups) = groups {
        let changes = |column: usize, row: usize| {
            rows[row].cell(column).text != rows[row - 1].cell(column).text
        };
        groups.extend((0..width).map(|column| Groups {
            name: names.get(column).copied().unwrap_or_default().into(),
            starts: Vec::from_iter(
                (1..rows.len()).filter(|&row| !columns.contains(&column) && changes(column, row)),
            ),
        }));
    }
    let lines = rows.iter().map(|row| row.line).collect();
    let notation = Notation {
        separator: sheet.separator,
        thousands,
    };
    Ok((Block { rows, columns }.read(notation)?, lines))
}
