//! `A^−½ z` and `A^½ z` by Chebyshev series (Pereira and Desassis, 2018).

use std::f64::consts::PI;

use super::lanczos::Product;
use crate::error::ensure;
use crate::linalg::fft::{Fft, complex};
use crate::linalg::vector;
use crate::{Real, Result, Scratch};

/// This many nodes serve a condition number of 7×10⁷. Beyond it, a draw takes too many products.
const MAX_NODES: usize = 1 << 18;

/// `f(λ) ≈ Σ cₖ Tₖ((λ − centre)/radius)`.
pub(crate) struct Series {
    centre: f64,
    radius: f64,
    coefficients: Vec<f64>,
}

impl Series {
    /// The shortest series for `1/√λ` with this relative error on an interval.
    pub(crate) fn inverse_root(low: f64, high: f64, error: f64) -> Result<Self> {
        Self::new(
            |lambda| lambda.sqrt().recip(),
            (low, high),
            high.sqrt(),
            error,
        )
    }

    /// The same for `√λ`.
    pub(crate) fn root(low: f64, high: f64, error: f64) -> Result<Self> {
        Self::new(f64::sqrt, (low, high), low.sqrt().recip(), error)
    }

    /// The series for `1/√λ` on the same interval as this one.
    pub(crate) fn inverse_root_here(&self, error: f64) -> Result<Self> {
        Self::inverse_root(self.centre - self.radius, self.centre + self.radius, error)
    }

    /// The number of products with `A` that it takes.
    pub(crate) fn degree(&self) -> usize {
        self.coefficients.len() - 1
    }

    /// `scale` is one over the least value of `f`.
    fn new(f: fn(f64) -> f64, (low, high): (f64, f64), scale: f64, error: f64) -> Result<Self> {
        let centre = (high + low) / 2.0;
        let radius = (high - low) / 2.0;
        // The coefficients fall like `exp(−2k/√κ)`, so this many nodes leave no aliasing.
        let nodes = (32.0 * (high / low).sqrt()) as usize;
        ensure!(
            low > 0.0 && nodes <= MAX_NODES,
            NotConverged,
            "a condition number of {:.1e} needs too long a polynomial",
            high / low
        );
        let nodes = nodes.next_power_of_two();
        // They are the cosine transform of the function at the Chebyshev points.
        let at_node = |node: usize| f(centre + radius * (PI * node as f64 / nodes as f64).cos());
        let values: Vec<f64> = (0..2 * nodes).map(at_node).collect();
        let spectrum = Fft::new(&[2 * nodes]).spectrum_of(&values);
        let mut coefficients: Vec<f64> = complex(&spectrum)
            .iter()
            .map(|value| value.re / nodes as f64)
            .collect();
        coefficients[0] /= 2.0;
        // `|Tₖ| ≤ 1`, so the dropped coefficients bound the error.
        let mut dropped = 0.0;
        while let Some(last) = coefficients.pop_if(|last| (dropped + last.abs()) * scale <= error) {
            dropped += last.abs();
        }
        Ok(Self {
            centre,
            radius,
            coefficients,
        })
    }

    /// `out += p(A) z`, by `T₁ = t T₀` and `Tₖ = 2 t Tₖ₋₁ − Tₖ₋₂`. It destroys `z`.
    pub(crate) fn add_product<T: Real>(
        &self,
        a: &Product<T>,
        z: &mut [T],
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        let centre = T::of(self.centre);
        scratch.with(2 * out.len(), |room, scratch| {
            let (mut previous, product) = room.split_at_mut(out.len());
            let mut current = z;
            previous.fill(T::zero());
            vector::add_scaled(out, self.coefficients[0], current);
            for (degree, &coefficient) in self.coefficients.iter().enumerate().skip(1) {
                a(current, product, scratch)?;
                let twice = if degree == 1 { 1.0 } else { 2.0 };
                let factor = T::of(twice / self.radius);
                vector::update_with(previous, product, current, |previous, product, current| {
                    factor * (product - centre * current) - previous
                });
                std::mem::swap(&mut previous, &mut current);
                vector::add_scaled(out, coefficient, current);
            }
            Ok(())
        })
    }
}
