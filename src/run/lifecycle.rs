//! The folder into which a run writes.

use std::path::{Path, PathBuf};
use std::{fs, io};

use gaussdraw::io::write_atomically;
use gaussdraw::{Error, ErrorKind, Real, Result};
use serde_json::{Map, Value, json};

use crate::arguments::{Common, invalid};
use crate::commands::reproduce;
use crate::shard::Shard;
use crate::{checkpoint, console};
use gaussdraw::report::Page;

/// The version of the layout of a run's folder.
const FORMAT: u32 = 1;

/// The results with fixed names. `--force` removes only these, and the others that [`is_own`] knows.
const RESULTS: [&str; 13] = [
    "run.json",
    "report.html",
    "draws.npy",
    "draws.npy.partial",
    "mean.npy",
    "sd.npy",
    "chains.csv",
    "shifts.csv",
    "sd_error.npy",
    "compare.csv",
    "compare.tex",
    "texture.npy",
    "texture.png",
];

/// Marks a run that can be resumed, with what it must be resumed with. Its state is in files that end in `.state`.
const MARKER: &str = "checkpoint.json";

/// The state of a `sample` run.
pub const DRAWS_STATE: &str = "draws.state";

/// Holds the folders of runs that were given none.
pub const BASE: &str = "gaussdraw-out";

/// The commands that can be resumed and sharded.
const LONG: [&str; 3] = ["sample", "superres", "deconvolve"];

pub struct Run<'a> {
    pub common: &'a Common,
    pub seed: u64,
    pub shard: Option<Shard>,
    command: &'static str,
    scalar: &'static str,
    out: Option<PathBuf>,
    /// The record of the run that is being resumed or merged.
    earlier: Option<Value>,
    fingerprint: Option<String>,
    /// Made when the first file is written, so that a refused run leaves nothing behind.
    folder: Option<PathBuf>,
}

/// A run's JSON file, if there is one.
pub fn read_record(path: &Path) -> Result<Option<Value>> {
    let Ok(bytes) = fs::read(path) else {
        return Ok(None);
    };
    let record = serde_json::from_slice::<Value>(&bytes)
        .ok()
        .filter(|record| {
            record["format"]
                .as_u64()
                .is_some_and(|format| format <= FORMAT.into())
        });
    record.map(Some).ok_or_else(|| {
        invalid("the file is damaged, or from a later version").context(path.display())
    })
}

impl<'a> Run<'a> {
    /// Refuses a folder that is in use, before any work is done.
    pub fn new<T: Real>(command: &'static str, common: &'a Common) -> Result<Self> {
        if (common.resume || common.shard.is_some())
            && (!LONG.contains(&command) || common.merged.is_some())
        {
            return Err(invalid(format!(
                "--resume and --shard go with {} only",
                LONG.join(", ")
            )));
        }
        let shard = common
            .shard
            .as_deref()
            .map(crate::shard::resolve)
            .transpose()?;
        let out = match (shard, &common.out) {
            (
                Some(Shard {
                    launched: true,
                    index,
                    ..
                }),
                Some(out),
            ) => Some(out.join(format!("shard-{index}"))),
            (Some(Shard { launched: true, .. }), None) => {
                return Err(invalid("--shard env needs --out, for all shards to share"));
            }
            (_, out) => out.clone(),
        };
        // Until `new` is made, `new/../old` seems not to exist, and would slip past every check on what `old` holds.
        if let Some(step) = out
            .iter()
            .flat_map(|out| out.ancestors())
            .find(|step| step.ends_with("..") && !step.exists())
        {
            return Err(
                invalid("--out goes back out of a folder that does not exist")
                    .context(step.display()),
            );
        }
        let mut earlier = common.merged.as_ref().map(|merged| merged.record.clone());
        if let Some(out) = out.as_ref().filter(|out| out.exists()) {
            if common.resume {
                earlier = read_record(&out.join(MARKER))?.or(read_record(&out.join("run.json"))?);
            }
            // The shards that are being merged may lie here, and a kill may have left a temporary file.
            let harmless = |name: String| {
                (common.merged.is_some() && name.starts_with("shard-"))
                    || (common.resume && is_temporary(&name))
            };
            let used = fs::read_dir(out)
                .map_err(|cause| folder_error(out, &cause))?
                .flatten()
                .any(|entry| !harmless(entry.file_name().to_string_lossy().into()));
            if used && !common.force && !(common.resume && earlier.is_some()) {
                let advice = if out.join(MARKER).exists() {
                    "Go on with its run with --resume"
                } else {
                    "Choose another --out"
                };
                return Err(Error::new(ErrorKind::File, "the folder is not empty")
                    .context(out.display())
                    .advice(format_args!(
                        "{advice}, or replace its results with --force."
                    )));
            }
        }
        let seed = common.seed.or(earlier
            .as_ref()
            .and_then(|earlier| earlier["seed"].as_u64()));
        if shard.is_some() && seed.is_none() {
            return Err(invalid(
                "--shard needs --seed, so that all shards are parts of one run",
            ));
        }
        // Small enough for any reader of JSON to keep every digit.
        let seed = seed.unwrap_or_else(|| rand::random::<u32>().into());
        Ok(Self {
            common,
            seed,
            shard,
            command,
            scalar: T::NAME,
            out,
            earlier,
            fingerprint: None,
            folder: None,
        })
    }

    /// Refuses to go on if one of these files would be removed as an old result.
    pub fn spare(&self, inputs: &[PathBuf]) -> Result<()> {
        let Some(out) = self.out.as_ref().and_then(|out| out.canonicalize().ok()) else {
            return Ok(());
        };
        let doomed = |path: PathBuf| {
            path.strip_prefix(&out)
                .is_ok_and(|name| is_own(&name.to_string_lossy()))
        };
        match inputs
            .iter()
            .find(|input| input.canonicalize().is_ok_and(doomed))
        {
            Some(input) => Err(invalid("the results would replace this input")
                .context(input.display())
                .advice("Choose another --out.")),
            None => Ok(()),
        }
    }

    /// Ties the run to its settings and files, refuses to go on with another, and marks it as one that can be resumed.
    pub fn begin(&mut self, settings: &str, files: &[PathBuf]) -> Result<()> {
        self.spare(files)?;
        let fingerprint = checkpoint::fingerprint(
            &format!("{} {} {settings}", self.command, self.scalar),
            files,
        )?;
        let marker = json!({ "format": FORMAT, "fingerprint": fingerprint, "seed": self.seed, "shard": self.shard_json() });
        let keys = [
            ("fingerprint", "inputs or settings have"),
            ("seed", "seed has"),
            ("shard", "shard has"),
        ];
        let changed = |&&(key, _): &&(&str, &str)| {
            self.earlier
                .as_ref()
                .is_some_and(|earlier| earlier[key] != marker[key])
                && (key != "shard" || self.common.resume)
        };
        if let Some((_, what)) = keys.iter().find(changed) {
            return Err(
                invalid(format!("the {what} changed since the run was started"))
                    .advice("Restore them, or start a new run."),
            );
        }
        self.fingerprint = Some(fingerprint);
        write_atomically(self.path(MARKER)?, format!("{marker:#}\n").as_bytes())
    }

    fn shard_json(&self) -> Option<Value> {
        self.shard
            .map(|shard| json!({ "index": shard.index, "count": shard.count }))
    }

    /// The shards that are being merged.
    pub fn merged(&self) -> &'a [(Shard, PathBuf)] {
        self.common
            .merged
            .as_ref()
            .map_or(&[], |merged| &merged.shards)
    }

    /// Where a result goes.
    pub fn path(&mut self, name: &str) -> Result<PathBuf> {
        let folder = match self.folder.take() {
            Some(folder) => folder,
            None => self.make_folder()?,
        };
        Ok(self.folder.insert(folder).join(name))
    }

    fn make_folder(&self) -> Result<PathBuf> {
        let base = self
            .out
            .as_deref()
            .or(self
                .common
                .merged
                .as_ref()
                .map(|merged| merged.base.as_path()))
            .unwrap_or(Path::new(BASE));
        fs::create_dir_all(base).map_err(|cause| folder_error(base, &cause))?;
        if self.out.is_some() {
            // Old results must not pass for this run's.
            if !self.common.resume {
                remove(base, is_own)?;
            }
            return Ok(base.to_owned());
        }
        let mut number = 1;
        loop {
            let folder = base.join(format!("{}-{number:03}", self.command));
            match fs::create_dir(&folder) {
                Ok(()) => return Ok(folder),
                Err(cause) if cause.kind() == io::ErrorKind::AlreadyExists => number += 1,
                Err(cause) => return Err(folder_error(&folder, &cause)),
            }
        }
    }

    /// Writes the report and then `run.json`, which marks the run as complete, and prints the results.
    pub fn finish(mut self, text: &str, page: &Page, results: Value) -> Result<()> {
        let (report, record_path) = (self.path("report.html")?, self.path("run.json")?);
        let arguments: Vec<String> = std::env::args_os()
            .skip(1)
            .map(|word| word.to_string_lossy().into())
            .collect();
        let header = json!({
            "format": FORMAT,
            "version": env!("CARGO_PKG_VERSION"),
            "command": self.command,
            "arguments": self.common.merged.as_ref().map_or(json!(arguments), |merged| merged.record["arguments"].clone()),
            "directory": self.shard.and(std::env::current_dir().ok()).map(|folder| folder.to_string_lossy().into_owned()),
            "shard": self.shard_json(),
            "merged_shards": self.common.merged.as_ref().map(|merged| merged.shards.len()),
            "fingerprint": self.fingerprint,
            "seed": self.seed,
            "scalar": self.scalar,
            "threads": rayon::current_num_threads(),
            "out": self.folder.as_ref().map(|folder| folder.to_string_lossy()),
        });
        let record = joined([header, results]);
        write_atomically(&report, page.html().as_bytes())?;
        write_atomically(record_path, format!("{record:#}\n").as_bytes())?;
        // A shard keeps its state for `merge`.
        let spent = |name: &str| {
            name == MARKER || (is_state(name) && self.shard.is_none()) || is_temporary(name)
        };
        self.folder
            .iter()
            .try_for_each(|folder| remove(folder, spent))?;
        console::results(
            self.common,
            &format!("{text}\nSeed {}. Report: {}", self.seed, report.display()),
            &record,
        )
    }
}

/// One JSON object with the fields of several.
pub fn joined(parts: impl IntoIterator<Item = Value>) -> Value {
    let fields = |part| {
        if let Value::Object(fields) = part {
            fields
        } else {
            Map::new()
        }
    };
    Value::Object(parts.into_iter().flat_map(fields).collect())
}

fn is_own(name: &str) -> bool {
    RESULTS.contains(&name) || name == MARKER || is_state(name) || reproduce::is_result(name)
}

fn is_state(name: &str) -> bool {
    name == DRAWS_STATE || (name.starts_with("chain-") && name.ends_with(".state"))
}

/// Whether this is what a kill leaves of one of our own files.
fn is_temporary(name: &str) -> bool {
    name.ends_with(".tmp") && name.rsplitn(3, '.').nth(2).is_some_and(is_own)
}

fn remove(folder: &Path, doomed: impl Fn(&str) -> bool) -> Result<()> {
    let entries = fs::read_dir(folder)
        .map_err(|cause| folder_error(folder, &cause))?
        .flatten();
    entries
        .filter(|entry| doomed(&entry.file_name().to_string_lossy()))
        .try_for_each(|entry| fs::remove_file(entry.path()))
        .map_err(|cause| folder_error(folder, &cause))
}

fn folder_error(folder: &Path, cause: &io::Error) -> Error {
    Error::new(
        ErrorKind::File,
        format!("cannot use it as the folder for results: {cause}"),
    )
    .context(folder.display())
}
