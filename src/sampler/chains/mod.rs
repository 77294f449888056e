//! Markov chains from matrix splittings (Fox and Parker, 2017), for `N(Q⁻¹ b, Q⁻¹)`.
//!
//! A splitting `Q = M − N` gives the solver `M x′ = N x + b`. With noise, it is a sampler:
//!
//! ```text
//! M x′ = N x + b + c,    c ~ N(0, Mᵀ + N).
//! ```
//!
//! The chain keeps the target invariant, and converges at the solver's rate, the spectral radius of
//! `M⁻¹ N`. With `D` the diagonal of `Q` and `L` its strict lower triangle:
//!
//! | Sweep | `M` | Covariance of `c` |
//! | --- | --- | --- |
//! | Jacobi | `D` | `2 D − Q` |
//! | Gauss–Seidel | `D + L` | `D` |
//! | SOR | `D/ω + L` | `(2 − ω)/ω D` |
//!
//! SSOR is a forward and a backward sweep of SOR, and `chebyshev.rs` accelerates it. The chessboard
//! is Gauss–Seidel with the sites ordered by colour. A sweep costs one product with `Q`.
//!
//! Unlike the published chains, these start from a converged draw, so they need no burn-in.

mod chebyshev;
mod eigenvalues;
mod sweeps;

use std::sync::Arc;

use self::chebyshev::Chebyshev;
use self::eigenvalues::eigenvalue_bounds;
use self::sweeps::{Conditionals, Direction};
use super::options::{Allowed, Key};
use super::{check_len, check_state, reliable};
use crate::error::ensure;
use crate::linalg::sparse::{self, Sparse};
use crate::model::Model;
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch, Stream,
    Term,
};

/// The relaxation `ω`. Outside this range the sweeps diverge.
pub(super) const OMEGA: Key = Key::new("omega", Allowed::Between(0.0, 2.0));

/// Jacobi's rate must be this far below 1. Closer than that, the covariance of its noise may be
/// singular.
const JACOBI_MARGIN: f64 = 1e-6;

/// The splitting `Q = M − N`. Where `ω` is `None`, it is the usual optimum for the Jacobi rate `ρ`.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Sweep {
    /// All sites at once. Its noise is correlated, and needs `2 D − Q` to be positive definite.
    Jacobi,
    /// Gibbs sampling, a site at a time in row-major order.
    GaussSeidel,
    /// Gibbs sampling, a colour at a time and in parallel. Sites of one colour are not coupled.
    Chessboard,
    /// Over-relaxation, by default with `ω = 2/(1 + √(1 − ρ²))`.
    Sor(Option<f64>),
    /// A forward and a backward sweep of that, by default with `ω = 2/(1 + √(2 (1 − ρ)))`.
    Ssor(Option<f64>),
    /// SSOR with Chebyshev acceleration. A draw is a whole run of it, long enough to keep 5% of its
    /// start.
    ChebyshevSsor(Option<f64>),
}

/// The Markov chain `M x′ = N x + b + c`, with `c ~ N(0, Mᵀ + N)` (Fox and Parker, 2017).
///
/// It has the target as its stationary law, and forgets its start exactly as fast as the same
/// splitting solves `Q x = b`. A sweep costs one product with the sparse `Q`. The chain starts from
/// a converged draw, so it needs no burn-in; that draw is part of the set-up.
///
/// ```
/// use gaussdraw::{Gaussian, Grid, Splitting, Stencil, Sweep, verify};
///
/// let prior = Gaussian::<f64, 1>::on(Grid::zero([3])).prior(Stencil::laplacian()).build()?;
/// let report = verify::exact(&mut Splitting::new(&prior, Sweep::GaussSeidel)?, &prior)?;
/// assert!((report.spectral_radius.unwrap() - 0.5).abs() < 1e-9);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Splitting<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    state: Vec<T>,
    scratch: Scratch<T>,
}

impl<T, const D: usize> std::fmt::Debug for Splitting<T, D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Splitting")
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

struct Plan<T> {
    model: Model<T>,
    sweep: Sweep,
    conditionals: Conditionals<T>,
    mean: Vec<T>,
    omega: f64,
    step: Step<T>,
}

/// One step of the chain, with what it needs beyond the full conditionals.
enum Step<T> {
    /// A model whose one term has the matrix `2 D − Q`, so that its perturbation is the noise `c`.
    Jacobi(Model<T>),
    /// The sites of each colour.
    Chessboard(Vec<Vec<usize>>),
    /// Gauss–Seidel is the case `ω = 1`.
    Sor,
    Ssor,
    Chebyshev(Chebyshev),
}

impl<T: Real, const D: usize> Splitting<T, D> {
    /// Every term must have a sparse matrix.
    pub fn new(gaussian: &Gaussian<T, D>, sweep: Sweep) -> Result<Self> {
        let (plan, state) = Plan::new(gaussian.free_model()?, sweep)?;
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(plan),
            state,
            scratch: Scratch::new(),
        })
    }

    /// The relaxation `ω`.
    pub fn omega(&self) -> f64 {
        self.plan.omega
    }

    /// For Chebyshev acceleration, the rate of one step, `(1 − √κ⁻¹)/(1 + √κ⁻¹)`, from the
    /// eigenvalue bounds.
    pub fn chebyshev_rate(&self) -> Option<f64> {
        match &self.plan.step {
            Step::Chebyshev(chebyshev) => Some(chebyshev.rate()),
            _ => None,
        }
    }
}

impl<T: Real> Plan<T> {
    /// The plan, and a converged draw.
    fn new(model: &Model<T>, sweep: Sweep) -> Result<(Self, Vec<T>)> {
        let matrix = model.sparse()?;
        let mut exact = reliable(model)?;
        let mean = exact.mean()?.into_vec();
        let start = exact.draw(&mut Stream::new(u64::MAX, 0))?.into_vec();
        // The eigenvalues of D⁻¹ N are one minus those of D⁻¹ Q.
        let jacobi_rate =
            || -> Result<f64> { Ok((1.0 - eigenvalue_bounds(&matrix, None)?.0).max(0.0)) };
        let omega = match sweep {
            Sweep::Sor(Some(omega))
            | Sweep::Ssor(Some(omega))
            | Sweep::ChebyshevSsor(Some(omega)) => omega,
            Sweep::Sor(None) => 2.0 / (1.0 + (1.0 - jacobi_rate()?.powi(2)).sqrt()),
            Sweep::Ssor(None) | Sweep::ChebyshevSsor(None) => {
                2.0 / (1.0 + (2.0 - 2.0 * jacobi_rate()?).sqrt())
            }
            _ => 1.0,
        };
        ensure!(
            omega > 0.0 && omega < 2.0,
            Invalid,
            "the relaxation must be between 0 and 2, not {omega}"
        );
        let conditionals = Conditionals::new(&matrix, model.rhs());
        let step = match sweep {
            Sweep::Jacobi => Step::Jacobi(jacobi_noise(model, &matrix)?),
            Sweep::Chessboard => Step::Chessboard(conditionals.colours()),
            Sweep::GaussSeidel | Sweep::Sor(_) => Step::Sor,
            Sweep::Ssor(_) => Step::Ssor,
            Sweep::ChebyshevSsor(_) => Step::Chebyshev(Chebyshev::new(&matrix, omega)?),
        };
        let plan = Self {
            model: model.clone(),
            sweep,
            conditionals,
            mean,
            omega,
            step,
        };
        Ok((plan, start))
    }

    /// Moves the chain on by one draw, and returns the number of sweeps.
    fn step(
        &self,
        x: &mut [T],
        noise: &mut dyn Noise<T>,
        scratch: &mut Scratch<T>,
    ) -> Result<usize> {
        let conditionals = &self.conditionals;
        scratch.with(x.len(), |white, scratch| {
            let mut relax = |x: &mut [T], variance: f64, direction: Direction| {
                noise.fill_normal(white);
                conditionals.relax(x, white, self.omega, variance, direction);
            };
            match &self.step {
                Step::Sor => {
                    relax(x, 1.0, Direction::Forward);
                    Ok(1)
                }
                Step::Ssor => {
                    relax(x, 1.0, Direction::Forward);
                    relax(x, 1.0, Direction::Backward);
                    Ok(2)
                }
                Step::Chebyshev(chebyshev) => chebyshev.run(x, &mut relax, scratch),
                Step::Chessboard(colours) => {
                    for sites in colours {
                        noise.fill_normal(&mut white[..sites.len()]);
                        conditionals.redraw(sites, x, &mut white[..sites.len()]);
                    }
                    Ok(1)
                }
                Step::Jacobi(noise_model) => {
                    // x′ = D⁻¹ (N x + b) + D⁻¹ c, with c ~ N(0, 2 D − Q).
                    white.fill(T::zero());
                    noise_model.terms[0].add_perturbation(noise, 1.0, white, scratch)?;
                    for (site, c) in white.iter_mut().enumerate() {
                        *c = conditionals.mean(site, x) + *c * conditionals.sds[site].powi(2);
                    }
                    x.copy_from_slice(white);
                    Ok(1)
                }
            }
        })
    }
}

/// The model of `2 D − Q`, which is positive definite exactly if Jacobi's iteration converges.
fn jacobi_noise<T: Real>(model: &Model<T>, matrix: &Sparse) -> Result<Model<T>> {
    let (_, greatest) = eigenvalue_bounds(matrix, None)?;
    ensure!(
        greatest < 2.0 - JACOBI_MARGIN,
        Unsupported,
        "Jacobi's iteration diverges here, at the rate {:.3}",
        greatest - 1.0
    );
    let diagonal = sparse::diagonal(matrix);
    let d = sparse::diagonal_matrix(model.sites(), |at| diagonal[at]);
    let covariance = sparse::weighted_sum(&[&d, matrix], &[2.0, -1.0]);
    Model::new(
        &model.shape,
        model.boundary,
        vec![Term::from_sparse(covariance)],
    )
}

impl<T: Real, const D: usize> Sampler<T, D> for Splitting<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Chain
    }

    fn abilities(&self) -> Abilities {
        Abilities::MEAN | Abilities::REWEIGHT | Abilities::RESTART | Abilities::FORK
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.state.len())?;
        let iterations = self.plan.step(&mut self.state, noise, &mut self.scratch)?;
        out.copy_from_slice(&self.state);
        Ok(DrawInfo::of_steps(iterations, iterations))
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.mean.clone())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.plan = Arc::new(Plan::new(&self.plan.model.reweighted(weights)?, self.plan.sweep)?.0);
        Ok(())
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        check_state(state, self.state.len())?;
        self.state.copy_from_slice(state);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
