//! A covariance that may be singular, in the forms that the judge needs.

use gaussdraw::nalgebra::DMatrix;

use super::algebra::{Row, Triangle, length, quad, scaled, transposed};

pub struct Spread {
    /// It is zero at a site that is fixed.
    pub sd: Vec<f64>,
    pub correlation: DMatrix<f64>,
    /// Takes a deviation from the mean to independent standard normals, one for each free direction.
    pub whitening: DMatrix<f64>,
    /// The condition number of the correlation matrix, on the free directions.
    pub condition: f64,
    /// Of the precision, on the free directions.
    pub log_det: f64,
}

impl Spread {
    /// The covariance `B Bᵀ`, from the rows of `B` and its rank.
    pub fn new(root: Vec<Row>, rank: usize) -> Self {
        let (sites, columns) = (root.len(), root[0].len());
        let sd: Vec<f64> = root.iter().map(|row| length(row)).collect();
        let inverse = |site: usize| {
            if sd[site] > 0.0 {
                sd[site].recip()
            } else {
                0.0
            }
        };
        let even = Vec::from_iter((0..sites).map(|site| scaled(&root[site], quad(inverse(site)))));
        let mut r = Triangle::new(transposed(&even, columns), sites);
        r.order.truncate(rank);
        r.rows.truncate(rank);
        let white = r.inverse(sites);
        let mut whitening = DMatrix::from_fn(rank, sites, |k, site| white[k][site].0);
        let even = DMatrix::from_fn(sites, columns, |site, k| even[site][k].0);
        let correlation = &even * even.transpose();
        let condition = match rank {
            0 => 1.0,
            _ => {
                largest_eigenvalue(&correlation) * largest_eigenvalue(&whitening.tr_mul(&whitening))
            }
        };
        for (site, mut column) in whitening.column_iter_mut().enumerate() {
            column *= inverse(site);
        }
        let narrow = transposed(&r.rows, sites);
        let narrow = narrow
            .iter()
            .zip(&sd)
            .map(|(row, &sd)| scaled(row, quad(sd)));
        let log_volume: f64 = Triangle::new(narrow.collect(), rank)
            .pivots()
            .map(f64::ln)
            .sum();
        Self {
            sd,
            correlation,
            whitening,
            condition,
            log_det: -2.0 * log_volume,
        }
    }

    pub fn rank(&self) -> usize {
        self.whitening.nrows()
    }

    pub fn largest_sd(&self) -> f64 {
        self.sd.iter().copied().fold(0.0, f64::max)
    }

    /// Among the sites that are not fixed.
    pub fn least_sd(&self) -> f64 {
        let free = self.sd.iter().copied().filter(|&sd| sd > 0.0);
        free.fold(f64::INFINITY, f64::min)
    }

    pub fn imbalance(&self) -> f64 {
        (self.largest_sd() / self.least_sd()).max(1.0)
    }

    /// The largest value at a site that is not fixed, in its standard deviations.
    pub(super) fn size_of(&self, x: &Row) -> f64 {
        let free = x.iter().zip(&self.sd).filter(|pair| *pair.1 > 0.0);
        free.map(|(x, sd)| x.0.abs() / sd).fold(0.0, f64::max)
    }
}

fn largest_eigenvalue(matrix: &DMatrix<f64>) -> f64 {
    matrix.symmetric_eigenvalues().max()
}
