//! MATLAB files.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    gaussdraw_fuzz::read(bytes, &["a", "s.a"]);
});
