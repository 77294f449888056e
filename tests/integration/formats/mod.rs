//! Files as people save them read like clean ones, and doubtful ones are refused by name.

mod damage;
mod images;
mod matrix_market;
mod numpy;
mod samples;
mod tables;
mod writing;

use std::fmt::Debug;
use std::path::PathBuf;

use gaussdraw::Result;
use gaussdraw::io::{read_array, read_matrix};

const NAN: f64 = f64::NAN;

/// The name of every test file. It has no extension, so only the content can give the format away.
const FILE_NAME: &str = "users-file";

/// Saves `bytes` as a file and hands it to `reader`.
fn read<T>(reader: impl Fn(PathBuf) -> Result<T>, bytes: impl AsRef<[u8]>) -> Result<T> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(FILE_NAME);
    std::fs::write(&path, bytes).unwrap();
    reader(path)
}

/// Compares through the debug form, in which NaN equals NaN.
#[track_caller]
fn assert_same(found: &[f64], expected: &[f64]) {
    assert_eq!(format!("{found:?}"), format!("{expected:?}"));
}

#[track_caller]
fn assert_reads<const COLUMNS: usize>(bytes: impl AsRef<[u8]>, rows: &[[f64; COLUMNS]]) {
    let array = read(read_array, bytes).unwrap();
    assert_same(array.values(), rows.as_flattened());
    assert_eq!(array.shape(), [rows.len(), COLUMNS]);
}

#[track_caller]
fn assert_matrix<const COLUMNS: usize>(bytes: impl AsRef<[u8]>, rows: &[[f64; COLUMNS]]) {
    let matrix = nalgebra::DMatrix::from(&read(read_matrix, &bytes).unwrap());
    assert_eq!(
        matrix,
        nalgebra::DMatrix::from_row_slice(rows.len(), COLUMNS, rows.as_flattened())
    );
    assert_reads(bytes, rows);
}

/// The outcome is an error that names the file and gives `cause`.
#[track_caller]
fn assert_fails(outcome: Result<impl Debug>, cause: &str) {
    let message = outcome.unwrap_err().to_string();
    assert!(
        message.contains(FILE_NAME) && message.contains(cause),
        "{message}"
    );
}

#[track_caller]
fn assert_refused(bytes: impl AsRef<[u8]>, cause: &str) {
    assert_fails(read(read_array, bytes), cause);
}

#[test]
fn missing_empty_and_foreign_files_are_named() {
    assert_fails(read_array(FILE_NAME), "cannot open");
    assert_refused("", "empty");
    assert_refused(b"\x89HDF\r\n", "HDF5");
    assert_refused(b"\x01\x02\0\0\xFF", "neither text nor a known format");
    assert_refused(
        samples::zip(&[("xl/workbook.xml", vec![])]),
        "Save the sheet as CSV",
    );
}
