//! The normal equations with what makes their solutions trustworthy: a calibration, and an anchor.
//!
//! One long solve at set-up finds the bottom of the preconditioned spectrum, which the error bound
//! needs, and exposes an improper posterior. Later solves start from an *anchor* near the mean, so
//! that neither their cost nor their round-off depends on the data's offset.

use std::sync::Arc;

use super::PoOptions;
use super::equations::Equations;
use crate::error::{ensure, error};
use crate::linalg::cg::{self, Goal, Outcome, System};
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::singular;
use crate::{DrawInfo, Noise, Real, Result, Scratch, Stream};

/// How far the ratio of two weights may move before the calibration is redone.
const MOST_DRIFT: f64 = 2.0;

struct Anchor<T> {
    point: Vec<T>,
    /// `bₖ − Qₖ point` for each term.
    residuals: Vec<Vec<T>>,
}

#[derive(Clone)]
pub(super) struct Solver<T> {
    pub equations: Equations<T>,
    pub options: PoOptions,
    /// The weights at calibration, and a number below the preconditioned spectrum at those weights.
    calibration: (Vec<f64>, f64),
    /// Absent when `b = 0`.
    anchor: Option<Arc<Anchor<T>>>,
    cg: cg::Solver,
}

impl<T: Real> Solver<T> {
    pub(super) fn new(model: &Model<T>, options: PoOptions, scratch: &mut Scratch<T>) -> Result<Self> {
        options.check()?;
        let mut best: Option<(usize, Self)> = None;
        let mut failure = None;
        for equations in Equations::candidates(model, options.preconditioner)? {
            let (cost, calibration) = (equations.step_cost(), (model.weights.clone(), 0.0));
            let mut solver = Self { equations, options, calibration, anchor: None, cg: cg::Solver::default() };
            if options.truncation.is_some() {
                solver.anchor_at(vec![T::zero(); solver.equations.len()], scratch);
                return Ok(solver);
            }
            match solver.calibrate(best.as_ref().map_or(usize::MAX, |best| best.0 / cost), scratch) {
                Ok(steps) => best = Some((steps * cost, solver)),
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        let failure = || failure.unwrap_or_else(|| error!(Unsupported, "no preconditioner applies"));
        let (_, mut solver) = best.ok_or_else(failure)?;
        solver.settle(scratch)?;
        let mut trial = vec![T::zero(); solver.equations.len()];
        solver.perturb(&mut Stream::new(0, 1), &mut trial, scratch)?;
        solver.solve_and_verify(&trial, scratch)?;
        Ok(solver)
    }

    pub(super) fn reweight(&mut self, weights: &[f64], scratch: &mut Scratch<T>) -> Result<()> {
        self.equations.reweight(weights)?;
        if self.options.truncation.is_none() && self.drift() > MOST_DRIFT {
            self.calibrate(usize::MAX, scratch)?;
            self.settle(scratch)?;
        }
        Ok(())
    }

    /// The preconditioned spectrum has moved by at most this factor since calibration.
    fn drift(&self) -> f64 {
        let ratios = self.equations.model.weights.iter().zip(&self.calibration.0).map(|(now, then)| now / then);
        ratios.clone().fold(0.0, f64::max) / ratios.fold(f64::INFINITY, f64::min)
    }

    /// Returns the number of steps that it took.
    fn calibrate(&mut self, most_steps: usize, scratch: &mut Scratch<T>) -> Result<usize> {
        let len = self.equations.len();
        let (mut x, mut residual) = (vec![T::zero(); len], vec![T::zero(); len]);
        self.equations.fill_even(&mut Stream::new(0, 0), &mut residual);
        // Each eigenvector holds about `1/√len` of the residual, so none can hide below this.
        let goal = Goal::Residual(1e-4 / (len as f64).sqrt());
        let most_steps = most_steps.min(self.options.max_iterations);
        let steps = self.converge(&mut x, &mut residual, (goal, most_steps), scratch)?.steps;
        if self.cg.looks_singular(T::EPS) {
            return Err(singular::explain(cg::no_curvature(), &self.equations.model));
        }
        self.calibration = (self.equations.model.weights.clone(), self.cg.least_ritz_value() / 2.0);
        Ok(steps)
    }

    /// Moves the anchor to the mean.
    fn settle(&mut self, scratch: &mut Scratch<T>) -> Result<()> {
        if let Some(rhs) = self.equations.model.rhs() {
            let mut entered = vec![T::zero(); self.equations.len()];
            self.equations.enter(&rhs, &mut entered, scratch);
            let mean = self.solve_and_verify(&entered, scratch)?;
            self.anchor_at(mean, scratch);
        }
        Ok(())
    }

    fn anchor_at(&mut self, point: Vec<T>, scratch: &mut Scratch<T>) {
        let (equations, sites) = (&self.equations, self.equations.model.sites());
        let mut field = vec![T::zero(); sites];
        equations.leave(&mut point.clone(), &mut field, scratch);
        let residual = |(law, _): (&dyn crate::model::law::Law<T>, f64)| {
            let mut residual = law.rhs().map_or_else(|| vec![T::zero(); sites], <[T]>::to_vec);
            law.add_apply(&field, -1.0, &mut residual, scratch);
            let mut entered = vec![T::zero(); point.len()];
            equations.enter(&residual, &mut entered, scratch);
            entered
        };
        self.anchor = Some(Arc::new(Anchor { residuals: equations.model.terms().map(residual).collect(), point }));
    }

    /// Solves, and checks with a fresh residual that round-off has not outgrown the tolerance.
    ///
    /// The error bound cannot see this: the recurrence's own residual keeps falling.
    fn solve_and_verify(&mut self, rhs: &[T], scratch: &mut Scratch<T>) -> Result<Vec<T>> {
        let (mut x, mut work) = (vec![T::zero(); rhs.len()], rhs.to_vec());
        self.solve(&mut x, &mut work, scratch)?;
        let mut error = f64::INFINITY;
        // The first correction is only refinement, which a solve from the anchor gets for free.
        for _ in 0..2 {
            self.equations.apply(&x, &mut work, scratch);
            vector::update(&mut work, rhs, |product, rhs| rhs - product);
            let (mut correction, residual) = (vec![T::zero(); rhs.len()], work.clone());
            self.solve(&mut correction, &mut work, scratch)?;
            error = self.equations.dot(&correction, &residual).abs().sqrt();
            if error <= self.options.tolerance {
                return Ok(x);
            }
            vector::add_scaled(&mut x, 1.0, &correction);
        }
        let error = error!(
            NotConverged,
            "round-off in {} leaves an error of {error:.1e}, above the tolerance {:e}",
            T::NAME,
            self.options.tolerance
        );
        Err(error.advice("Use f64 or a wider tolerance, or take the data's offset away."))
    }

    /// `out ← η ~ N(0, Q)`.
    pub(super) fn perturb(&self, noise: &mut dyn Noise<T>, out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        self.equations.perturb(noise, out, scratch)
    }

    /// Sets `x` to the anchor, and adds `b − Q x` to `residual`.
    pub(super) fn start(&self, x: &mut [T], residual: &mut [T]) {
        let Some(anchor) = &self.anchor else { return x.fill(T::zero()) };
        x.copy_from_slice(&anchor.point);
        for (term, &weight) in anchor.residuals.iter().zip(&self.equations.model.weights) {
            vector::add_scaled(residual, weight, term);
        }
    }

    /// Adds `Q⁻¹ residual` to `x`, to the tolerance or for the steps that the options ask.
    pub(super) fn solve(&mut self, x: &mut [T], residual: &mut [T], scratch: &mut Scratch<T>) -> Result<DrawInfo> {
        let PoOptions { tolerance, max_iterations, truncation, .. } = self.options;
        let goal = if truncation.is_some() { Goal::None } else { Goal::Error { tolerance, floor: self.floor() } };
        let outcome = self.converge(x, residual, (goal, max_iterations), scratch)?;
        Ok(DrawInfo { iterations: outcome.steps, error: outcome.error, rejections: 0 })
    }

    fn floor(&self) -> f64 {
        // Without a preconditioner the likeness is a multiple of the identity, which drifts no further.
        self.calibration.1 / self.drift()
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
            outcome.error.map_or(String::new(), |error| format!(": the error may still be {error:.2e}"))
        );
        Ok(outcome)
    }
}
