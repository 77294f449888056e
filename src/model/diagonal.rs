//! The diagonal of `Q`, and rough diagonals and spectra of terms for preconditioners.

use super::quadratic::WeightedBand;
use super::{Model, term_name};
use crate::error::error;
use crate::field::widen;
use crate::linalg::fft::{Fft, complex};
use crate::linalg::{sparse, vector};
use crate::{Real, Result, Scratch, Stream};

/// Perturbations averaged for a term of unknown structure, which leaves errors of about 15%.
const PROBES: u64 = 64;

impl<T: Real> Model<T> {
    /// Roughly the diagonal of `Q`.
    pub(crate) fn whole_rough_diagonal(&self) -> Result<Vec<f64>> {
        self.weighted_sum(|term| self.rough_diagonal(term))
    }

    /// The same, with each term's trace at weight 1.
    pub(crate) fn rough_diagonal_and_traces(&self) -> Result<(Vec<f64>, Vec<f64>)> {
        let mut traces = Vec::new();
        let diagonal = self.weighted_sum(|term| {
            let own = self.rough_diagonal(term)?;
            traces.push(own.iter().sum());
            Ok(own)
        })?;
        Ok((diagonal, traces))
    }

    /// Exactly the diagonal of `Q`.
    pub(crate) fn diagonal(&self) -> Result<Vec<f64>> {
        self.require_precision()?;
        self.weighted_sum(|index| self.term_diagonal(index))
    }

    /// Exactly the diagonal of a term, at weight 1.
    fn term_diagonal(&self, index: usize) -> Result<Vec<f64>> {
        let term = &self.terms[index];
        if let Some(diagonal) = term.pointwise() {
            return Ok(diagonal);
        }
        if term.stencil().is_some() {
            let alone = Self {
                terms: vec![term.clone()],
                weights: vec![1.0],
                ..self.clone()
            };
            return Ok(alone.local()?.rows.diagonal);
        }
        let Some(spectrum) = term.spectrum(&self.shape).filter(|spectrum| spectrum.exact) else {
            return match term.cheap_sparse(&self.shape) {
                Some(matrix) => Ok(sparse::diagonal(&matrix)),
                None => Err(error!(
                    Unsupported,
                    "the diagonal of {} is unknown",
                    term_name(index)
                )),
            };
        };
        let fft = Fft::<f64>::new(&self.shape);
        let sites = self.sites() as f64;
        let scratch = &mut Scratch::new();
        // The diagonal of a circulant is the mean of its eigenvalues.
        let mut diagonal = vec![fft.sum(|at| spectrum.circulant[at]) / sites; self.sites()];
        for WeightedBand {
            filter,
            mut weights,
        } in spectrum.bands
        {
            // That of `Hᵀ diag(weights) H` is the weights, correlated with the squared impulse
            // response.
            if let Some(filter) = filter {
                let mut gains = bytemuck::cast_slice(&filter.gains).to_vec();
                let mut response = vec![0.0; self.sites()];
                fft.inverse(&mut gains, &mut response, scratch);
                // Transforms do not normalise: the square holds `sites²`, and the filter adds
                // `sites`.
                for value in &mut response {
                    *value = *value * *value / sites.powi(3);
                }
                let squares = fft.spectrum_of(&response);
                fft.filter(&mut weights, scratch, |spectrum| {
                    vector::update(spectrum, complex(&squares), |value, square| {
                        value * square.conj()
                    })
                });
            }
            vector::add_scaled(&mut diagonal, 1.0, &weights);
        }
        Ok(diagonal)
    }

    fn weighted_sum(&self, mut of_term: impl FnMut(usize) -> Result<Vec<f64>>) -> Result<Vec<f64>> {
        let mut sum = vec![0.0; self.sites()];
        for (term, &weight) in self.weights.iter().enumerate() {
            vector::add_scaled(&mut sum, weight, &of_term(term)?);
        }
        Ok(sum)
    }

    /// Roughly the diagonal of a term, at weight 1.
    pub(crate) fn rough_diagonal(&self, index: usize) -> Result<Vec<f64>> {
        let term = &self.terms[index];
        if let Some(mut spectrum) = term.spectrum(&self.shape) {
            let pointwise: Vec<_> = spectrum
                .bands
                .extract_if(.., |band| band.filter.is_none())
                .collect();
            let level =
                spectrum.nearest_circulant().iter().sum::<f64>() / spectrum.circulant.len() as f64;
            let at_site =
                |site: usize| level + pointwise.iter().map(|band| band.weights[site]).sum::<f64>();
            return Ok((0..self.sites()).map(at_site).collect());
        }
        match term.sparse_view() {
            Some(matrix) => Ok(sparse::diagonal(&matrix)),
            None => self.average(index, self.sites(), |draw| {
                draw.iter().map(|value| value * value).collect()
            }),
        }
    }

    /// Roughly the eigenvalues of the circulant nearest to a term, at weight 1.
    pub(crate) fn periodogram(&self, term: usize) -> Result<Vec<f64>> {
        let fft = Fft::new(&self.shape);
        let sites = self.sites() as f64;
        let power = |draw: &[f64]| {
            complex(&fft.spectrum_of(draw))
                .iter()
                .map(|value| value.norm_sqr() / sites)
                .collect()
        };
        self.average(term, fft.frequencies(), power)
    }

    /// The mean of a function of a draw from `N(0, Qₖ)`.
    fn average(
        &self,
        term: usize,
        len: usize,
        function: impl Fn(&[f64]) -> Vec<f64>,
    ) -> Result<Vec<f64>> {
        let mut mean = vec![0.0; len];
        let mut scratch = Scratch::new();
        for probe in 0..PROBES {
            let mut draw = vec![T::zero(); self.sites()];
            self.terms[term].add_perturbation(
                &mut Stream::new(0, probe),
                1.0,
                &mut draw,
                &mut scratch,
            )?;
            vector::add_scaled(&mut mean, 1.0 / PROBES as f64, &function(&widen(&draw)));
        }
        Ok(mean)
    }
}
