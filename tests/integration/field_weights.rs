//! Unknown weights of fields in coordinates: each is learnt from the data, or refused.

use gaussdraw::geo::{Mesh, Points, RandomField, Sites, Trend};
use gaussdraw::inference::{Gamma, Gibbs, Schedule};
use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::operator::SparseMatrix;
use gaussdraw::{ErrorKind, Gaussian, Grid, Kernel, Result};

use crate::support::refused;

/// The first four are sites of the grid.
const PLACES: [f64; 12] = [0.0, 0.0, 1.0, 2.0, 2.0, 1.0, 3.0, 3.0, 0.4, 2.7, 2.6, 0.3];
const VALUES: [f64; 6] = [9.0, -7.0, 12.0, 3.0, -11.0, 6.0];

fn kernel() -> Kernel {
    Kernel::matern(1.0, 0.7).unwrap()
}

fn grid() -> Sites {
    Sites::grid(&[4, 4], &[0.0; 2], &[1.0; 2]).unwrap()
}

/// Its vertices are the sites of the grid.
fn mesh() -> Mesh {
    let cells = (0..12).filter(|at| at % 4 < 3);
    let triangles: Vec<_> = cells
        .flat_map(|at| [[at, at + 4, at + 5], [at, at + 5, at + 1]])
        .collect();
    Mesh::new(grid().coordinates().as_chunks().0, &triangles).unwrap()
}

fn given(count: usize) -> RandomField {
    RandomField::new(kernel())
        .given(Points::new(2, &PLACES[..2 * count], &VALUES[..count]).unwrap())
}

fn unknown(model: &Gaussian<f64, 1>, term: usize) -> Result<Gibbs<f64>> {
    Gibbs::new(model).unknown(term, "weight", Gamma::new(3.0, 3.0)?)
}

/// Holds the chain to the mean of `Gamma(3 + degrees/2, 3 + energy/2)`, within five standard errors.
#[track_caller]
fn assert_learns(gibbs: Gibbs<f64>, degrees: f64, energy: f64) {
    let found = gibbs.run(Schedule::default()).unwrap().diagnostics(0);
    let mean = (3.0 + degrees / 2.0) / (3.0 + energy / 2.0);
    assert!(
        mean < 0.3,
        "the data must move it from the prior's mean of 1"
    );
    assert!(
        (found.mean - mean).abs() < 5.0 * found.mcse_mean,
        "{found:?} is not {mean}"
    );
}

#[test]
fn the_weight_of_a_field_that_is_conditioned_on_its_points_is_refused() -> Result<()> {
    let noisy = Points::new(2, &PLACES, &VALUES)?.with_precisions(&[2.0])?;
    for model in [
        given(6).at(&grid())?,
        given(6).trend(Trend::Linear).at(&grid())?,
        RandomField::new(kernel()).given(noisy).at(&grid())?,
        given(6).on_mesh(&mesh(), &grid())?.marginal()?,
        given(6)
            .on_mesh(&mesh(), &grid())?
            .marginal()?
            .reweighted(&[2.0])?,
    ] {
        let words = "already conditioned on its points";
        refused(unknown(&model, 0), ErrorKind::Unsupported, words);
        let with_rank = Gibbs::new(&model).unknown_of_rank(0, "weight", Gamma::JEFFREYS, 16);
        refused(with_rank, ErrorKind::Unsupported, words);
    }
    // With no points it is a prior like any other.
    let prior = RandomField::new(kernel());
    for model in [
        prior.at(&grid())?,
        prior.on_mesh(&mesh(), &grid())?.marginal()?,
    ] {
        assert_eq!(unknown(&model, 0)?.ranks(), [16]);
    }
    Ok(())
}

#[test]
fn a_kernel_with_its_points_as_a_separate_term_learns_its_weight() -> Result<()> {
    let points = Points::new(2, &PLACES[..8], &VALUES[..4])?;
    let model = Gaussian::on(Grid::zero([4, 4]))
        .prior(kernel())
        .term(points.on_grid(&grid())?)
        .build()?;
    let lag = |i: usize, j: usize| [0, 1].map(|axis| PLACES[2 * i + axis] - PLACES[2 * j + axis]);
    let covariance = DMatrix::from_fn(4, 4, |i, j| kernel().at(&lag(i, j)));
    let y = DVector::from_row_slice(&VALUES[..4]);
    let energy = y.dot(&covariance.lu().solve(&y).unwrap());
    assert_learns(unknown(&model.flattened(), 0)?, 4.0, energy);
    Ok(())
}

#[test]
fn a_mesh_learns_its_weight_from_exact_data_with_or_without_a_trend() -> Result<()> {
    let prior = Gaussian::on(Grid::vector(16)).prior(mesh().matern::<f64>(&kernel())?);
    let q = DMatrix::from(&prior.build()?.precision_matrix()?);
    let a = DMatrix::from(&mesh().interpolation(PLACES.as_chunks().0)?);
    let covariance = (&a * q.lu().solve(&a.transpose()).unwrap()).lu();
    let product = |u: &DVector<f64>, v: &DVector<f64>| u.dot(&covariance.solve(v).unwrap());
    let (y, one) = (DVector::from_row_slice(&VALUES), DVector::repeat(6, 1.0));
    let of_the_level = product(&one, &y).powi(2) / product(&one, &one);
    for (field, degrees, energy) in [
        (given(6), 6.0, product(&y, &y)),
        (
            given(6).trend(Trend::Constant),
            5.0,
            product(&y, &y) - of_the_level,
        ),
    ] {
        for marginal in [false, true] {
            let gibbs = unknown(field.on_mesh(&mesh(), &grid())?.gaussian(), 0)?;
            assert_learns(gibbs.marginal(marginal), degrees, energy);
        }
    }
    Ok(())
}

#[test]
fn the_precision_of_averaged_measurements_is_refused_and_that_of_separate_ones_is_learnt()
-> Result<()> {
    let on_mesh = |places: &[f64]| {
        let points = Points::new(2, places, &VALUES)?.with_precisions(&[1.0])?;
        RandomField::new(kernel())
            .given(points)
            .on_mesh::<f64>(&mesh(), &grid())
    };
    assert_eq!(unknown(on_mesh(&PLACES)?.gaussian(), 1)?.ranks(), [6]);
    let repeated = on_mesh(&[1.0; 12])?;
    refused(
        unknown(repeated.gaussian(), 1),
        ErrorKind::Unsupported,
        "has averaged",
    );
    assert_eq!(unknown(repeated.gaussian(), 0)?.ranks(), [16]);

    // The advice works. So stiff a prior holds the field at zero.
    let model = Gaussian::on(Grid::vector(16))
        .prior(mesh().matern(&kernel())?.weighted(1e8))
        .observe(
            SparseMatrix::new(mesh().interpolation(&[[1.0; 2]; 6])?)?,
            VALUES,
            1.0,
        )
        .build()?;
    assert_learns(unknown(&model, 1)?, 6.0, VALUES.iter().map(|y| y * y).sum());
    Ok(())
}
