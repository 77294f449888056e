//! The targets on which the harness is tried.

use gaussdraw::nalgebra_sparse::{CooMatrix, CsrMatrix};
use gaussdraw::problems::Problem;
use gaussdraw::rand::rngs::StdRng;
use gaussdraw::rand::seq::SliceRandom;
use gaussdraw::rand::{RngExt, SeedableRng};
use gaussdraw::{Gaussian, Grid, Result, Term};

/// A target whose sites lie on a square or a cube, whether or not it says so.
pub struct Subject {
    pub target: Gaussian<f64, 1>,
    pub side: usize,
    /// The coordinates of each site.
    pub places: Vec<Vec<usize>>,
}

impl Subject {
    /// `Q = ridge I + 1.05 Δ₀ + 0.95 Δ₁`, where `Δₖ` is the second difference along axis `k`, with
    /// free edges.
    pub fn membrane(side: usize, ridge: f64) -> Result<Self> {
        let sites = side * side;
        let down = (0..sites - side).map(|site| (site, site + side, 1.05));
        let across = (0..sites).filter(|site| (site + 1) % side > 0);
        let edges = down.chain(across.map(|site| (site, site + 1, 0.95)));
        let prior = Term::precision(&laplacian(sites, ridge, edges));
        let target = Gaussian::on(Grid::zero([side; 2])).prior(prior).build()?;
        Ok(Self::on_its_grid(target.flattened()))
    }

    pub fn named(name: &str, side: usize) -> Result<Self> {
        let problem = Problem::named(name, Some(side))?;
        Ok(Self::on_its_grid(problem.gaussian().clone()))
    }

    /// Triangles with random diagonals and weights. The sites are numbered at random, and the
    /// harness is given no grid.
    pub fn mesh(side: usize) -> Result<Self> {
        let sites = side * side;
        let mut rng = StdRng::seed_from_u64(0);
        let mut numbers: Vec<usize> = (0..sites).collect();
        numbers.shuffle(&mut rng);
        let mut places = vec![Vec::new(); sites];
        let mut edges = Vec::new();
        for at in 0..sites {
            let (row, column) = (at / side, at % side);
            places[numbers[at]] = vec![row, column];
            let (has_below, has_right) = (row + 1 < side, column + 1 < side);
            let diagonal = if rng.random_bool(0.5) {
                (at, at + side + 1)
            } else {
                (at + 1, at + side)
            };
            let sides = [
                has_below.then_some((at, at + side)),
                has_right.then_some((at, at + 1)),
                (has_below && has_right).then_some(diagonal),
            ];
            for (a, b) in sides.into_iter().flatten() {
                edges.push((numbers[a], numbers[b], rng.random_range(0.4..1.0)));
            }
        }
        let mean: Vec<f64> = places.iter().map(|place| place[0] as f64 / 10.0).collect();
        let target = Gaussian::from_precision(mean, &laplacian(sites, 0.1, edges))?;
        Ok(Self {
            target,
            side,
            places,
        })
    }

    fn on_its_grid(target: Gaussian<f64, 1>) -> Self {
        let side = target.grid_shape()[0];
        let axes = target.grid_shape().len() as u32;
        let place = |site: usize| {
            let powers = (0..axes).rev();
            powers.map(|power| site / side.pow(power) % side).collect()
        };
        Self {
            places: (0..target.sites()).map(place).collect(),
            target,
            side,
        }
    }

    pub fn sites_where(&self, holds: impl Fn(&[usize]) -> bool) -> Vec<usize> {
        let sites = 0..self.places.len();
        sites.filter(|&site| holds(&self.places[site])).collect()
    }

    /// The box of this width that starts 5/16 of the way along each axis.
    pub fn patch(&self, width: usize) -> Vec<usize> {
        let start = 5 * self.side / 16;
        self.sites_where(|place| place.iter().all(|at| (start..start + width).contains(at)))
    }
}

/// A weighted graph's Laplacian, plus a ridge.
fn laplacian(
    sites: usize,
    ridge: f64,
    edges: impl IntoIterator<Item = (usize, usize, f64)>,
) -> CsrMatrix<f64> {
    let mut matrix = CooMatrix::new(sites, sites);
    for site in 0..sites {
        matrix.push(site, site, ridge);
    }
    for (a, b, weight) in edges {
        for (row, column) in [(a, b), (b, a)] {
            matrix.push(row, row, weight);
            matrix.push(row, column, -weight);
        }
    }
    CsrMatrix::from(&matrix)
}
