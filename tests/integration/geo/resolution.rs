//! A mesh that is built resolves its data, barriers and ranges, or says how far it is off.

use gaussdraw::geo::{Barrier, Mesh, MeshField, Points, RandomField, Sites};
use gaussdraw::{ErrorKind, Kernel, Method, Stream};

use super::scattered;
use crate::support::refused;

/// A field with data that were drawn from its own kernel.
fn surveyed(kernel: Kernel, places: &[f64], precision: f64) -> RandomField {
    let field = RandomField::new(kernel);
    let prior = field
        .at::<f64>(&Sites::scattered(2, places).unwrap())
        .unwrap();
    let draw = Method::Dense
        .build(&prior)
        .unwrap()
        .draw(&mut Stream::new(1, 0))
        .unwrap();
    let points = Points::new(2, places, draw.as_slice()).unwrap();
    field.given(points.with_precisions(&[precision]).unwrap())
}

fn mean_of(field: &MeshField<f64>) -> Vec<f64> {
    let mean = Method::Cholesky
        .build(field.gaussian())
        .unwrap()
        .mean()
        .unwrap();
    field.at_sites(mean.as_slice()).unwrap()
}

/// The greatest error of the mean in kriging sd, the greatest factor in the sd, and the warnings.
fn errors(field: &RandomField, mesh: &Mesh, sites: &Sites) -> (f64, f64, String) {
    let mut kriging = Method::Dense
        .build(&field.at::<f64>(sites).unwrap())
        .unwrap();
    let (mean, variances) = (kriging.mean().unwrap(), kriging.variances().unwrap());
    let on_mesh = field.on_mesh::<f64>(mesh, sites).unwrap();
    let ours = mean_of(&on_mesh)
        .into_iter()
        .zip(on_mesh.variances().unwrap());
    let (mut of_mean, mut of_sd) = (0.0_f64, 1.0_f64);
    for (ours, (mean, variance)) in ours.zip(mean.as_slice().iter().zip(variances.as_slice())) {
        of_mean = of_mean.max((ours.0 - mean).abs() / variance.sqrt());
        of_sd = of_sd.max((ours.1 / variance).max(variance / ours.1).sqrt());
    }
    (of_mean, of_sd, on_mesh.accuracy_warnings().concat())
}

fn grid() -> Sites {
    Sites::grid(&[11, 11], &[0.0; 2], &[0.1; 2]).unwrap()
}

/// Twenty places along a line, a hundredth apart.
fn transect() -> Vec<f64> {
    let jitter = scattered(20);
    let place = |at: usize| {
        [
            0.303 + 0.01 * at as f64,
            0.41 + 0.004 * at as f64 + 0.002 * jitter[2 * at],
        ]
    };
    (0..20).flat_map(place).collect()
}

#[test]
fn close_data_are_resolved_and_exact_ones_get_the_mesh_of_precise_ones() {
    let kernel = Kernel::matern(1.0, 0.3).unwrap();
    let [exact, precise] =
        [f64::INFINITY, 1e8].map(|precision| surveyed(kernel.clone(), &transect(), precision));
    let mesh = exact.mesh(&grid(), None).unwrap();
    assert_eq!(
        mesh.vertices(),
        precise.mesh(&grid(), None).unwrap().vertices()
    );
    assert_eq!(
        Mesh::new(mesh.vertices(), mesh.triangles())
            .unwrap()
            .warnings(),
        [""; 0]
    );
    let (mean, sd, warnings) = errors(&exact, &mesh, &grid());
    assert!(
        mean < 0.5 && sd < 1.25 && warnings.is_empty(),
        "{mean} {sd} {warnings}"
    );
}

#[test]
fn a_mesh_that_does_not_resolve_the_data_says_how_far_it_is_off() {
    let kernel = Kernel::matern(1.0, 0.3).unwrap();
    let coarse = RandomField::new(kernel.clone())
        .mesh(&grid(), Some(0.025))
        .unwrap();
    let (mean, _, warnings) = errors(&surveyed(kernel, &transect(), 1e8), &coarse, &grid());
    assert!(
        mean > 2.0 && warnings.contains(&format!("the mean is {mean:.2} standard deviations off")),
        "{mean} {warnings}"
    );
}

#[test]
fn strong_anisotropy_is_resolved_at_any_angle() {
    for angle in [0.0, 20.0, 90.0, 125.0] {
        let kernel = Kernel::matern(1.0, 1.0)
            .unwrap()
            .anisotropic(&[2.0, 0.1], &[angle]);
        let field = surveyed(kernel.unwrap(), &scattered(15), 25.0);
        let (mean, sd, warnings) = errors(&field, &field.mesh(&grid(), None).unwrap(), &grid());
        assert!(
            mean < 0.2 && sd < 1.07 && warnings.is_empty(),
            "{angle}: {mean} {sd} {warnings}"
        );
    }
}

fn rectangle([west, east]: [f64; 2], [south, north]: [f64; 2]) -> Vec<[f64; 2]> {
    vec![[west, south], [east, south], [east, north], [west, north]]
}

/// The mean at (0.6, 0.5) given a 1 at (0.4, 0.5), and the model's warnings.
fn across(rings: &[Vec<[f64; 2]>], cell: f64, is_fitted: bool) -> (f64, String) {
    let datum = Points::new(2, &[0.4, 0.5], &[1.0]).unwrap();
    let field = RandomField::new(Kernel::matern(1.0, 0.2).unwrap()).given(datum);
    let sites = Sites::scattered(2, &[0.6, 0.5]).unwrap();
    let barriers = [Barrier::new(rings, 0.1).unwrap()];
    let mesh = match is_fitted {
        true => field.mesh_around(&sites, Some(cell), &barriers),
        false => field
            .mesh(&sites, Some(cell))
            .unwrap()
            .with_barriers(&barriers),
    };
    let on_mesh = field.on_mesh::<f64>(&mesh.unwrap(), &sites).unwrap();
    (mean_of(&on_mesh)[0], on_mesh.gaussian().warnings().concat())
}

#[test]
fn a_thin_barrier_holds_or_is_said_to_leak() {
    let wall = [vec![
        [-0.505, -4.5],
        [-0.495, -4.5],
        [1.505, 5.5],
        [1.495, 5.5],
    ]];
    let ((held, silence), (leaked, warnings)) =
        (across(&wall, 0.02, true), across(&wall, 0.02, false));
    assert!(held < 0.15 && silence.is_empty(), "{held} {silence}");
    assert!(
        leaked > 0.25 && warnings.contains("leaks"),
        "{leaked} {warnings}"
    );
}

#[test]
fn a_narrow_gap_is_open_or_is_said_to_be_closed() {
    let walls = [[-9.0, 0.5105], [0.5145, 9.0]].map(|ys| rectangle([0.47, 0.53], ys));
    let ((open, silence), (closed, warnings)) =
        (across(&walls, 0.025, true), across(&walls, 0.025, false));
    assert!(
        open > 2.0 * closed && silence.is_empty(),
        "{open} {closed} {silence}"
    );
    assert!(warnings.contains("closes a gap"), "{warnings}");
}

#[test]
fn a_ring_within_a_ring_is_a_hole_and_rings_that_overlap_are_joined() {
    let mean = |rings: &[Vec<[f64; 2]>]| across(rings, 0.025, false).0;
    let (land, lake) = (
        rectangle([-9.0, 9.0], [-9.0, 9.0]),
        rectangle([0.2, 0.8], [0.2, 0.8]),
    );
    let shores = [
        rectangle([-9.0, 0.2], [-9.0, 9.0]),
        rectangle([0.8, 9.0], [-9.0, 9.0]),
        rectangle([-8.0, 8.0], [-8.0, 0.2]),
        rectangle([-8.0, 8.0], [0.8, 8.0]),
    ];
    assert_eq!(mean(&[land.clone(), lake.clone()]), mean(&shores));
    let island = rectangle([0.45, 0.55], [0.3, 0.7]);
    let with_island = mean(&[island.clone(), land, lake]);
    assert_eq!(with_island, mean(&[&shores[..], &[island]].concat()));
    assert!(with_island < 0.6 * mean(&shores));
}

#[test]
fn a_mesh_that_cannot_fit_is_refused_with_its_size() {
    let field = RandomField::new(Kernel::matern(1.0, 0.3).unwrap());
    refused(
        field.mesh(&grid(), Some(1e-6)),
        ErrorKind::TooLarge,
        "a mesh of about 1.0e12 vertices",
    );
}
