use gaussdraw::geo::{self, Mesh, Points, RandomField, Sites, Trend};
use gaussdraw::nalgebra::DMatrix;
use gaussdraw::{Cholesky, ErrorKind, Gaussian, Grid, Kernel, Method, Sampler};

use super::{assert_digits, scattered};
use crate::support::{law_of, refused, vector};

/// The correlation is 0.14 at the distance `r`, which is twice our range.
fn matern(r: f64) -> Kernel {
    Kernel::matern(1.0, r / 2.0).unwrap()
}

fn prior(mesh: &Mesh, kernel: &Kernel) -> Gaussian<f64, 1> {
    Gaussian::on(Grid::vector(mesh.vertices().len()))
        .prior(mesh.matern(kernel).unwrap())
        .build()
        .unwrap()
}

fn five_vertices() -> Mesh {
    let vertices = [[0.0, 0.0], [2.0, 0.0], [2.0, 1.0], [0.0, 2.0], [1.0, 0.5]];
    Mesh::new(&vertices, &[[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]).unwrap()
}

fn square(n: usize) -> Mesh {
    let vertices: Vec<_> = (0..(n + 1) * (n + 1))
        .map(|at| [at / (n + 1), at % (n + 1)].map(|at| at as f64 / n as f64))
        .collect();
    let corners = (0..n * n).map(|cell| cell + cell / n);
    let triangles: Vec<_> = corners
        .flat_map(|at| [[at, at + 1, at + n + 2], [at, at + n + 1, at + n + 2]])
        .collect();
    Mesh::new(&vertices, &triangles).unwrap()
}

fn covariance_at(mesh: &Mesh, kernel: Kernel, places: &[f64]) -> DMatrix<f64> {
    let field = RandomField::new(kernel)
        .on_mesh::<f64>(mesh, &Sites::scattered(2, places).unwrap())
        .unwrap();
    law_of(&mut *Method::Dense.build(&field.marginal().unwrap()).unwrap()).1
}

#[test]
fn five_vertices_have_the_reference_matrices_and_moments() {
    let mesh = five_vertices();
    assert_digits(&mesh.mass(), &[0.5, 1.0 / 3.0, 0.5, 2.0 / 3.0, 1.0]);
    let stiffness = [
        [23, 6, 0, -1, -28],
        [6, 20, -6, 0, -20],
        [0, -6, 23, 1, -18],
        [-1, 0, 1, 10, -10],
        [-28, -20, -18, -10, 76],
    ];
    assert_eq!(
        DMatrix::from(&mesh.stiffness()) * 16.0,
        DMatrix::from_fn(5, 5, |i, j| f64::from(stiffness[i][j]))
    );
    let gaussian = prior(&mesh, &matern(2.0));
    let (q, mut sampler) = (
        DMatrix::from(&gaussian.precision_matrix().unwrap()),
        Cholesky::new(&gaussian).unwrap(),
    );
    assert_digits(
        &[q[(0, 0)], q[(0, 2)], sampler.log_det().unwrap()],
        &[0.611674, 0.061315, -4.359850],
    );
    assert_digits(
        sampler.variances().unwrap().as_slice(),
        &[4.164946, 4.642417, 3.931048, 5.074706, 2.400467],
    );

    assert_digits(
        DMatrix::from(&mesh.interpolation(&[[1.5, 0.4]]).unwrap()).as_slice(),
        &[0.0, 0.35, 0.15, 0.0, 0.5],
    );
    let datum = Points::new(2, &[1.5, 0.4], &[1.0])
        .unwrap()
        .with_precisions(&[100.0])
        .unwrap();
    let field = RandomField::new(matern(2.0))
        .given(datum)
        .on_mesh::<f64>(&mesh, &Sites::scattered(2, &[1.0, 1.0]).unwrap());
    let mean = Cholesky::new(field.unwrap().gaussian())
        .unwrap()
        .mean()
        .unwrap();
    assert_digits(
        mean.as_slice(),
        &[0.637090, 1.186438, 0.970028, 0.462418, 0.870915],
    );
    refused(
        mesh.interpolation(&[[2.0, 2.0]]),
        ErrorKind::Invalid,
        "in no triangle",
    );
}

#[test]
fn the_square_has_the_reference_variances() {
    let cases = [
        (20, [1.094448, 2.188658, 4.691818, 0.129120]),
        (40, [1.039133, 2.078043, 4.345090, 0.135386]),
        (80, [1.013575, 2.026932, 4.136076, 0.138691]),
    ];
    for (n, expected) in cases {
        let c = covariance_at(
            &square(n),
            matern(0.25),
            &[0.5, 0.5, 0.0, 0.5, 0.0, 0.0, 0.5, 0.75],
        );
        assert_digits(
            &[c[(0, 0)], c[(1, 1)], c[(2, 2)], c[(0, 3)] / c[(0, 0)]],
            &expected,
        );
    }
    let stretched = matern(0.2)
        .anisotropic(&[2f64.sqrt(), 0.5f64.sqrt()], &[30.0])
        .unwrap();
    assert!((covariance_at(&square(160), stretched, &[0.5, 0.5])[(0, 0)] - 1.0074).abs() < 6e-5);
}

#[test]
fn a_barrier_has_the_reference_correlation() {
    let strip = [[0.45, -1.0], [0.55, -1.0], [0.55, 2.0], [0.45, 2.0]];
    let correlations = [square(40), square(40).with_barrier(&strip, 0.1).unwrap()].map(|mesh| {
        let c = covariance_at(&mesh, matern(0.5), &[0.4, 0.5, 0.6, 0.5]);
        c[(0, 1)] / (c[(0, 0)] * c[(1, 1)]).sqrt()
    });
    assert_digits(&correlations, &[0.553426, 0.001343]);
}

fn with_data(kernel: Kernel, precision: f64) -> RandomField {
    let places = scattered(9);
    let values: Vec<f64> = places
        .chunks(2)
        .map(|place| 50.0 + 3.0 * place[0] + (7.0 * place[1]).sin())
        .collect();
    let data = Points::new(2, &places, &values)
        .unwrap()
        .with_precisions(&[precision])
        .unwrap();
    RandomField::new(kernel).trend(Trend::Linear).given(data)
}

#[test]
fn variances_at_the_sites_are_those_of_the_draws() {
    let (mesh, sites) = (
        square(6),
        Sites::scattered(2, &scattered(20)[14..]).unwrap(),
    );
    for precision in [30.0, f64::INFINITY] {
        let field = with_data(matern(0.6), precision)
            .on_mesh::<f64>(&mesh, &sites)
            .unwrap();
        let (_, covariance) = law_of(&mut *Method::Cholesky.build(field.gaussian()).unwrap());
        let at_sites = |matrix: &DMatrix<f64>| {
            let offset = field.at_sites(&vec![0.0; matrix.nrows()]).unwrap()[0];
            DMatrix::from_vec(
                13,
                matrix.ncols(),
                field.at_sites(matrix.as_slice()).unwrap(),
            )
            .add_scalar(-offset)
        };
        let expected = at_sites(&at_sites(&covariance).transpose());
        assert_digits(&field.variances().unwrap(), expected.diagonal().as_slice());
        let marginal = law_of(&mut *Method::Dense.build(&field.marginal().unwrap()).unwrap()).1;
        assert_digits(marginal.as_slice(), expected.as_slice());
    }
}

#[test]
fn a_built_mesh_comes_close_to_its_kernel() {
    let sites = Sites::grid(&[7, 6], &[0.1, 0.05], &[0.13, 0.17]).unwrap();
    let field = with_data(
        Kernel::matern(1.0, 1.0)
            .unwrap()
            .anisotropic(&[0.3, 0.15], &[-40.0])
            .unwrap(),
        30.0,
    );
    let on_mesh = field
        .on_mesh::<f64>(&field.mesh(&sites, None).unwrap(), &sites)
        .unwrap();
    let ratios = on_mesh.variance_ratios().unwrap();
    assert!(
        ratios.iter().all(|ratio| (ratio - 1.0).abs() < 0.03),
        "{ratios:?}"
    );
    let exact = field.at::<f64>(&sites).unwrap();
    let mut kriging = Method::Dense.build(&exact).unwrap();
    let mean = on_mesh
        .at_sites(
            Cholesky::new(on_mesh.gaussian())
                .unwrap()
                .mean()
                .unwrap()
                .as_slice(),
        )
        .unwrap();
    assert!((vector(&mean) - vector(kriging.mean().unwrap().as_slice())).amax() < 0.03);
    assert!(
        (vector(&on_mesh.variances().unwrap()) - vector(kriging.variances().unwrap().as_slice()))
            .amax()
            < 0.03
    );
    for (ours, exact) in on_mesh
        .trend()
        .unwrap()
        .iter()
        .zip(geo::trend(&exact).unwrap().0)
    {
        assert!(
            (ours.mean - exact.mean).abs() < 0.03 * exact.sd
                && (ours.sd / exact.sd - 1.0).abs() < 0.03
        );
    }
}

#[test]
fn bad_meshes_and_kernels_are_refused() {
    let line = [[0.0, 0.0], [1.0, 1.0], [2.0, 2.0], [0.0, 1.0]];
    refused(
        Mesh::new(&line, &[[0, 1, 2]]),
        ErrorKind::Invalid,
        "has the area 0",
    );
    refused(Mesh::new(&line, &[[0, 1, 4]]), ErrorKind::Shape, "vertex 4");
    refused(
        square(2).matern::<f64>(&Kernel::exponential(1.0).unwrap()),
        ErrorKind::Unsupported,
        "smoothness 1",
    );
    refused(
        square(2).with_barrier(&[[5.0, 5.0], [6.0, 5.0], [6.0, 6.0]], 0.1),
        ErrorKind::Invalid,
        "no triangle",
    );
}
