//! FITS.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    gaussdraw_fuzz::read(bytes, &["1", "SCI"]);
});
