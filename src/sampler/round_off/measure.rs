//! The error of a factor of the precision, measured against products in double-double arithmetic.
//!
//! Let `S` be the covariance that the factor really has. The draws' covariance is off by the
//! eigenvalues of `I − S Q`, which power iteration finds. The mean is refined by
//! `x ← x + S (b − Q x)`, which converges at that same rate.

use std::sync::OnceLock;

use super::{NEGLIGIBLE, ROUND_OFF_WARNING, RoundOff, of_storing};
use crate::linalg::vector;
use crate::model::Model;
use crate::model::extended::Extended;
use crate::model::part::extend;
use crate::model::substitution::Substitution;
use crate::once::once;
use crate::{DoubleDouble, Real, Result};

/// The steps of power iteration. The error has few large eigenvalues, so they show at once.
const POWER_STEPS: usize = 3;

/// The estimate rises with each step, so one just short of a warning takes this many.
const DECIDING_STEPS: usize = 20;

/// Refinement gains at least a digit in each step, or the factor is refused.
const MAX_REFINEMENTS: usize = 30;

/// A mean whose error is bounded by this many `ε` is left as it is, up to [`MAX_UNREFINED`]
/// standard deviations.
const UNREFINED_ROUNDINGS: f64 = 1e8;
const MAX_UNREFINED: f64 = 1e-6;

pub(in crate::sampler) struct Measure<'a, T> {
    pub model: &'a Model<T>,
    /// It is built only if it is needed, and serves at any weights.
    pub extended: &'a OnceLock<Extended>,
    /// That of `Q`.
    pub diagonal: &'a [f64],
    /// The model's constraints, each solved for a pivot.
    pub substitution: Option<&'a Substitution>,
    /// A bound on the eigenvalues of `I − S Q`.
    pub bound: f64,
    /// `x ← S x`.
    pub solve: &'a mut dyn FnMut(&mut [T]) -> Result<()>,
}

impl<T: Real> Measure<'_, T> {
    /// Refines the mean, and gives the error that is left. `soft` is a field along the directions of
    /// most variance.
    pub(in crate::sampler) fn run(mut self, mean: &mut [T], soft: Vec<T>) -> Result<RoundOff> {
        let rate = if self.bound <= NEGLIGIBLE {
            self.bound
        } else {
            self.greatest_eigenvalue(soft)?
        };
        // A relative error in a variance is half of that in a standard deviation.
        let mut conditioning = rate / 2.0;
        if rate < 0.5 {
            conditioning = conditioning.max(self.refine(mean, rate)?);
        }
        // The products above use a covariance's inverse too, so they cannot show all its error.
        for (index, term) in self.model.covariances()? {
            if term.root.is_invertible() {
                let error = term.inversion_error(self.model.weights[index], mean)?;
                conditioning = conditioning.max(error);
            }
        }
        Ok(RoundOff {
            storage: of_storing(mean, self.diagonal),
            conditioning,
            covariance: 0.0,
        })
    }

    /// `b − Q x`, or `−Q x`, along the directions that the constraints leave free.
    fn residual(&self, x: &[DoubleDouble], with_rhs: bool) -> Result<Vec<T>> {
        let extended = once(self.extended, || Extended::new(self.model));
        let mut residual = extended.residual(self.model, x, with_rhs)?;
        if let Some(substitution) = self.substitution {
            substitution.contract(&mut residual);
        }
        Ok(residual.into_iter().map(T::from_double_double).collect())
    }

    /// `vᵀQ v`.
    pub(in crate::sampler) fn curvature(&self, v: &[T]) -> Result<f64> {
        Ok(-vector::dot(v, &self.residual(&extend(v), false)?))
    }

    fn greatest_eigenvalue(&mut self, mut v: Vec<T>) -> Result<f64> {
        let mut greatest = 0.0f64;
        for step in 0..=DECIDING_STEPS {
            let mut force = self.residual(&extend(&v), false)?;
            // In the `Q`-norm. After the first step, `v` is `I − S Q` times a field of length 1.
            let length = vector::dot(&v, &force).abs().sqrt();
            if !length.is_finite() {
                return Ok(f64::INFINITY);
            }
            if step > 0 {
                greatest = greatest.max(length);
            }
            let is_close =
                (ROUND_OFF_WARNING / 3.0..=ROUND_OFF_WARNING).contains(&(greatest / 2.0));
            let steps = if is_close {
                DECIDING_STEPS
            } else {
                POWER_STEPS
            };
            if step >= steps || length == 0.0 {
                break;
            }
            (self.solve)(&mut force)?;
            let scale = T::of(length.recip());
            vector::update(&mut v, &force, move |v, change| (v + change) * scale);
            // That sum cancels, and what is left of its round-off does not meet the constraints.
            if let Some(substitution) = self.substitution {
                substitution.expand(0.0, &mut v);
            }
        }
        Ok(greatest)
    }

    /// Returns the error of the mean in the `Q`-norm, before it is rounded.
    fn refine(&mut self, mean: &mut [T], rate: f64) -> Result<f64> {
        let squares = mean.iter().zip(self.diagonal);
        let size: f64 = squares.map(|(x, d)| x.widen().powi(2) * d).sum();
        // A solve's backward error is `ε` in each entry, and its `Q`-norm `√κ` times that.
        let mut error = (T::EPS * self.bound * size).sqrt();
        let goal = (UNREFINED_ROUNDINGS * T::EPS).min(MAX_UNREFINED);
        if error <= goal {
            return Ok(error);
        }
        let goal = goal.max(of_storing(mean, self.diagonal) / 4.0);
        let mut x = extend(mean);
        let mut last = f64::INFINITY;
        for _ in 0..MAX_REFINEMENTS {
            let residual = self.residual(&x, true)?;
            let mut change = residual.clone();
            (self.solve)(&mut change)?;
            let length = vector::dot(&change, &residual).abs().sqrt();
            vector::update(&mut x, &change, |x, change| x + change.to_double_double());
            // A term with no sparse form gives a residual that is itself mostly round-off.
            let has_stalled = length > last / 2.0;
            error = if has_stalled {
                length
            } else {
                (2.0 * rate).min(1.0) * length
            };
            // A rate that was not measured may be too hopeful, so a long step is checked by another.
            let is_trusted = self.bound > NEGLIGIBLE || length <= goal.max(NEGLIGIBLE);
            if has_stalled || error <= goal && is_trusted {
                break;
            }
            last = length;
        }
        vector::update(mean, &x, |_, x| T::from_double_double(x));
        Ok(error)
    }
}
