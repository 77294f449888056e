//! The sparse matrices of `scipy.sparse.save_npz`: a zip archive of `.npy` files.

use std::io::Cursor;

use nalgebra_sparse::CooMatrix;
use zip::ZipArchive;
use zip::result::ZipError;

use super::limits::{check_sparse_shape, read_bounded};
use super::npy::Npy;
use super::text::excerpt;
use super::{Array, sparse};
use crate::error::{ensure, error};
use crate::{Error, Result};

pub(super) type Zip<'a> = ZipArchive<Cursor<&'a [u8]>>;

pub(super) fn sparse_matrix(archive: Zip) -> Result<CooMatrix<f64>> {
    Members(archive).sparse_matrix()
}

struct Members<'a>(Zip<'a>);

impl Members<'_> {
    fn sparse_matrix(&mut self) -> Result<CooMatrix<f64>> {
        let (rows, columns) = match self.indices("shape")?[..] {
            [columns] => (1, columns),
            [rows, columns] => (rows, columns),
            ref shape => {
                return Err(error!(
                    Shape,
                    "a matrix has two axes, but this has {}",
                    shape.len()
                ));
            }
        };
        check_sparse_shape(rows, columns)?;
        let data = self.array("data")?;
        let count = data.values().len();
        sparse::require_entries(count)?;
        let (row_indices, column_indices) = match self.format()?.as_str() {
            "bsr" => self.block_indices([rows, columns], &data)?,
            "csr" => (self.expand_pointers(rows, count)?, self.indices("indices")?),
            "csc" => (
                self.indices("indices")?,
                self.expand_pointers(columns, count)?,
            ),
            "coo" if self.has("coords") => {
                let mut coordinates = self.indices("coords")?;
                let column_indices = coordinates.split_off(coordinates.len().saturating_sub(count));
                // An array with one axis has no row indices.
                if rows == 1 && coordinates.is_empty() {
                    coordinates.resize(column_indices.len(), 0);
                }
                (coordinates, column_indices)
            }
            "coo" => (self.indices("row")?, self.indices("col")?),
            "dia" => return from_diagonals(rows, columns, self.array("offsets")?.values(), &data),
            other => {
                return Err(
                    error!(File, "the sparse format {} cannot be read", excerpt(other))
                        .advice("Save `matrix.tocsr()` instead."),
                );
            }
        };
        sparse::from_triplets(
            [rows, columns],
            row_indices,
            column_indices,
            data.into_values(),
        )
    }

    /// The row and column of each value, where `data[k]` is a dense block.
    fn block_indices(
        &mut self,
        [rows, columns]: [usize; 2],
        data: &Array,
    ) -> Result<(Vec<usize>, Vec<usize>)> {
        let [blocks, height @ (1..), width @ (1..)] = *data.shape() else {
            return Err(error!(File, "`data` is not a list of blocks"));
        };
        let block_rows = self.expand_pointers(rows / height, blocks)?;
        let block_columns = self.indices("indices")?;
        let mut indices = (Vec::new(), Vec::new());
        for (row, column) in block_rows.into_iter().zip(block_columns) {
            // A column that is out of range stays so, without overflowing.
            let first_column = column.min(columns) * width;
            for at in 0..height * width {
                indices.0.push(row * height + at / width);
                indices.1.push(first_column + at % width);
            }
        }
        Ok(indices)
    }

    /// The three letters that name the format, stored as bytes or as UTF-32.
    fn format(&mut self) -> Result<String> {
        let bytes = self.bytes("format")?;
        let letters = Npy::parse(&bytes)?.data.iter().filter(|&&byte| byte != 0);
        Ok(letters.map(|&byte| char::from(byte)).collect())
    }

    fn expand_pointers(&mut self, lanes: usize, count: usize) -> Result<Vec<usize>> {
        sparse::expand_starts(&self.indices("indptr")?, lanes, count, "`indptr`")
    }

    fn indices(&mut self, name: &str) -> Result<Vec<usize>> {
        sparse::as_indices(self.array(name)?.into_values(), &format!("`{name}`"))
    }

    fn array(&mut self, name: &str) -> Result<Array> {
        let bytes = self.bytes(name)?;
        let array = Npy::parse(&bytes).and_then(|file| file.to_array());
        array.map_err(|error| error.context(format_args!("{name}.npy")))
    }

    fn bytes(&mut self, name: &str) -> Result<Vec<u8>> {
        ensure!(self.has(name), File, "the archive lacks `{name}.npy`");
        let member = self
            .0
            .by_name(&format!("{name}.npy"))
            .map_err(damaged_zip)?;
        read_bounded(member, "the archive")
    }

    fn has(&self, name: &str) -> bool {
        self.0.index_for_name(&format!("{name}.npy")).is_some()
    }
}

/// `data[k, j]` is the entry in column `j` and row `j − offsets[k]`. What falls outside is padding.
fn from_diagonals(
    rows: usize,
    columns: usize,
    offsets: &[f64],
    data: &Array,
) -> Result<CooMatrix<f64>> {
    let width = match *data.shape() {
        [diagonals, width] if diagonals == offsets.len() => width,
        _ => return Err(error!(File, "`data` does not have one row for each offset")),
    };
    let mut matrix = CooMatrix::new(rows, columns);
    for (index, &value) in data.values().iter().enumerate() {
        let column = index % width;
        let row = column as f64 - offsets[index / width];
        if value != 0.0 && column < columns && (0.0..rows as f64).contains(&row) {
            matrix.push(row as usize, column, value);
        }
    }
    Ok(matrix)
}

pub(super) fn damaged_zip(cause: ZipError) -> Error {
    error!(File, "the zip archive is damaged or cut short ({cause})")
}
