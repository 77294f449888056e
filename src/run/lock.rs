//! The lock that keeps a second run out of a folder.
//!
//! It is the system's lock on a file there, so it ends with the process, however that ends. The file
//! alone means nothing. A lock on the folder itself would not reach other machines through NFS.

use std::fs::{self, File, TryLockError};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};

use super::folder::{self, LOCK};
use crate::error::error;
use crate::{Error, Result};

/// An attempt fails only if another run removes the file or a folder at that very moment.
const ATTEMPTS: usize = 100;

/// When dropped, it removes its file, and the folders that it made if they are empty.
pub struct Lock {
    file: Option<File>,
    path: PathBuf,
    /// From the innermost outwards.
    made: Vec<PathBuf>,
    /// Set if the file system has no locks.
    pub warning: Option<String>,
}

impl Lock {
    /// Makes the folder if it does not exist, and locks it.
    pub fn take(out: &Path) -> Result<Self> {
        Self::take_by(out, File::try_lock)
    }

    fn take_by(out: &Path, try_lock: impl Fn(&File) -> Result<(), TryLockError>) -> Result<Self> {
        let unusable = |cause| folder::unusable(out, &cause);
        // The working folder may change before the lock is dropped.
        let whole = std::path::absolute(out).map_err(unusable)?;
        let missing = whole.ancestors().take_while(|folder| !folder.exists());
        let mut lock = Self {
            file: None,
            path: whole.join(LOCK),
            made: missing.map(Path::to_owned).collect(),
            warning: None,
        };
        for _ in 0..ATTEMPTS {
            let file = match fs::create_dir_all(&whole).and_then(|()| open(&lock.path)) {
                Err(cause) if cause.kind() == ErrorKind::NotFound => continue,
                opened => opened.map_err(unusable)?,
            };
            match try_lock(&file) {
                // The last owner removed this file after we had opened it.
                Ok(()) if !is_at(&file, &lock.path) => continue,
                Ok(()) => {}
                Err(TryLockError::WouldBlock) => return Err(in_use(out)),
                Err(TryLockError::Error(cause)) => {
                    lock.warning = Some(format!(
                        "{} cannot be locked: {cause}. Make sure that no other run writes there.",
                        out.display()
                    ));
                }
            }
            lock.file = Some(file);
            return Ok(lock);
        }
        Err(unusable(ErrorKind::NotFound.into()))
    }
}

impl Drop for Lock {
    fn drop(&mut self) {
        // The file goes while it is still locked. Whatever cannot be removed is harmless.
        if let Some(file) = self.file.take() {
            let _ = fs::remove_file(&self.path);
            let _ = file.unlock();
        }
        for folder in &self.made {
            let _ = fs::remove_dir(folder);
        }
    }
}

/// Refuses a folder that a run is using. It writes nothing, so the folder may be read-only.
pub fn require_idle(folder: &Path) -> Result<()> {
    match File::open(folder.join(LOCK)).map(|file| file.try_lock_shared()) {
        Ok(Err(TryLockError::WouldBlock)) => Err(in_use(folder)),
        _ => Ok(()),
    }
}

/// NFS locks only a file that is open for writing, but another user's may allow only reading.
fn open(path: &Path) -> io::Result<File> {
    let opened = File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .open(path);
    match opened {
        Err(cause) if cause.kind() == ErrorKind::PermissionDenied => {
            File::open(path).map_err(|_| cause)
        }
        opened => opened,
    }
}

#[cfg(unix)]
fn is_at(file: &File, path: &Path) -> bool {
    use std::os::unix::fs::MetadataExt;

    let both = file.metadata().ok().zip(path.metadata().ok());
    both.is_some_and(|(a, b)| (a.dev(), a.ino()) == (b.dev(), b.ino()))
}

#[cfg(not(unix))]
fn is_at(_: &File, path: &Path) -> bool {
    path.exists()
}

fn in_use(folder: &Path) -> Error {
    error!(File, "the folder is in use by another run")
        .context(folder.display())
        .advice("Wait for that run to end, or stop it. Runs at one time need a folder each.")
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    #[test]
    fn a_file_system_without_locks_gets_a_warning() {
        let out = tempfile::tempdir().unwrap();
        let refuse = |_: &File| Err(TryLockError::Error(ErrorKind::Unsupported.into()));
        let lock = Lock::take_by(out.path(), refuse).unwrap();
        assert!(lock.warning.as_ref().unwrap().contains("cannot be locked"));
        drop(lock);
        assert!(folder::names(out.path()).unwrap().is_empty());
    }

    #[test]
    fn a_run_that_ends_as_the_next_one_starts_leaves_that_one_a_real_lock() {
        let out = tempfile::tempdir().unwrap();
        let first = RefCell::new(Some(Lock::take(out.path()).unwrap()));
        let _second = Lock::take_by(out.path(), |file| {
            first.take();
            file.try_lock()
        })
        .unwrap();
        assert!(Lock::take(out.path()).is_err() && require_idle(out.path()).is_err());
    }
}
