//! Preconditioned conjugate gradients that stop on the error in the `Q`-norm.
//!
//! Step `k` lowers the squared error `‖x − Q⁻¹b‖²_Q` by exactly `αₖ rₖᵀzₖ` (Hestenes and Stiefel,
//! 1952). Summing later steps gives a lower estimate, which stops too early on a plateau. So the same
//! step lengths feed the Gauss–Radau rule instead (Meurant and Tichý), which bounds the error
//! from above given any `μ` below the spectrum of the preconditioned matrix. `μ` is half the least
//! Ritz value of a calibrating solve, and falls further whenever a later solve finds a softer direction.

use super::vector;
use crate::error::{ensure, error};
use crate::{Error, Real, Result, Scratch};

/// A symmetric positive definite matrix and its preconditioner, in any basis.
pub(crate) trait System<T: Real> {
    fn apply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>);

    fn precondition(&self, residual: &[T], out: &mut [T], scratch: &mut Scratch<T>);

    fn dot(&self, x: &[T], y: &[T]) -> f64;
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Goal {
    /// The error in the `Q`-norm is at most `tolerance`; `floor` is `μ`.
    Error { tolerance: f64, floor: f64 },
    /// The preconditioned residual has shrunk by this factor.
    Residual(f64),
    /// The preconditioned residual has this size.
    Size(f64),
    /// Take every step allowed.
    None,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Outcome {
    pub steps: usize,
    pub converged: bool,
    /// The bound on the error, when that was the goal.
    pub error: Option<f64>,
}

#[derive(Clone, Copy, Debug)]
struct Step {
    /// `α`.
    length: f64,
    /// `rᵀz` before the step.
    before: f64,
    /// `rᵀz` after it.
    after: f64,
}

/// The workspace of one solver. It remembers the steps of its last solve.
#[derive(Clone, Debug, Default)]
pub(crate) struct Solver {
    steps: Vec<Step>,
}

impl Solver {
    /// Adds `Q⁻¹ residual` to `x`, and leaves what remains in `residual`.
    pub(crate) fn solve<T: Real>(
        &mut self,
        system: &dyn System<T>,
        x: &mut [T],
        residual: &mut [T],
        (goal, most_steps): (Goal, usize),
        scratch: &mut Scratch<T>,
    ) -> Result<Outcome> {
        self.steps.clear();
        self.steps.reserve(most_steps.min(4096));
        scratch.with(2 * x.len(), |room, scratch| {
            let (direction, work) = room.split_at_mut(x.len());
            system.precondition(residual, direction, scratch);
            let first = system.dot(residual, direction);
            let (mut size, mut bound) = (first, None);
            loop {
                ensure!(
                    size.is_finite(),
                    NotFinite,
                    "conjugate gradients met a value that is not finite in {}",
                    T::NAME
                );
                let error = match goal {
                    Goal::Error { floor, .. } => Some(self.error_bound(&mut bound, floor, first)),
                    _ => None,
                };
                let converged = match goal {
                    _ if size <= 0.0 => true,
                    Goal::Error { tolerance, .. } => error <= Some(tolerance),
                    Goal::Residual(factor) => size <= factor * factor * first,
                    Goal::Size(limit) => size <= limit * limit,
                    // Beyond this the recurrence would underflow.
                    Goal::None => size <= T::EPS.powi(4) * first,
                };
                if converged || self.steps.len() == most_steps {
                    return Ok(Outcome {
                        steps: self.steps.len(),
                        converged,
                        error,
                    });
                }
                system.apply(direction, work, scratch);
                let curvature = system.dot(direction, work);
                if curvature <= 0.0 {
                    return Err(no_curvature());
                }
                let length = size / curvature;
                vector::add_scaled(x, length, direction);
                vector::add_scaled(residual, -length, work);
                system.precondition(residual, work, scratch);
                let after = system.dot(residual, work);
                let keep = T::of(after / size);
                vector::update(direction, work, move |direction, work| {
                    work + keep * direction
                });
                self.steps.push(Step {
                    length,
                    before: size,
                    after: after.max(0.0),
                });
                size = after;
                if self.steps.len().is_power_of_two() && self.looks_singular(T::EPS) {
                    return Err(no_curvature());
                }
            }
        })
    }

    /// Advances the Gauss–Radau recurrence, whose state is `(μ, squared bound)`, by the last step.
    fn error_bound(&self, state: &mut Option<(f64, f64)>, floor: f64, first: f64) -> f64 {
        let advance = |floor: f64, bound: f64, step: &Step| {
            let left = bound - step.length * step.before;
            (left > 0.0).then(|| step.after * left / (floor * left + step.after))
        };
        let mut floor = state.map_or(floor, |state| state.0);
        let mut bound = match (*state, self.steps.last()) {
            (Some((_, bound)), Some(step)) => advance(floor, bound, step),
            _ => Some(first.max(0.0) / floor),
        };
        // A step that gains more than the bound proves that `μ` was too high.
        while bound.is_none() && floor > 0.0 {
            floor /= 4.0;
            bound = self
                .steps
                .iter()
                .try_fold(first / floor, |bound, step| advance(floor, bound, step));
        }
        let bound = bound.unwrap_or(f64::INFINITY);
        *state = Some((floor, bound));
        bound.sqrt()
    }

    /// Whether the Lanczos matrix of the last solve has an eigenvalue below `level` (Sturm's test).
    fn has_ritz_value_below(&self, level: f64) -> bool {
        // The differential form keeps small eigenvalues accurate relative to their own size.
        let mut shift = -level;
        self.steps.iter().any(|step| {
            let pivot = 1.0 / step.length + shift;
            shift = shift * (step.after / step.before) / (step.length * pivot) - level;
            pivot <= 0.0
        })
    }

    /// Between a quarter of the greatest Ritz value and that value itself, roughly.
    fn stiffness(&self) -> f64 {
        self.steps
            .iter()
            .map(|step| 1.0 / step.length)
            .fold(0.0, f64::max)
    }

    /// How much the last solve lowered the squared error.
    pub(crate) fn progress(&self) -> f64 {
        self.steps
            .iter()
            .map(|step| step.length * step.before)
            .sum()
    }

    /// Whether the last solve found a direction whose curvature is round-off.
    pub(crate) fn looks_singular(&self, epsilon: f64) -> bool {
        self.has_ritz_value_below(2.0 * epsilon * self.stiffness())
    }

    /// The least Ritz value of the last solve, to 1%.
    pub(crate) fn least_ritz_value(&self) -> f64 {
        let (mut low, mut high) = (1e-20 * self.stiffness(), self.stiffness());
        while high > 1.01 * low {
            let middle = low.sqrt() * high.sqrt();
            *if self.has_ritz_value_below(middle) {
                &mut high
            } else {
                &mut low
            } = middle;
        }
        low
    }
}

pub(crate) fn no_curvature() -> Error {
    error!(
        NotPositiveDefinite,
        "conjugate gradients found a direction with no positive curvature"
    )
}
