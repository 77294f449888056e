//! The modes of a precision that repeats with a period `p`.
//!
//! Such a `Q` is block diagonal in the Fourier basis. A block holds the frequencies that alias
//! together, which differ by multiples of `n/p` on each axis. Its entries are read from each term's
//! responses to the impulses of one cell. The block of the opposite frequencies is its conjugate,
//! so one of each pair is kept. A few blocks are their own conjugates.
//!
//! Each block has modes `V` with `Vᴴ Q V = I`. With two terms, `V` solves their generalised
//! eigenproblem, so that `Vᴴ Q₂ V = diag(β)` too. With `m` frequencies in a block, set-up costs
//! `O(m² n)` and `m` transforms for each term that is not circulant.

use std::f64::consts::TAU;

use nalgebra::{DMatrix, DVector};
use num_complex::{Complex, Complex64};

use crate::error::error;
use crate::field::{shape, widen};
use crate::linalg::fft::{Fft, complex, complex_mut, narrowed};
use crate::model::Model;
use crate::{Real, Result, Scratch};

/// A transformed response is good to a few `ε` of its peak. A pivot below this many is taken for
/// zero.
const ROUND_OFF: f64 = 8.0;

/// Where a spectrum keeps a frequency, and the sign of the imaginary part there.
type Slot<T> = (u32, T);

pub(super) struct Modes<T> {
    pub fft: Fft<T>,
    pub period: Vec<usize>,
    pub log_det: f64,
    /// The least pivot of any block, the greatest, and the error of the blocks' entries.
    pub least: f64,
    pub greatest: f64,
    pub error: f64,
    /// The modes of the blocks that are their own conjugates come first. This counts them.
    pub self_conjugate: usize,
    /// `β`: the second term's share of each mode.
    pub betas: Vec<f64>,
    /// Each block's frequencies.
    slots: Vec<Slot<T>>,
    /// Each block's `V`, row by row.
    vectors: Vec<Complex<T>>,
}

impl<T: Real> Modes<T> {
    pub(super) fn new(model: &Model<T>, fft: &Fft<T>, period: &[usize]) -> Result<Self> {
        let grid = shape::squeeze(&model.shape);
        let cell = shape::map(period, <[usize]>::to_vec);
        let size = cell.len();
        let mut terms = Vec::with_capacity(model.terms.len());
        for term in 0..model.terms.len() {
            terms.push(Entries::new(model, term, fft, &cell)?);
        }
        let peaks = terms
            .iter()
            .zip(&model.weights)
            .map(|(term, weight)| weight * term.peak());
        let round_off = ROUND_OFF * T::EPS * peaks.sum::<f64>();

        // A block is named by its least frequency, which is a site of the decimated grid.
        let coarse: Vec<usize> = grid
            .iter()
            .zip(period)
            .map(|(side, period)| side / period)
            .collect();
        let opposite = shape::opposites(&coarse);
        let mut kept: Vec<usize> = (0..opposite.len())
            .filter(|&block| block == opposite[block])
            .collect();
        let self_conjugate = size * kept.len();
        kept.extend((0..opposite.len()).filter(|&block| block < opposite[block]));

        let count = size * kept.len();
        crate::memory::require(
            (2 * size * count * size_of::<T>()) as f64,
            "the blocks of frequencies",
        )?;
        let mut modes = Self {
            fft: fft.clone(),
            period: period.to_vec(),
            log_det: 0.0,
            least: f64::INFINITY,
            greatest: 0.0,
            error: round_off / ROUND_OFF,
            self_conjugate,
            betas: Vec::with_capacity(count),
            slots: Vec::with_capacity(count),
            vectors: Vec::with_capacity(size * count),
        };
        for block in kept {
            let least = shape::coordinates(&coarse, block);
            let aliases: Vec<Vec<usize>> = shape::map(period, |at| {
                (0..at.len())
                    .map(|axis| least[axis] + at[axis] * coarse[axis])
                    .collect()
            });
            let first = modes.slots.len();
            for frequency in &aliases {
                let (position, conjugate) = fft.position(frequency);
                let sign = if conjugate { -T::one() } else { T::one() };
                modes.slots.push((position as u32, sign));
            }
            let waves = DMatrix::from_fn(size, size, |site, alias| {
                wave(&grid, &cell[site], &aliases[alias])
            });
            let parts: Vec<_> = terms
                .iter()
                .zip(&model.weights)
                .map(|(term, &weight)| term.block(&modes.slots[first..], &waves).scale(weight))
                .collect();
            let second = match &parts[..] {
                [_, second] => second.clone(),
                _ => DMatrix::zeros(size, size),
            };
            let Some((v, betas, pivots)) = diagonalise(parts.into_iter().sum(), second, round_off)
            else {
                return Err(error!(
                    NotPositiveDefinite,
                    "the block of frequency {} is singular",
                    shape::site_text(&coarse, block)
                ));
            };
            modes
                .vectors
                .extend(v.transpose().iter().copied().map(narrowed));
            modes.betas.extend(betas);
            modes.least = pivots.iter().copied().fold(modes.least, f64::min);
            modes.greatest = pivots.iter().copied().fold(modes.greatest, f64::max);
            let log_det: f64 = pivots.iter().map(|pivot| pivot.ln()).sum();
            // Any other block stands for its conjugate too.
            modes.log_det += if first < self_conjugate {
                log_det
            } else {
                2.0 * log_det
            };
        }
        Ok(modes)
    }

    /// The number of modes that are kept.
    pub(super) fn len(&self) -> usize {
        self.slots.len()
    }

    /// `Vᴴ spectrum`, over the number of sites.
    pub(super) fn analyse(&self, spectrum: &[T], out: &mut [Complex<T>]) {
        let size = shape::len(&self.period);
        let scale = T::of(1.0 / self.fft.sites() as f64);
        out.fill(Complex::default());
        for (alias, (row, &slot)) in self.vectors.chunks_exact(size).zip(&self.slots).enumerate() {
            let value = read(complex(spectrum), slot) * scale;
            for (out, entry) in out[alias / size * size..].iter_mut().zip(row) {
                *out += entry.conj() * value;
            }
        }
    }

    /// [`analyse`](Self::analyse), into a new vector.
    pub(super) fn coefficients(&self, spectrum: &[T]) -> Vec<Complex<T>> {
        let mut coefficients = vec![Complex::default(); self.slots.len()];
        self.analyse(spectrum, &mut coefficients);
        coefficients
    }

    /// `V coefficients` plus its conjugate at the opposite frequencies, so a block that is its own
    /// partner is first halved.
    pub(super) fn synthesise(&self, coefficients: &mut [Complex<T>], out: &mut [T]) {
        let size = shape::len(&self.period);
        for value in coefficients[..self.self_conjugate].iter_mut() {
            *value *= T::of(0.5);
        }
        out.fill(T::zero());
        let spectrum = complex_mut(out);
        let blocks = self
            .vectors
            .chunks_exact(size * size)
            .zip(self.slots.chunks_exact(size));
        for ((block, slots), coefficients) in blocks.zip(coefficients.chunks_exact(size)) {
            for (row, &(position, sign)) in block.chunks_exact(size).zip(slots) {
                let value: Complex<T> = row
                    .iter()
                    .zip(coefficients)
                    .map(|(entry, value)| entry * value)
                    .sum();
                spectrum[position as usize] += Complex::new(value.re, sign * value.im);
            }
        }
        self.fft.make_hermitian(out, 1.0);
    }
}

/// The Fourier wave of a frequency, at a site.
fn wave(grid: &[usize], site: &[usize], frequency: &[usize]) -> Complex64 {
    let turns =
        (0..grid.len()).map(|axis| (site[axis] * frequency[axis]) as f64 / grid[axis] as f64);
    Complex::cis(TAU * turns.sum::<f64>())
}

/// A term's block entries: its eigenvalues if it is circulant, or else its responses to a cell's
/// impulses.
enum Entries<T> {
    Diagonal(Vec<f64>),
    Responses(Vec<Vec<T>>),
}

impl<T: Real> Entries<T> {
    fn new(model: &Model<T>, index: usize, fft: &Fft<T>, cell: &[Vec<usize>]) -> Result<Self> {
        let term = &model.terms[index];
        let grid = shape::squeeze(&model.shape);
        let mut scratch = Scratch::new();
        if let Some(spectrum) = term
            .spectrum(&grid)
            .filter(|spectrum| spectrum.exact && spectrum.bands.is_empty())
        {
            return Ok(Self::Diagonal(spectrum.circulant));
        }
        let respond = |at: &Vec<usize>| {
            let mut impulse = vec![T::zero(); fft.sites()];
            let mut response = vec![T::zero(); fft.sites()];
            impulse[shape::index(&grid, at.iter().copied())] = T::one();
            term.add_apply(&impulse, 1.0, &mut response, &mut scratch)?;
            Ok(fft.spectrum_of(&response))
        };
        Ok(Self::Responses(
            cell.iter().map(respond).collect::<Result<_>>()?,
        ))
    }

    /// The scale of the transforms' round-off. Given eigenvalues have none.
    fn peak(&self) -> f64 {
        let Self::Responses(responses) = self else {
            return 0.0;
        };
        let values = responses.iter().flatten();
        values.fold(0.0, |peak, value| value.widen().abs().max(peak))
    }

    /// The term's block. `waves` has a row for each site of the cell and a column for each
    /// frequency of the block.
    fn block(&self, slots: &[Slot<T>], waves: &DMatrix<Complex64>) -> DMatrix<Complex64> {
        let size = slots.len();
        match self {
            Self::Diagonal(values) => DMatrix::from_diagonal(&DVector::from_fn(size, |at, _| {
                values[slots[at].0 as usize].into()
            })),
            Self::Responses(responses) => {
                let entry = |alias: usize, site: usize| {
                    let value = read(complex(&responses[site]), slots[alias]);
                    Complex::new(value.re.widen(), value.im.widen()) / size as f64
                };
                DMatrix::from_fn(size, size, entry) * waves
            }
        }
    }
}

fn read<T: Real>(spectrum: &[Complex<T>], (position, sign): Slot<T>) -> Complex<T> {
    Complex::new(
        spectrum[position as usize].re,
        sign * spectrum[position as usize].im,
    )
}

/// `V`, `β` and the pivots of `Q` for one block, unless it is singular to round-off.
fn diagonalise(
    q: DMatrix<Complex64>,
    q2: DMatrix<Complex64>,
    round_off: f64,
) -> Option<(DMatrix<Complex64>, Vec<f64>, Vec<f64>)> {
    // Q = L Lᴴ. A complex square root never fails, so the pivots are checked here.
    let l = q.cholesky()?.unpack();
    let pivots: Vec<f64> = l
        .diagonal()
        .iter()
        .map(|pivot| (pivot * pivot).re)
        .collect();
    if !pivots.iter().all(|&pivot| pivot > round_off) {
        return None;
    }
    // L⁻¹ Q₂ L⁻ᴴ = U diag(β) Uᴴ, and then V = L⁻ᴴ U.
    let l_inverse = l.solve_lower_triangular(&DMatrix::identity(pivots.len(), pivots.len()))?;
    let eigen = (&l_inverse * q2 * l_inverse.adjoint()).symmetric_eigen();
    let v = l_inverse.ad_mul(&eigen.eigenvectors);
    Some((v, widen(eigen.eigenvalues.as_slice()), pivots))
}
