//! Sweeps over the rows of a sparse precision.

use nalgebra_sparse::CsrMatrix;
use rayon::prelude::*;

use crate::Real;
use crate::linalg::lanczos;
use crate::linalg::sparse::{self, Sparse};

/// Fewer sites than this are not worth a thread.
const MIN_SHARE: usize = 8192;

/// Each site given the others is normal, with mean `centre − Σ couplings · x` and this standard deviation.
pub(super) struct Conditionals<T> {
    couplings: CsrMatrix<T>,
    centres: Vec<T>,
    pub spreads: Vec<T>,
}

impl<T: Real> Conditionals<T> {
    pub(super) fn new(matrix: &Sparse, rhs: Option<Vec<T>>) -> Self {
        let (size, diagonal) = (matrix.nrows(), sparse::diagonal(matrix));
        let couplings = sparse::from_rows(size, size, |site, entries| {
            entries.extend(
                sparse::row(matrix, site)
                    .filter(|entry| entry.0 != site && entry.1 != 0.0)
                    .map(|(other, value)| (other, value / diagonal[site])),
            );
        });
        let centres = (0..size)
            .map(|site| {
                rhs.as_ref()
                    .map_or(T::zero(), |rhs| T::of(rhs[site].widen() / diagonal[site]))
            })
            .collect();
        Self {
            couplings: sparse::convert(&couplings),
            centres,
            spreads: diagonal
                .iter()
                .map(|entry| T::of(entry.sqrt().recip()))
                .collect(),
        }
    }

    #[inline]
    pub(super) fn mean(&self, site: usize, x: &[T]) -> T {
        sparse::row(&self.couplings, site).fold(self.centres[site], |mean, (other, coupling)| {
            mean - coupling * x[other]
        })
    }

    /// One sweep, over-relaxed by `omega`, with this share of the noise that keeps the target invariant.
    pub(super) fn relax(
        &self,
        x: &mut [T],
        white: &[T],
        omega: f64,
        variance: f64,
        backward: bool,
    ) {
        let (scale, omega) = (
            T::of((variance * omega * (2.0 - omega)).sqrt()),
            T::of(omega),
        );
        let update = |site: usize| {
            x[site] = x[site]
                + omega * (self.mean(site, x) - x[site])
                + scale * self.spreads[site] * white[site]
        };
        if backward {
            (0..white.len()).rev().for_each(update)
        } else {
            (0..white.len()).for_each(update)
        }
    }

    /// Sets of sites that are not coupled to each other, by greedy colouring.
    pub(super) fn colours(&self) -> Vec<Vec<usize>> {
        let (mut colour_of, mut colours) = (Vec::<usize>::new(), Vec::<Vec<usize>>::new());
        for site in 0..self.spreads.len() {
            let taken = |colour: usize| {
                sparse::row(&self.couplings, site)
                    .any(|(other, _)| colour_of.get(other) == Some(&colour))
            };
            let colour = (0..colours.len())
                .find(|&colour| !taken(colour))
                .unwrap_or(colours.len());
            colours.resize(colours.len().max(colour + 1), Vec::new());
            colours[colour].push(site);
            colour_of.push(colour);
        }
        colours
    }

    /// Redraws sites of one colour, in parallel. `white` holds their noise, and is overwritten.
    pub(super) fn redraw(&self, sites: &[usize], x: &mut [T], white: &mut [T]) {
        let draw = |(value, &site): (&mut T, &usize)| {
            *value = self.mean(site, x) + self.spreads[site] * *value
        };
        if sites.len() < 2 * MIN_SHARE {
            white.iter_mut().zip(sites).for_each(draw);
        } else {
            white
                .par_iter_mut()
                .zip(sites)
                .with_min_len(MIN_SHARE)
                .for_each(draw);
        }
        sites
            .iter()
            .zip(white)
            .for_each(|(&site, value)| x[site] = *value);
    }
}

/// The extreme eigenvalues of `M⁻¹Q`, where `M` is the diagonal, or with `omega` the SSOR matrix.
pub(super) fn eigenvalue_bounds(matrix: &Sparse, omega: Option<f64>) -> (f64, f64) {
    let (size, diagonal) = (matrix.nrows(), sparse::diagonal(matrix));
    // `(D/ω + L)⁻¹`, or its transpose.
    let substitute = |x: &mut [f64], omega: f64, transposed: bool| {
        for site in (0..size).map(|step| if transposed { size - 1 - step } else { step }) {
            let known = sparse::row(matrix, site)
                .filter(|entry| entry.0 != site && (entry.0 > site) == transposed);
            x[site] = (x[site] - known.map(|(other, value)| value * x[other]).sum::<f64>()) * omega
                / diagonal[site];
        }
    };
    let scales: Vec<f64> = diagonal
        .iter()
        .map(|entry| {
            omega
                .map_or(entry.recip(), |omega| (2.0 / omega - 1.0) * entry)
                .sqrt()
        })
        .collect();
    let product = |x: &[f64], out: &mut [f64], scratch: &mut crate::Scratch<f64>| {
        scratch.with(size, |inner, _| {
            crate::linalg::vector::update_with(inner, x, &scales, |_, x, scale| x * scale);
            omega
                .iter()
                .for_each(|&omega| substitute(inner, omega, true));
            out.fill(0.0);
            sparse::add_product(out, 1.0, matrix, inner);
            omega
                .iter()
                .for_each(|&omega| substitute(out, omega, false));
            crate::linalg::vector::multiply(out, &scales);
        });
    };
    // They set only the speed, so a large model makes do with rough ones.
    lanczos::extremes(&product, size, if size <= 1024 { 1e-10 } else { 0.02 })
}
