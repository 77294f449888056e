//! Reversible-jump perturbation-optimisation.

use std::fmt;
use std::sync::Arc;

use super::options::{PoOptions, Preconditioner, Start};
use super::po::Po;
use super::solver::Solver;
use crate::linalg::vector;
use crate::sampler::options::{Options, Usage};
use crate::sampler::{check_len, check_state};
use crate::solve::{Precondition, System};
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch, Stream,
};

/// The share of proposals that tuning aims to accept. Convergence is geometric, so a high one costs
/// few steps.
const ACCEPTANCE: f64 = 0.9;

/// The residual is about the spread of the log of the acceptance ratio, so this accepts most.
const FIRST_THRESHOLD: f64 = 0.05;

/// When one step gains orders of magnitude, a looser rule saves nothing until it suddenly fails.
const MAX_THRESHOLD: f64 = 0.15;

/// Steps that tune the threshold at set-up.
const BURN_IN: u64 = 30;

/// Set-up draws from the streams of this seed, so that the user's seed alone decides the rest.
const SET_UP_SEED: u64 = u64::MAX;

/// A Markov chain that truncates its solves and still has exactly the right law (Gilavert,
/// Moussaoui and Idier, 2015).
///
/// Draw `η ~ N(b, Q)`, set `z = Q x + η`, and solve `Q u = z` roughly, by a rule that depends on
/// `z` alone. The proposal `x′ = u − x` would be an exact draw if the solve were exact. It is
/// accepted with probability `min(1, exp(rᵀ(x′ − x)))`, where `r = z − Q u`.
///
/// The solve starts from twice an estimate of the mean, where the paper starts from zero. It stops
/// when its preconditioned residual is below a threshold. Set-up starts the chain from a converged
/// draw, and tunes the threshold to accept nine proposals in ten. It is fixed from then on.
///
/// ```
/// use gaussdraw::verify::{self, Options, Verdict};
/// use gaussdraw::{Gaussian, Grid, Rjpo, Stencil};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::reflect([9, 8]))
///     .prior(Stencil::thin_plate())
///     .build()?;
/// let report = verify::moments(&mut Rjpo::new(&prior)?, &prior, Options::default().draws(500))?;
/// assert_eq!(report.verdict(), Verdict::Pass);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Rjpo<T, const D: usize> {
    shape: [usize; D],
    chain: Chain<T>,
}

/// The part of the sampler that does not depend on the number of axes.
#[derive(Clone)]
struct Chain<T> {
    solver: Solver<T>,
    /// The state, in the solver's basis.
    x: Vec<T>,
    /// The size of the preconditioned residual at which a solve stops.
    threshold: f64,
    /// The probability with which the last proposal was accepted.
    acceptance: f64,
    scratch: Scratch<T>,
}

impl<T: Real> Chain<T> {
    /// A chain at zero.
    fn new(solver: Solver<T>) -> Self {
        Self {
            x: solver.criterion.basis.zeros(),
            solver,
            threshold: FIRST_THRESHOLD,
            acceptance: ACCEPTANCE,
            scratch: Scratch::new(),
        }
    }

    /// A chain at a converged draw.
    fn in_equilibrium(solver: Solver<T>) -> Result<Self> {
        let mut chain = Self::new(solver);
        let solver = &mut chain.solver;
        let scratch = &mut Scratch::new();
        let mut r = solver.criterion.basis.zeros();
        solver
            .criterion
            .perturb(&mut Stream::new(SET_UP_SEED, u64::MAX), &mut r, scratch)?;
        solver.add_initial_residual(&mut r);
        solver.solve(&mut chain.x, &mut r, scratch)?;
        solver.add_initial_guess(&mut chain.x, 1.0);
        Ok(chain)
    }

    /// One step. `x`, `η` and `u` are taken relative to the initial guess `x₀`, so that round-off
    /// does not grow with the data's offset.
    fn step(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        let solver = &mut self.solver;
        check_len(out, solver.criterion.model.sites())?;
        let len = self.x.len();
        self.scratch.with(4 * len, |room, scratch| {
            let (x, room) = room.split_at_mut(len);
            let (z, room) = room.split_at_mut(len);
            let (u, r) = room.split_at_mut(len);
            x.copy_from_slice(&self.x);
            solver.add_initial_guess(x, -1.0);

            // `z = η + Q x`.
            solver.criterion.perturb(noise, z, scratch)?;
            solver.add_initial_residual(z);
            solver.criterion.multiply(x, r, scratch)?;
            vector::add_scaled(z, 1.0, r);

            // `Q u ≈ z`. The residual `r = z − Q u` is found afresh, since the law rests on it.
            r.copy_from_slice(z);
            u.fill(T::zero());
            let iterations = solver.solve_roughly(u, r, self.threshold, scratch)?;
            solver.criterion.multiply(u, r, scratch)?;
            vector::update(r, z, |product, z| z - product);

            // `x′ − x = u − 2 x`.
            let jump = u;
            vector::add_scaled(jump, -2.0, x);
            self.acceptance = solver.criterion.dot(r, jump).min(0.0).exp();
            let accepted = noise.uniform() < self.acceptance;
            if accepted {
                vector::add_scaled(&mut self.x, 1.0, jump);
            }
            x.copy_from_slice(&self.x);
            solver.criterion.basis.inverse(x, out, scratch);
            Ok(DrawInfo {
                iterations,
                error: None,
                rejections: usize::from(!accepted),
                products: 2 + solver.products(iterations),
            })
        })
    }

    /// Robbins and Monro's rule, on the log of the threshold. It converges for any power between ½
    /// and 1, and the gain lets a first rejection cut the threshold about thirtyfold.
    fn adapt(&mut self, step: u64) {
        let change = 4.0 * (self.acceptance - ACCEPTANCE) / (1.0 + step as f64).powf(0.6);
        self.threshold = (self.threshold * change.exp()).min(MAX_THRESHOLD);
    }

    fn mean(&mut self) -> Result<Vec<T>> {
        let solver = &mut self.solver;
        solver.require_convergence()?;
        let mut x = solver.criterion.basis.zeros();
        let mut r = solver.criterion.basis.zeros();
        solver.add_initial_residual(&mut r);
        solver.add_initial_guess(&mut x, 1.0);
        solver.solve(&mut x, &mut r, &mut self.scratch)?;
        let mut mean = vec![T::zero(); solver.criterion.model.sites()];
        solver
            .criterion
            .basis
            .inverse(&mut x, &mut mean, &mut self.scratch);
        Ok(mean)
    }
}

impl<T: Real, const D: usize> Rjpo<T, D> {
    /// Starts the chain in equilibrium, and tunes it.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::tuned(gaussian, PoOptions::default(), None)
    }

    /// The same with your own preconditioner, which is checked as in [`Po::preconditioned`].
    ///
    /// The threshold measures `√(rᵀM⁻¹r)`, so `M` should be close to `Q` in scale too.
    pub fn preconditioned(
        gaussian: &Gaussian<T, D>,
        preconditioner: impl Precondition<T> + 'static,
    ) -> Result<Self> {
        Self::tuned(
            gaussian,
            PoOptions::default(),
            Some(Arc::new(preconditioner)),
        )
    }

    /// A chain whose solves take this many steps from zero. Its law is still right, but with too
    /// few it accepts nothing.
    pub fn truncated(
        gaussian: &Gaussian<T, D>,
        steps: usize,
        preconditioner: Preconditioner,
    ) -> Result<Self> {
        let options = PoOptions::default()
            .preconditioner(preconditioner)
            .truncated(steps, Start::Zero);
        let chain = Chain::new(Solver::new(gaussian.free_model()?, options, None)?);
        let mut sampler = Self {
            shape: gaussian.shape(),
            chain,
        };
        let start = Po::new(gaussian)?.draw(&mut Stream::new(SET_UP_SEED, u64::MAX))?;
        sampler.restart(start.as_slice())?;
        Ok(sampler)
    }

    fn tuned(
        gaussian: &Gaussian<T, D>,
        options: PoOptions,
        custom: Option<Arc<dyn Precondition<T>>>,
    ) -> Result<Self> {
        let mut chain =
            Chain::in_equilibrium(Solver::new(gaussian.free_model()?, options, custom)?)?;
        let mut out = vec![T::zero(); gaussian.sites()];
        for step in 0..BURN_IN {
            chain.step(&mut Stream::new(SET_UP_SEED, step), &mut out)?;
            chain.adapt(step);
        }
        Ok(Self {
            shape: gaussian.shape(),
            chain,
        })
    }

    pub(in crate::sampler) fn from_options(
        gaussian: &Gaussian<T, D>,
        options: &Options,
        usage: Usage,
    ) -> Result<Self> {
        let options = PoOptions::default().with_options(options)?;
        if options.truncation.is_some() {
            return Self::truncated(gaussian, options.max_iterations, options.preconditioner);
        }
        let model = gaussian.free_model()?;
        let chain = match usage {
            Usage::Alone => return Self::tuned(gaussian, options, None),
            Usage::FirstSweep => Chain::in_equilibrium(Solver::new(model, options, None)?)?,
            // Only the first state needs a converged solve, and so a calibration.
            Usage::LaterSweep { lasting } => {
                Chain::new(Solver::rough(model, options.preconditioner, lasting)?)
            }
        };
        Ok(Self {
            shape: gaussian.shape(),
            chain,
        })
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Rjpo<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Chain
    }

    fn abilities(&self) -> Abilities {
        let always = Abilities::REWEIGHT | Abilities::RESTART | Abilities::FORK;
        match self.chain.solver.options.truncation {
            Some(_) => always,
            None => always | Abilities::MEAN,
        }
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        self.chain.step(noise, out)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.chain.mean()?)
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.chain.solver.reweight(weights, &mut self.chain.scratch)
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        let Chain {
            solver, x, scratch, ..
        } = &mut self.chain;
        check_state(state, solver.criterion.model.sites())?;
        solver.criterion.basis.forward(state, x, scratch);
        Ok(())
    }

    fn adapt(&mut self, step: u64) {
        self.chain.adapt(step);
    }

    fn tuning(&self) -> Option<f64> {
        Some(self.chain.threshold)
    }

    fn set_tuning(&mut self, threshold: f64) {
        self.chain.threshold = threshold;
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        Some(self.chain.solver.preconditioner_name())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}

impl<T, const D: usize> fmt::Debug for Rjpo<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Rjpo")
            .field("shape", &self.shape)
            .field("threshold", &self.chain.threshold)
            .finish_non_exhaustive()
    }
}
