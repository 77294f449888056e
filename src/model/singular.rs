//! Tells a singular precision matrix from a definite one, and explains the difference to the user.
//!
//! Round-off can leave a singular matrix with positive pivots. One solve then blows up along the
//! null direction, whose curvature `vᵀQv` is round-off against `|v|ᵀ|Q||v|`. The units of each
//! unknown cancel.

use crate::error::error;
use crate::model::Model;
use crate::{Error, ErrorKind, Noise, Real, Result, Scratch, Stream};

/// A right-hand side that is orthogonal to no null vector. Being positive, it favours constants.
pub(crate) fn probe<T: Real>(diagonal: impl ExactSizeIterator<Item = f64>) -> Vec<T> {
    let mut values = vec![T::zero(); diagonal.len()];
    Stream::new(0, 0).fill_normal(&mut values);
    for (value, diagonal) in values.iter_mut().zip(diagonal) {
        *value = value.abs() * T::of(diagonal.abs().sqrt());
    }
    values
}

/// Judges `v = Q⁻¹ probe` against the entries of `Q`, given row by row.
pub(crate) fn refuse<T: Real, Row: Iterator<Item = (usize, f64)>>(
    v: &[T],
    row: impl Fn(usize) -> Row,
) -> Result<()> {
    let mut curvature = 0.0;
    let mut scale = 0.0;
    for (at, left) in v.iter().enumerate() {
        let products = row(at).map(|(column, value)| value * v[column].widen());
        let (sum, size) = products.fold((0.0, 0.0), |(sum, size), product| {
            (sum + product, size + product.abs())
        });
        curvature += left.widen() * sum;
        scale += left.widen().abs() * size;
    }
    if curvature > T::EPS * scale {
        return Ok(());
    }
    Err(error!(
        NotPositiveDefinite,
        "in {}, some direction has a curvature of zero to round-off",
        T::NAME
    ))
}

/// Turns a failed factorisation or solve into advice about the model.
pub(crate) fn explain<T: Real>(cause: Error, model: &Model<T>) -> Error {
    if cause.kind() != ErrorKind::NotPositiveDefinite {
        return cause;
    }
    let error = error!(
        NotPositiveDefinite,
        "the precision matrix is not positive definite ({cause})"
    );
    let error = if rows_sum_to_zero(model).unwrap_or(false) {
        error
            .advice("Its rows sum to zero, so it looks like an intrinsic prior, and the posterior is improper.")
            .advice("Add a measurement, or a constraint such as `sum = 0`.")
    } else if model.terms.len() > 1 {
        error.advice("The terms leave some direction free, so the posterior is improper. Add data or a stronger prior.")
    } else {
        error
    };
    if T::EPS > f64::EPSILON {
        error.advice("If it is only ill-conditioned, use f64.")
    } else {
        error
    }
}

/// Whether `Q 1` is round-off beside `Q` times a typical vector.
fn rows_sum_to_zero<T: Real>(model: &Model<T>) -> Result<bool> {
    let sites = model.sites();
    let largest_product = |x: &[T]| -> Result<f64> {
        let mut product = vec![T::zero(); sites];
        model.apply(x, &mut product, &mut Scratch::new())?;
        Ok(product
            .iter()
            .fold(0.0, |most, value| value.widen().abs().max(most)))
    };
    let typical = largest_product(&probe(std::iter::repeat_n(1.0, sites)))?;
    // The factor allows for the round-off in summing a row of a few dozen entries.
    Ok(largest_product(&vec![T::one(); sites])? <= 64.0 * T::EPS * typical)
}
