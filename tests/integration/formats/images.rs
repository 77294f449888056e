use gaussdraw::io::{read_array, read_image};
use png::BitDepth::{Eight, Four, One, Sixteen, Two};
use png::ColorType::{Grayscale, GrayscaleAlpha, Indexed, Rgb, Rgba};
use tiff::encoder::colortype::{Gray8, Gray16, Gray32Float, Gray64Float, GrayI16, RGBA16};

use super::samples::{floats, jpeg, npy, palette_tiff, png, tiff};
use super::{NAN, assert_fails, assert_reads, assert_refused, assert_same, read};

/// `planes` lists the channels of the first frame, then those of the next.
#[track_caller]
fn assert_image(bytes: Vec<u8>, full_scale: Option<f64>, planes: &[&[f64]]) {
    let image = read(read_image, bytes).unwrap();
    assert_eq!(image.full_scale(), full_scale);
    assert_eq!(image.frames() * image.channels(), planes.len());
    for (index, plane) in planes.iter().enumerate() {
        assert_same(
            image.plane(index / image.channels(), index % image.channels()),
            plane,
        );
    }
}

#[test]
fn png_keeps_its_units_at_every_depth() {
    let grey = |depth, data: &[u8]| png((Grayscale, depth), 2, data, |_| ());
    assert_image(grey(One, &[0b1000_0000]), Some(1.0), &[&[1.0, 0.0]]);
    assert_image(grey(Two, &[0b1101_0000]), Some(3.0), &[&[3.0, 1.0]]);
    assert_image(grey(Four, &[0xF7]), Some(15.0), &[&[15.0, 7.0]]);
    assert_image(grey(Eight, &[255, 7]), Some(255.0), &[&[255.0, 7.0]]);
    assert_image(
        grey(Sixteen, &[1, 2, 255, 254]),
        Some(65535.0),
        &[&[258.0, 65534.0]],
    );
}

#[test]
fn a_png_palette_gives_colours_not_indices() {
    let indexed = |palette: &'static [u8]| {
        png((Indexed, One), 2, &[0b1000_0000], |file| {
            file.set_palette(palette)
        })
    };
    assert_image(
        indexed(&[1, 2, 3, 4, 5, 6]),
        Some(255.0),
        &[&[4.0, 1.0], &[5.0, 2.0], &[6.0, 3.0]],
    );
    assert_image(indexed(&[9, 9, 9, 4, 4, 4]), Some(255.0), &[&[4.0, 9.0]]);
}

#[test]
fn only_fully_transparent_pixels_are_unmeasured() {
    assert_reads(
        png((GrayscaleAlpha, Eight), 2, &[5, 0, 6, 1], |_| ()),
        &[[NAN, 6.0]],
    );
    assert_reads(
        png((Rgba, Eight), 2, &[1, 2, 3, 0, 6, 6, 6, 9], |_| ()),
        &[[NAN, 6.0]],
    );
    assert_reads(
        png((Grayscale, Eight), 2, &[5, 6], |file| {
            file.set_trns(vec![0, 5])
        }),
        &[[NAN, 6.0]],
    );
    assert_reads(
        tiff::<RGBA16>(&[&[1, 2, 3, 0, 600, 600, 600, 9]]),
        &[[NAN, 600.0]],
    );
}

#[test]
fn a_colour_image_is_not_an_array() {
    assert_refused(png((Rgb, Eight), 1, &[1, 1, 2], |_| ()), "colour image");
}

#[test]
fn jpeg_is_turned_as_its_orientation_tag_says() {
    let blocks_in_reading_order = [
        "012345", "210543", "543210", "345012", "031425", "304152", "524130", "251403",
    ];
    for (orientation, expected) in (1..).zip(blocks_in_reading_order) {
        let image = read(read_image, jpeg(orientation)).unwrap();
        assert_eq!(image.columns(), if orientation < 5 { 24 } else { 16 });
        let corners = image
            .plane(0, 0)
            .chunks(image.columns())
            .step_by(8)
            .flat_map(|row| row.iter().step_by(8));
        let blocks: String = corners
            .map(|level| (level / 40.0).round().to_string())
            .collect();
        assert_eq!(blocks, expected, "orientation {orientation}");
    }
}

#[test]
fn tiff_keeps_integers_and_floats_exactly() {
    assert_image(
        tiff::<Gray16>(&[&[65534, 1]]),
        Some(65535.0),
        &[&[65534.0, 1.0]],
    );
    assert_image(tiff::<GrayI16>(&[&[-300, 1]]), None, &[&[-300.0, 1.0]]);
    assert_image(
        tiff::<Gray32Float>(&[&[-0.5, f32::NAN]]),
        None,
        &[&[-0.5, NAN]],
    );
    assert_image(
        tiff::<Gray64Float>(&[&[0.1, 1e300]]),
        None,
        &[&[0.1, 1e300]],
    );
}

#[test]
fn a_tiff_palette_gives_colours_not_indices() {
    let palette = [0, 1, 2, 3, 10, 11, 12, 13, 20, 21, 22, 23];
    let planes: [&[f64]; 3] = [&[3.0, 0.0, 1.0], &[13.0, 10.0, 11.0], &[23.0, 20.0, 21.0]];
    assert_image(palette_tiff(palette), Some(65535.0), &planes);
    assert_image(
        palette_tiff(palette.map(|level| level * 257)),
        Some(255.0),
        &planes,
    );
}

#[test]
fn tiff_pages_of_one_size_make_a_stack() {
    let stack = tiff::<Gray8>(&[&[1, 2], &[3, 4]]);
    assert_eq!(read(read_array, &stack).unwrap().shape(), [2, 1, 2]);
    assert_image(stack, Some(255.0), &[&[1.0, 2.0], &[3.0, 4.0]]);
    assert_refused(tiff::<Gray8>(&[&[1, 2], &[3]]), "page 2 differs");
}

#[test]
fn the_shape_of_an_array_tells_frames_from_colours() {
    let form = |shape| {
        let image = read(read_image, floats(shape, &[0.0; 12]))?;
        Ok([
            image.frames(),
            image.rows(),
            image.columns(),
            image.channels(),
        ])
    };
    assert_eq!(form("4, 3"), Ok([1, 4, 3, 1]));
    assert_eq!(form("2, 2, 3"), Ok([1, 2, 2, 3]));
    assert_eq!(form("3, 2, 2"), Ok([3, 2, 2, 1]));
    assert_eq!(form("2, 1, 2, 3"), Ok([2, 1, 2, 3]));
    assert_fails(form("3, 2, 1, 2"), "not an image");
    let colour = npy("|u1", "1, 2, 3", &[1, 2, 3, 4, 5, 6]);
    assert_image(
        colour,
        Some(255.0),
        &[&[1.0, 4.0], &[2.0, 5.0], &[3.0, 6.0]],
    );
    assert_image("1,2\n3,4".into(), None, &[&[1.0, 2.0, 3.0, 4.0]]);
}

#[test]
fn an_image_that_claims_billions_of_pixels_is_refused_at_once() {
    let mut bytes = jpeg(1);
    let frame_header = bytes
        .windows(2)
        .position(|marker| marker == [0xFF, 0xC0])
        .unwrap();
    bytes[frame_header + 5..][..4].fill(0xFF);
    assert_refused(bytes, "the limit is");
}
