use super::samples::{gzip, utf16};
use super::{NAN, assert_reads, assert_refused};

const TABLE: [[f64; 3]; 2] = [[1.5, -2.0, 3.0], [4.0, 5.25, 6.0]];
const CLEAN: &str = "1.5,-2,3\n4,5.25,6\n";

#[test]
fn commas_semicolons_tabs_and_spaces_separate() {
    for separator in [",", ", ", " , ", ",\t", ";", "; ", "\t", " ", "   "] {
        assert_reads(CLEAN.replace(',', separator), &TABLE);
    }
    assert_reads(format!("sep=;\n{}", CLEAN.replace(',', ";")), &TABLE);
}

#[test]
fn decimal_commas_are_read_with_any_separator() {
    for separator in [";", "\t", " "] {
        assert_reads(CLEAN.replace(',', separator).replace('.', ","), &TABLE);
    }
    assert_reads("\"1,5\",-2,3\n4,\"5,25\",6", &TABLE);
    assert_reads("sep=;\n1,5\n2", &[[1.5], [2.0]]);
}

#[test]
fn a_comma_that_may_group_thousands_is_refused() {
    assert_refused(
        "12\t1,234\n13\t999",
        "line 1: the comma in `1,234` could mark decimals or thousands",
    );
    assert_refused(
        "1.234;5\n7;2,5",
        "line 2: `2,5` has a comma, but `1.234` on line 1 has a point",
    );
    assert_refused("a;b\n1.23,5;1\n2;3", "without thousands separators");
    assert_reads("12;1,234", &[[12.0, 1.234]]);
}

#[test]
fn pairs_of_integers_are_two_columns_unless_they_look_like_decimals() {
    assert_reads("0,1\n1,0\n", &[[0.0, 1.0], [1.0, 0.0]]);
    assert_reads("year,month\n1871,01\n", &[[1871.0, 1.0]]);
    assert_refused("\"x\"\n1,5\n2,25\n", "line 2: `1,5` could be two numbers");
    assert_refused("1,5\n2,05\n", "line 2: `2,05` could be two numbers");
    assert_refused("1,5\n2\n", "`sep=;`");
}

#[test]
fn titles_comments_and_headers_are_skipped() {
    for above in [
        "a,b,c\n",
        "\"a, in m\",\"2nd\",true\n",
        "Run 3; second try\n\n",
        "2024 survey,,\n,,\n",
        "Flow,,\n,,\na,b,c\n-,m,s\n",
        ",group,\na,b,c\n",
        "# 7,8,9\n% 7,8,9\n",
    ] {
        assert_reads(format!("{above}{CLEAN}"), &TABLE);
    }
    assert_reads(
        "Nile, yearly flow\nvolume\n1120\n1160\n",
        &[[1120.0], [1160.0]],
    );
}

#[test]
fn r_row_labels_are_dropped() {
    assert_reads(
        "\"\",\"V1\",\"V2\",\"V3\"\n\"1\",1.5,-2,3\n\"2\",4,5.25,6\n",
        &TABLE,
    );
    assert_reads(
        "\"\";\"1\";\"2\";\"3\"\n\"7\";1,5;-2;3\n\"9\";4;5,25;6\n",
        &TABLE,
    );
    assert_reads(
        "\"V1\" \"V2\" \"V3\"\n\"1\" 1.5 -2 3\n\"2\" 4 5.25 6\n",
        &TABLE,
    );
    assert_reads(
        "\"1\" \"2\" \"3\"\n\"1\" 1.5 -2 3\n\"2\" 4 5.25 6\n",
        &TABLE,
    );
    assert_reads("V1 V2 V3\n1 1.5 -2 3\n2 4 5.25 6\n", &TABLE);
}

#[test]
fn pandas_row_labels_and_column_numbers_are_dropped() {
    assert_reads(",0,1,2\n0,1.5,-2,3\n1,4,5.25,6\n", &TABLE);
    assert_reads(",a,b,c\n10,1.5,-2,3\n20,4,5.25,6\n", &TABLE);
    assert_reads("0,1,2\n1.5,-2.0,3.0\n4.0,5.25,6.0\n", &TABLE);
    assert_reads(
        "date,a,b,c\n2024-01-31,1.5,-2,3\n2024-02-29,4,5.25,6\n",
        &TABLE,
    );
    assert_reads(
        ",2020,2021,2022\nNew York,1.5,-2,3\nLe Mans,4,5.25,6\n",
        &TABLE,
    );
    assert_reads(",0\n0,1.5\n1,\n", &[[1.5], [NAN]]);
}

#[test]
fn a_named_column_of_numbers_is_data() {
    assert_reads("step,x\n0,5\n1,6\n", &[[0.0, 5.0], [1.0, 6.0]]);
    assert_reads(
        "\"a\",\"b\"\n\"1\",\"5\"\n\"2\",\"6\"\n",
        &[[1.0, 5.0], [2.0, 6.0]],
    );
}

#[test]
fn a_first_row_that_may_be_pandas_names_is_refused() {
    assert_refused(
        "0\n1.5\n2.5\n",
        "line 1: this could be a row of data or the names",
    );
    assert_refused(",0,1\n5,1.5,2.5\n9,3.5,4.5\n", "line 1: this could be");
    assert_reads("0.0\n1.5\n", &[[0.0], [1.5]]);
    assert_reads("0,1,2\n3,4,5\n", &[[0.0, 1.0, 2.0], [3.0, 4.0, 5.0]]);
}

#[test]
fn encodings_line_ends_and_gzip_do_not_matter() {
    for mark in ["", "\u{FEFF}"] {
        let text = format!("{mark}{CLEAN}");
        assert_reads(utf16(&text, u16::to_le_bytes), &TABLE);
        assert_reads(utf16(&text, u16::to_be_bytes), &TABLE);
        assert_reads(gzip(text), &TABLE);
    }
    for line_end in ["\r\n", "\r", "\r\r\n", "\n \n"] {
        assert_reads(CLEAN.replace('\n', line_end), &TABLE);
    }
    assert_reads([b"H\xF6he,b,c\n", CLEAN.as_bytes()].concat(), &TABLE);
}

#[test]
fn na_nan_and_empty_cells_are_unmeasured() {
    assert_reads("#N/A,NA,nan\n,1,\n", &[[NAN, NAN, NAN], [NAN, 1.0, NAN]]);
    assert_reads(",,\n,1,\n,,\n", &[[NAN; 3], [NAN, 1.0, NAN], [NAN; 3]]);
    assert_reads(
        "\t1\t\n\t\t\n\t2\t\n",
        &[[NAN, 1.0, NAN], [NAN; 3], [NAN, 2.0, NAN]],
    );
    assert_reads("y\nNA\n\"\"\n2\n", &[[NAN], [NAN], [2.0]]);
    assert_reads("name,y\na,\nb,2\n", &[[NAN], [2.0]]);
}

#[test]
fn a_trailing_separator_is_not_a_column_unless_it_is_named() {
    assert_reads(CLEAN.replace('\n', ",\n"), &TABLE);
    assert_reads("a,b\n1,\n2,\n", &[[1.0, NAN], [2.0, NAN]]);
}

#[test]
fn an_empty_row_that_may_be_a_stray_line_is_refused() {
    assert_refused("1\n\n3\n", "line 2: this empty row");
    assert_refused(format!("{CLEAN},,\n"), "line 3: this empty row");
}

#[test]
fn logical_values_and_other_spellings_of_numbers_are_read() {
    assert_reads(
        "TRUE,False,\u{2212}2,1D2,-Inf",
        &[[1.0, 0.0, -2.0, 100.0, f64::NEG_INFINITY]],
    );
}

#[test]
fn a_slip_is_never_taken_for_a_header_or_a_label() {
    assert_refused(
        CLEAN.replace("-2", "-2x"),
        "line 1, column 2: `-2x` is not a number",
    );
    assert_refused(CLEAN.replace("1.5", "l.5"), "line 1, column 1");
    assert_refused(format!("{CLEAN}Total,3.25,9\n"), "line 3, column 1");
    assert_refused("#DIV/0!\n2\n", "line 1, column 1");
    assert_refused("5 m,1\n6 m,2\n", "line 1, column 1");
    assert_refused("level\n<0.05\n0.3\n", "line 2, column 1: `<0.05`");
    assert_refused("a,b\n1,> 9\n2,3\n", "A bound is no measurement");
}

#[test]
fn ragged_and_empty_tables_are_refused() {
    assert_refused(
        "1,2,3\n4,5\n",
        "line 2: expected 3 cells as on line 1, but found 2",
    );
    assert_refused("a,b\n", "no rows of numbers");
}
