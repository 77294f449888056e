//! Algorithm 1 of Orieux, Féron and Giovannelli (2012) in each scalar.
//!
//! An error that falls in step with the scalar's precision is round-off, and no part of the method.

use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;

use crate::error::error;
use crate::field::kernels::Kernels;
use crate::field::narrow;
use crate::linalg::dense::{identity, square};
use crate::linalg::vector::{add_multiple, own_dot};
use crate::model::part::extend;
use crate::{DoubleDouble, Real, Result};

/// The largest errors of the whitened law.
pub(super) struct Errors {
    pub scalar: &'static str,
    pub epsilon: f64,
    pub mean: f64,
    pub covariance: f64,
}

/// For the criterion `‖η − M x‖²`, with `η ~ N(m, I)`.
pub(super) fn errors<T: Real>(operator: &DMatrix<f64>, m: &[f64]) -> Result<Errors> {
    let (rows, sites) = operator.shape();
    let (operator, m): (Vec<T>, Vec<T>) = (narrow(operator.as_slice()), narrow(m));
    let minimiser = pseudoinverse(operator.clone(), rows, sites);
    let mut mean = vec![T::zero(); sites];
    crate::linalg::dense::multiply(&mut mean, view(&minimiser, sites), &m);

    // The posterior of the same rounded inputs: `Q = MᵀM = L Lᵀ`, and `Lᵀμ = L⁻¹Mᵀm`.
    let operator = extend(&operator);
    let adjoint = view(&operator, rows).transpose();
    let mut lower = product(adjoint, view(&operator, rows));
    DoubleDouble::cholesky(square(&mut lower, sites), Par::Seq)
        .map_err(|_| error!(Invalid, "the criterion has no single minimiser"))?;
    for (column, entries) in lower.chunks_exact_mut(sites).enumerate() {
        entries[..column].fill(DoubleDouble::ZERO);
    }
    let lower = view(&lower, sites);
    let mut exact = product(adjoint, view(&extend(&m), rows));
    let column = MatMut::from_column_major_slice_mut(&mut exact, sites, 1);
    DoubleDouble::solve_lower(lower, column, Par::Seq);

    let white_mean = product(lower.transpose(), view(&extend(&mean), sites));
    let white = product(lower.transpose(), view(&extend(&minimiser), sites));
    let covariance = product(view(&white, sites), view(&white, sites).transpose());
    Ok(Errors {
        scalar: T::NAME,
        epsilon: T::EPS,
        mean: largest_gap(&white_mean, &exact),
        covariance: largest_gap(&covariance, &identity(sites)),
    })
}

/// The map `R⁻¹Qᵀ` from `η` to the minimiser, with `M = Q R` by Gram and Schmidt's method. The
/// second pass keeps `Q` orthogonal to round-off.
fn pseudoinverse<T: Real>(mut q: Vec<T>, rows: usize, sites: usize) -> Vec<T> {
    let mut r = vec![T::zero(); sites * sites];
    for (at, r) in r.chunks_exact_mut(sites).enumerate() {
        let (done, column) = q[..(at + 1) * rows].split_at_mut(at * rows);
        for _ in 0..2 {
            for (earlier, r) in done.chunks_exact(rows).zip(&mut *r) {
                let share = own_dot(earlier, column);
                add_multiple(column, -share, earlier);
                *r += share;
            }
        }
        r[at] = own_dot(column, column).sqrt();
        for value in column {
            *value /= r[at];
        }
    }
    let transposed = (0..rows * sites).map(|at| q[at % sites * rows + at / sites]);
    let mut map: Vec<T> = transposed.collect();
    let unknown = MatMut::from_column_major_slice_mut(&mut map, sites, rows);
    T::solve_upper(view(&r, sites), unknown, Par::Seq);
    map
}

fn view<T>(values: &[T], rows: usize) -> MatRef<'_, T> {
    MatRef::from_column_major_slice(values, rows, values.len() / rows)
}

fn product(a: MatRef<DoubleDouble>, b: MatRef<DoubleDouble>) -> Vec<DoubleDouble> {
    let mut values = vec![DoubleDouble::ZERO; a.nrows() * b.ncols()];
    let c = MatMut::from_column_major_slice_mut(&mut values, a.nrows(), b.ncols());
    DoubleDouble::product(c, Accum::Replace, a, b, DoubleDouble::ONE, Par::Seq);
    values
}

fn largest_gap(a: &[DoubleDouble], b: &[DoubleDouble]) -> f64 {
    let gaps = a.iter().zip(b).map(|(&a, &b)| (a - b).high().abs());
    gaps.max_by(f64::total_cmp).unwrap_or(0.0)
}
