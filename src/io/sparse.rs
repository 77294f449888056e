//! Conversions between lists of entries, compressed rows and dense arrays.

use nalgebra_sparse::{CooMatrix, CsrMatrix};

use super::Array;
use super::limits::{check_sparse_shape, expanded_count, filled, reserve};
use super::request::Expected;
use crate::error::{ensure, error};
use crate::{Result, memory};

/// Sums repeated entries, then checks the sums, since finite entries can add up to infinity.
pub(super) fn compress(entries: &CooMatrix<f64>, expected: Expected) -> Result<CsrMatrix<f64>> {
    let (rows, columns) = (entries.nrows(), entries.ncols());
    if let Expected::Square(Some(side)) = expected {
        ensure!(
            rows == side && columns == side,
            Shape,
            "the matrix is {rows}×{columns}, where {side}×{side} is needed"
        );
    }
    // Every row takes room, in the matrix and while it is sorted.
    let bytes = 24.0 * rows as f64 + 32.0 * entries.nnz() as f64;
    memory::require(bytes, &format!("a matrix of {rows} rows"))?;
    let matrix = CsrMatrix::from(entries);
    for (row, column, value) in matrix.triplet_iter() {
        ensure!(
            value.is_finite(),
            NotFinite,
            "the entry in row {}, column {} (counting from 1) is {value}",
            row + 1,
            column + 1
        );
    }
    Ok(matrix)
}

pub(super) fn to_dense(entries: &CooMatrix<f64>) -> Result<Array> {
    let shape = vec![entries.nrows(), entries.ncols()];
    let mut values = filled(expanded_count(&shape)?, 0.0)?;
    for (row, column, value) in entries.triplet_iter() {
        values[row * entries.ncols() + column] += value;
    }
    Array::new(shape, values)
}

pub(super) fn from_dense(array: &Array) -> Result<CooMatrix<f64>> {
    let (rows, columns) = match *array.shape() {
        [] => (1, 1),
        [columns] => (1, columns),
        [rows, columns] => (rows, columns),
        ref shape => {
            return Err(error!(
                Shape,
                "a matrix has two axes, but the shape is {shape:?}"
            ));
        }
    };
    require_entries(array.values().iter().filter(|&&value| value != 0.0).count())?;
    let mut entries = CooMatrix::new(rows, columns);
    for (index, &value) in array.values().iter().enumerate() {
        if value != 0.0 {
            entries.push(index / columns, index % columns, value);
        }
    }
    Ok(entries)
}

/// Refuses a list of entries that would not fit while it grows.
pub(super) fn require_entries(count: usize) -> Result<()> {
    memory::require(48.0 * count as f64, "the entries")
}

pub(super) fn from_triplets(
    [rows, columns]: [usize; 2],
    row_indices: Vec<usize>,
    column_indices: Vec<usize>,
    values: Vec<f64>,
) -> Result<CooMatrix<f64>> {
    check_sparse_shape(rows, columns)?;
    CooMatrix::try_from_triplets(rows, columns, row_indices, column_indices, values).map_err(|_| {
        error!(
            File,
            "the indices do not fit the values or the {rows} × {columns} shape"
        )
    })
}

/// The row (or column) of each of `count` values, from the positions at which the rows start.
pub(super) fn expand_starts(
    starts: &[usize],
    lanes: usize,
    count: usize,
    name: &str,
) -> Result<Vec<usize>> {
    ensure!(
        starts.len().checked_sub(1) == Some(lanes)
            && starts[0] == 0
            && starts[lanes] == count
            && starts.is_sorted(),
        File,
        "{name} does not rise from 0 to {count} in {lanes} steps"
    );
    let mut indices = Vec::new();
    reserve(&mut indices, count)?;
    for lane in 0..lanes {
        indices.resize(starts[lane + 1], lane);
    }
    Ok(indices)
}

pub(super) fn as_indices(values: Vec<f64>, name: &str) -> Result<Vec<usize>> {
    for &value in &values {
        ensure!(
            value >= 0.0 && value.fract() == 0.0,
            File,
            "{name} holds {value}, which is not an index"
        );
    }
    Ok(values.into_iter().map(|value| value as usize).collect())
}
