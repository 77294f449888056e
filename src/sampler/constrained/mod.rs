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
//! `correction.rs` derives `K`, `W` and the shift, and `plan.rs` chooses `E`. The published method is
//! step 3 alone, and needs a definite `Q`. With `k` constraints on `n` sites, the correction adds
//! `O(k n)` to a draw. So exact data and other short rows are first substituted, by `given.rs`.

mod components;
mod correction;
pub(super) mod given;
mod plan;
pub(super) mod regulariser;

use std::sync::Arc;

use self::given::{Given, Rows};
use self::plan::Plan;
use super::round_off::NEGLIGIBLE;
use crate::linalg::sparse::Sparse;
use crate::{
    Abilities, DrawInfo, ErrorKind, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler,
    Scratch,
};

type Boxed<T> = Box<dyn Sampler<T, 1>>;

/// Sets up the inner sampler.
pub(super) type SetUp<'a, T> = dyn Fn(&Gaussian<T, 1>) -> Result<Boxed<T>> + 'a;

/// Up to this size every constraint can be substituted, although that may fill the matrix.
const MAX_FILLED: usize = 2000;

/// A sampler that works on the precision, with constraints. The short ones are substituted, and the others kriged.
pub(super) fn substituted_or_kriged<T: Real>(
    gaussian: &Gaussian<T, 1>,
    set_up: &SetUp<T>,
) -> Result<Boxed<T>> {
    let kriged = |gaussian: &Gaussian<T, 1>| match gaussian.constraints() {
        0 => set_up(gaussian),
        _ => Ok(Box::new(Constrained::new(gaussian, set_up)?) as _),
    };
    let with = |rows: Rows| match Given::new(&gaussian.model, rows, &kriged)? {
        Some(given) => Ok(Box::new(given) as Boxed<T>),
        None => kriged(gaussian),
    };
    let error_of = |outcome: &Result<Boxed<T>>| match outcome {
        Ok(sampler) => sampler.round_off().unwrap_or(0.0),
        Err(error) => match error.kind() {
            ErrorKind::NotPositiveDefinite | ErrorKind::NotConverged => f64::INFINITY,
            _ => f64::NAN,
        },
    };
    let mut best = with(Rows::Short);
    // Kriging starts from `Q`, which may have lost its digits to a term that is stiff only across the
    // constraints, such as a precise measurement of a sum that they fix.
    for rows in [Rows::All, Rows::AllByVariance] {
        if error_of(&best) > NEGLIGIBLE && gaussian.sites() <= MAX_FILLED {
            let other = with(rows);
            if error_of(&other) < error_of(&best) / 2.0 {
                best = other;
            }
        }
    }
    best
}

/// Draws that satisfy the model's constraints, by conditioning by kriging (Rue, 2001).
///
/// [`Method::build`](crate::Method::build) and [`auto`](crate::auto) wrap a sampler in this when
/// the model has constraints. An intrinsic or weak prior needs no jitter: a few sites are pinned to
/// make `Q` definite, and that is taken back exactly. Set-up costs two solves for each constraint. The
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

impl<T: Real, const D: usize> Constrained<T, D> {
    /// `set_up` makes the inner sampler, for a Gaussian with no constraints. It may be called several
    /// times.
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

impl<T: Real, const D: usize> Sampler<T, D> for Constrained<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        self.inner.guarantee()
    }

    fn round_off(&self) -> Option<f64> {
        self.inner.round_off().map(|_| self.plan.error.total())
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
        self.plan.finish(out, &mut self.scratch);
        Ok(info)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        let mut mean = self.inner.mean()?.into_vec();
        self.plan.finish(&mut mean, &mut self.scratch);
        Field::new(self.shape, mean)
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        let mut variances = self.inner.variances()?.into_vec();
        self.plan.correction.correct_variances(&mut variances);
        for (site, _) in self.plan.substitution.fixed_sites() {
            variances[site] = T::zero();
        }
        Field::new(self.shape, variances)
    }

    fn variances_of(&mut self, rows: &Sparse) -> Result<Vec<f64>> {
        super::interface::check_columns(rows, self.plan.model.sites())?;
        let mut is_fixed = vec![false; rows.ncols()];
        for (site, _) in self.plan.substitution.fixed_sites() {
            is_fixed[site] = true;
        }
        let rows = rows.filter(|_, site, _| !is_fixed[site]);
        let mut variances = self.inner.variances_of(&rows)?;
        let correction = &self.plan.correction;
        correction.correct_variances_of(&rows, &mut variances);
        Ok(variances)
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
        // A copy takes the new weights where it can, so that a failure changes nothing.
        let mut copy = self.inner.fork().ok();
        let plan = old.reweighted(copy.as_deref_mut().unwrap_or(&mut *self.inner), model);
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
