//! The circulant preconditioner's correction for the unmeasured margins of an image.
//!
//! The circulant `C` pretends that the margins are measured, with weight `c`, through the filter
//! `H`. With `U` selecting the rows of a margin, Woodbury's identity takes that back:
//!
//! `(C − c Hᵀ U Uᵀ H)⁻¹ = C⁻¹ + C⁻¹ Hᵀ U (Uᵀ G U)⁻¹ Uᵀ H C⁻¹`, where `G = 1/c − H C⁻¹ Hᵀ`.
//!
//! `G` is circulant, so a transform along the margin leaves one small Toeplitz matrix for each
//! frequency. The corrections for rows and for columns are added, which is wrong only where the two
//! margins cross.

use num_complex::{Complex, Complex64};

use crate::linalg::fft::{Fft, complex, complex_mut, narrowed};
use crate::linalg::toeplitz::{Inverses, MAX_SIZE};
use crate::linalg::vector;
use crate::model::quadratic::WeightedBand;
use crate::{Real, Scratch};

/// Which lines of a grid of two axes a band leaves unmeasured.
pub(super) struct Margins {
    grid: [usize; 2],
    /// For each axis, the longest run of unmeasured coordinates, which may wrap around.
    lines: [Vec<usize>; 2],
    /// The band's mean weight elsewhere.
    mean_weight: f64,
    /// `H`.
    gains: Vec<Complex64>,
}

impl Margins {
    pub(super) fn find(band: &WeightedBand, grid: &[usize]) -> Option<Self> {
        let grid: [usize; 2] = grid.try_into().ok()?;
        let mut measured = grid.map(|side| vec![false; side]);
        for (site, &weight) in band.weights.iter().enumerate() {
            if weight != 0.0 {
                measured[0][site / grid[1]] = true;
                measured[1][site % grid[1]] = true;
            }
        }
        let lines = measured.map(|measured| longest_gap(&measured));
        let inside = (grid[0] - lines[0].len()) * (grid[1] - lines[1].len());
        if inside == band.weights.len() {
            return None;
        }
        let gains = match &band.filter {
            Some(filter) => filter.gains.clone(),
            None => vec![Complex::ONE; Fft::<f64>::frequencies_of(&grid)],
        };
        Some(Self {
            grid,
            lines,
            mean_weight: band.weights.iter().sum::<f64>() / inside as f64,
            gains,
        })
    }

    /// The band's eigenvalues if the margins were measured like the rest.
    pub(super) fn filled_eigenvalues(&self) -> Vec<f64> {
        let powers = self.gains.iter().map(|gain| gain.norm_sqr());
        powers.map(|power| self.mean_weight * power).collect()
    }
}

/// The longest run of unmeasured coordinates, unless it is too short or too long to correct.
fn longest_gap(measured: &[bool]) -> Vec<usize> {
    let side = measured.len();
    let gap = |start: usize| -> Vec<usize> {
        let onwards = (start..start + side).map(|at| at % side);
        onwards.take_while(|&at| !measured[at]).collect()
    };
    let starts = (0..side).filter(|&at| measured[(at + side - 1) % side]);
    let longest = starts.map(gap).max_by_key(Vec::len);
    longest
        .filter(|gap| (2..=MAX_SIZE).contains(&gap.len()))
        .unwrap_or_default()
}

/// The second term of Woodbury's identity.
pub(super) struct Correction<T> {
    /// `H C⁻¹`.
    gains: Vec<Complex<T>>,
    margins: Vec<Margin<T>>,
}

impl<T: Real> Correction<T> {
    /// `inverse` holds the eigenvalues of `C⁻¹`, and `others` those of `C` without the band, whose
    /// term has this weight.
    pub(super) fn new(margins: &Margins, weight: f64, inverse: &[T], others: &[f64]) -> Self {
        // `G = (C − c HᵀH) C⁻¹ / c`, which has no cancellation. `kernel` is its first column.
        let fft = Fft::<f64>::new(&margins.grid);
        let scale = 1.0 / (weight * margins.mean_weight * fft.sites() as f64);
        let mut spectrum: Vec<f64> = inverse
            .iter()
            .zip(others)
            .flat_map(|(inverse, others)| [scale * others * inverse.widen(), 0.0])
            .collect();
        let mut kernel = vec![0.0; fft.sites()];
        fft.inverse(&mut spectrum, &mut kernel, &mut Scratch::new());
        let gains = margins.gains.iter().zip(inverse);
        Self {
            gains: gains
                .map(|(gain, inverse)| narrowed(gain * inverse.widen()))
                .collect(),
            margins: (0..2)
                .filter(|&axis| !margins.lines[axis].is_empty())
                .map(|axis| Margin::new(margins, axis, &kernel))
                .collect(),
        }
    }

    /// Adds the correction for `r` to `z`. Both are spectra.
    pub(super) fn add(&self, fft: &Fft<T>, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) {
        scratch.with(r.len() + 2 * fft.sites(), |room, scratch| {
            let (spectrum, fields) = room.split_at_mut(r.len());
            let (field, solved) = fields.split_at_mut(fft.sites());
            // `H C⁻¹ r`.
            vector::update_with(
                complex_mut(spectrum),
                complex(r),
                &self.gains,
                |_, r, gain| r * gain,
            );
            fft.inverse(spectrum, field, scratch);
            // `U (Uᵀ G U)⁻¹ Uᵀ` times that.
            solved.fill(T::zero());
            for margin in &self.margins {
                margin.add_solution(field, solved, scratch);
            }
            // `C⁻¹ Hᵀ` times that.
            fft.forward(solved, spectrum, scratch);
            vector::update_with(
                complex_mut(z),
                complex(spectrum),
                &self.gains,
                |z, value, gain| z + value * gain.conj(),
            );
        });
    }
}

/// One margin: some rows of the grid, or some columns.
struct Margin<T> {
    fft: Fft<T>,
    /// The first site of each line, and the step along it.
    starts: Vec<usize>,
    step: usize,
    /// `(Uᵀ G U)⁻¹` at each frequency.
    inverses: Inverses,
}

impl<T: Real> Margin<T> {
    fn new(margins: &Margins, axis: usize, kernel: &[f64]) -> Self {
        let [rows, columns] = margins.grid;
        let (across, len, step) = [(columns, columns, 1), (1, rows, columns)][axis];
        let lines = &margins.lines[axis];
        let along = Fft::new(&[len]);
        let spectrum_at = |lag: usize| {
            let line: Vec<f64> = (0..len)
                .map(|at| kernel[lag * across + at * step])
                .collect();
            along.spectrum_of(&line)
        };
        let spectra: Vec<Vec<f64>> = (0..lines.len()).map(spectrum_at).collect();
        // This undoes the gain of the transforms around the solve.
        let gain = (len * rows * columns) as f64;
        let entry = |frequency: usize, lag: usize| gain * complex(&spectra[lag])[frequency];
        Self {
            fft: Fft::new(&[len]),
            starts: lines.iter().map(|line| line * across).collect(),
            step,
            inverses: Inverses::new(along.frequencies(), lines.len(), entry),
        }
    }

    fn add_solution(&self, field: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        let width = 2 * self.fft.frequencies();
        let len = self.fft.sites();
        scratch.with(len + width * self.starts.len(), |room, scratch| {
            let (line, spectra) = room.split_at_mut(len);
            for (&start, spectrum) in self.starts.iter().zip(spectra.chunks_exact_mut(width)) {
                for (value, &site) in line
                    .iter_mut()
                    .zip(field[start..].iter().step_by(self.step))
                {
                    *value = site;
                }
                self.fft.forward(line, spectrum, scratch);
            }
            self.inverses.solve(complex_mut(spectra));
            for (&start, spectrum) in self.starts.iter().zip(spectra.chunks_exact_mut(width)) {
                self.fft.inverse(spectrum, line, scratch);
                for (site, &value) in out[start..].iter_mut().step_by(self.step).zip(&*line) {
                    *site += value;
                }
            }
        });
    }
}
