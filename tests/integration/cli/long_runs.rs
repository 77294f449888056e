//! Resuming, shards, and limits.

use std::process::Stdio;

use super::Desk;
use crate::support::{assert_close, normals};

/// Kills the run as soon as it has stored some state.
fn kill_part_way(desk: &Desk, line: &str, state: &str) {
    let mut child = desk
        .command(line)
        .stdout(Stdio::null())
        .stderr(Stdio::null())
        .spawn()
        .unwrap();
    while !desk.path(state).exists() {
        assert!(
            child.try_wait().unwrap().is_none(),
            "`{line}` ended before its first checkpoint"
        );
        std::thread::sleep(std::time::Duration::from_millis(2));
    }
    child.kill().and(child.wait()).unwrap();
}

fn assert_same(desk: &Desk, a: &str, b: &str, files: &[&str]) {
    files.iter().for_each(|file| {
        assert!(
            desk.bytes(&format!("{a}/{file}")) == desk.bytes(&format!("{b}/{file}")),
            "{file} differs"
        )
    });
}

#[test]
fn a_killed_sample_resumes_to_the_same_bytes_unless_its_input_changed() {
    for sampler in ["po", "rjpo"] {
        let (desk, line) = (
            Desk::new(),
            format!("sample m.toml --sampler {sampler} --draws 2500 --threads 1"),
        );
        desk.write("m.toml", "shape = [30, 30]\nboundary = 'reflect'\n[[term]]\nstencil = 'thin-plate'\n[[term]]\ndata = 'y.npy'\nprecision = 0.001\n");
        kill_part_way(
            desk.write_array("y.npy", &[30, 30], &normals(900, 1)),
            &format!("{line} --out a"),
            "a/draws.state",
        );
        assert!(!desk.path("a/draws.npy").exists() && !desk.path("a/run.json").exists());
        desk.refuses(&format!("{line} --out a"), "--resume");
        desk.write_array("y.npy", &[30, 30], &normals(900, 2))
            .refuses(
                &format!("{line} --out a --resume"),
                "inputs or settings have changed",
            );
        let seed = desk
            .write_array("y.npy", &[30, 30], &normals(900, 1))
            .json(&format!("{line} --out a --resume"))["seed"]
            .clone();
        desk.json(&format!("{line} --seed {seed} --out b"));
        assert_same(&desk, "a", "b", &["draws.npy", "mean.npy", "sd.npy"]);
        assert!(!desk.path("a/draws.state").exists() && !desk.path("a/checkpoint.json").exists());
    }
}

#[test]
fn a_killed_imaging_run_resumes_to_the_same_bytes() {
    let (desk, line) = (
        Desk::new(),
        "deconvolve orieux-notebook --size 64 --sweeps 500 --seed 1",
    );
    kill_part_way(&desk, &format!("{line} --out a"), "a/chain-0-0.state");
    let state = desk.bytes("a/chain-0-0.state");
    desk.write("a/chain-0-0.state", &state[..state.len() - 8])
        .refuses(&format!("{line} --out a --resume"), "damaged");
    desk.write("a/chain-0-0.state", state)
        .json(&format!("{line} --out a --resume"));
    desk.json(&format!("{line} --out b"));
    assert_same(&desk, "a", "b", &["chains.csv", "mean.npy", "sd.npy"]);
}

#[test]
fn chains_that_wait_on_disk_for_lack_of_memory_give_the_same_bytes() {
    let desk = Desk::new();
    desk.write_array("y.npy", &[32, 32], &normals(1024, 1));
    let line = "deconvolve y.npy --psf gaussian:2 --chains 3 --burn-in 4 --sweeps 20 --seed 1";
    desk.json(&format!("{line} --out a"));
    desk.json(&format!("{line} --out b --max-memory 400KB"));
    assert_same(
        &desk,
        "a",
        "b",
        &["chains.csv", "mean.npy", "sd.npy", "residuals.npy"],
    );
}

#[test]
fn merged_shards_equal_one_run() {
    let (desk, line) = (Desk::new(), "sample points --size 70 --draws 41 --seed 5");
    desk.json(&format!("{line} --out whole"));
    (0..3).for_each(|index| drop(desk.json(&format!("{line} --shard {index}/3 --out s{index}"))));
    desk.json("merge s2 s0 s1 --out merged");
    assert_same(
        &desk,
        "whole",
        "merged",
        &["draws.npy", "mean.npy", "sd.npy"],
    );
    desk.json("sample points --size 70 --draws 41 --seed 6 --shard 1/3 --out other");
    for (folders, cause) in [
        ("s0 s2", "shard 1 of 3 is missing"),
        ("s0 s1 s1 s2", "repeated"),
        ("s0 other s2", "differ in their seed"),
        ("whole", "not a shard"),
    ] {
        desk.refuses(&format!("merge {folders}"), cause);
    }
    desk.refuses("merge s0 s1 s2 --out s1/../s0 --force", "one of the shards");
    desk.refuses("sample points --shard 0/2", "needs --seed");
    desk.refuses(&format!("{line} --shard 3/3"), "from 0");
    desk.refuses(&format!("{line} --shard 0/2 --sampler sor"), "Markov chain");
}

/// A large input is hashed by blocks. The fingerprint below is that of release 1, by bytes.
#[test]
fn shards_with_either_kind_of_fingerprint_are_resumed_and_merged() {
    let (desk, line) = (Desk::new(), "sample big.mtx --seed 1");
    let padding = "% padding\n".repeat(500_000);
    let banner = "%%MatrixMarket matrix coordinate real general";
    desk.write(
        "big.mtx",
        format!("{banner}\n{padding}2 2 2\n1 1 4\n2 2 9\n"),
    );
    desk.json(&format!("{line} --shard 0/2 --out s0"));
    let mut record = desk.json(&format!("{line} --shard 1/2 --out s1"));
    assert!(record["fingerprint"].as_str().unwrap().starts_with("crc-"));
    record["fingerprint"] = "0000000000000000".into();
    desk.write("s1/run.json", record.to_string());
    desk.refuses("merge s0 s1 --out merged", "changed");
    record["fingerprint"] = "5003fd5ad15ae505".into();
    desk.write("s1/run.json", record.to_string());
    desk.json(&format!("{line} --shard 1/2 --out s1 --resume"));
    desk.json("merge s0 s1 --out merged");
    desk.write(
        "big.mtx",
        format!("{banner}\n{padding}2 2 2\n1 1 4\n2 2 8\n"),
    );
    desk.refuses(&format!("{line} --shard 0/2 --out s0 --resume"), "changed");
}

#[test]
fn a_launcher_shards_chains_and_estimated_moments() {
    for (line, exact) in [
        (
            "superres orieux-2012 --size 40 --chains 3 --sweeps 9 --burn-in 3",
            "chains.csv",
        ),
        ("sample lattice --sampler po --draws 9", "draws.npy"),
    ] {
        let desk = Desk::new();
        let whole = desk.json(&format!("{line} --seed 1 --out whole"));
        for index in ["0", "1"] {
            let mut command = desk.command(&format!("{line} --seed 1 --shard env --out parts"));
            assert!(
                command
                    .env("SLURM_PROCID", index)
                    .env("SLURM_NTASKS", "2")
                    .output()
                    .unwrap()
                    .status
                    .success()
            );
        }
        assert_eq!(
            desk.json("merge parts --out parts")["iterations"],
            whole["iterations"]
        );
        assert_same(&desk, "whole", "parts", &[exact]);
        assert_close(
            desk.array("parts/sd.npy").values(),
            desk.array("whole/sd.npy").values(),
            1e-13,
            "sd",
        );
    }
}

#[test]
fn what_would_not_fit_is_refused_with_an_estimate_and_a_way_out() {
    let desk = Desk::new();
    for words in [
        "the factor would take about",
        "the limit is 20.0 MB",
        "Use `po`",
    ] {
        desk.refuses("sample points --sampler cholesky --max-memory 20M", words);
    }
    desk.refuses("sample points --sampler tree --max-memory 2MB", "Use `po`");
    desk.json("sample points --sampler po --draws 1 --max-memory 2MB");
    desk.refuses(
        "sample lattice --size 16384 --max-memory 20G",
        "the matrix would take",
    );
    desk.refuses("sample feron --size 16384 --max-memory 1G", "would take");
    desk.refuses(
        "sample matern --size 200 --max-memory 3MB",
        "the torus would take",
    );
    desk.write(
        "m.toml",
        "shape = [50, 50]\n[[term]]\nkernel = 'exponential'\nrange = 2\n[[term]]\nprecision = 1",
    )
    .refuses(
        "sample m.toml --max-memory 5MB",
        "the covariance of the data would take",
    );
    desk.write(
        "huge.mtx",
        "%%MatrixMarket matrix coordinate real general\n1000000 1000000 1000000000000\n1 1 1\n",
    )
    .refuses("sample huge.mtx", "huge.mtx");
}

#[test]
fn auto_takes_what_is_fastest_and_fits_and_a_resumed_run_keeps_it() {
    let desk = Desk::new();
    let volume = desk.json("sample volume --size 40 --draws 2 --no-draws");
    assert!(
        volume["sampler"] == "po" && volume["preconditioner"] == "multigrid",
        "{volume}"
    );

    let line = "sample points --draws 2 --seed 1";
    assert_eq!(desk.json(line)["sampler"], "tree");
    let short_of_memory = desk.json(&format!("{line} --max-memory 2MB --out a"));
    assert_eq!(short_of_memory["sampler"], "po");
    let draws = desk.bytes("a/draws.npy");
    assert_eq!(
        desk.json(&format!("{line} --resume --out a"))["sampler"],
        "po"
    );
    assert!(desk.bytes("a/draws.npy") == draws);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let output = Desk::new().command("list").stdout(writer).output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn aliased_blocks_that_would_not_fit_are_refused() {
    Desk::new()
        .write(
            "m.toml",
            "shape = [64, 64]\n[[term]]\nstencil = 'thin-plate'\n[[term]]\nblock_mean = 8",
        )
        .refuses(
            "sample m.toml --sampler fourier --max-memory 1MB",
            "the blocks of frequencies would take",
        );
}

#[test]
fn constraints_that_would_not_fit_are_refused() {
    // Each row reads two distant sites, so it is kriged.
    let row = |row: usize| format!("{row} {row}\n{row} {}\n", 2048 + row);
    let rows: String = (1..=64).map(row).collect();
    Desk::new()
        .write(
            "m.toml",
            "shape = [64, 64]\n[[term]]\nstencil = 'thin-plate'\n[[constraint]]\nmatrix = 'c.mtx'",
        )
        .write(
            "c.mtx",
            format!("%%MatrixMarket matrix coordinate pattern general\n64 4096 128\n{rows}"),
        )
        .refuses(
            "sample m.toml --sampler po --max-memory 1MB",
            "the constraints would take",
        );
}
