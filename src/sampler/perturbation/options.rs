//! The settings of perturbation-optimisation.

use crate::Result;
use crate::error::ensure;
use crate::sampler::options::{Allowed, Key, Options};
use crate::solve::Goal;

const TOLERANCE: Key = Key::new("tolerance", Allowed::Between(0.0, f64::INFINITY));
const PRECONDITIONER: Key = Key::new(
    "preconditioner",
    Allowed::Words(&["auto", "none", "diagonal", "circulant", "multigrid"]),
);
const STEPS: Key = Key::new("steps", Allowed::From(1));
const START: Key = Key::new("start", Allowed::Words(&["zero", "previous"]));
pub(in crate::sampler) const PO_KEYS: &[Key] = &[TOLERANCE, PRECONDITIONER, STEPS, START];
pub(in crate::sampler) const TRUNCATED_KEYS: &[Key] = &[PRECONDITIONER, STEPS, START];
pub(in crate::sampler) const RJPO_KEYS: &[Key] = &[PRECONDITIONER, STEPS];

/// The preconditioner of conjugate gradients. It changes the cost of a draw, not its law.
///
/// For one of your own, see [`Po::preconditioned`](crate::Po::preconditioned).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preconditioner {
    /// The one that the model's structure suggests if it is fast in a trial, and otherwise the
    /// fastest of all. A truncated solve takes the circulant if every term is a filter, or else the
    /// diagonal.
    #[default]
    Auto,
    /// Each term's nearest circulant. The solve then runs in the Fourier domain.
    Circulant,
    /// The diagonal of `Q`.
    Diagonal,
    /// Plain conjugate gradients.
    None,
    /// One [multigrid](crate::solve::Multigrid) cycle. Every term must be local.
    Multigrid,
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
    /// The error allowed in the `Q`-norm, which is in posterior standard deviations. The default is
    /// 0.01.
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

    /// Takes this many steps and keeps the result, converged or not. The sampler is then
    /// approximate.
    #[must_use]
    pub fn truncated(self, steps: usize, start: Start) -> Self {
        Self {
            max_iterations: steps,
            truncation: Some(start),
            ..self
        }
    }

    /// These settings, changed as a SPEC asks.
    pub(super) fn with_options(mut self, options: &Options) -> Result<Self> {
        self.preconditioner = match options.word(PRECONDITIONER) {
            Some("none") => Preconditioner::None,
            Some("diagonal") => Preconditioner::Diagonal,
            Some("circulant") => Preconditioner::Circulant,
            Some("multigrid") => Preconditioner::Multigrid,
            Some(_) => Preconditioner::Auto,
            None => self.preconditioner,
        };
        if let Some(steps) = options.count(STEPS) {
            self = self.truncated(steps, Start::Zero);
        }
        if let Some(tolerance) = options.number(TOLERANCE) {
            ensure!(
                self.truncation.is_none(),
                Invalid,
                "a solve stops at a `tolerance` or after some `steps`, so give only one of them"
            );
            self.tolerance = tolerance;
        }
        if options.word(START) == Some("previous") {
            ensure!(
                self.truncation.is_some(),
                Invalid,
                "`start=previous` goes with `steps`, since a converged solve forgets its start"
            );
            self.truncation = Some(Start::Previous);
        }
        Ok(self)
    }

    /// This goal, unless solves are truncated, and the most steps that a solve may take.
    pub(super) fn stop_at(&self, goal: Goal) -> (Goal, usize) {
        match self.truncation {
            Some(_) => (Goal::Steps(self.max_iterations), self.max_iterations),
            None => (goal, self.max_iterations),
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
