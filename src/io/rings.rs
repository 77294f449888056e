//! The rings of polygons, from a table of their corners.
//!
//! A ring ends where it returns to its first corner, or at a row with no coordinates. Rings that are
//! not closed may also be parted by blank lines, or by a column that names each row's ring.

use std::path::Path;

use super::Reader;
use super::request::{Expected, Groups};
use super::text::excerpt;
use crate::Result;
use crate::error::{ensure, error};

type Corner = [f64; 2];

/// Columns that are taken to name the rings with no warning: sf's, geopandas', ggplot2's, and one with no name.
const NAMES: [&str; 15] = [
    "",
    "l1",
    "l2",
    "l3",
    "index",
    "index_parts",
    "level_0",
    "level_1",
    "group",
    "piece",
    "id",
    "fid",
    "part",
    "polygon",
    "ring",
];

impl Reader {
    /// The coordinates are the columns with these names, or else `x` and `y`, or else the first two if
    /// no column has a name.
    pub(crate) fn rings(&mut self, path: &Path, names: &[String]) -> Result<Vec<Vec<Corner>>> {
        let mut read = |names: &[String], is_by_place: bool| {
            self.read(path, Expected::Columns(names), |bytes, request| {
                request.groups = Some(Vec::new());
                let (table, lines) = super::reader::columns_of(&bytes, names, request)?;
                let groups = request.groups.take().unwrap_or_default();
                if is_by_place && groups.iter().any(|column| !column.name.is_empty()) {
                    return Ok(None);
                }
                let rings = parted(
                    table.values().as_chunks().0,
                    &lines,
                    &groups,
                    &mut request.warnings,
                );
                Ok(Some(rings.map_err(|error| error.context(path.display()))))
            })
        };
        let [usual, first_two] = [["x", "y"], ["1", "2"]].map(|names| names.map(String::from));
        let rings = read(names, false).or_else(|error| {
            let found = read(&usual, false).or_else(|_| read(&first_two, true));
            found.ok().flatten().map(Some).ok_or(error)
        });
        rings?.unwrap_or(Ok(Vec::new()))
    }
}

fn parted(
    rows: &[Corner],
    lines: &[usize],
    groups: &[Groups],
    warnings: &mut Vec<String>,
) -> Result<Vec<Vec<Corner>>> {
    let is_gap = |row: usize| rows[row].iter().all(|x| x.is_nan());
    let filled: Vec<usize> = (0..rows.len()).filter(|&row| !is_gap(row)).collect();
    if let Some(&row) = filled
        .iter()
        .find(|&&row| !rows[row].iter().all(|x| x.is_finite()))
    {
        return Err(error!(
            NotFinite,
            "line {}: a corner needs two finite coordinates, not {:?}", lines[row], rows[row]
        ));
    }
    let corners = |piece: &[usize]| Vec::from_iter(piece.iter().map(|&row| rows[row]));
    let mut is_start: Vec<bool> = (0..rows.len())
        .map(|row| row > 0 && is_gap(row - 1))
        .collect();
    let pieces = |is_start: &[bool]| Vec::from_iter(filled.chunk_by(|_, &row| !is_start[row]));

    let after_blanks = (1..rows.len()).filter(|&row| lines[row] > lines[row - 1] + 1);
    let blanks = (Some("blank lines".to_owned()), after_blanks.collect());
    let columns = groups.iter().map(|column| {
        let is_known = NAMES.contains(&&*column.name.to_lowercase());
        let what = (!is_known).then(|| format!("the changes in column {}", excerpt(&column.name)));
        (what, column.starts.clone())
    });
    let mut partings: Vec<(Option<String>, Vec<usize>)> = columns.chain([blanks]).collect();
    partings.sort_by_key(|parting| parting.0.is_some());
    for (doubtful, starts) in partings {
        let (before, mut more) = (pieces(&is_start), is_start.clone());
        // Closed rings need no help, and a guess only serves if nothing else has.
        if before
            .iter()
            .all(|piece| closed_rings(&corners(piece)).1.is_empty())
            || (doubtful.is_some() && before.len() > 1)
        {
            break;
        }
        starts.iter().for_each(|&row| more[row] = true);
        let after = pieces(&more);
        if after.len() > before.len() && after.iter().all(|piece| piece.len() >= 3) {
            warnings.extend(doubtful.map(|what| {
                format!(
                    "{what} were taken to part {} rings. End each ring with its first corner, to leave no doubt.",
                    after.len()
                )
            }));
            is_start = more;
        }
    }

    let mut rings = Vec::new();
    for piece in pieces(&is_start) {
        let all = corners(piece);
        let (closed, rest) = closed_rings(&all);
        // One outline may pass through its first corner on the way, as to go round a hole.
        if !rest.is_empty() && !closed.is_empty() && all.first() == all.last() {
            rings.push(all);
            continue;
        }
        ensure!(
            rest.is_empty() || rest.len() >= 3,
            File,
            "line {}: a ring needs at least three corners, but the one that ends here has {}",
            lines[piece[piece.len() - 1]],
            rest.len()
        );
        rings.extend(
            closed
                .into_iter()
                .chain([rest])
                .filter(|ring| !ring.is_empty()),
        );
    }
    Ok(rings)
}

/// The rings that return to their first corner, and the corners after the last of them.
fn closed_rings(corners: &[Corner]) -> (Vec<Vec<Corner>>, Vec<Corner>) {
    let (mut rings, mut ring) = (Vec::<Vec<Corner>>::new(), Vec::new());
    for &corner in corners {
        if ring.len() >= 3 && ring[0] == corner {
            rings.push(std::mem::take(&mut ring));
        } else if ring.last() != Some(&corner) {
            ring.push(corner);
        }
    }
    // A closing corner may have been written twice.
    if rings.last().is_some_and(|last| ring[..] == last[..1]) {
        ring.clear();
    }
    (rings, ring)
}
