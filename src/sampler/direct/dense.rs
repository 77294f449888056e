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
//!
//! Set-up costs `O(n³)`, and a draw `O(n²)`.

use std::sync::Arc;

use faer::{Accum, MatMut, MatRef, Par};

use crate::error::{ensure, error};
use crate::field::kernels::threads_for;
use crate::linalg::{dense, vector};
use crate::model::Model;
use crate::model::singular;
use crate::sampler::{check_len, whole_draws};
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch, Stream,
};

/// A factor of this side takes 3.2 GB in `f64`.
pub(crate) const MAX_SITES: usize = 20_000;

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

/// `x = mean + R L⁻ᵀ z`, where either factor may be the identity.
struct Plan<T> {
    model: Model<T>,
    mean: Vec<T>,
    /// The length of `z`.
    rank: usize,
    /// `R`.
    root: Option<Vec<T>>,
    /// `L`.
    lower: Option<Vec<T>>,
    /// That of the whole precision. A singular covariance has none.
    log_det: Option<f64>,
}

impl<T: Real, const D: usize> Dense<T, D> {
    /// Forms and factors the matrix. Any term will do, up to 20,000 unknowns, or 4,096 with a
    /// kernel.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(Plan::new(gaussian.free_model()?)?),
            scratch: Scratch::new(),
        })
    }
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>) -> Result<Self> {
        let sites = model.sites();
        ensure!(
            sites <= MAX_SITES,
            TooLarge,
            "a dense factor is limited to {MAX_SITES} unknowns, not {sites}"
        );
        crate::memory::require((2 * sites * sites * size_of::<T>()) as f64, "the factor")?;
        let mut scratch = Scratch::new();
        let mean = vec![T::zero(); sites];
        let rank = sites;
        let mut plan = Self {
            model: model.clone(),
            mean,
            rank,
            root: None,
            lower: None,
            log_det: Some(0.0),
        };
        let rest = match model.split_covariance()? {
            Some((term, weight, rest)) => {
                // A weight multiplies the precision, so it divides the covariance.
                let scale = T::of(weight.sqrt().recip());
                plan.root = Some(
                    term.root
                        .columns()
                        .iter()
                        .map(|&value| scale * value)
                        .collect(),
                );
                plan.log_det = term
                    .root
                    .log_det()
                    .map(|log_det| sites as f64 * weight.ln() - log_det);
                plan.mean = term.mean.clone();
                plan.rank = term.root.rank();
                rest
            }
            None => model.clone(),
        };
        if rest.terms.is_empty() || plan.rank == 0 {
            return Ok(plan);
        }
        rest.require_precision()?;
        let precision = plan.inner_precision(&rest, &mut scratch)?;
        plan.factor(precision)
            .map_err(|cause| singular::explain(cause, &rest))?;
        // mean ← mean + Σ (b − Q mean), with Σ the whole covariance. One pass from m is exact.
        // Without a covariance term, a second pass is iterative refinement.
        let rhs = rest.rhs().unwrap_or_else(|| vec![T::zero(); sites]);
        let passes = if plan.root.is_some() { 1 } else { 2 };
        for _ in 0..passes {
            let mut step = vec![T::zero(); sites];
            rest.apply(&plan.mean, &mut step, &mut scratch)?;
            vector::update(&mut step, &rhs, |product, rhs| rhs - product);
            plan.apply_covariance(&mut step, &mut scratch);
            vector::add_scaled(&mut plan.mean, 1.0, &step);
        }
        Ok(plan)
    }

    fn root(&self) -> Option<MatRef<'_, T>> {
        Some(MatRef::from_column_major_slice(
            self.root.as_ref()?,
            self.mean.len(),
            self.rank,
        ))
    }

    fn lower(&self) -> Option<MatRef<'_, T>> {
        Some(MatRef::from_column_major_slice(
            self.lower.as_ref()?,
            self.rank,
            self.rank,
        ))
    }

    /// `Q`, or `I + Rᵀ Q R`.
    fn inner_precision(&self, rest: &Model<T>, scratch: &mut Scratch<T>) -> Result<Vec<T>> {
        let sites = self.mean.len();
        let rank = self.rank;
        let Some((columns, root)) = self.root.as_ref().zip(self.root()) else {
            return rest.dense_precision();
        };
        let mut product = vec![T::zero(); sites * rank];
        for (column, out) in columns
            .chunks_exact(sites)
            .zip(product.chunks_exact_mut(sites))
        {
            rest.apply(column, out, scratch)?;
        }
        let mut inner = identity(rank);
        let target = square(&mut inner, rank);
        let product = MatRef::from_column_major_slice(&product, sites, rank);
        T::product(
            target,
            Accum::Add,
            root.transpose(),
            product,
            T::one(),
            threads_for(sites * rank * rank),
        );
        Ok(inner)
    }

    /// Finds `L`, and refuses a precision that is singular to round-off.
    fn factor(&mut self, precision: Vec<T>) -> Result<()> {
        let rank = self.rank;
        let mut lower = precision.clone();
        T::cholesky(square(&mut lower, rank), threads_for(rank.pow(3) / 3)).map_err(|pivot| {
            error!(
                NotPositiveDefinite,
                "the pivot of unknown {pivot} is not positive"
            )
        })?;
        let diagonal = |matrix: &[T]| {
            matrix
                .iter()
                .step_by(rank + 1)
                .map(|value| value.widen())
                .collect::<Vec<_>>()
        };
        let inner_log_det = 2.0 * diagonal(&lower).iter().map(|pivot| pivot.ln()).sum::<f64>();
        self.log_det = self.log_det.map(|log_det| log_det + inner_log_det);
        self.lower = Some(lower);
        let mut probe = singular::probe(diagonal(&precision).into_iter());
        self.solve_inner(&mut probe);
        singular::refuse(&probe, |row| {
            precision[row * rank..][..rank]
                .iter()
                .map(|value| value.widen())
                .enumerate()
        })
    }

    /// `x ← (L Lᵀ)⁻¹ x`.
    fn solve_inner(&self, x: &mut [T]) {
        if let Some(lower) = self.lower() {
            T::solve_lower(
                lower,
                MatMut::from_column_major_slice_mut(x, self.rank, 1),
                Par::Seq,
            );
            T::solve_upper(
                lower.transpose(),
                MatMut::from_column_major_slice_mut(x, self.rank, 1),
                Par::Seq,
            );
        }
    }

    /// `x ← R (L Lᵀ)⁻¹ Rᵀ x`.
    fn apply_covariance(&self, x: &mut [T], scratch: &mut Scratch<T>) {
        let Some(root) = self.root() else {
            return self.solve_inner(x);
        };
        scratch.with(self.rank, |inner, _| {
            dense::multiply(inner, root.transpose(), x);
            self.solve_inner(inner);
            dense::multiply(x, root, inner);
        });
    }

    /// `out ← R L⁻ᵀ white`, a column at a time. Destroys `white`.
    fn colour(&self, white: &mut [T], out: &mut [T]) {
        let sites = self.mean.len();
        let count = out.len() / self.mean.len();
        if let Some(lower) = self.lower() {
            T::solve_upper(
                lower.transpose(),
                MatMut::from_column_major_slice_mut(white, self.rank, count),
                Par::Seq,
            );
        }
        let Some(root) = self.root() else {
            return out.copy_from_slice(white);
        };
        let out = MatMut::from_column_major_slice_mut(out, sites, count);
        let white = MatRef::from_column_major_slice(white, self.rank, count);
        T::product(out, Accum::Replace, root, white, T::one(), Par::Seq);
    }

    /// Fills `out` with draws. `fill` writes the noise of each in turn.
    fn draw(
        &self,
        out: &mut [T],
        scratch: &mut Scratch<T>,
        fill: &mut dyn FnMut(u64, &mut [T]),
    ) -> Result<DrawInfo> {
        let draws = whole_draws(out, self.mean.len())?;
        scratch.with(draws * self.rank, |white, _| {
            for (white, draw) in white.chunks_exact_mut(self.rank.max(1)).zip(0..) {
                fill(draw, white);
            }
            self.colour(white, out);
        });
        for out in out.chunks_exact_mut(self.mean.len()) {
            vector::add_scaled(out, 1.0, &self.mean);
        }
        Ok(DrawInfo::default())
    }

    /// The squared lengths of the rows of `R L⁻ᵀ`.
    fn variances(&self) -> Vec<T> {
        let mut variances = vec![T::zero(); self.mean.len()];
        let mut columns = vec![T::zero(); self.mean.len() * self.rank];
        self.colour(&mut identity(self.rank), &mut columns);
        for column in columns.chunks_exact(self.mean.len()) {
            vector::update(&mut variances, column, |sum, value| sum + value * value);
        }
        variances
    }
}

fn square<T>(values: &mut [T], side: usize) -> MatMut<'_, T> {
    MatMut::from_column_major_slice_mut(values, side, side)
}

fn identity<T: Real>(side: usize) -> Vec<T> {
    let mut values = vec![T::zero(); side * side];
    for value in values.iter_mut().step_by(side + 1) {
        *value = T::one();
    }
    values
}

impl<T: Real, const D: usize> Sampler<T, D> for Dense<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn abilities(&self) -> Abilities {
        Abilities::of_a_factor() | Abilities::LOG_DET.only_if(self.plan.log_det.is_some())
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.plan.mean.len())?;
        self.plan.draw(out, &mut self.scratch, &mut |_, white| {
            noise.fill_normal(white)
        })
    }

    fn draw_range(&mut self, seed: u64, first: u64, out: &mut [T]) -> Result<DrawInfo> {
        self.plan.draw(out, &mut self.scratch, &mut |draw, white| {
            Stream::new(seed, first + draw).fill_normal(white)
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
