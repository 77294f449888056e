//! Polynomial approximations of the inverse square root.
//!
//! With `S` the diagonal matrix that gives `A = S Q S` a unit diagonal, `x = mean + S A^−½ z` has
//! covariance `S A⁻¹ S = Q⁻¹`. Each method puts a polynomial `p(A)` in the place of `A^−½`.

use std::fmt;
use std::sync::Arc;

use super::lanczos::Projection;
use crate::error::ensure;
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::options::{Allowed, Key, Options};
use crate::sampler::{check_len, reliable};
use crate::solve::{Series, lanczos};
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch,
};

pub(in crate::sampler) const STEPS: Key = Key::new("steps", Allowed::From(1));

/// The error of a draw in the `Q`-norm, the same as `po` has by default.
const TOLERANCE: f64 = 0.01;

/// The part of it that the polynomial may use. The rest is the mean's.
const ALLOWED: f64 = TOLERANCE / 2.0;

/// Draws `x = mean + p(Q) z`, with a polynomial `p(λ) ≈ 1/√λ` and no matrix. `Q` is first scaled to
/// a unit diagonal.
///
/// - [`chebyshev`](Self::chebyshev) fixes `p` on an interval around the spectrum (Pereira and
///   Desassis, 2018). The interval comes from Lanczos's estimates, widened, so the tolerance rests
///   on those.
/// - [`lanczos`](Self::lanczos) adapts `p` to each `z` (Chow and Saad, 2014). Its error in the
///   `Q`-norm is at most the residual of conjugate gradients on `Q y = z`, which the recurrence
///   gives. It runs twice instead of storing a basis.
///
/// Either takes about `√κ` products with `Q`, and is within 0.01 standard deviations of an exact
/// draw.
#[derive(Clone)]
pub struct SquareRoot<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    projection: Projection,
    scratch: Scratch<T>,
}

struct Plan<T> {
    model: Model<T>,
    /// The diagonal of `S`.
    scales: Vec<T>,
    mean: Vec<T>,
    /// The polynomial, if all draws share one.
    series: Option<Series>,
}

impl<T: Real, const D: usize> SquareRoot<T, D> {
    /// With one polynomial for all draws.
    pub fn chebyshev(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::new(gaussian, true)
    }

    /// With a polynomial for each draw.
    pub fn lanczos(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::new(gaussian, false)
    }

    /// Lanczos's method with a basis of only this many vectors. The sampler is then approximate.
    pub fn truncated(gaussian: &Gaussian<T, D>, steps: usize) -> Result<Self> {
        ensure!(
            steps > 0,
            Invalid,
            "Lanczos's method needs at least one step"
        );
        let mut sampler = Self::lanczos(gaussian)?;
        sampler.projection.steps = Some(steps);
        Ok(sampler)
    }

    pub(in crate::sampler) fn from_options(
        gaussian: &Gaussian<T, D>,
        options: &Options,
    ) -> Result<Self> {
        match options.count(STEPS) {
            Some(steps) => Self::truncated(gaussian, steps),
            None => Self::lanczos(gaussian),
        }
    }

    fn new(gaussian: &Gaussian<T, D>, fixed: bool) -> Result<Self> {
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(Plan::new(gaussian.free_model()?, fixed)?),
            projection: Projection::default(),
            scratch: Scratch::new(),
        })
    }
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>, fixed: bool) -> Result<Self> {
        let mean = reliable(model)?.mean()?.into_vec();
        let diagonal = model.whole_rough_diagonal()?;
        let mut plan = Self {
            model: model.clone(),
            scales: diagonal
                .iter()
                .map(|entry| T::of(entry.sqrt().recip()))
                .collect(),
            mean,
            series: None,
        };
        // The ends of the spectrum, to 5%.
        let product =
            |x: &[T], out: &mut [T], scratch: &mut Scratch<T>| plan.apply(x, out, scratch);
        let (least, most) = lanczos::extremes(&product, model.sites(), 0.05)?;
        let length = (model.sites() as f64).sqrt();
        let round_off = T::EPS * length * (most / least).sqrt();
        ensure!(
            round_off < ALLOWED,
            NotConverged,
            "round-off in {} would leave an error of about {round_off:.1e}; use f64",
            T::NAME
        );
        if fixed {
            // The noise is longer than `√N + 7` less than once in 10¹⁰ draws. The low end of the
            // spectrum converges more slowly, so it is widened more.
            let relative_error = ALLOWED / (length + 7.0);
            plan.series = Some(Series::inverse_root(
                least / 2.0,
                1.05 * most,
                relative_error,
            )?);
        }
        Ok(plan)
    }

    /// `out ← A x`.
    fn apply(&self, x: &[T], out: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        scratch.with(x.len(), |scaled, scratch| {
            vector::update_with(scaled, x, &self.scales, |_, x, scale| x * scale);
            self.model.apply(scaled, out, scratch)
        })?;
        vector::multiply(out, &self.scales);
        Ok(())
    }

    fn draw(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        projection: &mut Projection,
        scratch: &mut Scratch<T>,
    ) -> Result<DrawInfo> {
        check_len(out, self.mean.len())?;
        let product =
            |x: &[T], out: &mut [T], scratch: &mut Scratch<T>| self.apply(x, out, scratch);
        let info = scratch.with(out.len(), |z, scratch| {
            noise.fill_normal(z);
            out.fill(T::zero());
            match &self.series {
                Some(series) => {
                    series.add_product(&product, z, out, scratch)?;
                    Ok(DrawInfo {
                        iterations: series.degree(),
                        ..DrawInfo::default()
                    })
                }
                None => projection.add_product(&product, z, ALLOWED, out, scratch),
            }
        })?;
        vector::update_with(out, &self.scales, &self.mean, |value, scale, mean| {
            mean + scale * value
        });
        Ok(info)
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for SquareRoot<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        match self.projection.steps {
            Some(_) => Guarantee::Approximate,
            None => Guarantee::Tolerance(TOLERANCE),
        }
    }

    fn abilities(&self) -> Abilities {
        Abilities::MEAN | Abilities::REWEIGHT | Abilities::FORK
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        self.plan
            .draw(noise, out, &mut self.projection, &mut self.scratch)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.mean.clone())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        let model = self.plan.model.reweighted(weights)?;
        self.plan = Arc::new(Plan::new(&model, self.plan.series.is_some())?);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}

impl<T, const D: usize> fmt::Debug for SquareRoot<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SquareRoot")
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}
