//! Random fields, and sparse measurements of them.

use rand::{RngExt, SeedableRng};

use super::named::SEED;
use super::{Problem, values};
use crate::field::shape;
use crate::io::Array;
use crate::linalg::{sparse, vector};
use crate::model::Model;
use crate::operator::{BlockMean, Identity};
use crate::{
    Boundary, Gaussian, Kernel, Noise, Operator, Real, Result, Stencil, Stream, Term, auto,
};

/// The precision of each measurement.
const PRECISION: f64 = 100.0;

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
                weights[13] += 0.01;
                Stencil::from_entries(&sides, weights).into()
            }
            Self::Matern => Kernel::matern(1.5, size as f64 / 6.0)?.into(),
        })
    }

    fn draw(self, grid: &[usize]) -> Result<Vec<f64>> {
        let (prior, noise) = (
            Gaussian::flat(Model::new(
                grid,
                Boundary::Periodic,
                vec![self.term(grid[0])?],
            )?),
            &mut Stream::new(SEED, 0),
        );
        Ok(auto(&prior)?.draw(noise)?.into_vec())
    }
}

/// `L² + 0.01`, where `L` is the Laplacian of the torus without the edges that cross a circle.
fn cut_plate(size: usize) -> sparse::Sparse {
    let (centre, sites) = ((size as f64 - 1.0) / 2.0, size * size);
    let inside = |site: usize| {
        ((site / size) as f64 - centre).hypot((site % size) as f64 - centre) < 0.3 * size as f64
    };
    let laplacian = sparse::from_rows(sites, sites, |site, entries| {
        let steps = [(1, 0), (size - 1, 0), (0, 1), (0, size - 1)];
        let neighbours =
            steps.map(|(down, across)| (site / size + down) % size * size + (site + across) % size);
        entries.extend(
            neighbours
                .into_iter()
                .filter(|&other| inside(other) == inside(site))
                .flat_map(|other| [(other, -1.0), (site, 1.0)]),
        );
    });
    sparse::weighted_sum(
        &[
            &sparse::product(&laplacian, |_| 1.0, &laplacian),
            &sparse::diagonal_matrix(sites, |_| 1.0),
        ],
        &[1.0, 0.01],
    )
}

pub(super) fn surveyed<T: Real>(prior: Prior, survey: Survey, size: usize) -> Result<Problem<T>> {
    let grid = vec![size; if survey == Survey::Scans { 3 } else { 2 }];
    shape::checked_len(&grid)?;
    let mut terms = vec![prior.term(size)?];
    if survey == Survey::Nothing {
        return Problem::new(&grid, Boundary::Periodic, terms);
    }
    let (truth, mut data, middle) = (prior.draw(&grid)?, Vec::new(), size / 2);
    let mut rng = rand::rngs::Xoshiro256PlusPlus::seed_from_u64(SEED);
    let mut seen = |at: &[usize]| match survey {
        Survey::Column => at[1] == middle,
        Survey::Cross => at.contains(&middle),
        Survey::Columns => at[1] % 32 == middle.min(16),
        Survey::Mesh => at.iter().any(|at| at % 8 == middle.min(4)),
        _ => {
            rng.random_bool(0.01)
                || at == [middle; 2]
                || (survey == Survey::Scans && at[0] == middle)
        }
    };
    let hide = |grid: &[usize], exact: &[f64], seen: &mut dyn FnMut(&[usize]) -> bool| {
        shape::map(grid, seen)
            .into_iter()
            .zip(exact)
            .map(|(seen, &value)| if seen { value } else { f64::NAN })
            .collect()
    };
    if survey != Survey::Blocks {
        data.push(noisy(&grid, hide(&grid, &truth, &mut seen), PRECISION, 1)?);
        terms.push(Term::measurement(
            Identity::new(&grid),
            values(data[0].clone()),
            PRECISION,
        ));
    }
    if let Survey::Blocks | Survey::Scans = survey {
        let block = vec![if survey == Survey::Blocks { 4 } else { 2 }; grid.len()];
        let means = BlockMean::<f64>::on(&grid, &block)?;
        let mut seen =
            |at: &[usize]| survey == Survey::Blocks || at.iter().all(|at| 4 * at <= size + 1);
        let measured = noisy(
            means.output_shape(),
            hide(means.output_shape(), &means.map(&truth)?, &mut seen),
            PRECISION,
            2,
        )?;
        terms.push(Term::measurement(
            BlockMean::on(&grid, &block)?,
            values(measured.clone()),
            PRECISION,
        ));
        data.push(measured);
    }
    Problem::new(&grid, Boundary::Periodic, terms)?.simulated(data, truth)
}

/// Adds white noise of this precision, from one of the streams of the fixed seed.
pub(super) fn noisy(
    shape: &[usize],
    mut data: Vec<f64>,
    precision: f64,
    stream: u64,
) -> Result<Array> {
    let mut noise = vec![0.0; data.len()];
    Stream::new(SEED, stream).fill_normal(&mut noise);
    vector::add_scaled(&mut data, precision.sqrt().recip(), &noise);
    Array::new(shape.to_vec(), data)
}

/// `Qᵢᵢ = 1 + φ nᵢ`, and `Qᵢⱼ = −φ` for each of the `nᵢ` neighbours of a site, diagonal ones too.
pub(super) fn lattice<T: Real>(coupling: f64, size: usize) -> Result<Problem<T>> {
    // Nine values and their columns for each site.
    crate::memory::require(144.0 * (size * size) as f64, "the matrix")?;
    let around = |at: usize| at.saturating_sub(1)..size.min(at + 2);
    let matrix = sparse::from_rows(size * size, size * size, |site, entries| {
        let block = around(site / size)
            .flat_map(|row| around(site % size).map(move |column| row * size + column));
        entries.extend(
            block
                .filter(|&other| other != site)
                .map(|other| (other, -coupling)),
        );
        entries.push((site, 1.0 + coupling * entries.len() as f64));
    });
    Problem::new(
        &[size, size],
        Boundary::Zero,
        vec![Term::from_sparse(matrix)],
    )
}

impl<T: Real> Problem<T> {
    pub(super) fn simulated(self, data: Vec<Array>, truth: Vec<f64>) -> Result<Self> {
        Ok(Self {
            data,
            truth: Some(Array::new(self.shape().to_vec(), truth)?),
            ..self
        })
    }
}
