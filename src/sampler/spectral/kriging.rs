//! Simple kriging with a stationary covariance `Σ`, and data `y = C x + v` with `v ~ N(0, R)`.
//!
//! The gain is `K = Σ Cᵀ (C Σ Cᵀ + R)⁻¹`. The matrix in brackets is factored once, in `O(m³)` for
//! `m` data. A product with `Σ` is a convolution on the torus that embeds the grid, so a product
//! with `K` costs `O(m²)` and two transforms. All of it is in `f64`, since kriging sums large terms
//! of both signs.

use std::collections::HashMap;

use faer::{MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::error::ensure;
use crate::field::kernels::{Kernels, threads_for};
use crate::field::shape;
use crate::linalg::fft::Fft;
use crate::linalg::{dense, vector};
use crate::model::{Covariance, Datum};
use crate::{Error, Noise, Real, Result, Scratch, Stream};

/// The data's covariance is factored densely, and for this many it takes 800 MB.
pub(in crate::sampler) const MAX_DATA: usize = 10_000;

/// Exact variances take sites × data² operations, and this many take about half a minute.
const MAX_VARIANCE_OPERATIONS: f64 = 1.2e12;

pub(super) struct Kriging {
    pub fft: Fft<f64>,
    /// The eigenvalues of `Σ` on the torus, over its number of sites.
    pub eigenvalues: Vec<f64>,
    /// Where each site of the grid lies on the torus.
    pub places: Vec<u32>,
    pub data: Vec<Datum>,
    /// The Cholesky factor of `C Σ Cᵀ + R`.
    pub lower: Vec<f64>,
}

/// Overwrites the covariance of `count` data with its Cholesky factor.
pub(in crate::sampler) fn factor(covariance: &mut [f64], count: usize) -> Result<()> {
    let matrix = MatMut::from_column_major_slice_mut(covariance, count, count);
    f64::cholesky(matrix, threads_for(count.pow(3) / 3)).map_err(|datum| {
        let message = format!(
            "kriging would lose its digits: datum {datum} is so precise that \
             round-off hides its noise"
        );
        Error::round_off(message)
            .advice("Give the data more noise, or make the kernel rougher or shorter.")
    })
}

pub(in crate::sampler) fn variances_are_affordable(sites: usize, data: usize) -> bool {
    data <= MAX_DATA && sites as f64 * (data as f64).powi(2) <= MAX_VARIANCE_OPERATIONS
}

/// `v − ‖L⁻¹c‖²` for each of `sites` quantities, where `L Lᵀ` is the covariance of `data` data.
/// `prior` writes a quantity's covariances `c` with the data, and returns its variance `v`.
pub(in crate::sampler) fn unexplained(
    lower: &[f64],
    [sites, data]: [usize; 2],
    prior: &(dyn Fn(usize, &mut [f64]) -> f64 + Sync),
) -> Result<Vec<f64>> {
    const BLOCK: usize = 256;

    ensure!(
        variances_are_affordable(sites, data),
        Unsupported,
        "the exact variances of {sites} sites given {data} data would take too long"
    );
    let mut variances = vec![0.0; sites];
    variances
        .par_chunks_mut(BLOCK)
        .enumerate()
        .for_each(|(block, variances)| {
            let mut cross = vec![0.0; variances.len() * data];
            for (at, variance) in variances.iter_mut().enumerate() {
                *variance = prior(block * BLOCK + at, &mut cross[at * data..][..data]);
            }
            let columns = MatMut::from_column_major_slice_mut(&mut cross, data, variances.len());
            f64::solve_lower(
                MatRef::from_column_major_slice(lower, data, data),
                columns,
                Par::Seq,
            );
            for (variance, white) in variances.iter_mut().zip(cross.chunks_exact(data.max(1))) {
                // Only round-off can leave less than zero, and the sampler's estimate of it says so.
                *variance = (*variance - vector::dot(white, white)).max(0.0);
            }
        });
    Ok(variances)
}

/// Replaces data that read the field alike by their weighted mean. Precise copies would make the
/// data's covariance singular to round-off.
pub(super) fn merged(data: impl Iterator<Item = Datum>) -> Vec<Datum> {
    let mut merged: Vec<Datum> = Vec::new();
    let mut places = HashMap::new();
    for datum in data {
        let row = datum
            .row
            .iter()
            .map(|&(site, weight)| (site, weight.to_bits()));
        let place = *places
            .entry(row.collect::<Vec<_>>())
            .or_insert(merged.len());
        let Some(earlier) = merged.get_mut(place) else {
            merged.push(datum);
            continue;
        };
        // Exact data come first, and stay as they are.
        earlier.precision += datum.precision;
        earlier.value += datum.precision / earlier.precision * (datum.value - earlier.value);
    }
    merged
}

impl Kriging {
    fn lower(&self) -> MatRef<'_, f64> {
        MatRef::from_column_major_slice(&self.lower, self.data.len(), self.data.len())
    }

    /// The sum of the precisions, each for the most that its datum can see of a field of variance 1.
    pub(super) fn information(&self) -> f64 {
        let of_datum = |datum: &Datum| datum.precision * gain_of(datum).powi(2);
        self.data.iter().map(of_datum).sum()
    }

    /// The lengths of the dual weights of the mean, and of a typical draw.
    pub(super) fn pulls(&self) -> [f64; 2] {
        let count = self.data.len();
        let mut of_mean: Vec<f64> = self.data.iter().map(|datum| datum.value).collect();
        dense::solve_factored(self.lower(), &mut of_mean);
        // A draw's residuals have the covariance `L Lᵀ`.
        let mut of_draw = vec![0.0; count];
        Stream::new(0, 0).fill_normal(&mut of_draw);
        let white = MatMut::from_column_major_slice_mut(&mut of_draw, count, 1);
        f64::solve_upper(self.lower().transpose(), white, Par::Seq);
        [of_mean, of_draw].map(|dual| {
            let pulls = dual
                .iter()
                .zip(&self.data)
                .map(|(dual, datum)| dual * gain_of(datum));
            pulls.map(|pull| pull * pull).sum::<f64>().sqrt()
        })
    }

    /// The posterior variance of every site.
    pub(super) fn variances(&self, grid: &[usize], covariance: &Covariance) -> Result<Vec<f64>> {
        let mut entries = Vec::new();
        let mut direct = HashMap::new();
        for (index, datum) in self.data.iter().enumerate() {
            let located =
                |&(site, weight): &(usize, f64)| (index, shape::coordinates(grid, site), weight);
            entries.extend(datum.row.iter().map(located));
            if let [(site, weight)] = datum.row[..]
                && weight != 0.0
            {
                // Of several data at one site, the most precise leaves the least to subtract.
                let precision =
                    |(datum, weight): (usize, f64)| self.data[datum].precision * weight * weight;
                let kept = direct.entry(site).or_insert((index, weight));
                if precision((index, weight)) > precision(*kept) {
                    *kept = (index, weight);
                }
            }
        }
        let sizes = [self.places.len(), self.data.len()];
        unexplained(&self.lower, sizes, &|site, cross| {
            let at = shape::coordinates(grid, site);
            let variance = covariance.between(&at, &at);
            // A measured site is as uncertain as its datum's noise. If that is small, no digits cancel.
            if let Some(&(datum, weight)) = direct.get(&site) {
                let noise = (self.data[datum].precision * weight * weight).recip();
                if noise < variance {
                    cross[datum] = noise * weight;
                    return noise;
                }
            }
            for (datum, place, weight) in &entries {
                cross[*datum] += weight * covariance.between(&at, place);
            }
            variance
        })
    }

    /// `x += K r`, where `residual(datum, x)` gives each entry of `r`.
    pub(super) fn update<T: Real>(
        &self,
        x: &mut [T],
        scratch: &mut Scratch<f64>,
        residual: impl Fn(usize, &[T]) -> f64,
    ) {
        let count = self.data.len();
        if count == 0 {
            return;
        }
        scratch.with(count, |dual, scratch| {
            // The dual weights, (C Σ Cᵀ + R)⁻¹ r.
            for (datum, value) in dual.iter_mut().enumerate() {
                *value = residual(datum, x);
            }
            dense::solve_factored(self.lower(), dual);
            // x += Σ Cᵀ dual.
            let entries = self.data.iter().zip(&*dual).flat_map(|(datum, dual)| {
                datum
                    .row
                    .iter()
                    .map(move |&(site, weight)| (site, weight * dual))
            });
            self.convolve(entries, scratch, |site, value| x[site] += T::of(value));
        });
    }

    /// Multiplies a sparse field by `Σ`, and hands `read` the result at each site.
    pub(super) fn convolve(
        &self,
        entries: impl Iterator<Item = (usize, f64)>,
        scratch: &mut Scratch<f64>,
        mut read: impl FnMut(usize, f64),
    ) {
        scratch.with(self.fft.sites(), |torus, scratch| {
            torus.fill(0.0);
            for (site, value) in entries {
                torus[self.places[site] as usize] += value;
            }
            self.fft.filter(torus, scratch, |spectrum| {
                vector::update(spectrum, &self.eigenvalues, |value, eigenvalue| {
                    value * eigenvalue
                })
            });
            for (site, &place) in self.places.iter().enumerate() {
                read(site, torus[place as usize]);
            }
        });
    }

    /// One entry of `C x`.
    pub(super) fn measure<T: Real>(&self, datum: usize, x: &[T]) -> f64 {
        let row = self.data[datum].row.iter();
        row.map(|&(site, weight)| weight * x[site].widen()).sum()
    }
}

fn gain_of(datum: &Datum) -> f64 {
    datum.row.iter().map(|entry| entry.1.abs()).sum()
}
