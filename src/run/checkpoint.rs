//! Stored state, and the fingerprint that ties it to one job.

use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use crate::io::replace;
use crate::{Error, ErrorKind, Result};

/// Starts a state file, and gives its format's version. Lists of numbers follow, each after its
/// length, and then a checksum.
const MAGIC: &[u8; 16] = b"gaussdraw state1";

/// The constants of the 64-bit FNV hash.
const OFFSET_BASIS: u64 = 0xcbf2_9ce4_8422_2325;
const PRIME: u64 = 0x0100_0000_01b3;

/// FNV-1a. It guards against accidents, not against malice.
fn digest(start: u64, bytes: &[u8]) -> u64 {
    bytes.iter().fold(start, |hash, &byte| {
        (hash ^ u64::from(byte)).wrapping_mul(PRIME)
    })
}

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> Error {
    Error::new(ErrorKind::File, cause.to_string()).context(path.display())
}

/// Starts a fingerprint that hashes each block's CRC in place of its bytes, which is ten times as
/// fast. Runs that were stored without it keep their own kind.
const BY_BLOCKS: &str = "crc-";

/// Up to this size, the inputs are hashed byte by byte.
const MAX_PLAIN_BYTES: u64 = 1 << 22;

const BLOCK: u64 = 1 << 16;

pub fn are_of_one_kind(a: &str, b: &str) -> bool {
    a.starts_with(BY_BLOCKS) == b.starts_with(BY_BLOCKS)
}

/// Changes if the settings do, or any byte of the files. It is of the same kind as `stored`.
pub fn fingerprint(settings: &str, files: &[PathBuf], stored: Option<&str>) -> Result<String> {
    // A pipe cannot be read again.
    let files = files.iter().filter(|path| path.is_file());
    let size: u64 = files
        .clone()
        .flat_map(|path| path.metadata())
        .map(|file| file.len())
        .sum();
    let by_blocks = stored.map_or(size > MAX_PLAIN_BYTES, |stored| {
        stored.starts_with(BY_BLOCKS)
    });
    let mut hash = digest(OFFSET_BASIS, settings.as_bytes());
    let mut block = Vec::new();
    for path in files {
        let file = std::fs::File::open(path).map_err(|cause| unreadable(path, cause))?;
        loop {
            block.clear();
            let read = (&file).take(BLOCK).read_to_end(&mut block);
            if read.map_err(|cause| unreadable(path, cause))? == 0 {
                break;
            }
            hash = match by_blocks {
                true => digest(hash, &crc32fast::hash(&block).to_le_bytes()),
                false => digest(hash, &block),
            };
        }
    }
    let kind = if by_blocks { BY_BLOCKS } else { "" };
    Ok(format!("{kind}{hash:016x}"))
}

/// Takes the lists one at a time, so that only one need be in memory.
pub fn write(path: &Path, lists: impl IntoIterator<Item = impl AsRef<[f64]>>) -> Result<()> {
    replace(path, |file| {
        let mut hash = OFFSET_BASIS;
        let mut put = |bytes: &[u8]| {
            hash = digest(hash, bytes);
            file.write_all(bytes)
        };
        put(MAGIC)?;
        for list in lists {
            put(&(list.as_ref().len() as u64).to_le_bytes())?;
            for values in list.as_ref().chunks(1 << 14) {
                put(&values
                    .iter()
                    .flat_map(|value| value.to_le_bytes())
                    .collect::<Vec<_>>())?;
            }
        }
        file.write_all(&hash.to_le_bytes())
    })
}

pub fn read(path: &Path) -> Result<Vec<Vec<f64>>> {
    let bytes = std::fs::read(path).map_err(|cause| unreadable(path, cause))?;
    let whole = bytes
        .split_last_chunk()
        .filter(|(body, sum)| digest(OFFSET_BASIS, body) == u64::from_le_bytes(**sum));
    let body = whole
        .and_then(|(body, _)| body.strip_prefix(MAGIC))
        .ok_or_else(|| unreadable(path, "the stored state is damaged, or from a later version"))?;
    let (words, _) = body.as_chunks();
    let mut words = words.iter().map(|&word| u64::from_le_bytes(word));
    let mut lists = Vec::new();
    while let Some(len) = words.next() {
        let list = words.by_ref().take(len as usize);
        lists.push(list.map(f64::from_bits).collect());
    }
    Ok(lists)
}

/// Spaces checkpoints so that they cost at most a twentieth of the time. The first comes early, and
/// then they thin out to one a minute.
pub struct Pace {
    due: Instant,
    wait: Duration,
}

impl Pace {
    pub fn new() -> Self {
        let wait = Duration::from_millis(250);
        Self {
            due: Instant::now() + wait,
            wait,
        }
    }

    pub fn when_due(&mut self, save: impl FnOnce() -> Result<()>) -> Result<()> {
        let start = Instant::now();
        if start >= self.due {
            save()?;
            self.wait = (2 * self.wait)
                .min(Duration::from_secs(60))
                .max(20 * start.elapsed());
            self.due = Instant::now() + self.wait;
        }
        Ok(())
    }
}
