//! A circulant precision, which the transform diagonalises.
//!
//! Its eigenvalues `λ = Σₖ wₖ λₖ` sum those of the terms. Over the number of sites `n`, the
//! spectrum of a draw is
//!
//! ```text
//! mean + amplitude · white,    mean = F b / (n λ),    amplitude = 1/√(2 n λ),
//! ```
//!
//! where `white` is Hermitian noise of variance 2 at each frequency. New weights cost `O(n)`.

use std::sync::Arc;

use super::pencil::{Mode, Pencil};
use super::precision::{Sizes, Spectral, root_mean_square};
use crate::error::error;
use crate::linalg::fft::{Fft, Synthesis, complex, complex_mut};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::singular;
use crate::{Noise, Real, Result, Scratch};

/// A term at weight 1.
struct TermSpectrum<T> {
    eigenvalues: Vec<f64>,
    /// The spectrum of `bₖ`.
    rhs: Option<Vec<T>>,
    /// The greatest eigenvalue, and the root mean square of `bₖ`.
    peak: f64,
    rhs_size: f64,
}

/// What depends on the weights.
#[derive(Clone, Default)]
struct Weighted<T> {
    eigenvalues: Vec<f64>,
    amplitudes: Vec<T>,
    /// Empty for a mean of zero.
    mean: Vec<T>,
    synthesis: Synthesis<T>,
    round_off: f64,
}

#[derive(Clone)]
pub(super) struct Circulant<T> {
    fft: Fft<T>,
    terms: Arc<[TermSpectrum<T>]>,
    weighted: Arc<Weighted<T>>,
}

impl<T: Real> Circulant<T> {
    pub(super) fn new(model: &Model<T>, fft: &Fft<T>) -> Result<Self> {
        let terms = model.terms.iter().map(|term| {
            let eigenvalues = term.spectrum(&model.shape)?.nearest_circulant();
            // The product of a stencil with a level mean cancels, and that of their spectra does not.
            let rhs = match term.centre().filter(|_| term.rhs().is_some()) {
                Some(centre) => {
                    let mut spectrum = fft.spectrum_of(centre);
                    vector::update(complex_mut(&mut spectrum), &eigenvalues, |value, lambda| {
                        value * T::of(lambda)
                    });
                    Some(spectrum)
                }
                None => term.rhs().map(|rhs| fft.spectrum_of(rhs)),
            };
            Some(TermSpectrum {
                peak: eigenvalues.iter().copied().fold(0.0, f64::max),
                rhs_size: term.rhs().map_or(0.0, root_mean_square),
                eigenvalues,
                rhs,
            })
        });
        let terms = terms
            .collect::<Option<_>>()
            .ok_or_else(|| error!(Unsupported, "a term has no spectrum"))?;
        let mut circulant = Self {
            fft: fft.clone(),
            terms,
            weighted: Arc::default(),
        };
        circulant.reweight(model)?;
        Ok(circulant)
    }

    /// `rhs` is the spectrum of `b`, or empty.
    fn sizes(&self, weights: &[f64], eigenvalues: &[f64], rhs: &[T]) -> Sizes {
        let least_but_level = eigenvalues[1..]
            .iter()
            .copied()
            .fold(f64::INFINITY, f64::min);
        let least = least_but_level.min(eigenvalues[0]);
        let (mut relative, mut rhs_size) = (0.0, 0.0);
        for (term, weight) in self.terms.iter().zip(weights) {
            // The eigenvalues come from transforms in `f64`. An intrinsic prior's first is exactly 0.
            let is_intrinsic = term.eigenvalues[0] == 0.0;
            let least = if is_intrinsic { least_but_level } else { least };
            relative += f64::EPSILON * weight * term.peak / least;
            rhs_size += weight * term.rhs_size;
        }
        let powers = complex(rhs)
            .iter()
            .zip(eigenvalues)
            .map(|(b, lambda)| (b.re.widen().powi(2) + b.im.widen().powi(2)) / (lambda * lambda));
        Sizes {
            least,
            typical: eigenvalues.iter().sum::<f64>() / eigenvalues.len() as f64,
            rhs: rhs_size,
            mean: powers.sum::<f64>().sqrt() / self.fft.sites() as f64,
            relative,
        }
    }
}

/// Divides by `n λ`, whose inverse is twice the squared amplitude.
fn divide_by_eigenvalues<T: Real>(spectrum: &mut [T], amplitudes: &[T]) {
    vector::update(complex_mut(spectrum), amplitudes, |value, amplitude| {
        value * amplitude * (amplitude + amplitude)
    });
}

impl<T: Real> Spectral<T> for Circulant<T> {
    fn reweight(&mut self, model: &Model<T>) -> Result<()> {
        let sites = self.fft.sites() as f64;
        let frequencies = self.fft.frequencies();
        let mut eigenvalues = vec![0.0; frequencies];
        let terms = self.terms.iter().zip(&model.weights);
        for (term, &weight) in terms.clone() {
            vector::add_scaled(&mut eigenvalues, weight, &term.eigenvalues);
        }
        if let Some(at) = eigenvalues.iter().position(|&value| value <= 0.0) {
            let value = eigenvalues[at];
            let frequency = self.fft.frequency_text(at);
            return Err(singular::explain(
                error!(
                    NotPositiveDefinite,
                    "its eigenvalue at frequency {frequency} is {value:.3e}"
                ),
                model,
            ));
        }
        let mut rhs = Vec::new();
        for (term, &weight) in terms {
            if let Some(share) = &term.rhs {
                rhs.resize(share.len(), T::zero());
                vector::add_scaled(&mut rhs, weight, share);
            }
        }
        let sizes = self.sizes(&model.weights, &eigenvalues, &rhs);
        let accepted = sizes.accept::<T>(self.fft.sites())?;
        let Weighted {
            eigenvalues: kept,
            amplitudes,
            mean,
            synthesis,
            round_off,
        } = Arc::make_mut(&mut self.weighted);
        amplitudes.resize(frequencies, T::zero());
        vector::update(amplitudes, &eigenvalues, move |_, value| {
            T::of((2.0 * sites * value).sqrt().recip())
        });
        (*kept, *mean, *round_off) = (eigenvalues, rhs, accepted);
        if !mean.is_empty() {
            divide_by_eigenvalues(mean, amplitudes);
        }
        synthesis.prepare(&self.fft, amplitudes, complex(mean));
        Ok(())
    }

    fn synthesis(&self) -> Option<&Synthesis<T>> {
        let synthesis = &self.weighted.synthesis;
        synthesis.is_ready().then_some(synthesis)
    }

    fn spectrum(&self, noise: Option<&mut dyn Noise<T>>, out: &mut [T], _: &mut Scratch<T>) {
        match noise {
            Some(noise) => self.fft.fill_white(noise, out),
            None => out.fill(T::zero()),
        }
        match complex(&self.weighted.mean) {
            [] => vector::update(
                complex_mut(out),
                &self.weighted.amplitudes,
                |value, amplitude| value * amplitude,
            ),
            mean => vector::update_with(
                complex_mut(out),
                &self.weighted.amplitudes,
                mean,
                |value, amplitude, mean| value * amplitude + mean,
            ),
        }
    }

    fn solve(&self, spectrum: &mut [T], _: &mut Scratch<T>) {
        divide_by_eigenvalues(spectrum, &self.weighted.amplitudes);
    }

    fn log_det(&self) -> f64 {
        self.fft.sum(|at| self.weighted.eigenvalues[at].ln())
    }

    fn round_off(&self) -> f64 {
        self.weighted.round_off
    }

    fn pencil(&self, model: &Model<T>, mean: &[T]) -> Result<Pencil> {
        let weights = &model.weights;
        let residual = self.fft.spectrum_of(&model.residual(1, mean)?);
        let mode = |at: usize| {
            let lambda = self.weighted.eigenvalues[at];
            let r = complex(&residual)[at];
            // The mode is the Fourier wave over √(n λ), which makes Q the identity.
            let power =
                (r.re.widen().powi(2) + r.im.widen().powi(2)) / (lambda * self.fft.sites() as f64);
            Mode {
                shares: [0, 1]
                    .map(|term| weights[term] * self.terms[term].eigenvalues[at] / lambda),
                power,
                paired: !self.fft.is_edge(at),
            }
        };
        Pencil::new(
            model,
            mean,
            self.log_det(),
            (0..self.fft.frequencies()).map(mode),
        )
    }

    fn copy(&self) -> Box<dyn Spectral<T>> {
        Box::new(self.clone())
    }
}
