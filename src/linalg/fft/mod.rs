//! Real Fourier transforms on any number of axes.
//!
//! A spectrum keeps the non-negative frequencies of the last axis, in row-major order. It is held
//! as a real slice of (re, im) pairs, so that solvers treat it like any other vector. Neither
//! direction is normalised: a round trip multiplies by the number of sites.
//!
//! The frequencies that are left out are the conjugates of their opposites. In the *edge* columns,
//! of frequency zero and Nyquist's, both of a pair are kept, and must agree.
//!
//! | File | Job |
//! | --- | --- |
//! | `axis.rs` | Chooses the transform for one axis |
//! | `lanes.rs`, `wide.rs` | Cooley–Tukey transforms of several lines at once |
//! | `paired.rs` | A real transform from a complex one of half the length |
//! | `even.rs` | The real spectrum of a field that is even along each axis |
//! | `synthesis.rs` | Noise and the inverse transform in one, for a draw on two axes |
//! | `pattern.rs` | The product with a periodic pattern, as a convolution of spectra |

mod axis;
mod even;
mod lanes;
mod paired;
mod pattern;
mod synthesis;
pub(crate) mod tally;
mod wide;

use std::sync::Arc;

use num_complex::Complex;

use self::axis::{Columns, Rows};
pub(crate) use self::even::{even_spectrum, orthant_of, unfolded};
pub(crate) use self::pattern::Pattern;
pub(crate) use self::synthesis::Synthesis;
use self::wide::LANES;
use super::vector;
use crate::field::shape;
use crate::{Noise, Real, Scratch};

pub(crate) fn complex<T: Real>(spectrum: &[T]) -> &[Complex<T>] {
    bytemuck::cast_slice(spectrum)
}

pub(crate) fn complex_mut<T: Real>(spectrum: &mut [T]) -> &mut [Complex<T>] {
    bytemuck::cast_slice_mut(spectrum)
}

pub(crate) fn narrowed<T: Real>(value: Complex<f64>) -> Complex<T> {
    Complex::new(T::of(value.re), T::of(value.im))
}

/// An immutable plan for one shape.
#[derive(Clone)]
pub(crate) struct Fft<T> {
    shape: Vec<usize>,
    rows: Arc<Rows<T>>,
    /// For each axis but the last.
    axes: Arc<[Columns<T>]>,
    /// For each row of a spectrum, the row of the opposite frequencies.
    opposite_rows: Vec<usize>,
}

impl<T: Real> Fft<T> {
    pub(crate) fn new(shape: &[usize]) -> Self {
        let shape = shape::squeeze(shape);
        let (leading, last) = shape.split_at(shape.len() - 1);
        let rows = Arc::new(Rows::new(shape::len(leading), last[0]));
        let axes = leading.iter().map(|&side| Columns::new(side)).collect();
        let opposite_rows = shape::opposites(leading);
        Self {
            shape,
            rows,
            axes,
            opposite_rows,
        }
    }

    pub(crate) fn sites(&self) -> usize {
        shape::len(&self.shape)
    }

    /// The number of complex values in a spectrum.
    pub(crate) fn frequencies(&self) -> usize {
        self.opposite_rows.len() * self.row_frequencies()
    }

    /// The same count, without making a plan.
    pub(crate) fn frequencies_of(shape: &[usize]) -> usize {
        let last = shape::squeeze(shape).pop().unwrap_or(1);
        shape::len(shape) / last * (last / 2 + 1)
    }

    fn row_sites(&self) -> usize {
        self.shape[self.axes.len()]
    }

    fn row_frequencies(&self) -> usize {
        self.row_sites() / 2 + 1
    }

    /// The columns of a spectrum that hold their own opposite frequencies.
    fn edge_columns(&self) -> impl Iterator<Item = usize> + use<T> {
        let nyquist = self
            .row_sites()
            .is_multiple_of(2)
            .then_some(self.row_sites() / 2);
        std::iter::once(0).chain(nyquist)
    }

    /// Whether the opposite of the frequency at this position is kept too.
    pub(crate) fn is_edge(&self, position: usize) -> bool {
        self.edge_columns()
            .any(|column| column == position % self.row_frequencies())
    }

    /// The frequency at `position` in a spectrum, in cycles across the grid on each axis.
    pub(crate) fn frequency_text(&self, position: usize) -> String {
        let mut shape = self.shape.clone();
        shape[self.axes.len()] = self.row_frequencies();
        shape::site_text(&shape, position)
    }

    /// Sums a symmetric function over all frequencies, from its values on those that are kept.
    pub(crate) fn sum(&self, value: impl Fn(usize) -> f64) -> f64 {
        2.0 * (0..self.frequencies()).map(&value).sum::<f64>() - self.sum_over_edges(value)
    }

    fn sum_over_edges(&self, value: impl Fn(usize) -> f64) -> f64 {
        let column = |first| (first..self.frequencies()).step_by(self.row_frequencies());
        self.edge_columns().flat_map(column).map(value).sum()
    }

    /// The inner product of two fields, from their spectra, by Parseval's identity.
    pub(crate) fn dot(&self, a: &[T], b: &[T]) -> f64 {
        let edges = self.sum_over_edges(|at| {
            (2 * at..2 * at + 2)
                .map(|part| a[part].widen() * b[part].widen())
                .sum()
        });
        (2.0 * vector::dot(a, b) - edges) / self.sites() as f64
    }

    /// The spectrum of white noise of variance `2/sites`, drawn without a transform.
    pub(crate) fn fill_white(&self, noise: &mut dyn Noise<T>, spectrum: &mut [T]) {
        noise.fill_normal(spectrum);
        self.make_hermitian(spectrum, std::f64::consts::FRAC_1_SQRT_2);
    }

    /// Replaces each value in the edge columns by `factor` times its sum with its opposite's
    /// conjugate.
    pub(crate) fn make_hermitian(&self, spectrum: &mut [T], factor: f64) {
        let spectrum = complex_mut(spectrum);
        let width = self.row_frequencies();
        for (row, &opposite) in self.opposite_rows.iter().enumerate() {
            if opposite < row {
                continue;
            }
            for column in self.edge_columns() {
                let here = row * width + column;
                let there = opposite * width + column;
                let value = (spectrum[here] + spectrum[there].conj()) * T::of(factor);
                spectrum[here] = value;
                spectrum[there] = value.conj();
            }
        }
    }

    /// The spectrum of `field`.
    ///
    /// The edge columns come out Hermitian to the last bit, or a solver would try to fit their
    /// round-off.
    pub(crate) fn forward(&self, field: &[T], spectrum: &mut [T], scratch: &mut Scratch<T>) {
        self.rows.forward(field, complex_mut(spectrum), scratch);
        self.transform_leading_axes(complex_mut(spectrum), false, scratch);
        self.make_hermitian(spectrum, 0.5);
    }

    /// The field of a spectrum, times the number of sites. Destroys `spectrum`.
    pub(crate) fn inverse(&self, spectrum: &mut [T], field: &mut [T], scratch: &mut Scratch<T>) {
        let spectrum = complex_mut(spectrum);
        self.invert_leading_axes(spectrum, scratch);
        self.rows.inverse(spectrum, field, scratch);
    }

    /// The same at some sites alone, which come in rising order. It skips the rows that have none.
    pub(crate) fn inverse_at(
        &self,
        spectrum: &mut [T],
        sites: &[u32],
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) {
        let spectrum = complex_mut(spectrum);
        self.invert_leading_axes(spectrum, scratch);
        let (side, width) = (self.row_sites(), self.row_frequencies());
        let bands = spectrum.chunks_mut(LANES * width);
        scratch.with(self.sites().min(LANES * side), |room, scratch| {
            let mut done = 0;
            for (rows, start) in bands.zip((0..).step_by(LANES * side)) {
                let band = &mut room[..rows.len() / width * side];
                let end = sites.partition_point(|&site| (site as usize) < start + band.len());
                if end > done {
                    self.rows.inverse(rows, band, scratch);
                }
                for (out, &site) in out[done..end].iter_mut().zip(&sites[done..end]) {
                    *out = band[site as usize - start];
                }
                done = end;
            }
        });
    }

    fn invert_leading_axes(&self, spectrum: &mut [Complex<T>], scratch: &mut Scratch<T>) {
        self.transform_leading_axes(spectrum, true, scratch);
        for row in spectrum.chunks_exact_mut(self.row_frequencies()) {
            // Only round-off is left in these.
            for column in self.edge_columns() {
                row[column].im = T::zero();
            }
        }
    }

    /// Where a spectrum keeps a frequency, and whether it keeps the conjugate, under the opposite
    /// one.
    pub(crate) fn position(&self, frequency: &[usize]) -> (usize, bool) {
        let last = self.axes.len();
        let width = self.row_frequencies();
        let row = shape::index(&self.shape[..last], frequency.iter().copied());
        if frequency[last] < width {
            return (row * width + frequency[last], false);
        }
        let column = self.row_sites() - frequency[last];
        (self.opposite_rows[row] * width + column, true)
    }

    /// The spectrum of `field`, in a new vector.
    pub(crate) fn spectrum_of(&self, field: &[T]) -> Vec<T> {
        let mut spectrum = vec![T::zero(); 2 * self.frequencies()];
        self.forward(field, &mut spectrum, &mut Scratch::new());
        spectrum
    }

    /// Transforms `field`, lets `edit` change the spectrum, and transforms back.
    pub(crate) fn filter(
        &self,
        field: &mut [T],
        scratch: &mut Scratch<T>,
        edit: impl FnOnce(&mut [Complex<T>]),
    ) {
        scratch.with(2 * self.frequencies(), |spectrum, scratch| {
            self.forward(field, spectrum, scratch);
            edit(complex_mut(spectrum));
            self.inverse(spectrum, field, scratch);
        });
    }

    fn transform_leading_axes(
        &self,
        spectrum: &mut [Complex<T>],
        inverse: bool,
        scratch: &mut Scratch<T>,
    ) {
        tally::count();
        let mut slab_len = spectrum.len();
        for (plan, side) in self.axes.iter().zip(&self.shape) {
            for slab in spectrum.chunks_exact_mut(slab_len) {
                plan.run(slab, slab_len / side, inverse, scratch);
            }
            slab_len /= side;
        }
    }
}

/// The least length from `len` upward that is even, and whose only factors are 2, 3 and 5.
pub(crate) fn fast_len(len: usize) -> usize {
    let without = |mut rest: usize, factor: usize| {
        while rest.is_multiple_of(factor) {
            rest /= factor;
        }
        rest
    };
    (len.max(1)..)
        .find(|&len| len.is_multiple_of(2) && [2, 3, 5].into_iter().fold(len, without) == 1)
        .unwrap_or(len)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Stream;

    const SHAPES: [&[usize]; 13] = [
        &[1],
        &[7],
        &[12],
        &[5, 1],
        &[3, 20],
        &[17, 7],
        &[2, 3, 4],
        &[32, 16],
        &[16, 48],
        &[4, 16, 16],
        &[30, 90],
        &[25, 2],
        &[9, 14],
    ];

    #[test]
    fn the_even_and_the_partial_transform_agree_with_the_whole_one() {
        for shape in SHAPES {
            let (fft, halves) = (Fft::<f64>::new(shape), orthant_of(shape));
            let mut orthant = vec![0.0; shape::len(&halves)];
            Stream::new(1, 0).fill_normal(&mut orthant);
            let field = shape::map(shape, |at| {
                let mirrored = at.iter().zip(shape).map(|(&at, side)| at.min(side - at));
                orthant[shape::index(&halves, mirrored)]
            });
            let (mut whole, even) = (fft.spectrum_of(&field), even_spectrum(shape, orthant));
            assert_eq!(even.len(), fft.frequencies());
            for (whole, even) in complex(&whole).iter().zip(even) {
                assert!((whole - even).norm() < 1e-12, "{shape:?}");
            }
            let sites: Vec<u32> = (0..field.len() as u32)
                .filter(|site| site % 1500 < 300 && site % 3 != 1)
                .collect();
            let mut back = vec![f64::NAN; sites.len()];
            fft.inverse_at(&mut whole, &sites, &mut back, &mut Scratch::new());
            for (back, site) in back.iter().zip(sites) {
                let error = back / field.len() as f64 - field[site as usize];
                assert!(error.abs() < 1e-13, "{shape:?}");
            }
        }
    }

    #[test]
    fn transforms_match_the_definition_on_awkward_shapes() {
        let mut scratch = Scratch::new();
        for shape in SHAPES {
            let fft = Fft::<f64>::new(shape);
            let mut field = vec![0.0; fft.sites()];
            Stream::new(1, 0).fill_normal(&mut field);
            let mut spectrum = fft.spectrum_of(&field);
            let mut kept = fft.shape.clone();
            kept[fft.axes.len()] = fft.row_frequencies();
            for (position, value) in complex(&spectrum).iter().enumerate() {
                let frequency = shape::coordinates(&kept, position);
                let waves = shape::map(&fft.shape, |at| {
                    let turns = (0..at.len())
                        .map(|axis| (at[axis] * frequency[axis]) as f64 / fft.shape[axis] as f64);
                    Complex::cis(-std::f64::consts::TAU * turns.sum::<f64>())
                });
                let expected: Complex<f64> =
                    waves.iter().zip(&field).map(|(wave, x)| wave * x).sum();
                assert!((value - expected).norm() < 1e-11, "{shape:?}");
            }
            assert!(
                (fft.dot(&spectrum, &spectrum) / vector::dot(&field, &field) - 1.0).abs() < 1e-13
            );
            let mut back = vec![f64::NAN; field.len()];
            fft.inverse(&mut spectrum, &mut back, &mut scratch);
            assert!(
                back.iter()
                    .zip(&field)
                    .all(|(back, x)| (back / field.len() as f64 - x).abs() < 1e-13)
            );
        }
    }
}
