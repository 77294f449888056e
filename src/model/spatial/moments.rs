//! The mean and the covariance of any few sites, by the textbook's formulas (Chilès and Delfiner,
//! 2012, chapter 3). The harness uses them, and the samplers do not.
//!
//! With `K = L Lᵀ` the data's covariance, whiten the data `y`, their trend `X` and their covariance
//! `K∗` with the sites by `L⁻¹`. Then `β` has the covariance `V = (XᵀX)⁻¹` and the mean `V Xᵀy`. With
//! `J = X∗ − K∗ᵀX`, the sites have the mean `K∗ᵀy + J β` and the covariance `K∗∗ − K∗ᵀK∗ + J V Jᵀ`.

use faer::{MatMut, MatRef};
use nalgebra::{DMatrix, DVector};

use super::{Cloud, Law};
use crate::error::ensure;
use crate::field::kernels::{Kernels, threads_for};
use crate::linalg::dense::square;
use crate::{Error, Result};

/// Their covariance is factored densely, in 800 MB.
const MAX_DATA: usize = 10_000;

pub(crate) struct Moments<'a> {
    law: &'a Law,
    lower: Vec<f64>,
    y: DMatrix<f64>,
    x: DMatrix<f64>,
    v: DMatrix<f64>,
    /// Whether an exact datum fixes each site.
    is_known: Vec<bool>,
}

/// The law of some sites.
pub(crate) struct Marginal {
    pub mean: DVector<f64>,
    pub covariance: DMatrix<f64>,
    /// `K∗∗ + J V Jᵀ`, against which round-off in the covariance is judged.
    pub prior: DMatrix<f64>,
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
        let mut is_known = vec![false; law.targets.len()];
        for (site, _) in law.known() {
            is_known[site] = true;
        }
        for &(site, first) in &law.copies {
            is_known[site] = is_known[first];
        }
        let x = whitened(&lower, law.basis.rows(law.data.places.iter()));
        Ok(Self {
            y: whitened(
                &lower,
                DMatrix::from_column_slice(count, 1, &law.data.values),
            ),
            v: x.tr_mul(&x).try_inverse().ok_or_else(singular)?,
            x,
            law,
            lower,
            is_known,
        })
    }

    /// The law of each group of sites.
    pub(crate) fn of_groups(&self, sites: &[usize], group: usize) -> Vec<Marginal> {
        let law = self.law;
        let cross = whitened(&self.lower, self.between(sites, &law.data.places));
        let beta = &self.v * self.x.tr_mul(&self.y);
        let marginal = |(sites, first): (&[usize], usize)| {
            let places: Cloud = sites.iter().map(|&site| law.targets.at(site)).collect();
            let cross = cross.columns(first, group);
            let adjoint = cross.transpose();
            let j = law.basis.rows(places.iter()) - &adjoint * &self.x;
            let shift = &adjoint * &self.y + &j * &beta;
            let prior = self.between(sites, &places) + &j * &self.v * j.transpose();
            let mut covariance = &prior - adjoint * cross;
            for at in (0..group).filter(|&at| self.is_known[sites[at]]) {
                covariance.row_mut(at).fill(0.0);
                covariance.column_mut(at).fill(0.0);
            }
            Marginal {
                mean: DVector::from_fn(group, |at, _| law.mean[sites[at]] + shift[at]),
                covariance: (&covariance + covariance.transpose()) / 2.0,
                prior,
            }
        };
        let groups = sites.chunks_exact(group).zip((0..).step_by(group));
        groups.map(marginal).collect()
    }

    pub(crate) fn of(&self, sites: &[usize]) -> Marginal {
        self.of_groups(sites, sites.len()).remove(0)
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
