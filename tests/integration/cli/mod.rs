//! The binary, run as a user runs it.

mod check;
mod clusters;
mod compare;
mod coordinates;
mod files;
mod imaging;
#[cfg(target_os = "linux")]
mod limits;
mod locks;
mod long_runs;
mod manual;
mod model_file;
mod reproduce;
mod sample;
mod specs;
mod texture;
mod warnings;

use std::path::PathBuf;
use std::process::{Command, Output};

use gaussdraw::io::{Array, read_array, write_npy};
use serde_json::Value;

/// An empty working folder.
pub struct Desk(tempfile::TempDir);

impl Desk {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) -> &Self {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
        self
    }

    fn write_array(&self, name: &str, shape: &[usize], values: &[f64]) -> &Self {
        write_npy(self.path(name), shape, values).unwrap();
        self
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    fn array(&self, name: &str) -> Array {
        read_array(self.path(name)).unwrap()
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_gaussdraw"));
        command.args(line.split(' ')).current_dir(&self.0);
        command
    }

    #[track_caller]
    fn exits(&self, status: i32, line: &str) -> Output {
        let output = self.command(line).output().unwrap();
        let printed =
            String::from_utf8_lossy(&[&output.stdout[..], &output.stderr].concat()).into_owned();
        assert_eq!(
            output.status.code(),
            Some(status),
            "`{line}` printed: {printed}"
        );
        output
    }

    #[track_caller]
    fn json_with(&self, status: i32, line: &str) -> Value {
        serde_json::from_slice(&self.exits(status, &format!("{line} --json")).stdout).unwrap()
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        self.json_with(0, line)
    }

    #[track_caller]
    fn refuses(&self, line: &str, words: &str) {
        let message = String::from_utf8(self.exits(2, line).stderr).unwrap();
        assert!(
            message.contains(words),
            "`{line}` should say `{words}`, not: {message}"
        );
    }
}

#[test]
fn list_names_problems_that_run_and_the_samplers() {
    let desk = Desk::new();
    let list = desk.json("list");
    assert!(
        list["samplers"]
            .as_array()
            .unwrap()
            .iter()
            .any(|sampler| sampler["name"] == "tree")
    );
    for problem in list["problems"].as_array().unwrap() {
        let run = desk.json(&format!(
            "sample {} --size 12 --draws 2",
            problem["name"].as_str().unwrap()
        ));
        assert_eq!(
            run["shape"][0],
            if problem["name"] == "mesh" { 144 } else { 12 }
        );
    }
}

#[test]
fn force_never_removes_the_runs_own_input() {
    let desk = Desk::new();
    desk.json("sample points --size 24 --out a --seed 1");
    desk.write(
        "m.toml",
        "shape = [24, 24]\n[[term]]\ndata = 'a/mean.npy'\n",
    );
    let before = ["a/draws.npy", "a/mean.npy"].map(|name| desk.bytes(name));
    for line in [
        "check points --size 24 a/draws.npy",
        "sample m.toml",
        "compare m.toml",
        "deconvolve a/../a/mean.npy --psf box:3",
        "texture a/mean.npy --window 3",
    ] {
        desk.refuses(
            &format!("{line} --out a --force"),
            "would replace this input",
        );
    }
    desk.refuses(
        "check points --size 24 a/draws.npy --out new/../a",
        "a folder that does not exist",
    );
    assert!(before == ["a/draws.npy", "a/mean.npy"].map(|name| desk.bytes(name)));
    desk.write("a/mine.npy", &before[1])
        .json("texture a/mine.npy --window 3 --out a --force");
}
