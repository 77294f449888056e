//! The circulant preconditioner's correction for the unmeasured margins of an image.
//!
//! The circulant `C` pretends that the margins are measured, with weight `c`, through the filter
//! `H`. With `U` selecting the rows of a margin, Woodbury's identity takes that back:
//!
//! `(C − c Hᵀ U Uᵀ H)⁻¹ = C⁻¹ + C⁻¹ Hᵀ U (Uᵀ G U)⁻¹ Uᵀ H C⁻¹`, where `G = 1/c − H C⁻¹ Hᵀ`.
//!
//! `G` is circulant, so a transform along the margin leaves one small Toeplitz matrix for each
//! frequency. The corrections for the axes are added, which is wrong only where margins cross.

use num_complex::{Complex, Complex64};

use crate::field::shape;
use crate::linalg::fft::{Fft, complex, complex_mut, narrowed};
use crate::linalg::toeplitz::{Inverses, MAX_SIZE};
use crate::linalg::vector;
use crate::model::quadratic::WeightedBand;
use crate::{Real, Scratch};

/// Which lines of an image, or planes of a blurred volume, a band leaves unmeasured.
pub(super) struct Margins {
    grid: Vec<usize>,
    /// For each axis, the longest run of unmeasured coordinates, which may wrap around.
    lines: Vec<Vec<usize>>,
    /// The band's mean weight elsewhere.
    mean_weight: f64,
    /// `H`.
    gains: Vec<Complex64>,
}

impl Margins {
    pub(super) fn find(band: &WeightedBand, grid: &[usize]) -> Option<Self> {
        if grid.len() != 2 && (grid.len() != 3 || band.filter.is_none()) {
            return None;
        }
        let mut measured: Vec<Vec<bool>> = grid.iter().map(|&side| vec![false; side]).collect();
        let mut weights = band.weights.iter();
        shape::for_each(grid, |at| {
            if weights.next() != Some(&0.0) {
                for (measured, &at) in measured.iter_mut().zip(at) {
                    measured[at] = true;
                }
            }
        });
        let lines: Vec<Vec<usize>> = measured.iter().map(|along| longest_gap(along)).collect();
        let sides = grid.iter().zip(&lines).map(|(side, gap)| side - gap.len());
        let inside: usize = sides.product();
        if inside == band.weights.len() {
            return None;
        }
        let gains = match &band.filter {
            Some(filter) => filter.gains.clone(),
            None => vec![Complex::ONE; Fft::<f64>::frequencies_of(grid)],
        };
        Some(Self {
            grid: grid.to_vec(),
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
            margins: (0..margins.grid.len())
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

/// One margin: some rows of the grid, some columns, or some planes.
struct Margin<T> {
    fft: Fft<T>,
    /// The first site of each line, and the steps from there to all its sites.
    starts: Vec<usize>,
    steps: Vec<usize>,
    /// `(Uᵀ G U)⁻¹` at each frequency.
    inverses: Inverses,
}

impl<T: Real> Margin<T> {
    fn new(margins: &Margins, axis: usize, kernel: &[f64]) -> Self {
        let across = shape::strides(&margins.grid)[axis];
        let mut sides = margins.grid.clone();
        sides[axis] = 1;
        let steps = shape::map(&sides, |at| shape::index(&margins.grid, at.iter().copied()));
        let lines = &margins.lines[axis];
        let along = Fft::new(&sides);
        let spectrum_at = |lag: usize| {
            let line: Vec<f64> = steps
                .iter()
                .map(|step| kernel[lag * across + step])
                .collect();
            along.spectrum_of(&line)
        };
        let spectra: Vec<Vec<f64>> = (0..lines.len()).map(spectrum_at).collect();
        // This undoes the gain of the transforms around the solve.
        let gain = steps.len() as f64 * kernel.len() as f64;
        let entry = |frequency: usize, lag: usize| gain * complex(&spectra[lag])[frequency];
        Self {
            fft: Fft::new(&sides),
            starts: lines.iter().map(|line| line * across).collect(),
            steps,
            inverses: Inverses::new(along.frequencies(), lines.len(), entry),
        }
    }

    fn add_solution(&self, field: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        let width = 2 * self.fft.frequencies();
        let len = self.fft.sites();
        scratch.with(len + width * self.starts.len(), |room, scratch| {
            let (line, spectra) = room.split_at_mut(len);
            for (&start, spectrum) in self.starts.iter().zip(spectra.chunks_exact_mut(width)) {
                for (value, step) in line.iter_mut().zip(&self.steps) {
                    *value = field[start + step];
                }
                self.fft.forward(line, spectrum, scratch);
            }
            self.inverses.solve(complex_mut(spectra));
            for (&start, spectrum) in self.starts.iter().zip(spectra.chunks_exact_mut(width)) {
                self.fft.inverse(spectrum, line, scratch);
                for (step, &value) in self.steps.iter().zip(&*line) {
                    out[start + step] += value;
                }
            }
        });
    }
}
