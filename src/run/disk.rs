//! Whether the results can be written, which is asked before the work.

use std::fs::{self, File};
use std::path::Path;

use super::folder;
use crate::Result;
use crate::error::error;
use crate::io::temporary_for;
use crate::memory::{largest_file, size_text};

/// The folder itself, or the one in which it will be made.
fn nearest_existing(out: &Path) -> &Path {
    out.ancestors()
        .find(|folder| folder.exists())
        .unwrap_or(Path::new("."))
}

/// Tries to make a file, since permissions do not tell of read-only mounts or quotas.
pub fn require_writable(out: &Path) -> Result<()> {
    let probe = temporary_for(&nearest_existing(out).join(folder::RECORD));
    match File::create_new(&probe) {
        Ok(file) => {
            drop(file);
            // If this fails, the file is harmless.
            let _ = fs::remove_file(&probe);
            Ok(())
        }
        Err(cause) => Err(folder::unusable(out, &cause)),
    }
}

/// Refuses files of these sizes if they would not fit. They replace any results in the folder.
pub fn require_room(out: &Path, sizes: &[f64], advice: &str) -> Result<()> {
    let names = folder::names(out).unwrap_or_default();
    let own = names
        .iter()
        .filter(|name| folder::is_own(name) || folder::is_temporary(name));
    let freed: u64 = own
        .filter_map(|name| Some(out.join(name).metadata().ok()?.len()))
        .sum();
    let needed: f64 = sizes.iter().sum();
    let largest = sizes.iter().copied().fold(0.0, f64::max);
    // Some file systems do not say.
    let free = fs4::statvfs(nearest_existing(out))
        .ok()
        .filter(|disk| disk.total_space() > 0);
    let shortage = match (
        free.map(|disk| (disk.available_space() + freed) as f64),
        largest_file(),
    ) {
        (Some(free), _) if free < needed => format!("the disk has {} free", size_text(free)),
        (_, Some(limit)) if limit < largest => format!("a file is limited to {}", size_text(limit)),
        _ => return Ok(()),
    };
    Err(error!(
        File,
        "the results would take {}, and {shortage}",
        size_text(needed)
    )
    .context(out.display())
    .advice(advice))
}
