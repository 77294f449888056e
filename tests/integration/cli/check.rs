use serde_json::json;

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
                && run["tests"].as_array().unwrap().len() >= 12
        );
    }
    let wrong = desk.json_with(1, "check lattice-strong a/draws.npy --size 6 --out b");
    assert!(wrong["findings"][0]["p"].as_f64().unwrap() < 1e-6);
    assert!(wrong["kl_lower"].as_f64().unwrap() > 1.0 && wrong.get("kl").is_none());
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
        (
            "2\n1 1 2\n2 0\n",
            "line 2: node `1` lists `2`, which does not",
        ),
        ("3\n1 1 2\n2 1 1\n", "promises 3"),
        ("2\n1 1 5\n2 0\n", "no node `5`"),
    ] {
        desk.write("g", graph).refuses("sample m.toml", cause);
    }
}

#[test]
fn a_local_fault_is_boxed_mapped_and_marked() {
    let desk = Desk::new();
    desk.json("sample lattice --size 40 --draws 200 --seed 1 --out a");
    let mut values = desk.array("a/draws.npy").into_values();
    for draw in values.chunks_mut(1600) {
        draw[10 * 40 + 30] *= 3.0;
    }
    desk.write_array("bad.npy", &[200, 40, 40], &values);
    let run = desk.json_with(1, "check lattice bad.npy --size 40 --out b");
    let finding = &run["findings"][0];
    for (axis, at) in [10, 30].into_iter().enumerate() {
        let [start, stop] = [0, 1].map(|end| finding["box"][axis][end].as_u64().unwrap());
        assert!(
            (start..stop).contains(&at) && stop - start <= 8,
            "{finding}"
        );
    }
    assert!(finding["interval"][0].as_f64() <= finding["size"].as_f64());

    let map = desk.array("b/error_map.npy");
    assert!(map.shape() == [40, 40] && map.values()[10 * 40 + 30] > 10.0);
    let page = desk.text("b/report.html");
    let in_order = [
        "<dt>verdict",
        "KL(",
        "Error at each site",
        "95% interval",
        "The evidence",
    ];
    assert!(in_order.map(|words| page.find(words).unwrap()).is_sorted());

    let printed = desk
        .exits(1, "check lattice bad.npy --size 40 --out b --force")
        .stdout;
    assert!(String::from_utf8(printed).unwrap().contains("95% interval"));
    desk.json("sample lattice --out b --force");
    assert!(!desk.path("b/error_map.npy").exists());
}

/// Four chains of `length` sweeps on a 4×4 lattice, in the folders `0` to `3`.
fn four_chains(desk: &Desk, length: usize) -> Vec<Vec<f64>> {
    let chain = |seed| {
        desk.json(&format!(
            "sample lattice-weak --size 4 --sampler gauss-seidel --draws {length} --seed {seed} --out {seed}"
        ));
        desk.array(&format!("{seed}/draws.npy")).into_values()
    };
    (0..4).map(chain).collect()
}

#[test]
fn several_chains_come_as_one_array_or_as_several_files() {
    let desk = Desk::new();
    let chains = four_chains(&desk, 1500);
    desk.write_array("grid.npy", &[4, 1500, 4, 4], &chains.concat())
        .write_array("flat.npy", &[4, 1500, 16], &chains.concat())
        .write_array("short.npy", &[900, 16], &chains[1][..900 * 16]);
    let check = |files: &str| desk.json(&format!("check lattice-weak {files} --size 4 --chain"));
    let apart = check("0/draws.npy 1/draws.npy 2/draws.npy 3/draws.npy");
    assert_eq!(apart["burn_in"].as_array().unwrap().len(), 4);
    for file in ["grid.npy", "flat.npy"] {
        assert_eq!(check(file)["tests"], apart["tests"]);
    }
    assert_eq!(
        check("0/draws.npy short.npy")["lengths"],
        json!([1500, 900])
    );
    desk.refuses("check lattice-weak grid.npy --size 4", "add --chain");
}

#[test]
fn several_files_of_independent_draws_are_pooled() {
    let desk = Desk::new();
    desk.json("sample lattice --size 4 --draws 300 --seed 1 --out a");
    desk.json("sample lattice --size 4 --draws 200 --seed 2 --out b");
    let run = desk.json("check lattice a/draws.npy b/draws.npy --size 4");
    assert!(run["draws"] == 500 && run["chain"] == false);
    desk.refuses(
        "check lattice a/draws.npy c.npy --size 4",
        "c.npy: cannot open",
    );
}

/// A chain of 4×4 draws as CmdStan writes it, with a warm-up far from the target. The variable `x`
/// is the chain, and `y` is its double.
fn as_cmdstan(chain: &[f64]) -> String {
    let mut text = "# stan_version_major = 2\n#     num_warmup = 400\n#     save_warmup = true\n\
                    lp__,accept_stat__"
        .to_owned();
    let column_major = || (0..16).map(|at| (at % 4, at / 4));
    for name in ["x", "y"] {
        for (row, column) in column_major() {
            text += &format!(",{name}.{}.{}", row + 1, column + 1);
        }
    }
    text += "\n";
    text += &format!("0,1{}\n", ",1e6".repeat(32)).repeat(400);
    text += "# Adaptation terminated\n# Step size = 0.5\n";
    for draw in chain.chunks(16) {
        text += "0,1";
        for factor in [1.0, 2.0] {
            for (row, column) in column_major() {
                text += &format!(",{:.5e}", factor * draw[4 * row + column]);
            }
        }
        text += "\n";
    }
    text + "# \n#  Elapsed Time: 0.1 seconds (Warm-up)\n"
}

#[test]
fn cmdstan_files_are_chains_without_their_warm_up() {
    let desk = Desk::new();
    let chains = four_chains(&desk, 1500);
    let running = as_cmdstan(&chains[1]);
    desk.write("a.csv", as_cmdstan(&chains[0]))
        .write("b.csv", &running[..running.len() - 100]);
    let line = "check lattice-weak a.csv b.csv --size 4";
    desk.refuses(
        line,
        "`x` (4×4), `y` (4×4)\n  Choose one with --variable NAME",
    );
    let run = desk.json(&format!("{line} --variable x"));
    assert!(run["chain"] == true && run["lengths"] == json!([1500, 1499]));
    assert!(
        run["warnings"][0]
            .as_str()
            .unwrap()
            .starts_with("b.csv: line")
    );
    desk.json_with(1, &format!("{line} --variable y"));
}
