//! The normal equations `Q x = b + η`, in the basis where they are cheapest.
//!
//! In the Fourier basis, circulant terms and the preconditioner are diagonal. A term
//! `Hᵀ diag(weights) H` costs two transforms, and all other terms together cost two more.

use std::sync::Arc;

use num_complex::Complex;

use super::Preconditioner;
use crate::field::narrow;
use crate::linalg::cg::System;
use crate::linalg::fft::{Fft, complex, complex_mut};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::law::{Spectrum, WeightedBand};
use crate::{Noise, Real, Result, Scratch};

/// One term, at weight 1.
struct Part<T> {
    /// Absent for a term that is applied to the sites.
    spectral: Option<Spectral<T>>,
    /// Its share of the preconditioner's diagonal.
    likeness: Vec<T>,
}

struct Spectral<T> {
    circulant: Option<Vec<T>>,
    bands: Vec<Band<T>>,
}

struct Band<T> {
    gains: Vec<Complex<T>>,
    weights: Vec<T>,
}

#[derive(Clone)]
pub(super) struct Equations<T> {
    pub model: Model<T>,
    /// Absent in the basis of the sites.
    fft: Option<Fft<T>>,
    parts: Arc<[Part<T>]>,
    /// The sum of the circulant terms.
    circulant: Vec<T>,
    /// The preconditioner's inverse, one value for each site or frequency.
    inverse: Vec<T>,
}

impl<T: Real> Equations<T> {
    /// The equations with each preconditioner that is worth a trial.
    pub(super) fn candidates(model: &Model<T>, preconditioner: Preconditioner) -> Result<Vec<Self>> {
        model.require_precision()?;
        let spectra: Vec<_> = model.laws.iter().map(|law| law.spectrum(&model.shape)).collect();
        let filters = spectra.iter().filter(|spectrum| spectrum.is_some()).count();
        let kinds = match preconditioner {
            Preconditioner::Auto if filters == spectra.len() => vec![Preconditioner::Circulant],
            Preconditioner::Auto => vec![Preconditioner::Diagonal, Preconditioner::Circulant],
            chosen => vec![chosen],
        };
        kinds.into_iter().map(|kind| Self::new(model, &spectra, kind)).collect()
    }

    fn new(model: &Model<T>, spectra: &[Option<Spectrum>], kind: Preconditioner) -> Result<Self> {
        let exact = |index: usize| spectra[index].as_ref().filter(|spectrum| spectrum.exact);
        let terms = 0..spectra.len();
        let all_exact = terms.clone().all(|index| exact(index).is_some());
        let fourier = kind == Preconditioner::Circulant || (kind == Preconditioner::None && all_exact);
        let fft = fourier.then(|| Fft::new(&model.shape));
        // Once the sites are visited anyway, a short filter is cheaper there than by two more transforms.
        let crowded =
            !all_exact || terms.clone().filter_map(exact).map(|spectrum| spectrum.bands.len()).sum::<usize>() > 1;
        let short = |band: &WeightedBand| band.filter.as_ref().is_none_or(|filter| filter.short);
        let in_space = |spectrum: &Spectrum| crowded && !spectrum.bands.is_empty() && spectrum.bands.iter().all(short);
        let part = |index: usize| {
            let likeness = match (kind, &spectra[index]) {
                (Preconditioner::None, _) => vec![1.0; fft.as_ref().map_or(model.sites(), Fft::frequencies)],
                (Preconditioner::Circulant, Some(spectrum)) => spectrum.nearest_circulant(),
                (Preconditioner::Circulant, None) => model.periodogram(index)?,
                _ => model.rough_diagonal(index)?,
            };
            let spectral = exact(index).filter(|spectrum| fourier && !in_space(spectrum)).map(Spectral::new);
            Ok(Part { spectral, likeness: narrow(&likeness) })
        };
        let parts = terms.map(part).collect::<Result<_>>()?;
        let mut equations = Self { model: model.clone(), fft, parts, circulant: Vec::new(), inverse: Vec::new() };
        equations.reweight(&model.weights)?;
        Ok(equations)
    }

    pub(super) fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.model = self.model.reweighted(weights)?;
        for sum in [&mut self.circulant, &mut self.inverse] {
            sum.clear();
            sum.resize(self.parts[0].likeness.len(), T::zero());
        }
        for (part, &weight) in self.parts.iter().zip(weights) {
            vector::add_scaled(&mut self.inverse, weight, &part.likeness);
            if let Some(Spectral { circulant: Some(circulant), .. }) = &part.spectral {
                vector::add_scaled(&mut self.circulant, weight, circulant);
            }
        }
        // The likeness may be singular where `Q` is not. If `Q` is, the solver finds out.
        let positive = |value: &T| *value > T::zero();
        if !self.inverse.iter().all(positive) {
            let least = self.inverse.iter().copied().filter(positive).reduce(T::min).unwrap_or(T::one());
            self.inverse.iter_mut().for_each(|value| *value = value.max(least));
        }
        self.inverse.iter_mut().for_each(|value| *value = value.recip());
        Ok(())
    }

    /// The length of a vector in this basis.
    pub(super) fn len(&self) -> usize {
        self.fft.as_ref().map_or(self.model.sites(), |fft| 2 * fft.frequencies())
    }

    /// The cost of a step, against one in the basis of the sites.
    pub(super) fn step_cost(&self) -> usize {
        if self.fft.is_some() { 2 } else { 1 }
    }

    pub(super) fn enter(&self, field: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        match &self.fft {
            Some(fft) => fft.forward(field, out, scratch),
            None => out.copy_from_slice(field),
        }
    }

    /// The inverse of [`enter`](Self::enter). Destroys `x`.
    pub(super) fn leave(&self, x: &mut [T], field: &mut [T], scratch: &mut Scratch<T>) {
        let Some(fft) = &self.fft else { return field.copy_from_slice(x) };
        vector::scale(x, 1.0 / fft.sites() as f64);
        fft.inverse(x, field, scratch);
    }

    /// `out ← η ~ N(0, Q)`: the sum of one draw from each term.
    pub(super) fn perturb(&self, noise: &mut dyn Noise<T>, out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        let on_sites = |noise: &mut dyn Noise<T>, field: &mut [T], scratch: &mut Scratch<T>| {
            field.fill(T::zero());
            let mut terms = self.spatial_terms();
            terms.try_for_each(|index| {
                self.model.laws[index].add_perturbation(noise, self.model.weights[index].sqrt(), field, scratch)
            })
        };
        let Some(fft) = &self.fft else { return on_sites(noise, out, scratch) };
        if let Some(at) = self.circulant.iter().position(|value| *value < T::zero()) {
            return Err(crate::error::error!(
                NotPositiveDefinite,
                "its circulant part is negative at frequency {}",
                fft.frequency_text(at)
            ));
        }
        let half = T::of(fft.sites() as f64 / 2.0);
        fft.fill_white(noise, out);
        vector::update(complex_mut(out), &self.circulant, |value, eigenvalue| value * (half * eigenvalue).sqrt());
        scratch.with(fft.sites() + out.len(), |room, scratch| {
            let (field, spectrum) = room.split_at_mut(fft.sites());
            for (band, weight) in self.bands() {
                noise.fill_normal(field);
                vector::update(field, &band.weights, |value, weight| value * weight.sqrt());
                fft.forward(field, spectrum, scratch);
                band.add_adjoint(out, weight.sqrt(), spectrum);
            }
            if self.spatial_terms().next().is_some() {
                on_sites(noise, field, scratch)?;
                fft.forward(field, spectrum, scratch);
                vector::add_scaled(out, 1.0, spectrum);
            }
            Ok(())
        })
    }

    /// A right-hand side with the same weight on every eigenvector of the preconditioned matrix.
    pub(super) fn fill_even(&self, noise: &mut dyn Noise<T>, out: &mut [T]) {
        match &self.fft {
            Some(fft) => {
                fft.fill_white(noise, out);
                vector::update(complex_mut(out), &self.inverse, |value, inverse| value / inverse.sqrt());
            }
            None => {
                noise.fill_normal(out);
                vector::update(out, &self.inverse, |value, inverse| value / inverse.sqrt());
            }
        }
    }

    fn spatial_terms(&self) -> impl Iterator<Item = usize> {
        (0..self.parts.len()).filter(|&index| self.parts[index].spectral.is_none())
    }

    fn bands(&self) -> impl Iterator<Item = (&Band<T>, f64)> {
        let terms = self.parts.iter().zip(&self.model.weights);
        terms.flat_map(|(part, &weight)| {
            part.spectral.iter().flat_map(|part| &part.bands).map(move |band| (band, weight))
        })
    }
}

impl<T: Real> Spectral<T> {
    fn new(spectrum: &Spectrum) -> Self {
        let band = |band: &WeightedBand| {
            let gain = |at: usize| band.filter.as_ref().map_or(Complex::ONE, |filter| filter.gains[at]);
            let gains =
                (0..spectrum.circulant.len()).map(gain).map(|gain| Complex::new(T::of(gain.re), T::of(gain.im)));
            Band { gains: gains.collect(), weights: narrow(&band.weights) }
        };
        let circulant = spectrum.circulant.iter().any(|&value| value != 0.0).then(|| narrow(&spectrum.circulant));
        Self { circulant, bands: spectrum.bands.iter().map(band).collect() }
    }
}

impl<T: Real> Band<T> {
    /// `out += factor · Hᵀ spectrum`.
    fn add_adjoint(&self, out: &mut [T], factor: f64, spectrum: &[T]) {
        let factor = T::of(factor);
        vector::update_with(complex_mut(out), complex(spectrum), &self.gains, |out, value, gain| {
            out + value * gain.conj() * factor
        });
    }
}

impl<T: Real> System<T> for Equations<T> {
    fn apply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        let Some(fft) = &self.fft else { return self.model.apply(x, out, scratch) };
        vector::update_with(complex_mut(out), complex(x), &self.circulant, |_, x, eigenvalue| x * eigenvalue);
        let sites = fft.sites();
        scratch.with(sites + x.len(), |room, scratch| {
            let (field, spectrum) = room.split_at_mut(sites);
            for (band, weight) in self.bands() {
                vector::update_with(complex_mut(spectrum), complex(x), &band.gains, |_, x, gain| x * gain);
                fft.inverse(spectrum, field, scratch);
                vector::multiply(field, &band.weights);
                fft.forward(field, spectrum, scratch);
                band.add_adjoint(out, weight / sites as f64, spectrum);
            }
            if self.spatial_terms().next().is_some() {
                spectrum.copy_from_slice(x);
                fft.inverse(spectrum, field, scratch);
                scratch.with(sites, |product, scratch| {
                    product.fill(T::zero());
                    for index in self.spatial_terms() {
                        self.model.laws[index].add_apply(field, self.model.weights[index], product, scratch);
                    }
                    fft.forward(product, spectrum, scratch);
                });
                vector::add_scaled(out, 1.0 / sites as f64, spectrum);
            }
        });
    }

    fn precondition(&self, residual: &[T], out: &mut [T], _: &mut Scratch<T>) {
        match self.fft {
            Some(_) => vector::update_with(complex_mut(out), complex(residual), &self.inverse, |_, value, inverse| {
                value * inverse
            }),
            None => vector::update_with(out, residual, &self.inverse, |_, value, inverse| value * inverse),
        }
    }

    fn dot(&self, x: &[T], y: &[T]) -> f64 {
        self.fft.as_ref().map_or_else(|| vector::dot(x, y), |fft| fft.dot(x, y))
    }
}
