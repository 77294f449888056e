//! The normal equations with what makes their solutions trustworthy: a calibration, and an anchor.
//!
//! One long solve at set-up finds the bottom of the preconditioned spectrum, which the error bound
//! needs, and exposes an improper posterior. Later solves start from an *anchor* near the mean, so
//! that neither their cost nor their round-off depends on the data's offset.

use std::sync::Arc;

use super::equations::Equations;
use super::{PoOptions, Preconditioner};
use crate::error::{ensure, error};
use crate::linalg::cg::{self, Goal, Outcome, System};
use crate::linalg::vector;
use crate::model::quadratic::QuadraticTerm;
use crate::model::singular;
use crate::model::{Model, drift};
use crate::{DrawInfo, Noise, Real, Result, Scratch, Stream};

/// How far the ratio of two weights may move before the calibration is redone.
const MAX_DRIFT: f64 = 2.0;

struct Anchor<T> {
    point: Vec<T>,
    /// `bₖ − Qₖ point` for each term.
    residuals: Vec<Vec<T>>,
    /// Each term's energy at the point, if it has one.
    energies: Option<Vec<f64>>,
}

#[derive(Clone)]
pub(super) struct Solver<T> {
    pub equations: Equations<T>,
    pub options: PoOptions,
    /// The weights at calibration, and a number below the preconditioned spectrum at those weights.
    calibration: (Vec<f64>, f64),
    /// A calibrated solver has none when `b = 0`.
    anchor: Option<Arc<Anchor<T>>>,
    cg: cg::Solver,
}

impl<T: Real> Solver<T> {
    pub(super) fn new(
        model: &Model<T>,
        options: PoOptions,
        scratch: &mut Scratch<T>,
    ) -> Result<Self> {
        options.check()?;
        let mut best: Option<(usize, Self)> = None;
        let mut failure = None;
        for equations in Equations::candidates(model, options.preconditioner)? {
            let (cost, mut solver) = (equations.step_cost(), Self::bare(equations, options));
            if options.truncation.is_some() {
                solver.anchor_at(vec![T::zero(); solver.equations.len()], scratch);
                return Ok(solver);
            }
            match solver.calibrate(
                best.as_ref().map_or(usize::MAX, |best| best.0 / cost),
                scratch,
            ) {
                Ok(steps) => best = Some((steps * cost, solver)),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        let failure =
            || failure.unwrap_or_else(|| error!(Unsupported, "no preconditioner applies"));
        let (_, mut solver) = best.ok_or_else(failure)?;
        let mut trial = vec![T::zero(); solver.equations.len()];
        solver.perturb(&mut Stream::new(0, 1), &mut trial, scratch)?;
        solver.solve_and_verify(trial, scratch)?;
        solver.settle(scratch)?;
        Ok(solver)
    }

    fn bare(equations: Equations<T>, options: PoOptions) -> Self {
        let calibration = (equations.model.weights.clone(), 0.0);
        Self {
            equations,
            options,
            calibration,
            anchor: None,
            cg: cg::Solver::default(),
        }
    }

    /// A solver for [`solve_roughly`](Self::solve_roughly) alone. It is `lasting` if it will serve many steps.
    pub(super) fn uncalibrated(
        model: &Model<T>,
        lasting: bool,
        scratch: &mut Scratch<T>,
    ) -> Result<Self> {
        let mut solver = Self::bare(
            Equations::candidates(model, Preconditioner::Auto)?.swap_remove(0),
            PoOptions::default(),
        );
        let len = solver.equations.len();
        let mut point = vec![T::zero(); len];
        // For a single step, only `f32` is so short of digits that an anchor is worth a solve.
        if let Some(rhs) = model.rhs().filter(|_| lasting || T::EPS > f64::EPSILON) {
            let mut residual = vec![T::zero(); len];
            solver.equations.enter(&rhs, &mut residual, scratch);
            solver.solve_roughly(
                &mut point,
                &mut residual,
                (len as f64).sqrt() / 100.0,
                scratch,
            )?;
        }
        solver.anchor_at(point, scratch);
        Ok(solver)
    }

    pub(super) fn reweight(&mut self, weights: &[f64], scratch: &mut Scratch<T>) -> Result<()> {
        self.equations.reweight(weights)?;
        let (least, most) = drift(weights, &self.calibration.0);
        if most > MAX_DRIFT * least {
            self.equations.fit_preconditioner();
            if self.calibration.1 == 0.0 {
                self.calibration.0 = weights.to_vec();
                return Ok(());
            }
            self.calibrate(usize::MAX, scratch)?;
            self.settle(scratch)?;
        }
        Ok(())
    }

    /// Returns the number of steps that it took.
    fn calibrate(&mut self, most_steps: usize, scratch: &mut Scratch<T>) -> Result<usize> {
        let len = self.equations.len();
        let (mut x, mut residual) = (vec![T::zero(); len], vec![T::zero(); len]);
        self.equations
            .fill_even(&mut Stream::new(0, 0), &mut residual);
        // Each eigenvector holds about `1/√len` of the residual, so none can hide below this.
        let goal = Goal::Residual(1e-4 / (len as f64).sqrt());
        let most_steps = most_steps.min(self.options.max_iterations);
        let steps = self
            .converge(&mut x, &mut residual, (goal, most_steps), scratch)?
            .steps;
        if self.cg.looks_singular(T::EPS) {
            return Err(singular::explain(cg::no_curvature(), &self.equations.model));
        }
        self.calibration = (
            self.equations.model.weights.clone(),
            self.cg.least_ritz_value() / 2.0,
        );
        Ok(steps)
    }

    /// Moves the anchor to the mean.
    fn settle(&mut self, scratch: &mut Scratch<T>) -> Result<()> {
        if let Some(rhs) = self.equations.model.rhs() {
            let mut entered = vec![T::zero(); self.equations.len()];
            self.equations.enter(&rhs, &mut entered, scratch);
            drop(rhs);
            let mean = self.solve_and_verify(entered, scratch)?;
            // The solver's buffers go before the terms take theirs.
            *scratch = Scratch::new();
            self.anchor_at(mean, scratch);
        }
        Ok(())
    }

    fn anchor_at(&mut self, point: Vec<T>, scratch: &mut Scratch<T>) {
        let (equations, sites) = (&self.equations, self.equations.model.sites());
        let mut field = vec![T::zero(); sites];
        equations.leave(&mut point.clone(), &mut field, scratch);
        let residual = |term: &Arc<dyn QuadraticTerm<T>>| {
            let mut residual = term
                .rhs()
                .map_or_else(|| vec![T::zero(); sites], <[T]>::to_vec);
            term.add_apply(&field, -1.0, &mut residual, scratch);
            let mut entered = vec![T::zero(); point.len()];
            equations.enter(&residual, &mut entered, scratch);
            entered
        };
        let residuals = equations.model.terms.iter().map(residual).collect();
        let energies = equations
            .model
            .terms
            .iter()
            .map(|term| term.energy(&field, scratch))
            .collect();
        self.anchor = Some(Arc::new(Anchor {
            point,
            residuals,
            energies,
        }));
    }

    /// Each term's energy at `anchor + step`, with no product with `Q`, if all terms but one are circulant.
    ///
    /// `Eₖ = Eₖ(anchor) − 2 stepᵀ(bₖ − Qₖ anchor) + stepᵀQₖ step`, and the last parts add up to `curvature`.
    pub(super) fn energies(
        &self,
        step: &[T],
        mut curvature: f64,
        work: &mut [T],
        out: &mut [f64],
    ) -> Option<()> {
        let (anchor, weights) = (self.anchor.as_ref()?, &self.equations.model.weights);
        let mut other = None;
        for (term, (out, start)) in out.iter_mut().zip(anchor.energies.as_ref()?).enumerate() {
            *out = start - 2.0 * self.equations.dot(step, &anchor.residuals[term]);
            match self.equations.circulant_energy(term, step, work) {
                Some(own) => (*out, curvature) = (*out + own, curvature - weights[term] * own),
                None => other.replace(term).is_none().then_some(())?,
            }
        }
        other
            .iter()
            .for_each(|&term| out[term] += curvature / weights[term]);
        Some(())
    }

    /// Solves, and checks with a fresh residual that round-off has not outgrown the tolerance.
    ///
    /// The error bound cannot see this: the recurrence's own residual keeps falling.
    fn solve_and_verify(&mut self, rhs: Vec<T>, scratch: &mut Scratch<T>) -> Result<Vec<T>> {
        let (mut x, mut work) = (vec![T::zero(); rhs.len()], rhs.clone());
        self.solve(&mut x, &mut work, scratch)?;
        let mut error = f64::INFINITY;
        // The first correction is only refinement, which a solve from the anchor gets for free.
        for _ in 0..2 {
            self.equations.apply(&x, &mut work, scratch);
            vector::update(&mut work, &rhs, |product, rhs| rhs - product);
            self.solve(&mut x, &mut work, scratch)?;
            error = self.cg.progress().sqrt();
            if error <= self.options.tolerance {
                return Ok(x);
            }
        }
        let error = error!(
            NotConverged,
            "round-off in {} leaves an error of {error:.1e}, above the tolerance {:e}",
            T::NAME,
            self.options.tolerance
        );
        Err(error.advice("Use f64 or a wider tolerance, or take the data's offset away."))
    }

    pub(super) fn require_convergence(&self) -> Result<()> {
        ensure!(
            self.options.truncation.is_none(),
            Unsupported,
            "a truncated solver gives no exact moments"
        );
        Ok(())
    }

    /// `out ← η ~ N(0, Q)`.
    pub(super) fn perturb(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.equations.perturb(noise, out, scratch)
    }

    /// Adds `b − Q anchor` to `residual`.
    pub(super) fn add_data(&self, residual: &mut [T]) {
        let terms = self.anchor.iter().flat_map(|anchor| &anchor.residuals);
        terms
            .zip(&self.equations.model.weights)
            .for_each(|(term, &weight)| vector::add_scaled(residual, weight, term));
    }

    /// `x += sign · anchor`.
    pub(super) fn add_anchor(&self, x: &mut [T], sign: f64) {
        self.anchor
            .iter()
            .for_each(|anchor| vector::add_scaled(x, sign, &anchor.point));
    }

    /// Adds `Q⁻¹ residual` to `x`, to the tolerance or for the steps that the options ask.
    pub(super) fn solve(
        &mut self,
        x: &mut [T],
        residual: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<DrawInfo> {
        let PoOptions {
            tolerance,
            max_iterations,
            truncation,
            ..
        } = self.options;
        let goal = if truncation.is_some() {
            Goal::None
        } else {
            Goal::Error {
                tolerance,
                floor: self.floor(),
            }
        };
        let outcome = self.converge(x, residual, (goal, max_iterations), scratch)?;
        Ok(DrawInfo {
            iterations: outcome.steps,
            error: outcome.error,
            rejections: 0,
        })
    }

    /// Adds `Q⁻¹ residual` to `x` until the preconditioned residual is this small, or for the steps that the options ask. Returns the steps.
    pub(super) fn solve_roughly(
        &mut self,
        x: &mut [T],
        residual: &mut [T],
        size: f64,
        scratch: &mut Scratch<T>,
    ) -> Result<usize> {
        let goal = if self.options.truncation.is_some() {
            Goal::None
        } else {
            Goal::Size(size)
        };
        Ok(self
            .converge(x, residual, (goal, self.options.max_iterations), scratch)?
            .steps)
    }

    /// `xᵀQx` for the last solve's `x`, if that started from zero.
    pub(super) fn progress(&self) -> f64 {
        self.cg.progress()
    }

    /// Since calibration `Q` has shrunk by at most the least factor, and the preconditioner grown by the greatest.
    fn floor(&self) -> f64 {
        let (least, most) = drift(&self.equations.model.weights, &self.calibration.0);
        self.calibration.1 * least
            / if self.equations.has_costly_preconditioner() {
                1.0
            } else {
                most
            }
    }

    fn converge(
        &mut self,
        x: &mut [T],
        residual: &mut [T],
        limits: (Goal, usize),
        scratch: &mut Scratch<T>,
    ) -> Result<Outcome> {
        let outcome = self.cg.solve(&self.equations, x, residual, limits, scratch);
        let outcome = outcome.map_err(|cause| singular::explain(cause, &self.equations.model))?;
        ensure!(
            outcome.converged || matches!(limits.0, Goal::None),
            NotConverged,
            "conjugate gradients did not converge in {} steps{}\n  The posterior may be improper. If not, allow more steps or use a direct sampler.",
            outcome.steps,
            outcome.error.map_or(String::new(), |error| format!(
                ": the error may still be {error:.2e}"
            ))
        );
        Ok(outcome)
    }
}
