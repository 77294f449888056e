//! The mean and the covariance of any few sites, by the textbook's formulas (Chilès and Delfiner,
//! 2012, chapter 3). The harness uses them, and so does a model with further terms.
//!
//! With `K = L Lᵀ` the data's covariance, whiten the data `y`, their trend `X` and their covariance
//! `K∗` with the sites by `L⁻¹`. Then `β` has the covariance `V = (XᵀX)⁻¹` and the mean `V Xᵀy`. With
//! `J = X∗ − K∗ᵀX`, the sites have the mean `K∗ᵀy + J β` and the covariance `K∗∗ − K∗ᵀK∗ + J V Jᵀ`.
//! A site with a precise datum is that datum less its noise, and the formulas are applied to the noise.

use faer::{MatMut, MatRef};
use nalgebra::{DMatrix, DMatrixView, DVector};

use super::{Basis, Cloud, Law};
use crate::error::ensure;
use crate::field::kernels::{Kernels, threads_for};
use crate::linalg::dense::square;
use crate::model::covariance::Rounding;
use crate::{Error, Result};

/// Their covariance is factored densely, in 800 MB.
const MAX_DATA: usize = 10_000;

pub(crate) struct Moments<'a> {
    law: &'a Law,
    lower: Vec<f64>,
    y: DMatrix<f64>,
    x: DMatrix<f64>,
    /// A root of `V`.
    root: DMatrix<f64>,
    datum_at: Vec<Option<usize>>,
}

/// The law of some sites.
pub(crate) struct Marginal {
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
    /// `K∗∗ + J V Jᵀ`, against which round-off in the covariance is judged.
    pub prior: DMatrix<f64>,
}

/// The same law, with the covariance `field + trend · trendᵀ`. A vague trend would hide the digits
/// of the field in that sum.
pub(super) struct Split {
    pub mean: DVector<f64>,
    pub field: DMatrix<f64>,
    pub trend: DMatrix<f64>,
}

impl<'a> Moments<'a> {
    pub(crate) fn new(law: &'a Law) -> Result<Self> {
        let count = law.data.len();
        ensure!(
            count <= MAX_DATA,
            TooLarge,
            "the exact moments take at most {MAX_DATA} data, not {count}"
        );
        let singular = || Error::round_off("the data's covariance is singular to round-off".into());
        let mut lower = law.covariance(&law.data.places, &law.data.noise)?;
        f64::cholesky(square(&mut lower, count), threads_for(count.pow(3) / 3))
            .map_err(|_| singular())?;
        let x = whitened(&lower, law.basis.rows(law.data.places.iter()));
        Ok(Self {
            y: whitened(
                &lower,
                DMatrix::from_column_slice(count, 1, &law.data.values),
            ),
            root: Basis::covariance_root(x.tr_mul(&x))?,
            x,
            law,
            lower,
            datum_at: law.precise_data(),
        })
    }

    /// The law of each group of sites.
    pub(crate) fn of_groups(&self, sites: &[usize], group: usize) -> Vec<Marginal> {
        let cross = self.cross(sites);
        let marginal = |(sites, first): (&[usize], usize)| {
            let split = self.split(sites, cross.columns(first, group));
            let of_trend = &split.trend * split.trend.transpose();
            Marginal {
                mean: split.mean,
                covariance: split.field + &of_trend,
                prior: self.between(sites, &self.places(sites)) + of_trend,
            }
        };
        let groups = sites.chunks_exact(group).zip((0..).step_by(group));
        groups.map(marginal).collect()
    }

    pub(crate) fn of(&self, sites: &[usize]) -> Marginal {
        self.of_groups(sites, sites.len()).remove(0)
    }

    /// The law of all sites, and the size of its round-off.
    pub(super) fn of_all(&self) -> (Split, Rounding) {
        let law = self.law;
        let sites = Vec::from_iter(0..law.targets.len());
        let cross = self.cross(&sites);
        let split = self.split(&sites, cross.as_view());
        let solved = |mut white: DMatrix<f64>| {
            let (rows, columns) = white.shape();
            f64::solve_upper(
                MatRef::from_column_major_slice(&self.lower, rows, rows).transpose(),
                MatMut::from_column_major_slice_mut(white.as_mut_slice(), rows, columns),
                threads_for(rows * rows * columns),
            );
            white
        };
        let weights = solved(cross + &self.x * &self.root * split.trend.transpose());
        let dual = solved(&self.y - &self.x * &self.root * self.white_trend());
        let sd = weights
            .column_iter()
            .zip(&self.datum_at)
            .map(|(weights, datum)| {
                let own = datum.map_or(law.variance, |datum| law.data.noise[datum]);
                (own + law.variance * weights.norm_squared()).sqrt()
            });
        let rounding = Rounding {
            sd: sd.collect(),
            pull: law.variance.sqrt() * dual.norm(),
        };
        (split, rounding)
    }

    /// The mean of `β` is the root of `V` times this.
    fn white_trend(&self) -> DMatrix<f64> {
        self.root.tr_mul(&self.x.tr_mul(&self.y))
    }

    /// `K∗`, whitened.
    fn cross(&self, sites: &[usize]) -> DMatrix<f64> {
        let mut cross = self.between(sites, &self.law.data.places);
        for (mut column, &site) in cross.column_iter_mut().zip(sites) {
            if let Some(datum) = self.datum_at[site] {
                column.fill(0.0);
                column[datum] = -self.law.data.noise[datum];
            }
        }
        whitened(&self.lower, cross)
    }

    fn split(&self, sites: &[usize], cross: DMatrixView<f64>) -> Split {
        let (law, places) = (self.law, self.places(sites));
        let mut mean = DVector::from_fn(sites.len(), |at, _| law.mean[sites[at]]);
        let (mut field, mut x) = (self.between(sites, &places), law.basis.rows(places.iter()));
        for (at, &site) in sites.iter().enumerate() {
            let Some(datum) = self.datum_at[site] else {
                continue;
            };
            mean[at] += law.data.values[datum];
            x.row_mut(at).fill(0.0);
            for (other, &site) in sites.iter().enumerate() {
                let shared = f64::from(self.datum_at[site] == Some(datum)) * law.data.noise[datum];
                (field[(at, other)], field[(other, at)]) = (shared, shared);
            }
        }
        let adjoint = cross.transpose();
        let trend = (x - &adjoint * &self.x) * &self.root;
        field -= &adjoint * cross;
        Split {
            mean: mean + (adjoint * &self.y + &trend * self.white_trend()),
            field: (&field + field.transpose()) / 2.0,
            trend,
        }
    }

    fn places(&self, sites: &[usize]) -> Cloud {
        sites
            .iter()
            .map(|&site| self.law.targets.at(site))
            .collect()
    }

    /// A column for each site, with its covariances with some places.
    fn between(&self, sites: &[usize], places: &Cloud) -> DMatrix<f64> {
        let mut matrix = DMatrix::zeros(places.len(), sites.len());
        let columns = matrix.as_mut_slice().chunks_exact_mut(places.len().max(1));
        for (column, &site) in columns.zip(sites) {
            self.law
                .fill(self.law.targets.at(site), places.whole(), column);
        }
        matrix
    }
}

fn whitened(lower: &[f64], mut matrix: DMatrix<f64>) -> DMatrix<f64> {
    let (rows, columns) = matrix.shape();
    f64::solve_lower(
        MatRef::from_column_major_slice(lower, rows, rows),
        MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns),
        threads_for(rows * rows * columns),
    );
    matrix
}
