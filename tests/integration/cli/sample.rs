use super::Desk;
use crate::support::assert_close;

const MATRIX: &str =
    "%%MatrixMarket matrix coordinate real symmetric\n2 2 3\n1 1 2\n2 1 -1\n2 2 2\n";

#[test]
fn a_matrix_file_gives_its_moments_and_determinant() {
    let desk = Desk::new();
    desk.write("q.mtx", MATRIX)
        .write("column.csv", "3\n0\n")
        .write("row.csv", "3,0\n");
    let run = desk.json("sample q.mtx --rhs column.csv --draws 5 --out a");
    assert_close(
        &[
            run["log_det"].as_f64().unwrap(),
            run["trace"].as_f64().unwrap(),
        ],
        &[3f64.ln(), 4.0 / 3.0],
        1e-14,
        "figures",
    );
    assert_close(
        desk.array("a/mean.npy").values(),
        &[2.0, 1.0],
        1e-14,
        "mean",
    );
    assert_eq!(desk.array("a/draws.npy").shape(), [5, 2]);
    assert_eq!(
        serde_json::from_str::<serde_json::Value>(&desk.text("a/run.json")).unwrap(),
        run
    );

    desk.json("sample q.mtx --covariance --mean row.csv --no-draws --out b");
    assert_close(
        desk.array("b/sd.npy").values(),
        &[2f64.sqrt(); 2],
        1e-14,
        "sd",
    );
    assert!(desk.array("b/mean.npy").values() == [3.0, 0.0] && !desk.path("b/draws.npy").exists());
}

#[test]
fn a_large_array_of_doubles_is_read_like_a_small_one() {
    let desk = Desk::new();
    let entry = |at: usize| {
        if at.is_multiple_of(41) {
            (at + 1) as f64
        } else {
            0.01
        }
    };
    let mut values: Vec<f64> = (0..1600).map(entry).collect();
    desk.write_array("c.npy", &[40, 40], &values);
    desk.json("sample c.npy --covariance --out a");
    let sd: Vec<f64> = values
        .iter()
        .step_by(41)
        .map(|value| value.sqrt())
        .collect();
    assert_close(desk.array("a/sd.npy").values(), &sd, 1e-13, "sd");

    desk.write("cut.npy", &desk.bytes("c.npy")[..9000]);
    desk.refuses("sample cut.npy", "the file ends after");
    values[39] = 0.5;
    desk.write_array("c.npy", &[40, 40], &values);
    desk.refuses("sample c.npy", "(0, 39), counting from 0, is 5e-1");
}

#[test]
fn the_thin_plate_and_the_wood_grain_have_their_known_variances() {
    let desk = Desk::new();
    for (problem, size, variance) in [
        ("thin-plate", 128, 1.297176024),
        ("wood-grain", 128, 52.452926),
        ("wood-grain", 256, 50.642133),
    ] {
        for sampler in ["fourier", "tree"] {
            let run = desk.json(&format!(
                "sample {problem} --size {size} --sampler {sampler} --draws 0"
            ));
            assert_close(
                &[run["trace"].as_f64().unwrap() / f64::from(size * size)],
                &[variance],
                1e-8,
                problem,
            );
        }
    }
}

#[test]
fn a_seed_gives_the_same_bytes_on_any_number_of_threads_and_is_recorded() {
    let desk = Desk::new();
    let line = "sample thin-plate-column --size 70 --draws 40 --scalar f32";
    let seed = desk.json(&format!("{line} --threads 1 --out a"))["seed"]
        .as_u64()
        .unwrap();
    desk.json(&format!("{line} --threads 3 --seed {seed} --out b"));
    desk.json(&format!("{line} --seed {} --out c", seed + 1));
    assert!(
        desk.bytes("a/draws.npy") == desk.bytes("b/draws.npy")
            && desk.bytes("a/draws.npy") != desk.bytes("c/draws.npy")
    );
}

#[test]
fn run_json_says_which_moments_are_estimated() {
    let run = Desk::new().json("sample lattice --sampler po");
    assert!(
        run["mean"] == "exact"
            && run["sd"] == "estimated"
            && run["log_det"].is_null()
            && run["guarantee"] == "within 0.01"
    );
}

#[test]
fn a_used_folder_is_kept_unless_forced() {
    let desk = Desk::new();
    desk.write("out/notes.txt", "mine")
        .refuses("sample lattice --out out", "--force");
    desk.json("sample lattice --out out --force");
    desk.json("sample lattice --out out --force --no-draws");
    assert!(desk.text("out/notes.txt") == "mine" && !desk.path("out/draws.npy").exists());
    assert_ne!(
        desk.json("sample lattice")["out"],
        desk.json("sample lattice")["out"]
    );
}

#[test]
fn bad_input_is_refused_with_its_cause_and_leaves_nothing() {
    let desk = Desk::new();
    for (matrix, cause) in [
        ("1,2,3\n4,5,6\n", "not square"),
        ("2,1\n0,2\n", "not symmetric"),
        ("1,inf\ninf,1\n", "is inf"),
        ("1,2\n2,1\n", "not positive definite"),
    ] {
        desk.write("bad.csv", matrix)
            .refuses("sample bad.csv", cause);
    }
    desk.write("q.mtx", MATRIX)
        .write("long.csv", "1,2,3\n")
        .refuses(
            "sample q.mtx --mean long.csv",
            "long.csv: the shape of the mean is 1×3",
        );
    desk.refuses("sample q.mtx --size 4", "--size");
    desk.refuses("sample missing.mtx", "missing.mtx: cannot open");
    desk.refuses("sample thinplate", "did you mean `thin-plate`?");
    desk.refuses("sample lattice --size 0", "size");
    assert!(!desk.path("gaussdraw-out").exists());
}

#[test]
fn a_file_name_stays_text_in_the_report() {
    let desk = Desk::new();
    desk.write("a&b;.mtx", MATRIX)
        .json("sample a&b;.mtx --out out");
    assert!(
        desk.text("out/report.html").contains("a&amp;b;.mtx")
            && !desk.text("out/report.html").contains("a&b;")
    );
}
