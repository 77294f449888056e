use super::Desk;

fn verdicts(results: &serde_json::Value) -> Vec<String> {
    let row =
        |row: &serde_json::Value| format!("{} {}", row["name"].as_str().unwrap(), row["verdict"].as_str().unwrap());
    results["samplers"].as_array().unwrap().iter().map(row).collect()
}

#[test]
fn the_four_families_pass_on_the_photograph_and_the_control_fails() {
    let desk = Desk::new();
    let families = ["cholesky pass", "fourier pass", "po pass", "tree pass", "po-truncated fail"];
    assert_eq!(
        verdicts(&desk.json("compare --seed 1 --out out")),
        [&["dense pass"][..], &families, &families].concat()
    );
    assert!(desk.text("out/report.html").contains("Standard deviation (exact)"));
}

#[test]
fn a_sampler_that_cannot_serve_is_skipped_and_weak_evidence_has_its_own_status() {
    let desk = Desk::new();
    let line = "compare thin-plate-column --size 40 --samplers fourier,auto --seed 1";
    assert_eq!(verdicts(&desk.json(line)), ["fourier skipped", "tree pass"]);
    assert_eq!(verdicts(&desk.json_with(3, &format!("{line} --draws 5"))), ["fourier skipped", "tree inconclusive"]);
    desk.refuses("compare thin-plate-column --size 40 --samplers fourier", "Use `tree`");
    desk.refuses("compare --samplers tre", "The samplers are");
    desk.write("q.csv", "1,-1\n-1,1\n").refuses("compare q.csv", "intrinsic prior");
}
