//! ESRI's ASCII grid: lines of `keyword value`, then the values row by row from the north.

use super::limits::{element_count, reserve};
use super::text::{excerpt, numbered_lines, parse_number};
use super::{Array, no_data};
use crate::Result;
use crate::error::{ensure, error};

const KEYWORDS: [&str; 10] = [
    "ncols",
    "nrows",
    "xllcorner",
    "xllcenter",
    "yllcorner",
    "yllcenter",
    "cellsize",
    "dx",
    "dy",
    "nodata_value",
];

/// The keyword and the value on a line of the header.
fn entry(line: &str) -> Option<(&'static str, f64)> {
    let (word, value) = line.trim().split_once([' ', '\t'])?;
    let keyword = KEYWORDS
        .into_iter()
        .find(|known| word.eq_ignore_ascii_case(known))?;
    Some((keyword, number(value.trim())?))
}

/// Where the system's language has decimal commas, ArcGIS writes those.
fn number(word: &str) -> Option<f64> {
    parse_number(word).or_else(|| parse_number(&word.replace(',', ".")))
}

pub(super) fn has_header(text: &str) -> bool {
    let header = || text.trim_start().lines().map_while(entry);
    header().any(|entry| entry.0 == "ncols") && header().any(|entry| entry.0 == "nrows")
}

pub(super) fn parse(text: &str) -> Result<Array> {
    let mut lines = numbered_lines(text)
        .filter(|(_, line)| !line.trim().is_empty())
        .peekable();
    let mut header = Vec::new();
    while let Some(found) = lines.peek().and_then(|(_, line)| entry(line)) {
        header.push(found);
        lines.next();
    }
    let value_of = |keyword| {
        header
            .iter()
            .find(|entry| entry.0 == keyword)
            .map(|entry| entry.1)
    };
    let mut shape = Vec::new();
    for keyword in ["nrows", "ncols"] {
        let side = value_of(keyword).unwrap_or(0.0);
        ensure!(
            side >= 1.0 && side.fract() == 0.0,
            File,
            "`{keyword}` must be a positive whole number"
        );
        shape.push(side as usize);
    }
    let code = value_of("nodata_value").unwrap_or(f64::NAN);

    let mut values = Vec::new();
    for (line, content) in lines {
        for word in content.split_whitespace() {
            let Some(value) = number(word) else {
                return Err(error!(
                    File,
                    "line {line}: {} is not a number",
                    excerpt(word)
                ));
            };
            reserve(&mut values, 1)?;
            values.push(if no_data::is_code(value, code) {
                f64::NAN
            } else {
                value
            });
        }
    }
    ensure!(
        values.len() == element_count(&shape)?,
        File,
        "the header claims {} rows of {}, but the grid has {} values",
        shape[0],
        shape[1],
        values.len()
    );
    Array::new(shape, values)
}
