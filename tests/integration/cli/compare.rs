use super::Desk;

fn verdicts(results: &serde_json::Value) -> Vec<String> {
    let row = |row: &serde_json::Value| {
        format!(
            "{} {}",
            row["name"].as_str().unwrap(),
            row["verdict"].as_str().unwrap()
        )
    };
    results["samplers"]
        .as_array()
        .unwrap()
        .iter()
        .map(row)
        .collect()
}

#[test]
fn the_four_families_pass_on_the_photograph_and_the_control_fails() {
    let desk = Desk::new();
    let families = [
        "cholesky pass",
        "fourier pass",
        "po pass",
        "tree pass",
        "po-truncated fail",
    ];
    assert_eq!(
        verdicts(&desk.json("compare --seed 1 --out out")),
        [&["dense pass"][..], &families, &families].concat()
    );
    assert!(
        desk.text("out/report.html")
            .contains("Standard deviation (exact)")
    );
}

#[test]
fn a_sampler_that_cannot_serve_is_skipped_and_weak_evidence_has_its_own_status() {
    let desk = Desk::new();
    let line = "compare thin-plate-column --size 40 --samplers fourier,auto --seed 1";
    assert_eq!(verdicts(&desk.json(line)), ["fourier skipped", "tree pass"]);
    assert_eq!(
        verdicts(&desk.json_with(3, &format!("{line} --draws 5"))),
        ["fourier skipped", "tree inconclusive"]
    );
    desk.refuses(
        "compare thin-plate-column --size 40 --samplers fourier",
        "Use `tree`",
    );
    desk.refuses("compare --samplers tre", "The samplers are");
    desk.write("q.csv", "1,-1\n-1,1\n")
        .refuses("compare q.csv", "intrinsic prior");
}

#[test]
fn a_sweep_of_sizes_is_exported_with_the_users_text_intact() {
    let desk = Desk::new();
    let results =
        desk.json("compare lattice --size 4,6 --samplers tree,sor --draws 300 --seed 1 --out a");
    let chain = &results["samplers"][3];
    assert!(
        chain["unknowns"] == 36
            && chain["seconds"]["effective_draw"].as_f64() > chain["seconds"]["draw"].as_f64()
    );
    assert!(
        desk.text("a/compare.csv").lines().count() == 5
            && desk
                .text("a/report.html")
                .contains("Cost of an effective draw")
    );
    desk.write("=a,b_{%}.csv", "4\n")
        .json("compare =a,b_{%}.csv --samplers dense --seed 1 --out b");
    assert!(
        desk.text("b/compare.csv")
            .contains("\n\"'=a,b_{%}.csv\",1,dense,1,exact,pass,")
            && desk.text("b/compare.tex").contains(r"=a,b\_\{\%\}.csv")
    );
}

#[test]
fn rows_give_the_divergence_exactly_or_as_a_lower_limit() {
    let desk = Desk::new();
    let line =
        "compare thin-plate-column --size 8,40 --samplers tree,po-truncated --seed 1 --out a";
    let results = desk.json(line);
    let figure = |row: usize, key: &str| results["samplers"][row][key].as_f64();
    // A truncated solve is not affine in its noise, so it has only a limit at either size.
    assert!(figure(0, "kl").unwrap() < 1e-9 && figure(1, "kl_lower").unwrap() > 0.0);
    let affine = desk.json("compare matern --size 12 --samplers tree-thin --seed 1 --out b");
    assert!(affine["samplers"][0]["kl"].as_f64().unwrap() > 1e-6);
    assert!(results["samplers"][3].get("kl").is_none() && figure(3, "kl_lower").unwrap() > 0.0);

    let csv = desk.text("a/compare.csv");
    assert!(
        csv.lines()
            .next()
            .unwrap()
            .contains(",memory_bytes,kl,kl_lower,")
    );
    assert!(desk.text("a/compare.tex").contains(r"$\geq$"));
    let page = desk.text("a/report.html");
    assert!(page.contains("Error of po-truncated at each site") && !page.contains("Error of tree"));
}

#[test]
fn draws_from_elsewhere_are_judged_and_charged_their_seconds() {
    let desk = Desk::new();
    desk.json("sample lattice --draws 400 --seed 1 --out right");
    desk.json("sample lattice --draws 400 --seed 1 --sampler po:steps=2 --out wrong");
    desk.json("sample lattice --draws 9000 --seed 1 --sampler gauss-seidel --out chain");
    let line = "compare lattice --samplers cholesky --seed 1 --outside a=right/draws.npy:8 --outside c=chain/draws.npy:9000:chain";
    let results = desk.json(line);
    assert_eq!(verdicts(&results), ["a pass", "c pass", "cholesky pass"]);
    let seconds =
        |row: usize, key: &str| results["samplers"][row]["seconds"][key].as_f64().unwrap();
    assert!(seconds(0, "effective_draw") == 0.02 && seconds(1, "effective_draw") > 4.0);
    assert_eq!(
        verdicts(&desk.json_with(1, &format!("{line} --outside b=wrong/draws.npy:1")))[2],
        "b fail"
    );
    desk.refuses(
        "compare lattice --outside a=right/draws.npy",
        "NAME=DRAWS:SECONDS",
    );
    desk.refuses(
        "compare lattice --size 9 --outside a=right/draws.npy:1",
        "right/draws.npy",
    );
}

#[test]
fn a_sampler_is_stopped_within_a_draw_when_its_budget_is_spent() {
    let endless = "hmc:steps=4000000000:length=fixed:step=0.1";
    let results = Desk::new().json(&format!(
        "compare lattice --size 3 --draws 100 --samplers {endless},dense --budget 2 --seed 1"
    ));
    assert_eq!(
        verdicts(&results),
        [format!("{endless} over budget"), "dense pass".into()]
    );
    assert!(
        results["samplers"][0]["summary"]
            .as_str()
            .unwrap()
            .contains("2 s, in its first draw")
    );
}

#[test]
fn a_swept_sampler_is_a_curve_and_the_papers_table_has_units_and_notes() {
    let desk = Desk::new();
    let line = "compare lattice --size 5 --samplers langevin:step=0.1/0.05,ssor,fourier --repeats 3 --threads 1 --seed 1 --out a";
    let chain = &desk.json(line)["samplers"][2];
    assert!(
        chain["repeats"] == 3 && chain["products"] == 2.0 && chain["threads"] == 1,
        "{chain}"
    );
    assert!(desk.text("a/compare.svg").contains("langevin:step=…"));
    let tex = desk.text("a/compare.tex");
    assert!(
        tex.is_ascii() && tex.contains("a draw (") && tex.contains("\\noindent fourier: "),
        "{tex}"
    );
}
