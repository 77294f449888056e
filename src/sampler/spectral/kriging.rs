//! Simple kriging with a stationary covariance `Σ`, and data `y = C x + v` with `v ~ N(0, R)`.
//!
//! The gain is `K = Σ Cᵀ (C Σ Cᵀ + R)⁻¹`. The matrix in brackets is factored once, in `O(m³)` for
//! `m` data. A product with `Σ` is a convolution on the torus that embeds the grid, so a product
//! with `K` costs `O(m²)` and two transforms. All of it is in `f64`, since kriging sums large terms
//! of both signs.

use faer::{MatMut, MatRef, Par};

use crate::error::error;
use crate::field::kernels::{Kernels, threads_for};
use crate::linalg::fft::Fft;
use crate::linalg::vector;
use crate::model::Datum;
use crate::{Real, Result, Scratch};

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
pub(super) fn factor(covariance: &mut [f64], count: usize) -> Result<()> {
    let matrix = MatMut::from_column_major_slice_mut(covariance, count, count);
    f64::cholesky(matrix, threads_for(count.pow(3) / 3)).map_err(|datum| {
        error!(
            NotPositiveDefinite,
            "datum {datum} is so precise that round-off hides its noise"
        )
    })
}

impl Kriging {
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
            let lower = MatRef::from_column_major_slice(&self.lower, count, count);
            f64::solve_lower(
                lower,
                MatMut::from_column_major_slice_mut(dual, count, 1),
                Par::Seq,
            );
            f64::solve_upper(
                lower.transpose(),
                MatMut::from_column_major_slice_mut(dual, count, 1),
                Par::Seq,
            );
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
