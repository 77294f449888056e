//! The one way by which randomness reaches a sampler.

use std::f64::consts::SQRT_2;

use rand::Rng;
use rand_distr::{Distribution, StandardNormal};
use statrs::function::erf::erfc;

use crate::Real;

/// A source of independent standard normals.
///
/// Every `rand` generator is one, and [`Stream`](crate::Stream) is a faster one. Samplers get their
/// randomness nowhere else, so the harness can feed them unit vectors and read off their law.
pub trait Noise<T> {
    /// Overwrites `out` with the next values.
    fn fill_normal(&mut self, out: &mut [T]);

    /// A uniform draw on (0, 1): `Φ(z)`, for the next normal `z`.
    ///
    /// It uses up exactly one normal. It rounds to 1 for `z > 8.3`, about once in 10¹⁶ draws.
    ///
    /// ```
    /// use gaussdraw::{Noise, Stream};
    ///
    /// fn metropolis_accepts(log_ratio: f64, noise: &mut dyn Noise<f64>) -> bool {
    ///     noise.uniform() < log_ratio.exp()
    /// }
    /// assert!(metropolis_accepts(0.0, &mut Stream::new(1, 0)));
    /// ```
    fn uniform(&mut self) -> f64
    where
        T: Real,
    {
        let mut z = [T::zero()];
        self.fill_normal(&mut z);
        0.5 * erfc(-z[0].widen() / SQRT_2)
    }
}

impl<T: Real, R: Rng> Noise<T> for R {
    fn fill_normal(&mut self, out: &mut [T]) {
        out.fill_with(|| T::of(StandardNormal.sample(self)));
    }
}
