use gaussdraw::io::{read_array, read_matrix};

use super::samples::{floats, gzip, integers, npy, npy_with_header, sparse_npz, zip};
use super::{NAN, assert_fails, assert_matrix, assert_reads, assert_refused, read};

const MATRIX: [[f64; 3]; 2] = [[1.0, 0.0, 2.0], [0.0, 3.0, 0.0]];

#[test]
fn every_real_type_is_read_in_either_byte_order() {
    let x87_minus_three = [0, 0, 0, 0, 0, 0, 0, 0xC0, 0, 0xC0, 1, 2, 3, 4, 5, 6];
    let cases: [(&str, &[u8], f64); 14] = [
        ("b1", &[1], 1.0),
        ("u1", &[200], 200.0),
        ("u2", &60_000_u16.to_le_bytes(), 6e4),
        ("u4", &4_000_000_000_u32.to_le_bytes(), 4e9),
        ("u8", &10_u64.pow(19).to_le_bytes(), 1e19),
        ("i1", &(-3_i8).to_le_bytes(), -3.0),
        ("i2", &(-3_i16).to_le_bytes(), -3.0),
        ("i4", &(-3_i32).to_le_bytes(), -3.0),
        ("i8", &(-3_i64).to_le_bytes(), -3.0),
        ("f2", &[0, 0xC2], -3.0),
        ("f4", &1.5_f32.to_le_bytes(), 1.5),
        ("f8", &NAN.to_le_bytes(), NAN),
        ("f12", &x87_minus_three[..12], -3.0),
        ("f16", &x87_minus_three, -3.0),
    ];
    for (scalar, little, value) in cases {
        let big: Vec<u8> = little.iter().rev().copied().collect();
        assert_reads(npy(&format!("<{scalar}"), "1, 1", little), &[[value]]);
        assert_reads(npy(&format!(">{scalar}"), "1, 1", &big), &[[value]]);
    }
}

#[test]
fn a_quadruple_precision_one_is_not_mistaken_for_zero() {
    assert_refused(
        npy("<f16", "1,", &(0x3FFF_u128 << 112).to_le_bytes()),
        "longdouble",
    );
}

#[test]
fn fortran_order_becomes_row_major() {
    let header = "{'descr': '|u1', 'fortran_order': True, 'shape': (2, 3, 2)}";
    let array = read(
        read_array,
        npy_with_header(header, &[0, 6, 2, 8, 4, 10, 1, 7, 3, 9, 5, 11]),
    )
    .unwrap();
    assert_eq!(array.shape(), [2, 3, 2]);
    assert_eq!(array.values(), (0..12).map(f64::from).collect::<Vec<_>>());
}

#[test]
fn later_versions_and_other_writers_headers_are_read() {
    let header = r#"{"shape":(1L,2L),"fortran_order":False,"descr":"|u1"}"#;
    let bytes = [
        b"\x93NUMPY\x02\0",
        &(header.len() as u32).to_le_bytes()[..],
        header.as_bytes(),
        &[7, 8],
    ];
    assert_reads(bytes.concat(), &[[7.0, 8.0]]);
}

#[test]
fn a_dense_array_serves_as_a_matrix() {
    assert_matrix(gzip(floats("2, 3", MATRIX.as_flattened())), &MATRIX);
    let row = read(read_matrix, floats("3,", &MATRIX[0])).unwrap();
    assert_eq!((row.nrows(), row.ncols(), row.nnz()), (1, 3, 2));
    assert_fails(read(read_matrix, floats("1, 1, 1", &[1.0])), "two axes");
}

#[test]
fn types_that_are_not_real_are_refused_with_advice() {
    assert_refused(npy("<c8", "1,", &[0; 8]), "complex");
    assert_refused(npy("|O", "", b"pickle"), "save_npz");
    assert_refused(
        npy_with_header("{'descr': [('a', '<f8')]}", &[]),
        "named fields",
    );
}

#[test]
fn a_shape_must_match_the_bytes_that_follow() {
    assert_refused(
        floats("1000000, 1000000", &[1.0]),
        "claims 1000000000000 values",
    );
    assert_refused(
        floats("9999999999999, 9999999999999", &[1.0]),
        "too many values",
    );
    assert_refused(floats("1000000000000, 0", &[]), "holds no values");
    assert_refused(floats("1,", &[1.0, 2.0]), "8 bytes follow");
}

#[test]
fn scipy_csr_csc_and_coo_are_read() {
    let npz = |format, data: &[f64], indices| {
        sparse_npz(
            format,
            [2, 3],
            floats(&format!("{},", data.len()), data),
            indices,
        )
    };
    assert_matrix(
        npz(
            "csr",
            &[2.0, 1.0, 3.0],
            &[("indptr.npy", &[0, 2, 3]), ("indices.npy", &[2, 0, 1])],
        ),
        &MATRIX,
    );
    assert_matrix(
        npz(
            "csc",
            &[1.0, 3.0, 2.0],
            &[("indptr.npy", &[0, 1, 2, 3]), ("indices.npy", &[0, 1, 0])],
        ),
        &MATRIX,
    );
    assert_matrix(
        npz(
            "coo",
            &[1.0, 2.0, 1.0, 2.0],
            &[("row.npy", &[0, 0, 1, 1]), ("col.npy", &[0, 2, 1, 1])],
        ),
        &MATRIX,
    );
    assert_matrix(
        npz(
            "coo",
            &[1.0, 2.0, 3.0],
            &[("coords.npy", &[0, 0, 1, 0, 2, 1])],
        ),
        &MATRIX,
    );
}

#[test]
fn the_padding_of_scipy_diagonals_is_ignored() {
    let data = floats("2, 3", &[1.0, 3.0, NAN, 9.0, 9.0, 2.0]);
    assert_matrix(
        sparse_npz("dia", [2, 3], data, &[("offsets.npy", &[0, 2])]),
        &MATRIX,
    );
}

#[test]
fn an_inconsistent_sparse_archive_is_refused() {
    let csr = |shape, starts, indices| {
        sparse_npz(
            "csr",
            shape,
            floats("1,", &[1.0]),
            &[("indptr.npy", starts), ("indices.npy", indices)],
        )
    };
    assert_refused(
        csr([2, 2], &[0, 1_000_000_000_000, 1], &[0]),
        "`indptr` does not rise",
    );
    assert_refused(csr([2, 2], &[0, 0, 1], &[2]), "the indices do not fit");
    assert_refused(csr([2, 2], &[0, 0, 1], &[-1]), "not an index");
    assert_refused(csr([1_000_000_000_000, 2], &[0, 1], &[0]), "the limit is");
}

#[test]
fn a_dense_archive_is_read_only_if_it_holds_one_array() {
    assert_reads(zip(&[("arr_0.npy", floats("1, 1", &[5.0]))]), &[[5.0]]);
    assert_refused(
        zip(&[("x.npy", integers(&[1])), ("y.npy", integers(&[2]))]),
        "2 arrays: `x`, `y`",
    );
}
