//! Multiplication by a repeating pattern, without leaving the Fourier domain.
//!
//! A pattern of period `p` has only the frequencies that are multiples of `n/p`. So the product's spectrum is
//! a sum of a few shifted copies of the field's.

use std::f64::consts::TAU;

use num_complex::Complex;

use super::{Fft, complex, complex_mut, narrowed};
use crate::field::shape;
use crate::linalg::vector;
use crate::{Real, Scratch};

struct Alias<T> {
    factor: Complex<T>,
    /// The row of the product that each row of the field moves to, and the shift along it.
    rows: Vec<usize>,
    shift: usize,
}

pub(crate) struct Pattern<T>(Vec<Alias<T>>);

impl<T: Real> Pattern<T> {
    /// `grid` has no axis of length 1, and `value` takes the index of a site.
    pub(crate) fn new(grid: &[usize], period: &[usize], value: impl Fn(usize) -> f64) -> Self {
        let (last, cell) = (grid.len() - 1, shape::map(period, <[usize]>::to_vec));
        let alias = |wave: &Vec<usize>| {
            let turns =
                |at: &[usize]| (0..=last).map(|axis| (wave[axis] * at[axis]) as f64 / period[axis] as f64).sum::<f64>();
            let sum: Complex<f64> = cell
                .iter()
                .map(|at| Complex::cis(-TAU * turns(at)) * value(shape::index(grid, at.iter().copied())))
                .sum();
            let shift = |axis: usize| wave[axis] * grid[axis] / period[axis];
            let rows = shape::map(&grid[..last], |at| {
                shape::index(&grid[..last], (0..last).map(|axis| (at[axis] + shift(axis)) % grid[axis]))
            });
            // With a period of two every wave is real, and so is the sum, but for round-off.
            let sum = if period.iter().all(|&period| period <= 2) { sum.re.into() } else { sum };
            Alias { factor: narrowed(sum / cell.len() as f64), rows, shift: shift(last) }
        };
        Self(cell.iter().map(alias).collect())
    }

    pub(crate) fn multiply(&self, fft: &Fft<T>, spectrum: &[T], product: &mut [T], scratch: &mut Scratch<T>) {
        let (side, width, spectrum) = (fft.row_sites(), fft.row_frequencies(), complex(spectrum));
        product.fill(T::zero());
        scratch.with(2 * (side + width), |line, _| {
            // A whole row of frequencies and the start of it again, so that any shifted stretch is in one piece.
            let line = complex_mut(line);
            for (row, &opposite) in fft.opposite_rows.iter().enumerate() {
                let (kept, mirrored) =
                    (&spectrum[row * width..][..width], &spectrum[opposite * width..][1..side - width + 1]);
                line[..width].copy_from_slice(kept);
                line[width..].iter_mut().zip(mirrored.iter().rev()).for_each(|(value, mirror)| *value = mirror.conj());
                line[side..].copy_from_slice(kept);
                for &Alias { factor, ref rows, shift } in &self.0 {
                    let out = &mut complex_mut(product)[rows[row] * width..][..width];
                    let shifted = &line[side - shift..][..width];
                    if factor.im.is_zero() {
                        vector::add_scaled::<T>(
                            bytemuck::cast_slice_mut(out),
                            factor.re.widen(),
                            bytemuck::cast_slice(shifted),
                        );
                    } else {
                        vector::update(out, shifted, |sum, value| sum + value * factor);
                    }
                }
            }
        });
        fft.make_hermitian(product, 0.5);
    }
}
