//! Matrix Market and Harwell–Boeing.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    gaussdraw_fuzz::read(bytes, &[]);
});
