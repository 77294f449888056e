//! Text tables, and the grids of ESRI and GSLIB.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    gaussdraw_fuzz::read(bytes, &["a", "labels", "values", "thousands", "nodata=1"]);
});
