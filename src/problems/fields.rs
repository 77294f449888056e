//! Random fields, and sparse measurements of them.

use std::f64::consts::TAU;

use rand::RngExt;

use super::problem::{Problem, values};
use super::simulation::{SEED, design_rng, noisy};
use crate::field::shape;
use crate::linalg::sparse;
use crate::model::Model;
use crate::operator::{BlockMean, Identity};
use crate::{Boundary, Gaussian, Kernel, Operator, Real, Result, Stencil, Stream, Term, choose};

/// The precision of each measurement.
const PRECISION: f64 = 100.0;

/// Added to the diagonal of an intrinsic prior's precision, to make the prior proper.
const RIDGE: f64 = 0.01;

/// The radius of the disk, as a share of the side.
const DISK_RADIUS: f64 = 0.3;

/// A prior that can be stated in either scalar, so that the truth is the same in both.
#[derive(Clone, Copy)]
pub(super) enum Prior {
    ThinPlate,
    WoodGrain,
    /// The thin plate, with the couplings across the edge of a disk removed.
    Disk,
    /// The seven-point Laplacian plus 0.01, on three axes.
    Pores,
    /// Smoothness 3/2 and a range of a sixth of the side.
    Matern,
}

/// What is measured.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Survey {
    Nothing,
    /// The central column.
    Column,
    /// The central row and column.
    Cross,
    /// One site in a hundred, at random.
    Points,
    /// Every 32nd column.
    Columns,
    /// Every 8th row and column.
    Mesh,
    /// The mean of each block of side 4.
    Blocks,
    /// Points, the central plane, and the means of blocks of side 2 in one corner.
    Scans,
}

impl Prior {
    fn term<T: Real>(self, size: usize) -> Result<Term<T>> {
        Ok(match self {
            Self::ThinPlate => Stencil::thin_plate().into(),
            Self::WoodGrain => Stencil::wood_grain().into(),
            Self::Disk => cut_plate(size),
            Self::Pores => {
                let (sides, mut weights) = Stencil::laplacian().entries(3);
                let centre = weights.len() / 2;
                weights[centre] += RIDGE;
                Stencil::from_entries(&sides, weights).into()
            }
            Self::Matern => Kernel::matern(1.5, size as f64 / 6.0)?.into(),
        })
    }

    /// The true field: one draw from the prior, in `f64`.
    fn draw(self, grid: &[usize]) -> Result<Vec<f64>> {
        let terms = vec![self.term(grid[0])?];
        let prior = Gaussian::flat(Model::new(grid, Boundary::Periodic, terms)?);
        // Not `auto`, whose fallback would make the data depend on the memory limit.
        Ok(choose(&prior)
            .method
            .build(&prior)?
            .draw(&mut Stream::new(SEED, 0))?
            .into_vec())
    }
}

impl Survey {
    /// Whether each site is measured on its own, or `None` if the survey measures no single site.
    fn measured_sites(self, grid: &[usize]) -> Option<Vec<bool>> {
        let middle = grid[0] / 2;
        let mut rng = design_rng();
        // The centre of a plane is always among the points, so that a small grid has data too.
        let mut is_point = |at: &[usize]| rng.random_bool(0.01) || at == [middle; 2];
        Some(match self {
            Self::Nothing | Self::Blocks => return None,
            Self::Column => shape::map(grid, |at| at[1] == middle),
            Self::Cross => shape::map(grid, |at| at.contains(&middle)),
            Self::Columns => shape::map(grid, |at| at[1] % 32 == middle.min(16)),
            Self::Mesh => shape::map(grid, |at| at.iter().any(|i| i % 8 == middle.min(4))),
            Self::Points => shape::map(grid, is_point),
            Self::Scans => shape::map(grid, |at| is_point(at) || at[0] == middle),
        })
    }

    /// The side of the blocks whose means are measured, if any are.
    fn block_side(self) -> Option<usize> {
        match self {
            Self::Blocks => Some(4),
            Self::Scans => Some(2),
            _ => None,
        }
    }
}

/// `L² + 0.01`, where `L` is the Laplacian of the torus without the edges that cross a circle.
fn cut_plate<T: Real>(size: usize) -> Term<T> {
    let sites = size * size;
    let centre = (size as f64 - 1.0) / 2.0;
    let inside = |site: usize| {
        let down = (site / size) as f64 - centre;
        let across = (site % size) as f64 - centre;
        down.hypot(across) < DISK_RADIUS * size as f64
    };
    let laplacian = sparse::from_rows(sites, sites, |site, entries| {
        for (down, across) in [(1, 0), (size - 1, 0), (0, 1), (0, size - 1)] {
            let neighbour = (site / size + down) % size * size + (site + across) % size;
            if inside(neighbour) == inside(site) {
                entries.extend([(neighbour, -1.0), (site, 1.0)]);
            }
        }
    });
    let square = sparse::product(&laplacian, |_| 1.0, &laplacian);
    let identity = sparse::diagonal_matrix(sites, |_| 1.0);
    let root = sparse::from_rows(sites, 2 * sites, |site, entries| {
        entries.extend(sparse::row(&laplacian, site));
        entries.push((sites + site, RIDGE.sqrt()));
    });
    Term::from_sparse(sparse::into_weighted_sum(
        vec![square, identity],
        &[1.0, RIDGE],
    ))
    .with_root(root)
}

/// The prior, given noisy measurements of one of its own draws.
pub(super) fn surveyed<T: Real>(prior: Prior, survey: Survey, size: usize) -> Result<Problem<T>> {
    let axes = if survey == Survey::Scans { 3 } else { 2 };
    let grid = vec![size; axes];
    shape::checked_len(&grid)?;
    let mut terms = vec![prior.term(size)?];
    if survey == Survey::Nothing {
        return Problem::new(&grid, Boundary::Periodic, terms);
    }
    let truth = prior.draw(&grid)?;
    let mut data = Vec::new();
    if let Some(measured) = survey.measured_sites(&grid) {
        let y = noisy(&grid, masked(&truth, &measured), PRECISION, 1)?;
        terms.push(Term::measurement(
            Identity::new(&grid),
            values(y.clone()),
            PRECISION,
        ));
        data.push(y);
    }
    if let Some(side) = survey.block_side() {
        let block = vec![side; axes];
        // The data are simulated in `f64`, so that they are the same for either scalar.
        let means = BlockMean::<f64>::on(&grid, &block)?;
        let blocks = means.output_shape();
        let in_corner = |at: &[usize]| at.iter().all(|i| 4 * i <= size + 1);
        let measured = shape::map(blocks, |at| survey == Survey::Blocks || in_corner(at));
        let y = noisy(blocks, masked(&means.map(&truth)?, &measured), PRECISION, 2)?;
        terms.push(Term::measurement(
            BlockMean::on(&grid, &block)?,
            values(y.clone()),
            PRECISION,
        ));
        data.push(y);
    }
    Problem::new(&grid, Boundary::Periodic, terms)?.simulated(data, truth)
}

/// The biharmonic prior, measured everywhere but in a central square of half the side.
pub(super) fn hole<T: Real>(size: usize) -> Result<Problem<T>> {
    let is_measured = |at: &[usize]| !at.iter().all(|at| (size / 4..3 * size / 4).contains(at));
    waves(&[size; 2], Stencil::biharmonic(), PRECISION, is_measured)
}

/// The Laplacian prior on three axes, measured precisely at one site in a thousand.
pub(super) fn wells<T: Real>(size: usize) -> Result<Problem<T>> {
    let mut rng = design_rng();
    // The centre is always among them, so that a small grid has data too.
    let is_measured = |at: &[usize]| rng.random_bool(1e-3) || at == [size / 2; 3];
    waves(&[size; 3], Stencil::laplacian(), 1e4, is_measured)
}

/// An intrinsic prior with mirrored edges. It has no draws of its own, so the data are of waves.
fn waves<T: Real>(
    grid: &[usize],
    prior: Stencil,
    precision: f64,
    mut is_measured: impl FnMut(&[usize]) -> bool,
) -> Result<Problem<T>> {
    shape::checked_len(grid)?;
    let side = grid[0] as f64;
    let exact = shape::map(grid, |at| {
        let wave = |(&at, cycles): (&usize, u8)| (TAU * f64::from(cycles) * at as f64 / side).cos();
        if is_measured(at) {
            side.sqrt() * at.iter().zip(1..).map(wave).sum::<f64>()
        } else {
            f64::NAN
        }
    });
    let y = noisy(grid, exact, precision, 1)?;
    let data = Term::measurement(Identity::new(grid), values(y.clone()), precision);
    let mut problem = Problem::new(grid, Boundary::Reflect, vec![prior.into(), data])?;
    problem.data = vec![y];
    Ok(problem)
}

/// The values, with NaN where they are not measured.
fn masked(exact: &[f64], measured: &[bool]) -> Vec<f64> {
    let pairs = exact.iter().zip(measured);
    pairs
        .map(|(&value, &measured)| if measured { value } else { f64::NAN })
        .collect()
}

/// `Qᵢᵢ = 1 + φ nᵢ`, and `Qᵢⱼ = −φ` for each of the `nᵢ` neighbours of a site, diagonal ones too.
pub(super) fn lattice<T: Real>(coupling: f64, size: usize) -> Result<Problem<T>> {
    // Each site has nine values and their nine column indices, of 8 bytes each.
    crate::memory::require(144.0 * (size * size) as f64, "the matrix")?;
    let around = |at: usize| at.saturating_sub(1)..size.min(at + 2);
    let matrix = sparse::from_rows(size * size, size * size, |site, entries| {
        for row in around(site / size) {
            for column in around(site % size) {
                let other = row * size + column;
                if other != site {
                    entries.push((other, -coupling));
                }
            }
        }
        entries.push((site, 1.0 + coupling * entries.len() as f64));
    });
    Problem::new(
        &[size, size],
        Boundary::Zero,
        vec![Term::from_sparse(matrix)],
    )
}
