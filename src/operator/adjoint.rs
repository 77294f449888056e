//! The dot-product test.

use super::Operator;
use crate::error::ensure;
use crate::field::shape;
use crate::linalg::vector::dot;
use crate::{Noise, Real, Result, Scratch, Stream};

/// Checks that `⟨M x, y⟩ = ⟨x, Mᵀ y⟩` to round-off, on fixed random vectors.
///
/// Building a [`Gaussian`](crate::Gaussian) runs this on every operator, since a wrong adjoint
/// gives draws that look right and are not.
pub fn check_adjoint<T: Real>(operator: &dyn Operator<T>) -> Result<()> {
    let inputs = shape::checked_len(operator.input_shape())?;
    let outputs = operator.output_len();
    let mut x = vec![T::zero(); inputs];
    let mut y = vec![T::zero(); outputs];
    let mut noise = Stream::new(0, 0);
    let mut scratch = Scratch::new();
    // The round-off of a long sum in `f32`. In `f64`, an operator may lose a few more digits.
    let tolerance = (256.0 * T::EPS).max(1e-10);
    // One pair of vectors could agree by chance.
    for _ in 0..2 {
        noise.fill_normal(&mut x);
        noise.fill_normal(&mut y);
        // A map that adds to its output, or skips part of it, leaves a NaN behind.
        let mut forward = vec![T::nan(); outputs];
        let mut backward = vec![T::nan(); inputs];
        operator.try_apply(&x, &mut forward, &mut scratch)?;
        operator.try_apply_adjoint(&y, &mut backward, &mut scratch)?;
        let (left, right) = (dot(&forward, &y), dot(&x, &backward));
        ensure!(
            left.is_finite() && right.is_finite(),
            NotFinite,
            "the operator gives values that are not finite; each map must overwrite the whole of its output"
        );
        // Either product has a standard deviation of about this size.
        let scale = dot(&forward, &forward)
            .max(dot(&backward, &backward))
            .sqrt();
        ensure!(
            (left - right).abs() <= tolerance * scale,
            WrongAdjoint,
            "the operator's adjoint is wrong: for random x and y, ⟨Mx, y⟩ = {left:.6e} but ⟨x, Mᵀy⟩ = {right:.6e}"
        );
    }
    Ok(())
}
