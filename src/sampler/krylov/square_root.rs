//! Polynomial approximations of the inverse square root.
//!
//! With `S` the diagonal matrix that gives `A = S Q S` a unit diagonal, `x = mean + S A^−½ z` has
//! covariance `S A⁻¹ S = Q⁻¹`. Each method puts a polynomial `p(A)` in the place of `A^−½`.

use std::fmt;
use std::sync::Arc;

use super::lanczos::Projection;
use super::multigrid::Cycle;
use crate::error::ensure;
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::interface::fill_widened;
use crate::sampler::options::{Allowed, Key, Options};
use crate::sampler::{check_len, reliable};
use crate::solve::{Series, lanczos};
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch,
};

const STEPS: Key = Key::new("steps", Allowed::From(1));
const PRECONDITIONER: Key = Key::new(
    "preconditioner",
    Allowed::Words(&["auto", "diagonal", "multigrid"]),
);
pub(in crate::sampler) const KEYS: &[Key] = &[STEPS, PRECONDITIONER];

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
/// draw. Where `po` would choose multigrid, `lanczos` is preconditioned by it too.
#[derive(Clone)]
pub struct SquareRoot<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    projection: Projection,
    /// One for the work, and one for its noise.
    scratch: [Scratch<T>; 2],
}

/// The polynomial and the preconditioner that were asked for.
#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Chebyshev,
    Diagonal,
    Multigrid,
    /// Lanczos, with either preconditioner.
    Auto,
}

struct Plan<T> {
    model: Model<T>,
    /// The diagonal of `S`.
    scales: Vec<T>,
    mean: Vec<T>,
    /// The polynomial, if all draws share one.
    series: Option<Series>,
    /// It takes the place of `S`.
    cycle: Option<Cycle>,
    kind: Kind,
}

impl<T: Real, const D: usize> SquareRoot<T, D> {
    /// With one polynomial for all draws.
    pub fn chebyshev(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::new(gaussian, Kind::Chebyshev)
    }

    /// With a polynomial for each draw.
    pub fn lanczos(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::new(gaussian, Kind::Auto)
    }

    /// Lanczos's method with a basis of only this many vectors. The sampler is then approximate.
    pub fn truncated(gaussian: &Gaussian<T, D>, steps: usize) -> Result<Self> {
        ensure!(
            steps > 0,
            Invalid,
            "Lanczos's method needs at least one step"
        );
        let mut sampler = Self::new(gaussian, Kind::Diagonal)?;
        sampler.projection.steps = Some(steps);
        Ok(sampler)
    }

    pub(in crate::sampler) fn from_options(
        gaussian: &Gaussian<T, D>,
        options: &Options,
    ) -> Result<Self> {
        let steps = options.count(STEPS);
        let kind = match options.word(PRECONDITIONER) {
            Some("multigrid") => Kind::Multigrid,
            Some("diagonal") => Kind::Diagonal,
            // The preconditioner is part of a truncated method's law, so it is not left to a trial.
            _ if steps.is_some() => Kind::Diagonal,
            _ => Kind::Auto,
        };
        let mut sampler = Self::new(gaussian, kind)?;
        sampler.projection.steps = steps;
        Ok(sampler)
    }

    fn new(gaussian: &Gaussian<T, D>, kind: Kind) -> Result<Self> {
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(Plan::new(gaussian.free_model()?, kind)?),
            projection: Projection::default(),
            scratch: Default::default(),
        })
    }
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>, kind: Kind) -> Result<Self> {
        let mut solver = reliable(model)?;
        let mean = solver.mean()?.into_vec();
        let suits_multigrid = solver.preconditioner_name() == Some("multigrid");
        drop(solver);
        if kind == Kind::Multigrid || (kind == Kind::Auto && suits_multigrid) {
            return Ok(Self {
                model: model.clone(),
                scales: Vec::new(),
                mean,
                series: None,
                cycle: Some(Cycle::new(model)?),
                kind,
            });
        }
        let diagonal = model.whole_rough_diagonal()?;
        let mut plan = Self {
            model: model.clone(),
            scales: diagonal
                .iter()
                .map(|entry| T::of(entry.sqrt().recip()))
                .collect(),
            mean,
            series: None,
            cycle: None,
            kind,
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
        if kind == Kind::Chebyshev {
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
        [scratch, for_noise]: &mut [Scratch<T>; 2],
    ) -> Result<DrawInfo> {
        check_len(out, self.mean.len())?;
        if let Some(cycle) = &self.cycle {
            return scratch.with_f64(out.len() + cycle.room(), |room| {
                let (e, room) = room.split_at_mut(out.len());
                let white = &mut |z: &mut [f64]| fill_widened(noise, z, for_noise);
                let info = cycle.draw(white, ALLOWED, e, projection, room)?;
                vector::update_with(out, e, &self.mean, |_, e, mean| mean + T::of(e));
                Ok(info)
            });
        }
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
        self.plan = Arc::new(Plan::new(&model, self.plan.kind)?);
        Ok(())
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        Some(if self.plan.cycle.is_some() {
            "multigrid"
        } else {
            "diagonal"
        })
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
