//! The joint law at the sites of a mesh, by its dense covariance.

use nalgebra::DMatrix;

use super::mesh_law::{MeshLaw, factored};
use crate::Result;
use crate::error::ensure;
use crate::linalg::sparse;
use crate::model::MAX_INVERTED;

/// Multiplies a vector by the covariance of the unknowns.
pub(crate) type Solve<'a> = &'a mut dyn FnMut(&mut [f64]) -> Result<()>;

impl MeshLaw {
    /// The sites that lie in the mesh, and that exact data do not fix.
    pub(super) fn free_sites(&self) -> Vec<usize> {
        let is_fixed = self.fixed_sites();
        let sites = 0..self.sites.len();
        sites
            .filter(|&site| self.is_inside(site) && !is_fixed[site])
            .collect()
    }

    pub(super) fn covariance_at(&self, sites: &[usize], solve: Solve) -> Result<DMatrix<f64>> {
        let mut covariance = DMatrix::zeros(sites.len(), sites.len());
        for (mut column, &site) in covariance.column_iter_mut().zip(sites) {
            let mut x = vec![0.0; self.to_sites.ncols()];
            for (unknown, weight) in sparse::row(&self.to_sites, site) {
                x[unknown] = weight;
            }
            solve(&mut x)?;
            for (entry, &other) in column.iter_mut().zip(sites) {
                *entry = sparse::row_dot(&self.to_sites, other, &x);
            }
        }
        Ok((&covariance + covariance.transpose()) / 2.0)
    }

    /// The mean at all sites, and the covariance at these. It is refused if `count` sites are too many.
    pub(super) fn dense(&self, sites: &[usize], count: usize) -> Result<(Vec<f64>, DMatrix<f64>)> {
        ensure!(
            count <= MAX_INVERTED,
            TooLarge,
            "the law of a mesh's field can be formed at up to {MAX_INVERTED} sites, not {count}"
        );
        let mut sampler = factored(self.posterior()?)?;
        let covariance = self.covariance_at(sites, &mut |x| sampler.apply_covariance(x))?;
        Ok((self.at_sites(sampler.mean()?.as_slice())?, covariance))
    }

    /// The mean and the covariance, with zeros for the sites outside the mesh.
    pub(super) fn at_all_sites(&self) -> Result<(Vec<f64>, DMatrix<f64>)> {
        let (free, count) = (self.free_sites(), self.sites.len());
        let (mut mean, of_free) = self.dense(&free, count)?;
        self.fill_outside(&mut mean, 0.0);
        // All that is left where exact data fix a site is round-off.
        let least = if self.data.noise.contains(&0.0) {
            1e-11 * self.variance()
        } else {
            0.0
        };
        let kept: Vec<usize> = (0..free.len())
            .filter(|&at| of_free[(at, at)] >= least)
            .collect();
        let mut covariance = DMatrix::zeros(count, count);
        for &j in &kept {
            for &i in &kept {
                covariance[(free[i], free[j])] = of_free[(i, j)];
            }
        }
        Ok((mean, covariance))
    }
}
