//! Multiplication by a repeating pattern, without leaving the Fourier domain.
//!
//! A pattern of period `p` has only the frequencies that are multiples of `n/p`. So the product's
//! spectrum is a sum of a few shifted copies of the field's.

use std::f64::consts::TAU;

use bytemuck::{cast_slice, cast_slice_mut};
use num_complex::Complex;

use super::{Fft, complex, complex_mut, narrowed};
use crate::field::shape;
use crate::field::simd::vectorised;
use crate::linalg::vector;
use crate::{Real, Scratch};

/// The aliases that move a row of the field to one row of the product.
struct Aliases<T> {
    rows: Vec<usize>,
    /// Each one's shift along the row, and its factor.
    along: Vec<(usize, Complex<T>)>,
}

pub(crate) struct Pattern<T>(Vec<Aliases<T>>);

impl<T: Real> Pattern<T> {
    /// `grid` has no axis of length 1, and `value` takes the index of a site.
    pub(crate) fn new(grid: &[usize], period: &[usize], value: impl Fn(usize) -> f64) -> Self {
        let last = grid.len() - 1;
        let cell = shape::map(period, <[usize]>::to_vec);
        let shift = |wave: &[usize], axis: usize| wave[axis] * grid[axis] / period[axis];
        let factor = |wave: &[usize]| {
            let turns = |at: &[usize]| {
                (0..=last)
                    .map(|axis| (wave[axis] * at[axis]) as f64 / period[axis] as f64)
                    .sum::<f64>()
            };
            let sum: Complex<f64> = cell
                .iter()
                .map(|at| {
                    Complex::cis(-TAU * turns(at)) * value(shape::index(grid, at.iter().copied()))
                })
                .sum();
            // With a period of two every wave is real, and so is the sum, but for round-off.
            let sum = if period.iter().all(|&period| period <= 2) {
                sum.re.into()
            } else {
                sum
            };
            narrowed(sum / cell.len() as f64)
        };
        let aliases = |waves: &[Vec<usize>]| Aliases {
            rows: shape::map(&grid[..last], |at| {
                shape::index(
                    &grid[..last],
                    (0..last).map(|axis| (at[axis] + shift(&waves[0], axis)) % grid[axis]),
                )
            }),
            along: waves
                .iter()
                .map(|wave| (shift(wave, last), factor(wave)))
                .collect(),
        };
        Self(cell.chunks(period[last]).map(aliases).collect())
    }

    pub(crate) fn multiply(
        &self,
        fft: &Fft<T>,
        spectrum: &[T],
        product: &mut [T],
        scratch: &mut Scratch<T>,
    ) {
        let side = fft.row_sites();
        let width = fft.row_frequencies();
        let spectrum = complex(spectrum);
        product.fill(T::zero());
        scratch.with(2 * (side + width), |line, _| {
            // A whole row of frequencies and the start of it again, so that any shifted stretch is
            // in one piece.
            let line = complex_mut(line);
            for (row, &opposite) in fft.opposite_rows.iter().enumerate() {
                let kept = &spectrum[row * width..][..width];
                let opposites = &spectrum[opposite * width..][1..side - width + 1];
                line[..width].copy_from_slice(kept);
                vectorised(
                    #[inline(always)]
                    || {
                        for (value, opposite) in
                            line[width..].iter_mut().zip(opposites.iter().rev())
                        {
                            *value = opposite.conj();
                        }
                    },
                );
                line[side..].copy_from_slice(kept);
                let shifted = |shift: usize| &line[side - shift..][..width];
                for Aliases { rows, along } in &self.0 {
                    let out = &mut complex_mut(product)[rows[row] * width..][..width];
                    match along[..] {
                        // The usual factor of two takes one pass, in real arithmetic.
                        [(first, a), (second, b)] if a.im.is_zero() && b.im.is_zero() => {
                            let [x, y]: [&[T]; 2] =
                                [first, second].map(|shift| cast_slice(shifted(shift)));
                            vector::update_with(cast_slice_mut(out), x, y, move |sum: T, x, y| {
                                sum + a.re * x + b.re * y
                            });
                        }
                        _ => {
                            for &(shift, factor) in along {
                                vector::update(out, shifted(shift), move |sum, value| {
                                    sum + value * factor
                                });
                            }
                        }
                    }
                }
            }
        });
        fft.make_hermitian(product, 0.5);
    }
}
