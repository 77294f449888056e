//! What a file says besides its values.

#![cfg_attr(not(feature = "run"), allow(dead_code))]

use super::tiff_tags::Placement;

/// The bytes in one card of a FITS header.
pub(super) const CARD: usize = 80;

/// The names of a table's axes are looked for in this many lines.
const MAX_LINES: usize = 32;

#[derive(Clone, Debug, Default)]
pub(crate) enum Header {
    #[default]
    None,
    /// The line that names a table's columns.
    Table(String),
    Fits(Vec<[u8; CARD]>),
    Tiff(Placement),
}

impl Header {
    /// The last line before the first that has a number.
    pub(super) fn of_table(text: &str) -> Self {
        let has_number = |line: &str| {
            let mut cells = line.split([',', ';', '\t', ' ', '"']);
            cells.any(|cell| cell.parse::<f64>().is_ok())
        };
        let lines = text.lines().take(MAX_LINES);
        let headings = lines.take_while(|line| line.starts_with('#') || !has_number(line));
        let names = headings.filter(|line| axis_names(line).count() > 1).last();
        names.map_or(Self::None, |line| Self::Table(line.into()))
    }

    /// The names of a table's columns, if they include two axes.
    pub(crate) fn names(&self) -> Vec<&str> {
        let Self::Table(line) = self else {
            return Vec::new();
        };
        let separators: &[char] = match line.contains([',', ';', '\t']) {
            true => &[',', ';', '\t'],
            false => &[' '],
        };
        let names = line
            .split(separators)
            .map(|name| name.trim_matches(['#', '"', ' ']));
        names.filter(|name| !name.is_empty()).collect()
    }

    /// Whether a table names an image's horizontal axis before its vertical one, as `x,y` does.
    pub(crate) fn names_columns_first(&self) -> bool {
        matches!(self, Self::Table(line) if axis_names(line).take(2).eq([1, 0]))
    }
}

/// The axes that a line names, with 0 for the rows and 1 for the columns.
fn axis_names(line: &str) -> impl Iterator<Item = usize> {
    line.split(|letter: char| !letter.is_alphabetic())
        .filter_map(|word| {
            let word = word
                .to_lowercase()
                .replace("shift", "")
                .replace("offset", "")
                .replace("delta", "");
            match word.strip_prefix(['d', 't', 'δ']).unwrap_or(&word) {
                "y" | "r" | "row" | "rows" | "vertical" => Some(0),
                "x" | "c" | "col" | "cols" | "column" | "columns" | "horizontal" => Some(1),
                _ => None,
            }
        })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_order_of_the_axes_is_read_from_their_names() {
        let is_swapped =
            |names: &str| Header::of_table(&format!("{names}\n0,1\n")).names_columns_first();
        for names in [
            "x,y",
            "# dx dy",
            ",\"X\",\"Y\"",
            "shift_x;shift_y",
            "xShift (px),yShift (px)",
            "col,row",
        ] {
            assert!(is_swapped(names), "{names}");
        }
        for names in ["y,x", "r,c", "row,column", "a,b", "2,3", ""] {
            assert!(!is_swapped(names), "{names}");
        }
    }
}
