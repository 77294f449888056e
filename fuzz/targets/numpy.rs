//! `.npy`, and scipy's sparse matrices, whose members are parted by `|||` to spare the checksums.
#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    use std::io::Write;

    let mut archive = zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    let mut rest = bytes;
    for name in ["format", "shape", "data", "indices", "indptr", "offsets", "coords"] {
        let end = rest.windows(3).position(|mark| mark == b"|||").unwrap_or(rest.len());
        let options = zip::write::SimpleFileOptions::default().compression_method(zip::CompressionMethod::Stored);
        archive.start_file(format!("{name}.npy"), options).unwrap();
        archive.write_all(&rest[..end]).unwrap();
        rest = rest.get(end + 3..).unwrap_or_default();
    }
    gaussdraw_fuzz::read(&archive.finish().unwrap().into_inner(), &[]);
    gaussdraw_fuzz::read(bytes, &["colour", "frames-last", "channels-last"]);
});
