//! Several rings of a barrier in one table.

use gaussdraw::problems::Problem;
use gaussdraw::{ErrorKind, Result};

use crate::support::refused;

const RINGS: [[&str; 4]; 2] = [["1,1", "4,1", "4,4", "1,4"], ["6,6", "9,6", "9,9", "6,9"]];

/// The precision's values, and the warnings.
fn model(tables: &[&str]) -> Result<(Vec<f64>, String)> {
    let folder = tempfile::tempdir().unwrap();
    let names: Vec<String> = (0..tables.len()).map(|at| format!("{at}.csv")).collect();
    for (name, table) in names.iter().zip(tables) {
        std::fs::write(folder.path().join(name), table).unwrap();
    }
    let text = format!(
        "shape = [11, 11]\n[[term]]\nspde = 'matern'\nrange = 2\ncell = 0.5\nbarrier = {names:?}"
    );
    std::fs::write(folder.path().join("m.toml"), text).unwrap();
    let problem = Problem::<f64>::from_model_file(folder.path().join("m.toml"))?;
    let gaussian = problem.gaussian();
    Ok((
        gaussian.precision_matrix()?.values().to_vec(),
        gaussian.warnings().concat(),
    ))
}

fn table(
    header: &str,
    corners: usize,
    row: impl Fn(usize, &str) -> String,
    parting: &str,
) -> String {
    let ring = |ring: usize| {
        String::from_iter((0..corners).map(|at| row(ring, RINGS[ring][at % 4]) + "\n"))
    };
    format!("{header}{}{parting}{}", ring(0), ring(1))
}

#[test]
fn rings_are_parted_however_the_table_marks_them() {
    let apart = RINGS.map(|ring| format!("x,y\n{}", ring.join("\n")));
    let expected = model(&[&apart[0], &apart[1]]).unwrap().0;
    let plain = |_, corner: &str| corner.to_owned();
    let numbered = |ring, corner: &str| format!("{corner},1,{ring}");
    let named = |ring, corner: &str| format!("isle {ring},{corner}");
    for (text, doubt) in [
        (table("x,y\n", 5, plain, ""), ""),
        (table("", 5, plain, "\n"), ""),
        (table("x,y\n", 4, plain, "NaN,NaN\n"), ""),
        (table("X,Y,L1,L2\n", 5, numbered, ""), ""),
        (table("X,Y,L1,L2\n", 4, numbered, ""), ""),
        (table("", 4, numbered, ""), ""),
        (table("id,x,y\n", 4, named, ""), ""),
        (
            table("name,x,y\n", 4, named, ""),
            "column `name` were taken to part 2 rings",
        ),
        (
            table("x,y\n", 4, plain, "\n"),
            "blank lines were taken to part 2 rings",
        ),
    ] {
        let (found, warnings) = model(&[&text]).unwrap();
        assert!(found == expected, "{text}");
        assert!(
            warnings.contains(doubt) && warnings.is_empty() == doubt.is_empty(),
            "{text}{warnings}"
        );
    }
}

#[test]
fn rings_that_cannot_be_told_apart_are_warned_of_or_refused() {
    let run_together = table("x,y\n", 4, |_, corner| corner.to_owned(), "");
    assert!(
        model(&[&run_together])
            .unwrap()
            .1
            .contains("crosses itself")
    );
    refused(
        model(&["x,y\n1,1\n4,1\n4,4\nNA,NA\n6,6\n9,6\n"]),
        ErrorKind::File,
        "line 7",
    );
    refused(
        model(&["x,y\n1,1\n4,NA\n4,4\n1,4\n"]),
        ErrorKind::NotFinite,
        "line 3",
    );
    refused(
        model(&["id,a,b\n1,1,1\n2,4,1\n3,4,4\n"]),
        ErrorKind::File,
        "no column `x`",
    );
}
