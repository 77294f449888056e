//! Lanczos's three-term recurrence, with no stored basis and no reorthogonalisation.
//!
//! `βⱼ vⱼ₊₁ = A vⱼ − αⱼ vⱼ − βⱼ₋₁ vⱼ₋₁` gives orthonormal vectors `vⱼ`. In their basis, `A` is the
//! tridiagonal matrix with `α` on its diagonal and `β` beside it.

use crate::linalg::special::crossing;
use crate::linalg::vector;
use crate::{Noise, Real, Result, Scratch, Stream};

/// `out ← A x`, for a symmetric `A`.
pub(crate) type Product<'a, T> = dyn Fn(&[T], &mut [T], &mut Scratch<T>) -> Result<()> + 'a;

/// One row of the tridiagonal matrix: `(αⱼ, βⱼ)`.
pub(crate) type Row = (f64, f64);

/// Ritz values can stall in the first few steps, so they are first compared after this many.
const MIN_STEPS: usize = 30;

/// The same limit as conjugate gradients have by default.
const MAX_STEPS: usize = 20_000;

/// Shows `visit` each basis vector with its row, until that returns false. `start` has length 1.
pub(crate) fn run<T: Real>(
    product: &Product<T>,
    start: &[T],
    scratch: &mut Scratch<T>,
    mut visit: impl FnMut(&[T], Row) -> bool,
) -> Result<()> {
    scratch.with(3 * start.len(), |room, scratch| {
        let (mut previous, room) = room.split_at_mut(start.len());
        let (mut v, mut next) = room.split_at_mut(start.len());
        previous.fill(T::zero());
        v.copy_from_slice(start);
        let mut beta = 0.0;
        loop {
            crate::deadline::check()?;
            product(v, next, scratch)?;
            vector::add_scaled(next, -beta, previous);
            let alpha = vector::dot(v, next);
            vector::add_scaled(next, -alpha, v);
            beta = vector::dot(next, next).sqrt();
            // If `β` is round-off, the basis spans an invariant subspace.
            let more = visit(v, (alpha, beta)) && beta > T::EPS * alpha.abs();
            if !more {
                return Ok(());
            }
            vector::scale(next, beta.recip());
            (previous, v, next) = (v, next, previous);
        }
    })
}

/// The least and greatest eigenvalues of a positive definite matrix, from inside.
///
/// It stops when half as many steps again move neither by more than this share of itself.
pub(crate) fn extremes<T: Real>(
    product: &Product<T>,
    len: usize,
    precision: f64,
) -> Result<(f64, f64)> {
    ends(product, len, (precision, precision))
}

/// The greatest eigenvalue of a symmetric matrix, from below and to about four digits.
pub(crate) fn greatest<T: Real>(product: &Product<T>, len: usize) -> Result<f64> {
    Ok(ends(product, len, (f64::INFINITY, 1e-4))?.1)
}

fn ends<T: Real>(product: &Product<T>, len: usize, precisions: (f64, f64)) -> Result<(f64, f64)> {
    let mut start = vec![T::zero(); len];
    Stream::new(0, 0).fill_normal(&mut start);
    let length = vector::dot(&start, &start).sqrt();
    vector::scale(&mut start, length.recip());
    let mut rows = Vec::new();
    let mut last = (0.0, 0.0);
    let mut due = MIN_STEPS;
    run(product, &start, &mut Scratch::new(), |_, row| {
        rows.push(row);
        if rows.len() < due {
            return true;
        }
        let now = ritz_extremes(&rows);
        let moving = (now.0 - last.0).abs() > precisions.0 * now.0
            || (now.1 - last.1).abs() > precisions.1 * now.1;
        last = now;
        due = due * 3 / 2;
        moving && rows.len() < MAX_STEPS
    })?;
    Ok(ritz_extremes(&rows))
}

/// The extreme eigenvalues of the tridiagonal matrix, by bisection.
fn ritz_extremes(rows: &[Row]) -> (f64, f64) {
    // Twice Gershgorin's bound.
    let discs = rows.iter().map(|(alpha, beta)| alpha + 2.0 * beta);
    let high = discs.fold(0.0, f64::max) * 2.0;
    (
        crossing(high, |level| eigenvalues_below(rows, level) > 0),
        crossing(high, |level| eigenvalues_below(rows, level) == rows.len()),
    )
}

/// Sturm's count: the number of negative pivots of the tridiagonal matrix less `level · I`.
fn eigenvalues_below(rows: &[Row], level: f64) -> usize {
    let mut count = 0;
    let mut eliminated = 0.0;
    for (alpha, beta) in rows {
        let pivot = alpha - level - eliminated;
        eliminated = beta * beta / pivot;
        count += usize::from(pivot < 0.0);
    }
    count
}
