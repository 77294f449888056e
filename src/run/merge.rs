//! The finished shards of one run, checked to belong together.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::Value;

use super::checkpoint::are_of_one_kind;
use super::folder::{BASE, RECORD};
use super::shard::Shard;
use super::{lock, record};
use crate::Result;
use crate::error::{ensure, error};

/// All the finished shards of one run.
///
/// To merge them, run their job again with this value in [`Options::merge`](super::Options::merge).
/// It then draws nothing, and writes what the whole run would have written. A job whose inputs or
/// settings differ from the shards' is refused.
#[derive(Clone, Debug)]
pub struct Shards {
    /// In order, with their absolute paths, since the caller may change the working folder.
    pub(super) shards: Vec<(Shard, PathBuf)>,
    /// The first shard's `run.json`.
    pub(super) record: Value,
    /// The fingerprint of the shards whose kind of it is not the first one's.
    pub(super) other_fingerprint: Option<String>,
    /// Where results go if no folder is given.
    pub(super) base: PathBuf,
}

/// One finished shard.
struct Part {
    shard: Shard,
    folder: PathBuf,
    record: Value,
}

impl Shards {
    /// Reads the shards' folders, or the folders that hold them as `shard-0`, `shard-1` and so on.
    ///
    /// It is an error if a shard is missing, repeated, unfinished or in use, or belongs to another run.
    pub fn open(folders: &[impl AsRef<Path>]) -> Result<Self> {
        let mut parts = Vec::new();
        for folder in folders {
            for folder in shard_folders(folder.as_ref()) {
                parts.push(Part::read(folder)?);
            }
        }
        parts.sort_by_key(|part| part.shard.index);
        check_one_run(&parts)?;
        let mut shards = Vec::new();
        for part in &parts {
            shards.push((part.shard, absolute(&part.folder)?));
        }
        Ok(Self {
            shards,
            other_fingerprint: (parts.iter().map(Part::fingerprint))
                .find(|&other| other != parts[0].fingerprint())
                .map(String::from),
            record: parts.swap_remove(0).record,
            base: absolute(Path::new(BASE))?,
        })
    }

    /// The [`arguments`](super::Options::arguments) that the first shard recorded.
    pub fn arguments(&self) -> Vec<String> {
        let words = self.record["arguments"].as_array().into_iter().flatten();
        words.filter_map(Value::as_str).map(str::to_owned).collect()
    }

    /// The first shard's working folder, from which the paths of its inputs start.
    pub fn directory(&self) -> Option<&Path> {
        self.record["directory"].as_str().map(Path::new)
    }

    /// Refuses shards that another run has begun to replace since they were opened. Locking them
    /// instead would take an open file for each, and the right to write there.
    pub(super) fn require_unchanged(&self) -> Result<()> {
        for (shard, folder) in &self.shards {
            let part = Part::read(folder.clone())?;
            let is_same = part.shard == *shard
                && part.record["seed"] == self.record["seed"]
                && (self.record["fingerprint"] == part.fingerprint()
                    || self.other_fingerprint.as_deref() == Some(part.fingerprint()));
            ensure!(
                is_same,
                Invalid,
                "{}: another run has replaced this shard",
                folder.display()
            );
        }
        Ok(())
    }

    /// Whether this folder is one of the shards.
    pub(super) fn include(&self, folder: &Path) -> bool {
        let Ok(folder) = folder.canonicalize() else {
            return false;
        };
        let mut paths = self.shards.iter().map(|(_, path)| path.canonicalize());
        paths.any(|path| path.is_ok_and(|path| path == folder))
    }
}

impl Part {
    fn fingerprint(&self) -> &str {
        self.record["fingerprint"].as_str().unwrap_or_default()
    }

    fn read(folder: PathBuf) -> Result<Self> {
        lock::require_idle(&folder)?;
        let Some(record) = record::read(&folder.join(RECORD))? else {
            return Err(error!(Invalid, "this is no finished shard")
                .context(folder.display())
                .advice("If it was stopped, run it again with --resume."));
        };
        let place = &record["shard"];
        let (Some(index), Some(count)) = (place["index"].as_u64(), place["count"].as_u64()) else {
            return Err(error!(Invalid, "this run was not a shard").context(folder.display()));
        };
        ensure!(
            index < count,
            Invalid,
            "{}: there is no shard {index} of {count}",
            folder.display()
        );
        let shard = Shard {
            index: index as usize,
            count: count as usize,
            launched: false,
        };
        Ok(Self {
            shard,
            folder,
            record,
        })
    }
}

/// Checks that these parts, which are in order, are all the shards of one run, each once.
fn check_one_run(parts: &[Part]) -> Result<()> {
    let Some(first) = parts.first() else {
        return Err(error!(Invalid, "there are no shards to merge"));
    };
    let count = first.shard.count;
    for part in parts {
        let is_alike = |other: &&Part| are_of_one_kind(other.fingerprint(), part.fingerprint());
        let peer = parts.iter().find(is_alike).unwrap_or(first);
        for (what, agrees) in [
            ("number of shards", part.shard.count == count),
            ("seed", part.record["seed"] == first.record["seed"]),
            (
                "inputs or settings",
                part.fingerprint() == peer.fingerprint(),
            ),
        ] {
            ensure!(
                agrees,
                Invalid,
                "{} and {} differ in their {what}",
                first.folder.display(),
                part.folder.display()
            );
        }
    }
    for (part, next) in parts.iter().zip(&parts[1..]) {
        ensure!(
            part.shard != next.shard,
            Invalid,
            "shard {} is repeated: in {} and in {}",
            part.shard.index,
            part.folder.display(),
            next.folder.display()
        );
    }
    for index in 0..count {
        let present = parts
            .get(index)
            .is_some_and(|part| part.shard.index == index);
        ensure!(present, Invalid, "shard {index} of {count} is missing");
    }
    Ok(())
}

/// The shards inside this folder, or else the folder itself.
fn shard_folders(folder: &Path) -> Vec<PathBuf> {
    let mut inside = Vec::new();
    if let Ok(entries) = fs::read_dir(folder) {
        for entry in entries.flatten() {
            if entry.file_name().to_string_lossy().starts_with("shard-") {
                inside.push(entry.path());
            }
        }
    }
    if inside.is_empty() {
        inside.push(folder.to_owned());
    }
    inside
}

fn absolute(path: &Path) -> Result<PathBuf> {
    std::path::absolute(path).map_err(|cause| error!(Invalid, "{cause}").context(path.display()))
}
