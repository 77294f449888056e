//! Writes files so that a reader sees the old content or the new, never a part.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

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
    let temporary = temporary_for(path);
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

/// A name beside `path` that no other writer has. Machines and containers repeat process ids, and
/// the child of a fork repeats its parent's random numbers, so it takes both.
pub(crate) fn temporary_for(path: &Path) -> PathBuf {
    let (process, random) = (std::process::id(), rand::random::<u64>());
    with_suffix(path, &format!(".{process}-{random:016x}.tmp"))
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
    fn writers_with_one_process_id_have_different_temporary_files() {
        // Two machines would each start counting afresh, so no part of a name may be a count.
        let tag = || {
            let name = temporary_for(Path::new("a")).with_extension("");
            let name = name.to_str().unwrap();
            u64::from_str_radix(name.rsplit_once('-').unwrap().1, 16).unwrap()
        };
        // The chance that two random tags are this close is 10⁻¹³.
        assert!(tag().abs_diff(tag()) > 1_000_000);
    }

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
