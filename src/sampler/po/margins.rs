//! A preconditioner's correction for the unmeasured margins of an image.
//!
//! The circulant `C` pretends that the margins are measured, with weight `c`, through the filter `H`.
//! With `U` selecting the rows of a margin, Woodbury's identity takes that back:
//!
//! `(C − c Hᵀ U Uᵀ H)⁻¹ = C⁻¹ + C⁻¹ Hᵀ U (Uᵀ G U)⁻¹ Uᵀ H C⁻¹`, where `G = 1/c − H C⁻¹ Hᵀ`.
//!
//! `G` is circulant, so a transform along the margin leaves one small Toeplitz matrix for each frequency.
//! The corrections for rows and for columns are added, which is wrong only where the two margins cross.

use nalgebra::DMatrix;
use num_complex::{Complex, Complex64};

use crate::field::kernels::vectorised;
use crate::linalg::fft::{Fft, complex, complex_mut, narrowed};
use crate::linalg::vector;
use crate::model::law::WeightedBand;
use crate::{Real, Scratch};

/// A wider margin would take more memory than the whole solver.
const MOST_LINES: usize = 96;

/// Which lines of a grid of two axes a band leaves unmeasured.
pub(super) struct Outline {
    grid: [usize; 2],
    /// For each axis, the longest run of unmeasured coordinates, which may wrap around.
    lines: [Vec<usize>; 2],
    /// The band's mean weight elsewhere.
    pub level: f64,
    pub gains: Vec<Complex64>,
}

impl Outline {
    pub(super) fn find(band: &WeightedBand, grid: &[usize]) -> Option<Self> {
        let grid: [usize; 2] = grid.try_into().ok()?;
        let mut measured = grid.map(|side| vec![false; side]);
        for (site, _) in band.weights.iter().enumerate().filter(|entry| *entry.1 != 0.0) {
            (measured[0][site / grid[1]], measured[1][site % grid[1]]) = (true, true);
        }
        let lines = measured.map(|measured| {
            let side = measured.len();
            let run = |start: usize| {
                (start..start + side).map(|at| at % side).take_while(|&at| !measured[at]).collect::<Vec<_>>()
            };
            let longest = (0..side).filter(|&at| measured[(at + side - 1) % side]).map(run).max_by_key(Vec::len);
            longest.filter(|run| (2..=MOST_LINES).contains(&run.len())).unwrap_or_default()
        });
        let inside = (grid[0] - lines[0].len()) * (grid[1] - lines[1].len());
        let gains = band
            .filter
            .as_ref()
            .map_or_else(|| vec![Complex::ONE; Fft::<f64>::frequencies_of(&grid)], |filter| filter.gains.clone());
        let level = band.weights.iter().sum::<f64>() / inside as f64;
        (inside < band.weights.len()).then_some(Self { grid, lines, level, gains })
    }
}

/// One margin: some lines of the grid.
struct Margin<T> {
    fft: Fft<T>,
    /// The first site of each line, and the step along it.
    starts: Vec<usize>,
    step: usize,
    /// The lower triangle of `L⁻¹`, where `L Lᴴ = Uᵀ G U`: entry by entry, each with all its frequencies.
    inverse: Vec<Complex<T>>,
}

pub(super) struct Margins<T> {
    /// `H C⁻¹`.
    gains: Vec<Complex<T>>,
    margins: Vec<Margin<T>>,
}

impl<T: Real> Margins<T> {
    /// `inverse` holds the eigenvalues of `C⁻¹`, and `rest` those of `C` without the band, whose term has this weight.
    pub(super) fn new(outline: &Outline, weight: f64, inverse: &[T], rest: &[f64]) -> Self {
        let ([rows, columns], fft) = (outline.grid, Fft::<f64>::new(&outline.grid));
        let scale = 1.0 / (weight * outline.level * fft.sites() as f64);
        let mut spectrum: Vec<f64> =
            inverse.iter().zip(rest).flat_map(|(inverse, rest)| [scale * rest * inverse.widen(), 0.0]).collect();
        let mut kernel = vec![0.0; fft.sites()];
        fft.inverse(&mut spectrum, &mut kernel, &mut Scratch::new());
        let geometry = [(columns, columns, 1), (1, rows, columns)].into_iter().zip(&outline.lines);
        let margins = geometry.filter(|(_, lines)| !lines.is_empty()).map(|((across, len, step), lines)| {
            let line = |lag: usize| (0..len).map(|at| kernel[lag * across + at * step]).collect::<Vec<_>>();
            let (fft, starts) = (Fft::new(&[len]), lines.iter().map(|line| line * across).collect());
            let inverse =
                inverse_factors(&(0..lines.len()).map(line).collect::<Vec<_>>(), (len * rows * columns) as f64);
            Margin { fft, starts, step, inverse: inverse.into_iter().map(narrowed).collect() }
        });
        let gains = outline.gains.iter().zip(inverse).map(|(gain, inverse)| narrowed(gain * inverse.widen())).collect();
        Self { gains, margins: margins.collect() }
    }

    /// Adds the correction for `residual` to `out`. Both are spectra.
    pub(super) fn add_correction(&self, fft: &Fft<T>, residual: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        scratch.with(residual.len() + 2 * fft.sites(), |room, scratch| {
            let (spectrum, fields) = room.split_at_mut(residual.len());
            let (field, correction) = fields.split_at_mut(fft.sites());
            vector::update_with(complex_mut(spectrum), complex(residual), &self.gains, |_, value, gain| value * gain);
            fft.inverse(spectrum, field, scratch);
            correction.fill(T::zero());
            self.margins.iter().for_each(|margin| margin.add_solution(field, correction, scratch));
            fft.forward(correction, spectrum, scratch);
            vector::update_with(complex_mut(out), complex(spectrum), &self.gains, |out, value, gain| {
                out + value * gain.conj()
            });
        });
    }
}

/// From the lines of `G`'s kernel by lag. `gain` is that of the unnormalised transforms around the solve.
fn inverse_factors(lags: &[Vec<f64>], gain: f64) -> Vec<Complex64> {
    let (size, fft) = (lags.len(), Fft::new(&[lags[0].len()]));
    let spectra: Vec<Vec<f64>> = lags.iter().map(|line| fft.spectrum_of(line)).collect();
    let mut factors = vec![Complex::ZERO; size * (size + 1) / 2 * fft.frequencies()];
    for frequency in 0..fft.frequencies() {
        // The factorisation reads only the lower triangle.
        let toeplitz =
            DMatrix::from_fn(size, size, |row, column| gain * complex(&spectra[row.saturating_sub(column)])[frequency]);
        let lower = toeplitz
            .cholesky()
            .map(|factor| factor.unpack())
            .filter(|lower| lower.diagonal().iter().all(|pivot| pivot.re > pivot.im.abs()));
        // Where round-off defeats it, that frequency goes uncorrected and only costs steps.
        let Some(inverse) = lower.and_then(|lower| lower.solve_lower_triangular(&DMatrix::identity(size, size))) else {
            continue;
        };
        triangle(size).enumerate().for_each(|(entry, at)| factors[entry * fft.frequencies() + frequency] = inverse[at]);
    }
    factors
}

fn triangle(size: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..size).flat_map(|row| (0..=row).map(move |column| (row, column)))
}

impl<T: Real> Margin<T> {
    fn add_solution(&self, field: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        let (size, width, len) = (self.starts.len(), self.fft.frequencies(), self.fft.sites());
        scratch.with(2 * width * (2 * size + 1) + len, |room, scratch| {
            let (line, room) = room.split_at_mut(len);
            let (given, room) = room.split_at_mut(2 * width * size);
            for (&start, spectrum) in self.starts.iter().zip(given.chunks_exact_mut(2 * width)) {
                line.iter_mut().zip(field[start..].iter().step_by(self.step)).for_each(|(value, &site)| *value = site);
                self.fft.forward(line, spectrum, scratch);
            }
            let (solved, sum) = room.split_at_mut(given.len());
            self.solve(complex(given), complex_mut(solved), complex_mut(sum));
            for (&start, spectrum) in self.starts.iter().zip(solved.chunks_exact_mut(2 * width)) {
                self.fft.inverse(spectrum, line, scratch);
                out[start..].iter_mut().step_by(self.step).zip(&*line).for_each(|(site, &value)| *site += value);
            }
        });
    }

    /// `solved ← L⁻ᴴ L⁻¹ given`, using each row of `L⁻¹` twice while it is in cache.
    fn solve(&self, given: &[Complex<T>], solved: &mut [Complex<T>], sum: &mut [Complex<T>]) {
        let width = sum.len();
        solved.fill(Complex::default());
        vectorised(
            #[inline(always)]
            || {
                for row in 0..self.starts.len() {
                    let entries = self.inverse[row * (row + 1) / 2 * width..][..(row + 1) * width].chunks_exact(width);
                    sum.fill(Complex::default());
                    for (entries, given) in entries.clone().zip(given.chunks_exact(width)) {
                        (0..width).for_each(|at| sum[at] += entries[at] * given[at]);
                    }
                    for (entries, solved) in entries.zip(solved.chunks_exact_mut(width)) {
                        (0..width).for_each(|at| solved[at] += entries[at].conj() * sum[at]);
                    }
                }
            },
        );
    }
}
