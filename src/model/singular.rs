//! Tells a singular precision matrix from a definite one, and explains the difference to the user.
//!
//! Round-off can leave a singular matrix with positive pivots. One solve then blows up along the
//! null direction, whose curvature `vᵀQv` is round-off against `|v|ᵀ|Q||v|`. The units of each
//! unknown cancel.

use super::extended::Extended;
use super::properness::{Diagnosis, diagnose};
use crate::error::error;
use crate::linalg::vector;
use crate::model::Model;
use crate::{DoubleDouble, Error, ErrorKind, Noise, Real, Result, Stream};

/// With a condition number below this over `ε`, a failure is the method's and not the target's.
const WELL_CONDITIONED: f64 = 1e-5;

/// Why a method that works with a precision fails under a covariance, which `dense` never inverts.
pub(crate) const INVERSION: &str =
    "this method must invert the covariance, and would lose its digits";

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
    diagnosed(error, model)
}

/// Says whether the target behind a failure is improper or only ill-conditioned.
pub(crate) fn diagnosed<T: Real>(error: Error, model: &Model<T>) -> Error {
    let diagnosis = diagnose(model);
    let may_be_intrinsic = matches!(diagnosis, Diagnosis::Improper | Diagnosis::Unclear);
    if may_be_intrinsic && model.constraints.is_none() && rows_sum_to_zero(model).unwrap_or(false) {
        return error
            .advice("Its rows sum to zero, so it looks like an intrinsic prior, and the posterior is improper.")
            .advice("Add a measurement, or a constraint such as `sum = 0`.");
    }
    match diagnosis {
        Diagnosis::Proper(condition) if condition * T::EPS < WELL_CONDITIONED => {
            loses_digits::<T>()
        }
        Diagnosis::Proper(_) if model.has_covariance() => Error::round_off(format!(
            "the target is proper, but in {} {INVERSION}",
            T::NAME
        )),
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

/// The refusal of a target that another method may serve.
pub(crate) fn loses_digits<T: Real>() -> Error {
    Error::round_off(format!(
        "the target is proper, but this method would lose its digits on it in {}",
        T::NAME
    ))
}

/// Whether the model is shown to be improper.
pub(crate) fn is_improper<T: Real>(model: &Model<T>) -> bool {
    diagnose(model) == Diagnosis::Improper
}

/// The refusal of an iterative sampler whose round-off exceeds its tolerance.
pub(crate) fn above_tolerance<T: Real>(error: f64, tolerance: f64) -> Error {
    let error = error!(
        NotConverged,
        "round-off in {} leaves an error of {error:.1e}, above the tolerance {tolerance:e}",
        T::NAME
    );
    error.advice(if T::EPS > f64::EPSILON {
        "Use f64 or a wider tolerance, or take the data's offset away."
    } else {
        "Use a wider tolerance, take the data's offset away, or state very precise data as exact, \
         with `precision = inf`."
    })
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

/// Whether each term's `Qₖ 1` is the round-off of `f64`, beside its product with a typical vector.
fn rows_sum_to_zero<T: Real>(model: &Model<T>) -> Result<bool> {
    let sites = model.sites();
    let varied = probe(std::iter::repeat_n(1.0, sites));
    for index in 0..model.terms.len() {
        let term = Model {
            terms: vec![model.terms[index].clone()],
            weights: vec![1.0],
            ..model.clone()
        };
        let extended = Extended::new(&term);
        let largest_product = |x: &[DoubleDouble]| -> Result<f64> {
            let product = extended.residual(&term, x, false)?;
            Ok(product.iter().fold(0.0, |most, x| x.high().abs().max(most)))
        };
        // The factor allows for the round-off in the few dozen entries of a row.
        let round_off = 16.0 * f64::EPSILON * largest_product(&varied)?;
        if largest_product(&vec![1.0.into(); sites])? > round_off {
            return Ok(false);
        }
    }
    Ok(true)
}
