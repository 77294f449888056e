//! Truncated and altered files give an error or a sound result, and never a panic.

use std::sync::LazyLock;

use gaussdraw::io::{read_array, read_image, read_matrix};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use tiff::encoder::colortype::{Gray32Float, RGB8};

use super::samples::{floats, gzip, jpeg, palette_tiff, png, sparse_npz, tiff, utf16};
use super::{FILE_NAME, read};

const COORDINATES: &str =
    "%%MatrixMarket matrix coordinate real symmetric\n3 3 3\n1 1 4\n3 1 -1D0\n2 2 .5\n";

static TEXT: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    vec![
        COORDINATES.into(),
        super::matrices::HARWELL_BOEING.into(),
        "ncols 2\nnrows 1\nnodata_value 1\n1 2\n".into(),
        "2 1 1\n1\nfacies\n0\n1\n".into(),
        "%%MatrixMarket matrix array real skew-symmetric\n3 3\n1\n2\n3\n".into(),
        "Title\n\"\";\"a\";\"b\"\n\"1\";1,5;NA\n\"2\";;4\n".into(),
        ",0,1\n0,1.5,\n1,3,4\n".into(),
        utf16("\u{FEFF}x\ty\r\n1\t2\r\n", u16::to_le_bytes),
    ]
});

/// Files that record where they end, so that a cut cannot go unnoticed.
static BINARY: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    let csr: [(&str, &[i64]); 2] = [("indptr.npy", &[0, 1, 2]), ("indices.npy", &[1, 0])];
    vec![
        gzip(COORDINATES),
        floats("2, 2", &[1.0, 2.0, 3.0, 4.0]),
        sparse_npz("csr", [2, 2], floats("2,", &[1.0, 2.0]), &csr),
        png(
            (png::ColorType::GrayscaleAlpha, png::BitDepth::Eight),
            2,
            &[1, 2, 3, 4],
            |_| (),
        ),
        jpeg(6),
        tiff::<Gray32Float>(&[&[1.0, 2.0], &[3.0, 4.0]]),
        tiff::<RGB8>(&[&[7, 7, 7]]),
        palette_tiff([5; 12]),
        super::stacks::hyperstack(),
        super::matrices::matlab_sample(),
        super::grids::fits("8", &[], &[1, 2]),
    ]
});

fn any_sample() -> impl Strategy<Value = Vec<u8>> {
    select([&TEXT[..], &BINARY[..]].concat())
}

/// Any byte, but more often one that means something to a parser.
fn byte() -> impl Strategy<Value = u8> {
    prop_oneof![any::<u8>(), select(b"0129,;\t \n\"#%-.e\0\x01".to_vec())]
}

fn assert_sound(bytes: &[u8]) {
    match read(read_array, bytes) {
        Ok(array) => assert!(!array.values().is_empty()),
        Err(error) => assert!(error.to_string().contains(FILE_NAME)),
    }
    if let Ok(matrix) = read(read_matrix, bytes) {
        assert!(matrix.values().iter().all(|value| value.is_finite()));
    }
    if let Ok(image) = read(read_image, bytes) {
        let last = image.plane(image.frames() - 1, image.channels() - 1);
        assert_eq!(last.len(), image.rows() * image.columns());
    }
}

#[test]
fn a_truncated_binary_file_is_refused_or_read_in_full() {
    // Its first bytes alone do not show that a file is binary, and might spell a number.
    const SIGNATURE: usize = 8;
    for sample in BINARY.iter() {
        let whole = read(read_array, sample).unwrap();
        for length in SIGNATURE..sample.len() {
            if let Ok(array) = read(read_array, &sample[..length]) {
                assert_eq!(array, whole, "cut to {length} bytes");
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_truncated_file_never_panics(sample in any_sample(), cut: Index) {
        assert_sound(&sample[..cut.index(sample.len())]);
    }

    #[test]
    fn an_altered_file_never_panics(
        mut sample in any_sample(),
        edits in prop::collection::vec((any::<Index>(), byte()), 1..4),
    ) {
        for (place, byte) in edits {
            *place.get_mut(&mut sample) = byte;
        }
        assert_sound(&sample);
    }

    #[test]
    fn a_jumble_of_cells_never_panics(text in "(0|1|2|1\\.5|a|NA|\"|,|,|;|\t| |\n|\n){0,16}") {
        assert_sound(text.as_bytes());
    }
}
