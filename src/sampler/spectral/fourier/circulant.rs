//! A precision that the transform diagonalises.

use std::sync::Arc;

use super::Spectral;
use super::pencil::{Mode, Pencil};
use crate::error::error;
use crate::linalg::fft::{Fft, Synthesis, complex, complex_mut};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::singular;
use crate::{Noise, Real, Result, Scratch};

/// A term at weight 1.
struct Part<T> {
    eigenvalues: Vec<f64>,
    /// The spectrum of `bₖ`.
    rhs: Option<Vec<T>>,
}

#[derive(Clone, Default)]
struct Gains<T> {
    eigenvalues: Vec<f64>,
    amplitudes: Vec<T>,
    /// Empty for a mean of zero.
    mean: Vec<T>,
    synthesis: Synthesis<T>,
}

#[derive(Clone)]
pub(super) struct Circulant<T> {
    fft: Fft<T>,
    parts: Arc<[Part<T>]>,
    gains: Arc<Gains<T>>,
}

impl<T: Real> Circulant<T> {
    pub(super) fn new(model: &Model<T>, fft: &Fft<T>) -> Result<Self> {
        let parts = model.terms.iter().map(|term| {
            let eigenvalues = term.spectrum(&model.shape)?.nearest_circulant();
            Some(Part {
                eigenvalues,
                rhs: term.rhs().map(|rhs| fft.spectrum_of(rhs)),
            })
        });
        let parts = parts
            .collect::<Option<_>>()
            .ok_or_else(|| error!(Unsupported, "a term has no spectrum"))?;
        let mut circulant = Self {
            fft: fft.clone(),
            parts,
            gains: Arc::default(),
        };
        circulant.reweight(model)?;
        Ok(circulant)
    }
}

fn divide<T: Real>(spectrum: &mut [T], amplitudes: &[T]) {
    vector::update(complex_mut(spectrum), amplitudes, |value, amplitude| {
        value * amplitude * (amplitude + amplitude)
    });
}

impl<T: Real> Spectral<T> for Circulant<T> {
    fn reweight(&mut self, model: &Model<T>) -> Result<()> {
        let (sites, frequencies) = (self.fft.sites() as f64, self.fft.frequencies());
        let mut eigenvalues = vec![0.0; frequencies];
        let terms = self.parts.iter().zip(&model.weights);
        terms.clone().for_each(|(part, &weight)| {
            vector::add_scaled(&mut eigenvalues, weight, &part.eigenvalues)
        });
        if let Some(at) = eigenvalues.iter().position(|&value| value <= 0.0) {
            let (value, frequency) = (eigenvalues[at], self.fft.frequency_text(at));
            return Err(singular::explain(
                error!(
                    NotPositiveDefinite,
                    "its eigenvalue at frequency {frequency} is {value:.3e}"
                ),
                model,
            ));
        }
        let Gains {
            eigenvalues: kept,
            amplitudes,
            mean,
            synthesis,
        } = Arc::make_mut(&mut self.gains);
        amplitudes.resize(frequencies, T::zero());
        vector::update(amplitudes, &eigenvalues, move |_, value| {
            T::of((2.0 * sites * value).sqrt().recip())
        });
        *kept = eigenvalues;
        mean.clear();
        for (rhs, &weight) in terms.filter_map(|(part, weight)| Some((part.rhs.as_ref()?, weight)))
        {
            mean.resize(rhs.len(), T::zero());
            vector::add_scaled(mean, weight, rhs);
        }
        if !mean.is_empty() {
            divide(mean, amplitudes);
        }
        synthesis.prepare(&self.fft, amplitudes, complex(mean));
        Ok(())
    }

    fn synthesis(&self) -> Option<&Synthesis<T>> {
        Some(&self.gains.synthesis).filter(|synthesis| synthesis.is_ready())
    }

    fn spectrum(&self, noise: Option<&mut dyn Noise<T>>, out: &mut [T], _: &mut Scratch<T>) {
        match noise {
            Some(noise) => self.fft.fill_white(noise, out),
            None => out.fill(T::zero()),
        }
        match complex(&self.gains.mean) {
            [] => vector::update(
                complex_mut(out),
                &self.gains.amplitudes,
                |value, amplitude| value * amplitude,
            ),
            mean => vector::update_with(
                complex_mut(out),
                &self.gains.amplitudes,
                mean,
                |value, amplitude, mean| value * amplitude + mean,
            ),
        }
    }

    fn solve(&self, spectrum: &mut [T], _: &mut Scratch<T>) {
        divide(spectrum, &self.gains.amplitudes);
    }

    fn log_det(&self) -> f64 {
        self.fft.sum(|at| self.gains.eigenvalues[at].ln())
    }

    fn pencil(&self, model: &Model<T>, mean: &[T]) -> Result<Pencil> {
        let (weights, pull) = (
            &model.weights,
            self.fft.spectrum_of(&model.residual(1, mean)),
        );
        let mode = |at: usize| {
            let (total, pull) = (self.gains.eigenvalues[at], complex(&pull)[at]);
            let power = (pull.re.widen().powi(2) + pull.im.widen().powi(2))
                / (total * self.fft.sites() as f64);
            Mode {
                shares: [0, 1].map(|term| weights[term] * self.parts[term].eigenvalues[at] / total),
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
