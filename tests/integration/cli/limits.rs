//! Runs under a limit on the address space.

use std::process::Command;

use serde_json::Value;

use super::Desk;

/// The record of a `sample` run under a limit of so many megabytes, or else what it said.
fn sample_within(megabytes: usize, line: &str) -> Result<Value, String> {
    let desk = Desk::new();
    let script = format!(
        "ulimit -v {} && exec \"$0\" sample {line} --seed 1 --no-draws --json",
        1024 * megabytes
    );
    let output = Command::new("sh")
        .args(["-c", &script, env!("CARGO_BIN_EXE_gaussdraw")])
        .current_dir(desk.path(""))
        .output()
        .unwrap();
    match output.status.success() {
        true => Ok(serde_json::from_slice(&output.stdout).unwrap()),
        false => Err(format!(
            "in {megabytes} MB: {}",
            String::from_utf8_lossy(&output.stderr)
        )),
    }
}

/// A machine with large caches needs gigabytes for a factor, so the steps grow.
fn limits_from(megabytes: usize) -> impl Iterator<Item = usize> {
    let next = |&last: &usize| Some(last + 16.max(last / 16));
    std::iter::successors(Some(megabytes), next).take_while(|&limit| limit < 32_000)
}

#[test]
fn auto_takes_a_factor_only_when_it_has_room_to_use_it() {
    for threads in [1, 3] {
        let line = format!("volume --size 18 --draws 2 --threads {threads}");
        let mut runs = limits_from(32)
            .map(|limit| sample_within(limit, &line))
            .skip_while(Result::is_err);
        assert!(runs.any(|run| run.unwrap()["sampler"] != "po"));
    }
}

#[test]
fn threads_do_not_spend_more_room_on_heaps_of_their_own() {
    let line = "thin-plate --size 1024 --draws 2 --threads 4";
    let runs = (80..)
        .step_by(32)
        .take(20)
        .map(|limit| sample_within(limit, line));
    let runs: Result<Vec<_>, _> = runs.skip_while(Result::is_err).take(5).collect();
    assert_eq!(runs.unwrap().len(), 5);
}

#[test]
fn the_least_limit_that_admits_a_factor_is_enough_for_its_draws_on_many_threads() {
    let line = "hole --size 256 --sampler tree --draws 128 --threads 8";
    let is_refused =
        |run: &Result<Value, String>| run.as_ref().is_err_and(|text| text.contains("would take"));
    let mut runs = limits_from(256).map(|limit| sample_within(limit, line));
    runs.find(|run| !is_refused(run)).unwrap().unwrap();
}
