use std::fs;

use gaussdraw::io::{Array, NpyWriter, read_array, write_atomically, write_npy};
use tempfile::tempdir;

use super::{FILE_NAME, assert_fails};

#[test]
fn npy_has_the_bytes_that_numpy_writes() {
    let folder = tempdir().unwrap();
    let path = folder.path().join(FILE_NAME);
    write_npy(&path, &[1], &[1.5_f32]).unwrap();
    let header = format!(
        "{:117}\n",
        "{'descr': '<f4', 'fortran_order': False, 'shape': (1,), }"
    );
    let expected = [
        b"\x93NUMPY\x01\0\x76\0",
        header.as_bytes(),
        &1.5_f32.to_le_bytes(),
    ];
    assert_eq!(fs::read(&path).unwrap(), expected.concat());
}

#[test]
fn what_is_written_is_read_back() {
    let folder = tempdir().unwrap();
    let path = folder.path().join(FILE_NAME);
    for shape in [vec![], vec![5], vec![2, 1, 3]] {
        let values: Vec<f64> = (0..shape.iter().product())
            .map(|i: usize| 0.1 * i as f64)
            .collect();
        write_npy(&path, &shape, &values).unwrap();
        assert_eq!(read_array(&path), Array::new(shape, values));
    }
    assert_fails(write_npy(&path, &[2], &[1.0]), "do not fit the shape");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn a_stream_takes_its_name_only_when_finished() {
    let folder = tempdir().unwrap();
    let (path, partial) = (
        folder.path().join("draws.npy"),
        folder.path().join("draws.npy.partial"),
    );
    let mut writer = NpyWriter::create(&path, &[2, 2]).unwrap();
    writer.append(&[1.0_f32, 2.0, 3.0]).unwrap();
    writer.append(&[4.0]).unwrap();
    assert!(partial.exists() && !path.exists());
    writer.finish().unwrap();
    assert!(!partial.exists());
    assert_eq!(
        read_array(&path),
        Array::new(vec![2, 2], vec![1.0, 2.0, 3.0, 4.0])
    );
}

#[test]
fn a_stream_with_the_wrong_count_is_refused() {
    let folder = tempdir().unwrap();
    let path = folder.path().join(FILE_NAME);
    let mut writer = NpyWriter::create(&path, &[2]).unwrap();
    writer.append(&[1.0]).unwrap();
    assert_fails(writer.append(&[2.0, 3.0]), "3 values exceed the 2 expected");
    assert_fails(writer.finish(), "only 1 of 2");
    assert!(!path.exists());
}

#[test]
fn a_missing_folder_is_named() {
    let folder = tempdir().unwrap();
    let path = folder.path().join("absent").join(FILE_NAME);
    assert_fails(write_atomically(path, b""), "the folder does not exist");
}
