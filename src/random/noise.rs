//! The one way by which randomness reaches a sampler.

use rand::Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::Real;

/// A source of independent standard normals.
///
/// Every `rand` generator is one, and [`Stream`](crate::Stream) is a faster one. Samplers get their
/// randomness nowhere else, so the harness can feed them unit vectors and read off their law.
pub trait Noise<T> {
    /// Overwrites `out` with the next values.
    fn fill_normal(&mut self, out: &mut [T]);
}

impl<T: Real, R: Rng> Noise<T> for R {
    fn fill_normal(&mut self, out: &mut [T]) {
        out.fill_with(|| T::of(StandardNormal.sample(self)));
    }
}
