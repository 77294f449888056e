//! The density and the determinant of the *free* sites, which lie in the mesh and are not fixed by exact data.

use std::f64::consts::TAU;

use faer::MatRef;
use nalgebra::DMatrix;

use super::mesh_law::{MeshLaw, factored};
use super::mesh_marginal::Solve;
use crate::error::error;
use crate::linalg::dense::{self, Root};
use crate::linalg::{sparse, vector};
use crate::model::Model;
use crate::{Boundary, Result, Term};

/// A site is fixed by the others, to round-off, if they leave it less than this share of its variance.
const FIXED: f64 = 1e-9;

pub(crate) struct SiteDensity {
    free: Vec<usize>,
    /// The sites that exact data fix.
    fixed: Vec<usize>,
    mean: Vec<f64>,
    /// The kernel's.
    sd: f64,
    /// `W`, with `Wᵀ W` the precision of the free sites.
    whitener: Vec<f64>,
    pub log_det: f64,
}

/// The whitener of a covariance, and the log-determinant of its inverse.
fn whitened(covariance: &DMatrix<f64>) -> Result<(Vec<f64>, f64)> {
    let size = covariance.nrows();
    if size == 0 {
        return Ok((Vec::new(), 0.0));
    }
    let sd = covariance.diagonal().map(f64::sqrt);
    let correlation = covariance.component_div(&(&sd * sd.transpose()));
    let root = (correlation.iter().all(|entry| entry.is_finite()))
        .then(|| Root::new(correlation.as_slice(), size, "the covariance").ok())
        .flatten()
        .filter(|root| root.pivots().all(|(_, pivot)| pivot * pivot > FIXED));
    let Some((root, mut whitener)) = root.as_ref().and_then(|root| Some((root, root.inverse()?)))
    else {
        return Err(error!(
            Unsupported,
            "the sites have no joint density and no determinant, since some are fixed by the \
             others and the data: the field is linear within each triangle"
        )
        .advice("Take cells of less than half the distance between the sites, or a `kernel`."));
    };
    for (column, sd) in whitener.chunks_exact_mut(size).zip(&sd) {
        vector::scale(column, sd.recip());
    }
    let pivots = root
        .pivots()
        .map(|(row, pivot)| (pivot * sd[row]).abs().ln());
    Ok((whitener, -2.0 * pivots.sum::<f64>()))
}

impl MeshLaw {
    pub(crate) fn density(&self) -> Result<SiteDensity> {
        let (free, is_fixed) = (self.free_sites(), self.fixed_sites());
        let (mean, covariance) = self.dense(&free, free.len())?;
        let (whitener, log_det) = whitened(&covariance)?;
        Ok(SiteDensity {
            fixed: (0..is_fixed.len()).filter(|&site| is_fixed[site]).collect(),
            sd: self.variance().sqrt(),
            free,
            mean,
            whitener,
            log_det,
        })
    }

    /// The log-determinant of the free sites' precision, by one solve for each.
    pub(crate) fn log_det_by(&self, solve: Solve) -> Result<f64> {
        Ok(whitened(&self.covariance_at(&self.free_sites(), solve)?)?.1)
    }

    /// The same for any number of sites, if each is at a vertex of its own and no datum is exact.
    ///
    /// Holding the sites at zero leaves `x = T u`, for the other unknowns `u`. The determinant is
    /// that of a Schur complement, `det Q / det TᵀQT`.
    pub(crate) fn sparse_log_det(&self) -> Result<Option<f64>> {
        let (vertices, unknowns) = (self.vertices(), self.to_sites.ncols());
        let (free, mut site_at) = (self.free_sites(), vec![None; unknowns]);
        let mut has_own_vertex = |site: usize| {
            let row = self.to_sites.pattern().lane(site);
            row.len() == 1 + self.basis.len && site_at[row[0]].replace(site).is_none()
        };
        if self.data.noise.contains(&0.0) || !free.iter().all(|&site| has_own_vertex(site)) {
            return Ok(None);
        }
        let others: Vec<usize> = (0..unknowns).filter(|&at| site_at[at].is_none()).collect();
        let column = |unknown: usize| others.partition_point(|&other| other < unknown);
        let t = sparse::from_rows(unknowns, others.len(), |at, entries| match site_at[at] {
            None => entries.push((column(at), 1.0)),
            Some(site) => {
                let trend = sparse::row(&self.to_sites, site).filter(|entry| entry.0 >= vertices);
                entries.extend(trend.map(|(unknown, x)| (column(unknown), -x)));
            }
        });
        let model = self.posterior()?;
        let rest = sparse::product(&model.sparse()?, |_| 1.0, &t);
        let rest = sparse::product(&t.transpose(), |_| 1.0, &rest);
        let mut log_det = factored(model)?.log_det()?;
        if !others.is_empty() {
            let rest =
                Term::from_sparse(sparse::weighted_sum(&[&rest, &rest.transpose()], &[0.5; 2]));
            log_det -=
                factored(Model::new(&[others.len()], Boundary::Zero, vec![rest])?)?.log_det()?;
        }
        Ok(Some(log_det))
    }
}

impl SiteDensity {
    /// The log-density of a field. It is `−∞` if that misses an exact datum.
    pub(crate) fn at(&self, field: &[f64]) -> Result<f64> {
        if let Some(site) = self
            .free
            .iter()
            .chain(&self.fixed)
            .find(|&&site| !field[site].is_finite())
        {
            return Err(error!(
                NotFinite,
                "the field is {} at site {site}, counting from 0, which lies in the mesh",
                field[*site]
            ));
        }
        let offset = |&site: &usize| field[site] - self.mean[site];
        let is_met = |site: &usize| {
            offset(site).abs() <= f64::EPSILON.sqrt() * (self.sd + self.mean[*site].abs())
        };
        if !self.fixed.iter().all(is_met) {
            return Ok(f64::NEG_INFINITY);
        }
        let (size, offsets) = (
            self.free.len(),
            Vec::from_iter(self.free.iter().map(offset)),
        );
        let mut white = vec![0.0; size];
        dense::multiply(
            &mut white,
            MatRef::from_column_major_slice(&self.whitener, size, size),
            &offsets,
        );
        Ok((self.log_det - size as f64 * TAU.ln() - vector::dot(&white, &white)) / 2.0)
    }
}
