//! Model files in coordinates.

use tiff::decoder::Decoder;
use tiff::tags::Tag;

use super::Desk;
use crate::support::assert_close;

const WELLS: &str = "well,east,north,zinc\na,1000,2000,10\nb,1200,2050,12\nc,1100,2300,9\nd,1400,2200,11\ne,1300,2000,NA\n";
const GRID: &str = "shape = [9, 7]\norigin = [1000, 2000]\nspacing = 50\n";
const KERNEL: &str = "[[term]]\nkernel = 'matern'\nsmoothness = 1.5\nrange = [300, 100]\nangle = 30\nvariance = 2\ntrend = 'constant'\n";
const POINTS: &str =
    "[[term]]\npoints = 'wells.csv'\ncoordinates = ['east', 'north']\nvalue = 'zinc'\n";

fn desk_with(model: &[&str]) -> Desk {
    let desk = Desk::new();
    desk.write("wells.csv", WELLS)
        .write("m.toml", model.concat());
    desk
}

#[test]
fn a_grid_is_kriged_and_georeferenced() {
    let desk = desk_with(&["epsg = 28992\n", GRID, KERNEL, POINTS, "precision = 10\n"]);
    let run = desk.json("sample m.toml --out a --draws 400 --seed 1");
    assert!(run["sd"] == "exact" && run["warnings"][0].as_str().unwrap().contains("1 of 5 rows"));
    let (mean, sd) = (
        desk.array("a/mean.npy").into_values(),
        desk.array("a/sd.npy").into_values(),
    );
    let found = [
        mean[23],
        mean[38],
        sd[23].powi(2),
        run["trend"][0]["mean"].as_f64().unwrap(),
    ];
    assert_close(
        &found,
        &[10.683826, 10.960909, 0.728473, 10.152072],
        1e-7,
        "kriging",
    );
    let north_up: Vec<f64> = (0..63)
        .map(|pixel| mean[pixel % 9 * 7 + 6 - pixel / 9])
        .collect();
    assert_eq!(desk.array("a/mean.tif").values(), north_up);
    let mut tiff = Decoder::new(std::fs::File::open(desk.path("a/sd.tif")).unwrap()).unwrap();
    assert_eq!(
        tiff.get_tag_f64_vec(Tag::ModelTiepointTag).unwrap()[3..5],
        [975.0, 2325.0]
    );
    assert_eq!(
        tiff.get_tag_u16_vec(Tag::GeoKeyDirectoryTag)
            .unwrap()
            .last(),
        Some(&28992)
    );
    assert!(desk.text("a/report.html").contains(">north</text>"));
    assert_eq!(desk.json("check m.toml a/draws.npy")["verdict"], "pass");

    let run = desk.json("sample m.toml --out b --sampler vecchia --draws 9");
    let (sd, error) = (desk.array("b/sd.npy"), desk.array("b/sd_error.npy"));
    assert!(run["sd"] == "estimated" && (error.values()[5] / sd.values()[5] - 0.25).abs() < 1e-12);
}

#[test]
fn scattered_sites_get_a_table() {
    let desk = desk_with(&[
        "sites = 'wells.csv'\ncoordinates = ['east', 'north']\n",
        KERNEL,
        POINTS,
        "transform = 'log'\n",
    ]);
    desk.json("sample m.toml --out a --draws 2");
    let text = desk.text("a/results.csv");
    assert!(
        text.starts_with("east,north,mean,sd,draw_0,draw_1\n1000.0,2000.0,"),
        "{text}"
    );
    assert_close(
        &desk.array("a/results.csv:draw_1").values()[..4],
        &[10f64, 12.0, 9.0, 11.0].map(f64::ln),
        1e-15,
        "exact data",
    );
    assert_eq!(
        desk.array("a/results.csv:sd").values(),
        desk.array("a/sd.npy").values()
    );
}

#[test]
fn a_mesh_gives_its_results_at_the_sites() {
    let spde = "[[term]]\nspde = 'matern'\nrange = 150\ncell = 25\ntrend = 'constant'\n";
    let desk = desk_with(&[GRID, spde, POINTS, "precision = 10\n"]);
    let run = desk.json("sample m.toml --out a --draws 300 --seed 1");
    assert_eq!(desk.array("a/draws.npy").shape(), [300, 9, 7]);
    assert!(
        (run["mesh"]["variance_ratio"]["median"].as_f64().unwrap() - 1.0).abs() < 0.05,
        "{run}"
    );
    assert_eq!(desk.json("check m.toml a/draws.npy")["verdict"], "pass");
    for sampler in ["po", "gauss-seidel"] {
        desk.json(&format!(
            "sample m.toml --out b --force --sampler {sampler}"
        ));
        assert_close(
            desk.array("b/mean.npy").values(),
            desk.array("a/mean.npy").values(),
            1e-3,
            sampler,
        );
    }

    desk.write("v.csv", "x,y\n900,1900\n1500,1900\n1500,2400\n900,2400\n")
        .write("t.csv", "1,2,3\n1,3,4\n");
    let own = spde.replace(
        "cell = 25",
        "mesh = { vertices = 'v.csv', triangles = 't.csv' }",
    );
    let run = desk
        .write("m.toml", [GRID, &own, POINTS, "precision = 10\n"].concat())
        .json("sample m.toml");
    assert!(
        run["mesh"]["vertices"] == 4
            && run["warnings"]
                .to_string()
                .contains("times the kernel's variance")
    );
}

#[test]
fn spacing_alone_rescales_the_ranges() {
    let desk = Desk::new();
    for (name, spacing, range) in [("a", "spacing = [10, 20]", "60"), ("b", "", "[6, 3]")] {
        desk.write("m.toml", format!("shape = [6, 5]\n{spacing}\n[[term]]\nkernel = 'cubic'\nrange = {range}\nnugget = 0.1\n"));
        desk.json(&format!("sample m.toml --seed 1 --out {name}"));
    }
    assert_close(
        desk.array("a/draws.npy").values(),
        desk.array("b/draws.npy").values(),
        1e-12,
        "draws",
    );
}

#[test]
fn a_trend_takes_data_on_the_grid_too() {
    let desk = Desk::new();
    desk.write("y.csv", "4\nNA\nNA\nNA\n6\n").write("m.toml", "shape = 5\n[[term]]\nkernel = 'spherical'\nrange = 1\ntrend = 'constant'\n[[term]]\ndata = 'y.csv'\nprecision = inf\n");
    desk.json("sample m.toml --out a");
    assert_close(
        desk.array("a/mean.npy").values(),
        &[4.0, 5.0, 5.0, 5.0, 6.0],
        1e-14,
        "the mean",
    );
}

#[test]
fn bad_tables_and_coordinates_are_named() {
    let model = [GRID, KERNEL, POINTS, "transform = 'log'\n"].concat();
    let desk = desk_with(&[&model]);
    for (table, words) in [
        (WELLS.replace("zinc", "lead"), "there is no column `zinc`"),
        (
            WELLS.replace("1200,2050", "1000,2000"),
            "two exact data disagree at [1000.0, 2000.0]",
        ),
        (
            WELLS.replace(",12\n", ",0\n"),
            "line 3: `zinc` is 0, which has no log",
        ),
        (WELLS.replace("1200", ""), "line 3: `east` is missing"),
        (WELLS.replace("east,north", "north,east"), "swapped"),
        (
            "east,north,zinc\n5.72,50.95,3\n5.74,50.99,4\n5.76,50.97,5\n".into(),
            "look like degrees",
        ),
    ] {
        desk.write("wells.csv", table)
            .refuses("sample m.toml", words);
    }
    let warnings = |desk: &Desk| desk.json("sample m.toml")["warnings"].to_string();
    assert!(
        warnings(desk.write("wells.csv", WELLS.replace("1400", "14000")))
            .contains("1 of 4 points lie far outside")
    );
    desk.write(
        "wells.csv",
        "east,north,zinc\n5.72,50.95,3\n5.74,50.99,4\n5.76,50.97,5\n",
    );
    let in_degrees = model
        .replace("[1000, 2000]", "[5.7, 50.9]")
        .replace("= 50\n", "= 0.02\n")
        .replace("[300, 100]", "[0.03, 0.01]");
    assert!(warnings(desk.write("m.toml", in_degrees)).contains("look like degrees"));
}

#[test]
fn sites_in_a_hole_are_nan_in_every_output() {
    let spde = "[[term]]\nspde = 'matern'\nrange = 150\nmesh = { vertices = 'v.csv', triangles = 't.csv' }\n";
    let desk = desk_with(&[GRID, spde, POINTS, "precision = 10\n"]);
    // Cells of 25, without those around site (5, 4).
    let vertices =
        (0..41 * 41).map(|at| format!("{},{}\n", 700 + at / 41 * 25, 1650 + at % 41 * 25));
    let cells = (0..40 * 41).filter(|at| {
        at % 41 < 40 && !((21..23).contains(&(at / 41)) && (21..23).contains(&(at % 41)))
    });
    let triangles = cells.map(|at| {
        format!(
            "{at},{},{}\n{at},{},{}\n",
            at + 1,
            at + 42,
            at + 41,
            at + 42
        )
    });
    desk.write("v.csv", String::from_iter(vertices))
        .write("t.csv", String::from_iter(triangles));
    let run = desk.json("sample m.toml --out a --draws 200 --seed 1");
    assert!(
        run["warnings"].to_string().contains("1 of 63 sites") && run["mesh"]["sites_outside"] == 1
    );
    assert!(
        run["trace"].is_f64()
            && run["log_det"].is_f64()
            && run["mesh"]["variance_ratio"]["most"].is_f64()
    );
    assert!(
        desk.text("a/report.html")
            .contains("outside the mesh</text>")
    );
    for shard in 0..2 {
        desk.json(&format!(
            "sample m.toml --out b/shard-{shard} --draws 200 --seed 1 --shard {shard}/2"
        ));
    }
    desk.json("merge b --out c");
    assert_eq!(
        desk.json("check m.toml c/draws.npy --out d")["verdict"],
        "pass"
    );
    for (name, hole) in [
        ("a/mean.npy", 39),
        ("c/sd.npy", 39),
        ("c/draws.npy", 39),
        ("a/sd.tif", 23),
    ] {
        let values = desk.array(name).into_values();
        assert!(
            values
                .iter()
                .enumerate()
                .all(|(at, x)| x.is_nan() == (at % 63 == hole)),
            "{name}"
        );
    }
}

#[test]
fn a_costly_mesh_is_announced_before_it_is_built() {
    // The barrier lies outside the mesh, which ends the run before the costly part.
    let spde = "[[term]]\nspde = 'matern'\nrange = 8\ncell = 1\nbarrier = 'b.csv'\n";
    let desk = desk_with(&["shape = [2, 2]\nspacing = 720\n", spde]);
    desk.write("b.csv", "x,y\n-900,0\n-800,0\n-800,50\n");
    let said = String::from_utf8(desk.exits(2, "sample m.toml").stderr).unwrap();
    assert!(
        said.contains("will have about 0.5 million vertices"),
        "{said}"
    );
}
