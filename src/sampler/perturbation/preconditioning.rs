//! The preconditioner of Step O.

use std::sync::Arc;

use super::options::Preconditioner;
use crate::model::Model;
use crate::solve::{Circulant, Diagonal, Holes, Identity, Multigrid, Precondition};
use crate::{Real, Result, Scratch};

/// A preconditioner that acts in the criterion's basis.
#[derive(Clone)]
pub(super) enum Preconditioning<T> {
    None(Identity<T>),
    Diagonal(Diagonal<T>),
    Circulant(Circulant<T>),
    Holes(Holes<T>),
    Multigrid(Multigrid),
    /// The user's, with the diagonal against which it is checked.
    Custom(Arc<dyn Precondition<T>>, Diagonal<T>),
}

impl<T: Real> Preconditioning<T> {
    /// Whether it is cheap enough to be fitted again at every change of the weights.
    pub(super) fn follows_weights(&self) -> bool {
        match self {
            Self::None(_) | Self::Diagonal(_) => true,
            Self::Circulant(circulant) => !circulant.has_margins(),
            Self::Holes(_) | Self::Multigrid(_) | Self::Custom(..) => false,
        }
    }

    pub(super) fn fit(&mut self, model: &Model<T>) -> Result<()> {
        let weights = &model.weights;
        match self {
            Self::None(identity) => *identity = Identity::fitted(weights),
            Self::Diagonal(diagonal) | Self::Custom(_, diagonal) => diagonal.fit(weights),
            Self::Circulant(circulant) => circulant.fit(weights),
            Self::Holes(holes) => holes.fit(model),
            Self::Multigrid(multigrid) => *multigrid = Multigrid::of(model)?,
        }
        Ok(())
    }

    pub(super) fn is(&self, kind: Preconditioner) -> bool {
        matches!(
            (self, kind),
            (Self::Diagonal(_), Preconditioner::Diagonal)
                | (Self::Circulant(_), Preconditioner::Circulant)
                | (Self::Multigrid(_), Preconditioner::Multigrid)
        )
    }

    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::None(_) => "none",
            Self::Diagonal(_) => "diagonal",
            Self::Circulant(_) => "circulant",
            Self::Holes(_) => "circulant with holes",
            Self::Multigrid(_) => "multigrid",
            Self::Custom(..) => "custom",
        }
    }

    /// Its passes over `Q`. Multigrid smooths three times, and finds one residual.
    pub(super) fn products(&self) -> usize {
        if matches!(self, Self::Multigrid(_)) {
            4
        } else {
            0
        }
    }

    /// The rough cost of a step, against one on the sites.
    pub(super) fn step_cost(&self) -> usize {
        match self {
            Self::Circulant(circulant) if circulant.has_margins() => 3,
            Self::Circulant(_) => 2,
            Self::Holes(_) | Self::Multigrid(_) => 6,
            _ => 1,
        }
    }

    /// Multiplies by `√M`. If that is not known, it takes the root of a matrix that is at least `M`,
    /// or for the user's `M` that of the diagonal.
    pub(super) fn multiply_by_root(&self, x: &mut [T]) {
        match self {
            Self::None(identity) => identity.multiply_by_root(x),
            Self::Diagonal(diagonal) | Self::Custom(_, diagonal) => diagonal.multiply_by_root(x),
            Self::Circulant(circulant) => circulant.multiply_by_root(x),
            Self::Holes(holes) => holes.circulant.multiply_by_root(x),
            Self::Multigrid(multigrid) => {
                for (x, sum) in x.iter_mut().zip(multigrid.matrix().row_sums(f64::abs)) {
                    *x *= T::of(sum.sqrt());
                }
            }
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
            Self::Holes(holes) => {
                holes.precondition_spectrum(r, z, scratch);
                Ok(())
            }
            Self::Multigrid(multigrid) => multigrid.precondition(r, z, scratch),
            Self::Custom(custom, _) => custom.precondition(r, z, scratch),
        }
    }
}
