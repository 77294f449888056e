//! Cheap likenesses of a term, for preconditioning. Their errors cost steps, never accuracy.

use super::Model;
use crate::field::widen;
use crate::linalg::fft::{Fft, complex};
use crate::linalg::{sparse, vector};
use crate::{Real, Result, Scratch, Stream};

/// Perturbations averaged for a term of unknown structure, which leaves errors of about 15%.
const PROBES: u64 = 64;

impl<T: Real> Model<T> {
    /// Roughly the diagonal of a term, at weight 1.
    pub(crate) fn rough_diagonal(&self, term: usize) -> Result<Vec<f64>> {
        let law = &self.laws[term];
        if let Some(mut spectrum) = law.spectrum(&self.shape) {
            let pointwise: Vec<_> = spectrum.bands.extract_if(.., |band| band.filter.is_none()).collect();
            let level = spectrum.nearest_circulant().iter().sum::<f64>() / spectrum.circulant.len() as f64;
            let at_site = |site: usize| level + pointwise.iter().map(|band| band.weights[site]).sum::<f64>();
            return Ok((0..self.sites()).map(at_site).collect());
        }
        match law.sparse() {
            Some(matrix) => Ok(sparse::diagonal(&matrix)),
            None => self.average(term, self.sites(), |draw| draw.iter().map(|value| value * value).collect()),
        }
    }

    /// Roughly the eigenvalues of the circulant nearest to a term, at weight 1.
    pub(crate) fn periodogram(&self, term: usize) -> Result<Vec<f64>> {
        let (fft, sites) = (Fft::new(&self.shape), self.sites() as f64);
        let power =
            |draw: &[f64]| complex(&fft.spectrum_of(draw)).iter().map(|value| value.norm_sqr() / sites).collect();
        self.average(term, fft.frequencies(), power)
    }

    /// The mean of a function of `η ~ N(0, Qₖ)`.
    fn average(&self, term: usize, len: usize, function: impl Fn(&[f64]) -> Vec<f64>) -> Result<Vec<f64>> {
        let (mut mean, mut scratch) = (vec![0.0; len], Scratch::new());
        for probe in 0..PROBES {
            let mut draw = vec![T::zero(); self.sites()];
            self.laws[term].add_perturbation(&mut Stream::new(0, probe), 1.0, &mut draw, &mut scratch)?;
            vector::add_scaled(&mut mean, 1.0 / PROBES as f64, &function(&widen(&draw)));
        }
        Ok(mean)
    }
}
