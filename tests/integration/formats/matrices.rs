//! MATLAB's files, Harwell–Boeing, block matrices, and matrices within archives.

use std::io::Write;

use super::samples::{floats, gzip, sparse_npz, zip};
use super::{assert_array, assert_doubt, assert_matrix, assert_refused, read_named};

const MATRIX: [[f64; 3]; 2] = [[1.0, 0.0, 2.0], [0.0, 3.0, 0.0]];

fn element(kind: u32, data: &[u8]) -> Vec<u8> {
    let mut bytes = [
        &kind.to_le_bytes(),
        &(data.len() as u32).to_le_bytes(),
        data,
    ]
    .concat();
    bytes.resize(bytes.len().next_multiple_of(8), 0);
    bytes
}

fn words(values: &[u32]) -> Vec<u8> {
    element(
        6,
        bytemuck::cast_slice(&values.iter().map(|value| value.to_le()).collect::<Vec<_>>()),
    )
}

fn variable(name: &str, flags: u32, shape: &[u32], parts: &[Vec<u8>]) -> Vec<u8> {
    element(
        14,
        &[
            words(&[flags, 0]),
            words(shape),
            element(1, name.as_bytes()),
            parts.concat(),
        ]
        .concat(),
    )
}

fn mat(variables: &[Vec<u8>]) -> Vec<u8> {
    [
        format!("{:124}\0\x01IM", "MATLAB 5.0 MAT-file").into_bytes(),
        variables.concat(),
    ]
    .concat()
}

/// Doubles, which MATLAB stores as bytes where that loses nothing.
fn dense(name: &str) -> Vec<u8> {
    variable(name, 6, &[2, 3], &[element(2, &[1, 0, 0, 3, 2, 0])])
}

fn sparse(name: &str) -> Vec<u8> {
    variable(
        name,
        5,
        &[2, 3],
        &[
            words(&[0, 1, 0, 9]),
            words(&[0, 1, 2, 3]),
            element(2, &[1, 3, 2, 9]),
        ],
    )
}

pub fn matlab_sample() -> Vec<u8> {
    mat(&[sparse("a")])
}

#[test]
fn matlab_arrays_are_read_dense_sparse_and_compressed() {
    assert_matrix(mat(&[dense("a")]), &MATRIX);
    assert_matrix(matlab_sample(), &MATRIX);
    let mut zlib = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
    zlib.write_all(&dense("a")).unwrap();
    let packed = zlib.finish().unwrap();
    let text = variable("note", 4, &[1, 1], &[element(4, b"a\0")]);
    assert_matrix(
        mat(&[element(15, &packed)[..8 + packed.len()].to_vec(), text]),
        &MATRIX,
    );
    assert_refused(
        mat(&[variable("z", 0x806, &[1, 1], &[words(&[1]), words(&[1])])]),
        "complex",
    );
    assert_refused(
        mat(&[variable("a", 6, &[60_000, 60_000], &[words(&[1])])]),
        "do not fit",
    );
}

#[test]
fn a_matlab_variable_is_picked_by_name_or_by_its_shape() {
    let number = |name| variable(name, 6, &[1, 1], &[words(&[7])]);
    let file = mat(&[number("n"), dense("a")]);
    assert_refused(&file, "2 numeric arrays: `n`, `a`");
    assert_array(&file, ":n", &[1, 1], &[7.0], "");
    let (array, warnings) =
        read_named(&file, "", |reader, path| reader.field(path, &[2, 3])).unwrap();
    assert_eq!(array.values(), MATRIX.as_flattened());
    assert_doubt(&warnings, "`a` was read");
    let fields = [
        words(&[4]),
        element(1, b"id\0\0A\0\0\0"),
        number(""),
        sparse(""),
    ];
    let collection = mat(&[variable("Problem", 2, &[1, 1], &fields)]);
    assert_matrix(&collection, &MATRIX);
    assert_array(collection, ":Problem.id", &[1, 1], &[7.0], "");
}

pub const HARWELL_BOEING: &str = "A title\n 3 1 1 1 0\nRSA 2 2 3 0\n(3I1) (3I1) (1P,3D8.2)\n134\n122\n4.00D+00-.10D+01    20.0\n";

#[test]
fn harwell_boeing_fields_may_touch() {
    assert_matrix(HARWELL_BOEING, &[[4.0, -1.0], [-1.0, 2.0]]);
    let spaced = "T\n3 1 1 1\nrua 2 3 3 0\n(4I3) (3I3) (3E25.16)\n 1 2 3 4\n 1 2 1\n 1.0E+00 3.0E+00 2.0E+00\n";
    assert_matrix(spaced, &MATRIX);
    assert_matrix(
        "T\n2 1 1 0 0\nPZA 2 2 1 0\n(3I2) (1I2)\n 1 2 2\n 2\n",
        &[[0.0, -1.0], [1.0, 0.0]],
    );
    assert_refused(HARWELL_BOEING.replace("RSA", "CSA"), "must be real");
    assert_refused(
        HARWELL_BOEING.replace(" 3 0\n", " 3000000000 0\n"),
        "line 7",
    );
}

#[test]
fn scipys_blocks_are_read() {
    let indices: [(&str, &[i64]); 2] = [("indptr.npy", &[0, 1]), ("indices.npy", &[1])];
    let file = sparse_npz(
        "bsr",
        [2, 4],
        floats("1, 2, 2", &[1.0, 2.0, 3.0, 4.0]),
        &indices,
    );
    assert_matrix(file, &[[0.0, 0.0, 1.0, 2.0], [0.0, 0.0, 3.0, 4.0]]);
}

#[test]
fn the_collections_archive_gives_its_matrix_or_a_named_member() {
    let mut archive = tar::Builder::new(Vec::new());
    for (path, value) in [
        ("bus/bus_b.mtx", 1),
        ("bus/bus.mtx", 2),
        ("bus/._bus.mtx", 3),
    ] {
        let text = format!("%%MatrixMarket matrix array real general\n1 1\n{value}\n");
        let mut header = tar::Header::new_gnu();
        header.set_size(text.len() as u64);
        archive
            .append_data(&mut header, path, text.as_bytes())
            .unwrap();
    }
    let file = gzip(archive.into_inner().unwrap());
    assert_matrix(&file, &[[2.0]]);
    assert_array(&file, ":bus_b", &[1, 1], &[1.0], "");
    let arrays = zip(&[
        ("x.npy", floats("1,", &[1.0])),
        ("y.npy", floats("1,", &[2.0])),
    ]);
    assert_array(arrays, ":y", &[1], &[2.0], "");
}
