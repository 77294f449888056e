//! A preconditioner's correction for the unmeasured margins of an image.
//!
//! The circulant `C` pretends that the margins are measured, with weight `c`, through the filter `H`.
//! With `U` selecting the rows of a margin, Woodbury's identity takes that back:
//!
//! `(C − c Hᵀ U Uᵀ H)⁻¹ = C⁻¹ + C⁻¹ Hᵀ U (Uᵀ G U)⁻¹ Uᵀ H C⁻¹`, where `G = 1/c − H C⁻¹ Hᵀ`.
//!
//! `G` is circulant, so a transform along the margin leaves one small Toeplitz matrix for each frequency.
//! The corrections for rows and for columns are added, which is wrong only where the two margins cross.

use num_complex::{Complex, Complex64};

use crate::linalg::fft::{Fft, complex, complex_mut, narrowed};
use crate::linalg::toeplitz::{Inverses, MAX_SIZE};
use crate::linalg::vector;
use crate::model::quadratic::WeightedBand;
use crate::{Real, Scratch};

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
        for (site, _) in band
            .weights
            .iter()
            .enumerate()
            .filter(|entry| *entry.1 != 0.0)
        {
            (measured[0][site / grid[1]], measured[1][site % grid[1]]) = (true, true);
        }
        let lines = measured.map(|measured| {
            let side = measured.len();
            let run = |start: usize| {
                (start..start + side)
                    .map(|at| at % side)
                    .take_while(|&at| !measured[at])
                    .collect::<Vec<_>>()
            };
            let longest = (0..side)
                .filter(|&at| measured[(at + side - 1) % side])
                .map(run)
                .max_by_key(Vec::len);
            longest
                .filter(|run| (2..=MAX_SIZE).contains(&run.len()))
                .unwrap_or_default()
        });
        let inside = (grid[0] - lines[0].len()) * (grid[1] - lines[1].len());
        let gains = band.filter.as_ref().map_or_else(
            || vec![Complex::ONE; Fft::<f64>::frequencies_of(&grid)],
            |filter| filter.gains.clone(),
        );
        let level = band.weights.iter().sum::<f64>() / inside as f64;
        (inside < band.weights.len()).then_some(Self {
            grid,
            lines,
            level,
            gains,
        })
    }
}

/// One margin: some lines of the grid.
struct Margin<T> {
    fft: Fft<T>,
    /// The first site of each line, and the step along it.
    starts: Vec<usize>,
    step: usize,
    /// `(Uᵀ G U)⁻¹` at each frequency.
    inverses: Inverses,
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
        let mut spectrum: Vec<f64> = inverse
            .iter()
            .zip(rest)
            .flat_map(|(inverse, rest)| [scale * rest * inverse.widen(), 0.0])
            .collect();
        let mut kernel = vec![0.0; fft.sites()];
        fft.inverse(&mut spectrum, &mut kernel, &mut Scratch::new());
        let geometry = [(columns, columns, 1), (1, rows, columns)]
            .into_iter()
            .zip(&outline.lines);
        let margins =
            geometry
                .filter(|(_, lines)| !lines.is_empty())
                .map(|((across, len, step), lines)| {
                    let line = |lag: usize| {
                        (0..len)
                            .map(|at| kernel[lag * across + at * step])
                            .collect::<Vec<_>>()
                    };
                    let (fft, starts) = (
                        Fft::new(&[len]),
                        lines.iter().map(|line| line * across).collect(),
                    );
                    let along = Fft::new(&[len]);
                    let spectra: Vec<Vec<f64>> = (0..lines.len())
                        .map(|lag| along.spectrum_of(&line(lag)))
                        .collect();
                    // This undoes the gain of the transforms around the solve.
                    let gain = (len * rows * columns) as f64;
                    let inverses =
                        Inverses::new(along.frequencies(), lines.len(), |frequency, lag| {
                            gain * complex(&spectra[lag])[frequency]
                        });
                    Margin {
                        fft,
                        starts,
                        step,
                        inverses,
                    }
                });
        let gains = outline
            .gains
            .iter()
            .zip(inverse)
            .map(|(gain, inverse)| narrowed(gain * inverse.widen()))
            .collect();
        Self {
            gains,
            margins: margins.collect(),
        }
    }

    /// Adds the correction for `residual` to `out`. Both are spectra.
    pub(super) fn add_correction(
        &self,
        fft: &Fft<T>,
        residual: &[T],
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) {
        scratch.with(residual.len() + 2 * fft.sites(), |room, scratch| {
            let (spectrum, fields) = room.split_at_mut(residual.len());
            let (field, correction) = fields.split_at_mut(fft.sites());
            vector::update_with(
                complex_mut(spectrum),
                complex(residual),
                &self.gains,
                |_, value, gain| value * gain,
            );
            fft.inverse(spectrum, field, scratch);
            correction.fill(T::zero());
            self.margins
                .iter()
                .for_each(|margin| margin.add_solution(field, correction, scratch));
            fft.forward(correction, spectrum, scratch);
            vector::update_with(
                complex_mut(out),
                complex(spectrum),
                &self.gains,
                |out, value, gain| out + value * gain.conj(),
            );
        });
    }
}

impl<T: Real> Margin<T> {
    fn add_solution(&self, field: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        let (width, len) = (2 * self.fft.frequencies(), self.fft.sites());
        scratch.with(len + width * self.starts.len(), |room, scratch| {
            let (line, spectra) = room.split_at_mut(len);
            for (&start, spectrum) in self.starts.iter().zip(spectra.chunks_exact_mut(width)) {
                line.iter_mut()
                    .zip(field[start..].iter().step_by(self.step))
                    .for_each(|(value, &site)| *value = site);
                self.fft.forward(line, spectrum, scratch);
            }
            self.inverses.solve(complex_mut(spectra));
            for (&start, spectrum) in self.starts.iter().zip(spectra.chunks_exact_mut(width)) {
                self.fft.inverse(spectrum, line, scratch);
                out[start..]
                    .iter_mut()
                    .step_by(self.step)
                    .zip(&*line)
                    .for_each(|(site, &value)| *site += value);
            }
        });
    }
}
