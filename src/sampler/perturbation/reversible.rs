//! Reversible-jump perturbation-optimisation.

use super::solver::Solver;
use super::{PoOptions, Preconditioner, Start};
use crate::linalg::cg::System;
use crate::linalg::special::normal_cdf;
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::check_len;
use crate::{
    DrawInfo, Field, Gaussian, Guarantee, Noise, Po, Real, Result, Sampler, Scratch, Stream,
};

/// The share of proposals that tuning aims to accept. Convergence is geometric, so a high one costs few steps.
const ACCEPTANCE: f64 = 0.9;

/// When one step gains orders of magnitude, a looser rule saves nothing until it suddenly fails.
const MAX_THRESHOLD: f64 = 0.15;

/// Steps that tune the truncation at set-up.
const BURN_IN: u64 = 30;

/// A Markov chain that truncates its solves and still has exactly the right law (Gilavert, Moussaoui
/// and Idier, 2015).
///
/// Draw `η ~ N(b, Q)`, set `z = Q x + η`, and solve `Q u = z` roughly, by a rule that depends on `z` alone.
/// The proposal `x′ = u − x` would be an exact draw if the solve were exact. It is accepted with probability
/// `min(1, exp(rᵀ(x′ − x)))`, where `r = z − Q u`.
///
/// The solve starts from twice an estimate of the mean, where the paper starts from zero, and stops when
/// its preconditioned residual is below a threshold. Set-up starts the chain from a converged draw, and tunes
/// the threshold to accept nine proposals in ten. It is fixed from then on.
///
/// ```
/// use gaussdraw::verify::{self, Options, Verdict};
/// use gaussdraw::{Gaussian, Grid, Rjpo, Stencil};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::reflect([9, 8])).prior(Stencil::thin_plate()).build()?;
/// let report = verify::moments(&mut Rjpo::new(&prior)?, &prior, Options::default().draws(500))?;
/// assert_eq!(report.verdict(), Verdict::Pass);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Rjpo<T, const D: usize> {
    shape: [usize; D],
    chain: Reversible<T>,
}

#[derive(Clone)]
pub(crate) struct Reversible<T> {
    solver: Solver<T>,
    /// In the solver's basis.
    state: Vec<T>,
    /// The size of the preconditioned residual at which a solve stops.
    pub threshold: f64,
    scratch: Scratch<T>,
}

impl<T: Real, const D: usize> Rjpo<T, D> {
    /// Starts the chain in equilibrium, and tunes it.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        let (mut chain, mut out) = (
            Reversible::new(gaussian.free_model()?)?,
            vec![T::zero(); gaussian.sites()],
        );
        for step in 0..BURN_IN {
            chain.step(&mut Stream::new(u64::MAX, step), &mut out, Some(step))?;
        }
        Ok(Self {
            shape: gaussian.shape(),
            chain,
        })
    }

    pub(in crate::sampler) fn from_options(
        gaussian: &Gaussian<T, D>,
        options: &crate::sampler::options::Options,
    ) -> Result<Self> {
        let options = PoOptions::default().with_options(options)?;
        match options.truncation {
            Some(_) => Self::truncated(gaussian, options.max_iterations, options.preconditioner),
            None => Self::new(gaussian),
        }
    }

    /// A chain whose solves take this many steps from zero. Its law is still right, but with too few it accepts nothing.
    pub fn truncated(
        gaussian: &Gaussian<T, D>,
        steps: usize,
        preconditioner: Preconditioner,
    ) -> Result<Self> {
        let (model, options) = (
            gaussian.free_model()?,
            PoOptions::default().preconditioner(preconditioner),
        );
        let solver = Solver::new(
            model,
            options.truncated(steps, Start::Zero),
            &mut Scratch::new(),
        )?;
        let start = Po::new(gaussian)?.draw(&mut Stream::new(u64::MAX, u64::MAX))?;
        Ok(Self {
            shape: gaussian.shape(),
            chain: Reversible::at(solver, start.as_slice(), 0.0)?,
        })
    }
}

impl<T: Real> Reversible<T> {
    /// A chain at a converged draw.
    pub(crate) fn new(model: &Model<T>) -> Result<Self> {
        let scratch = &mut Scratch::new();
        let mut solver = Solver::new(model, PoOptions::default(), scratch)?;
        let (mut state, mut residual) = (
            vec![T::zero(); solver.equations.len()],
            vec![T::zero(); solver.equations.len()],
        );
        solver.perturb(&mut Stream::new(u64::MAX, u64::MAX), &mut residual, scratch)?;
        solver.add_data(&mut residual);
        solver.solve(&mut state, &mut residual, scratch)?;
        solver.add_anchor(&mut state, 1.0);
        Ok(Self {
            solver,
            state,
            threshold: 0.05,
            scratch: Scratch::new(),
        })
    }

    /// A chain that needs no calibration, since its state and threshold are known.
    pub(crate) fn resume(
        model: &Model<T>,
        state: &[T],
        threshold: f64,
        lasting: bool,
    ) -> Result<Self> {
        Self::at(
            Solver::uncalibrated(model, lasting, &mut Scratch::new())?,
            state,
            threshold,
        )
    }

    fn at(solver: Solver<T>, state: &[T], threshold: f64) -> Result<Self> {
        let mut chain = Self {
            state: vec![T::zero(); solver.equations.len()],
            solver,
            threshold,
            scratch: Scratch::new(),
        };
        chain.restart(state)?;
        Ok(chain)
    }

    pub(crate) fn restart(&mut self, state: &[T]) -> Result<()> {
        check_len(state, self.solver.equations.model.sites())?;
        self.solver
            .equations
            .enter(state, &mut self.state, &mut self.scratch);
        Ok(())
    }

    pub(crate) fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.solver.reweight(weights, &mut self.scratch)
    }

    /// One step. During burn-in, `tuning` is its number, and the threshold adapts by Robbins and Monro's rule.
    pub(crate) fn step(
        &mut self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        tuning: Option<u64>,
    ) -> Result<DrawInfo> {
        let Self {
            solver,
            state,
            threshold,
            scratch,
        } = self;
        check_len(out, solver.equations.model.sites())?;
        let len = state.len();
        scratch.with(4 * len, |room, scratch| {
            let (first, second) = room.split_at_mut(2 * len);
            let ((offset, target), (sum, residual)) =
                (first.split_at_mut(len), second.split_at_mut(len));
            // Everything is relative to the anchor, so that round-off does not grow with the data's offset.
            solver.perturb(noise, target, scratch)?;
            solver.add_data(target);
            offset.copy_from_slice(state);
            solver.add_anchor(offset, -1.0);
            solver.equations.apply(offset, residual, scratch);
            vector::add_scaled(target, 1.0, residual);
            residual.copy_from_slice(target);
            sum.fill(T::zero());
            let iterations = solver.solve_roughly(sum, residual, *threshold, scratch)?;
            solver.equations.apply(sum, residual, scratch);
            vector::update(residual, target, |product, target| target - product);
            vector::add_scaled(sum, -2.0, offset);

            let chance = solver.equations.dot(residual, sum).min(0.0).exp();
            let mut toss = [T::zero()];
            noise.fill_normal(&mut toss);
            let accepted = normal_cdf(toss[0].widen()) < chance;
            if accepted {
                vector::add_scaled(state, 1.0, sum);
            }
            if let Some(step) = tuning {
                *threshold *= (4.0 * (chance - ACCEPTANCE) / (1.0 + step as f64).powf(0.6)).exp();
                *threshold = threshold.min(MAX_THRESHOLD);
            }
            sum.copy_from_slice(state);
            solver.equations.leave(sum, out, scratch);
            Ok(DrawInfo {
                iterations,
                error: None,
                rejections: usize::from(!accepted),
            })
        })
    }

    fn mean(&mut self) -> Result<Vec<T>> {
        self.solver.require_convergence()?;
        let (len, sites) = (self.state.len(), self.solver.equations.model.sites());
        let (mut x, mut residual, mut mean) = (
            vec![T::zero(); len],
            vec![T::zero(); len],
            vec![T::zero(); sites],
        );
        self.solver.add_data(&mut residual);
        self.solver.add_anchor(&mut x, 1.0);
        self.solver
            .solve(&mut x, &mut residual, &mut self.scratch)?;
        self.solver
            .equations
            .leave(&mut x, &mut mean, &mut self.scratch);
        Ok(mean)
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Rjpo<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Chain
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        self.chain.step(noise, out, None)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.chain.mean()?)
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.chain.reweight(weights)
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        self.chain.restart(state)
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
