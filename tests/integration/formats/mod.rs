//! Files as people save them read like clean ones, and doubtful ones are refused by name.

mod damage;
mod graphs;
mod grids;
mod images;
mod matrices;
mod matrix_market;
mod numpy;
mod samples;
mod stacks;
mod tables;
mod untidy;
mod writing;

use std::fmt::Debug;
use std::path::PathBuf;

use gaussdraw::Result;
use gaussdraw::io::{Reader, read_array, read_matrix};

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

/// Reads `bytes` as the file followed by `names`, and gives the warnings too.
fn read_named<T>(
    bytes: impl AsRef<[u8]>,
    names: &str,
    how: impl Fn(&mut Reader, String) -> Result<T>,
) -> Result<(T, String)> {
    let with_warnings = |path: PathBuf| {
        let mut reader = Reader::new();
        let value = how(&mut reader, format!("{}{names}", path.display()))?;
        Ok((value, reader.warnings().join("\n")))
    };
    read(with_warnings, bytes)
}

/// The array has this shape and these values, and no warning unless one that holds `doubt`.
#[track_caller]
fn assert_array(
    bytes: impl AsRef<[u8]>,
    names: &str,
    shape: &[usize],
    values: &[f64],
    doubt: &str,
) {
    let (array, warnings) = read_named(bytes, names, |reader, path| reader.array(path)).unwrap();
    assert_eq!(array.shape(), shape);
    assert_same(array.values(), values);
    assert_doubt(&warnings, doubt);
}

#[track_caller]
fn assert_doubt(warnings: &str, doubt: &str) {
    assert!(
        warnings.contains(doubt) && warnings.is_empty() == doubt.is_empty(),
        "`{warnings}`"
    );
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
    assert_refused(b"MATLAB 7.3 MAT-file", "'-v7'");
    assert_refused(b"CDF\x01\0\0", "gdal_translate");
    assert_refused("# name: a\n# type: sparse matrix\n1 1 2\n", "Octave");
    assert_refused(samples::zip(&[("xl/workbook.xml", vec![])]), "workbook");
    let unknown = read_named("a,b\n1,2\n", ":c", |reader, path| reader.array(path));
    assert_fails(
        unknown,
        "`c` names nothing in this file\n  It has `a`, `b`.",
    );
}
