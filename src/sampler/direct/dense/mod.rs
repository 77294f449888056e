//! The dense Cholesky sampler, for `N(Q⁻¹ b, Q⁻¹)`.
//!
//! A draw is a square root of the covariance times white noise `z`, as in Fieguth's (4):
//!
//! ```text
//! x = mean + R L⁻ᵀ z
//! ```
//!
//! If every term has a precision, `R` is the identity and `L Lᵀ = Q`. If one term is a covariance
//! `R Rᵀ` with mean `m`, write `x = m + R u`. Then `u` has the precision `L Lᵀ = I + Rᵀ Q R`, where
//! `Q` now sums the other terms. That covariance is never inverted, so it may be singular.
//! `plan.rs` finds these factors. Where terms are too precise for that sum, or there are constraints,
//! `conditioning.rs` takes them in.
//!
//! Set-up costs `O(n³)`, and a draw `O(n²)`.

mod conditioning;
mod data;
mod plan;
mod root_error;
mod triangle;

use std::sync::Arc;

#[cfg(feature = "io")]
pub(crate) use self::plan::MAX_SITES;
use self::plan::Plan;
use crate::error::error;
use crate::linalg::vector;
use crate::sampler::{check_len, draw_numbers, whole_draws};
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch, Stream,
};

/// Draws made by one matrix product. More would reuse the factor better, and need more memory.
const BATCH: usize = 32;

/// Exact draws through a dense factor, from a precision or from a covariance that may be singular.
///
/// With `Q = L Lᵀ`, `x = mean + L⁻ᵀ z`. A covariance `C = R Rᵀ` is never inverted: `x = m + R u`,
/// where `u` is white under that term alone and has precision `I + Rᵀ Q R` under the others. Set-up
/// costs `O(n³)` and a draw `O(n²)`.
///
/// ```
/// use gaussdraw::nalgebra::{self, dmatrix};
/// use gaussdraw::{Dense, Gaussian, Sampler, Stream};
///
/// let twins = Gaussian::from_covariance([0.0, 0.0], dmatrix![1.0, 1.0; 1.0, 1.0])?;
/// let x = Dense::new(&twins)?.draw(&mut Stream::new(1, 0))?;
/// assert_eq!(x[[0]], x[[1]]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Dense<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    scratch: Scratch<T>,
}

impl<T, const D: usize> std::fmt::Debug for Dense<T, D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Dense")
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

impl<T: Real, const D: usize> Dense<T, D> {
    /// Forms and factors the matrix. Any term will do, up to 20,000 unknowns, or 4,096 with a
    /// kernel. With a covariance or a kernel, the model may have constraints and exact data.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        let model = if gaussian.model.has_covariance() {
            &gaussian.model
        } else {
            gaussian.free_model()?
        };
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(Plan::new(model)?),
            scratch: Scratch::new(),
        })
    }
}

/// Fills `out` with draws. `fill` writes the noise of each in turn.
fn draw<T: Real>(
    plan: &Plan<T>,
    out: &mut [T],
    scratch: &mut Scratch<T>,
    fill: &mut dyn FnMut(&mut [T]),
) -> Result<DrawInfo> {
    let draws = whole_draws(out, plan.mean.len())?;
    scratch.with(draws * plan.rank, |white, _| {
        for white in white.chunks_exact_mut(plan.rank.max(1)) {
            fill(white);
        }
        plan.colour(white, out);
    });
    for out in out.chunks_exact_mut(plan.mean.len()) {
        vector::add_scaled(out, 1.0, &plan.mean);
    }
    Ok(DrawInfo::default())
}

impl<T: Real, const D: usize> Sampler<T, D> for Dense<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn round_off(&self) -> Option<f64> {
        Some(self.plan.round_off)
    }

    fn abilities(&self) -> Abilities {
        Abilities::of_a_factor() | Abilities::LOG_DET.only_if(self.plan.log_det.is_some())
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.plan.mean.len())?;
        draw(&self.plan, out, &mut self.scratch, &mut |white| {
            noise.fill_normal(white)
        })
    }

    fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
        let mut numbers = draw_numbers(first, out, self.plan.mean.len())?;
        draw(&self.plan, out, &mut self.scratch, &mut |white| {
            Stream::new(seed, numbers.next().unwrap_or(first)).fill_normal(white)
        })
    }

    fn batch(&self) -> usize {
        BATCH
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.mean.clone())
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.variances())
    }

    fn log_det(&self) -> Result<f64> {
        self.plan
            .log_det
            .ok_or_else(|| error!(Unsupported, "a singular covariance has no precision matrix"))
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        check_len(x, self.plan.mean.len())?;
        self.plan.apply_covariance(x, &mut self.scratch);
        Ok(())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.plan = Arc::new(Plan::new(&self.plan.model.reweighted(weights)?)?);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
