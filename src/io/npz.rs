//! numpy's `.npz`: a zip archive of `.npy` files, from `scipy.sparse.save_npz` or `numpy.savez`.

use std::io::Cursor;

use nalgebra_sparse::CooMatrix;
use zip::ZipArchive;
use zip::result::ZipError;

use super::Array;
use super::limits::{check_sparse_shape, read_bounded};
use super::npy::Npy;
use super::text::excerpt;
use crate::error::{ensure, error};
use crate::{Error, Result};

pub(super) const MAGIC: &[u8] = b"PK\x03\x04";

pub(super) enum Archive {
    Sparse(CooMatrix<f64>),
    /// The bytes of the archive's only `.npy` file.
    OneArray(Vec<u8>),
}

pub(super) fn unpack(bytes: &[u8]) -> Result<Archive> {
    let mut members = Members(ZipArchive::new(Cursor::new(bytes)).map_err(damaged)?);
    if members.has("format") && members.has("shape") {
        return members.sparse_matrix().map(Archive::Sparse);
    }
    let names = members.0.file_names().map(|name| name.map(String::from));
    let names: Vec<String> = names.collect::<Result<_, _>>().map_err(damaged)?;
    if names.iter().any(|name| name.starts_with("xl/")) {
        return Err(
            error!(File, "this is an Excel workbook, which cannot be read")
                .advice("Save the sheet as CSV."),
        );
    }
    let arrays: Vec<&str> = names
        .iter()
        .filter_map(|name| name.strip_suffix(".npy"))
        .collect();
    match arrays[..] {
        [] => Err(error!(File, "this zip archive holds no .npy arrays").advice("Unzip it first.")),
        [only] => members.bytes(only).map(Archive::OneArray),
        _ => Err(error!(
            File,
            "the archive holds {} arrays: {}",
            arrays.len(),
            excerpt(&arrays.join(", "))
        )
        .advice("Save the one you mean with `numpy.save`.")),
    }
}

struct Members<'a>(ZipArchive<Cursor<&'a [u8]>>);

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
        let (row_indices, column_indices) = match self.format()?.as_str() {
            "csr" => (self.expand_pointers(rows, &data)?, self.indices("indices")?),
            "csc" => (
                self.indices("indices")?,
                self.expand_pointers(columns, &data)?,
            ),
            "coo" if self.has("coords") => {
                let mut coordinates = self.indices("coords")?;
                let column_indices =
                    coordinates.split_off(coordinates.len().saturating_sub(data.values().len()));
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
        CooMatrix::try_from_triplets(
            rows,
            columns,
            row_indices,
            column_indices,
            data.into_values(),
        )
        .map_err(|_| {
            error!(
                File,
                "the indices do not fit the values or the {rows} × {columns} shape"
            )
        })
    }

    /// The three letters that name the format, stored as bytes or as UTF-32.
    fn format(&mut self) -> Result<String> {
        let bytes = self.bytes("format")?;
        let letters = Npy::parse(&bytes)?.data.iter().filter(|&&byte| byte != 0);
        Ok(letters.map(|&byte| char::from(byte)).collect())
    }

    /// The row (or column) of each value, from the positions at which the rows start.
    fn expand_pointers(&mut self, lanes: usize, data: &Array) -> Result<Vec<usize>> {
        let starts = self.indices("indptr")?;
        let count = data.values().len();
        ensure!(
            starts.len() == lanes + 1
                && starts[0] == 0
                && starts[lanes] == count
                && starts.is_sorted(),
            File,
            "`indptr` does not rise from 0 to {count} in {lanes} steps"
        );
        let mut indices = Vec::with_capacity(count);
        for lane in 0..lanes {
            indices.resize(starts[lane + 1], lane);
        }
        Ok(indices)
    }

    fn indices(&mut self, name: &str) -> Result<Vec<usize>> {
        let values = self.array(name)?.into_values();
        for &value in &values {
            ensure!(
                value >= 0.0 && value.fract() == 0.0,
                File,
                "`{name}` holds {value}, which is not an index"
            );
        }
        Ok(values.into_iter().map(|value| value as usize).collect())
    }

    fn array(&mut self, name: &str) -> Result<Array> {
        let bytes = self.bytes(name)?;
        let array = Npy::parse(&bytes).and_then(|file| file.to_array());
        array.map_err(|error| error.context(format_args!("{name}.npy")))
    }

    fn bytes(&mut self, name: &str) -> Result<Vec<u8>> {
        ensure!(self.has(name), File, "the archive lacks `{name}.npy`");
        let member = self.0.by_name(&format!("{name}.npy")).map_err(damaged)?;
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

fn damaged(cause: ZipError) -> Error {
    error!(File, "the zip archive is damaged or cut short ({cause})")
}
