//! Exact linear constraints, on top of any sampler that can multiply by its covariance.
//!
//! The target has the density `exp(−½ xᵀ Q x + bᵀ x)` on the set `C x = e`. `Q` may be singular, as
//! long as the constraints make the target proper. A draw takes three steps:
//!
//! 1. The inner sampler draws from `N(μ, Σ)`, with `Σ⁻¹ = Q + E Eᵀ` and `μ = Σ b`. The term `E Eᵀ`,
//!    from `regulariser.rs`, makes the precision definite.
//! 2. Adding `shift + W z`, for white noise `z`, takes that term back out.
//! 3. Conditioning by kriging, `x − K (C x − e)`, meets the constraints (Rue, 2001).
//!
//! `correction.rs` derives `K`, `W` and the shift. The published method is step 3 alone, and needs
//! a definite `Q`. With `k` constraints on `n` sites, the correction adds `O(k n)` to a draw.

mod components;
mod correction;
mod given;
pub(super) mod regulariser;

use std::sync::{Arc, OnceLock};

use self::correction::Correction;
pub(super) use self::given::Given;
use self::regulariser::{Regulariser, cheap_matrix};
use crate::error::{ensure, error};
use crate::field::widen;
use crate::linalg::sparse::Sparse;
use crate::model::{Constraints, Model, singular};
use crate::sampler::round_off::measure::Measure;
use crate::sampler::round_off::{NEGLIGIBLE, RoundOff, of_storing};
use crate::{
    Abilities, DrawInfo, ErrorKind, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler,
    Scratch,
};

type Boxed<T> = Box<dyn Sampler<T, 1>>;

/// A pivot of `M` below `ε` to this power is taken for zero, which means an improper target. Solves
/// lose digits to the condition of `Q`, so only this share of them is trusted. A larger power would
/// accept weaker constraints, but also some improper models.
const TRUSTED_DIGITS_EXACT: f64 = 0.7;

/// The same for a sampler whose solves are iterative, and so less accurate.
const TRUSTED_DIGITS_ITERATIVE: f64 = 0.5;

/// Draws that satisfy the model's constraints, by conditioning by kriging (Rue, 2001).
///
/// [`Method::build`](crate::Method::build) and [`auto`](crate::auto) wrap a sampler in this when
/// the model has constraints. An intrinsic prior needs no jitter: a few sites are pinned to make
/// `Q` definite, and that is taken back exactly. Set-up costs two solves for each constraint. The
/// log-determinant is that of `Q` on the directions that the constraints leave free.
///
/// ```
/// use gaussdraw::{Cholesky, Constrained, Constraint, Gaussian, Grid, Sampler, Stencil, Stream};
///
/// let walk = Gaussian::on(Grid::reflect([100]))
///     .prior(Stencil::laplacian())
///     .constraint(Constraint::sum(0.0))
///     .build()?;
/// let mut sampler = Constrained::new(&walk, |free| Ok(Box::new(Cholesky::new(free)?)))?;
/// assert!(sampler.draw(&mut Stream::new(1, 0))?.as_slice().iter().sum::<f64>().abs() < 1e-12);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
pub struct Constrained<T, const D: usize> {
    shape: [usize; D],
    inner: Boxed<T>,
    plan: Arc<Plan<T>>,
    scratch: Scratch<T>,
}

impl<T, const D: usize> std::fmt::Debug for Constrained<T, D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Constrained")
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

struct Plan<T> {
    model: Model<T>,
    constraints: Arc<Constraints>,
    regulariser: Arc<Regulariser>,
    correction: Correction,
    round_off: Option<f64>,
}

impl<T: Real, const D: usize> Constrained<T, D> {
    /// `set_up` makes the inner sampler, for a proper Gaussian with no constraints.
    pub fn new(
        gaussian: &Gaussian<T, D>,
        set_up: impl Fn(&Gaussian<T, 1>) -> Result<Boxed<T>>,
    ) -> Result<Self> {
        let (inner, plan) = Plan::new(&gaussian.model, &set_up)?;
        Ok(Self {
            shape: gaussian.shape(),
            inner,
            plan: Arc::new(plan),
            scratch: Scratch::new(),
        })
    }
}

impl<T: Real> Plan<T> {
    fn new(
        model: &Model<T>,
        set_up: &dyn Fn(&Gaussian<T, 1>) -> Result<Boxed<T>>,
    ) -> Result<(Boxed<T>, Self)> {
        let constraints = model
            .constraints
            .clone()
            .ok_or_else(|| error!(Invalid, "the model has no constraints"))?;
        let matrix = cheap_matrix(model);
        let mut candidates = Regulariser::candidates(model, matrix.as_deref(), &constraints)?;
        while let Some(regulariser) = candidates.pop().map(Arc::new) {
            let mut inner = match set_up(&Gaussian::flat(regulariser.added_to(model))) {
                Err(error) if error.kind() == ErrorKind::Unsupported && !candidates.is_empty() => {
                    continue;
                }
                inner => inner?,
            };
            let plan = Self::for_sampler(
                &mut *inner,
                model.clone(),
                matrix.as_deref(),
                constraints,
                regulariser,
            )?;
            return Ok((inner, plan));
        }
        Err(error!(Unsupported, "no sampler could be set up"))
    }

    /// The correction for a sampler of the regularised model.
    fn for_sampler(
        inner: &mut dyn Sampler<T, 1>,
        model: Model<T>,
        matrix: Option<&Sparse>,
        constraints: Arc<Constraints>,
        regulariser: Arc<Regulariser>,
    ) -> Result<Self> {
        let exact = inner.guarantee() == Guarantee::Exact;
        ensure!(
            inner.guarantee().is_independent(),
            Unsupported,
            "constraints need independent draws with a guarantee"
        );
        // A mean that is only within a tolerance would have its error magnified.
        let mean = if !exact && let Some(mut rhs) = model.rhs() {
            inner.apply_covariance(&mut rhs)?;
            rhs
        } else {
            inner.mean()?.into_vec()
        };
        let accuracy = T::EPS.powf(if exact {
            TRUSTED_DIGITS_EXACT
        } else {
            TRUSTED_DIGITS_ITERATIVE
        });
        let rows = &regulariser.rows * regulariser.weight_for(&model).sqrt();
        let correction =
            Correction::new(inner, matrix, &constraints, &rows, &widen(&mean), accuracy).map_err(
                |error| match error.kind() {
                    ErrorKind::NotPositiveDefinite if !model.has_covariance() => {
                        singular::diagnosed(error, &model)
                    }
                    _ => error,
                },
            )?;
        let mut plan = Self {
            model,
            constraints,
            regulariser,
            correction,
            round_off: None,
        };
        if let Some(of_inner) = inner.round_off() {
            plan.round_off = Some(plan.find_round_off(inner, of_inner, mean)?);
        }
        Ok(plan)
    }

    /// Measures the error where its bound is not negligible, and refines the mean through the shift.
    fn find_round_off(
        &mut self,
        inner: &mut dyn Sampler<T, 1>,
        of_inner: f64,
        free_mean: Vec<T>,
    ) -> Result<f64> {
        let mut mean = free_mean.clone();
        self.finish(&mut mean);
        // The correction is in `f64`.
        let bound = of_inner.max(T::EPS).max(f64::EPSILON) * self.correction.amplification;
        if self.model.has_covariance() {
            let round_off = RoundOff {
                conditioning: bound,
                ..RoundOff::default()
            };
            return round_off.accept::<T>();
        }
        let mut diagonal = self.model.whole_rough_diagonal()?;
        for (site, _) in self.constraints.single_sites() {
            diagonal[site] = 0.0;
        }
        let mut solve = |x: &mut [T]| self.apply_covariance(inner, x);
        let mut soft = singular::probe(diagonal.iter().copied());
        if bound > NEGLIGIBLE {
            solve(&mut soft)?;
        }
        let measure = Measure {
            model: &self.model,
            extended: &OnceLock::new(),
            diagonal: &diagonal,
            bound,
            solve: &mut solve,
        };
        let mut refined = mean.clone();
        let mut round_off = measure.run(&mut refined, soft)?;
        for (shift, (&new, &old)) in self
            .correction
            .shift
            .iter_mut()
            .zip(refined.iter().zip(&mean))
        {
            *shift += (new - old).widen();
        }
        // Each draw passes through the inner sampler's mean, which may be far larger.
        round_off.storage = round_off.storage.max(of_storing(&free_mean, &diagonal));
        round_off.accept::<T>()
    }

    fn apply_covariance(&self, inner: &mut dyn Sampler<T, 1>, x: &mut [T]) -> Result<()> {
        let given = x.to_vec();
        inner.apply_covariance(x)?;
        self.correction.add_extra_covariance(&given, x);
        self.correction.condition(&self.constraints, 0.0, x);
        Ok(())
    }

    /// Adds the shift, and conditions on `C x = e`. The shift lies along the constraints, so it may
    /// come before the conditioning.
    fn finish(&self, x: &mut [T]) {
        for (x, &shift) in x.iter_mut().zip(&self.correction.shift) {
            *x += T::of(shift);
        }
        self.correction.condition(&self.constraints, 1.0, x);
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Constrained<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        self.inner.guarantee()
    }

    fn round_off(&self) -> Option<f64> {
        self.plan.round_off
    }

    fn abilities(&self) -> Abilities {
        let inner = self.inner.abilities();
        if inner.contains(Abilities::UNSTATED) {
            inner
        } else {
            inner & (Abilities::of_a_factor() | Abilities::LOG_DET)
        }
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        let info = self.inner.draw_into(noise, out)?;
        self.plan
            .correction
            .add_noise(noise, out, &mut self.scratch);
        self.plan.finish(out);
        Ok(info)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        let mut mean = self.inner.mean()?.into_vec();
        self.plan.finish(&mut mean);
        Field::new(self.shape, mean)
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        // A site that the constraints fix has a variance of zero, which round-off may put on either
        // side.
        let free = self
            .inner
            .variances()?
            .into_vec()
            .into_iter()
            .zip(&self.plan.correction.variances);
        Field::new(
            self.shape,
            free.map(|(free, change)| T::of((free.widen() + change).max(0.0)))
                .collect(),
        )
    }

    fn log_det(&self) -> Result<f64> {
        Ok(self.inner.log_det()? + self.plan.correction.log_det)
    }

    fn largest_state(&self) -> Option<usize> {
        self.inner.largest_state()
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        self.plan.apply_covariance(&mut *self.inner, x)
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        let old = &*self.plan;
        let model = old.model.reweighted(weights)?;
        let inner_weights = old.regulariser.added_to(&model).weights;
        // A copy takes the new weights where it can, so that a failure changes nothing.
        let mut copy = self.inner.fork().ok();
        let inner = copy.as_deref_mut().unwrap_or(&mut *self.inner);
        let plan = inner.reweight(&inner_weights).and_then(|()| {
            let (constraints, regulariser) = (old.constraints.clone(), old.regulariser.clone());
            let matrix = cheap_matrix(&model);
            Plan::for_sampler(
                inner,
                model.clone(),
                matrix.as_deref(),
                constraints,
                regulariser,
            )
        });
        match (copy, &plan) {
            (Some(copy), Ok(_)) => self.inner = copy,
            (None, Err(_)) => self
                .inner
                .reweight(&old.regulariser.added_to(&old.model).weights)?,
            _ => {}
        }
        self.plan = Arc::new(plan?);
        Ok(())
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        self.inner.preconditioner_name()
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(Self {
            shape: self.shape,
            inner: self.inner.fork()?,
            plan: self.plan.clone(),
            scratch: Scratch::new(),
        }))
    }
}
