//! Tells a singular precision matrix from a definite one, and explains the difference to the user.
//!
//! Round-off can leave a singular matrix with positive pivots. One solve then blows up along the
//! null direction, whose curvature `vᵀQv` is round-off against `|v|ᵀ|Q||v|`. The units of each
//! unknown cancel.

use super::properness::{Diagnosis, diagnose};
use crate::error::error;
use crate::linalg::vector;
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

/// Judges `v = Q⁻¹ probe` against the entries of `Q`, given row by row. If `Q` is definite, it gives
/// about the condition number that it has with 1 on its diagonal.
pub(crate) fn refuse<T: Real, Row: Iterator<Item = (usize, f64)>>(
    v: &[T],
    probe: &[T],
    row: impl Fn(usize) -> Row,
) -> Result<f64> {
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
    // These entries have too few digits, so the factor's own curvature is taken, with a margin.
    if T::IS_EXTENDED {
        curvature = vector::own_dot(v, probe).widen() - 16.0 * T::EPS * scale;
    }
    if curvature > T::EPS * scale {
        return Ok(scale / curvature);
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
    if model.constraints.is_none() && rows_sum_to_zero(model).unwrap_or(false) {
        return error
            .advice("Its rows sum to zero, so it looks like an intrinsic prior, and the posterior is improper.")
            .advice("Add a measurement, or a constraint such as `sum = 0`.");
    }
    diagnosed(error, model)
}

/// Says whether the target behind a failure is improper or only ill-conditioned.
pub(crate) fn diagnosed<T: Real>(error: Error, model: &Model<T>) -> Error {
    match diagnose(model) {
        Diagnosis::Proper(condition) => {
            let error = Error::round_off(format!(
                "the target is proper, but too ill-conditioned for {}: its precision matrix has a \
                 condition number of {condition:.0e} or more, and is not positive definite to round-off",
                T::NAME
            ));
            error.advice(conditioning_advice::<T>(condition * T::EPS))
        }
        Diagnosis::Improper => error.advice(
            "The terms leave some direction free, so the posterior is improper. Add data or a stronger prior.",
        ),
        Diagnosis::Indefinite => error.advice("Some direction has a negative curvature, beyond any round-off."),
        Diagnosis::Unclear if T::EPS > f64::EPSILON => {
            error.advice("The posterior may be improper. If it is only ill-conditioned, use f64.")
        }
        Diagnosis::Unclear => error.advice(
            "The posterior is improper, or so ill-conditioned that round-off hides the difference. Add data or a stronger prior.",
        ),
    }
}

/// Whether `f64` would make an error of this size in `T` harmless, with a margin.
pub(crate) fn f64_would_do<T: Real>(error: f64) -> bool {
    T::EPS > f64::EPSILON && error * f64::EPSILON / T::EPS < 1e-3
}

/// What to do about an error of this size, which comes from the condition number.
pub(crate) fn conditioning_advice<T: Real>(error: f64) -> &'static str {
    if f64_would_do::<T>(error) {
        "Use f64."
    } else if T::IS_EXTENDED {
        "State very precise data as exact, with `precision = inf`, or hold the loosest direction by a weak prior."
    } else {
        "State very precise data as exact, with `precision = inf`, or hold the loosest direction by a \
         weak prior. In the library, the scalar `DoubleDouble` has twice the digits."
    }
}

/// Whether each term's `Qₖ 1` is round-off beside its product with a typical vector.
fn rows_sum_to_zero<T: Real>(model: &Model<T>) -> Result<bool> {
    let sites = model.sites();
    let varied = probe(std::iter::repeat_n(1.0, sites));
    for term in &model.terms {
        let largest_product = |x: &[T]| -> Result<f64> {
            let mut product = vec![T::zero(); sites];
            term.add_apply(x, 1.0, &mut product, &mut Scratch::new())?;
            let sizes = product.iter().map(|value| value.widen().abs());
            Ok(sizes.fold(0.0, f64::max))
        };
        // The factor allows for the round-off in summing a row of a few dozen entries.
        let round_off = 64.0 * T::EPS.max(f64::EPSILON) * largest_product(&varied)?;
        if largest_product(&vec![T::one(); sites])? > round_off {
            return Ok(false);
        }
    }
    Ok(true)
}
