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
            .ends_with(",memory_bytes,kl,kl_lower")
    );
    assert!(desk.text("a/compare.tex").contains(r"$\geq$"));
    let page = desk.text("a/report.html");
    assert!(page.contains("Error of po-truncated at each site") && !page.contains("Error of tree"));
}
