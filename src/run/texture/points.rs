//! The table of hard data.

use std::path::Path;

use crate::error::ensure;
use crate::field::shape;
use crate::io::{Array, Expected, Reader};
use crate::report::range_of;
use crate::run::lifecycle::Run;
use crate::{Field, Result};

/// Each datum's site, and its value in each channel.
pub fn read(
    path: &Path,
    exemplar: &[Field<f64, 3>],
    run: &mut Run,
) -> Result<Vec<([usize; 3], Vec<f64>)>> {
    let sides = exemplar[0].shape();
    let axes: Vec<usize> = (0..3).filter(|&axis| sides[axis] > 1).collect();
    let width = axes.len() + exemplar.len();
    let (table, is_in_order) = table(path, axes.len(), width, &mut run.reader)?;
    let path = path.display();
    ensure!(
        table.shape().last() == Some(&width) && table.shape().len() <= 2,
        Shape,
        "{path}: the table is {}, but it needs {width} columns: {} for the site, and then the value",
        shape::text(table.shape()),
        axes.len()
    );
    if !is_in_order && run.reader.header.names_columns_first() {
        run.warn(format!(
            "{path}: its columns were taken in the order of the exemplar's axes, so x counts along the \
             first. If x runs across the picture, exchange the columns and their names."
        ));
    }
    let mut data = Vec::new();
    for (row, number) in table.values().chunks_exact(width).zip(1..) {
        let (coordinates, values) = row.split_at(axes.len());
        ensure!(
            coordinates.iter().all(|at| *at >= 0.0 && at.fract() == 0.0),
            Invalid,
            "{path}: datum {number} is at {coordinates:?}, but sites are whole numbers from 0"
        );
        let mut at = [0; 3];
        for (&axis, &coordinate) in axes.iter().zip(coordinates) {
            at[axis] = coordinate as usize;
        }
        data.push((at, values.to_vec()));
    }
    let (low, high) = range_of(&exemplar.iter().map(Field::as_slice).collect::<Vec<_>>());
    let is_beyond = |value: &f64| (value - (low + high) / 2.0).abs() > 0.6 * (high - low);
    let beyond = data
        .iter()
        .filter(|datum| datum.1.iter().any(is_beyond))
        .count();
    if beyond > 0 {
        run.warn(format!(
            "{path}: {beyond} data lie beyond the exemplar's values, {low} to {high}, so the field around them cannot reach them"
        ));
    }
    Ok(data)
}

/// The table, and whether its names have put its axes in order.
fn table(path: &Path, axes: usize, width: usize, reader: &mut Reader) -> Result<(Array, bool)> {
    let mut first = reader.clone();
    let whole = first.array_as(path, Expected::Anything);
    let mut names = first.header.names();
    let place = |name: &&str| match name.to_lowercase().as_str() {
        "plane" | "slice" => 0,
        "row" => 1,
        "col" | "column" => 2,
        _ => 3,
    };
    let is_in_order = names.iter().filter(|name| place(name) < 3).count() == axes;
    if is_in_order {
        names.sort_by_key(place);
    }
    // By name, empty rows and other columns do no harm.
    if names.len() == width && reader.clone().columns(path, &names).is_ok() {
        return Ok((reader.columns(path, &names)?, is_in_order));
    }
    // Told the width, the reader can tell a column of row numbers from a coordinate.
    let rows = match *whole?.shape() {
        [rows, _] => rows,
        _ => 1,
    };
    Ok((reader.field(path, &[rows, width])?, false))
}
