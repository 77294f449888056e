//! A whole file in memory, with gzip undone.

use std::fs::File;
use std::path::Path;

use flate2::read::MultiGzDecoder;

use super::limits::{MAX_BYTES, read_bounded, read_into, reserve};
use crate::Result;
use crate::error::{ensure, error};

pub(super) const GZIP_MAGIC: &[u8] = b"\x1F\x8B";

pub(super) fn open(path: &Path) -> Result<File> {
    File::open(path).map_err(|cause| error!(File, "cannot open the file: {cause}"))
}

pub(super) fn load(path: &Path) -> Result<Vec<u8>> {
    let file = open(path)?;
    let size = file.metadata().map_or(0, |metadata| metadata.len());
    ensure!(
        size <= MAX_BYTES,
        TooLarge,
        "the file exceeds the limit of {} GiB",
        MAX_BYTES >> 30
    );
    let mut bytes = Vec::new();
    // The spare byte shows that the file has ended.
    reserve(&mut bytes, size as usize + 1)?;
    read_into(&mut bytes, file, "the file")?;
    unzipped(bytes)
}

pub(super) fn unzipped(bytes: Vec<u8>) -> Result<Vec<u8>> {
    if bytes.starts_with(GZIP_MAGIC) {
        return read_bounded(MultiGzDecoder::new(&bytes[..]), "the gzip data");
    }
    Ok(bytes)
}
