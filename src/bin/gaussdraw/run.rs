//! The folder into which a run writes.

use std::path::{Path, PathBuf};
use std::{fs, io};

use gaussdraw::io::write_atomically;
use gaussdraw::{Error, ErrorKind, Real, Result};
use serde_json::{Map, Value, json};

use crate::arguments::Common;
use crate::console;
use crate::report::Page;

/// The version of the layout of a run's folder.
const FORMAT: u32 = 1;

/// Everything that a run may write. `--force` removes these, and nothing else.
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

pub struct Run<'a> {
    pub common: &'a Common,
    pub seed: u64,
    command: &'static str,
    scalar: &'static str,
    /// Made when the first file is written, so that a refused run leaves nothing behind.
    folder: Option<PathBuf>,
}

impl<'a> Run<'a> {
    /// Refuses a folder that is in use, before any work is done.
    pub fn new<T: Real>(command: &'static str, common: &'a Common) -> Result<Self> {
        if let Some(out) = common.out.as_ref().filter(|out| out.exists()) {
            let used = fs::read_dir(out).map_err(|cause| folder_error(out, &cause))?.next().is_some();
            if used && !common.force {
                let error = Error::new(ErrorKind::File, "the folder is not empty").context(out.display());
                return Err(error.advice("Choose another --out, or replace its results with --force."));
            }
        }
        // Small enough for any reader of JSON to keep every digit.
        let seed = common.seed.unwrap_or_else(|| rand::random::<u32>().into());
        Ok(Self { common, seed, command, scalar: T::NAME, folder: None })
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
        let base = self.common.out.as_deref().unwrap_or(Path::new("gaussdraw-out"));
        fs::create_dir_all(base).map_err(|cause| folder_error(base, &cause))?;
        if self.common.out.is_some() {
            // Old results must not pass for this run's.
            for path in RESULTS.iter().map(|name| base.join(name)).filter(|path| path.exists()) {
                fs::remove_file(&path).map_err(|cause| folder_error(base, &cause))?;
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
        let arguments: Vec<String> = std::env::args_os().skip(1).map(|word| word.to_string_lossy().into()).collect();
        let header = json!({
            "format": FORMAT,
            "version": env!("CARGO_PKG_VERSION"),
            "command": self.command,
            "arguments": arguments,
            "seed": self.seed,
            "scalar": self.scalar,
            "threads": rayon::current_num_threads(),
            "out": self.folder.as_ref().map(|folder| folder.to_string_lossy()),
        });
        let record = joined([header, results]);
        write_atomically(&report, page.html().as_bytes())?;
        write_atomically(record_path, format!("{record:#}\n").as_bytes())?;
        console::results(self.common, &format!("{text}\nSeed {}. Report: {}", self.seed, report.display()), &record)
    }
}

/// One JSON object with the fields of several.
pub fn joined(parts: impl IntoIterator<Item = Value>) -> Value {
    let fields = |part| if let Value::Object(fields) = part { fields } else { Map::new() };
    Value::Object(parts.into_iter().flat_map(fields).collect())
}

fn folder_error(folder: &Path, cause: &io::Error) -> Error {
    Error::new(ErrorKind::File, format!("cannot use it as the folder for results: {cause}")).context(folder.display())
}
