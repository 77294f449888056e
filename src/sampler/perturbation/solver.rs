//! Step O: minimising the criterion by conjugate gradients, to a known accuracy.
//!
//! The bound on a solve's error needs a number `μ` below the spectrum of `M⁻¹Q`. One long solve at
//! set-up, the calibration, finds the least Ritz value, and `μ` is half of it. The same solve
//! exposes an improper posterior, and tells which preconditioner is the fastest.
//!
//! Here `M` is the preconditioner, and not one of the paper's operators `Mₖ`.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::candidates::{Candidate, Candidates};
use super::criterion::Criterion;
use super::initial_guess::InitialGuess;
use super::options::{PoOptions, Preconditioner};
use super::preconditioning::Preconditioning;
use crate::error::{ensure, error};
use crate::linalg::vector;
use crate::model::extended::Extended;
use crate::model::part::extend;
use crate::model::{Model, drift, singular};
use crate::monitor::SlowTask;
use crate::sampler::round_off::of_storing;
use crate::solve::{self, Goal, History, Outcome, Precondition, System};
use crate::{DrawInfo, ErrorKind, Real, Result, Scratch, Stream};

/// How far the ratio of two weights may move before the calibration is redone. Until then `μ` is
/// lowered by as much as this factor, which costs a step or so.
const MAX_DRIFT: f64 = 2.0;

/// How far all weights may move together before round-off is checked again. The mean grows by the
/// root of this, in standard deviations.
const MAX_SCALING: f64 = 4.0;

/// The calibration shrinks a typical eigenvector's part of the residual by this factor. One
/// eigenvector in ten thousand starts with so small a part that it could hide.
const CALIBRATION_DEPTH: f64 = 1e-4;

/// A circulant or a diagonal that calibrates in this many steps leaves no other much to gain.
const FAST_STEPS: usize = 50;

/// After this many steps, rounding may have spoilt the orthogonality that makes `δᵀQ δ` a sum.
const MAX_ORTHOGONAL_STEPS: usize = 30;

/// Up to this size a model is calibrated twice, and its mean and any curvature near round-off are
/// examined in double-double.
const MAX_EXAMINED: usize = 2000;

#[derive(Clone)]
pub(super) struct Solver<T> {
    pub criterion: Criterion<T>,
    pub options: PoOptions,
    preconditioner: Preconditioning<T>,
    /// The weights at the last calibration, or at the last fit of the preconditioner.
    fitted_at: Vec<f64>,
    /// `μ` at those weights, if the solver is calibrated.
    mu: Option<f64>,
    /// A calibrated solver has none when `b = 0`.
    guess: Option<Arc<InitialGuess<T>>>,
    history: History,
}

impl<T: Real> Solver<T> {
    /// A solver with the user's preconditioner, or else with the fastest that the options allow.
    pub(super) fn new(
        model: &Model<T>,
        options: PoOptions,
        custom: Option<Arc<dyn Precondition<T>>>,
    ) -> Result<Self> {
        options.check()?;
        let scratch = &mut Scratch::new();
        let candidates = Candidates::new(model)?;
        let is_open = custom.is_none() && options.preconditioner == Preconditioner::Auto;
        let mut solver = if is_open && options.truncation.is_none() {
            Self::fastest(&candidates, options, scratch)?
        } else {
            let candidate = match custom {
                Some(custom) => candidates.custom(custom)?,
                None => candidates.named(options.preconditioner)?,
            };
            let mut solver = Self::uncalibrated(candidate, options);
            if options.truncation.is_some() {
                solver.start_from(solver.criterion.basis.zeros(), scratch)?;
                return Ok(solver);
            }
            solver.calibrate(usize::MAX, scratch)?;
            solver
        };
        drop(candidates);
        solver.calibrate_again(scratch)?;
        solver.verify(scratch)?;
        Ok(solver)
    }

    /// A truncated solve cannot tell that the model is improper, so this calibrates a full one.
    pub(super) fn refuse_improper(model: &Model<T>) -> Result<()> {
        let candidates = Candidates::new(model)?;
        let scratch = &mut Scratch::new();
        let solver = Self::fastest(&candidates, PoOptions::default(), scratch);
        match solver.and_then(|mut solver| solver.calibrate_again(scratch)) {
            // A few steps need neither the convergence nor the memory of a full solver.
            Err(error) if error.is_round_off() => Ok(()),
            Err(error)
                if !matches!(
                    error.kind(),
                    ErrorKind::NotPositiveDefinite | ErrorKind::OutOfTime
                ) && !singular::is_improper(model) =>
            {
                Ok(())
            }
            outcome => outcome,
        }
    }

    /// Shows by a trial draw and by the mean that the scalar has enough digits for the tolerance.
    fn verify(&mut self, scratch: &mut Scratch<T>) -> Result<()> {
        let needs_trial = !self.has_digits_to_spare();
        let mut trial = self.criterion.basis.zeros();
        self.criterion
            .perturb(&mut Stream::new(0, 1), &mut trial, scratch)?;
        if needs_trial {
            self.solve_and_verify(trial, scratch)?;
        } else {
            drop(trial);
        }
        self.start_from_mean(scratch)
    }

    /// A solver for [`solve_roughly`](Self::solve_roughly) alone. It is `lasting` if it will serve
    /// many steps.
    pub(super) fn rough(model: &Model<T>, kind: Preconditioner, lasting: bool) -> Result<Self> {
        let scratch = &mut Scratch::new();
        let candidate = match kind {
            Preconditioner::Auto => Candidates::new(model)?.likeliest()?,
            _ => Candidates::new(model)?.named(kind)?,
        };
        let mut solver = Self::uncalibrated(candidate, PoOptions::default());
        let mut point = solver.criterion.basis.zeros();
        // For a single step, only `f32` is so short of digits that a good guess is worth a solve.
        let worth_a_solve = lasting || T::EPS > f64::EPSILON;
        if worth_a_solve && let Some(mut b) = solver.rhs(scratch) {
            // A hundredth of the length of a perturbation.
            let residual = (b.len() as f64).sqrt() / 100.0;
            solver.solve_roughly(&mut point, &mut b, residual, scratch)?;
        }
        solver.start_from(point, scratch)?;
        Ok(solver)
    }

    fn uncalibrated((criterion, preconditioner): Candidate<T>, options: PoOptions) -> Self {
        Self {
            fitted_at: criterion.model.weights.clone(),
            criterion,
            options,
            preconditioner,
            mu: None,
            guess: None,
            history: History::default(),
        }
    }

    /// Takes the likeliest candidate if it is fast. Otherwise it calibrates each, but gives up on one
    /// when it has cost more than the best so far.
    fn fastest(
        candidates: &Candidates<T>,
        options: PoOptions,
        scratch: &mut Scratch<T>,
    ) -> Result<Self> {
        let mut likeliest = Self::uncalibrated(candidates.likeliest()?, options);
        let is_plain = likeliest.preconditioner.step_cost() <= 3;
        if likeliest
            .calibrate(if is_plain { FAST_STEPS } else { 3 * FAST_STEPS }, scratch)
            .is_ok()
        {
            return Ok(likeliest);
        }
        let mut trials = Vec::new();
        for kind in candidates.kinds() {
            let is_built = likeliest.preconditioner.is(kind);
            match kind {
                _ if is_built => trials.push(likeliest.clone()),
                // A term that is not local only rules this one out.
                Preconditioner::Multigrid => {
                    trials.extend(
                        candidates
                            .named(kind)
                            .map(|built| Self::uncalibrated(built, options)),
                    );
                }
                _ => trials.push(Self::uncalibrated(candidates.named(kind)?, options)),
            }
        }
        if matches!(likeliest.preconditioner, Preconditioning::Holes(_)) {
            trials.insert(0, likeliest);
        }
        let mut best = Err(None);
        let mut budget = usize::MAX;
        for mut solver in trials {
            let step_cost = solver.preconditioner.step_cost();
            match solver.calibrate(budget / step_cost, scratch) {
                Ok(steps) => {
                    budget = steps * step_cost;
                    best = Ok(solver);
                }
                Err(error) if matches!(best, Err(None)) => best = Err(Some(error)),
                Err(_) => {}
            }
        }
        best.map_err(|first| {
            first.unwrap_or_else(|| error!(Unsupported, "no preconditioner applies"))
        })
    }

    /// Weights far from the last ones get the checks of a set-up. A failure changes nothing.
    pub(super) fn reweight(&mut self, weights: &[f64], scratch: &mut Scratch<T>) -> Result<()> {
        self.criterion.model.check_weights(weights)?;
        let (least, most) = drift(weights, &self.fitted_at);
        if most <= MAX_DRIFT * least && most <= MAX_SCALING && least >= MAX_SCALING.recip() {
            self.criterion.reweight(weights)?;
            if self.preconditioner.follows_weights() {
                self.preconditioner.fit(&self.criterion.model)?;
            }
            return Ok(());
        }
        let mut new = self.clone();
        new.criterion.reweight(weights)?;
        new.preconditioner.fit(&new.criterion.model)?;
        new.fitted_at = weights.to_vec();
        if new.mu.is_some() {
            new.calibrate(usize::MAX, scratch)?;
            new.verify(scratch)?;
        }
        *self = new;
        Ok(())
    }

    /// Finds `μ`, and returns the number of steps that it took.
    fn calibrate(&mut self, max_steps: usize, scratch: &mut Scratch<T>) -> Result<usize> {
        self.calibrate_from(Stream::new(0, 0), max_steps, scratch)
    }

    /// A small model can afford another calibration, which squares the chance that a direction hides.
    fn calibrate_again(&mut self, scratch: &mut Scratch<T>) -> Result<()> {
        if self.criterion.model.sites() <= MAX_EXAMINED {
            let first = self.mu;
            self.calibrate_from(Stream::new(0, 2), usize::MAX, scratch)?;
            self.mu = self.mu.zip(first).map(|(second, first)| second.min(first));
        }
        Ok(())
    }

    fn calibrate_from(
        &mut self,
        mut noise: Stream,
        max_steps: usize,
        scratch: &mut Scratch<T>,
    ) -> Result<usize> {
        let basis = &self.criterion.basis;
        let mut x = basis.zeros();
        let mut r = basis.zeros();
        // With `r ~ N(0, M)`, each eigenvector holds about `1/√len` of the residual.
        basis.fill_white(&mut noise, &mut r);
        let factor = CALIBRATION_DEPTH / (r.len() as f64).sqrt();
        let goal = match self.preconditioner {
            // Here `r` has another covariance, so the parts are uneven.
            Preconditioning::Custom(..) => Goal::RelativeResidual(factor * CALIBRATION_DEPTH),
            // Here its covariance is greater, so that no part is smaller than the noise's own.
            Preconditioning::Holes(_) | Preconditioning::Multigrid(_) => {
                Goal::Residual(factor * basis.dot(&r, &r).sqrt())
            }
            // The same holds where the correction for margins makes `M` smaller.
            Preconditioning::Circulant(ref circulant) if circulant.has_margins() => {
                Goal::Residual(factor * basis.dot(&r, &r).sqrt())
            }
            _ => Goal::RelativeResidual(factor),
        };
        self.preconditioner.multiply_by_root(&mut r);
        let max_steps = max_steps.min(self.options.max_iterations);
        let outcome = self.iterate(&mut x, &mut r, (goal, max_steps), scratch)?;
        // A direction that the user's `M⁻¹` cannot see keeps its part of `r`, which is about 1 in
        // this norm.
        let unseen = match &self.preconditioner {
            Preconditioning::Custom(_, diagonal) => scratch.with(r.len(), |scaled, scratch| {
                diagonal.precondition(&r, scaled, scratch)?;
                Result::Ok(vector::dot(&r, scaled).sqrt())
            })?,
            _ => 0.0,
        };
        let mut is_singular = self.history.looks_singular(T::EPS);
        is_singular = is_singular || self.found_no_curvature(&x, &mut r, scratch)?;
        if let Preconditioning::Holes(_) | Preconditioning::Multigrid(_) = self.preconditioner {
            // An exact solve on a coarse level inverts even a curvature that is only round-off.
            self.preconditioner.multiply_by_root(&mut x);
            is_singular |= self.history.progress() <= 4.0 * T::EPS * self.criterion.dot(&x, &x);
        }
        if is_singular {
            return Err(singular::explain(
                solve::no_curvature(),
                &self.criterion.model,
            ));
        }
        ensure!(
            unseen <= CALIBRATION_DEPTH.sqrt(),
            Invalid,
            "the preconditioner is singular or nearly so: part of a residual is left, though rᵀM⁻¹r is small"
        );
        self.fitted_at = self.criterion.model.weights.clone();
        self.mu = Some(self.history.least_ritz_value() / 2.0);
        Ok(outcome.steps)
    }

    /// Whether the curvature `xᵀQ x` that a calibration has found along its solution is round-off.
    ///
    /// Along a free direction the recurrence converges all the same, to the inverse of its own
    /// rounding errors. A fresh product does not repeat those, but in a small model by chance.
    fn found_no_curvature(
        &self,
        x: &[T],
        product: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<bool> {
        let (model, found) = (&self.criterion.model, self.history.progress());
        self.criterion.multiply(x, product, scratch)?;
        let fresh = self.criterion.dot(x, product);
        if (fresh - found).abs() > found / 4.0 {
            return Ok(true);
        }
        if model.sites() > MAX_EXAMINED || model.has_covariance() {
            return Ok(false);
        }
        let largest = model
            .whole_rough_diagonal()?
            .into_iter()
            .fold(0.0, f64::max);
        let is_small = found <= 64.0 * T::EPS * largest * self.criterion.dot(x, x);
        Ok((is_small || largest == 0.0) && singular::is_improper(model))
    }

    /// Whether a calibration with multigrid has just shown round-off to be far below the tolerance.
    ///
    /// Its `rᵀQ⁻¹r` is about `t = tr(D Q⁻¹)`, for a diagonal `D` above `Q`. Rounding a draw then moves
    /// it by `ε √t`, and rounding its residual by `ε t/√N`.
    fn has_digits_to_spare(&self) -> bool {
        let trace = self.history.progress();
        let error = T::EPS * (trace.sqrt() + trace / (self.criterion.size() as f64).sqrt());
        matches!(self.preconditioner, Preconditioning::Multigrid(_))
            && 100.0 * error < self.options.tolerance
    }

    pub(super) fn preconditioner_name(&self) -> &'static str {
        self.preconditioner.name()
    }

    /// `μ` at today's weights. Since the calibration, `Q` has shrunk by at most the least factor of
    /// any weight, and `M` has grown by at most the greatest.
    fn mu(&self) -> f64 {
        let (least, most) = drift(&self.criterion.model.weights, &self.fitted_at);
        let mu = self.mu.unwrap_or(0.0) * least;
        if self.preconditioner.follows_weights() {
            mu / most
        } else {
            mu
        }
    }

    /// `b` in the criterion's basis, unless it is zero.
    fn rhs(&self, scratch: &mut Scratch<T>) -> Option<Vec<T>> {
        let field = self.criterion.model.rhs()?;
        let mut b = self.criterion.basis.zeros();
        self.criterion.basis.forward(&field, &mut b, scratch);
        Some(b)
    }

    fn start_from_mean(&mut self, scratch: &mut Scratch<T>) -> Result<()> {
        let Some(b) = self.rhs(scratch) else {
            return Ok(());
        };
        let mean = self.solve_and_verify(b, scratch)?;
        // The solver's buffers go before the terms take theirs.
        *scratch = Scratch::new();
        self.start_from(mean, scratch)?;
        *scratch = Scratch::new();
        self.verify_mean(&mut Scratch::new())
    }

    /// A residual in the model's own scalar is blind to the rounding of `b`, and in a small model it
    /// may round to zero. So there the mean is compared with products in double-double.
    fn verify_mean(&mut self, scratch: &mut Scratch<T>) -> Result<()> {
        let model = self.criterion.model.clone();
        let (mut x, mut r) = (self.criterion.basis.zeros(), Vec::new());
        let is_small = model.sites() <= MAX_EXAMINED;
        if is_small {
            r.clone_from(&x);
            self.add_initial_residual(&mut r);
            self.solve(&mut x, &mut r, scratch)?;
        }
        self.add_initial_guess(&mut x, 1.0);
        let mut mean = vec![T::zero(); model.sites()];
        self.criterion.basis.inverse(&mut x, &mut mean, scratch);
        // Where data are precise, `bᵢxᵢ` is the square of the mean in standard deviations.
        let pairs = model.rhs().into_iter().flatten().zip(&mean);
        let squares = pairs.map(|(b, x)| (b.widen() * x.widen()).abs());
        let mut error = T::EPS * squares.fold(0.0, f64::max).sqrt();
        if is_small {
            error = error.max(of_storing(&mean, &model.whole_rough_diagonal()?));
            let residual = Extended::new(&model).residual(&model, &extend(&mean), true)?;
            let residual: Vec<T> = residual.into_iter().map(T::from_double_double).collect();
            self.criterion.basis.forward(&residual, &mut r, scratch);
            x.fill(T::zero());
            self.solve(&mut x, &mut r, scratch)?;
            error = error.max(self.history.progress().sqrt());
        }
        if error > self.options.tolerance {
            return Err(singular::above_tolerance::<T>(
                error,
                self.options.tolerance,
            ));
        }
        Ok(())
    }

    fn start_from(&mut self, point: Vec<T>, scratch: &mut Scratch<T>) -> Result<()> {
        self.guess = Some(Arc::new(InitialGuess::new(
            &self.criterion,
            point,
            scratch,
        )?));
        Ok(())
    }

    /// Solves, and checks with a fresh residual that round-off has not outgrown the tolerance.
    ///
    /// The error bound cannot see this: the recurrence's own residual keeps falling.
    fn solve_and_verify(&mut self, b: Vec<T>, scratch: &mut Scratch<T>) -> Result<Vec<T>> {
        let mut x = self.criterion.basis.zeros();
        let mut r = b.clone();
        self.solve(&mut x, &mut r, scratch)?;
        let mut error = f64::INFINITY;
        // The first correction is only refinement, which a solve from `x₀` gets for free.
        for _ in 0..2 {
            self.criterion.multiply(&x, &mut r, scratch)?;
            vector::update(&mut r, &b, |product, b| b - product);
            self.solve(&mut x, &mut r, scratch)?;
            error = self.history.progress().sqrt();
            if error <= self.options.tolerance {
                return Ok(x);
            }
        }
        Err(singular::above_tolerance::<T>(
            error,
            self.options.tolerance,
        ))
    }

    pub(super) fn require_convergence(&self) -> Result<()> {
        ensure!(
            self.options.truncation.is_none(),
            Unsupported,
            "a truncated solver gives no exact moments"
        );
        Ok(())
    }

    /// `r += b − Q x₀`.
    pub(super) fn add_initial_residual(&self, r: &mut [T]) {
        if let Some(guess) = &self.guess {
            guess.add_residual(&self.criterion.model.weights, r);
        }
    }

    /// `x += sign · x₀`.
    pub(super) fn add_initial_guess(&self, x: &mut [T], sign: f64) {
        if let Some(guess) = &self.guess {
            vector::add_scaled(x, sign, &guess.point);
        }
    }

    /// Adds `Q⁻¹r` to `x`, to the tolerance or for the steps that the options ask.
    pub(super) fn solve(
        &mut self,
        x: &mut [T],
        r: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<DrawInfo> {
        let goal = Goal::Error {
            tolerance: self.options.tolerance,
            mu: self.mu(),
        };
        let outcome = self.iterate(x, r, self.options.stop_at(goal), scratch)?;
        Ok(DrawInfo {
            iterations: outcome.steps,
            error: outcome.error,
            rejections: 0,
            products: self.products(outcome.steps),
        })
    }

    /// The products with `Q` in a solve of so many steps. It preconditions once more than it steps.
    pub(super) fn products(&self, steps: usize) -> usize {
        steps + (steps + 1) * self.preconditioner.products()
    }

    /// Adds `Q⁻¹r` to `x` until the residual is this small, or for the steps that the options ask.
    /// It returns the number of steps.
    pub(super) fn solve_roughly(
        &mut self,
        x: &mut [T],
        r: &mut [T],
        residual: f64,
        scratch: &mut Scratch<T>,
    ) -> Result<usize> {
        let stop = self.options.stop_at(Goal::Residual(residual));
        Ok(self.iterate(x, r, stop, scratch)?.steps)
    }

    /// `field ← Q⁻¹ field`, with a small relative error.
    pub(super) fn apply_inverse(
        &mut self,
        field: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.require_convergence()?;
        let len = self.criterion.size();
        scratch.with(2 * len, |room, scratch| {
            let (x, r) = room.split_at_mut(len);
            self.criterion.basis.forward(field, r, scratch);
            // The tolerance is absolute, so `r` is scaled until it means this relative error. A
            // little over half of the digits leaves the rest to the condition number.
            let relative_error = T::EPS.powf(0.6);
            self.preconditioner.precondition(r, x, scratch)?;
            // The length of the first step, which the solution's exceeds whatever the scale of `M`.
            let curvature = scratch.with(len, |product, scratch| {
                self.criterion.multiply(x, product, scratch)?;
                Ok(self.criterion.dot(x, product))
            })?;
            let length = self.criterion.dot(r, x) / curvature.sqrt().max(f64::MIN_POSITIVE);
            let scale = length * relative_error / self.options.tolerance;
            if scale > 0.0 {
                vector::scale(r, scale.recip());
                x.fill(T::zero());
                self.solve(x, r, scratch)?;
                self.criterion.basis.inverse(x, field, scratch);
                vector::scale(field, scale);
            }
            Ok(())
        })
    }

    /// Each term's energy at `x₀ + δ`, where `δ` is the last solve's, if they come at no cost.
    pub(super) fn energies(&self, delta: &[T], steps: usize, work: &mut [T]) -> Option<Vec<f64>> {
        let in_f64 = T::EPS <= f64::EPSILON;
        if steps > MAX_ORTHOGONAL_STEPS || !in_f64 || self.options.truncation.is_some() {
            return None;
        }
        self.guess
            .as_ref()?
            .energies(&self.criterion, delta, self.history.progress(), work)
    }

    fn iterate(
        &mut self,
        x: &mut [T],
        r: &mut [T],
        stop: (Goal, usize),
        scratch: &mut Scratch<T>,
    ) -> Result<Outcome> {
        let system = (&self.criterion as _, &self.preconditioner as _);
        let mut task = SlowTask::new("taking the steps of a solve");
        let go_on = &mut |iterate: &solve::Iterate<'_, T>| {
            task.report(iterate.steps);
            ControlFlow::Continue(())
        };
        solve::iterate(system, x, r, stop, &mut self.history, scratch, go_on)
            .map_err(|cause| singular::explain(cause, &self.criterion.model))
    }
}
