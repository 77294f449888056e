//! Algorithm 1 of Orieux, Féron and Giovannelli (2012).

use std::fmt;
use std::sync::Arc;

use super::options::{PoOptions, Preconditioner, Start};
use super::solver::Solver;
use crate::error::error;
use crate::linalg::vector;
use crate::sampler::options::{Options, Usage};
use crate::sampler::{check_len, check_state};
use crate::solve::{Precondition, System};
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch,
};

/// Draws by perturbation-optimisation, with no matrix.
///
/// This is Algorithm 1 of Orieux, Féron and Giovannelli (2012), "Sampling high-dimensional Gaussian
/// distributions for general linear inverse problems". Each term of the [`Gaussian`] is one of the
/// paper's triples: an operator `Mₖ`, data `mₖ`, and noise of covariance `Rₖ`, which includes the
/// term's weight. So `Q = Σ Mₖᵀ Rₖ⁻¹ Mₖ`, which is equation (1), and `b = Σ Mₖᵀ Rₖ⁻¹ mₖ`.
///
/// For data `y` whose noise has the mean `mₙ`, `mₖ` is `y − mₙ`. The paper's Section II-B leaves
/// out the `y`.
///
/// # Where each step is
///
/// The files are in `src/sampler/perturbation`, unless a path is given.
///
/// | The paper | What it does | File | Function |
/// | --- | --- | --- | --- |
/// | Algorithm 1 | Step P, then Step O | `po.rs` | `Algorithm::draw` |
/// | Step P | Sums the terms' perturbations | `criterion.rs` | `Criterion::perturb` |
/// | Equation (4) | Draws one `ηₖ ~ N(mₖ, Rₖ)` | `src/model/measurement.rs` | `add_perturbation` |
/// | Step O, equation (5) | Minimises `J(x)` | `po.rs` | `Algorithm::minimise` |
/// | Equation (3) | Solves `Q x̂ = Σ Mₖᵀ Rₖ⁻¹ ηₖ` | `solver.rs` | `Solver::solve` |
/// | Conjugate gradients | Takes the steps of that solve | `src/solve/cg.rs` | `iterate` |
///
/// The right-hand side of (3) is a draw from `N(b, Q)`. So `x̂` has mean `Q⁻¹b` and covariance
/// `Q⁻¹ Q Q⁻¹`, which is the paper's Proposition 1.
///
/// # Departures from the paper
///
/// No `ηₖ` is stored. Step P forms only `Σ Mₖᵀ Rₖ⁻¹ (ηₖ − mₖ)`, and Step O adds `b`. Terms that are
/// filters make the same draw in the Fourier basis, in `Criterion::perturb_spectrum`.
///
/// `J(x) = Σ (ηₖ − Mₖx)ᵀ Rₖ⁻¹ (ηₖ − Mₖx)` is never evaluated, since its minimiser solves (3).
///
/// The paper stops its solver early, which biases the draws. Here the [solver](crate::solve) runs
/// until a bound on the error in the `Q`-norm meets the tolerance, and a solve that cannot is an
/// error. A step costs one product with each operator and its adjoint.
///
/// # Example
///
/// ```
/// use gaussdraw::{Gaussian, Grid, Po, PoOptions, Sampler, Stencil, Stream};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::reflect([40, 30]))
///     .prior(Stencil::thin_plate())
///     .build()?;
/// let mut sampler = Po::with(&prior, PoOptions::default().tolerance(1e-6))?;
/// let info = sampler.draw_into(&mut Stream::new(1, 0), &mut vec![0.0; 1200])?;
/// assert!(info.error <= Some(1e-6));
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Po<T, const D: usize> {
    shape: [usize; D],
    algorithm: Algorithm<T>,
    scratch: Scratch<T>,
}

/// The part of the sampler that does not depend on the number of axes.
#[derive(Clone)]
struct Algorithm<T> {
    solver: Solver<T>,
    /// The last draw less `x₀`, in the solver's basis, if the next starts from it.
    previous: Option<Vec<T>>,
}

impl<T: Real> Algorithm<T> {
    /// Algorithm 1. It also gives each term's energy at the draw, if asked and if they are free.
    fn draw(
        &mut self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        energies: Option<&mut Vec<f64>>,
        scratch: &mut Scratch<T>,
    ) -> Result<DrawInfo> {
        scratch.with(self.solver.criterion.size(), |perturbation, scratch| {
            // Step P: perturb each term's data by a draw of its own noise. This moves the
            // right-hand side `b` by a draw from `N(0, Q)`.
            self.solver
                .criterion
                .perturb(noise, perturbation, scratch)?;
            // Step O: the minimiser solves `Q x̂ = b + perturbation`, so its covariance is
            // `Q⁻¹ Q Q⁻¹`.
            self.minimise(perturbation, out, energies, scratch)
        })
    }

    /// Step O, equation (3): `out ← x̂ = Q⁻¹(b + r)`, for the perturbation `r`, which it destroys.
    fn minimise(
        &mut self,
        r: &mut [T],
        out: &mut [T],
        energies: Option<&mut Vec<f64>>,
        scratch: &mut Scratch<T>,
    ) -> Result<DrawInfo> {
        let solver = &mut self.solver;
        check_len(out, solver.criterion.model.sites())?;
        scratch.with(r.len(), |delta, scratch| {
            // Write `x̂ = x₀ + δ`, where `x₀` is near the mean. Then `Q δ = r + b − Q x₀`.
            solver.add_initial_residual(r);
            // A warm start takes the last `δ` as its first iterate.
            if let Some(previous) = &self.previous {
                solver.criterion.multiply(previous, delta, scratch)?;
                vector::add_scaled(r, -1.0, delta);
                delta.copy_from_slice(previous);
            } else {
                delta.fill(T::zero());
            }
            // Conjugate gradients minimise `J(x₀ + δ)`.
            let info = solver.solve(delta, r, scratch)?;
            if let Some(previous) = &mut self.previous {
                previous.copy_from_slice(delta);
            }
            if let Some(energies) = energies {
                *energies = solver
                    .energies(delta, info.iterations, r)
                    .unwrap_or_default();
            }
            // `x̂ = x₀ + δ`, taken from the solver's basis back to the sites.
            solver.add_initial_guess(delta, 1.0);
            solver.criterion.basis.inverse(delta, out, scratch);
            Ok(info)
        })
    }
}

impl<T: Real, const D: usize> Po<T, D> {
    /// A sampler whose draws are within 0.01 standard deviations of exact ones.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::with(gaussian, PoOptions::default())
    }

    /// A sampler with other settings. Set-up costs about five draws.
    pub fn with(gaussian: &Gaussian<T, D>, options: PoOptions) -> Result<Self> {
        Self::set_up(gaussian, options, None, Usage::Alone)
    }

    /// A sampler with your own preconditioner, in the place of the one that the options name.
    ///
    /// Set-up refuses one that it finds to be asymmetric, indefinite or singular, since the
    /// tolerance would then mean nothing. It stays the same when the sampler is reweighted.
    pub fn preconditioned(
        gaussian: &Gaussian<T, D>,
        options: PoOptions,
        preconditioner: impl Precondition<T> + 'static,
    ) -> Result<Self> {
        Self::set_up(
            gaussian,
            options,
            Some(Arc::new(preconditioner)),
            Usage::Alone,
        )
    }

    fn set_up(
        gaussian: &Gaussian<T, D>,
        options: PoOptions,
        custom: Option<Arc<dyn Precondition<T>>>,
        usage: Usage,
    ) -> Result<Self> {
        let model = gaussian.free_model()?;
        let solver = Solver::new(model, options, custom)?;
        if options.truncation.is_some() && !matches!(usage, Usage::LaterSweep { .. }) {
            Solver::refuse_improper(model)?;
        }
        let warm_start = options.truncation == Some(Start::Previous);
        let previous = warm_start.then(|| solver.criterion.basis.zeros());
        Ok(Self {
            shape: gaussian.shape(),
            algorithm: Algorithm { solver, previous },
            scratch: Scratch::new(),
        })
    }

    pub(in crate::sampler) fn from_options(
        gaussian: &Gaussian<T, D>,
        options: &Options,
        usage: Usage,
    ) -> Result<Self> {
        let options = PoOptions::default().with_options(options)?;
        Self::set_up(gaussian, options, None, usage)
    }

    /// The sampler that is meant to fail a check: by default, five plain steps from zero.
    pub(in crate::sampler) fn control(
        gaussian: &Gaussian<T, D>,
        options: &Options,
        usage: Usage,
    ) -> Result<Self> {
        let plain = PoOptions::default().preconditioner(Preconditioner::None);
        let options = plain.truncated(5, Start::Zero).with_options(options)?;
        Self::set_up(gaussian, options, None, usage)
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Po<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        let options = self.algorithm.solver.options;
        match options.truncation {
            Some(_) => Guarantee::Approximate,
            None => Guarantee::Tolerance(options.tolerance),
        }
    }

    fn abilities(&self) -> Abilities {
        let always = Abilities::REWEIGHT | Abilities::FORK;
        match self.algorithm.solver.options.truncation {
            None => always | Abilities::MEAN | Abilities::APPLY_COVARIANCE,
            Some(Start::Zero) => always,
            Some(Start::Previous) => always | Abilities::RESTART,
        }
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        self.algorithm.draw(noise, out, None, &mut self.scratch)
    }

    fn draw_with_energies(
        &mut self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        energies: &mut Vec<f64>,
    ) -> Result<DrawInfo> {
        self.algorithm
            .draw(noise, out, Some(energies), &mut self.scratch)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        self.algorithm.solver.require_convergence()?;
        let mut mean = Field::zeros(self.shape);
        let mut unperturbed = self.algorithm.solver.criterion.basis.zeros();
        self.algorithm.minimise(
            &mut unperturbed,
            mean.as_mut_slice(),
            None,
            &mut self.scratch,
        )?;
        Ok(mean)
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        let solver = &mut self.algorithm.solver;
        check_len(x, solver.criterion.model.sites())?;
        solver.apply_inverse(x, &mut self.scratch)
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.algorithm.solver.reweight(weights, &mut self.scratch)
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        let criterion = &self.algorithm.solver.criterion;
        check_state(state, criterion.model.sites())?;
        let Some(previous) = &mut self.algorithm.previous else {
            return Err(error!(
                Unsupported,
                "this sampler's draws are independent, so it has no state"
            ));
        };
        criterion.basis.forward(state, previous, &mut self.scratch);
        Ok(())
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        Some(self.algorithm.solver.preconditioner_name())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}

impl<T, const D: usize> fmt::Debug for Po<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Po")
            .field("shape", &self.shape)
            .field("options", &self.algorithm.solver.options)
            .finish_non_exhaustive()
    }
}
