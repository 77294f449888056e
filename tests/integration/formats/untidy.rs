//! Tables that read like clean ones once their shape is known.

use gaussdraw::Result;
use gaussdraw::io::{Array, read_matrix};

use super::samples::zip;
use super::{
    NAN, assert_array, assert_doubt, assert_fails, assert_refused, assert_same, read, read_named,
};

fn field(bytes: impl AsRef<[u8]>, shape: &[usize]) -> Result<(Array, String)> {
    read_named(bytes, "", |reader, path| reader.field(path, shape))
}

#[track_caller]
fn assert_field(text: impl AsRef<[u8]>, shape: &[usize], values: &[f64]) {
    let (array, warnings) = field(text, shape).unwrap();
    assert_same(array.values(), values);
    assert_doubt(&warnings, "");
}

#[test]
fn empty_lines_labels_and_notes_are_dropped_from_a_grid() {
    for text in [
        "1.5,-2,3\n4,5.25,6\n,,\n,,\n",
        ",,\n1.5,-2,3\n,,\n4,5.25,6\n",
        ",1.5,-2,,3,\n,4,5.25,,6,\n",
        "a,note,b,c\n1.5,fine,-2,3\n4,,5.25,6\n",
        "1.5,-2,3,checked twice\n4,5.25,6\n",
        "site,a,b,c\n1st,1.5,-2,3\n2b,4,5.25,6\n",
        "\"site\nname\",a,b,c\n\"two\nlines, \"\"quoted\"\"\",1.5,-2,3\n5\" pipe,4,5.25,6\n",
        "id,a,b,c\n7,1.5,-2,3\n9,4,5.25,6\nSource: a survey\n",
        "0,1.5,-2,3\n1,4,5.25,6\n",
        "2020,2021,2022\n1.5,-2,3\n4,5.25,6\n",
    ] {
        assert_field(text, &[2, 3], &[1.5, -2.0, 3.0, 4.0, 5.25, 6.0]);
    }
}

#[test]
fn an_empty_line_is_unmeasured_if_the_shape_needs_it() {
    assert_field("1,2\n,\n", &[2, 2], &[1.0, 2.0, NAN, NAN]);
    assert_field("y\n1\n\n3\n", &[3], &[1.0, NAN, 3.0]);
    assert_field("y\n1\n\n3\n", &[2], &[1.0, 3.0]);
    let matrix = read(read_matrix, "2,-1,\n-1,2,\n,,\n").unwrap();
    assert_eq!(
        (matrix.nrows(), matrix.values()),
        (2, &[2.0, -1.0, -1.0, 2.0][..])
    );
}

#[test]
fn a_vector_is_found_beside_its_index() {
    for text in [
        "id,y\n0,0.5\n1,7\n2,3\n",
        "year,y\n1871,0.5\n1872,7\n1875,3\n",
        "y;row\n0,5;1\n7;2\n3;3\n",
        "y\n0,5\n7\n3\n",
    ] {
        assert_field(text, &[3], &[0.5, 7.0, 3.0]);
    }
    assert_fails(
        field("a,b\n0.5,1.5\n0.2,2.5\n", &[2]),
        "several hold numbers: `a`, `b`",
    );
    assert_fails(field("1,5\n2,25\n3,75\n", &[3]), "several ways");
    assert_fails(
        field("id,length\n1,5 m\n2,6 m\n", &[2]),
        "`5 m` is not a number",
    );
    assert_eq!(field("id,y\n1,\n2,\n", &[2]).unwrap().0.shape(), [2, 2]);
    assert_fails(field("1,2,3\n4,5\n", &[2, 3]), "expected 3 cells");
}

#[test]
fn a_column_is_picked_by_its_name() {
    let text = "Survey\nx,Zinc,note\nm,ppm,\n1,200,a\n2,NA,b\n";
    assert_array(text, ":zinc", &[2, 1], &[200.0, NAN], "");
    assert_array(
        "\"a\" \"b\"\n\"1\" 5 6\n\"2\" 7 8\n",
        ":b",
        &[2, 1],
        &[6.0, 8.0],
        "",
    );
    assert_array("x,note\n1.5,good\n2,bad\n", "", &[2, 1], &[1.5, 2.0], "");
}

#[test]
fn thousands_marks_are_read_where_they_cannot_be_decimals() {
    for text in [
        "\"1,300.5\",\"-2,000\"\n",
        "1.300,5;-2.000\n",
        "1 300,5;-2 000\n",
        "1\u{202F}300.5\t-2\u{A0}000\n",
        "1'300.5;-2'000\n",
    ] {
        assert_array(text, "", &[1, 2], &[1300.5, -2000.0], "");
    }
    assert_field("1 300,5\n987,25\n", &[2], &[1300.5, 987.25]);
    assert_field("1,300.5\n2,400.25\n987\n", &[3], &[1300.5, 2400.25, 987.0]);
    assert_refused("1,300.5;2,5\n", "has a comma");
}

#[test]
fn a_doubt_is_named_and_a_word_settles_it() {
    let text = "1.234;987\n";
    assert_array(
        text,
        "",
        &[1, 2],
        &[1.234, 987.0],
        "could mark decimals or thousands",
    );
    assert_array(text, ":decimals", &[1, 2], &[1.234, 987.0], "");
    assert_array(text, ":thousands", &[1, 2], &[1234.0, 987.0], "");
    assert_array("1,234\t987\n", ":thousands", &[1, 2], &[1234.0, 987.0], "");

    let indexed = "0,0.25\n1,0.5\n2,0.25\n";
    let all = [0.0, 0.25, 1.0, 0.5, 2.0, 0.25];
    assert_array(indexed, "", &[3, 2], &all, "the first column counts");
    assert_array(indexed, ":values", &[3, 2], &all, "");
    assert_array(indexed, ":labels", &[3, 1], &[0.25, 0.5, 0.25], "");
    assert_array("0,1,2\n1,2,1\n", ":labels", &[1, 3], &[1.0, 2.0, 1.0], "");

    assert_array("3.5,-9999", "", &[1, 2], &[3.5, -9999.0], "`:nodata=-9999`");
    assert_array("3.5,-9999", ":nodata=-9999", &[1, 2], &[3.5, NAN], "");
}

/// A workbook with sheets of these names and rows.
fn workbook(sheets: &[(&str, &str)]) -> Vec<u8> {
    const SCHEMA: &str = "http://schemas.openxmlformats.org/officeDocument/2006/relationships";
    let paths: Vec<String> = (0..sheets.len())
        .map(|at| format!("xl/worksheets/{at}.xml"))
        .collect();
    let (mut list, mut links) = (String::new(), String::new());
    let mut members = Vec::new();
    for (at, (name, rows)) in sheets.iter().enumerate() {
        list += &format!(r#"<sheet name="{name}" sheetId="{at}" r:id="r{at}"/>"#);
        links += &format!(
            r#"<Relationship Id="r{at}" Type="{SCHEMA}/worksheet" Target="worksheets/{at}.xml"/>"#
        );
        let sheet = format!("<worksheet><sheetData>{rows}</sheetData></worksheet>");
        members.push((paths[at].as_str(), sheet.into()));
    }
    let top = format!(
        r#"<Relationship Id="r" Type="{SCHEMA}/officeDocument" Target="xl/workbook.xml"/>"#
    );
    members.extend([
        (
            "_rels/.rels",
            format!("<Relationships>{top}</Relationships>").into(),
        ),
        (
            "xl/workbook.xml",
            format!(r#"<workbook xmlns:r="{SCHEMA}"><sheets>{list}</sheets></workbook>"#).into(),
        ),
        (
            "xl/_rels/workbook.xml.rels",
            format!("<Relationships>{links}</Relationships>").into(),
        ),
    ]);
    zip(&members)
}

#[test]
fn a_workbook_follows_the_rules_of_a_table() {
    let text = |place: &str, text: &str| {
        format!(r#"<c r="{place}" t="inlineStr"><is><t>{text}</t></is></c>"#)
    };
    let number = |place: &str, value: f64| format!(r#"<c r="{place}"><v>{value}</v></c>"#);
    let notes = format!(r#"<row r="1">{}</row>"#, text("A1", "Read me"));
    let data = format!(
        r#"<row r="2">{}{}</row><row r="3">{}{}</row><row r="4">{}{}</row>"#,
        text("B2", "site"),
        text("C2", "level"),
        text("B3", "two\nlines"),
        number("C3", 1.234),
        text("B4", "b"),
        number("C4", -7.0),
    );
    let one = workbook(&[("Notes", &notes), ("Data", &data)]);
    assert_field(&one, &[2], &[1.234, -7.0]);
    assert_array(&one, "", &[2, 1], &[1.234, -7.0], "");
    let two = workbook(&[("Old", &data), ("New", &data)]);
    assert_refused(&two, "2 sheets of numbers: `Old`, `New`");
    assert_array(two, ":new:level", &[2, 1], &[1.234, -7.0], "");
    let far = format!(
        "<row>{}{}</row>",
        number("A1", 1.0),
        number("XFD1048576", 2.0)
    );
    assert_refused(workbook(&[("Far", &far)]), "only 2 cells");
}
