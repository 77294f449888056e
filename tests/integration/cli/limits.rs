//! Runs under a limit on the address space.

use std::process::Command;

use super::Desk;

/// Raises the limit in steps of 16 MB, until `auto` has had room for a factor twice.
fn assert_more_room_never_fails(line: &str) {
    let desk = Desk::new();
    let (mut first_success, mut factors) = (None, 0);
    let mut megabytes = 32;
    while factors < 2 {
        let script = format!(
            "ulimit -v {} && exec \"$0\" sample {line} --seed 1 --force --out out --json",
            1024 * megabytes
        );
        let output = Command::new("sh")
            .args(["-c", &script, env!("CARGO_BIN_EXE_gaussdraw")])
            .current_dir(desk.path(""))
            .output()
            .unwrap();
        if output.status.success() {
            first_success.get_or_insert(megabytes);
            let record: serde_json::Value = serde_json::from_slice(&output.stdout).unwrap();
            factors += usize::from(record["sampler"] != "po");
        } else {
            assert!(
                first_success.is_none(),
                "it ran in {first_success:?} MB, but in {megabytes} MB: {}",
                String::from_utf8_lossy(&output.stderr)
            );
        }
        // A machine with large caches needs gigabytes for a factor.
        megabytes += 16.max(megabytes / 16);
        assert!(megabytes < 16_000, "no factor was ever made");
    }
}

#[test]
fn more_address_space_never_fails_on_one_thread() {
    assert_more_room_never_fails("volume --size 18 --draws 2 --threads 1");
}

#[test]
fn more_address_space_never_fails_on_several_threads() {
    assert_more_room_never_fails("volume --size 18 --draws 2 --threads 3");
}
