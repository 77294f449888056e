//! FITS, ESRI's ASCII grids and GSLIB.

use super::{NAN, assert_array, assert_refused};

/// One header and its data, each padded to a block.
pub fn fits_unit(cards: &[(&str, &str)], data: &[u8]) -> Vec<u8> {
    let card =
        |(key, value): &(&str, &str)| format!("{:80}", format!("{key:8}= {value:>20} / a remark"));
    let header = cards.iter().map(card).collect::<String>() + "END";
    let mut bytes = format!("{header:2880}").into_bytes();
    bytes.extend(data);
    bytes.resize(bytes.len().next_multiple_of(2880), 0);
    bytes
}

pub fn fits(bitpix: &str, more: &[(&str, &str)], data: &[u8]) -> Vec<u8> {
    let first = [
        ("SIMPLE", "T"),
        ("BITPIX", bitpix),
        ("NAXIS", "2"),
        ("NAXIS1", "2"),
        ("NAXIS2", "1"),
    ];
    fits_unit(&[&first, more].concat(), data)
}

#[test]
fn fits_gives_physical_values_with_its_axes_reversed() {
    let scaled = [("BSCALE", "5.0D-1"), ("BZERO", "100"), ("BLANK", "-1")];
    assert_array(
        fits("16", &scaled, &[1, 2, 255, 255]),
        "",
        &[1, 2],
        &[229.0, NAN],
        "",
    );
    let floats = [1.5f32.to_be_bytes(), f32::NAN.to_be_bytes()].concat();
    assert_array(fits("-32", &[], &floats), "", &[1, 2], &[1.5, NAN], "");
    let unsigned = [(i64::MIN + 3).to_be_bytes(), i64::MIN.to_be_bytes()].concat();
    assert_array(
        fits("64", &[("BZERO", "9223372036854775808")], &unsigned),
        "",
        &[1, 2],
        &[3.0, 0.0],
        "",
    );
    assert_refused(
        &fits("-64", &[], &[0; 16])[..2890],
        "the file ends after 10",
    );
}

#[test]
fn a_fits_extension_is_picked_by_name_or_number() {
    let image = |name, value| {
        let cards = [
            ("XTENSION", "'IMAGE   '"),
            ("BITPIX", "8"),
            ("NAXIS", "1"),
            ("NAXIS1", "1"),
            ("EXTNAME", name),
        ];
        fits_unit(&cards, &[value])
    };
    let empty = fits_unit(&[("SIMPLE", "T"), ("BITPIX", "8"), ("NAXIS", "0")], &[]);
    let file = [empty, image("'SCI/1'", 5), image("'ERR'", 6)].concat();
    assert_array(&file, "", &[1], &[5.0], "`SCI/1`, `ERR`");
    assert_array(&file, ":err", &[1], &[6.0], "");
    assert_array(&file, ":1", &[1], &[5.0], "");
}

#[test]
fn an_esri_grid_has_its_declared_shape_and_no_data_value() {
    let header = "NCOLS 3\nnrows\t2\nxllcenter 0,5\nyllcenter 0\ncellsize 30\n";
    let values = [1.0, NAN, 3.5, 4.0, 5.0, 6.0];
    assert_array(
        format!("{header}NODATA_value -1\n1 -1.0\n3,5 4 5 6"),
        "",
        &[2, 3],
        &values,
        "",
    );
    let least = format!("{header}nodata_value -3.4028235e+38\n1 -3.40282e38 3.5\n4 5 6\n");
    assert_array(least, "", &[2, 3], &values, "");
    assert_refused("ncols 99999999\nnrows 99999999\n1 2\n", "has 2 values");
}

#[test]
fn a_gslib_grid_has_x_fastest() {
    let rows = "facies\n1\n2\n3\n4\n-9966699\n6\n";
    let values = [1.0, 2.0, 3.0, 4.0, NAN, 6.0];
    for top in [
        "3 2 1\n1\n",
        "channels (3x2x1)\n1\n",
        "a title\n1 3 2 1 0.5 0.5 0.5\n",
    ] {
        assert_array(format!("{top}{rows}"), "", &[2, 3], &values, "");
    }
    assert_array(format!("1 2 3\n1\n{rows}"), "", &[3, 2, 1], &values, "");
    assert_array(format!("title\n1\n{rows}"), "", &[6, 1], &values, "");
    assert_refused(format!("4 1 1\n1\n{rows}"), "a grid of 4 sites");
    let two = "2 1 1\n2\nporosity\nlog k\n0.1 5\n0.2 6\n";
    assert_refused(two, "2 variables: `porosity`, `log k`");
    assert_array(two, ":log k", &[1, 2], &[5.0, 6.0], "");
}
