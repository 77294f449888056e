//! One run, from the claim on its folder to the record that marks it as complete.

use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::folder::{self, ARRAY, BASE, LOCK, MARKER, PAGE, RECORD};
use super::lock::{self, Lock};
use super::options::{Options, Scalar};
use super::shard::Shard;
use super::{checkpoint, disk, inputs, record};
use crate::error::{ensure, error};
use crate::io::Reader;
use crate::report::Document;
use crate::report::document::joined;
use crate::verify::Verdict;
use crate::{Gaussian, Progress, Real, Result};

/// The commands that can be resumed and sharded.
const LONG: [&str; 3] = ["sample", "superres", "deconvolve"];

/// A finished run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Outcome {
    /// The verdict on what the run checked. It is a pass if the run checks nothing.
    pub verdict: Verdict,
    /// The folder that holds the results.
    pub folder: PathBuf,
    /// A summary for a terminal.
    pub text: String,
    /// The content of `run.json`.
    pub json: String,
    /// The warnings that went to the monitor.
    pub warnings: Vec<String>,
}

pub(crate) struct Run<'a> {
    pub options: &'a Options,
    pub seed: u64,
    /// Reads the inputs. In a merge it takes the shards' copies of them.
    pub reader: Reader,
    pub(super) shard: Option<Shard>,
    command: &'static str,
    scalar: &'static str,
    out: Option<PathBuf>,
    /// The record of the run that is being resumed or merged.
    earlier: Option<Value>,
    fingerprint: Option<String>,
    /// The list of the inputs that this shard has copied.
    copies: Value,
    /// Set when the first file is written, so that a refused run leaves all as it was.
    folder: Option<PathBuf>,
    lock: Option<Lock>,
    is_finished: bool,
    warnings: Vec<String>,
}

impl<'a> Run<'a> {
    /// Locks the folder before any work is done. One that is in use, or not empty, is refused.
    pub fn new(command: &'static str, scalar: &'static str, options: &'a Options) -> Result<Self> {
        if options.resume || options.shard.is_some() {
            ensure!(
                LONG.contains(&command) && options.merge.is_none(),
                Invalid,
                "--resume and --shard go with {} only",
                LONG.join(", ")
            );
        }
        ensure!(
            !options.resume || (options.out.is_some() && !options.force),
            Invalid,
            "--resume needs --out, and does not go with --force"
        );
        let shard = Shard::of_options(options)?;
        let mut out = options.out.clone();
        if let (Some(shard), Some(out)) = (shard.filter(|shard| shard.launched), &mut out) {
            out.push(format!("shard-{}", shard.index));
        }
        let (lock, mut earlier) = match &out {
            Some(out) => claim(out, options)?,
            None => (None, None),
        };
        let is_finished = out
            .as_ref()
            .is_some_and(|out| lock.is_none() || has_nothing_to_do(out, options));
        let mut reader = Reader::new();
        if let Some(shards) = &options.merge {
            earlier = Some(shards.record.clone());
            reader = inputs::reader_of(&shards.record, &shards.shards[0].1);
        }
        let earlier_seed = earlier.as_ref().and_then(|record| record["seed"].as_u64());
        let seed = options.seed.or(earlier_seed);
        ensure!(
            shard.is_none() || seed.is_some(),
            Invalid,
            "--shard needs --seed, so that all shards are parts of one run"
        );
        let mut run = Self {
            options,
            // Small enough for any reader of JSON to keep every digit.
            seed: seed.unwrap_or_else(|| rand::random::<u32>().into()),
            reader,
            shard,
            command,
            scalar,
            out,
            earlier,
            fingerprint: None,
            copies: Value::Null,
            folder: None,
            lock: None,
            is_finished,
            warnings: Vec::new(),
        };
        if let Some(lock) = lock {
            run.hold(lock);
        }
        if options.scalar == Scalar::F32 && scalar != f32::NAME {
            run.warn(format!(
                "--scalar has no effect on `{command}`, which works in {scalar}"
            ));
        }
        if !run.is_finished() {
            disk::require_writable(run.destination())?;
        }
        Ok(run)
    }

    /// Keeps the lock until the run ends.
    fn hold(&mut self, mut lock: Lock) {
        if let Some(warning) = lock.warning.take() {
            self.warn(warning);
        }
        self.lock = Some(lock);
    }

    /// The folder for the results, or the one in which it will be made.
    fn destination(&self) -> &Path {
        let of_merge = self.options.merge.as_ref().map(|shards| &shards.base);
        self.out
            .as_ref()
            .or(of_merge)
            .map_or(Path::new(BASE), PathBuf::as_path)
    }

    /// Refuses results of these sizes in bytes, if there is no room for them.
    pub(super) fn require_room(&self, sizes: &[f64], advice: &str) -> Result<()> {
        disk::require_room(self.destination(), sizes, advice)
    }

    /// Whether it resumes a run that has nothing left to do.
    pub(super) fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// The outcome of that run, if it had these settings and files. Nothing is written.
    pub(super) fn recall(self, settings: &str, files: &[PathBuf]) -> Result<Outcome> {
        self.marker(settings, files)?;
        let folder = self.destination().to_owned();
        Ok(Outcome {
            verdict: Verdict::Pass,
            text: format!(
                "The run is already finished.\nSeed {}. Report: {}",
                self.seed,
                folder.join(PAGE).display()
            ),
            json: format!("{:#}", self.earlier.unwrap_or_default()),
            folder,
            warnings: self.warnings,
        })
    }

    /// Refuses to go on if one of these files would be removed as an old result.
    pub fn spare(&self, inputs: &[PathBuf]) -> Result<()> {
        let Some(out) = self.out.as_ref().and_then(|out| out.canonicalize().ok()) else {
            return Ok(());
        };
        let is_result = |path: PathBuf| {
            let name = path.strip_prefix(&out);
            name.is_ok_and(|name| folder::is_own(&name.to_string_lossy()))
        };
        for input in inputs {
            if input.canonicalize().is_ok_and(is_result) {
                return Err(error!(Invalid, "the results would replace this input")
                    .context(input.display())
                    .advice("Choose another --out."));
            }
        }
        Ok(())
    }

    /// Ties the run to its settings and files, refuses to go on with another, and marks it as one
    /// that can be resumed. Stored runs hold a hash of `settings`, so that text must never change.
    pub fn begin(&mut self, settings: &str, files: &[PathBuf]) -> Result<()> {
        self.spare(files)?;
        let marker = self.marker(settings, files)?;
        self.fingerprint = marker["fingerprint"].as_str().map(String::from);
        record::write(&self.path(MARKER)?, &marker)?;
        if self.shard.is_some_and(|shard| shard.index == 0) {
            let folder = self.folder()?;
            self.copies = inputs::store(&self.reader, &folder)?;
        }
        Ok(())
    }

    /// What a run must be resumed with. It is an error if an earlier run had something else.
    fn marker(&self, settings: &str, files: &[PathBuf]) -> Result<Value> {
        let marker = json!({
            "format": record::FORMAT,
            "fingerprint": self.fingerprint(settings, files)?,
            "seed": self.seed,
            "shard": self.shard_json(),
        });
        if let Some(earlier) = &self.earlier {
            let mut keys = vec![
                ("fingerprint", "inputs or settings have"),
                ("seed", "seed has"),
            ];
            if self.options.resume {
                keys.push(("shard", "shard has"));
            }
            for (key, what) in keys {
                if earlier[key] != marker[key] {
                    return Err(
                        error!(Invalid, "the {what} changed since the run was started")
                            .advice("Restore them, or start a new run."),
                    );
                }
            }
        }
        Ok(marker)
    }

    /// It is of the kind that the earlier work stored. Shards may have both kinds, and must then
    /// match in both.
    fn fingerprint(&self, settings: &str, files: &[PathBuf]) -> Result<String> {
        let mut text = format!("{} {} {settings}", self.command, self.scalar);
        if !self.reader.names.is_empty() {
            text += &format!(" {:?}", self.reader.names);
        }
        if let Some(other) = self
            .options
            .merge
            .as_ref()
            .and_then(|shards| shards.other_fingerprint.as_deref())
        {
            let found = checkpoint::fingerprint(&text, files, Some(other))?;
            if found != other {
                return Ok(found);
            }
        }
        let stored = self
            .earlier
            .as_ref()
            .and_then(|earlier| earlier["fingerprint"].as_str());
        checkpoint::fingerprint(&text, files, stored)
    }

    /// Whether it resumes a run, or merges shards.
    pub(super) fn was_begun(&self) -> bool {
        self.earlier.is_some()
    }

    /// Whether that earlier work had these settings and files.
    pub(super) fn was_begun_with(&self, settings: &str, files: &[PathBuf]) -> Result<bool> {
        let fingerprint = self.fingerprint(settings, files)?;
        Ok(self
            .earlier
            .as_ref()
            .is_some_and(|earlier| earlier["fingerprint"] == fingerprint))
    }

    fn shard_json(&self) -> Option<Value> {
        let shard = self.shard?;
        Some(json!({ "index": shard.index, "count": shard.count }))
    }

    /// This process's part of so many draws or chains.
    pub fn share(&self, total: usize) -> std::ops::Range<usize> {
        self.shard.map_or(0..total, |shard| shard.of(total))
    }

    /// The shards that are being merged, with their folders.
    pub(super) fn merged(&self) -> &'a [(Shard, PathBuf)] {
        self.options.merge.as_ref().map_or(&[], |all| &all.shards)
    }

    pub fn progress(&self, task: &str, steps: Option<usize>) -> Progress {
        self.options.monitor.start(task, steps)
    }

    /// Tells the monitor now, and `run.json` at the end.
    pub fn warn(&mut self, message: impl Into<String>) {
        let message = message.into();
        self.options.monitor.warn(&message);
        self.warnings.push(message);
    }

    /// Passes on the doubts about the files that were read.
    pub fn warn_of_files(&mut self) {
        for warning in self.reader.take_warnings() {
            self.warn(warning);
        }
    }

    /// Passes on the warnings of a model.
    pub fn warn_of<T: Real>(&mut self, gaussian: &Gaussian<T, 1>) {
        for warning in gaussian.warnings() {
            self.warn(warning);
        }
    }

    /// Warns if a sampler's round-off is more than a user would expect of exact draws.
    pub fn warn_of_round_off(&mut self, sampler: &str, round_off: Option<f64>) {
        let is_f32 = self.options.scalar == Scalar::F32;
        if let Some(warning) = crate::sampler::warnings::of_round_off(sampler, round_off, is_f32) {
            self.warn(warning);
        }
    }

    /// The folder for the results, which is cleared or made on first use.
    pub fn folder(&mut self) -> Result<PathBuf> {
        if let Some(folder) = &self.folder {
            return Ok(folder.clone());
        }
        let made = match &self.out {
            Some(out) => {
                // Old results must not pass for this run's.
                folder::remove(out, |name| {
                    folder::is_temporary(name) || (folder::is_own(name) && !self.options.resume)
                })?;
                out.clone()
            }
            None => {
                let made = folder::create_numbered(self.destination(), self.command)?;
                self.hold(Lock::take(&made)?);
                made
            }
        };
        self.folder = Some(made.clone());
        Ok(made)
    }

    /// Where a result goes.
    pub fn path(&mut self, name: &str) -> Result<PathBuf> {
        Ok(self.folder()?.join(name))
    }

    /// Writes the page and then `run.json`, which marks the run as complete.
    pub fn finish(mut self, mut document: Document, verdict: Verdict) -> Result<Outcome> {
        if let Some(shards) = &self.options.merge {
            shards.require_unchanged()?;
        }
        let out = self.folder()?;
        document.page.lead_with(&self.warnings);
        let page = out.join(PAGE);
        document.write_page(&page)?;
        let warnings = json!({ "warnings": self.warnings });
        let record = joined([self.header(&out), document.json, warnings]);
        record::write(&out.join(RECORD), &record)?;
        // A shard keeps its state for `merge`.
        let keeps_state = self.shard.is_some();
        folder::remove(&out, |name| {
            name == MARKER || (folder::is_state(name) && !keeps_state)
        })?;
        Ok(Outcome {
            verdict,
            text: format!(
                "{}\nSeed {}. Report: {}",
                document.text,
                self.seed,
                page.display()
            ),
            json: format!("{record:#}"),
            folder: out,
            warnings: self.warnings,
        })
    }

    /// The keys that the records of all commands have.
    fn header(&self, out: &Path) -> Value {
        let merge = self.options.merge.as_ref();
        let arguments = merge.map_or_else(|| self.options.arguments.clone(), |all| all.arguments());
        // Where a shard has no copy of an input, `merge` looks for it here.
        let directory = self.shard.and(std::env::current_dir().ok());
        json!({
            "format": record::FORMAT,
            "version": env!("CARGO_PKG_VERSION"),
            "command": self.command,
            "arguments": arguments,
            "directory": directory.as_deref().map(Path::to_string_lossy),
            inputs::KEY: self.copies,
            "shard": self.shard_json(),
            "merged_shards": merge.map(|all| all.shards.len()),
            "fingerprint": self.fingerprint,
            "seed": self.seed,
            "scalar": self.scalar,
            "threads": rayon::current_num_threads(),
            "out": out.to_string_lossy(),
        })
    }
}

fn has_nothing_to_do(out: &Path, options: &Options) -> bool {
    options.resume && out.join(RECORD).exists() && !out.join(MARKER).exists()
}

/// Checks that a run may write into `out`. Returns the lock, unless there is nothing left to write,
/// and the record of the run that is resumed there.
fn claim(out: &Path, options: &Options) -> Result<(Option<Lock>, Option<Value>)> {
    folder::check_path(out)?;
    if let Some(shards) = &options.merge {
        ensure!(!shards.include(out), Invalid, "--out is one of the shards");
    }
    let lock = match has_nothing_to_do(out, options) {
        true => lock::require_idle(out).map(|()| None)?,
        false => Some(Lock::take(out)?),
    };
    let mut earlier = None;
    if options.resume {
        earlier = record::read(&out.join(MARKER))?.or(record::read(&out.join(RECORD))?);
    }
    // The shards that are being merged may lie here, and a kill may have left a temporary file.
    let harmless = |name: &String| {
        (options.merge.is_some() && (name.starts_with("shard-") || name == ARRAY))
            || folder::is_temporary(name)
            || name == LOCK
    };
    let is_free = folder::names(out)?.iter().all(harmless);
    if is_free || options.force || earlier.is_some() {
        Ok((lock, earlier))
    } else {
        Err(folder::not_empty(out))
    }
}
