//! The preconditioners that may suit a model, each with the basis that goes with it.

use std::cell::OnceCell;
use std::sync::Arc;

use super::basis::Basis;
use super::criterion::Criterion;
use super::options::Preconditioner;
use super::preconditioning::Preconditioning;
use crate::linalg::fft::Fft;
use crate::model::Model;
use crate::model::quadratic::Spectrum;
use crate::solve::{Circulant, Diagonal, Holes, Identity, Multigrid, Precondition, check_symmetry};
use crate::{Real, Result};

/// With fewer sites, any solve is over before a hierarchy is built.
const SMALL: usize = 400;

/// Data whose precisions differ by more than this factor are far from any circulant.
const UNEVEN: f64 = 4.0;

/// A criterion and a preconditioner in the same basis.
pub(super) type Candidate<T> = (Criterion<T>, Preconditioning<T>);

pub(super) struct Candidates<'a, T> {
    model: &'a Model<T>,
    /// They take a few transforms, which multigrid does without.
    spectra: OnceCell<Vec<Option<Spectrum>>>,
}

impl<'a, T: Real> Candidates<'a, T> {
    pub(super) fn new(model: &'a Model<T>) -> Result<Self> {
        model.require_precision()?;
        Ok(Self {
            model,
            spectra: OnceCell::new(),
        })
    }

    fn spectra(&self) -> &[Option<Spectrum>] {
        // Eigenvalues have only the digits of `f64`.
        self.spectra.get_or_init(|| {
            if T::IS_EXTENDED {
                vec![None; self.model.terms.len()]
            } else {
                self.model.spectra()
            }
        })
    }

    fn all_filters(&self) -> bool {
        self.spectra().iter().all(Option::is_some)
    }

    fn on_sites(&self, preconditioner: Preconditioning<T>) -> Candidate<T> {
        let no_spectra = vec![None; self.model.terms.len()];
        let basis = Basis::Sites(self.model.sites());
        (
            Criterion::new(self.model, &no_spectra, basis),
            preconditioner,
        )
    }

    fn on_frequencies(&self, fft: Fft<T>, preconditioner: Preconditioning<T>) -> Candidate<T> {
        (
            Criterion::new(self.model, self.spectra(), Basis::Fourier(fft)),
            preconditioner,
        )
    }

    /// For `Auto`, it is the circulant if every term is a filter, and otherwise the diagonal.
    pub(super) fn named(&self, kind: Preconditioner) -> Result<Candidate<T>> {
        let model = self.model;
        match kind {
            Preconditioner::Auto if self.all_filters() => self.named(Preconditioner::Circulant),
            Preconditioner::Auto | Preconditioner::Diagonal => {
                Ok(self.on_sites(Preconditioning::Diagonal(Diagonal::of(model)?)))
            }
            Preconditioner::Circulant => {
                model.require_transforms()?;
                let fft = Fft::new(&model.shape);
                let circulant = Circulant::of(model, self.spectra(), fft.clone())?;
                Ok(self.on_frequencies(fft, Preconditioning::Circulant(circulant)))
            }
            Preconditioner::Multigrid => {
                let multigrid = Multigrid::of(model)?;
                let mut candidate = self.on_sites(Preconditioning::Multigrid(multigrid.clone()));
                candidate.0.assembled = (!T::IS_EXTENDED).then_some(multigrid);
                Ok(candidate)
            }
            Preconditioner::None => {
                let identity = Preconditioning::None(Identity::fitted(&model.weights));
                let mut spectra = self.spectra().iter();
                if spectra.all(|spectrum| spectrum.as_ref().is_some_and(|spectrum| spectrum.exact))
                {
                    Ok(self.on_frequencies(Fft::new(&model.shape), identity))
                } else {
                    Ok(self.on_sites(identity))
                }
            }
        }
    }

    /// The user's preconditioner, which acts on the sites.
    pub(super) fn custom(&self, preconditioner: Arc<dyn Precondition<T>>) -> Result<Candidate<T>> {
        let diagonal = Diagonal::of(self.model)?;
        check_symmetry(&*preconditioner, self.model.sites())?;
        Ok(self.on_sites(Preconditioning::Custom(preconditioner, diagonal)))
    }

    /// The one that the model's structure suggests.
    pub(super) fn likeliest(&self) -> Result<Candidate<T>> {
        if self.model.sites() > SMALL {
            if self.has_uneven_data()
                && let Ok(multigrid) = self.named(Preconditioner::Multigrid)
            {
                return Ok(multigrid);
            }
            let fft = Fft::new(&self.model.shape);
            if !T::IS_EXTENDED
                && let Some(holes) = Holes::of(self.model, self.spectra(), &fft)
            {
                return Ok(self.on_frequencies(fft, Preconditioning::Holes(holes)));
            }
        }
        self.named(Preconditioner::Auto)
    }

    /// All that are worth a trial, with the surest first.
    pub(super) fn kinds(&self) -> Vec<Preconditioner> {
        let multigrid = (self.model.sites() > SMALL).then_some(Preconditioner::Multigrid);
        let diagonal = (!self.all_filters()).then_some(Preconditioner::Diagonal);
        multigrid
            .into_iter()
            .chain(diagonal)
            .chain((!T::IS_EXTENDED).then_some(Preconditioner::Circulant))
            .collect()
    }

    fn has_uneven_data(&self) -> bool {
        let mut precisions = self.model.terms.iter().filter_map(|term| term.pointwise());
        precisions.any(|precisions| {
            let least = precisions.iter().copied().fold(f64::INFINITY, f64::min);
            precisions
                .iter()
                .any(|&precision| precision > UNEVEN * least)
        })
    }
}
