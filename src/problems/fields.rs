//! Random fields, and sparse measurements of them.

use rand::RngExt;

use super::problem::{Problem, values};
use super::simulation::{SEED, design_rng, noisy};
use crate::field::shape;
use crate::linalg::sparse;
use crate::model::Model;
use crate::operator::{BlockMean, Identity};
use crate::{Boundary, Gaussian, Kernel, Operator, Real, Result, Stencil, Stream, Term, auto};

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
            Self::Disk => Term::from_sparse(cut_plate(size)),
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
        Ok(auto(&prior)?.draw(&mut Stream::new(SEED, 0))?.into_vec())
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
fn cut_plate(size: usize) -> sparse::Sparse {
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
    sparse::weighted_sum(&[&square, &identity], &[1.0, RIDGE])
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
