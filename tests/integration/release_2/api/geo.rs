//! Fields in physical coordinates, by a kernel and on a mesh.

use gaussdraw::geo::{self, Bin, Coefficient, Mesh, MeshField, Points, RandomField, Sites, Trend};
use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::verify::{self, Verdict};
use gaussdraw::{Gaussian, Grid, Guarantee, Kernel, Method, Result, Sampler, Stencil, Stream};

use super::{assert_close, inverse};

const PLACES: [f64; 10] = [1.0, 1.0, 0.3, 1.7, 2.4, 0.4, 2.7, 1.6, 1.6, 1.9];
const VALUES: [f64; 5] = [4.2, 2.9, 6.4, 5.1, 3.3];

fn wells() -> Result<Points> {
    Points::new(2, &PLACES, &VALUES)
}

/// The first well is at its site 4.
fn grid() -> Result<Sites> {
    Sites::grid(&[4, 3], &[0.0, 0.0], &[1.0, 1.0])
}

struct Kriged {
    mean: Vec<f64>,
    variances: Vec<f64>,
    /// The mean and the sd of each of the trend's coefficients.
    trend: Vec<[f64; 2]>,
}

/// Kriging of the wells, with the first `len` of the functions 1, x and y as its trend.
fn krige(kernel: &Kernel, noise: f64, len: usize, sites: &Sites) -> Kriged {
    let row = |place: &[f64]| {
        DVector::from_fn(5 + len, |at, _| match at {
            0..5 => kernel.at(&[place[0] - PLACES[2 * at], place[1] - PLACES[2 * at + 1]]),
            _ => [1.0, place[0], place[1]][at - 5],
        })
    };
    let system = inverse(DMatrix::from_fn(5 + len, 5 + len, |i, j| match i.min(j) {
        5.. => 0.0,
        well => row(&PLACES[2 * well..])[i.max(j)] + if i == j { noise } else { 0.0 },
    }));
    let weights = &system * DVector::from_fn(5 + len, |at, _| *VALUES.get(at).unwrap_or(&0.0));
    let rows: Vec<_> = sites.coordinates().chunks(2).map(row).collect();
    let variance = |row: &DVector<f64>| kernel.at(&[0.0; 2]) - row.dot(&(&system * row));
    Kriged {
        mean: rows.iter().map(|row| row.dot(&weights)).collect(),
        variances: rows.iter().map(variance).collect(),
        trend: (5..5 + len)
            .map(|at| [weights[at], (-system[(at, at)]).sqrt()])
            .collect(),
    }
}

#[track_caller]
fn assert_trend(found: &[Coefficient], expected: &[[f64; 2]], tolerance: f64) {
    let found: Vec<f64> = found.iter().flat_map(|one| [one.mean, one.sd]).collect();
    assert_close(&found, expected.as_flattened(), tolerance);
}

#[test]
fn kernels_follow_their_formulas() -> Result<()> {
    let at_half = |kernel: Kernel| kernel.at(&[0.6, 0.8]);
    let found = [
        at_half(Kernel::spherical(2.0)?),
        at_half(Kernel::cubic(2.0)?),
        at_half(Kernel::powered_exponential(1.5, 2.0)?),
        at_half(Kernel::matern(0.5, 2.0)?),
        at_half(Kernel::nugget()),
        Kernel::nugget().at(&[0.0, 0.0]),
    ];
    let (powered, exponential) = ((-0.5f64.powf(1.5)).exp(), (-0.5f64).exp());
    let expected = [0.3125, 0.240234375, powered, exponential, 0.0, 1.0];
    assert_close(&found, &expected, 1e-10);

    let turned = Kernel::exponential(1.0)?.anisotropic(&[4.0, 2.0], &[90.0])?;
    let found = [turned.at(&[0.0, 2.0]), turned.at(&[1.0, 0.0])];
    assert_close(&found, &[exponential; 2], 1e-12);
    Ok(())
}

#[test]
fn sites_know_their_coordinates() -> Result<()> {
    let grid = Sites::grid(&[2, 2], &[10.0, 20.0], &[1.0, 5.0])?;
    assert_eq!((grid.axes(), grid.shape()), (2, &[2, 2][..]));
    let corners = [10.0, 20.0, 10.0, 25.0, 11.0, 20.0, 11.0, 25.0];
    assert_eq!(grid.coordinates(), corners);
    let scattered = Sites::scattered(2, &corners)?;
    assert_eq!(scattered.shape(), [4]);
    assert_close(&scattered.coordinates(), &corners, 1e-12);
    assert!(Sites::scattered(3, &corners).is_err());
    assert!(Points::new(2, &corners, &[1.0]).is_err());
    Ok(())
}

#[test]
fn a_field_given_points_is_kriged() -> Result<()> {
    let stretched = Kernel::spherical(1.0)?.anisotropic(&[4.0, 2.5], &[30.0])?;
    let kernel = Kernel::sum([(2.0, stretched), (0.1, Kernel::nugget())])?;
    let scattered = Sites::scattered(2, &[0.5, 0.2, 2.0, 3.0, -1.0, 1.1])?;
    for (trend, len, precision, sites) in [
        (None, 0, f64::INFINITY, grid()?),
        (Some(Trend::Constant), 1, 20.0, grid()?),
        (Some(Trend::Linear), 3, f64::INFINITY, scattered),
    ] {
        let field = RandomField::new(kernel.clone()).given(wells()?.with_precisions(&[precision])?);
        let field = match trend {
            Some(trend) => field.trend(trend),
            None => field.mean(0.0),
        };
        let model: Gaussian<f64, 1> = field.at(&sites)?;
        assert_eq!(model.grid_shape(), sites.shape());
        let expected = krige(&kernel, precision.recip(), len, &sites);
        let mut sampler = Method::Dense.build(&model)?;
        assert_close(sampler.mean()?.as_slice(), &expected.mean, 1e-8);
        assert_close(sampler.variances()?.as_slice(), &expected.variances, 1e-8);
        let (coefficients, is_exact) = geo::trend(&model)?;
        assert!(is_exact);
        assert_trend(&coefficients, &expected.trend, 1e-8);

        let mut single = gaussdraw::auto(&field.at::<f32>(&sites)?)?;
        let mean: Vec<f64> = single.mean()?.iter().map(|&value| value.into()).collect();
        assert_close(&mean, &expected.mean, 0.02);
    }
    Ok(())
}

#[test]
fn each_sampler_of_a_kernel_keeps_the_data_and_its_promise() -> Result<()> {
    let field = RandomField::new(Kernel::exponential(1.0)?).mean(4.0);
    let model = field.given(wells()?).at::<f64>(&grid()?)?;
    for method in [
        Method::Dense,
        Method::Embedding,
        Method::Lanczos,
        Method::Vecchia,
    ] {
        let mut sampler = method.build(&model)?;
        let draw = sampler.draw(&mut Stream::new(1, 0))?;
        assert_close(&draw.as_slice()[4..5], &VALUES[..1], 1e-6);
        if sampler.guarantee() != Guarantee::Approximate {
            let report = verify::judge(&mut sampler, &model, verify::Options::default())?;
            assert_eq!(report.verdict(), Verdict::Pass, "{method:?}: {report}");
        }
    }
    Ok(())
}

#[test]
fn a_variogram_has_half_the_mean_squared_differences() -> Result<()> {
    // On a ramp, that is half the squared distance.
    let line: Vec<f64> = (0..16).map(f64::from).collect();
    let field = RandomField::new(Kernel::exponential(9.0)?).given(Points::new(1, &line, &line)?);
    let first: Bin = field.variogram()?[0];
    assert_eq!(first.pairs, 15);
    let expected = [1.0, 0.5, 1.0 - (-1.0f64 / 9.0).exp()];
    assert_close(&[first.distance, first.data, first.model], &expected, 1e-9);
    Ok(())
}

#[test]
fn points_are_interpolated_on_a_grid() -> Result<()> {
    let sites = Sites::grid(&[3], &[10.0], &[2.0])?;
    let point = Points::new(1, &[10.5], &[2.0])?.with_precisions(&[8.0])?;
    let model = Gaussian::<f64, 1>::on(Grid::reflect([3]))
        .prior(Stencil::laplacian())
        .term(point.on_grid(&sites)?)
        .build()?;
    assert_close(model.rhs()?.as_slice(), &[12.0, 4.0, 0.0], 1e-12);
    Ok(())
}

/// Right triangles on a square lattice of 13×12 vertices, which reaches beyond the grid.
fn own_mesh() -> Result<Mesh> {
    let place = |at: usize| [(at / 12) as f64 * 0.5 - 1.5, (at % 12) as f64 * 0.5 - 1.5];
    let vertices: Vec<[f64; 2]> = (0..13 * 12).map(place).collect();
    let cells = (0..12 * 12).filter(|at| at % 12 < 11);
    let triangles: Vec<[usize; 3]> = cells
        .flat_map(|at| [[at, at + 12, at + 13], [at, at + 13, at + 1]])
        .collect();
    Mesh::new(&vertices, &triangles)
}

/// The precision of Lindgren, Rue and Lindström, for a range of 1 and a variance of 1.
fn matern_precision(mesh: &Mesh) -> DMatrix<f64> {
    let mass = DMatrix::from_diagonal(&DVector::from_vec(mesh.mass()));
    let k = 2.0 * &mass + DMatrix::from(&mesh.stiffness());
    &k * inverse(mass) * &k / (8.0 * std::f64::consts::PI)
}

#[test]
fn a_mesh_has_the_matrices_of_linear_elements() -> Result<()> {
    let corners = [[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]];
    let mesh = Mesh::new(&corners, &[[0, 1, 2], [0, 2, 3]])?;
    assert_eq!((mesh.vertices(), mesh.triangles().len()), (&corners[..], 2));
    assert_close(&mesh.mass(), &[2.0, 1.0, 2.0, 1.0].map(|m| m / 6.0), 1e-14);
    let stiffness = DMatrix::from(&mesh.stiffness());
    assert_close(&stiffness.as_slice()[..4], &[1.0, -0.5, 0.0, -0.5], 1e-14);
    let weights = DMatrix::from(&mesh.interpolation(&[[0.75, 0.25]])?);
    assert_close(weights.as_slice(), &[0.25, 0.5, 0.25, 0.0], 1e-14);

    let prior = mesh.matern::<f64>(&Kernel::matern(1.0, 1.0)?)?;
    let model = Gaussian::on(Grid::vector(4)).prior(prior).build()?;
    let precision = DMatrix::from(&model.precision_matrix()?);
    assert_close(
        precision.as_slice(),
        matern_precision(&mesh).as_slice(),
        1e-12,
    );
    assert!(Mesh::new(&corners, &[[0, 1, 4]]).is_err());
    Ok(())
}

#[test]
fn a_field_on_ones_own_mesh_has_the_law_of_its_matrices() -> Result<()> {
    let (mesh, sites) = (own_mesh()?, grid()?);
    let field = RandomField::new(Kernel::matern(1.0, 1.0)?).mean(4.0);
    let field = field.given(wells()?.with_precisions(&[9.0])?);
    let on_mesh: MeshField<f64> = field.on_mesh(&mesh, &sites)?;
    assert_eq!(on_mesh.vertices(), 13 * 12);

    let rows = |places: &[f64]| -> Result<DMatrix<f64>> {
        Ok(DMatrix::from(&mesh.interpolation(places.as_chunks().0)?))
    };
    let (a, b) = (rows(&PLACES)?, rows(&sites.coordinates())?);
    let prior = matern_precision(&mesh);
    let covariance = inverse(&prior + 9.0 * a.transpose() * &a);
    let data = DVector::from_row_slice(&VALUES).add_scalar(-4.0);
    let mean = (9.0 * &b * &covariance * a.transpose() * data).add_scalar(4.0);
    let variances = (&b * covariance * b.transpose()).diagonal();

    let mut sampler = Method::Cholesky.build(on_mesh.gaussian())?;
    let found = on_mesh.at_sites(sampler.mean()?.as_slice())?;
    assert_close(&found, mean.as_slice(), 1e-8);
    assert_close(&on_mesh.variances()?, variances.as_slice(), 1e-8);
    let ratios = (&b * inverse(prior) * b.transpose()).diagonal();
    assert_close(&on_mesh.variance_ratios()?, ratios.as_slice(), 1e-8);
    assert!(on_mesh.trend()?.is_empty());

    let mut draws = vec![0.0; 1000 * on_mesh.gaussian().sites()];
    sampler.draw_range(1, 0, &mut draws)?;
    let harness = verify::Harness::new(&on_mesh.marginal()?, verify::Options::default())?;
    let report = harness.draws(&on_mesh.at_sites(&draws)?, Guarantee::Exact)?;
    assert_eq!(report.verdict(), Verdict::Pass, "{report}");
    Ok(())
}

#[test]
fn a_barrier_weakens_the_correlation_across_it() -> Result<()> {
    let sites = Sites::scattered(2, &[0.5, 1.0, 2.5, 1.0])?;
    let field = RandomField::new(Kernel::matern(1.0, 2.0)?);
    let field = field.given(Points::new(2, &[0.5, 1.0], &[1.0])?);
    let beyond = |mesh: &Mesh| -> Result<f64> {
        let on_mesh = field.on_mesh::<f64>(mesh, &sites)?;
        let mean = Method::Cholesky.build(on_mesh.gaussian())?.mean()?;
        Ok(on_mesh.at_sites(mean.as_slice())?[1])
    };
    let wall = [[1.0, -9.0], [2.0, -9.0], [2.0, 9.0], [1.0, 9.0]];
    assert!(beyond(&own_mesh()?)? > 0.4);
    assert!(beyond(&own_mesh()?.with_barrier(&wall, 0.1)?)?.abs() < 0.1);
    Ok(())
}

#[test]
fn a_mesh_that_is_built_approaches_its_kernel() -> Result<()> {
    let (kernel, sites) = (Kernel::matern(1.0, 1.2)?, grid()?);
    let field = RandomField::new(kernel.clone()).trend(Trend::Constant);
    let field = field.given(wells()?);
    let expected = krige(&kernel, 0.0, 1, &sites);
    for cell in [None, Some(0.1)] {
        let on_mesh = field.on_mesh::<f64>(&field.mesh(&sites, cell)?, &sites)?;
        let mut sampler = Method::Cholesky.build(on_mesh.gaussian())?;
        let mean = on_mesh.at_sites(sampler.mean()?.as_slice())?;
        assert_close(&mean, &expected.mean, 0.1);
        assert_close(&on_mesh.variances()?, &expected.variances, 0.1);
        assert_trend(&on_mesh.trend()?, &expected.trend, 0.1);
        let draw = on_mesh.at_sites(sampler.draw(&mut Stream::new(1, 0))?.as_slice())?;
        assert_close(&draw[4..5], &VALUES[..1], 1e-6);
    }
    Ok(())
}
