//! Shards as Slurm starts them, and the limits of a job.

use std::process::Output;

use super::Desk;

const JOB: &str = "sample lattice --size 6 --draws 12 --seed 1 --out parts";

/// Runs the job with these of Slurm's variables, given without their prefix.
fn under_slurm(desk: &Desk, flags: &str, variables: &str) -> Output {
    let mut command = desk.command(&format!("{JOB} {flags}"));
    for pair in variables.split(' ').chain(["JOB_ID=7"]) {
        let (name, value) = pair.split_once('=').unwrap();
        command.env(format!("SLURM_{name}"), value);
    }
    command.output().unwrap()
}

fn array(task: usize, first: usize, last: usize, count: usize) -> String {
    format!(
        "ARRAY_TASK_ID={task} ARRAY_TASK_MIN={first} ARRAY_TASK_MAX={last} ARRAY_TASK_COUNT={count}"
    )
}

#[track_caller]
fn assert_says(output: Output, words: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(
        output.status.code() == Some(2) && message.contains(words),
        "{message}"
    );
}

#[track_caller]
fn assert_merges(desk: &Desk, shards: usize) {
    assert_eq!(
        desk.json("merge parts --out merged")["merged_shards"],
        shards
    );
    desk.json(&JOB.replace("parts", "whole"));
    assert!(desk.bytes("merged/draws.npy") == desk.bytes("whole/draws.npy"));
}

#[test]
fn a_script_with_many_tasks_is_one_shard_of_its_array_and_can_be_submitted_again() {
    let desk = Desk::new();
    let script =
        |array: String| under_slurm(&desk, "--shard env", &format!("PROCID=0 NTASKS=4 {array}"));
    assert_says(
        script(array(2, 2, 2, 1)),
        "`--shard I/N --out parts/shard-I`",
    );
    for task in [1, 3] {
        assert!(script(array(task, 1, 3, 3)).status.success());
    }
    assert!(script(array(2, 2, 2, 1)).status.success());
    assert_says(script(array(4, 4, 5, 2)), "--shard I/3");
    assert_merges(&desk, 3);
    assert_says(
        under_slurm(&desk, "--shard env", "PROCID=0 NTASKS=4"),
        "Put `srun`",
    );
}

#[test]
fn srun_within_an_array_shares_one_run_only_if_asked() {
    let step = |task, rank| format!("STEP_ID=0 PROCID={rank} NTASKS=2 {}", array(task, 0, 1, 2));
    let desk = Desk::new();
    for (task, rank) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
        assert!(
            under_slurm(&desk, "--shard env:array", &step(task, rank))
                .status
                .success()
        );
    }
    assert_merges(&desk, 4);
    let desk = Desk::new();
    for rank in 0..2 {
        assert!(
            under_slurm(&desk, "--shard env", &step(0, rank))
                .status
                .success()
        );
        assert_says(
            under_slurm(&desk, "--shard env", &step(1, rank)),
            "env:array",
        );
    }
    assert_merges(&desk, 2);
}

#[test]
fn merge_needs_no_input_file() {
    for line in [
        "sample in/m.toml --draws 5",
        "deconvolve in/y.csv --psf in/psf.csv --sweeps 5 --burn-in 2",
    ] {
        let desk = Desk::new();
        desk.write(
            "in/m.toml",
            "shape = [4, 4]\n[[term]]\nstencil = 'laplacian'\n[[term]]\ndata = 'y.csv:values'",
        )
        .write("in/y.csv", "1,5,2,7\n3,1,8,2\n9,4,4,1\n2,6,3,5\n")
        .write("in/psf.csv", "1,6,1\n");
        desk.json(&format!("{line} --seed 1 --out whole"));
        for index in 0..2 {
            desk.json(&format!(
                "{line} --seed 1 --shard {index}/2 --out parts/shard-{index}"
            ));
        }
        std::fs::remove_dir_all(desk.path("in")).unwrap();
        desk.json("merge parts --out merged");
        assert!(desk.bytes("merged/mean.npy") == desk.bytes("whole/mean.npy"));
    }
}

#[test]
fn resuming_a_finished_run_writes_nothing() {
    for line in [
        "sample points --size 20",
        "deconvolve orieux-notebook --size 16 --sweeps 5 --burn-in 2",
    ] {
        let desk = Desk::new();
        let record = desk.json(&format!("{line} --out a"));
        desk.write("a/mean.npy", "marked");
        assert_eq!(desk.json(&format!("{line} --out a --resume")), record);
        assert_eq!(desk.text("a/mean.npy"), "marked");
        desk.refuses(
            &format!("{line} --out a --resume --scalar f32"),
            "have changed",
        );
    }
}

#[test]
fn results_that_cannot_be_written_are_refused_before_the_work() {
    let desk = Desk::new();
    desk.write("file", "").refuses(
        "sample missing.toml --out file/a",
        "cannot use it as the folder",
    );
    desk.refuses(
        "sample lattice --draws 1000000000000000 --out a",
        "--no-draws",
    );
    assert!(!desk.path("a").exists());
}

#[test]
#[cfg(target_os = "linux")]
fn oversized_input_is_refused_under_the_processs_own_limit() {
    let desk = Desk::new();
    let matrix =
        |side| format!("%%MatrixMarket matrix coordinate real general\n{side} {side} 1\n1 1 1\n");
    let model = |shape: Vec<usize>| format!("shape = {shape:?}\n[[term]]\nstencil = 'biharmonic'");
    desk.write("huge.mtx", matrix(200_000_000))
        .write("large.mtx", matrix(9000))
        .write("rows.toml", "shape = [4]\n[[term]]\noperator = 'huge.mtx'")
        .write("many.toml", model(vec![2; 12]))
        .write("more.toml", model(vec![1; 64]));
    for (line, words) in [
        ("sample huge.mtx", "only 1 entries"),
        (
            "sample large.mtx --covariance",
            "the dense covariance would take",
        ),
        ("sample rows.toml", "a matrix of 200000000 rows would take"),
        ("sample many.toml", "limited to 10"),
        ("sample more.toml", "the limit is 63"),
        (
            "sample thin-plate --size 8192 --max-memory 1T",
            "would take",
        ),
    ] {
        let script = format!("ulimit -v 1000000 && exec \"$0\" {line} --threads 1");
        let mut shell = std::process::Command::new("sh");
        shell
            .args(["-c", &script, env!("CARGO_BIN_EXE_gaussdraw")])
            .current_dir(desk.path(""));
        assert_says(shell.output().unwrap(), words);
    }
}
