//! Sweeps over the rows of a sparse precision.
//!
//! Given the other sites, site `i` is normal with mean `(bᵢ − Σⱼ Qᵢⱼ xⱼ)/Qᵢᵢ`, summed over `j ≠ i`,
//! and variance `1/Qᵢᵢ`. Drawing from that, site after site, is Gibbs sampling. Over-relaxation
//! moves `ω` times as far towards that mean, and keeps the conditional invariant with `ω (2 − ω)`
//! times its variance.

use nalgebra_sparse::CsrMatrix;
use rayon::prelude::*;

use crate::Real;
use crate::linalg::sparse::{self, Sparse};

/// Fewer sites than this are not worth a thread.
const MIN_SITES_PER_THREAD: usize = 8192;

#[derive(Clone, Copy)]
pub(super) enum Direction {
    Forward,
    Backward,
}

/// The full conditionals: site `i` has the mean `offsets[i] − Σⱼ couplings[i, j] xⱼ`.
pub(super) struct Conditionals<T> {
    /// `Qᵢⱼ/Qᵢᵢ`, off the diagonal.
    couplings: CsrMatrix<T>,
    /// `bᵢ/Qᵢᵢ`.
    offsets: Vec<T>,
    /// The standard deviations, `1/√Qᵢᵢ`.
    pub sds: Vec<T>,
}

impl<T: Real> Conditionals<T> {
    pub(super) fn new(matrix: &Sparse, rhs: Option<Vec<T>>) -> Self {
        let size = matrix.nrows();
        let diagonal = sparse::diagonal(matrix);
        let couplings = sparse::from_rows(size, size, |site, entries| {
            entries.extend(
                sparse::row(matrix, site)
                    .filter(|entry| entry.0 != site && entry.1 != 0.0)
                    .map(|(other, value)| (other, value / diagonal[site])),
            );
        });
        let offsets = (0..size)
            .map(|site| {
                rhs.as_ref()
                    .map_or(T::zero(), |rhs| T::of(rhs[site].widen() / diagonal[site]))
            })
            .collect();
        Self {
            couplings: sparse::convert(&couplings),
            offsets,
            sds: diagonal
                .iter()
                .map(|entry| T::of(entry.sqrt().recip()))
                .collect(),
        }
    }

    #[inline]
    pub(super) fn mean(&self, site: usize, x: &[T]) -> T {
        sparse::row(&self.couplings, site).fold(self.offsets[site], |mean, (other, coupling)| {
            mean - coupling * x[other]
        })
    }

    /// One sweep, over-relaxed by `omega`, with this share of the noise that keeps the target
    /// invariant.
    pub(super) fn relax(
        &self,
        x: &mut [T],
        white: &[T],
        omega: f64,
        variance: f64,
        direction: Direction,
    ) {
        let scale = T::of((variance * omega * (2.0 - omega)).sqrt());
        let omega = T::of(omega);
        let update = |site: usize| {
            x[site] = x[site]
                + omega * (self.mean(site, x) - x[site])
                + scale * self.sds[site] * white[site]
        };
        match direction {
            Direction::Forward => (0..white.len()).for_each(update),
            Direction::Backward => (0..white.len()).rev().for_each(update),
        }
    }

    /// Sets of sites that are not coupled to each other, by greedy colouring.
    pub(super) fn colours(&self) -> Vec<Vec<usize>> {
        let mut colour_of = Vec::<usize>::new();
        let mut colours = Vec::<Vec<usize>>::new();
        for site in 0..self.sds.len() {
            let taken = |colour: usize| {
                sparse::row(&self.couplings, site)
                    .any(|(other, _)| colour_of.get(other) == Some(&colour))
            };
            let colour = (0..colours.len())
                .find(|&colour| !taken(colour))
                .unwrap_or(colours.len());
            if colour == colours.len() {
                colours.push(Vec::new());
            }
            colours[colour].push(site);
            colour_of.push(colour);
        }
        colours
    }

    /// Redraws sites of one colour, in parallel. `white` holds their noise, and is overwritten.
    pub(super) fn redraw(&self, sites: &[usize], x: &mut [T], white: &mut [T]) {
        let draw = |(value, &site): (&mut T, &usize)| {
            *value = self.mean(site, x) + self.sds[site] * *value
        };
        if sites.len() < 2 * MIN_SITES_PER_THREAD {
            white.iter_mut().zip(sites).for_each(draw);
        } else {
            white
                .par_iter_mut()
                .zip(sites)
                .with_min_len(MIN_SITES_PER_THREAD)
                .for_each(draw);
        }
        for (&site, value) in sites.iter().zip(white) {
            x[site] = *value;
        }
    }
}
