//! The table of hard data.

use std::path::Path;

use crate::error::ensure;
use crate::field::shape;
use crate::io::Expected;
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
    // Told the width, the reader can tell a column of row numbers from a coordinate.
    let rows = match *run
        .reader
        .clone()
        .array_as(path, Expected::Anything)?
        .shape()
    {
        [rows, _] => rows,
        _ => 1,
    };
    let table = run.reader.field(path, &[rows, width])?;
    let path = path.display();
    ensure!(
        table.shape().last() == Some(&width) && table.shape().len() <= 2,
        Shape,
        "{path}: the table is {}, but it needs {width} columns: {} for the site, and then the value",
        shape::text(table.shape()),
        axes.len()
    );
    if run.reader.header.names_columns_first() {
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
