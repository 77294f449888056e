//! Today's binary merges, resumes and reads what release 2's wrote. See `data/README.md`.
//!
//! What was stored must be kept. New draws may differ from release 2's, so they are held only to
//! their law. A mesh that we build may differ too, so it is held only to its kernel.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use gaussdraw::inference::Moments;
use gaussdraw::io::read_array;
use serde_json::Value;

/// The sites of every model that has a stored run.
const SITES: usize = 12;

/// A temporary copy of the stored runs, in which commands run.
struct Folder(tempfile::TempDir);

impl Folder {
    fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/integration/release_2/data");
        copy_folder(&data, folder.path());
        Self(folder)
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn values(&self, run: &str, file: &str) -> Vec<f64> {
        read_array(self.path(run).join(file)).unwrap().into_values()
    }

    fn moments(&self, run: &str) -> [Vec<f64>; 2] {
        ["mean.npy", "sd.npy"].map(|file| self.values(run, file))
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

    /// A mean and an sd are within this many standard deviations of the answer's, at every site.
    /// At an exact datum they agree to round-off.
    #[track_caller]
    fn assert_near(&self, found: &[Vec<f64>; 2], answer: &str, tolerance: f64) {
        let expected = self.moments(&format!("answers/{answer}"));
        for (found, values) in found.iter().zip(&expected) {
            assert_eq!(found.len(), values.len());
            for (site, sd) in expected[1].iter().enumerate() {
                assert!(
                    (found[site] - values[site]).abs() < tolerance * sd + 1e-5,
                    "{answer}: {found:?} is not {values:?} at site {site}"
                );
            }
        }
    }

    /// Resumes `MODEL-killed`, whose draws must estimate the answer to within `tolerance`.
    #[track_caller]
    fn assert_resumes(&self, model: &str, sampler: &str, answer: &str, tolerance: f64) {
        let run = format!("{model}-killed");
        // The number of draws so far is the ninth word after the 16 bytes that name the format.
        let state = fs::read(self.path(&run).join("draws.state")).unwrap();
        let count = f64::from_le_bytes(state[16..].as_chunks().0[8]) as usize;
        assert!((16..1000).contains(&count), "{count} draws were stored");

        // Drawing afresh could give the same values as release 2 did, so one is marked.
        let partial = self.path(&run).join("draws.npy.partial");
        let mut bytes = fs::read(&partial).unwrap();
        let header = bytes.iter().position(|&byte| byte == b'\n').unwrap() + 1;
        bytes[header] ^= 1;
        fs::write(&partial, &bytes).unwrap();
        let words = &bytes[header..].as_chunks().0[..count * SITES];
        let stored: Vec<f64> = words.iter().map(|&word| f64::from_le_bytes(word)).collect();

        self.run(&format!(
            "sample inputs/{model}.toml --sampler {sampler} --draws 1000 --out {run} --resume"
        ));
        let draws = self.values(&run, "draws.npy");
        assert_eq!(draws.len(), 1000 * SITES);
        assert!(draws.starts_with(&stored), "{run} lost its stored draws");
        assert_eq!(self.record(&run)["seed"], 1);
        assert!(!self.path(&run).join("checkpoint.json").exists());

        let mut moments = Moments::new(SITES);
        moments.add(&draws).unwrap();
        let sd = moments.variances().into_iter().map(f64::sqrt).collect();
        self.assert_near(&[moments.mean().to_vec(), sd], answer, tolerance);
        self.assert_near(&self.moments(&run), answer, tolerance);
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

/// How far a mesh that we build may be from its kernel, in standard deviations. Release 2's default
/// one is within 0.004.
const OF_A_BUILT_MESH: f64 = 0.1;

#[test]
fn model_files_keep_their_meaning() {
    let folder = Folder::new();
    for (model, answer, tolerance) in [
        ("kernel", "kernel", 0.0),
        ("sum", "sum", 0.0),
        ("matern", "matern", 0.0),
        ("own", "own", 0.0),
        ("built", "matern", OF_A_BUILT_MESH),
        ("coarse", "coarse", 2.0 * OF_A_BUILT_MESH),
    ] {
        folder.run(&format!("sample inputs/{model}.toml --out {model}"));
        folder.assert_near(&folder.moments(model), answer, tolerance);
        assert_has_keys(
            &folder.record(model),
            &folder.record(&format!("answers/{answer}")),
        );
    }
}

fn assert_shards_merge(model: &str, answer: &str, tolerance: f64) {
    let folder = Folder::new();
    let (shard, stored) = (
        format!("{model}-shards/shard-1"),
        format!("answers/{model}-shards"),
    );
    let record = folder.record(&shard);
    folder.run(&format!(
        "sample inputs/{model}.toml --draws 21 --shard 1/2 --out {shard} --resume"
    ));
    assert_eq!(folder.record(&shard), record, "it was already finished");

    // Shard 0 has copies of the inputs.
    fs::remove_dir_all(folder.path("inputs")).unwrap();
    folder.run(&format!("merge {model}-shards --out merged"));
    assert_eq!(
        folder.values("merged", "draws.npy"),
        folder.values(&stored, "draws.npy")
    );
    assert_has_keys(&folder.record("merged"), &folder.record(&stored));
    folder.assert_near(&folder.moments("merged"), answer, tolerance);
}

#[test]
fn shards_of_a_kernel_merge() {
    assert_shards_merge("kernel", "kernel", 0.0);
}

#[test]
fn shards_on_a_built_mesh_merge() {
    assert_shards_merge("built", "matern", OF_A_BUILT_MESH);
}

#[test]
fn shards_on_a_mesh_from_a_file_merge() {
    assert_shards_merge("own", "own", 0.0);
}

#[test]
fn shards_on_a_mesh_that_is_no_longer_built_merge_with_its_moments() {
    assert_shards_merge("close", "close", 0.0);
}

/// Six standard errors of the mean of 1,000 independent draws.
const OF_THE_DRAWS: f64 = 0.19;

#[test]
fn a_killed_run_of_a_kernel_resumes() {
    Folder::new().assert_resumes("kernel", "auto", "kernel", OF_THE_DRAWS);
}

#[test]
fn a_killed_run_on_a_built_mesh_resumes() {
    Folder::new().assert_resumes("built", "auto", "matern", OF_THE_DRAWS + OF_A_BUILT_MESH);
}

#[test]
fn a_killed_run_on_a_mesh_from_a_file_resumes() {
    Folder::new().assert_resumes("own", "po", "own", OF_THE_DRAWS);
}

#[test]
fn a_killed_chain_on_a_built_mesh_resumes() {
    // It accepts most proposals, and is worth at least a quarter as many independent draws.
    Folder::new().assert_resumes("coarse", "rjpo", "coarse", 2.0 * OF_THE_DRAWS);
}

#[test]
fn a_killed_run_on_a_mesh_that_is_no_longer_built_keeps_its_law() {
    Folder::new().assert_resumes("close", "cholesky", "close", OF_THE_DRAWS);
}
