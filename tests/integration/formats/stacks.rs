//! TIFF as GDAL, ImageJ and tifffile write it, and the rules that all images share.

use std::io::Cursor;

use gaussdraw::io::Image;
use tiff::encoder::{Compression, DeflateLevel, Predictor, TiffEncoder, colortype};

use super::samples::{floats, jpeg, png};
use super::{NAN, assert_array, assert_doubt, assert_refused, read_named};

const DESCRIPTION: u16 = 270;

/// A page: its chunks, its tags of numbers, and its tags of text.
#[derive(Clone)]
struct Page(Vec<Vec<u8>>, Vec<(u16, Vec<u32>)>, Vec<(u16, String)>);

impl Page {
    /// One row of two pixels, with as many 8-bit samples as the data hold.
    fn new(data: &[u8]) -> Self {
        let page = Self(vec![data.to_vec()], Vec::new(), Vec::new());
        page.with(256, [2])
            .with(257, [1])
            .with(258, [8])
            .with(262, [1])
            .with(277, [data.len() as u32 / 2])
    }

    fn with(mut self, tag: u16, values: impl Into<Vec<u32>>) -> Self {
        self.1.retain(|entry| entry.0 != tag);
        self.1.push((tag, values.into()));
        self
    }

    fn text(mut self, tag: u16, text: &str) -> Self {
        self.2.push((tag, format!("{text}\0")));
        self
    }

    fn chunks(self, chunks: &[&[u8]]) -> Self {
        Self(
            chunks.iter().map(|chunk| chunk.to_vec()).collect(),
            self.1,
            self.2,
        )
    }
}

/// A big-endian file. An empty chunk is left out, as GDAL does.
fn tiff(pages: &[Page]) -> Vec<u8> {
    let word = |value: usize| (value as u32).to_be_bytes();
    let mut file = b"MM\0*\0\0\0\0".to_vec();
    let mut link = 4;
    for page in pages {
        let (mut starts, mut lengths) = (Vec::new(), Vec::new());
        for chunk in &page.0 {
            starts.push(if chunk.is_empty() {
                0
            } else {
                file.len() as u32
            });
            lengths.push(chunk.len() as u32);
            file.extend(chunk);
        }
        let is_tiled = page.1.iter().any(|entry| entry.0 == 322);
        let [of_starts, of_lengths] = if is_tiled { [324, 325] } else { [273, 279] };
        let Page(_, numbers, texts) = page
            .clone()
            .with(of_starts, starts)
            .with(of_lengths, lengths);
        let numbers = numbers.iter().map(|(tag, values)| {
            (
                *tag,
                4,
                values.len(),
                values.iter().flat_map(|v| v.to_be_bytes()).collect(),
            )
        });
        let texts = texts
            .iter()
            .map(|(tag, text)| (*tag, 2, text.len(), text.clone().into_bytes()));
        let mut entries = Vec::new();
        for (tag, kind, count, mut bytes) in numbers
            .chain(texts)
            .collect::<Vec<(u16, u8, usize, Vec<u8>)>>()
        {
            if bytes.len() > 4 {
                let start = word(file.len());
                file.append(&mut bytes);
                bytes.extend(start);
            }
            bytes.resize(4, 0);
            entries.push([&tag.to_be_bytes()[..], &[0, kind], &word(count), &bytes].concat());
        }
        let start = word(file.len());
        file[link..][..4].copy_from_slice(&start);
        file.extend((entries.len() as u16).to_be_bytes());
        file.extend(entries.concat());
        link = file.len();
        file.extend([0; 4]);
    }
    file
}

pub fn hyperstack() -> Vec<u8> {
    let mut pages = [[1, 2], [3, 4], [5, 6], [7, 8]].map(|data| Page::new(&data));
    pages[0] = pages[0]
        .clone()
        .text(DESCRIPTION, "ImageJ=1.54\nimages=4\nchannels=2\nslices=2\n");
    tiff(&pages)
}

fn image(bytes: impl AsRef<[u8]>, names: &str, doubt: &str) -> Image {
    let (image, warnings) = read_named(bytes, names, |reader, path| reader.image(path)).unwrap();
    assert_doubt(&warnings, doubt);
    image
}

#[test]
fn no_data_masks_and_missing_tiles_are_unmeasured() {
    assert_array(
        tiff(&[Page::new(&[9, 5]).text(42113, "9")]),
        "",
        &[1, 2],
        &[NAN, 5.0],
        "",
    );
    let single = [0.1f32.to_be_bytes(), 2f32.to_be_bytes()].concat();
    let floats = Page::new(&[0; 2])
        .chunks(&[&single])
        .with(258, [32])
        .with(339, [3]);
    assert_array(
        tiff(&[floats.text(42113, "0.1")]),
        "",
        &[1, 2],
        &[NAN, 2.0],
        "",
    );
    let mask = Page::new(&[0; 2])
        .chunks(&[&[0b0100_0000]])
        .with(258, [1])
        .with(254, [4])
        .with(262, [4]);
    let overview = Page::new(&[7, 7]).with(254, [1]);
    assert_array(
        tiff(&[Page::new(&[9, 5]), mask, overview]),
        "",
        &[1, 2],
        &[NAN, 5.0],
        "",
    );
    let tiles = Page::new(&[0; 2])
        .with(256, [3])
        .with(322, [2])
        .with(323, [2])
        .chunks(&[&[], &[4, 0, 0, 0]]);
    assert_array(
        tiff(&[tiles.text(42113, "255")]),
        "",
        &[1, 3],
        &[NAN, NAN, 4.0],
        "",
    );
}

#[test]
fn stored_values_are_read_however_they_are_shown() {
    let white = Page::new(&[9, 5]).with(262, [0]);
    let bits = white.clone().chunks(&[&[0b1000_0000]]).with(258, [1]);
    assert_array(tiff(&[bits]), "", &[1, 2], &[1.0, 0.0], "");
    let white = tiff(&[white]);
    assert_array(&white, "", &[1, 2], &[9.0, 5.0], "`:inverted`");
    assert_array(&white, ":inverted", &[1, 2], &[246.0, 250.0], "");
    let green: Vec<u32> = (0..768)
        .map(|at| if at / 256 == 1 { at % 256 * 256 } else { 0 })
        .collect();
    let counts = Page::new(&[9, 5])
        .with(262, [3])
        .with(320, green)
        .text(DESCRIPTION, "ImageJ=1.54\n");
    let counts = tiff(&[counts]);
    assert_eq!(image(&counts, "", "").plane(0, 0), [9.0, 5.0]);
    assert!(image(&counts, ":colour", "").is_colour());
    let item =
        r#"<GDALMetadata><Item name="SCALE" sample="0" role="scale">0.5</Item></GDALMetadata>"#;
    let scaled = tiff(&[Page::new(&[9, 5]).text(42112, item)]);
    assert_array(&scaled, "", &[1, 2], &[9.0, 5.0], "the scale 0.5");
    assert_array(&scaled, ":scaled", &[1, 2], &[4.5, 2.5], "");
}

#[test]
fn bands_have_tifffiles_axes_and_can_be_picked() {
    let by_pixel = tiff(&[Page::new(&[1, 2, 3, 4])]);
    assert_array(&by_pixel, "", &[1, 2, 2], &[1.0, 2.0, 3.0, 4.0], "");
    assert_array(&by_pixel, ":2", &[1, 2], &[2.0, 4.0], "");
    let by_band = Page::new(&[0; 4])
        .chunks(&[&[1, 2], &[3, 4]])
        .with(284, [2]);
    assert_array(tiff(&[by_band]), "", &[2, 1, 2], &[1.0, 2.0, 3.0, 4.0], "");
    let twelve_bits = Page::new(&[0; 2])
        .chunks(&[&[0xAB, 0xC0, 0x01]])
        .with(258, [12]);
    assert_array(tiff(&[twelve_bits]), "", &[1, 2], &[2748.0, 1.0], "");
}

#[test]
fn compressions_and_predictors_are_undone() {
    let values: Vec<u16> = (0..3000u32).map(|at| (at * at % 65_521) as u16).collect();
    let expected: Vec<f64> = values.iter().map(|&value| value.into()).collect();
    for compression in [
        Compression::Lzw,
        Compression::Deflate(DeflateLevel::Fast),
        Compression::Packbits,
    ] {
        let mut bytes = Cursor::new(Vec::new());
        let encoder = TiffEncoder::new_big(&mut bytes)
            .unwrap()
            .with_compression(compression);
        let mut encoder = encoder.with_predictor(Predictor::Horizontal);
        encoder
            .write_image::<colortype::Gray16>(60, 50, &values)
            .unwrap();
        assert_array(bytes.into_inner(), "", &[50, 60], &expected, "");
    }
    // 1 and −2 by significance are 3F C0 80 00 00 00 00 00. A Zstandard frame holds their differences.
    let frame = [
        0x28, 0xB5, 0x2F, 0xFD, 0x20, 8, 0x41, 0, 0, 0x3F, 0x81, 0xC0, 0x80, 0, 0, 0, 0,
    ];
    let floats = Page::new(&[0; 2])
        .chunks(&[&frame])
        .with(258, [32])
        .with(339, [3])
        .with(317, [3]);
    assert_array(
        tiff(&[floats.clone().with(259, [50_000])]),
        "",
        &[1, 2],
        &[1.0, -2.0],
        "",
    );
    assert_refused(tiff(&[floats.with(259, [34_887])]), "LERC");
}

#[test]
fn imagej_and_ome_stacks_keep_their_axes() {
    let all = [1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0];
    assert_array(hyperstack(), "", &[2, 2, 1, 2], &all, "");
    assert_array(hyperstack(), ":c=2", &[2, 1, 2], &[3.0, 4.0, 7.0, 8.0], "");
    assert_eq!(image(hyperstack(), "", "").plane(1, 0), [5.0, 6.0]);

    let first_only = Page::new(&[1, 2]).text(DESCRIPTION, "ImageJ=1.54\nimages=3\n");
    let mut truncated = tiff(&[first_only
        .clone()
        .chunks(&[&[1, 2, 3, 4, 5, 6]])
        .with(278, [1])]);
    let count = truncated
        .windows(4)
        .position(|bytes| bytes == [1, 23, 0, 4])
        .unwrap();
    truncated[count + 11] = 2;
    assert_array(truncated, "", &[3, 1, 2], &all[..6], "");
    assert_refused(
        tiff(&[Page::new(&[1, 2]).text(DESCRIPTION, "ImageJ=1\nimages=99999\n")]),
        "cut short",
    );

    let xml = r#"<OME><Image Name="a"><Pixels DimensionOrder="XYZCT" SizeZ="2" SizeC="2" SizeT="1"><TiffData/></Pixels></Image></OME>"#;
    let mut pages = [[1, 2], [3, 4], [5, 6], [7, 8]].map(|data| Page::new(&data));
    pages[0] = pages[0].clone().text(DESCRIPTION, xml);
    let stack = image(tiff(&pages), "", "");
    assert_eq!(
        (stack.frames(), stack.channels(), stack.plane(1, 0)),
        (2, 2, &all[2..4])
    );
}

#[test]
fn planes_that_tifffile_called_colours_may_be_frames() {
    let planes = |chunks: &[&[u8]]| {
        let shape = format!(r#"{{"shape": [{}, 1, 2]}}"#, chunks.len());
        let page = Page::new(&vec![0; 2 * chunks.len()])
            .chunks(chunks)
            .with(284, [2])
            .with(262, [2]);
        tiff(&[page.text(DESCRIPTION, &shape)])
    };
    assert_eq!(
        image(planes(&[&[1, 2], &[3, 4], &[5, 6], &[0, 8]]), "", "").frames(),
        4
    );
    let three = planes(&[&[1, 2], &[3, 4], &[5, 6]]);
    assert!(image(&three, "", "`:colour` or `:frames`").is_colour());
    assert_eq!(image(&three, ":frames", "").frames(), 3);

    let rgba = floats("16, 16, 4", &[1.0; 1024]);
    assert_eq!(image(&rgba, "", "`:colour`").frames(), 16);
    assert!(image(&rgba, ":colour", "").is_colour());
    assert_eq!(image(&rgba, ":frames-last", "").frames(), 4);
}

#[test]
fn every_format_is_turned_by_its_orientation_tag() {
    let exif = b"MM\0*\0\0\0\x08\0\x01\x01\x12\0\x03\0\0\0\x01\0\x06\0\0\0\0\0\0";
    let mut turned = png(
        (png::ColorType::Grayscale, png::BitDepth::Eight),
        2,
        &[9, 5],
        |_| (),
    );
    let chunk = [b"eXIf", &exif[..]].concat();
    let mut sum = flate2::Crc::new();
    sum.update(&chunk);
    let chunk = [
        &(exif.len() as u32).to_be_bytes()[..],
        &chunk,
        &sum.sum().to_be_bytes(),
    ]
    .concat();
    // After the signature and the header.
    turned.splice(33..33, chunk);
    for file in [turned, tiff(&[Page::new(&[9, 5]).with(274, [6])])] {
        assert_array(&file, "", &[2, 1], &[9.0, 5.0], "orientation tag");
        assert_array(&file, ":stored", &[1, 2], &[9.0, 5.0], "");
        assert_eq!(image(&file, "", "").rows(), 2);
    }
}

#[test]
fn a_jpeg_that_lost_data_is_refused_though_it_has_its_end_marker() {
    let whole = jpeg(1);
    for lost in 2..12 {
        assert_refused(
            [&whole[..whole.len() - 2 - lost], &[0xFF, 0xD9]].concat(),
            "",
        );
    }
}

#[test]
fn a_false_size_or_a_circle_of_pages_is_refused() {
    let claims = Page::new(&[1, 2]).with(256, [9000]).with(257, [9000]);
    assert_refused(tiff(&[claims]), "cut short");
    let mut circle = tiff(&[Page::new(&[1, 2])]);
    let end = circle.len() - 4;
    circle.copy_within(4..8, end);
    assert_refused(circle, "damaged");
}
