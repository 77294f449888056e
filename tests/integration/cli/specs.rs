//! SPECs, and the flags that set a sampler's options.

use serde_json::{Value, json};

use super::Desk;

#[test]
fn compare_makes_a_row_for_each_value_and_names_it_by_its_spec() {
    let desk = Desk::new();
    let samplers = "--samplers lanczos:steps=2/4,po,po:tolerance=1e-6 --tolerance 0.001";
    let results = desk.json(&format!("compare lattice --size 5 {samplers} --seed 1"));
    let rows = results["samplers"].as_array().unwrap();
    let names: Value = rows.iter().map(|row| row["name"].clone()).collect();
    assert_eq!(
        names,
        json!([
            "lanczos:steps=2",
            "lanczos:steps=4",
            "po",
            "po:tolerance=1e-6"
        ])
    );
    assert!(rows[0]["covariance_error"].as_f64() > rows[1]["covariance_error"].as_f64());
    assert_eq!(rows[2]["guarantee"], "within 0.001");
    assert_eq!(rows[3]["guarantee"], "within 1e-6");
}

#[test]
fn a_flag_and_the_same_option_in_a_spec_give_the_same_draws() {
    let desk = Desk::new();
    let draws = |sampler: &str| {
        let line = "sample disk --size 24 --draws 2 --seed 1 --out a --force";
        desk.json(&format!("{line} --sampler {sampler}"));
        desk.bytes("a/draws.npy")
    };
    for (name, flags, options) in [
        ("po", "--tolerance 1e-8", "tolerance=1e-8"),
        ("po", "--preconditioner none", "preconditioner=none"),
        (
            "tree-thin",
            "--thin 2,4 --overlap 2 --width 1",
            "thin=2x4:overlap=2:width=1",
        ),
    ] {
        let flagged = draws(&format!("{name} {flags}"));
        assert!(flagged == draws(&format!("{name}:{options}")), "{options}");
        assert!(flagged != draws(name), "{options}");
    }
}

#[test]
fn a_run_is_resumed_only_with_the_same_options() {
    let desk = Desk::new();
    let line = "sample lattice --out a --resume --sampler po:tolerance=1e-3";
    assert_eq!(desk.json(line)["sampler"], "po:tolerance=1e-3");
    desk.json(line);
    for other in [
        line.replace("1e-3", "1e-4"),
        format!("{line} --preconditioner none"),
    ] {
        desk.refuses(&other, "settings have changed");
    }
}

#[test]
fn the_imaging_commands_take_a_spec() {
    let line = "deconvolve orieux-notebook --size 16 --sweeps 4 --burn-in 0";
    let record = Desk::new().json(&format!("{line} --sampler po:tolerance=0.001"));
    assert_eq!(record["sampler"], "po:tolerance=0.001");
    assert_eq!(record["guarantee"], "within 0.001");
}

#[test]
fn options_that_cannot_apply_are_refused() {
    let desk = Desk::new();
    for (options, words) in [
        ("--sampler sor:omega=2.5", "`omega` must be"),
        ("--sampler sor:steps=2", "It takes omega"),
        ("--sampler lanczos:steps=4/8", "Only a comparison"),
        ("--sampler tree --preconditioner diagonal", "such as `po`"),
        ("--sampler tree --tolerance 0.1", "such as `po`"),
        ("--sampler po --thin 2", "a realised tree"),
    ] {
        desk.refuses(&format!("sample lattice {options}"), words);
    }
}

#[test]
fn list_shows_each_samplers_options() {
    let desk = Desk::new();
    let list = desk.json("list");
    let mut samplers = list["samplers"].as_array().unwrap().iter();
    let sor = samplers.find(|sampler| sampler["name"] == "sor").unwrap();
    assert_eq!(sor["options"], json!(["omega"]));
    let text = String::from_utf8(desk.exits(0, "list").stdout).unwrap();
    assert!(text.contains("options: omega"));
}

#[test]
fn the_record_holds_every_warning_that_was_printed() {
    let desk = Desk::new();
    assert_eq!(desk.json("sample lattice")["warnings"], json!([]));
    let output = desk.exits(0, "sample lattice --sampler po:steps=2 --draws 1 --json");
    let record: Value = serde_json::from_slice(&output.stdout).unwrap();
    let warnings = record["warnings"].as_array().unwrap();
    let line = |warning: &Value| format!("warning: {}\n", warning.as_str().unwrap());
    let recorded: String = warnings.iter().map(line).collect();
    assert!(warnings.len() >= 2);
    assert_eq!(recorded, String::from_utf8(output.stderr).unwrap());
}
