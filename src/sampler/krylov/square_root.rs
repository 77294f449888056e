//! Approximations of the inverse square root, by a polynomial or a rational function.
//!
//! `preconditioned.rs` turns `A^−½ z` into a draw. Each method puts another function in its place.

use std::fmt;
use std::sync::Arc;

use super::lanczos::{Projection, Visit};
use super::preconditioned::{PRECONDITIONER, Preconditioned};
use super::rational::{MAX_NODES, Rational};
use crate::error::ensure;
use crate::linalg::vector;
use crate::model::Model;
use crate::sampler::check_len;
use crate::sampler::options::{Allowed, Key, Options};
use crate::sampler::reliable::reliable_within;
use crate::sampler::round_off::of_storing;
use crate::solve::Series;
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch,
};

pub(in crate::sampler) const TOLERANCE: Key =
    Key::new("tolerance", Allowed::Between(0.0, f64::INFINITY));
pub(in crate::sampler) const STEPS: Key = Key::new("steps", Allowed::From(1));
const NODES: Key = Key::new("nodes", Allowed::From(1));
pub(in crate::sampler) const NEIGHBOURS: Key = Key::new("neighbours", Allowed::From(0));

/// On a kernel, Lanczos's method has one more preconditioner than the others.
const PRECONDITIONER_OR_VECCHIA: Key = Key::new(
    PRECONDITIONER.name,
    Allowed::Words(&[
        "auto",
        "none",
        "diagonal",
        "circulant",
        "gauss-seidel",
        "multigrid",
        "vecchia",
    ]),
);
pub(in crate::sampler) const LANCZOS_KEYS: &[Key] =
    &[STEPS, PRECONDITIONER_OR_VECCHIA, TOLERANCE, NEIGHBOURS];
pub(in crate::sampler) const CHEBYSHEV_KEYS: &[Key] = &[PRECONDITIONER, TOLERANCE];
pub(in crate::sampler) const RATIONAL_KEYS: &[Key] = &[NODES, PRECONDITIONER, TOLERANCE];

/// The error of a draw in the `Q`-norm, the same as `po` has by default.
pub(in crate::sampler) const DEFAULT_TOLERANCE: f64 = 0.01;

/// Draws `x = mean + p(Q) z`, with a function `p(λ) ≈ 1/√λ` and no matrix. `Q` is first preconditioned
/// as `po` would do it.
///
/// - [`chebyshev`](Self::chebyshev) fixes `p` on an interval around the spectrum (Pereira and
///   Desassis, 2018). The interval comes from Lanczos's estimates, widened, so the tolerance rests
///   on those.
/// - [`lanczos`](Self::lanczos) adapts `p` to each `z` (Chow and Saad, 2014). Its error in the
///   `Q`-norm is at most the residual of conjugate gradients on `Q y = z`, which the recurrence
///   gives. It runs twice instead of storing a basis.
///
/// Either takes about `√κ` products with `Q`, and is within 0.01 standard deviations of an exact
/// draw. [`Method::Rational`](crate::Method::Rational) is a third way.
#[derive(Clone)]
pub struct SquareRoot<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    projection: Projection,
    /// One for the work, one for its noise, and one for the start and the directions.
    scratch: ([Scratch<T>; 2], Scratch<T>),
}

/// The function that was asked for.
#[derive(Clone, Copy, PartialEq)]
pub(in crate::sampler) enum Kind {
    Chebyshev,
    Lanczos,
    Rational,
}

enum Function {
    /// One polynomial for all draws.
    Series(Series),
    /// A polynomial for each draw.
    Projection,
    Rational(Rational),
}

struct Plan<T> {
    model: Model<T>,
    kind: Kind,
    options: Options,
    a: Preconditioned<T>,
    mean: Vec<T>,
    function: Function,
    /// The part of the tolerance that is left for the iteration.
    allowed: f64,
    guarantee: Guarantee,
}

impl<T: Real, const D: usize> SquareRoot<T, D> {
    /// With one polynomial for all draws.
    pub fn chebyshev(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::new(gaussian, Kind::Chebyshev, &Options::default())
    }

    /// With a polynomial for each draw.
    pub fn lanczos(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Self::new(gaussian, Kind::Lanczos, &Options::default())
    }

    /// Lanczos's method with a basis of only this many vectors, and `Q` scaled to a unit diagonal.
    /// The sampler is then approximate.
    pub fn truncated(gaussian: &Gaussian<T, D>, steps: usize) -> Result<Self> {
        ensure!(
            steps > 0,
            Invalid,
            "Lanczos's method needs at least one step"
        );
        let mut options = Options::default();
        options.set(&STEPS, &steps.to_string())?;
        Self::new(gaussian, Kind::Lanczos, &options)
    }

    pub(in crate::sampler) fn new(
        gaussian: &Gaussian<T, D>,
        kind: Kind,
        options: &Options,
    ) -> Result<Self> {
        let mut projection = Projection::default();
        projection.steps = options.count(STEPS);
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(Plan::new(gaussian.free_model()?, kind, options)?),
            projection,
            scratch: Default::default(),
        })
    }
}

/// The model may be one on the way to a constrained target, so the target is not blamed.
fn require_digits<T: Real>(error: f64, allowed: f64) -> Result<()> {
    let advice = if T::EPS > f64::EPSILON {
        "f64, or "
    } else {
        ""
    };
    ensure!(
        error <= allowed,
        NotConverged,
        "this method would lose its digits: round-off in {} would leave an error of about \
         {error:.1e}; use {advice}a wider tolerance",
        T::NAME
    );
    Ok(())
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>, kind: Kind, options: &Options) -> Result<Self> {
        let (steps, nodes) = (options.count(STEPS), options.count(NODES));
        ensure!(
            steps.is_none() || options.word(TOLERANCE).is_none(),
            Invalid,
            "a draw stops at a `tolerance` or after some `steps`, so give only one of them"
        );
        ensure!(
            nodes <= Some(MAX_NODES),
            Invalid,
            "`nodes` must be at most {MAX_NODES}"
        );
        let tolerance = options.number(TOLERANCE).unwrap_or(DEFAULT_TOLERANCE);
        // Half of it is the mean's.
        let mut allowed = tolerance / 2.0;
        let mut solver = reliable_within(model, allowed)?;
        let mean = solver.mean()?.into_vec();
        // A factor may have stood in for the solve, and it knows nothing of the tolerance.
        let of_storing = of_storing(&mean, &model.whole_rough_diagonal()?) / 2.0;
        let of_mean = of_storing.max(solver.round_off().unwrap_or(0.0));
        require_digits::<T>(of_mean, allowed)?;
        // The preconditioner is part of a truncated method's law, so it is not left to a trial.
        let of_po = solver
            .preconditioner_name()
            .filter(|_| steps.or(nodes).is_none());
        drop(solver);
        let a = Preconditioned::new(model, options.word(PRECONDITIONER).unwrap_or("auto"), of_po)?;

        let (least, most) = a.extremes()?;
        let length = (model.sites() as f64).sqrt();
        let round_off = T::EPS * length * (most / least).sqrt();
        require_digits::<T>(round_off, allowed)?;
        // The low end of the spectrum converges more slowly, so it is widened more.
        let interval = (least / 2.0, 1.05 * most);
        // The noise is longer than `√N + 7` less than once in 10¹⁰ draws.
        let relative = |error: f64| error / (length + 7.0);
        let function = match kind {
            Kind::Lanczos => Function::Projection,
            Kind::Chebyshev => Function::Series(Series::inverse_root(
                interval.0,
                interval.1,
                relative(allowed),
            )?),
            Kind::Rational => {
                allowed /= 2.0;
                let nodes =
                    nodes.unwrap_or_else(|| Rational::nodes_for(interval, relative(allowed)));
                crate::memory::require(
                    (nodes * model.sites() * size_of::<T>()) as f64,
                    "the directions",
                )?;
                Function::Rational(Rational::new(interval, nodes))
            }
        };
        Ok(Self {
            model: model.clone(),
            kind,
            options: options.clone(),
            a,
            mean,
            function,
            allowed,
            guarantee: match steps.or(nodes) {
                Some(_) => Guarantee::Approximate,
                None => Guarantee::Tolerance(tolerance),
            },
        })
    }

    fn draw(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        projection: &mut Projection,
        (work, room): &mut ([Scratch<T>; 2], Scratch<T>),
    ) -> Result<DrawInfo> {
        let (a, sites) = (&self.a, self.mean.len());
        check_len(out, sites)?;
        let directions = if let Function::Rational(rational) = &self.function {
            rational.len()
        } else {
            0
        };
        out.fill(T::zero());
        let mut info = room.with((1 + directions) * sites, |room, _| {
            let (z, directions) = room.split_at_mut(sites);
            a.start(noise, z, work);
            let scratch = &mut work[0];
            if let Function::Series(series) = &self.function {
                series.add_product(&|x, out, scratch| a.apply(x, out, scratch), z, out, scratch)?;
                return Ok(DrawInfo::of_steps(series.degree(), 0));
            }
            let length = a.length(z, scratch)?;
            if length == 0.0 {
                return Ok(DrawInfo::default());
            }
            vector::scale(z, length.recip());
            let run = &mut |visit: &mut Visit<T>| a.lanczos(z, scratch, visit);
            let tolerance = self.allowed * a.norm_ratio();
            match &self.function {
                Function::Rational(rational) => {
                    rational.add_from(run, length, tolerance, out, directions)
                }
                _ => projection.add_from(run, length, tolerance, out),
            }
        })?;
        info.error = info.error.map(|error| error / a.norm_ratio());
        info.products = info.iterations * a.products();
        a.finish(out, &mut work[0]);
        vector::add_scaled(out, 1.0, &self.mean);
        Ok(info)
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for SquareRoot<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        self.plan.guarantee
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
        self.plan = Arc::new(Plan::new(&model, self.plan.kind, &self.plan.options)?);
        Ok(())
    }

    fn preconditioner_name(&self) -> Option<&'static str> {
        Some(self.plan.a.name())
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
