use super::Desk;

#[test]
fn check_passes_right_draws_however_they_are_stored() {
    let desk = Desk::new();
    desk.json("sample lattice --size 6 --draws 500 --seed 1 --scalar f32 --out a");
    let draws = desk.array("a/draws.npy");
    let by_column: Vec<f64> = (0..36)
        .flat_map(|site| draws.values()[site..].iter().step_by(36).copied())
        .collect();
    let rounded: String = draws
        .values()
        .chunks(36)
        .map(|draw| {
            draw.iter()
                .map(|value| format!("{value:.4}"))
                .collect::<Vec<_>>()
                .join(",")
                + "\n"
        })
        .collect();
    desk.write_array("columns.npy", &[36, 500], &by_column)
        .write_array("last.npy", &[6, 6, 500], &by_column)
        .write("rounded.csv", rounded);
    for file in ["a/draws.npy", "columns.npy", "last.npy", "rounded.csv"] {
        let run = desk.json(&format!("check lattice {file} --size 6"));
        assert!(
            run["verdict"] == "pass"
                && run["draws"] == 500
                && run["tests"].as_array().unwrap().len() == 12
        );
    }
    let wrong = desk.json_with(1, "check lattice-strong a/draws.npy --size 6 --out b");
    assert!(
        wrong["summary"]
            .as_str()
            .unwrap()
            .contains("too large along")
            && desk.text("b/report.html").contains("Local errors")
    );
    desk.write_array("few.npy", &[5, 36], &draws.values()[..180])
        .json_with(3, "check lattice few.npy --size 6");
    desk.refuses(
        "check lattice a/draws.npy --size 7",
        "K draws need K×7×7 or K×49",
    );
    desk.write_array("gap.npy", &[2, 1], &[0.0, f64::NAN])
        .refuses(
            "check lattice gap.npy --size 1",
            "gap.npy: draw 1, counting from 0, is NaN",
        );
    desk.refuses(
        "check lattice a/draws.npy --size 6 --alpha 2",
        "false-failure rate",
    );
}

#[test]
fn a_chain_passes_only_as_a_chain() {
    let desk = Desk::new();
    desk.json("sample lattice --sampler gauss-seidel --draws 6000 --seed 1 --out a");
    assert!(
        desk.json("check lattice a/draws.npy --chain")["effective_draws"]
            .as_f64()
            .unwrap()
            < 1000.0
    );
    desk.json_with(1, "check lattice a/draws.npy");
}

#[test]
fn graphs_are_read_from_either_numbering_and_their_sums_are_checked() {
    let desk = Desk::new();
    desk.write("m.toml", "shape = 4\n[[term]]\ngraph = 'g'\n");
    for graph in [
        "4\n0 1 1\n2 1 1\n1 2 0 2\n3 0\n",
        "4\r\n1 1 2\r\n2 2 1 3\r\n3 1 2\r\n4 0",
        "%%MatrixMarket matrix coordinate pattern symmetric\n4 4 2\n2 1\n3 2\n",
    ] {
        let run = desk
            .write("g", graph)
            .json("sample m.toml --draws 300 --seed 1 --out a --force");
        assert!(
            (run["log_det"].as_f64().unwrap() - 3f64.ln()).abs() < 1e-12 && run["constraints"] == 2
        );
    }
    desk.json("check m.toml a/draws.npy");
    let shifted: Vec<f64> = desk
        .array("a/draws.npy")
        .values()
        .iter()
        .map(|value| value + 1e-5)
        .collect();
    assert!(
        desk.write_array("b.npy", &[300, 4], &shifted)
            .json_with(1, "check m.toml b.npy")["summary"]
            .as_str()
            .unwrap()
            .contains("constraint")
    );
    for (graph, cause) in [
        ("2\n1 1 2\n2 0\n", "line 2: node 1 lists 2, which does not"),
        ("3\n1 1 2\n2 1 1\n", "promises 3"),
        ("2\n1 1 5\n2 0\n", "no node 5"),
    ] {
        desk.write("g", graph).refuses("sample m.toml", cause);
    }
}
