//! Today's binary merges, resumes and reads what release 1's wrote. See `data/README.md`.
//!
//! What was stored must be kept. New draws may differ from release 1's, so they are held only to
//! their law.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use gaussdraw::io::read_array;
use serde_json::Value;

use crate::support::assert_close;

/// The sites of `small.toml`.
const SITES: usize = 12;

/// A temporary copy of the stored runs, in which commands run.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/integration/release_1/data");
        copy_folder(&data, folder.path());
        Self(folder)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn values(&self, name: &str) -> Vec<f64> {
        read_array(self.path(name)).unwrap().into_values()
    }

    fn record(&self, run: &str) -> Value {
        serde_json::from_slice(&fs::read(self.path(run).join("run.json")).unwrap()).unwrap()
    }

    #[track_caller]
    fn run(&self, line: &str) {
        let output = Command::new(env!("CARGO_BIN_EXE_gaussdraw"))
            .args(line.split(' '))
            .current_dir(&self.0)
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "`{line}` said: {}",
            String::from_utf8_lossy(&output.stderr)
        );
    }

    /// The lists of numbers in a state file. Each follows its length. Before them are 16 bytes
    /// that name the format, and after them is a checksum of 8.
    fn state(&self, name: &str) -> Vec<Vec<f64>> {
        let bytes = fs::read(self.path(name)).unwrap();
        let mut words = bytes[16..bytes.len() - 8].as_chunks().0.iter();
        let mut lists = Vec::new();
        while let Some(&len) = words.next() {
            let list = words.by_ref().take(u64::from_le_bytes(len) as usize);
            lists.push(list.map(|&word| f64::from_le_bytes(word)).collect());
        }
        lists
    }

    /// One column of a run's `chains.csv`, with the chains one after another.
    fn trace(&self, run: &str, name: &str) -> Vec<f64> {
        let text = fs::read_to_string(self.path(run).join("chains.csv")).unwrap();
        let mut lines = text.lines();
        let column = lines
            .next()
            .unwrap()
            .split(',')
            .position(|title| title == name)
            .unwrap();
        lines
            .map(|line| line.split(',').nth(column).unwrap().parse().unwrap())
            .collect()
    }

    /// A run has the stored answer's mean and sd to round-off, and every key of its record.
    #[track_caller]
    fn assert_reproduces(&self, run: &str, answer: &str) {
        for file in ["mean.npy", "sd.npy"] {
            let expected = self.values(&format!("{answer}/{file}"));
            assert_close(
                &self.values(&format!("{run}/{file}")),
                &expected,
                1e-9,
                answer,
            );
        }
        assert_has_keys(&self.record(run), &self.record(answer));
    }

    /// A mean and an sd are within this many standard deviations of the answer's, at every site.
    #[track_caller]
    fn assert_estimates(&self, mean: &[f64], sd: &[f64], answer: &str, tolerance: f64) {
        let true_mean = self.values(&format!("{answer}/mean.npy"));
        let true_sd = self.values(&format!("{answer}/sd.npy"));
        for site in 0..true_mean.len() {
            let errors = [mean[site] - true_mean[site], sd[site] - true_sd[site]];
            assert!(
                errors
                    .iter()
                    .all(|error| error.abs() < tolerance * true_sd[site]),
                "site {site} is off by {errors:?}"
            );
        }
    }

    #[track_caller]
    fn assert_run_estimates(&self, run: &str, answer: &str, tolerance: f64) {
        let mean = self.values(&format!("{run}/mean.npy"));
        let sd = self.values(&format!("{run}/sd.npy"));
        self.assert_estimates(&mean, &sd, answer, tolerance);
    }
}

fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir_all(to).unwrap();
    for entry in fs::read_dir(from).unwrap() {
        let entry = entry.unwrap();
        if entry.path().is_dir() {
            copy_folder(&entry.path(), &to.join(entry.file_name()));
        } else {
            fs::write(to.join(entry.file_name()), fs::read(entry.path()).unwrap()).unwrap();
        }
    }
}

#[track_caller]
fn assert_has_keys(record: &Value, stored: &Value) {
    if let Some(fields) = stored.as_object() {
        for (key, value) in fields {
            let found = record
                .get(key)
                .unwrap_or_else(|| panic!("the key `{key}` is gone"));
            assert_has_keys(found, value);
        }
    } else if let (Some(found), Some(value)) = (record.get(0), stored.get(0)) {
        assert_has_keys(found, value);
    }
}

#[test]
fn model_files_keep_their_meaning() {
    let folder = Folder::new();
    for model in ["small", "terms", "matern", "exponential", "gaussian"] {
        folder.run(&format!(
            "sample inputs/{model}.toml --sampler dense --out {model}"
        ));
        folder.assert_reproduces(model, &format!("answers/{model}"));
    }
}

#[test]
fn shards_of_sample_merge() {
    let folder = Folder::new();
    folder.run("merge sample-shards --out merged");
    assert_eq!(
        folder.values("merged/draws.npy"),
        folder.values("answers/sample-shards/draws.npy")
    );
    assert_has_keys(
        &folder.record("merged"),
        &folder.record("answers/sample-shards"),
    );
    // `po` solves for the mean again, to within its tolerance of 0.01.
    let mean = folder.values("merged/mean.npy");
    let sd = folder.values("merged/sd.npy");
    folder.assert_estimates(&mean, &sd, "answers/sample-shards", 0.02);
}

#[test]
fn shards_of_deconvolve_merge() {
    let folder = Folder::new();
    folder.run("merge deconvolve-shards --out merged");
    folder.assert_reproduces("merged", "answers/deconvolve-shards");
    for name in ["chain", "sweep", "kept", "gamma_noise", "gamma_prior"] {
        assert_eq!(
            folder.trace("merged", name),
            folder.trace("answers/deconvolve-shards", name)
        );
    }
}

#[test]
fn a_killed_sample_resumes() {
    // The checkpoint came after one block of 256 draws, and the kill during the next.
    const STORED: usize = 256 * SITES;
    const DRAWS: usize = 4000;

    let folder = Folder::new();
    for sampler in ["po", "sor"] {
        let run = format!("sample-killed-{sampler}");
        // Drawing afresh could give the same values as release 1 did, so one is marked.
        let partial = folder.path(&run).join("draws.npy.partial");
        let mut bytes = fs::read(&partial).unwrap();
        let header = bytes.iter().position(|&byte| byte == b'\n').unwrap() + 1;
        bytes[header] ^= 1;
        fs::write(&partial, &bytes).unwrap();
        let words = &bytes[header..].as_chunks().0[..STORED];
        let stored: Vec<f64> = words.iter().map(|&word| f64::from_le_bytes(word)).collect();

        folder.run(&format!(
            "sample inputs/small.toml --sampler {sampler} --draws {DRAWS} --out {run} --resume"
        ));
        let draws = folder.values(&format!("{run}/draws.npy"));
        assert_eq!(draws.len(), DRAWS * SITES);
        assert!(draws[..STORED] == stored, "{sampler} lost its stored draws");
        assert_eq!(folder.record(&run)["seed"], 1);
        assert_eq!(folder.record(&run)["draws"], DRAWS);

        let mut moments = gaussdraw::inference::Moments::new(SITES);
        moments.add(&draws).unwrap();
        let sd: Vec<f64> = moments.variances().into_iter().map(f64::sqrt).collect();
        // The chain is worth about 1,000 independent draws, so this is 6 standard errors.
        folder.assert_estimates(moments.mean(), &sd, "answers/small", 0.2);
        folder.assert_run_estimates(&run, "answers/small", 0.2);
        assert!(!folder.path(&run).join("checkpoint.json").exists());
    }
}

#[test]
fn a_killed_deconvolve_resumes() {
    let folder = Folder::new();
    for sampler in ["po", "rjpo"] {
        let run = format!("deconvolve-killed-{sampler}");
        // A chain's snapshot is its layout's version, and then lists, each after its length. The
        // last two are the traces.
        let snapshot = folder.state(&format!("{run}/chain-0-0.state")).concat();
        let mut lists = Vec::new();
        let mut rest = &snapshot[1..];
        while let [len, tail @ ..] = rest {
            let (list, after) = tail.split_at(*len as usize);
            lists.push(list);
            rest = after;
        }

        folder.run(&format!(
            "deconvolve inputs/image.csv --psf gaussian:1.5 --boundary reflect --sampler {sampler} \
             --burn-in 50 --sweeps 1500 --out {run} --resume"
        ));
        let record = folder.record(&run);
        let answer = folder.record("answers/image");
        assert_has_keys(&record, &answer);
        for (index, name) in ["gamma_noise", "gamma_prior"].into_iter().enumerate() {
            let stored = lists[lists.len() - 2 + index];
            let trace = folder.trace(&run, name);
            assert_eq!(trace.len(), 2 * 1550);
            assert!(
                stored.len() > 50 && trace.starts_with(stored),
                "{sampler} lost its {name}"
            );

            let figure = |record: &Value, key| record["parameters"][index][key].as_f64().unwrap();
            let error = figure(&record, "mean") - figure(&answer, "mean");
            // The chains are worth about 500 independent draws, so this is 6 standard errors.
            assert!(
                error.abs() < 0.3 * figure(&answer, "sd"),
                "{sampler}: {name} is off by {error}"
            );
        }
        folder.assert_run_estimates(&run, "answers/image", 0.3);
    }
}
