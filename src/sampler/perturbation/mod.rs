//! Perturbation-optimisation.

mod equations;
mod margins;
mod options;
mod reversible;
mod solver;

pub(super) use options::{PO_KEYS, RJPO_KEYS, TRUNCATED_KEYS};
pub use options::{PoOptions, Preconditioner, Start};
pub(crate) use reversible::Reversible;
pub use reversible::Rjpo;
use solver::Solver;

use super::check_len;
use super::options::Options;
use crate::error::ensure;
use crate::linalg::cg::System;
use crate::linalg::vector;
use crate::model::Model;
use crate::{DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch};

/// Draws by perturbation-optimisation (Orieux, Féron and Giovannelli, 2012), with no matrix.
///
/// Each term's data are perturbed by a draw of their own noise, and the perturbed criterion is
/// minimised. The minimiser solves `Q x = b + η` with `η ~ N(0, Q)`, so it has mean `Q⁻¹b` and
/// covariance `Q⁻¹ Q Q⁻¹`. That is the paper's Proposition 1.
///
/// The paper stops its solver early, which biases the draws. Here preconditioned conjugate gradients
/// run until a bound on the error in the `Q`-norm meets the tolerance, and a solve that cannot is an
/// error. A step costs one product with each operator and its adjoint.
///
/// ```
/// use gaussdraw::{Gaussian, Grid, Po, PoOptions, Sampler, Stencil, Stream};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::reflect([40, 30])).prior(Stencil::thin_plate()).build()?;
/// let mut sampler = Po::with(&prior, PoOptions::default().tolerance(1e-6))?;
/// let info = sampler.draw_into(&mut Stream::new(1, 0), &mut vec![0.0; 1200])?;
/// assert!(info.error <= Some(1e-6));
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Po<T, const D: usize> {
    shape: [usize; D],
    state: State<T>,
}

#[derive(Clone)]
struct State<T> {
    solver: Solver<T>,
    /// The last draw, in the solver's basis, if the next starts from it.
    previous: Option<Vec<T>>,
    scratch: Scratch<T>,
}

impl<T: Real, const D: usize> Po<T, D> {
    /// A sampler whose draws are within 0.01 standard deviations of exact ones.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::with(gaussian, PoOptions::default())
    }

    /// A sampler with other settings. Set-up costs about four draws.
    pub fn with(gaussian: &Gaussian<T, D>, options: PoOptions) -> Result<Self> {
        Ok(Self {
            shape: gaussian.shape(),
            state: State::new(gaussian.free_model()?, options)?,
        })
    }
}

impl<T: Real> Po<T, 1> {
    pub(super) fn from_options(gaussian: &Gaussian<T, 1>, options: &Options) -> Result<Self> {
        Self::with(gaussian, PoOptions::default().with_options(options)?)
    }

    /// The sampler that is meant to fail a check: by default, five plain steps from zero.
    pub(super) fn control(gaussian: &Gaussian<T, 1>, options: &Options) -> Result<Self> {
        let plain = PoOptions::default().preconditioner(Preconditioner::None);
        Self::with(
            gaussian,
            plain.truncated(5, Start::Zero).with_options(options)?,
        )
    }

    /// A draw, and each term's energy there if the solve gives them for free. Otherwise `energies` is left empty.
    pub(crate) fn draw_with_energies(
        &mut self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        energies: &mut Vec<f64>,
    ) -> Result<DrawInfo> {
        self.state.minimise(Some(noise), out, Some(energies))
    }
}

impl<T: Real> State<T> {
    fn new(model: &Model<T>, options: PoOptions) -> Result<Self> {
        let mut scratch = Scratch::new();
        let solver = Solver::new(model, options, &mut scratch)?;
        let previous = (options.truncation == Some(Start::Previous))
            .then(|| vec![T::zero(); solver.equations.len()]);
        Ok(Self {
            solver,
            previous,
            scratch: Scratch::new(),
        })
    }

    /// The minimiser of the criterion, perturbed if there is noise.
    fn minimise(
        &mut self,
        noise: Option<&mut dyn Noise<T>>,
        out: &mut [T],
        energies: Option<&mut Vec<f64>>,
    ) -> Result<DrawInfo> {
        let Self {
            solver,
            previous,
            scratch,
        } = self;
        check_len(out, solver.equations.model.sites())?;
        let len = solver.equations.len();
        scratch.with(2 * len, |room, scratch| {
            let (x, residual) = room.split_at_mut(len);
            match noise {
                Some(noise) => solver.perturb(noise, residual, scratch)?,
                None => residual.fill(T::zero()),
            }
            solver.add_data(residual);
            x.fill(T::zero());
            if let Some(previous) = previous {
                solver.equations.apply(previous, x, scratch);
                vector::add_scaled(residual, -1.0, x);
                x.copy_from_slice(previous);
            }
            let info = solver.solve(x, residual, scratch)?;
            previous
                .iter_mut()
                .for_each(|previous| previous.copy_from_slice(x));
            if let Some(energies) = energies {
                // Rounding would spoil the orthogonality that this relies on, over a long solve or in `f32`.
                let trusted = info.iterations <= 30
                    && solver.options.truncation.is_none()
                    && T::EPS <= f64::EPSILON;
                energies.resize(solver.equations.model.terms.len(), 0.0);
                if !trusted
                    || solver
                        .energies(x, solver.progress(), residual, energies)
                        .is_none()
                {
                    energies.clear();
                }
            }
            solver.add_anchor(x, 1.0);
            solver.equations.leave(x, out, scratch);
            Ok(info)
        })
    }

    fn apply_covariance(&mut self, field: &mut [T]) -> Result<()> {
        self.solver.require_convergence()?;
        let Self {
            solver, scratch, ..
        } = self;
        check_len(field, solver.equations.model.sites())?;
        scratch.with(2 * solver.equations.len(), |room, scratch| {
            let (x, residual) = room.split_at_mut(solver.equations.len());
            solver.equations.enter(field, residual, scratch);
            // The tolerance is absolute, so the right-hand side is first brought to a large, known size.
            solver.equations.precondition(residual, x, scratch);
            let size = solver.equations.dot(residual, x).sqrt() * T::EPS.powf(0.6)
                / solver.options.tolerance;
            if size > 0.0 {
                vector::scale(residual, size.recip());
                x.fill(T::zero());
                solver.solve(x, residual, scratch)?;
                solver.equations.leave(x, field, scratch);
                vector::scale(field, size);
            }
            Ok(())
        })
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Po<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        let options = self.state.solver.options;
        if options.truncation.is_some() {
            Guarantee::Approximate
        } else {
            Guarantee::Tolerance(options.tolerance)
        }
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        self.state.minimise(Some(noise), out, None)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        self.state.solver.require_convergence()?;
        let mut mean = Field::zeros(self.shape);
        self.state.minimise(None, mean.as_mut_slice(), None)?;
        Ok(mean)
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        self.state.apply_covariance(x)
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.state.solver.reweight(weights, &mut self.state.scratch)
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        let State {
            solver,
            previous,
            scratch,
        } = &mut self.state;
        check_len(state, solver.equations.model.sites())?;
        ensure!(
            previous.is_some(),
            Unsupported,
            "this sampler's draws are independent, so it has no state"
        );
        previous
            .iter_mut()
            .for_each(|previous| solver.equations.enter(state, previous, scratch));
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
