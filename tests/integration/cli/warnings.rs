//! Models that may not mean what their author meant, and round-off that a user should hear of.

use super::Desk;

/// Runs the line, and finds the words in a warning: on the terminal, in the record and on the page.
#[track_caller]
fn warned(desk: &Desk, line: &str, words: &str) {
    let output = desk.exits(0, &format!("{line} --out out --force"));
    assert!(
        String::from_utf8_lossy(&output.stderr).contains(words),
        "{output:?}"
    );
    let record: serde_json::Value = serde_json::from_str(&desk.text("out/run.json")).unwrap();
    assert!(record["warnings"].to_string().contains(words));
    assert!(desk.text("out/report.html").contains(words));
}

const KERNEL: &str = "[[term]]\nkernel = 'exponential'\nrange = 3\n";

#[test]
fn two_kernels_warn_and_the_list_that_is_advised_adds_their_variances() {
    let desk = Desk::new();
    desk.write(
        "two.toml",
        format!("shape = 9\n{KERNEL}variance = 0.6\n{KERNEL}variance = 0.4"),
    );
    warned(&desk, "sample two.toml", "list the kernels in one term");
    assert!((desk.array("out/sd.npy").values()[4].powi(2) - 0.24).abs() < 1e-12);
    let parts = "{kernel = 'exponential', range = 3, variance = 0.6}, {kernel = 'gaussian', range = 1, variance = 0.4}";
    desk.write(
        "sum.toml",
        format!("shape = 9\n[[term]]\nkernel = [{parts}]\nmean = 5.9"),
    );
    assert_eq!(
        desk.json("sample sum.toml --out sum")["warnings"],
        serde_json::json!([])
    );
    assert!((desk.array("sum/sd.npy").values()[4] - 1.0).abs() < 1e-12);
    assert_eq!(desk.array("sum/mean.npy").values(), [5.9; 9]);
}

#[test]
fn a_key_or_flag_with_no_effect_warns() {
    let desk = Desk::new();
    desk.write(
        "ring.toml",
        format!("shape = 9\nboundary = 'periodic'\n{KERNEL}"),
    );
    warned(
        &desk,
        "sample ring.toml --draws 200",
        "`boundary` has no effect",
    );
    std::fs::rename(desk.path("out/draws.npy"), desk.path("draws.npy")).unwrap();
    warned(
        &desk,
        "check ring.toml draws.npy --scalar f32",
        "--scalar has no effect",
    );
    warned(
        &desk,
        "sample ring.toml --sampler po:tolerance=0.1 --tolerance 0.2",
        "--tolerance has no effect",
    );
}

#[test]
fn a_graph_warns_of_a_free_island_and_of_a_diagonal_that_it_drops() {
    let desk = Desk::new();
    desk.write("island.csv", "0,1,0\n1,0,0\n0,0,0\n")
        .write("y.csv", "30\n31\nnan\n");
    desk.write(
        "island.toml",
        "shape = 3\n[[term]]\ngraph = 'island.csv'\n[[term]]\ndata = 'y.csv'",
    );
    warned(
        &desk,
        "sample island.toml",
        "the level of node 3 of the graph",
    );
    desk.write("car.csv", "1,-0.5\n-0.5,1\n")
        .write("laplacian.csv", "1,-1\n-1,1\n");
    desk.write("car.toml", "shape = 2\n[[term]]\ngraph = 'car.csv'");
    warned(&desk, "sample car.toml", "give it as `matrix`");
    desk.write("plain.toml", "shape = 2\n[[term]]\ngraph = 'laplacian.csv'");
    assert_eq!(
        desk.json("sample plain.toml")["warnings"],
        serde_json::json!([])
    );
}

#[test]
fn round_off_is_recorded_then_warned_of_then_refused_with_advice_that_works() {
    let desk = Desk::new();
    desk.write("y.csv", "nan\n3000\nnan\n");
    let model = |precision| {
        format!(
            "shape = 3\n{KERNEL}variance = 1e6\n[[term]]\ndata = 'y.csv'\nprecision = {precision}"
        )
    };
    for precision in ["1e3", "1e8", "1e30", "inf"] {
        desk.write(&format!("{precision}.toml"), model(precision));
    }
    let record = desk.json("sample 1e3.toml");
    assert!(
        record["round_off"].as_f64() < Some(1e-6) && record["warnings"] == serde_json::json!([])
    );
    warned(
        &desk,
        "sample 1e3.toml --scalar f32",
        "round-off may move the draws",
    );
    let complaint = |line| String::from_utf8(desk.exits(2, line).stderr).unwrap();
    assert!(complaint("sample 1e8.toml --scalar f32").contains("Use f64."));
    desk.exits(0, "sample 1e8.toml");
    assert!(complaint("sample 1e30.toml").contains("`precision = inf`"));
    desk.exits(0, "sample inf.toml --out exact");
    assert_eq!(
        (
            desk.array("exact/mean.npy").values()[1],
            desk.array("exact/sd.npy").values()[1]
        ),
        (3000.0, 0.0)
    );
}

#[test]
fn auto_draws_from_a_kernel_that_reaches_too_far_to_embed() {
    let desk = Desk::new();
    desk.write(
        "long.toml",
        "shape = [33, 33]\n[[term]]\nkernel = 'gaussian'\nrange = 400",
    );
    assert_eq!(desk.json("sample long.toml")["sampler"], "dense");
}
