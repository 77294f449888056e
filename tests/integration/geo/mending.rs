//! A user's mesh is mended or refused, and its sites get the right sd or NaN.

use gaussdraw::geo::{Mesh, MeshField, Points, RandomField, Sites, Trend};
use gaussdraw::{Cholesky, ErrorKind, Gaussian, Grid, Kernel, Sampler};

use super::scattered;
use crate::support::{assert_close, refused};

type Parts = (Vec<[f64; 2]>, Vec<[usize; 3]>);

/// Right triangles on a rectangle of unit height, with `columns` and `rows` of cells.
fn lattice([west, east]: [f64; 2], columns: usize, rows: usize) -> Parts {
    let place = |at: usize| {
        let [i, j] = [at / (rows + 1), at % (rows + 1)].map(|at| at as f64);
        [west + (east - west) * i / columns as f64, j / rows as f64]
    };
    let corners = (0..columns * rows).map(|cell| cell + cell / rows);
    let halves = |at: usize| {
        [
            [at, at + 1, at + rows + 2],
            [at, at + rows + 1, at + rows + 2],
        ]
    };
    (
        (0..(columns + 1) * (rows + 1)).map(place).collect(),
        corners.flat_map(halves).collect(),
    )
}

fn square() -> Parts {
    lattice([0.0, 1.0], 8, 8)
}

fn joined((mut vertices, mut triangles): Parts, other: Parts) -> Parts {
    triangles.extend(other.1.iter().map(|own| own.map(|at| at + vertices.len())));
    vertices.extend(other.0);
    (vertices, triangles)
}

fn mesh((vertices, triangles): &Parts) -> Mesh {
    Mesh::new(vertices, triangles).unwrap()
}

fn kernel() -> Kernel {
    Kernel::matern(1.0, 0.4).unwrap()
}

fn field(precision: f64) -> RandomField {
    let data = Points::new(2, &scattered(4), &[1.0, -0.5, 0.3, 2.0]).unwrap();
    RandomField::new(kernel()).given(data.with_precisions(&[precision]).unwrap())
}

fn at(field: &RandomField, mesh: &Mesh, places: &[f64]) -> MeshField<f64> {
    field
        .on_mesh(mesh, &Sites::scattered(2, places).unwrap())
        .unwrap()
}

/// The mean and then the variance at some sites, one of them on the southern edge.
fn moments(mesh: &Mesh) -> Vec<f64> {
    let field = at(
        &field(25.0),
        mesh,
        &[&scattered(12)[..], &[0.1, 0.0]].concat(),
    );
    assert!(field.gaussian().warnings().starts_with(mesh.warnings()));
    let mean = Cholesky::new(field.gaussian()).unwrap().mean().unwrap();
    [
        field.at_sites(mean.as_slice()).unwrap(),
        field.variances().unwrap(),
    ]
    .concat()
}

#[track_caller]
fn assert_mended(faulty: &Parts, sound: &Parts, words: &str, tolerance: f64) {
    let (found, expected) = (mesh(faulty), mesh(sound));
    assert!(
        found.warnings().concat().contains(words),
        "{:?}",
        found.warnings()
    );
    assert_eq!(expected.warnings(), [""; 0]);
    assert_eq!(found.vertices(), faulty.0);
    assert_close(&moments(&found), &moments(&expected), tolerance, words);
}

#[test]
fn repeated_triangles_count_once() {
    let mut faulty = square();
    let [a, b, c] = faulty.1[40];
    faulty
        .1
        .extend([[a, b, c], [b, c, a], [c, b, a], [a, a, b]]);
    assert_mended(&faulty, &square(), "3 repeated triangles", 1e-12);
}

#[test]
fn seams_are_merged_though_their_coordinates_were_rounded() {
    for gap in [0.0, 1e-12, 1e-4, -1e-4] {
        let halves = joined(lattice([0.0, 0.5], 4, 8), lattice([0.5 + gap, 1.0], 4, 8));
        assert_mended(
            &halves,
            &square(),
            "9 repeated vertices",
            1e-10 + 10.0 * gap.abs(),
        );
    }
    let (vertices, triangles) = square();
    let apart = triangles
        .as_flattened()
        .iter()
        .map(|&at| vertices[at])
        .collect();
    let numbers = (0..triangles.len()).map(|at| [0, 1, 2].map(|corner| 3 * at + corner));
    assert_mended(
        &(apart, numbers.collect()),
        &square(),
        "303 repeated vertices",
        1e-10,
    );
}

#[test]
fn a_merged_vertex_keeps_its_number_and_follows_its_twin() {
    let mut parts = joined(lattice([0.0, 0.5], 4, 8), lattice([0.5, 1.0], 4, 8));
    parts.0.push([7.0, 7.0]);
    let prior =
        Gaussian::<f64, 1>::on(Grid::vector(91)).prior(mesh(&parts).matern(&kernel()).unwrap());
    let prior = prior.build().unwrap();
    assert!(prior.warnings()[1].contains("1 vertex in no triangle"));
    let (mut sampler, mut difference) = (Cholesky::new(&prior).unwrap(), vec![0.0; 91]);
    (difference[40], difference[49]) = (1.0, -1.0);
    assert_eq!(parts.0[40], parts.0[49]);
    sampler.apply_covariance(&mut difference).unwrap();
    assert!(difference[40] - difference[49] < 0.01 * sampler.variances().unwrap().as_slice()[40]);
    assert!((sampler.variances().unwrap().as_slice()[90] - 1.0).abs() < 1e-12);
}

#[test]
fn slivers_on_the_hull_carry_no_prior_but_still_hold_sites() {
    for bend in [1e-15, 1e-9, 1e-5] {
        // As a Delaunay triangulation fills the dent in a side that is not quite straight.
        let mut faulty = square();
        faulty.0[9][1] = bend;
        faulty.0[18][1] = 1.5 * bend;
        faulty.1.extend([[0, 9, 18], [0, 18, 27]]);
        assert_mended(&faulty, &square(), "2 slivers on its boundary", 1e-3);
    }
    let mut wide = square();
    wide.0[9][1] = 4e-4;
    wide.1.push([0, 9, 18]);
    assert_mended(&wide, &square(), "1 sliver on its boundary", 1e-2);
}

#[test]
fn slivers_inside_and_hanging_vertices_give_the_conforming_mesh() {
    // A vertex is added on the diagonal from vertex 40 to vertex 50.
    for offset in [0.0, 1e-10, -1e-10] {
        let (mut vertices, mut triangles) = square();
        vertices.push([0.5625, 0.5625 + offset]);
        triangles.retain(|own| !(own.contains(&40) && own.contains(&50)));
        triangles.extend([[40, 41, 81], [41, 50, 81]]);
        let with = |more: &[[usize; 3]]| (vertices.clone(), [&triangles, more].concat());
        let sound = with(&[[40, 49, 81], [49, 50, 81]]);
        assert_mended(&with(&[[40, 49, 50]]), &sound, "1 hanging vertex", 1e-10);
        assert_mended(
            &with(&[[40, 49, 50], [40, 50, 81]]),
            &sound,
            "1 sliver inside",
            1e-10,
        );
    }
}

#[test]
fn a_mesh_far_from_the_origin_is_mended_alike() {
    let near = joined(lattice([0.0, 0.5], 4, 8), lattice([0.5, 1.0], 5, 11));
    let far = near.0.iter().map(|[x, y]| [x + 512_345.6, y + 5_412_345.7]);
    let (far, near) = (mesh(&(far.collect(), near.1.clone())), mesh(&near));
    assert!(near.warnings().len() == 2 && near.warnings()[1].contains("17 hanging vertices"));
    assert_eq!(far.triangles(), near.triangles());
}

#[test]
fn overlaps_are_refused_and_pieces_are_counted() {
    let new = |parts: Parts| Mesh::new(&parts.0, &parts.1);
    let mut folded = square();
    folded.0[40] = [0.7, 0.52];
    refused(new(folded), ErrorKind::Invalid, "folded");
    let mut other = lattice([0.93, 2.0], 3, 3);
    other.0.iter_mut().for_each(|place| place[1] += 0.31);
    refused(
        new(joined(square(), other)),
        ErrorKind::Invalid,
        "lies on another",
    );
    let pieces = mesh(&joined(square(), lattice([1.1, 2.0], 3, 3)));
    assert!(pieces.warnings().concat().contains("2 disconnected pieces"));
}

#[test]
fn sites_in_a_hole_are_nan_and_data_there_are_refused() {
    let (vertices, mut triangles) = square();
    triangles.retain(|own| !own.contains(&20));
    let (holed, places) = (
        mesh(&(vertices, triangles)),
        [0.9, 0.9, 0.26, 0.27, 1.5, 0.5],
    );
    let on_mesh = at(&field(25.0).trend(Trend::Linear), &holed, &places);
    assert!(
        on_mesh
            .gaussian()
            .warnings()
            .concat()
            .contains("2 of 3 sites")
    );
    assert_eq!(on_mesh.outside(), [1, 2]);
    let draw = on_mesh.at_sites(&[0.0; 84]).unwrap();
    for values in [
        draw,
        on_mesh.variances().unwrap(),
        on_mesh.variance_ratios().unwrap(),
    ] {
        assert_eq!(
            Vec::from_iter(values.iter().map(|x| x.is_nan())),
            [false, true, true]
        );
    }
    let field = RandomField::new(kernel()).given(Points::new(2, &places[2..4], &[1.0]).unwrap());
    let outcome = field.on_mesh::<f64>(&holed, &Sites::scattered(2, &places).unwrap());
    refused(
        outcome,
        ErrorKind::Invalid,
        "the points: 1 of 1 lie in no triangle",
    );
}

#[test]
fn the_variance_at_a_datum_is_right_at_any_precision() {
    let mesh = mesh(&square());
    let (place, large) = ([0.43, 0.58], Kernel::sum([(30.0, kernel())]).unwrap());
    let prior = at(&RandomField::new(large.clone()), &mesh, &place)
        .variances()
        .unwrap()[0];
    for precision in [1e-12, 1e-6, 1.0, 1e6, 1e12, f64::INFINITY] {
        let datum = Points::new(2, &place, &[0.0])
            .unwrap()
            .with_precisions(&[precision]);
        let field = RandomField::new(large.clone()).given(datum.unwrap());
        // An unknown constant leaves only the noise.
        let cases = [
            (field.clone(), prior.recip()),
            (field.trend(Trend::Constant), 0.0),
        ];
        for (field, of_prior) in cases {
            let (found, expected) = (
                at(&field, &mesh, &place).variances().unwrap()[0],
                (of_prior + precision).recip(),
            );
            assert!(
                (found - expected).abs() <= 1e-3 * expected,
                "{found:e} is not {expected:e}"
            );
        }
    }
}

#[test]
fn round_off_in_the_variances_is_reported() {
    // One column of cells is 50,000 times as high as wide, which is too little to merge.
    let (mut vertices, triangles) = square();
    vertices[45..54]
        .iter_mut()
        .for_each(|place| place[0] = 0.5 + 2.5e-6);
    let thin = mesh(&(vertices, triangles));
    let warnings = |range: f64| {
        let field = RandomField::new(Kernel::matern(1.0, range).unwrap());
        at(&field, &thin, &scattered(5))
            .accuracy_warnings()
            .concat()
    };
    assert!(
        !warnings(0.2).contains("round-off") && warnings(12.0).contains("round-off"),
        "{}",
        warnings(12.0)
    );
}
