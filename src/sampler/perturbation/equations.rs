//! The normal equations `Q x = b + η`, in the basis where they are cheapest.
//!
//! In the Fourier basis, circulant terms and the preconditioner are diagonal. A term
//! `Hᵀ diag(weights) H` costs two transforms, or none if the weights repeat, and all other terms together cost two more.

use std::sync::Arc;

use num_complex::Complex;

use super::Preconditioner;
use super::margins::{Margins, Outline};
use crate::field::{narrow, shape};
use crate::linalg::cg::System;
use crate::linalg::fft::{Fft, Pattern, complex, complex_mut, narrowed};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::quadratic::{Spectrum, WeightedBand};
use crate::{Noise, Real, Result, Scratch};

/// With more sites in a cell, two transforms are cheaper than summing the aliases.
const MAX_ALIASES: usize = 16;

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
    weights: Weights<T>,
}

enum Weights<T> {
    Sites(Vec<T>),
    /// The weights and their square roots, which repeat and so need no transform.
    Repeating([Pattern<T>; 2]),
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
    /// The term whose measurements stop short of the edges, and the preconditioner's correction for that.
    outline: Option<(usize, Arc<Outline>)>,
    margins: Option<Arc<Margins<T>>>,
}

impl<T: Real> Equations<T> {
    /// The equations with each preconditioner that is worth a trial.
    pub(super) fn candidates(
        model: &Model<T>,
        preconditioner: Preconditioner,
    ) -> Result<Vec<Self>> {
        model.require_precision()?;
        let spectra: Vec<_> = model
            .terms
            .iter()
            .map(|term| term.spectrum(&model.shape))
            .collect();
        let filters = spectra.iter().filter(|spectrum| spectrum.is_some()).count();
        let kinds = match preconditioner {
            Preconditioner::Auto if filters == spectra.len() => vec![Preconditioner::Circulant],
            Preconditioner::Auto => vec![Preconditioner::Diagonal, Preconditioner::Circulant],
            chosen => vec![chosen],
        };
        kinds
            .into_iter()
            .map(|kind| Self::new(model, &spectra, kind))
            .collect()
    }

    fn new(model: &Model<T>, spectra: &[Option<Spectrum>], kind: Preconditioner) -> Result<Self> {
        let exact = |index: usize| spectra[index].as_ref().filter(|spectrum| spectrum.exact);
        let terms = 0..spectra.len();
        let all_exact = terms.clone().all(|index| exact(index).is_some());
        let fourier =
            kind == Preconditioner::Circulant || (kind == Preconditioner::None && all_exact);
        let fft = fourier.then(|| Fft::new(&model.shape));
        // Once the sites are visited anyway, a short filter is cheaper there than by two more transforms.
        let crowded = !all_exact
            || terms
                .clone()
                .filter_map(exact)
                .map(|spectrum| spectrum.bands.len())
                .sum::<usize>()
                > 1;
        let short = |band: &WeightedBand| band.filter.as_ref().is_none_or(|filter| filter.short);
        let in_space = |spectrum: &Spectrum| {
            crowded && !spectrum.bands.is_empty() && spectrum.bands.iter().all(short)
        };
        let outline =
            |(index, spectrum): (usize, &Option<Spectrum>)| match &spectrum.as_ref()?.bands[..] {
                [band] => Some((
                    index,
                    Arc::new(Outline::find(band, &shape::squeeze(&model.shape))?),
                )),
                _ => None,
            };
        let outline = spectra
            .iter()
            .enumerate()
            .filter(|_| kind == Preconditioner::Circulant)
            .find_map(outline);
        let part = |index: usize| {
            let cut_short = outline.as_ref().filter(|outline| outline.0 == index);
            let likeness = match (kind, &spectra[index]) {
                (Preconditioner::None, _) => {
                    vec![1.0; fft.as_ref().map_or(model.sites(), Fft::frequencies)]
                }
                (Preconditioner::Circulant, Some(spectrum)) => cut_short.map_or_else(
                    || spectrum.nearest_circulant(),
                    |(_, outline)| {
                        outline
                            .gains
                            .iter()
                            .map(|gain| outline.level * gain.norm_sqr())
                            .collect()
                    },
                ),
                (Preconditioner::Circulant, None) => model.periodogram(index)?,
                _ => model.rough_diagonal(index)?,
            };
            let spectral = exact(index)
                .filter(|spectrum| fourier && !in_space(spectrum))
                .map(|spectrum| Spectral::new(spectrum, &shape::squeeze(&model.shape)));
            Ok(Part {
                spectral,
                likeness: narrow(&likeness),
            })
        };
        let parts = terms.map(part).collect::<Result<_>>()?;
        let (circulant, inverse) = (Vec::new(), Vec::new());
        let mut equations = Self {
            model: model.clone(),
            fft,
            parts,
            circulant,
            inverse,
            outline,
            margins: None,
        };
        equations.reweight(&model.weights)?;
        equations.fit_preconditioner();
        Ok(equations)
    }

    /// The preconditioner follows the weights too, unless it [is costly](Self::has_costly_preconditioner).
    pub(super) fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.model = self.model.reweighted(weights)?;
        self.circulant.clear();
        self.circulant
            .resize(self.fft.as_ref().map_or(0, Fft::frequencies), T::zero());
        for (part, &weight) in self.parts.iter().zip(weights) {
            if let Some(Spectral {
                circulant: Some(circulant),
                ..
            }) = &part.spectral
            {
                vector::add_scaled(&mut self.circulant, weight, circulant);
            }
        }
        if !self.has_costly_preconditioner() {
            self.fit_preconditioner();
        }
        Ok(())
    }

    pub(super) fn has_costly_preconditioner(&self) -> bool {
        self.outline.is_some()
    }

    pub(super) fn fit_preconditioner(&mut self) {
        let terms = self.parts.iter().zip(&self.model.weights);
        self.inverse.clear();
        self.inverse.resize(self.parts[0].likeness.len(), T::zero());
        terms.clone().for_each(|(part, &weight)| {
            vector::add_scaled(&mut self.inverse, weight, &part.likeness)
        });
        // The likeness may be singular where `Q` is not. If `Q` is, the solver finds out.
        let positive = |value: &T| *value > T::zero();
        if !self.inverse.iter().all(positive) {
            let least = self
                .inverse
                .iter()
                .copied()
                .filter(positive)
                .reduce(T::min)
                .unwrap_or(T::one());
            self.inverse
                .iter_mut()
                .for_each(|value| *value = value.max(least));
        }
        self.inverse
            .iter_mut()
            .for_each(|value| *value = value.recip());
        if let Some((index, outline)) = &self.outline {
            let mut rest = vec![0.0; self.inverse.len()];
            for (_, (part, weight)) in terms.enumerate().filter(|term| term.0 != *index) {
                vector::update(&mut rest, &part.likeness, |sum, value| {
                    sum + weight * value.widen()
                });
            }
            self.margins = Some(Arc::new(Margins::new(
                outline,
                self.model.weights[*index],
                &self.inverse,
                &rest,
            )));
        }
    }

    /// The length of a vector in this basis.
    pub(super) fn len(&self) -> usize {
        self.fft
            .as_ref()
            .map_or(self.model.sites(), |fft| 2 * fft.frequencies())
    }

    /// The cost of a step, against one in the basis of the sites.
    pub(super) fn step_cost(&self) -> usize {
        1 + usize::from(self.fft.is_some()) + usize::from(self.margins.is_some())
    }

    pub(super) fn enter(&self, field: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        match &self.fft {
            Some(fft) => fft.forward(field, out, scratch),
            None => out.copy_from_slice(field),
        }
    }

    /// The inverse of [`enter`](Self::enter). Destroys `x`.
    pub(super) fn leave(&self, x: &mut [T], field: &mut [T], scratch: &mut Scratch<T>) {
        let Some(fft) = &self.fft else {
            return field.copy_from_slice(x);
        };
        vector::scale(x, 1.0 / fft.sites() as f64);
        fft.inverse(x, field, scratch);
    }

    /// `out ← η ~ N(0, Q)`: the sum of one draw from each term.
    pub(super) fn perturb(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        let on_sites = |noise: &mut dyn Noise<T>, field: &mut [T], scratch: &mut Scratch<T>| {
            field.fill(T::zero());
            let mut terms = self.spatial_terms();
            terms.try_for_each(|index| {
                self.model.terms[index].add_perturbation(
                    noise,
                    self.model.weights[index].sqrt(),
                    field,
                    scratch,
                )
            })
        };
        let Some(fft) = &self.fft else {
            return on_sites(noise, out, scratch);
        };
        if let Some(at) = self.circulant.iter().position(|value| *value < T::zero()) {
            return Err(crate::error::error!(
                NotPositiveDefinite,
                "its circulant part is negative at frequency {}",
                fft.frequency_text(at)
            ));
        }
        let half = T::of(fft.sites() as f64 / 2.0);
        fft.fill_white(noise, out);
        vector::update(
            complex_mut(out),
            &self.circulant,
            move |value, eigenvalue| value * (half * eigenvalue).sqrt(),
        );
        scratch.with(2 * out.len(), |room, scratch| {
            let (work, spectrum) = room.split_at_mut(out.len());
            for (band, weight) in self.bands() {
                let variance = match &band.weights {
                    Weights::Repeating([_, roots]) => {
                        fft.fill_white(noise, work);
                        roots.multiply(fft, work, spectrum, scratch);
                        weight * half.widen()
                    }
                    Weights::Sites(weights) => {
                        let field = &mut work[..fft.sites()];
                        noise.fill_normal(field);
                        vector::update(field, weights, |value, weight| value * weight.sqrt());
                        fft.forward(field, spectrum, scratch);
                        weight
                    }
                };
                band.add_adjoint(out, variance.sqrt(), spectrum);
            }
            let field = &mut work[..fft.sites()];
            if self.spatial_terms().next().is_some() {
                on_sites(noise, field, scratch)?;
                fft.forward(field, spectrum, scratch);
                vector::add_scaled(out, 1.0, spectrum);
            }
            Ok(())
        })
    }

    /// A right-hand side with about the same weight on every eigenvector of the preconditioned matrix.
    pub(super) fn fill_even(&self, noise: &mut dyn Noise<T>, out: &mut [T]) {
        match &self.fft {
            Some(fft) => {
                fft.fill_white(noise, out);
                vector::update(complex_mut(out), &self.inverse, |value, inverse| {
                    value / inverse.sqrt()
                });
            }
            None => {
                noise.fill_normal(out);
                vector::update(out, &self.inverse, |value, inverse| value / inverse.sqrt());
            }
        }
    }

    /// `xᵀ Qₖ x`, if the term is circulant. `work` is overwritten.
    pub(super) fn circulant_energy(&self, term: usize, x: &[T], work: &mut [T]) -> Option<f64> {
        let eigenvalues = self.parts[term]
            .spectral
            .as_ref()
            .filter(|part| part.bands.is_empty())?
            .circulant
            .as_ref()?;
        vector::update_with(
            complex_mut(work),
            complex(x),
            eigenvalues,
            |_, x, eigenvalue| x * eigenvalue,
        );
        Some(self.dot(x, work))
    }

    fn spatial_terms(&self) -> impl Iterator<Item = usize> {
        (0..self.parts.len()).filter(|&index| self.parts[index].spectral.is_none())
    }

    fn bands(&self) -> impl Iterator<Item = (&Band<T>, f64)> {
        let terms = self.parts.iter().zip(&self.model.weights);
        terms.flat_map(|(part, &weight)| {
            part.spectral
                .iter()
                .flat_map(|part| &part.bands)
                .map(move |band| (band, weight))
        })
    }
}

impl<T: Real> Spectral<T> {
    fn new(spectrum: &Spectrum, grid: &[usize]) -> Self {
        let period = spectrum
            .period(grid)
            .filter(|period| shape::len(period) <= MAX_ALIASES);
        let band = |band: &WeightedBand| {
            let gain = |at: usize| {
                band.filter
                    .as_ref()
                    .map_or(Complex::ONE, |filter| filter.gains[at])
            };
            let gains = (0..spectrum.circulant.len()).map(gain).map(narrowed);
            let patterns = |period: &Vec<usize>| {
                [1.0, 0.5]
                    .map(|power| Pattern::new(grid, period, |site| band.weights[site].powf(power)))
            };
            let weights = period
                .as_ref()
                .map(patterns)
                .map_or_else(|| Weights::Sites(narrow(&band.weights)), Weights::Repeating);
            Band {
                gains: gains.collect(),
                weights,
            }
        };
        let circulant = spectrum
            .circulant
            .iter()
            .any(|&value| value != 0.0)
            .then(|| narrow(&spectrum.circulant));
        Self {
            circulant,
            bands: spectrum.bands.iter().map(band).collect(),
        }
    }
}

impl<T: Real> Band<T> {
    /// `out += factor · Hᵀ spectrum`.
    fn add_adjoint(&self, out: &mut [T], factor: f64, spectrum: &[T]) {
        let factor = T::of(factor);
        vector::update_with(
            complex_mut(out),
            complex(spectrum),
            &self.gains,
            move |out, value, gain| out + value * gain.conj() * factor,
        );
    }
}

impl<T: Real> System<T> for Equations<T> {
    fn apply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        let Some(fft) = &self.fft else {
            return self.model.apply(x, out, scratch);
        };
        vector::update_with(
            complex_mut(out),
            complex(x),
            &self.circulant,
            |_, x, eigenvalue| x * eigenvalue,
        );
        let sites = fft.sites();
        scratch.with(2 * x.len(), |room, scratch| {
            let (work, spectrum) = room.split_at_mut(x.len());
            for (band, weight) in self.bands() {
                vector::update_with(
                    complex_mut(spectrum),
                    complex(x),
                    &band.gains,
                    |_, x, gain| x * gain,
                );
                match &band.weights {
                    Weights::Repeating([pattern, _]) => {
                        pattern.multiply(fft, spectrum, work, scratch);
                        band.add_adjoint(out, weight, work);
                    }
                    Weights::Sites(weights) => {
                        fft.inverse(spectrum, &mut work[..sites], scratch);
                        vector::multiply(&mut work[..sites], weights);
                        fft.forward(&work[..sites], spectrum, scratch);
                        band.add_adjoint(out, weight / sites as f64, spectrum);
                    }
                }
            }
            let field = &mut work[..sites];
            if self.spatial_terms().next().is_some() {
                spectrum.copy_from_slice(x);
                fft.inverse(spectrum, field, scratch);
                scratch.with(sites, |product, scratch| {
                    product.fill(T::zero());
                    for index in self.spatial_terms() {
                        self.model.terms[index].add_apply(
                            field,
                            self.model.weights[index],
                            product,
                            scratch,
                        );
                    }
                    fft.forward(product, spectrum, scratch);
                });
                vector::add_scaled(out, 1.0 / sites as f64, spectrum);
            }
        });
    }

    fn precondition(&self, residual: &[T], out: &mut [T], scratch: &mut Scratch<T>) {
        let Some(fft) = &self.fft else {
            return vector::update_with(out, residual, &self.inverse, |_, value, inverse| {
                value * inverse
            });
        };
        vector::update_with(
            complex_mut(out),
            complex(residual),
            &self.inverse,
            |_, value, inverse| value * inverse,
        );
        self.margins
            .iter()
            .for_each(|margins| margins.add_correction(fft, residual, out, scratch));
    }

    fn dot(&self, x: &[T], y: &[T]) -> f64 {
        self.fft
            .as_ref()
            .map_or_else(|| vector::dot(x, y), |fft| fft.dot(x, y))
    }
}
