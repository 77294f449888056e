//! The criterion `J(x) = Σ (ηₖ − Mₖ x)ᵀ Rₖ⁻¹ (ηₖ − Mₖ x)`, equation (5) of Orieux et al.
//!
//! Its minimiser solves `Q x = Σ Mₖᵀ Rₖ⁻¹ ηₖ`, which is their equation (3). So a solver needs two
//! things of it: products with `Q = Σ Mₖᵀ Rₖ⁻¹ Mₖ`, and that right-hand side.
//!
//! In the Fourier basis a circulant term is diagonal. A term `Hᵀ diag(weights) H`, for a filter
//! `H`, costs two transforms, or none if the weights repeat. All other terms together cost two
//! more.

use std::sync::Arc;

use num_complex::Complex;

use super::basis::Basis;
use crate::error::error;
use crate::field::{narrow, shape};
use crate::linalg::fft::{Fft, Pattern, complex, complex_mut, narrowed};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::quadratic::{Spectrum, WeightedBand};
use crate::solve::{Multigrid, System};
use crate::{Noise, Real, Result, Scratch};

/// With more sites in a period of the weights, two transforms are cheaper than summing the aliases.
const MAX_ALIASES: usize = 16;

#[derive(Clone)]
pub(super) struct Criterion<T> {
    pub model: Model<T>,
    pub basis: Basis<T>,
    /// Each term in the Fourier basis, or `None` if it is applied to the sites.
    spectral: Arc<[Option<SpectralTerm<T>>]>,
    /// The eigenvalues of the weighted sum of the circulant parts.
    circulant: Vec<T>,
    /// A hierarchy for these very weights. Its first level multiplies faster than the terms do.
    pub assembled: Option<Multigrid>,
}

/// `Qₖ = circulant + Σ bands`, at weight 1.
struct SpectralTerm<T> {
    circulant: Option<Vec<T>>,
    bands: Vec<Band<T>>,
}

/// `Hᵀ diag(weights) H`.
struct Band<T> {
    gains: Vec<Complex<T>>,
    weights: Weights<T>,
}

enum Weights<T> {
    Sites(Vec<T>),
    /// The weights and their square roots, which repeat and so need no transform.
    Periodic([Pattern<T>; 2]),
}

impl<T: Real> Criterion<T> {
    pub(super) fn new(model: &Model<T>, spectra: &[Option<Spectrum>], basis: Basis<T>) -> Self {
        let exact: Vec<Option<&Spectrum>> = spectra
            .iter()
            .map(|spectrum| spectrum.as_ref().filter(|spectrum| spectrum.exact))
            .collect();
        // Once the sites are visited anyway, a short filter is cheaper there than by two
        // transforms.
        let bands: usize = exact
            .iter()
            .flatten()
            .map(|spectrum| spectrum.bands.len())
            .sum();
        let visits_sites = exact.iter().any(Option::is_none) || bands > 1;
        let short = |band: &WeightedBand| band.filter.as_ref().is_none_or(|filter| filter.short);
        let cheaper_on_sites = |spectrum: &Spectrum| {
            visits_sites && !spectrum.bands.is_empty() && spectrum.bands.iter().all(short)
        };
        let grid = shape::squeeze(&model.shape);
        let spectral = exact.iter().map(|spectrum| match (&basis, spectrum) {
            (Basis::Fourier(_), Some(spectrum)) if !cheaper_on_sites(spectrum) => {
                Some(SpectralTerm::new(spectrum, &grid))
            }
            _ => None,
        });
        let mut criterion = Self {
            model: model.clone(),
            spectral: spectral.collect(),
            basis,
            circulant: Vec::new(),
            assembled: None,
        };
        criterion.sum_circulants();
        criterion
    }

    pub(super) fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        if weights != self.model.weights {
            self.assembled = None;
        }
        self.model = self.model.reweighted(weights)?;
        self.sum_circulants();
        Ok(())
    }

    fn sum_circulants(&mut self) {
        let Basis::Fourier(fft) = &self.basis else {
            return;
        };
        self.circulant.clear();
        self.circulant.resize(fft.frequencies(), T::zero());
        for (term, &weight) in self.spectral.iter().zip(&self.model.weights) {
            if let Some(term) = term
                && let Some(eigenvalues) = &term.circulant
            {
                vector::add_scaled(&mut self.circulant, weight, eigenvalues);
            }
        }
    }

    /// Step P, equation (4): draws each `ηₖ ~ N(mₖ, Rₖ)`, and writes `Σ Mₖᵀ Rₖ⁻¹ (ηₖ − mₖ)`.
    ///
    /// That sum is a draw from `N(0, Q)`, and nothing else about the `ηₖ` matters to the minimiser.
    /// So a term that has no `Mₖ`, or a cheaper square root, draws its share from `N(0, Qₖ)`.
    /// Each kind of term does so in its `add_perturbation`, and `model/measurement.rs` has (4) as
    /// the paper writes it.
    pub(super) fn perturb(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        match &self.basis {
            Basis::Sites(_) => self.model.perturb(noise, out, scratch),
            Basis::Fourier(fft) => self.perturb_spectrum(fft, noise, out, scratch),
        }
    }

    fn perturb_spectrum(
        &self,
        fft: &Fft<T>,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        if let Some(at) = self.circulant.iter().position(|value| *value < T::zero()) {
            let frequency = fft.frequency_text(at);
            return Err(error!(
                NotPositiveDefinite,
                "its circulant part is negative at frequency {frequency}"
            ));
        }
        // The transform of white noise has the variance `N/2` in each real and imaginary part.
        let half = T::of(fft.sites() as f64 / 2.0);
        // All circulant parts share one draw, `√C z`.
        fft.fill_white(noise, out);
        vector::update(complex_mut(out), &self.circulant, move |z, eigenvalue| {
            z * (half * eigenvalue).sqrt()
        });
        scratch.with(2 * out.len(), |room, scratch| {
            let (work, spectrum) = room.split_at_mut(out.len());
            // A band adds `Hᵀ √weights z`.
            for (band, weight) in self.bands() {
                match &band.weights {
                    Weights::Periodic([_, roots]) => {
                        fft.fill_white(noise, work);
                        roots.multiply(fft, work, spectrum, scratch);
                        band.add_adjoint(out, (weight * half.widen()).sqrt(), spectrum);
                    }
                    Weights::Sites(weights) => {
                        let field = &mut work[..fft.sites()];
                        noise.fill_normal(field);
                        vector::update(field, weights, |z, weight| z * weight.sqrt());
                        fft.forward(field, spectrum, scratch);
                        band.add_adjoint(out, weight.sqrt(), spectrum);
                    }
                }
            }
            // The other terms draw on the sites, and share one transform.
            if self.terms_on_sites().next().is_some() {
                let field = &mut work[..fft.sites()];
                field.fill(T::zero());
                for (index, weight) in self.terms_on_sites() {
                    self.model.terms[index].add_perturbation(
                        noise,
                        weight.sqrt(),
                        field,
                        scratch,
                    )?;
                }
                fft.forward(field, spectrum, scratch);
                vector::add_scaled(out, 1.0, spectrum);
            }
            Ok(())
        })
    }

    /// `out ← Q x`, where both are spectra.
    fn multiply_spectrum(
        &self,
        fft: &Fft<T>,
        x: &[T],
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        vector::update_with(
            complex_mut(out),
            complex(x),
            &self.circulant,
            |_, x, eigenvalue| x * eigenvalue,
        );
        // A transform there and back multiplies by the number of sites.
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
                    Weights::Periodic([pattern, _]) => {
                        pattern.multiply(fft, spectrum, work, scratch);
                        band.add_adjoint(out, weight, work);
                    }
                    Weights::Sites(weights) => {
                        let field = &mut work[..sites];
                        fft.inverse(spectrum, field, scratch);
                        vector::multiply(field, weights);
                        fft.forward(field, spectrum, scratch);
                        band.add_adjoint(out, weight / sites as f64, spectrum);
                    }
                }
            }
            if self.terms_on_sites().next().is_none() {
                return Ok(());
            }
            let field = &mut work[..sites];
            spectrum.copy_from_slice(x);
            fft.inverse(spectrum, field, scratch);
            scratch.with(sites, |product, scratch| {
                product.fill(T::zero());
                for (index, weight) in self.terms_on_sites() {
                    self.model.terms[index].add_apply(field, weight, product, scratch)?;
                }
                fft.forward(product, spectrum, scratch);
                vector::add_scaled(out, 1.0 / sites as f64, spectrum);
                Ok(())
            })
        })
    }

    /// `xᵀ Qₖ x`, if the term is diagonal in this basis. `work` is overwritten.
    pub(super) fn circulant_energy(&self, index: usize, x: &[T], work: &mut [T]) -> Option<f64> {
        let term = self.spectral[index].as_ref()?;
        if !term.bands.is_empty() {
            return None;
        }
        let eigenvalues = term.circulant.as_ref()?;
        vector::update_with(
            complex_mut(work),
            complex(x),
            eigenvalues,
            |_, x, eigenvalue| x * eigenvalue,
        );
        Some(self.dot(x, work))
    }

    /// The index and weight of each term that is applied to the sites.
    fn terms_on_sites(&self) -> impl Iterator<Item = (usize, f64)> {
        let weights = self.model.weights.iter().copied().enumerate();
        weights.filter(|(index, _)| self.spectral[*index].is_none())
    }

    /// Every band, with its term's weight.
    fn bands(&self) -> impl Iterator<Item = (&Band<T>, f64)> {
        let terms = self.spectral.iter().zip(&self.model.weights);
        terms.flat_map(|(term, &weight)| {
            let bands = term.iter().flat_map(|term| &term.bands);
            bands.map(move |band| (band, weight))
        })
    }
}

impl<T: Real> System<T> for Criterion<T> {
    fn size(&self) -> usize {
        self.basis.len()
    }

    fn multiply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        if let Some(multigrid) = &self.assembled {
            scratch.in_f64(x, out, 0, |x, out, _| multigrid.matrix().multiply(x, out));
            return Ok(());
        }
        match &self.basis {
            Basis::Sites(_) => self.model.apply(x, out, scratch),
            Basis::Fourier(fft) => self.multiply_spectrum(fft, x, out, scratch),
        }
    }

    fn dot(&self, x: &[T], y: &[T]) -> f64 {
        match self.assembled {
            Some(_) => vector::share_dot(x, y),
            None => self.basis.dot(x, y),
        }
    }
}

impl<T: Real> SpectralTerm<T> {
    fn new(spectrum: &Spectrum, grid: &[usize]) -> Self {
        let period = spectrum
            .period(grid)
            .filter(|period| shape::len(period) <= MAX_ALIASES);
        let band = |band: &WeightedBand| Band {
            gains: match &band.filter {
                Some(filter) => filter.gains.iter().copied().map(narrowed).collect(),
                None => vec![narrowed(Complex::ONE); spectrum.circulant.len()],
            },
            weights: match &period {
                Some(period) => Weights::Periodic([1.0, 0.5].map(|power| {
                    Pattern::new(grid, period, |site| band.weights[site].powf(power))
                })),
                None => Weights::Sites(narrow(&band.weights)),
            },
        };
        let has_circulant = spectrum.circulant.iter().any(|&value| value != 0.0);
        Self {
            circulant: has_circulant.then(|| narrow(&spectrum.circulant)),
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
