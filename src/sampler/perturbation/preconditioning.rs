//! The preconditioner of Step O, and the basis that goes with it.

use std::sync::Arc;

use super::basis::Basis;
use super::criterion::Criterion;
use super::options::Preconditioner;
use crate::linalg::fft::Fft;
use crate::model::Model;
use crate::solve::{Circulant, Diagonal, Identity, Precondition, check_symmetry};
use crate::{Real, Result, Scratch};

/// A preconditioner that acts in the criterion's basis.
#[derive(Clone)]
pub(super) enum Preconditioning<T> {
    None(Identity<T>),
    Diagonal(Diagonal<T>),
    Circulant(Circulant<T>),
    /// The user's, with the diagonal against which it is checked.
    Custom(Arc<dyn Precondition<T>>, Diagonal<T>),
}

/// A criterion and a preconditioner in the same basis.
pub(super) type Candidate<T> = (Criterion<T>, Preconditioning<T>);

/// Each preconditioner that is worth a trial.
pub(super) fn candidates<T: Real>(
    model: &Model<T>,
    kind: Preconditioner,
) -> Result<Vec<Candidate<T>>> {
    model.require_precision()?;
    let spectra = model.spectra();
    let sites = || Criterion::new(model, &spectra, Basis::Sites(model.sites()));
    let fourier = |fft| Criterion::new(model, &spectra, Basis::Fourier(fft));
    let diagonal =
        || -> Result<_> { Ok((sites(), Preconditioning::Diagonal(Diagonal::of(model)?))) };
    let circulant = || -> Result<_> {
        let fft = Fft::new(&model.shape);
        let circulant = Circulant::of(model, &spectra, fft.clone())?;
        Ok((fourier(fft), Preconditioning::Circulant(circulant)))
    };
    let all_filters = spectra.iter().all(Option::is_some);
    Ok(match kind {
        Preconditioner::Auto if !all_filters => vec![diagonal()?, circulant()?],
        Preconditioner::Auto | Preconditioner::Circulant => vec![circulant()?],
        Preconditioner::Diagonal => vec![diagonal()?],
        Preconditioner::None => {
            let identity = Preconditioning::None(Identity::fitted(&model.weights));
            if all_filters && spectra.iter().flatten().all(|spectrum| spectrum.exact) {
                vec![(fourier(Fft::new(&model.shape)), identity)]
            } else {
                vec![(sites(), identity)]
            }
        }
    })
}

/// The user's preconditioner, which acts on the sites.
pub(super) fn custom<T: Real>(
    model: &Model<T>,
    preconditioner: Arc<dyn Precondition<T>>,
) -> Result<Candidate<T>> {
    let diagonal = Diagonal::of(model)?;
    check_symmetry(&*preconditioner, model.sites())?;
    let no_spectra = vec![None; model.terms.len()];
    let criterion = Criterion::new(model, &no_spectra, Basis::Sites(model.sites()));
    Ok((criterion, Preconditioning::Custom(preconditioner, diagonal)))
}

impl<T: Real> Preconditioning<T> {
    /// Whether it is cheap enough to be fitted again at every change of the weights.
    pub(super) fn follows_weights(&self) -> bool {
        match self {
            Self::None(_) | Self::Diagonal(_) => true,
            Self::Circulant(circulant) => !circulant.has_margins(),
            Self::Custom(..) => false,
        }
    }

    pub(super) fn fit(&mut self, weights: &[f64]) {
        match self {
            Self::None(identity) => *identity = Identity::fitted(weights),
            Self::Diagonal(diagonal) | Self::Custom(_, diagonal) => diagonal.fit(weights),
            Self::Circulant(circulant) => circulant.fit(weights),
        }
    }

    /// The rough cost of a step, against one on the sites.
    pub(super) fn step_cost(&self) -> usize {
        match self {
            Self::Circulant(circulant) if circulant.has_margins() => 3,
            Self::Circulant(_) => 2,
            _ => 1,
        }
    }

    /// Multiplies by `√M`. The user's `M` has no known root, so the diagonal stands in for it.
    pub(super) fn multiply_by_root(&self, x: &mut [T]) {
        match self {
            Self::None(identity) => identity.multiply_by_root(x),
            Self::Diagonal(diagonal) | Self::Custom(_, diagonal) => diagonal.multiply_by_root(x),
            Self::Circulant(circulant) => circulant.multiply_by_root(x),
        }
    }
}

impl<T: Real> Precondition<T> for Preconditioning<T> {
    fn precondition(&self, r: &[T], z: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        match self {
            Self::None(identity) => identity.precondition(r, z, scratch),
            Self::Diagonal(diagonal) => diagonal.precondition(r, z, scratch),
            Self::Circulant(circulant) => {
                circulant.precondition_spectrum(r, z, scratch);
                Ok(())
            }
            Self::Custom(custom, _) => custom.precondition(r, z, scratch),
        }
    }
}
