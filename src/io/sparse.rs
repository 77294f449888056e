//! Conversions between lists of entries, compressed rows and dense arrays.

use nalgebra_sparse::{CooMatrix, CsrMatrix};

use super::Array;
use super::limits::{expanded_count, reserve};
use crate::Result;
use crate::error::{ensure, error};

/// Sums repeated entries, then checks the sums, since finite entries can add up to infinity.
pub(super) fn compress(entries: &CooMatrix<f64>) -> Result<CsrMatrix<f64>> {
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
    let count = expanded_count(&shape)?;
    let mut values = Vec::new();
    reserve(&mut values, count)?;
    values.resize(count, 0.0);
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
    let mut entries = CooMatrix::new(rows, columns);
    for (index, &value) in array.values().iter().enumerate() {
        if value != 0.0 {
            entries.push(index / columns, index % columns, value);
        }
    }
    Ok(entries)
}
