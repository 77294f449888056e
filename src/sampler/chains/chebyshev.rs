//! Chebyshev acceleration of the SSOR sampler, in the symbols of Fox and Parker (2017).
//!
//! Let `y` be the result of a forward and a backward noisy sweep from `x`. The second-order
//! iteration is
//!
//! ```text
//! x(k + 1) = (1 − α) x(k − 1) + α (x(k) + τ (y − x(k))).
//! ```
//!
//! `α` and `τ` come from the extreme eigenvalues of `M⁻¹ Q`, as in the Chebyshev solver. The two
//! sweeps' noises have their variances scaled by `b` and `a`, so that the target stays invariant
//! whatever the number of steps. A step costs two sweeps.
//!
//! The iteration depends on two earlier states, and its coefficients change with `k`. To make a
//! Markov chain of it, each draw here is a whole run, which starts again from `k = 0`.

use super::eigenvalues::{MAX_PRECISE_SITES, eigenvalue_bounds};
use super::sweeps::Direction;
use crate::error::ensure;
use crate::linalg::sparse::Sparse;
use crate::linalg::vector;
use crate::{Real, Result, Scratch};

/// A draw takes enough steps to keep at most this share of its start. A smaller share makes draws
/// less correlated, and dearer.
const MEMORY: f64 = 0.05;

/// This many steps serve a condition number of about 10¹¹.
const MAX_STEPS: f64 = 1e6;

/// The extreme eigenvalues of `M⁻¹ Q`, with `M` the SSOR matrix.
pub(super) struct Chebyshev {
    lambda_min: f64,
    lambda_max: f64,
}

impl Chebyshev {
    pub(super) fn new(matrix: &Sparse, omega: f64) -> Result<Self> {
        let (lambda_min, greatest) = eigenvalue_bounds(matrix, Some(omega))?;
        let lambda_max = if matrix.nrows() <= MAX_PRECISE_SITES {
            // The noise has a variance only if the bounds add up to 1 or more.
            greatest.max(1.0 - lambda_min)
        } else {
            // A rough estimate may be too low, but no eigenvalue of SSOR exceeds 1.
            1.0
        };
        let chebyshev = Self {
            lambda_min,
            lambda_max,
        };
        ensure!(
            (0.0..=MAX_STEPS).contains(&chebyshev.steps()),
            NotConverged,
            "the target is so ill-conditioned that a draw would take more than {MAX_STEPS} steps"
        );
        Ok(chebyshev)
    }

    /// After `k` steps, at most `2 σᵏ` of the start is left.
    fn steps(&self) -> f64 {
        ((MEMORY / 2.0).ln() / self.rate().ln()).ceil()
    }

    /// The factor `σ` by which a step shrinks the error, in the long run.
    pub(super) fn rate(&self) -> f64 {
        let root = (self.lambda_min / self.lambda_max).sqrt();
        (1.0 - root) / (1.0 + root)
    }

    /// Makes one draw, and returns the number of sweeps. `relax` is a sweep with its noise's
    /// variance scaled.
    pub(super) fn run<T: Real>(
        &self,
        x: &mut [T],
        relax: &mut dyn FnMut(&mut [T], f64, Direction),
        scratch: &mut Scratch<T>,
    ) -> Result<usize> {
        let steps = self.steps().max(1.0) as usize;
        let delta = ((self.lambda_max - self.lambda_min) / 4.0).powi(2);
        let tau = 2.0 / (self.lambda_max + self.lambda_min);
        let mut alpha = 1.0;
        let mut beta = 2.0 * tau;
        let mut kappa = tau;
        let mut a = 2.0 / tau - 1.0;
        let mut b = 1.0;
        scratch.with(2 * x.len(), |room, _| {
            let (previous, y) = room.split_at_mut(x.len());
            previous.copy_from_slice(x);
            for _ in 0..steps {
                crate::deadline::check()?;
                y.copy_from_slice(x);
                // Round-off can leave a variance of zero just below it.
                relax(y, f64::max(b, 0.0), Direction::Forward);
                relax(y, f64::max(a, 0.0), Direction::Backward);
                // x(k + 1) overwrites x(k − 1), and then changes places with x(k).
                let alpha_k = T::of(alpha);
                let tau_k = T::of(tau);
                vector::update_with(previous, x, y, |previous, x, y| {
                    previous + alpha_k * (x - previous + tau_k * (y - x))
                });
                x.swap_with_slice(previous);

                // The recurrence of the Chebyshev polynomials.
                beta = 1.0 / (1.0 / tau - beta * delta);
                alpha = beta / tau;
                // The variances that keep the covariance at Q⁻¹.
                b = 2.0 * kappa * (1.0 - alpha) / beta + 1.0;
                a = 2.0 / tau - 1.0 + (b - 1.0) * (1.0 / tau + 1.0 / kappa - 1.0);
                kappa = beta + (1.0 - alpha) * kappa;
            }
            Ok(2 * steps)
        })
    }
}
