//! One table, for both the page and the terminal.

use super::text::{columns, csv, escape, latex, printable};

/// In LaTeX, a column with a longer cell wraps.
const LONGEST_LINE: usize = 28;

/// Text with a tone. Strings convert into plain cells.
#[derive(Clone, Debug)]
pub struct Cell {
    text: String,
    /// A class of the page's style sheet.
    tone: &'static str,
}

impl Cell {
    /// Ordinary text.
    pub fn plain(text: impl Into<String>) -> Self {
        Self::toned(text.into(), "plain")
    }

    /// A success.
    pub fn good(text: impl Into<String>) -> Self {
        Self::toned(text.into(), "good")
    }

    /// A failure.
    pub fn bad(text: impl Into<String>) -> Self {
        Self::toned(text.into(), "bad")
    }

    /// Something skipped or secondary.
    pub fn muted(text: impl Into<String>) -> Self {
        Self::toned(text.into(), "muted")
    }

    fn toned(text: String, tone: &'static str) -> Self {
        let text = printable(&text);
        Self { text, tone }
    }
}

impl<S: Into<String>> From<S> for Cell {
    fn from(text: S) -> Self {
        Self::plain(text)
    }
}

/// Rows of cells under a header. Rows may differ in length.
#[derive(Clone, Debug)]
pub struct Table {
    /// The header comes first.
    rows: Vec<Vec<Cell>>,
    right_aligned: Vec<usize>,
}

impl Table {
    /// A table with no rows yet.
    pub fn new(headers: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self {
            rows: vec![headers.into_iter().map(Cell::plain).collect()],
            right_aligned: Vec::new(),
        }
    }

    /// Right-aligns these columns, counted from zero.
    pub fn align_right(mut self, columns: impl IntoIterator<Item = usize>) -> Self {
        self.right_aligned.extend(columns);
        self
    }

    /// Appends a row.
    pub fn row(&mut self, cells: impl IntoIterator<Item = impl Into<Cell>>) {
        self.rows.push(cells.into_iter().map(Into::into).collect());
    }

    /// The table aligned for a terminal, without colour. Every line ends in a newline.
    pub fn text(&self) -> String {
        let mut widths = vec![0; self.rows.iter().map(Vec::len).max().unwrap_or(0)];
        for row in &self.rows {
            for (width, cell) in widths.iter_mut().zip(row) {
                *width = columns(&cell.text).max(*width);
            }
        }
        let pad = |(column, cell): (usize, &Cell)| {
            let padding = " ".repeat(widths[column] - columns(&cell.text));
            match self.right_aligned.contains(&column) {
                true => format!("{padding}{}  ", cell.text),
                false => format!("{}{padding}  ", cell.text),
            }
        };
        let mut text = String::new();
        for row in &self.rows {
            let line: String = row.iter().enumerate().map(pad).collect();
            text += line.trim_end();
            text.push('\n');
        }
        text
    }

    /// The cells as they are shown, separated by commas.
    pub fn csv(&self) -> String {
        self.rows
            .iter()
            .map(|row| {
                row.iter()
                    .map(|cell| csv(&cell.text))
                    .collect::<Vec<_>>()
                    .join(",")
                    + "\n"
            })
            .collect()
    }

    /// A `tabular` environment.
    pub fn latex(&self) -> String {
        let form = |column: usize| {
            let longest = self
                .rows
                .iter()
                .filter_map(|row| row.get(column))
                .map(|cell| columns(&cell.text))
                .max();
            match (
                self.right_aligned.contains(&column),
                longest > Some(LONGEST_LINE),
            ) {
                (true, _) => "r",
                (_, true) => "p{0.22\\linewidth}",
                _ => "l",
            }
        };
        let columns: String = (0..self.rows[0].len()).map(form).collect();
        let line = |row: &Vec<Cell>| {
            row.iter()
                .map(|cell| latex(&cell.text))
                .collect::<Vec<_>>()
                .join(" & ")
                + " \\\\\n"
        };
        let body: String = self.rows[1..].iter().map(line).collect();
        format!(
            "\\begin{{tabular}}{{{columns}}}\n\\hline\n{}\\hline\n{body}\\hline\n\\end{{tabular}}\n",
            line(&self.rows[0])
        )
    }

    pub(super) fn html(&self) -> String {
        let mut html = String::from("<table>\n");
        for (index, row) in self.rows.iter().enumerate() {
            let tag = if index == 0 { "th" } else { "td" };
            html += "<tr>";
            for (column, Cell { text, tone }) in row.iter().enumerate() {
                let right = self.right_aligned.contains(&column);
                let align = if right { " right" } else { "" };
                html += &format!(r#"<{tag} class="{tone}{align}">{}</{tag}>"#, escape(text));
            }
            html += "</tr>\n";
        }
        html + "</table>"
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_align_by_displayed_width() {
        let mut table = Table::new(["name", "n"]).align_right([1]);
        table.row(["漢字漢", "1"]);
        table.row(["e\u{301}", "100"]);
        assert_eq!(
            table.text(),
            "name      n\n漢字漢    1\ne\u{301}       100\n"
        );
    }

    #[test]
    fn ragged_rows_and_control_characters_are_harmless() {
        let mut table = Table::new(["a"]).align_right([7]);
        table.row([Cell::bad("\x1b[2J\n!"), "extra".into()]);
        assert_eq!(table.text(), "a\n�[2J !  extra\n");
        assert!(table.html().contains(r#"<td class="bad">"#));
    }
}
