//! Preconditioned conjugate gradients (Hestenes and Stiefel, 1952).
//!
//! The symbols are the usual ones: the residual `r = b − Q x`, the preconditioned residual
//! `z = M⁻¹r`, the direction `p`, and the coefficients `α` and `β`. A step costs one product with
//! `Q` and one with `M⁻¹`.

use std::ops::ControlFlow;

use super::history::{ErrorBound, History, Step};
use super::{Precondition, System};
use crate::error::{ensure, error};
use crate::linalg::vector;
use crate::{Error, Real, Result, Scratch};

/// When a solve stops. Residuals are measured as `√(rᵀM⁻¹r)`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Goal {
    /// A bound on the error in the `Q`-norm is at most `tolerance`.
    ///
    /// The bound holds if `mu` is below the spectrum of `M⁻¹Q`. The solver lowers `mu` whenever a
    /// step proves it too high.
    Error {
        /// In standard deviations, if `Q` is a precision.
        tolerance: f64,
        /// A positive number below the least eigenvalue of `M⁻¹Q`.
        mu: f64,
    },
    /// The residual has shrunk by this factor.
    RelativeResidual(f64),
    /// The residual has this size.
    Residual(f64),
    /// This many steps are done, or nothing is left of the residual.
    Steps(usize),
}

/// What a callback sees after a step.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Iterate<'a, T> {
    /// The number of steps so far, from 1.
    pub steps: usize,
    /// The solution so far.
    pub x: &'a [T],
    /// The residual `b − Q x`, by the recurrence.
    pub r: &'a [T],
    /// The length of the step along its direction.
    pub alpha: f64,
    /// The share of that direction that the next one keeps.
    pub beta: f64,
    /// `rᵀM⁻¹r`.
    pub rz: f64,
    /// The bound on the error, if that is the goal.
    pub error: Option<f64>,
}

/// How a solve ended.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The number of steps.
    pub steps: usize,
    /// The bound on the error, if that was the goal.
    pub error: Option<f64>,
}

/// A solver for `Q x = b`, with its workspace.
///
/// ```
/// use std::ops::ControlFlow;
///
/// use gaussdraw::solve::{Circulant, ConjugateGradients, Goal};
/// use gaussdraw::{Gaussian, Grid, Stencil};
///
/// let q = Gaussian::<f64, 2>::on(Grid::zero([20, 30]))
///     .prior(Stencil::laplacian())
///     .build()?;
/// let b = vec![1.0; 600];
/// let mut x = vec![0.0; 600];
/// let mut residuals = Vec::new();
/// let mut cg = ConjugateGradients::new(Goal::RelativeResidual(1e-10));
/// let outcome = cg.solve_with(&q, &Circulant::new(&q)?, &b, &mut x, |iterate| {
///     residuals.push(iterate.rz.sqrt());
///     ControlFlow::Continue(())
/// })?;
/// assert_eq!(residuals.len(), outcome.steps);
/// assert!((q.apply_precision(x)?[[3, 4]] - 1.0).abs() < 1e-6);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct ConjugateGradients<T> {
    goal: Goal,
    max_steps: usize,
    history: History,
    scratch: Scratch<T>,
}

impl<T: Real> ConjugateGradients<T> {
    /// A solver that stops at this goal.
    pub fn new(goal: Goal) -> Self {
        Self {
            goal,
            max_steps: 20_000,
            history: History::default(),
            scratch: Scratch::new(),
        }
    }

    /// The steps after which a solve that is short of its goal is an error. The default is 20,000.
    #[must_use]
    pub fn max_steps(self, max_steps: usize) -> Self {
        Self { max_steps, ..self }
    }

    /// Improves `x`, which holds the initial guess, until it meets the goal.
    pub fn solve(
        &mut self,
        q: &dyn System<T>,
        preconditioner: &dyn Precondition<T>,
        b: &[T],
        x: &mut [T],
    ) -> Result<Outcome> {
        self.solve_with(q, preconditioner, b, x, |_| ControlFlow::Continue(()))
    }

    /// The same, with a call after each step. The callback may stop the solve, which is no error.
    pub fn solve_with(
        &mut self,
        q: &dyn System<T>,
        preconditioner: &dyn Precondition<T>,
        b: &[T],
        x: &mut [T],
        mut callback: impl FnMut(&Iterate<'_, T>) -> ControlFlow<()>,
    ) -> Result<Outcome> {
        let size = q.size();
        ensure!(
            b.len() == size && x.len() == size,
            Shape,
            "the system has {size} unknowns, but b has {} and x has {}",
            b.len(),
            x.len()
        );
        let valid = match self.goal {
            Goal::Error { tolerance, mu } => tolerance > 0.0 && mu > 0.0 && mu.is_finite(),
            Goal::RelativeResidual(limit) | Goal::Residual(limit) => limit > 0.0,
            Goal::Steps(_) => true,
        };
        ensure!(
            valid,
            Invalid,
            "the numbers in {:?} must be positive",
            self.goal
        );
        self.scratch.with(size, |r, scratch| {
            q.multiply(x, r, scratch)?;
            vector::update(r, b, |product, b| b - product);
            let stop = (self.goal, self.max_steps);
            iterate(
                (q, preconditioner),
                x,
                r,
                stop,
                &mut self.history,
                scratch,
                &mut callback,
            )
        })
    }

    /// The least Ritz value of the last solve, if it took a step.
    ///
    /// It approaches the least eigenvalue of `M⁻¹Q` from above. After a long solve with a random
    /// `b`, half of it serves as the `mu` of [`Goal::Error`].
    pub fn least_ritz_value(&self) -> Option<f64> {
        (!self.history.steps.is_empty()).then(|| self.history.least_ritz_value())
    }
}

/// Adds `Q⁻¹r` to `x`, and leaves in `r` what remains of the residual.
pub(crate) fn iterate<T: Real>(
    (q, preconditioner): (&dyn System<T>, &dyn Precondition<T>),
    x: &mut [T],
    r: &mut [T],
    (goal, max_steps): (Goal, usize),
    history: &mut History,
    scratch: &mut Scratch<T>,
    callback: &mut dyn FnMut(&Iterate<'_, T>) -> ControlFlow<()>,
) -> Result<Outcome> {
    history.steps.clear();
    // Enough that the usual solve allocates nothing after the first.
    history.steps.reserve(max_steps.min(4096));
    scratch.with(2 * x.len(), |room, scratch| {
        // `work` holds `Q p` in the first half of a step, and `z` in the second.
        let (p, work) = room.split_at_mut(x.len());
        preconditioner.precondition(r, p, scratch)?;
        let rz_start = q.dot(r, p);
        let mut rz = rz_start;
        let mut bound = match goal {
            Goal::Error { mu, .. } => Some(ErrorBound::new(mu, rz)),
            _ => None,
        };
        let mut stopped = false;
        loop {
            check_rz::<T>(rz, rz_start)?;
            let steps = history.steps.len();
            let error = bound.as_ref().map(ErrorBound::value);
            let reached = match goal {
                Goal::Error { tolerance, .. } => error <= Some(tolerance),
                Goal::RelativeResidual(factor) => rz <= factor * factor * rz_start,
                Goal::Residual(limit) => rz <= limit * limit,
                // Beyond this the recurrence would underflow.
                Goal::Steps(all) => steps == all || rz <= T::EPS.powi(4) * rz_start,
            };
            if reached || stopped || rz <= 0.0 {
                return Ok(Outcome { steps, error });
            }
            if steps == max_steps {
                return Err(not_converged(steps, error));
            }

            // Go to the minimum along `p`. This keeps `r = b − Q x`, and makes it orthogonal to
            // `p`.
            crate::deadline::check()?;
            q.multiply(p, work, scratch)?;
            let curvature = q.dot(p, work);
            if curvature <= 0.0 {
                return Err(no_curvature());
            }
            let alpha = rz / curvature;
            let step = T::of(alpha);
            vector::share_update(x, p, move |x, p| x + step * p);
            vector::share_update(r, work, move |r, product| r - step * product);

            // The next direction is `z + β p`, which is `Q`-orthogonal to all earlier ones.
            preconditioner.precondition(r, work, scratch)?;
            let rz_next = q.dot(r, work);
            let beta = rz_next / rz;
            let rounded = T::of(beta);
            vector::share_update(p, work, move |p, z| z + rounded * p);

            history.steps.push(Step {
                alpha,
                rz,
                rz_next: rz_next.max(0.0),
            });
            rz = rz_next;
            let steps = steps + 1;
            // The test costs a pass over all steps, so it runs ever more rarely.
            if steps.is_power_of_two() && history.looks_singular(T::EPS) {
                return Err(no_curvature());
            }
            if let Some(bound) = bound.as_mut().filter(|_| rz.is_finite()) {
                bound.update(&history.steps);
            }
            let error = bound.as_ref().map(ErrorBound::value);
            stopped = callback(&Iterate {
                steps,
                x,
                r,
                alpha,
                beta,
                rz,
                error,
            })
            .is_break();
        }
    })
}

fn check_rz<T: Real>(rz: f64, rz_start: f64) -> Result<()> {
    ensure!(
        rz.is_finite(),
        NotFinite,
        "conjugate gradients met a value that is not finite in {}",
        T::NAME
    );
    // A negative value would pass for a small residual.
    ensure!(
        rz >= -T::EPS.powi(2) * rz_start,
        Invalid,
        "the preconditioner is not positive definite: rᵀM⁻¹r is {rz:.2e} for a residual r"
    );
    Ok(())
}

fn not_converged(steps: usize, error: Option<f64>) -> Error {
    let left = match error {
        Some(error) => format!(": the error may still be {error:.2e}"),
        None => String::new(),
    };
    error!(
        NotConverged,
        "conjugate gradients did not converge in {steps} steps{left}"
    )
    .advice("The posterior may be improper, or very ill-conditioned. If not, allow more steps.")
}

pub(crate) fn no_curvature() -> Error {
    error!(
        NotPositiveDefinite,
        "conjugate gradients found a direction with no positive curvature"
    )
}
