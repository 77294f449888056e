//! The error of a mean that comes from rounding the rows of the constraints.
//!
//! At the mean, `f = b − Q x` lies across the constraints, which bear it. A row that is turned by its
//! rounding lets a share of that force act along them, and misses its own value by a share of `x`.

use super::of_storing;
use crate::linalg::vector;
use crate::model::Model;
use crate::{Noise, Real, Result, Scratch, Stream};

/// A force this small, in conditional standard deviations, moves no mean that a scalar can resolve.
const HARMLESS: f64 = 1e-12;

/// `precisions` are about those of each site given the others, and zero at a site that is fixed.
/// `solve` multiplies by the constrained covariance.
pub(in crate::sampler) fn of_rows<T: Real>(
    model: &Model<T>,
    mean: &[T],
    precisions: &[f64],
    solve: &mut dyn FnMut(&mut [T]) -> Result<()>,
) -> Result<f64> {
    let Some(constraints) = &model.constraints else {
        return Ok(0.0);
    };
    let of_values = of_storing(mean, precisions) / T::EPS * constraints.rounding;
    let mut force = vec![T::zero(); mean.len()];
    for (term, weight) in model.weighted_terms() {
        let mut share = vec![T::zero(); mean.len()];
        term.add_residual(mean, &mut share, &mut Scratch::new())?;
        vector::add_scaled(&mut force, weight, &share);
    }
    let mut leak = vec![T::zero(); mean.len()];
    Stream::new(0, 3).fill_normal(&mut leak);
    let mut size = 0.0f64;
    for ((leak, force), &precision) in leak.iter_mut().zip(force).zip(precisions) {
        let share = f64::from(precision > 0.0) * force.widen() * constraints.rounding;
        size = size.max(share.abs() / precision.sqrt().max(f64::MIN_POSITIVE));
        // Signs alone are random, so that a few sites cannot all have small errors by chance.
        *leak = T::of(share.copysign(leak.widen()));
    }
    if size <= HARMLESS {
        return Ok(of_values);
    }
    let mut moved = leak.clone();
    solve(&mut moved)?;
    Ok(of_values.max(vector::dot(&leak, &moved).abs().sqrt()))
}
