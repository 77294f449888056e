//! The circulant preconditioner (T. Chan, 1988).

use std::fmt;
use std::sync::Arc;

use super::diagonal::Diagonal;
use super::interface::{Precondition, check_lengths};
use super::margins::{Correction, Margins};
use crate::field::{narrow, shape};
use crate::linalg::fft::{Fft, complex, complex_mut};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::quadratic::Spectrum;
use crate::{Gaussian, Real, Result, Scratch};

/// `M` is the sum of each term's nearest circulant, which a Fourier transform makes diagonal.
///
/// A term that has no symbol gives an estimate of its share. If the data of an image stop short of
/// the grid's edges, `M` is corrected for those margins.
#[derive(Clone)]
pub struct Circulant<T> {
    fft: Fft<T>,
    /// One value for each frequency.
    eigenvalues: Diagonal<T>,
    /// The term whose data stop short of the edges, and where they stop.
    margins: Option<(usize, Arc<Margins>)>,
    correction: Option<Arc<Correction<T>>>,
}

impl<T: Real> Circulant<T> {
    /// The preconditioner for this Gaussian's precision.
    pub fn new<const D: usize>(gaussian: &Gaussian<T, D>) -> Result<Self> {
        let model = &gaussian.model;
        model.require_precision()?;
        Self::of(model, &model.spectra(), Fft::new(&model.shape))
    }

    pub(crate) fn of(model: &Model<T>, spectra: &[Option<Spectrum>], fft: Fft<T>) -> Result<Self> {
        let margins = find_margins(spectra, &shape::squeeze(&model.shape));
        let mut terms = Vec::new();
        for (index, spectrum) in spectra.iter().enumerate() {
            terms.push(narrow(&match (&margins, spectrum) {
                (Some((term, margins)), _) if *term == index => margins.filled_eigenvalues(),
                (_, Some(spectrum)) => spectrum.nearest_circulant(),
                (_, None) => model.periodogram(index)?,
            }));
        }
        let mut circulant = Self {
            fft,
            eigenvalues: Diagonal::from_terms(terms.into(), &model.weights),
            margins,
            correction: None,
        };
        circulant.correct(&model.weights);
        Ok(circulant)
    }

    /// Whether it corrects for margins, which makes [`fit`](Self::fit) cost as much as many steps.
    pub(crate) fn has_margins(&self) -> bool {
        self.margins.is_some()
    }

    /// The eigenvalues of `M⁻¹`, leaving out the correction.
    pub(crate) fn inverse_eigenvalues(&self) -> &[T] {
        &self.eigenvalues.inverse
    }

    /// Follows the terms to new weights.
    pub(crate) fn fit(&mut self, weights: &[f64]) {
        self.eigenvalues.fit(weights);
        self.correct(weights);
    }

    fn correct(&mut self, weights: &[f64]) {
        let Some((term, margins)) = &self.margins else {
            return;
        };
        let inverse = &self.eigenvalues.inverse;
        let mut others = vec![0.0; inverse.len()];
        for (index, (eigenvalues, weight)) in self.eigenvalues.terms.iter().zip(weights).enumerate()
        {
            if index != *term {
                vector::update(&mut others, eigenvalues, |sum, value| {
                    sum + weight * value.widen()
                });
            }
        }
        let correction = Correction::new(margins, weights[*term], inverse, &others);
        self.correction = Some(Arc::new(correction));
    }

    /// `z ← M⁻¹r`, where both are spectra.
    pub(crate) fn precondition_spectrum(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) {
        let inverse = &self.eigenvalues.inverse;
        vector::update_with(complex_mut(z), complex(r), inverse, |_, r, inverse| {
            r * inverse
        });
        if let Some(correction) = &self.correction {
            correction.add(&self.fft, r, z, scratch);
        }
    }

    /// Multiplies a spectrum by `√M`, leaving out the correction.
    pub(crate) fn multiply_by_root(&self, spectrum: &mut [T]) {
        let inverse = &self.eigenvalues.inverse;
        vector::update(complex_mut(spectrum), inverse, |value, inverse| {
            value / inverse.sqrt()
        });
    }
}

/// The first term that is one filter, measured everywhere but in margins.
fn find_margins(spectra: &[Option<Spectrum>], grid: &[usize]) -> Option<(usize, Arc<Margins>)> {
    for (index, spectrum) in spectra.iter().enumerate() {
        if let Some(spectrum) = spectrum
            && let [band] = &spectrum.bands[..]
            && let Some(margins) = Margins::find(band, grid)
        {
            return Some((index, Arc::new(margins)));
        }
    }
    None
}

impl<T: Real> Precondition<T> for Circulant<T> {
    fn precondition(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        check_lengths(r, z, self.fft.sites())?;
        let len = 2 * self.fft.frequencies();
        scratch.with(2 * len, |room, scratch| {
            let (spectrum, solved) = room.split_at_mut(len);
            self.fft.forward(r, spectrum, scratch);
            self.precondition_spectrum(spectrum, solved, scratch);
            self.fft.inverse(solved, z, scratch);
        });
        vector::scale(z, 1.0 / self.fft.sites() as f64);
        Ok(())
    }
}

impl<T: Real> fmt::Debug for Circulant<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Circulant")
            .field("sites", &self.fft.sites())
            .field("margins", &self.has_margins())
            .finish_non_exhaustive()
    }
}
