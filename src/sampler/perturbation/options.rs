//! The settings of perturbation-optimisation.

use crate::Result;
use crate::error::ensure;

/// What conjugate gradients take for an easy likeness of `Q`. It changes the cost of a draw, not its law.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preconditioner {
    /// Circulant if every term is a filter. Otherwise whichever is faster in a trial.
    #[default]
    Auto,
    /// Each term's nearest circulant. The solve then runs in the Fourier domain.
    Circulant,
    /// The diagonal of `Q`.
    Diagonal,
    /// Plain conjugate gradients.
    None,
}

/// Where a truncated solve starts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Start {
    /// From zero, so that draws are independent.
    Zero,
    /// From the last draw, as in Orieux's notebook. Draws then form a chain.
    Previous,
}

/// The settings of [`Po`](super::Po).
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PoOptions {
    pub(super) tolerance: f64,
    pub(super) max_iterations: usize,
    pub(super) preconditioner: Preconditioner,
    pub(super) truncation: Option<Start>,
}

impl Default for PoOptions {
    fn default() -> Self {
        Self {
            tolerance: 0.01,
            max_iterations: 20_000,
            preconditioner: Preconditioner::Auto,
            truncation: None,
        }
    }
}

impl PoOptions {
    /// The error allowed in the `Q`-norm, which is in posterior standard deviations. The default is 0.01.
    #[must_use]
    pub fn tolerance(self, tolerance: f64) -> Self {
        Self { tolerance, ..self }
    }

    /// The steps after which an unconverged solve is an error. The default is 20,000.
    #[must_use]
    pub fn max_iterations(self, max_iterations: usize) -> Self {
        Self {
            max_iterations,
            ..self
        }
    }

    /// Chooses the preconditioner.
    #[must_use]
    pub fn preconditioner(self, preconditioner: Preconditioner) -> Self {
        Self {
            preconditioner,
            ..self
        }
    }

    /// Takes this many steps and keeps the result, converged or not. The sampler is then approximate.
    #[must_use]
    pub fn truncated(self, steps: usize, start: Start) -> Self {
        Self {
            max_iterations: steps,
            truncation: Some(start),
            ..self
        }
    }

    pub(super) fn check(&self) -> Result<()> {
        let tolerance = self.tolerance;
        ensure!(
            tolerance > 0.0 && tolerance.is_finite(),
            Invalid,
            "the tolerance must be positive, not {tolerance}"
        );
        ensure!(
            self.max_iterations > 0,
            Invalid,
            "a solve needs at least one step"
        );
        Ok(())
    }
}
