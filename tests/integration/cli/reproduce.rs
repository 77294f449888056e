use super::Desk;

#[test]
fn proposition_1_holds_and_its_misreadings_fail() {
    let desk = Desk::new();
    desk.write("a/orieux-2012-figure-1.svg", "an earlier result")
        .write("a/feron-notes.txt", "mine");
    let run = desk.json("reproduce proposition-1 --out a --force");
    let reports = run["experiments"][0]["values"]["reports"]
        .as_object()
        .unwrap();
    let verdicts: Vec<_> = reports
        .values()
        .map(|report| report["verdict"].as_str().unwrap())
        .collect();
    assert_eq!(verdicts, ["pass", "fail", "fail", "fail", "pass", "pass"]);
    assert!(
        desk.text("a/proposition-1-table-1.csv")
            .starts_with("quantity,published,ours,remark")
    );
    assert!(
        desk.text("a/proposition-1-table-2.tex")
            .contains("Algorithm 1")
    );
    assert!(desk.text("a/proposition-1-figure-1.svg").contains("<svg"));
    assert!(
        !desk.path("a/orieux-2012-figure-1.svg").exists()
            && desk.text("a/feron-notes.txt") == "mine"
    );
}

#[test]
fn a_few_plain_steps_are_not_enough() {
    let run = Desk::new().json("reproduce truncation --sweeps 8");
    let runs = run["experiments"][0]["values"]["runs"].as_array().unwrap();
    let cold = runs
        .iter()
        .find(|run| run["solver"] == "plain, cold" && run["steps"] == 3.0)
        .unwrap();
    assert!(
        cold["verdict"] == "off" && cold["biases"][0].as_f64() < Some(-50.0),
        "{cold}"
    );
}

#[test]
fn the_2012_experiment_has_the_papers_sizes() {
    let run = Desk::new().json("reproduce orieux-2012 --sweeps 8");
    for size in &run["experiments"][0]["comparisons"].as_array().unwrap()[..2] {
        assert_eq!(size["ours"], size["published"]);
    }
}

#[test]
fn requests_that_do_not_apply_are_refused() {
    let desk = Desk::new();
    desk.refuses("reproduce orieux", "orieux-2012");
    desk.refuses("reproduce feron --scalar f32", "f64 only");
    desk.refuses("reproduce fieguth --sweeps 20", "runs no Gibbs chain");
    desk.refuses("reproduce feron --sweeps 2", "8..");
}
