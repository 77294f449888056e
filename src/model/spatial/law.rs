//! The law of a field at its sites, given data `y = field + noise` at other places.

use std::collections::HashMap;

use nalgebra::{DMatrix, DVector};

use super::cloud::{Cloud, Point, key};
use super::{Basis, Coefficient, Points, Sites, Trend};
use crate::model::Kernel;
use crate::{Result, memory};

/// All coordinates are less the sites' origin.
#[derive(Clone)]
pub(crate) struct Law {
    pub kernel: Kernel,
    pub variance: f64,
    pub sites: Sites,
    pub targets: Cloud,
    /// At most one datum for each place, less the prior's mean.
    pub data: Points,
    /// The prior's mean at each site. With a trend it is the data's average, which the trend's
    /// constant makes up for, so that no digits are lost to an offset.
    pub mean: Vec<f64>,
    pub trend: Option<Trend>,
    pub basis: Basis,
    /// For each datum, the first site at its place.
    pub site_of: Vec<Option<usize>>,
    /// Each site that repeats an earlier one, with that one.
    pub copies: Vec<(usize, usize)>,
}

impl Law {
    /// `data` are in the user's coordinates.
    pub(crate) fn new(
        kernel: Kernel,
        sites: &Sites,
        data: impl Iterator<Item = (Point, f64, f64)>,
        mean: f64,
        trend: Option<Trend>,
    ) -> Result<Self> {
        let data = data.map(|(place, value, noise)| (sites.localised(place), value, noise));
        let mut data = Points::merged(sites.axes(), data, sites.origin())?;
        let average = data.values.iter().sum::<f64>() / data.len() as f64;
        let mean = if trend.is_some() { average } else { mean };
        for value in &mut data.values {
            *value -= mean;
        }
        memory::require(120.0 * sites.len() as f64, "the sites")?;
        Self::centred(kernel, sites, data, vec![mean; sites.len()], trend)
    }

    /// `data` are merged, in local coordinates, and less the mean.
    pub(crate) fn centred(
        kernel: Kernel,
        sites: &Sites,
        data: Points,
        mean: Vec<f64>,
        trend: Option<Trend>,
    ) -> Result<Self> {
        let targets: Cloud = (0..sites.len()).map(|site| sites.local(site)).collect();
        let mut firsts = HashMap::new();
        let mut copies = Vec::new();
        if sites.spacing().is_none() {
            for (site, place) in targets.iter().enumerate() {
                let first = *firsts.entry(key(place)).or_insert(site);
                copies.extend((first != site).then_some((site, first)));
            }
        }
        let site_at = |place: Point| match sites.nearest(place) {
            Some(site) => (targets.at(site) == place).then_some(site),
            None => firsts.get(&key(place)).copied(),
        };
        let variance = kernel.checked_variance(sites.axes())?;
        let of_data: Vec<f64> = data.noise.iter().map(|noise| variance + noise).collect();
        let basis = Basis::new(trend, sites.axes(), &data.places)?;
        Ok(Self {
            variance,
            basis: basis.orthogonal(&data.places, &of_data),
            site_of: data.places.iter().map(site_at).collect(),
            sites: sites.clone(),
            kernel,
            targets,
            data,
            mean,
            trend,
            copies,
        })
    }

    /// Each site that an exact datum fixes, with that datum.
    pub(crate) fn known(&self) -> impl Iterator<Item = (usize, usize)> {
        let exact = (0..self.data.len()).filter(|&datum| self.data.noise[datum] == 0.0);
        exact.filter_map(|datum| Some((self.site_of[datum]?, datum)))
    }

    /// For each site, the datum at its place, if that has less noise than the field has variance.
    /// Such a site is as uncertain as the noise, and stated that way no digits cancel.
    pub(crate) fn precise_data(&self) -> Vec<Option<usize>> {
        let mut datum_at = vec![None; self.targets.len()];
        for (datum, &site) in self.site_of.iter().enumerate() {
            if let Some(site) = site.filter(|_| self.data.noise[datum] < self.variance) {
                datum_at[site] = Some(datum);
            }
        }
        for &(site, first) in &self.copies {
            datum_at[site] = datum_at[first];
        }
        datum_at
    }

    /// The sites that are neither known nor copies.
    pub(crate) fn free_sites(&self) -> Vec<usize> {
        let mut is_free = vec![true; self.targets.len()];
        for (site, _) in self.known().chain(self.copies.iter().copied()) {
            is_free[site] = false;
        }
        (0..is_free.len()).filter(|&site| is_free[site]).collect()
    }

    /// The data's places and then those of some sites, with the noise of each.
    pub(crate) fn joint(&self, sites: &[usize]) -> (Cloud, Vec<f64>) {
        let targets = sites.iter().map(|&site| self.targets.at(site));
        let mut noise = self.data.noise.clone();
        noise.resize(noise.len() + sites.len(), 0.0);
        (self.data.places.iter().chain(targets).collect(), noise)
    }

    /// The trend as the user stated it, from the moments of `β` in our basis.
    pub(crate) fn coefficients(
        &self,
        mean: &DVector<f64>,
        covariance: &DMatrix<f64>,
    ) -> Vec<Coefficient> {
        let mut coefficients = self
            .basis
            .coefficients(mean, covariance, self.sites.origin());
        if let Some(constant) = coefficients.first_mut() {
            constant.mean += self.mean[0];
        }
        coefficients
    }

    /// Fills `out` with the covariances of one place with many.
    pub(crate) fn fill(&self, from: Point, to: [&[f64]; 3], out: &mut [f64]) {
        self.kernel.fill(self.sites.axes(), from, to, out);
    }

    /// The covariance matrix of the field plus `noise` at some places.
    pub(crate) fn covariance(&self, places: &Cloud, noise: &[f64]) -> Result<Vec<f64>> {
        let count = places.len();
        memory::require(8.0 * (count as f64).powi(2), "the covariance matrix")?;
        let mut matrix = vec![0.0; count * count];
        for (at, column) in matrix.chunks_exact_mut(count.max(1)).enumerate() {
            self.fill(places.at(at), places.whole(), column);
            column[at] += noise[at];
        }
        Ok(matrix)
    }
}
