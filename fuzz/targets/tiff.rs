//! TIFF, with the descriptions of ImageJ, OME and GDAL.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    gaussdraw_fuzz::read(bytes, &["2", "c=1", "page=2", "frames", "channels", "colour", "scaled"]);
});
