//! Formats that users may well try and that are not read, each with the way to convert it.

use crate::error::error;
use crate::{Error, Result};

const HDF5: &str = "In Python: `numpy.save('x.npy', h5py.File(FILE)[NAME][()])`.";
const MATLAB: &str = "In MATLAB or Octave: `save('x.mat', 'NAME', '-v7')`.";
const R: &str = "In R: `write.csv(x, 'x.csv')`, or `Matrix::writeMM(x, 'x.mtx')`.";
const GDAL: &str = "Convert it with `gdal_translate FILE x.tif`.";
const IMAGE: &str = "Save it as PNG or TIFF.";
const PANDAS: &str = "Read it with pandas, and save it with `to_csv`.";
const UNPACK: &str = "Unpack it first. Only gzip, zip and tar are undone.";

/// Each format's place and first bytes, its name, and the advice.
const FORMATS: [(usize, &[u8], &str, &str); 27] = [
    (
        0,
        b"MATLAB 7.3 MAT",
        "a MATLAB 7.3 file, and so HDF5",
        MATLAB,
    ),
    (0, b"\x89HDF", "an HDF5 or NetCDF-4 file", HDF5),
    (512, b"\x89HDF", "an HDF5 file", HDF5),
    (0, b"\x0E\x03\x13\x01", "an HDF4 file", GDAL),
    (0, b"CDF\x01", "a NetCDF file", GDAL),
    (0, b"CDF\x02", "a NetCDF file", GDAL),
    (0, b"\0\0\0\x0CjP  ", "a JPEG 2000 image", GDAL),
    (0, b"EHFA_HEADER", "an ERDAS image", GDAL),
    (0, b"DSAA", "a Surfer grid", GDAL),
    (
        0,
        b"\xD0\xCF\x11\xE0",
        "an old or encrypted Excel workbook",
        "Save it as .xlsx without a password, or as CSV.",
    ),
    (0, b"X\n\0\0", "an R data file", R),
    (0, b"RDX2\n", "an R data file", R),
    (0, b"RDX3\n", "an R data file", R),
    (0, b"PAR1", "a Parquet file", PANDAS),
    (0, b"ARROW1", "a Feather file", PANDAS),
    (
        0,
        b"\x80\x04\x95",
        "a Python pickle",
        "Save the array with `numpy.save`.",
    ),
    (
        0,
        b"\x80\x05\x95",
        "a Python pickle",
        "Save the array with `numpy.save`.",
    ),
    (
        0,
        b"\0\0\x27\x0A",
        "a shapefile",
        "Write its neighbours with spdep's `write.nb.gal`, and its table as CSV.",
    ),
    (0, b"GIF87a", "a GIF image", IMAGE),
    (0, b"GIF89a", "a GIF image", IMAGE),
    (8, b"WEBPVP8", "a WebP image", IMAGE),
    (128, b"DICM", "a DICOM image", IMAGE),
    (
        344,
        b"n+1\0",
        "a NIfTI volume",
        "In Python: `numpy.save('x.npy', nibabel.load(FILE).get_fdata())`.",
    ),
    (4, b"1AY&SY", "compressed with bzip2", UNPACK),
    (0, b"\xFD7zXZ", "compressed with xz", UNPACK),
    (0, b"\x28\xB5\x2F\xFD", "compressed with Zstandard", UNPACK),
    (0, b"7z\xBC\xAF", "a 7-Zip archive", UNPACK),
];

pub(super) fn refusal(format: &str, advice: &str) -> Error {
    error!(File, "this is {format}, which cannot be read").advice(advice)
}

pub(super) fn refuse_known(bytes: &[u8]) -> Result<()> {
    for (place, magic, format, advice) in FORMATS {
        if bytes
            .get(place..)
            .is_some_and(|rest| rest.starts_with(magic))
        {
            return Err(refusal(format, advice));
        }
    }
    if bytes.starts_with(b"MATLAB 5") {
        return Err(error!(File, "the MATLAB file is damaged or cut short"));
    }
    // Version 4 has no signature: a type, two sizes, a flag and the length of a name.
    if let [
        0..=52,
        0,
        0,
        0,
        _,
        _,
        _,
        0,
        _,
        _,
        _,
        0,
        0 | 1,
        0,
        0,
        0,
        2..=64,
        0,
        0,
        0,
        ..,
    ] = bytes
    {
        return Err(refusal("a MATLAB 4 file", MATLAB));
    }
    Ok(())
}

/// Refuses what is no text, and text that would be misread as a table.
pub(super) fn refuse_text(text: &str) -> Result<()> {
    if text.contains('\0') {
        return Err(error!(File, "this is neither text nor a known format")
            .advice("Save it as .npy, .mat, Matrix Market, a text table, PNG, TIFF or FITS."));
    }
    // Octave's dense matrices are tables under comments, but these two are not.
    let is_no_table = |line: &str| line == "# type: sparse matrix" || line.starts_with("# ndims:");
    if text.lines().take(8).any(is_no_table) {
        return Err(refusal("Octave's own text format", MATLAB));
    }
    Ok(())
}
