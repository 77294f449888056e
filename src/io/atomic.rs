//! Writes files so that a reader sees the old content or the new, never a part.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU64, Ordering};

use crate::error::error;
use crate::{Error, Result};

/// Writes `bytes` to a temporary file beside `path`, then renames it.
///
/// On failure, whatever was at `path` is untouched and the temporary file is removed.
pub fn write_atomically(path: impl AsRef<Path>, bytes: &[u8]) -> Result<()> {
    replace(path.as_ref(), |file| file.write_all(bytes))
}

/// Replaces `path` with what `fill` writes.
pub(crate) fn replace(path: &Path, fill: impl FnOnce(&mut File) -> io::Result<()>) -> Result<()> {
    // Threads and processes that write to one path must not share a temporary file.
    static WRITES: AtomicU64 = AtomicU64::new(0);
    let serial = WRITES.fetch_add(1, Ordering::Relaxed);
    let temporary = with_suffix(path, &format!(".{}-{serial}.tmp", std::process::id()));
    let outcome = File::create(&temporary).and_then(|mut file| {
        fill(&mut file)?;
        publish(file, &temporary, path)
    });
    outcome.map_err(|cause| {
        // The first failure is the one to report.
        let _ = fs::remove_file(&temporary);
        write_error(path, &cause)
    })
}

/// Syncs before renaming, or a power cut could leave the final name on an empty file.
pub(super) fn publish(file: File, temporary: &Path, path: &Path) -> io::Result<()> {
    file.sync_all()?;
    drop(file);
    fs::rename(temporary, path)
}

pub(super) fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

pub(super) fn write_error(path: &Path, cause: &io::Error) -> Error {
    let make_room = "Free some space, or write to another disk.";
    let error = match cause.kind() {
        io::ErrorKind::StorageFull => {
            error!(File, "cannot write: the disk is full").advice(make_room)
        }
        io::ErrorKind::QuotaExceeded => {
            error!(File, "cannot write: the disk quota is used up").advice(make_room)
        }
        io::ErrorKind::NotFound => error!(File, "cannot write: the folder does not exist"),
        _ => error!(File, "cannot write: {cause}"),
    };
    error.context(path.display())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_disk_is_named_and_leaves_only_the_old_file() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("mean.npy");
        write_atomically(&path, b"old").unwrap();
        let outcome = replace(&path, |file| {
            file.write_all(b"half")?;
            Err(io::ErrorKind::StorageFull.into())
        });
        assert!(
            outcome
                .unwrap_err()
                .to_string()
                .contains("mean.npy: cannot write: the disk is full")
        );
        assert_eq!(fs::read(&path).unwrap(), b"old");
        assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
    }
}
