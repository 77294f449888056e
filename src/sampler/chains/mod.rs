//! Samplers from matrix splittings.

mod sweeps;

use std::sync::Arc;

use self::sweeps::{Conditionals, eigenvalue_bounds};
use super::options::{Allowed, Key};
use super::{check_len, reliable};
use crate::error::ensure;
use crate::linalg::{sparse, vector};
use crate::model::Model;
use crate::{
    DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch, Stream, Term,
};

/// The relaxation `ω`. Outside this range the sweeps diverge.
pub(super) const OMEGA: Key = Key::new("omega", Allowed::Between(0.0, 2.0));

/// A Chebyshev draw takes enough steps to keep at most this share of its start.
const MEMORY: f64 = 0.05;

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
    /// SSOR with Chebyshev acceleration. A draw is a whole run of it, long enough to keep 5% of its start.
    ChebyshevSsor(Option<f64>),
}

/// The Markov chain `M x′ = N x + b + c`, with `c ~ N(0, Mᵀ + N)` (Fox and Parker, 2017).
///
/// It has the target as its stationary law, and forgets its start exactly as fast as the same splitting
/// solves `Q x = b`. A sweep costs one product with the sparse `Q`. The chain starts from a converged draw, so
/// it needs no burn-in; that draw is part of the set-up.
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

struct Plan<T> {
    model: Model<T>,
    sweep: Sweep,
    conditionals: Conditionals<T>,
    mean: Vec<T>,
    omega: f64,
    /// For Chebyshev: the extreme eigenvalues of `M⁻¹Q`.
    bounds: (f64, f64),
    colours: Vec<Vec<usize>>,
    /// For Jacobi: the term whose perturbation is `c`.
    mirror: Option<Model<T>>,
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

    /// For Chebyshev acceleration, the rate of one step, `(1 − √κ⁻¹)/(1 + √κ⁻¹)`, from the eigenvalue bounds.
    pub fn chebyshev_rate(&self) -> Option<f64> {
        matches!(self.plan.sweep, Sweep::ChebyshevSsor(_)).then(|| self.plan.rate())
    }
}

impl<T: Real> Plan<T> {
    /// The plan, and a converged draw.
    fn new(model: &Model<T>, sweep: Sweep) -> Result<(Self, Vec<T>)> {
        let matrix = model.sparse()?;
        let mut exact = reliable(model)?;
        let (mean, start) = (
            exact.mean()?.into_vec(),
            exact.draw(&mut Stream::new(u64::MAX, 0))?.into_vec(),
        );
        let jacobi_rate = || (1.0 - eigenvalue_bounds(&matrix, None).0).max(0.0);
        let omega = match sweep {
            Sweep::Sor(omega) => {
                omega.unwrap_or_else(|| 2.0 / (1.0 + (1.0 - jacobi_rate().powi(2)).sqrt()))
            }
            Sweep::Ssor(omega) | Sweep::ChebyshevSsor(omega) => {
                omega.unwrap_or_else(|| 2.0 / (1.0 + (2.0 - 2.0 * jacobi_rate()).sqrt()))
            }
            _ => 1.0,
        };
        ensure!(
            omega > 0.0 && omega < 2.0,
            Invalid,
            "the relaxation must be between 0 and 2, not {omega}"
        );
        let conditionals = Conditionals::new(&matrix, model.rhs());
        let mut plan = Self {
            model: model.clone(),
            sweep,
            conditionals,
            mean,
            omega,
            bounds: (1.0, 1.0),
            colours: Vec::new(),
            mirror: None,
        };
        match sweep {
            Sweep::Chessboard => plan.colours = plan.conditionals.colours(),
            Sweep::ChebyshevSsor(_) => {
                // The noise has a variance only if the bounds add up to 1 or more.
                let (least, most) = eigenvalue_bounds(&matrix, Some(omega));
                plan.bounds = (
                    least,
                    if model.sites() <= 1024 {
                        most.max(1.0 - least)
                    } else {
                        1.0
                    },
                );
            }
            Sweep::Jacobi => {
                let most = eigenvalue_bounds(&matrix, None).1;
                ensure!(
                    most < 2.0 - 1e-6,
                    Unsupported,
                    "Jacobi's iteration diverges here, at the rate {:.3}",
                    most - 1.0
                );
                let diagonal = sparse::diagonal(&matrix);
                let mirror = sparse::weighted_sum(
                    &[
                        &sparse::diagonal_matrix(model.sites(), |at| diagonal[at]),
                        &matrix,
                    ],
                    &[2.0, -1.0],
                );
                plan.mirror = Some(Model::new(
                    &model.shape,
                    model.boundary,
                    vec![Term::from_sparse(mirror)],
                )?);
            }
            _ => {}
        }
        Ok((plan, start))
    }

    fn rate(&self) -> f64 {
        let root = (self.bounds.0 / self.bounds.1).sqrt();
        (1.0 - root) / (1.0 + root)
    }

    /// Returns the number of sweeps.
    fn step(
        &self,
        x: &mut [T],
        noise: &mut dyn Noise<T>,
        scratch: &mut Scratch<T>,
    ) -> Result<usize> {
        let conditionals = &self.conditionals;
        scratch.with(x.len(), |white, scratch| {
            let mut relax = |x: &mut [T], variance: f64, backward: bool| {
                noise.fill_normal(white);
                conditionals.relax(x, white, self.omega, variance, backward);
            };
            match self.sweep {
                Sweep::GaussSeidel | Sweep::Sor(_) => relax(x, 1.0, false),
                Sweep::Ssor(_) => {
                    [false, true]
                        .into_iter()
                        .for_each(|backward| relax(x, 1.0, backward));
                    return Ok(2);
                }
                Sweep::ChebyshevSsor(_) => return Ok(self.accelerate(x, &mut relax, scratch)),
                Sweep::Chessboard => self.colours.iter().for_each(|sites| {
                    noise.fill_normal(&mut white[..sites.len()]);
                    conditionals.redraw(sites, x, &mut white[..sites.len()]);
                }),
                Sweep::Jacobi => {
                    white.fill(T::zero());
                    self.mirror.iter().try_for_each(|mirror| {
                        mirror.terms[0].add_perturbation(noise, 1.0, white, scratch)
                    })?;
                    white.iter_mut().enumerate().for_each(|(site, value)| {
                        *value =
                            conditionals.mean(site, x) + *value * conditionals.spreads[site].powi(2)
                    });
                    x.copy_from_slice(white);
                }
            }
            Ok(1)
        })
    }

    /// Fox and Parker's second-order iteration, in their symbols. Whatever its length, it keeps the target invariant.
    fn accelerate(
        &self,
        x: &mut [T],
        relax: &mut dyn FnMut(&mut [T], f64, bool),
        scratch: &mut Scratch<T>,
    ) -> usize {
        let ((least, most), steps) = (
            self.bounds,
            ((MEMORY / 2.0).ln() / self.rate().ln()).ceil().max(1.0) as usize,
        );
        let (delta, tau) = (((most - least) / 4.0).powi(2), 2.0 / (most + least));
        let (mut alpha, mut beta, mut kappa, mut a, mut b) =
            (1.0, 2.0 * tau, tau, 2.0 / tau - 1.0, 1.0);
        scratch.with(2 * x.len(), |room, _| {
            let (before, swept) = room.split_at_mut(x.len());
            before.copy_from_slice(x);
            for _ in 0..steps {
                swept.copy_from_slice(x);
                // Round-off can leave a variance of zero just below it.
                relax(swept, f64::max(b, 0.0), false);
                relax(swept, f64::max(a, 0.0), true);
                let (alpha_, tau_) = (T::of(alpha), T::of(tau));
                vector::update_with(before, x, swept, |before, now, swept| {
                    before + alpha_ * (now - before + tau_ * (swept - now))
                });
                x.swap_with_slice(before);
                beta = 1.0 / (1.0 / tau - beta * delta);
                alpha = beta / tau;
                b = 2.0 * kappa * (1.0 - alpha) / beta + 1.0;
                a = 2.0 / tau - 1.0 + (b - 1.0) * (1.0 / tau + 1.0 / kappa - 1.0);
                kappa = beta + (1.0 - alpha) * kappa;
            }
        });
        2 * steps
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Splitting<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Chain
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.state.len())?;
        let iterations = self.plan.step(&mut self.state, noise, &mut self.scratch)?;
        out.copy_from_slice(&self.state);
        Ok(DrawInfo {
            iterations,
            ..DrawInfo::default()
        })
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.mean.clone())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.plan = Arc::new(Plan::new(&self.plan.model.reweighted(weights)?, self.plan.sweep)?.0);
        Ok(())
    }

    fn restart(&mut self, state: &[T]) -> Result<()> {
        check_len(state, self.state.len())?;
        self.state.copy_from_slice(state);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
