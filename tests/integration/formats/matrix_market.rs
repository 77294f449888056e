use gaussdraw::io::read_matrix;

use super::samples::{gzip, utf16};
use super::{assert_fails, assert_matrix, assert_refused, read};

const Q: [[f64; 2]; 2] = [[4.0, -1.0], [-1.0, 3.0]];

fn file(kind: &str, body: &str) -> String {
    format!("%%MatrixMarket matrix {kind}\n{body}\n")
}

fn clean() -> String {
    file("coordinate real symmetric", "2 2 3\n1 1 4\n2 1 -1\n2 2 3")
}

#[test]
fn general_coordinates_are_row_then_column() {
    assert_matrix(
        file("coordinate integer general", "2 3 2\n1 3 5\n2 1 -7"),
        &[[0.0, 0.0, 5.0], [-7.0, 0.0, 0.0]],
    );
}

#[test]
fn either_triangle_of_a_symmetric_matrix_is_mirrored() {
    assert_matrix(clean(), &Q);
    assert_matrix(clean().replace("2 1 -1", "1 2 -1"), &Q);
}

#[test]
fn skew_symmetric_entries_change_sign() {
    let skew = [[0.0, -5.0], [5.0, 0.0]];
    assert_matrix(
        file("coordinate real skew-symmetric", "2 2 1\n2 1 5"),
        &skew,
    );
    assert_matrix(file("array real skew-symmetric", "2 2\n5"), &skew);
}

#[test]
fn pattern_entries_are_ones() {
    assert_matrix(
        file("coordinate pattern symmetric", "2 2 1\n2 1"),
        &[[0.0, 1.0], [1.0, 0.0]],
    );
}

#[test]
fn arrays_run_down_the_columns() {
    assert_matrix(
        file("array integer general", "2 3\n1\n2\n3\n4\n5\n6"),
        &[[1.0, 3.0, 5.0], [2.0, 4.0, 6.0]],
    );
    assert_matrix(file("array real symmetric", "2 2\n4\n-1\n3"), &Q);
}

#[test]
fn letter_case_line_ends_blank_lines_and_encoding_do_not_matter() {
    assert_matrix(clean().to_uppercase(), &Q);
    assert_matrix(clean().to_lowercase(), &Q);
    assert_matrix(clean().replace('\n', " \r\n\r\n% note\r\n\t"), &Q);
    assert_matrix(utf16(&format!("\u{FEFF}{}", clean()), u16::to_le_bytes), &Q);
}

#[test]
fn gzip_is_undone() {
    assert_matrix(gzip(clean()), &Q);
}

#[test]
fn repeated_entries_are_summed() {
    assert_matrix(
        file(
            "coordinate real symmetric",
            "2 2 5\n1 1 4\n2 1 1\n2 2 1\n2 1 -2\n2 2 2",
        ),
        &Q,
    );
}

#[test]
fn fortran_exponents_are_read() {
    assert_matrix(
        file("array real general", "1 3\n1.5D+02\n-2d-1\n0.25-120"),
        &[[150.0, -0.2, 0.25e-120]],
    );
}

#[test]
fn round_off_asymmetry_is_left_for_the_model_to_judge() {
    let body = "2 2 2\n1 2 0.3\n2 1 0.30000000000000004";
    assert_matrix(
        file("coordinate real general", body),
        &[[0.0, 0.3], [0.1 + 0.2, 0.0]],
    );
}

#[test]
fn a_file_with_text_before_its_banner_is_not_read_as_a_table() {
    assert_refused(
        format!("% by hand\n{}", clean()),
        "line 2: the Matrix Market banner",
    );
    assert_refused(
        format!("\x1B[32m{}", clean()),
        "line 1: the Matrix Market banner",
    );
}

#[test]
fn both_triangles_under_a_symmetric_banner_are_refused() {
    let both = file("coordinate real symmetric", "2 2 2\n2 1 -1\n1 2 -1");
    assert_refused(both, "line 4: both (1, 2) and (2, 1)");
}

#[test]
fn a_bad_entry_is_refused_by_line() {
    assert_refused(
        clean().replace("2 1 -1", "2 0 -1"),
        "line 4: entry (2, 0) is outside",
    );
    assert_refused(
        clean().replace("-1", "-1,5"),
        "line 4: `-1,5` is not a number",
    );
    assert_refused(
        clean().replace(" -1", ""),
        "line 4: expected `row column value`",
    );
    assert_refused(
        clean().replace("real", "complex"),
        "line 1: a matrix of kind `coordinate complex`",
    );
}

#[test]
fn the_declared_count_is_enforced() {
    assert_refused(
        clean().replace("2 2 3\n1", "2 2 4\n1"),
        "after 3 of its 4 entries",
    );
    assert_refused(clean() + "1 1 1\n", "line 6: there are more entries");
}

#[test]
fn an_entry_that_is_not_finite_is_named() {
    let overflow = file("coordinate real general", "2 2 2\n2 1 1e308\n2 1 1e308");
    assert_fails(
        read(read_matrix, overflow),
        "row 2, column 1 (counting from 1) is inf",
    );
    assert_fails(
        read(read_matrix, "1,NA\n3,4"),
        "row 1, column 2 (counting from 1) is NaN",
    );
}

#[test]
fn a_header_that_claims_a_trillion_is_refused_at_once() {
    let sparse = |sizes| read(read_matrix, file("coordinate real general", sizes));
    assert_fails(
        sparse("9 9 1000000000000"),
        "line 2: the header claims 1000000000000 entries",
    );
    assert_fails(sparse("1000000000000 9 0"), "the limit is");
    assert_refused(
        file("array real general", "1000000 1000000\n1"),
        "claims 1000000000000 entries",
    );
    assert_refused(
        file("coordinate real general", "1000000 1000000 0"),
        "the limit is",
    );
}
