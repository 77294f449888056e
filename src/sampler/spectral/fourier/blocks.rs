//! A precision that repeats with a period `p`, and so is block diagonal in the Fourier basis.
//!
//! A block holds the frequencies that differ by multiples of `n/p`. Its entries are read from each term's
//! responses to the impulses of one cell. The block of the opposite frequencies is its conjugate, so one
//! of each pair is kept; a few are their own partner.
//!
//! Each block has modes `V` with `Vᴴ Q V = I`. With two terms they diagonalise both, as in
//! [`pencil`](super::pencil), and new weights cost `O(n)`. With more, new weights start afresh.

use std::f64::consts::TAU;
use std::sync::Arc;

use nalgebra::{DMatrix, DVector};
use num_complex::{Complex, Complex64};

use super::Spectral;
use super::pencil::{Mode, Pencil};
use crate::error::error;
use crate::field::{shape, widen};
use crate::linalg::fft::{Fft, complex, complex_mut, narrowed};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::singular;
use crate::{Noise, Real, Result, Scratch};

/// Where a spectrum keeps a frequency, and the sign of the imaginary part there.
type Slot<T> = (u32, T);

struct Modes<T> {
    fft: Fft<T>,
    period: Vec<usize>,
    weights: Vec<f64>,
    log_det: f64,
    /// The modes that are their own conjugates come first. This counts them.
    single: usize,
    slots: Vec<Slot<T>>,
    /// Each block's `V`, row by row.
    vectors: Vec<Complex<T>>,
    /// `β`: the second term's share of each mode.
    shares: Vec<f64>,
    /// The mean at the first weights and the second term's pull there, on each mode, over the number of sites.
    mean: Vec<Complex<T>>,
    pull: Vec<Complex<T>>,
}

#[derive(Clone)]
pub(super) struct Blocks<T> {
    modes: Arc<Modes<T>>,
    /// The weights of the two terms, over the first ones.
    scales: [f64; 2],
}

impl<T: Real> Blocks<T> {
    pub(super) fn new(model: &Model<T>, fft: &Fft<T>, period: &[usize]) -> Result<Self> {
        let mut modes =
            Modes::new(model, fft, period).map_err(|cause| singular::explain(cause, model))?;
        let mut mean = model.rhs().map_or_else(
            || vec![T::zero(); 2 * fft.frequencies()],
            |rhs| fft.spectrum_of(&rhs),
        );
        modes.mean = modes.coefficients(&mean);
        modes.pull = vec![Complex::default(); modes.mean.len()];
        if model.terms.len() == 2 {
            let mut field = vec![T::zero(); fft.sites()];
            modes.synthesise(&mut modes.mean.clone(), &mut mean);
            fft.inverse(&mut mean, &mut field, &mut Scratch::new());
            modes.pull = modes.coefficients(&fft.spectrum_of(&model.residual(1, &field)));
        }
        Ok(Self {
            modes: Arc::new(modes),
            scales: [1.0; 2],
        })
    }

    fn eigenvalue(&self, share: f64) -> f64 {
        self.scales[0] * (1.0 - share) + self.scales[1] * share
    }
}

/// A term's block entries: its eigenvalues if it is circulant, or else its responses to a cell's impulses.
enum Entries<T> {
    Diagonal(Vec<f64>),
    Responses(Vec<Vec<T>>),
}

impl<T: Real> Entries<T> {
    fn new(model: &Model<T>, index: usize, fft: &Fft<T>, cell: &[Vec<usize>]) -> Self {
        let (term, grid, mut scratch) = (
            &model.terms[index],
            shape::squeeze(&model.shape),
            Scratch::new(),
        );
        if let Some(spectrum) = term
            .spectrum(&grid)
            .filter(|spectrum| spectrum.exact && spectrum.bands.is_empty())
        {
            return Self::Diagonal(spectrum.circulant);
        }
        let respond = |at: &Vec<usize>| {
            let (mut impulse, mut response) =
                (vec![T::zero(); fft.sites()], vec![T::zero(); fft.sites()]);
            impulse[shape::index(&grid, at.iter().copied())] = T::one();
            term.add_apply(&impulse, 1.0, &mut response, &mut scratch);
            fft.spectrum_of(&response)
        };
        Self::Responses(cell.iter().map(respond).collect())
    }

    /// `waves` has a row for each site of the cell and a column for each frequency of the block.
    fn block(&self, slots: &[Slot<T>], waves: &DMatrix<Complex64>) -> DMatrix<Complex64> {
        let size = slots.len();
        match self {
            Self::Diagonal(values) => DMatrix::from_diagonal(&DVector::from_fn(size, |at, _| {
                values[slots[at].0 as usize].into()
            })),
            Self::Responses(responses) => {
                let entry = |member: usize, site: usize| {
                    let value = read(complex(&responses[site]), slots[member]);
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

/// `V`, `β` and `log det Q` for one block, unless it is singular to round-off.
fn diagonalise(
    whole: DMatrix<Complex64>,
    second: DMatrix<Complex64>,
    round_off: f64,
) -> Option<(DMatrix<Complex64>, Vec<f64>, f64)> {
    // A complex square root never fails, so the pivots are checked here.
    let lower = whole.cholesky()?.unpack();
    let pivots: Vec<f64> = lower
        .diagonal()
        .iter()
        .map(|pivot| (pivot * pivot).re)
        .collect();
    pivots
        .iter()
        .all(|&pivot| pivot > round_off)
        .then_some(())?;
    let inverse = lower.solve_lower_triangular(&DMatrix::identity(pivots.len(), pivots.len()))?;
    let eigen = (&inverse * second * inverse.adjoint()).symmetric_eigen();
    Some((
        inverse.ad_mul(&eigen.eigenvectors),
        widen(eigen.eigenvalues.as_slice()),
        pivots.iter().map(|pivot| pivot.ln()).sum(),
    ))
}

impl<T: Real> Modes<T> {
    fn new(model: &Model<T>, fft: &Fft<T>, period: &[usize]) -> Result<Self> {
        let grid = shape::squeeze(&model.shape);
        let bases: Vec<usize> = grid
            .iter()
            .zip(period)
            .map(|(side, period)| side / period)
            .collect();
        let cell = shape::map(period, <[usize]>::to_vec);
        let terms: Vec<_> = (0..model.terms.len())
            .map(|term| Entries::new(model, term, fft, &cell))
            .collect();
        let opposite = shape::opposites(&bases);
        let singles: Vec<usize> = (0..opposite.len())
            .filter(|&base| base == opposite[base])
            .collect();
        let (size, pairs) = (
            cell.len(),
            (0..opposite.len()).filter(|&base| base < opposite[base]),
        );
        let count = size * (singles.len() + pairs.clone().count());
        crate::memory::require(
            (2 * size * count * size_of::<T>()) as f64,
            "the blocks of frequencies",
        )?;
        let (slots, vectors, shares) = (
            Vec::with_capacity(count),
            Vec::with_capacity(size * count),
            Vec::with_capacity(count),
        );
        let (weights, single, mean, pull) = (
            model.weights.clone(),
            size * singles.len(),
            Vec::new(),
            Vec::new(),
        );
        let mut modes = Self {
            fft: fft.clone(),
            period: period.to_vec(),
            weights,
            log_det: 0.0,
            single,
            slots,
            vectors,
            shares,
            mean,
            pull,
        };
        let peak = |(term, weight): (&Entries<T>, &f64)| match term {
            Entries::Responses(responses) => {
                weight
                    * responses
                        .iter()
                        .flatten()
                        .fold(0.0, |most, value| value.widen().abs().max(most))
            }
            Entries::Diagonal(_) => 0.0,
        };
        let round_off = 8.0 * T::EPS * terms.iter().zip(&model.weights).map(peak).sum::<f64>();
        for base in singles.iter().copied().chain(pairs) {
            let corner = shape::coordinates(&bases, base);
            let members = shape::map(period, |at| {
                (0..at.len())
                    .map(|axis| corner[axis] + at[axis] * bases[axis])
                    .collect::<Vec<_>>()
            });
            let first = modes.slots.len();
            let slot = |(position, conjugate): (usize, bool)| {
                (
                    position as u32,
                    if conjugate { -T::one() } else { T::one() },
                )
            };
            modes.slots.extend(
                members
                    .iter()
                    .map(|frequency| slot(fft.position(frequency))),
            );
            let turns = |site: &[usize], frequency: &[usize]| {
                (0..grid.len())
                    .map(|axis| (site[axis] * frequency[axis]) as f64 / grid[axis] as f64)
                    .sum::<f64>()
            };
            let waves = DMatrix::from_fn(size, size, |site, member| {
                Complex::cis(TAU * turns(&cell[site], &members[member]))
            });
            let blocks: Vec<_> = terms
                .iter()
                .zip(&model.weights)
                .map(|(term, &weight)| term.block(&modes.slots[first..], &waves).scale(weight))
                .collect();
            let second = if let [_, second] = &blocks[..] {
                second.clone()
            } else {
                DMatrix::zeros(size, size)
            };
            let Some((vectors, shares, log_det)) =
                diagonalise(blocks.into_iter().sum(), second, round_off)
            else {
                return Err(error!(
                    NotPositiveDefinite,
                    "the block of frequency {} is singular",
                    shape::site_text(&bases, base)
                ));
            };
            modes
                .vectors
                .extend(vectors.transpose().iter().copied().map(narrowed));
            modes.shares.extend(shares);
            modes.log_det += if first < single {
                log_det
            } else {
                2.0 * log_det
            };
        }
        Ok(modes)
    }

    /// `Vᴴ spectrum`, over the number of sites.
    fn analyse(&self, spectrum: &[T], out: &mut [Complex<T>]) {
        let (size, share) = (
            shape::len(&self.period),
            T::of(1.0 / self.fft.sites() as f64),
        );
        out.fill(Complex::default());
        for (member, (row, &slot)) in self.vectors.chunks_exact(size).zip(&self.slots).enumerate() {
            let value = read(complex(spectrum), slot) * share;
            out[member / size * size..]
                .iter_mut()
                .zip(row)
                .for_each(|(out, entry)| *out += entry.conj() * value);
        }
    }

    fn coefficients(&self, spectrum: &[T]) -> Vec<Complex<T>> {
        let mut coefficients = vec![Complex::default(); self.slots.len()];
        self.analyse(spectrum, &mut coefficients);
        coefficients
    }

    /// `V coefficients` plus its mirror image, so a block that is its own partner is first halved.
    fn synthesise(&self, coefficients: &mut [Complex<T>], out: &mut [T]) {
        let size = shape::len(&self.period);
        coefficients[..self.single]
            .iter_mut()
            .for_each(|value| *value *= T::of(0.5));
        out.fill(T::zero());
        let spectrum = complex_mut(out);
        for ((block, slots), coefficients) in self
            .vectors
            .chunks_exact(size * size)
            .zip(self.slots.chunks_exact(size))
            .zip(coefficients.chunks_exact(size))
        {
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

impl<T: Real> Spectral<T> for Blocks<T> {
    fn reweight(&mut self, model: &Model<T>) -> Result<()> {
        if model.terms.len() == 2 {
            let scales = [0, 1].map(|term| model.weights[term] / self.modes.weights[term]);
            // The shares are good to `ε` of their sum, which a far greater ratio of scales would magnify.
            if (scales[0] / scales[1]).ln().abs() < -0.3 * T::EPS.ln() {
                self.scales = scales;
                return Ok(());
            }
        }
        *self = Self::new(model, &self.modes.fft, &self.modes.period)?;
        Ok(())
    }

    fn spectrum(&self, noise: Option<&mut dyn Noise<T>>, out: &mut [T], scratch: &mut Scratch<T>) {
        let modes = &*self.modes;
        scratch.with(3 * modes.slots.len(), |room, _| {
            let (spreads, white) = room.split_at_mut(modes.slots.len());
            match noise {
                Some(noise) => noise.fill_normal(white),
                None => white.fill(T::zero()),
            }
            vector::scale(&mut white[..2 * modes.single], 2f64.sqrt());
            let (values, twice_sites) = (complex_mut(white), 2.0 * modes.fft.sites() as f64);
            let push = T::of(twice_sites * (self.scales[1] - self.scales[0]));
            vector::update(spreads, &modes.shares, |_, share| {
                T::of((twice_sites * self.eigenvalue(share)).sqrt().recip())
            });
            vector::update_with(values, spreads, &modes.pull, move |white, spread, pull| {
                (white + pull * (push * spread)) * spread
            });
            vector::update(values, &modes.mean, |value, mean| value + mean);
            modes.synthesise(values, out);
        });
    }

    fn solve(&self, spectrum: &mut [T], scratch: &mut Scratch<T>) {
        scratch.with(2 * self.modes.slots.len(), |room, _| {
            let values = complex_mut(room);
            self.modes.analyse(spectrum, values);
            vector::update(values, &self.modes.shares, |value, share| {
                value * T::of(self.eigenvalue(share).recip())
            });
            self.modes.synthesise(values, spectrum);
        });
    }

    fn log_det(&self) -> f64 {
        let sum = |shares: &[f64]| {
            shares
                .iter()
                .map(|&share| self.eigenvalue(share).ln())
                .sum::<f64>()
        };
        let (single, paired) = self.modes.shares.split_at(self.modes.single);
        self.modes.log_det + sum(single) + 2.0 * sum(paired)
    }

    fn pencil(&self, model: &Model<T>, mean: &[T]) -> Result<Pencil> {
        let modes = &*self.modes;
        let mode = |at: usize| {
            // Round-off must not make an eigenvalue negative, far out in the tails.
            let share = modes.shares[at].clamp(0.0, 1.0);
            Mode {
                shares: [1.0 - share, share],
                power: modes.pull[at].norm_sqr().widen() * modes.fft.sites() as f64,
                paired: at >= modes.single,
            }
        };
        Pencil::new(model, mean, modes.log_det, (0..modes.slots.len()).map(mode))
    }

    fn copy(&self) -> Box<dyn Spectral<T>> {
        Box::new(self.clone())
    }
}
