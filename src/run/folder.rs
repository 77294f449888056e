//! The folder into which a run writes, and which of the files there are its own.

use std::path::{Path, PathBuf};
use std::{fs, io};

use crate::error::error;
use crate::{Error, Result};

/// Holds the folders of runs that were given none.
pub const BASE: &str = "gaussdraw-out";

/// Written last, so it marks a run as complete.
pub const RECORD: &str = "run.json";

pub const PAGE: &str = "report.html";

/// Marks a run that can be resumed, with what it must be resumed with. Its state is in files that
/// end in `.state`.
pub const MARKER: &str = "checkpoint.json";

/// Locked while a run uses the folder. A kill leaves the file, but not the lock.
pub const LOCK: &str = "gaussdraw.lock";

/// Records the tasks of a Slurm array, beside its shards' folders.
pub const ARRAY: &str = "array.json";

/// The state of a `sample` run.
pub const DRAWS_STATE: &str = "draws.state";

/// The results with fixed names.
const RESULTS: [&str; 26] = [
    RECORD,
    PAGE,
    "draws.npy",
    "draws.npy.partial",
    "mean.npy",
    "sd.npy",
    "chains.csv",
    "shifts.csv",
    "regions.csv",
    "sd_error.npy",
    "mean.tif",
    "sd.tif",
    "mean.fits",
    "sd.fits",
    "frames.csv",
    "residuals.npy",
    "draws.tif",
    "results.csv",
    "error_map.npy",
    "compare.csv",
    "compare.tex",
    "compare.svg",
    "texture.npy",
    "texture.png",
    "texture.tif",
    "frequencies.npy",
];

/// The experiments, whose figures and tables are named after them.
const EXPERIMENTS: [&str; 8] = [
    "proposition-1",
    "orieux-2012",
    "feron",
    "orieux-notebook",
    "truncation",
    "fieguth",
    "truquet",
    "survey",
];

/// Whether some run writes a file of this name. `--force` removes only these.
pub fn is_own(name: &str) -> bool {
    RESULTS.contains(&name)
        || name == MARKER
        || is_state(name)
        || is_of_experiment(name)
        || super::inputs::is_copy(name)
}

pub fn is_state(name: &str) -> bool {
    name == DRAWS_STATE || (name.starts_with("chain-") && name.ends_with(".state"))
}

/// Whether this is what a kill leaves of one of our own files.
pub fn is_temporary(name: &str) -> bool {
    name.ends_with(".tmp") && name.rsplitn(3, '.').nth(2).is_some_and(is_own)
}

/// An experiment writes `NAME-figure-N.svg`, and `NAME-table-N` as `.csv` and `.tex`.
fn is_of_experiment(name: &str) -> bool {
    EXPERIMENTS
        .iter()
        .filter_map(|experiment| name.strip_prefix(experiment))
        .filter_map(|rest| rest.split_once(|c: char| c.is_ascii_digit()))
        .any(|parts| matches!(parts, ("-figure-", ".svg") | ("-table-", ".csv" | ".tex")))
}

/// Until `new` is made, `new/../old` seems not to exist, and would slip past every check on what
/// `old` holds.
pub fn check_path(out: &Path) -> Result<()> {
    for step in out.ancestors() {
        if step.ends_with("..") && !step.exists() {
            return Err(error!(
                Invalid,
                "--out goes back out of a folder that does not exist"
            )
            .context(step.display()));
        }
    }
    Ok(())
}

/// The refusal of a folder that holds files already.
pub fn not_empty(out: &Path) -> Error {
    let advice = if out.join(MARKER).exists() {
        "Go on with its run with --resume"
    } else {
        "Choose another --out"
    };
    error!(File, "the folder is not empty")
        .context(out.display())
        .advice(format_args!(
            "{advice}, or replace its results with --force."
        ))
}

/// The names of a folder's entries.
pub fn names(folder: &Path) -> Result<Vec<String>> {
    let entries = fs::read_dir(folder).map_err(|cause| unusable(folder, &cause))?;
    let name = |entry: fs::DirEntry| entry.file_name().to_string_lossy().into_owned();
    Ok(entries.flatten().map(name).collect())
}

pub fn create(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder).map_err(|cause| unusable(folder, &cause))
}

/// Makes the first of `base/COMMAND-001`, `base/COMMAND-002`, … that does not exist.
pub fn create_numbered(base: &Path, command: &str) -> Result<PathBuf> {
    create(base)?;
    let mut number = 1;
    loop {
        let folder = base.join(format!("{command}-{number:03}"));
        match fs::create_dir(&folder) {
            Ok(()) => return Ok(folder),
            Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => number += 1,
            Err(cause) => return Err(unusable(&folder, &cause)),
        }
    }
}

/// Removes the files whose names are chosen.
pub fn remove(folder: &Path, chosen: impl Fn(&str) -> bool) -> Result<()> {
    let entries = fs::read_dir(folder).map_err(|cause| unusable(folder, &cause))?;
    for entry in entries.flatten() {
        if chosen(&entry.file_name().to_string_lossy()) {
            fs::remove_file(entry.path()).map_err(|cause| unusable(folder, &cause))?;
        }
    }
    Ok(())
}

pub fn unusable(folder: &Path, cause: &io::Error) -> Error {
    error!(File, "cannot use it as the folder for results: {cause}").context(folder.display())
}
