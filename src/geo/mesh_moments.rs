//! The mean and the variance at the sites of a mesh, and the trend, all from one factor.
//!
//! A factor gives the variance of each unknown. So a sum `z = wᵀx` whose variance is wanted joins the
//! unknowns as a *probe*, with noise of a variance `τ` that is taken off afterwards. With `τ` as small
//! as the variance of the `xᵢ` given all others, that difference loses few digits, and the probes no
//! more than double the diagonal of the precision.
//!
//! Most sites need no probe of their own. Weights that sum to one give, over `i < j`,
//!
//! ```text
//! Var Σ wᵢxᵢ = Σ wᵢ Var xᵢ − Σ wᵢwⱼ Var(xᵢ − xⱼ),
//! ```
//!
//! so a probe on each edge serves all sites in a triangle. But that sum cancels beside a precise datum.

use std::collections::BTreeMap;

use nalgebra::{DMatrix, DVector};

use super::mesh_law::{MeshLaw, Moments, factored};
use crate::linalg::sparse::{self, Sparse};
use crate::model::spatial::Points;
use crate::once::try_once;
use crate::{Result, Sampler};

/// A datum is precise if its noise is below this share of the kernel's variance.
const PRECISE: f64 = 1e-4;

/// So many sites have their variances checked by a solve each.
const CHECKED: usize = 6;

/// Above this round-off every site gets a solve, unless sites times vertices exceed the second figure.
const NEGLIGIBLE: f64 = 1e-4;
const MAX_SOLVED: usize = 10_000_000;

impl MeshLaw {
    pub(super) fn moments(&self) -> Result<&Moments> {
        try_once(&self.moments, || self.moments_given(&self.data))
    }

    pub(super) fn variance_ratios(&self) -> Result<&Vec<f64>> {
        try_once(&self.ratios, || {
            let variances = match self.data.len() {
                0 => self.moments()?.variances.clone(),
                _ => self.moments_given(&Points::none(2))?.variances,
            };
            let variance = self.variance();
            Ok(variances.iter().map(|own| own / variance).collect())
        })
    }

    /// Given all data, or else given none and with no trend.
    fn moments_given(&self, data: &Points) -> Result<Moments> {
        let (vertices, sites) = (self.vertices(), self.sites.len());
        let own = vertices + if data.len() > 0 { self.basis.len } else { 0 };
        let row = |site| sparse::row(&self.to_sites, site).filter(move |entry| entry.0 < own);
        let corners = |site| row(site).filter(move |entry| entry.0 < vertices);
        let pairs = |site| {
            corners(site).flat_map(move |(i, a)| {
                let later = corners(site).filter(move |entry| entry.0 > i);
                later.map(move |(j, b)| ([i, j], a * b))
            })
        };
        let is_fixed = |site: usize| data.len() > 0 && self.fixed_sites()[site];
        let (mut is_precise, least) = (vec![false; own], PRECISE * self.variance());
        for datum in (0..data.len()).filter(|&datum| data.noise[datum] < least) {
            sparse::row(&self.to_data, datum).for_each(|(at, _)| is_precise[at] = true);
        }
        let (mut probes, mut edges, mut probe_of) =
            (Vec::new(), BTreeMap::new(), vec![None; sites]);
        for site in (0..sites).filter(|&site| !is_fixed(site)) {
            if row(site).count() > 1 && corners(site).any(|(at, _)| is_precise[at]) {
                probe_of[site] = Some(probes.len());
                probes.push(row(site).collect());
                continue;
            }
            for ([i, j], _) in pairs(site) {
                edges.entry([i, j]).or_insert_with(|| {
                    probes.push(vec![(i, 1.0), (j, -1.0)]);
                    probes.len() - 1
                });
            }
        }
        let probes =
            sparse::from_rows(probes.len(), own, |at, entries| entries.extend(&probes[at]));
        let noise = self.probe_noise(data, &probes);

        let mut sampler = factored(self.extended(data, &probes, &noise)?)?;
        let marginal = sampler.variances()?.into_vec();
        let of_probe = |probe: usize| marginal[own + probe] - noise[probe];
        let with_trend = (vertices..own).map(|at| covariances(&mut *sampler, [(at, 1.0)]));
        let with_trend = with_trend.collect::<Result<Vec<_>>>()?;
        let variance = |site: usize| match probe_of[site] {
            _ if !self.is_inside(site) => f64::NAN,
            _ if is_fixed(site) => 0.0,
            Some(probe) => of_probe(probe),
            _ => {
                let of_corners = corners(site).map(|(i, weight)| weight * marginal[i]);
                let of_edges = pairs(site).map(|(edge, weight)| weight * of_probe(edges[&edge]));
                let mut variance = of_corners.sum::<f64>() - of_edges.sum::<f64>();
                for (at, x) in row(site).filter(|entry| entry.0 >= vertices) {
                    let column = &with_trend[at - vertices];
                    let with_vertices: f64 =
                        corners(site).map(|(i, weight)| weight * column[i]).sum();
                    variance += x * (sparse::row_dot(&self.to_sites, site, column) + with_vertices);
                }
                variance
            }
        };
        let mut variances: Vec<f64> = (0..sites).map(variance).collect();
        let mut round_off = sampler.round_off().unwrap_or(0.0);
        if own == self.to_sites.ncols() {
            round_off = round_off.max(self.error_of(&variances, data, &mut *sampler)?);
            if round_off > NEGLIGIBLE && sites.saturating_mul(vertices) <= MAX_SOLVED {
                for site in (0..sites).filter(|&site| self.is_inside(site) && !is_fixed(site)) {
                    variances[site] = self.variance_by_solve(site, data, &mut *sampler)?;
                }
            }
        }
        // A negative variance has been counted as round-off.
        for variance in variances.iter_mut().filter(|variance| **variance < 0.0) {
            *variance = 0.0;
        }

        let mut mean = sampler.mean()?.into_vec();
        mean.truncate(own);
        mean.resize(self.to_sites.ncols(), 0.0);
        let mut trend = Vec::new();
        if let len @ 1.. = with_trend.len() {
            let covariance = DMatrix::from_fn(len, len, |i, j| with_trend[j][vertices + i]);
            let beta = DVector::from_column_slice(&mean[vertices..]);
            trend = self.basis.coefficients(&beta, &covariance, [0.0; 3]);
            trend[0].mean += self.offset;
        }
        let at_sites = self.at_sites(&mean)?;
        let size = |site: usize| {
            let terms = row(site).map(|(at, weight)| (weight * mean[at]).abs());
            (at_sites[site].abs() + terms.sum::<f64>()) / variances[site].sqrt()
        };
        let free = (0..sites).filter(|&site| variances[site] > 0.0);
        Ok(Moments {
            size: free.map(size).fold(0.0, f64::max),
            mean: at_sites,
            variances,
            trend,
            round_off,
        })
    }

    /// `τ = Σ wᵢ² nᵢ/Qᵢᵢ`, where `nᵢ` probes hold unknown `i`. By Cauchy's inequality, all probes together
    /// then add less than `diag Q` to the precision.
    fn probe_noise(&self, data: &Points, probes: &Sparse) -> Vec<f64> {
        let mut diagonal = vec![0.0; probes.ncols()];
        for (at, _, value) in self.root.triplet_iter() {
            diagonal[at] += value * value;
        }
        for (datum, &noise) in data.noise.iter().enumerate() {
            // An exact datum is no part of `Q`, but gives the trend a scale.
            let noise = if noise > 0.0 { noise } else { self.variance() };
            for (at, weight) in sparse::row(&self.to_data, datum) {
                diagonal[at] += weight * weight / noise;
            }
        }
        let mut counts = vec![0.0; probes.ncols()];
        probes
            .col_indices()
            .iter()
            .for_each(|&at| counts[at] += 1.0);
        let noise = |probe| {
            let row = sparse::row(probes, probe);
            row.map(|(at, weight)| weight * weight * counts[at] / diagonal[at])
                .sum()
        };
        (0..probes.nrows()).map(noise).collect()
    }

    /// The relative error of the standard deviations at the least certain site, the most certain, and
    /// some between.
    fn error_of(
        &self,
        variances: &[f64],
        data: &Points,
        sampler: &mut dyn Sampler<f64, 1>,
    ) -> Result<f64> {
        // Beside an exact datum, only an error that is not far below the prior's variance counts.
        let floor = if data.noise.contains(&0.0) {
            1e-9 * self.variance()
        } else {
            0.0
        };
        let mut sites: Vec<usize> = (0..variances.len())
            .filter(|&site| self.is_inside(site))
            .collect();
        sites.sort_by(|&a, &b| variances[a].total_cmp(&variances[b]));
        let mut checked: Vec<usize> = (0..CHECKED)
            .map(|rank| sites[rank * (sites.len() - 1) / (CHECKED - 1)])
            .collect();
        checked.dedup();
        let mut worst = 0.0_f64;
        for site in checked {
            let variance = self.variance_by_solve(site, data, sampler)?;
            let error = (variances[site] - variance).abs() / (variance.abs() + floor) / 2.0;
            worst = worst.max(if error.is_nan() { f64::INFINITY } else { error });
        }
        Ok(worst)
    }

    /// The variance at a site, whose relative error is about the square of the factor's.
    ///
    /// A factor's own measure takes `Q` as it is stored, and cannot see what was lost in forming `R Rᵀ`.
    /// But `Var wᵀx` is the maximum of `2 wᵀu − uᵀQu`, at `u = Q⁻¹w`, and that can be summed from `R`.
    fn variance_by_solve(
        &self,
        site: usize,
        data: &Points,
        sampler: &mut dyn Sampler<f64, 1>,
    ) -> Result<f64> {
        let u = covariances(sampler, sparse::row(&self.to_sites, site))?;
        let mut white = vec![0.0; self.vertices()];
        for (at, column, value) in self.root.triplet_iter() {
            white[column] += value * u[at];
        }
        let noisy = data.noise.iter().enumerate().filter(|datum| *datum.1 > 0.0);
        let of_data =
            noisy.map(|(at, noise)| sparse::row_dot(&self.to_data, at, &u).powi(2) / noise);
        let energy = white
            .iter()
            .map(|white| white * white)
            .chain(of_data)
            .sum::<f64>();
        Ok(2.0 * sparse::row_dot(&self.to_sites, site, &u) - energy)
    }
}

/// The covariance of each unknown with a weighted sum of some.
fn covariances(
    sampler: &mut dyn Sampler<f64, 1>,
    weights: impl IntoIterator<Item = (usize, f64)>,
) -> Result<Vec<f64>> {
    let mut x = vec![0.0; sampler.shape()[0]];
    for (unknown, weight) in weights {
        x[unknown] = weight;
    }
    sampler.apply_covariance(&mut x).map(|()| x)
}
