//! One run to a folder.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::process::{Child, Stdio};

use super::Desk;

const JOB: &str = "sample lattice --size 6 --draws 12 --seed 1";

/// A run that would take days. It is killed when this is dropped.
struct Endless(Child);

impl Endless {
    /// Returns once it has written `file`.
    fn start(desk: &Desk, flags: &str, file: &str) -> Self {
        let line = "sample lattice --size 6 --draws 1000000000000 --no-draws --seed 1 --threads 1";
        let mut command = desk.command(format!("{line} {flags}").trim_end());
        let mut run = Self(command.stdout(Stdio::null()).spawn().unwrap());
        while !desk.path(file).exists() {
            assert!(
                run.0.try_wait().unwrap().is_none(),
                "it ended with `{flags}`"
            );
            std::thread::sleep(std::time::Duration::from_millis(2));
        }
        run
    }
}

impl Drop for Endless {
    fn drop(&mut self) {
        self.0.kill().and(self.0.wait()).unwrap();
    }
}

fn contents(desk: &Desk, folder: &str) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(desk.path(folder)).unwrap().flatten();
    let read = |entry: fs::DirEntry| {
        (
            entry.file_name().into_string().unwrap(),
            fs::read(entry.path()).unwrap(),
        )
    };
    entries.map(read).collect()
}

#[test]
fn every_command_refuses_a_folder_in_use_and_leaves_it_as_it_was() {
    let desk = Desk::new();
    for index in 0..2 {
        desk.json(&format!(
            "{JOB} --shard {index}/2 --out parts/shard-{index}"
        ));
    }
    desk.json(&format!("{JOB} --out a"));
    // This is all that a run does to a folder during its set-up.
    let lock = File::create(desk.path("a/gaussdraw.lock")).unwrap();
    lock.lock().unwrap();
    let before = contents(&desk, "a");
    for line in [
        JOB,
        &format!("{JOB} --force"),
        &format!("{JOB} --resume"),
        "merge parts --force",
        "compare lattice --force",
        "check lattice --size 6 parts/shard-0/draws.npy --force",
        "deconvolve orieux-notebook --force",
        "superres orieux-2012 --resume",
        "texture grass --force",
        "reproduce proposition-1 --force",
    ] {
        desk.refuses(&format!("{line} --out a"), "in use");
    }
    desk.refuses(&format!("{JOB} --force --out parts/../a/"), "in use");
    assert!(contents(&desk, "a") == before);

    // A finished run is recalled without a write, so its folder could be read-only.
    lock.unlock().unwrap();
    let modified = || desk.path("a").metadata().unwrap().modified().unwrap();
    let last = modified();
    desk.json(&format!("{JOB} --resume --out a"));
    assert!(contents(&desk, "a") == before && modified() == last);
}

#[test]
fn a_running_shard_keeps_out_all_but_its_neighbours() {
    let desk = Desk::new();
    let _run = Endless::start(
        &desk,
        "--shard 0/2 --out parts/shard-0",
        "parts/shard-0/checkpoint.json",
    );
    for flag in ["--force", "--resume"] {
        desk.refuses(
            &format!("{JOB} --shard 0/2 --out parts/shard-0 {flag}"),
            "in use",
        );
    }
    desk.json(&format!("{JOB} --shard 1/2 --out parts/shard-1"));
    desk.refuses("merge parts", "in use");
}

#[test]
fn a_default_folder_is_locked_too() {
    let desk = Desk::new();
    let _run = Endless::start(&desk, "", "gaussdraw-out/sample-001/checkpoint.json");
    desk.refuses(
        &format!("{JOB} --force --out gaussdraw-out/sample-001"),
        "in use",
    );
}

#[test]
fn a_killed_run_leaves_no_lock_and_the_next_one_clears_its_leftovers() {
    let desk = Desk::new();
    drop(Endless::start(&desk, "--out a", "a/checkpoint.json"));
    let leftovers = ["a/draws.state.7-0123456789abcdef.tmp", "a/mean.npy.7-0.tmp"];
    for name in leftovers.into_iter().chain(["a/notes.1.tmp"]) {
        desk.write(name, "");
    }
    // There may have been no checkpoint yet.
    let _ = fs::remove_file(desk.path("a/draws.state"));
    // They go before the work, since they may fill the disk.
    drop(Endless::start(&desk, "--out a --resume", "a/draws.state"));
    assert!(leftovers.iter().all(|name| !desk.path(name).exists()));

    desk.json(&format!("{JOB} --out a --force"));
    desk.write("b/gaussdraw.lock", "")
        .json(&format!("{JOB} --out b"));
    let [mut a, b] = ["a", "b"].map(|folder| contents(&desk, folder));
    assert!(a.remove("notes.1.tmp").is_some() && a.keys().eq(b.keys()));
    assert!(!a.contains_key("gaussdraw.lock"));
}

#[test]
fn a_refused_run_removes_the_folders_that_it_made_for_its_lock() {
    let desk = Desk::new();
    fs::create_dir(desk.path("old")).unwrap();
    desk.refuses("sample no-such.toml --out old/new/newer", "no-such.toml");
    assert!(contents(&desk, "old").is_empty());
}
