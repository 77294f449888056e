//! A file that can be read from its start more than once.

use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use flate2::read::MultiGzDecoder;

use crate::error::error;
use crate::io::load::{GZIP_MAGIC, load, open};
use crate::{Error, Result};

/// The bytes from which a format is recognised. They hold any header of a version 1 `.npy` file.
const HEAD_BYTES: u64 = 1 << 17;

/// Enough bytes in each system call to make its fixed cost negligible, and few enough for a cache.
pub const BUFFER_BYTES: usize = 1 << 16;

pub enum Input {
    Plain(PathBuf),
    Gzip(PathBuf),
    /// Unpacked bytes, such as those of a pipe, which gives them only once.
    Memory(Arc<[u8]>),
}

impl Input {
    pub fn new(path: &Path) -> Result<Self> {
        if !path.is_file() {
            return Ok(Self::Memory(load(path)?.into()));
        }
        if first_bytes(open(path)?, GZIP_MAGIC.len() as u64)? == GZIP_MAGIC {
            return Ok(Self::Gzip(path.to_owned()));
        }
        Ok(Self::Plain(path.to_owned()))
    }

    /// The unpacked bytes, from the start.
    pub fn stream(&self) -> Result<Box<dyn BufRead>> {
        Ok(match self {
            Self::Plain(path) => Box::new(BufReader::with_capacity(BUFFER_BYTES, open(path)?)),
            Self::Gzip(path) => {
                let unpacked = MultiGzDecoder::new(open(path)?);
                Box::new(BufReader::with_capacity(BUFFER_BYTES, unpacked))
            }
            Self::Memory(bytes) => Box::new(Cursor::new(Arc::clone(bytes))),
        })
    }

    /// The first of the unpacked bytes.
    pub fn head(&self) -> Result<Vec<u8>> {
        first_bytes(self.stream()?, HEAD_BYTES)
    }

    /// Hands all the unpacked bytes to `parse`.
    pub fn parse_whole<T>(&self, parse: impl FnOnce(&[u8]) -> Result<T>) -> Result<T> {
        match self {
            Self::Plain(path) | Self::Gzip(path) => parse(&load(path)?),
            Self::Memory(bytes) => parse(bytes),
        }
    }
}

fn first_bytes(source: impl Read, count: u64) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    source
        .take(count)
        .read_to_end(&mut bytes)
        .map_err(unreadable)?;
    Ok(bytes)
}

pub fn unreadable(cause: io::Error) -> Error {
    error!(File, "cannot read the file: {cause}")
}
