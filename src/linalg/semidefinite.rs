//! The root of a matrix that a user stored, which round-off may have left slightly indefinite.

use super::dense::{Root, schur_column};
use super::stored;
use crate::{Real, Result};

/// A root of a symmetric matrix whose entries came in a scalar of precision `epsilon`. It is found
/// with at least the digits of `f64`. If the matrix is indefinite by no more than round-off, it is
/// the root of a nearby matrix, and `warnings` says how near.
pub(crate) fn root<T: Real>(
    matrix: &[f64],
    size: usize,
    epsilon: f64,
    what: &str,
    warnings: &mut Vec<String>,
) -> Result<Root<T>> {
    if T::IS_EXTENDED {
        let wide: Vec<T> = crate::field::narrow(matrix);
        return strict_or_nearby(&wide, matrix, size, T::EPS, what, warnings);
    }
    Ok(strict_or_nearby(matrix, matrix, size, epsilon, what, warnings)?.converted())
}

/// The root of a covariance that was found in `f64`, by subtraction from variances of about `scale`.
pub(crate) fn root_of_difference<T: Real>(
    matrix: &[f64],
    size: usize,
    scale: f64,
) -> Result<Root<T>> {
    /// Cancellation explains no more than this share of the scale.
    const MOST: f64 = 1e-11;

    let root = Root::new(matrix, size, "the conditional covariance").or_else(|error| {
        let nearby = nearby_root(matrix, &vec![scale; size], 4.0 * f64::EPSILON, MOST * scale);
        nearby.map(|(root, _)| root).ok_or(error)
    });
    Ok(root?.converted())
}

fn strict_or_nearby<W: Real>(
    wide: &[W],
    matrix: &[f64],
    size: usize,
    epsilon: f64,
    what: &str,
    warnings: &mut Vec<String>,
) -> Result<Root<W>> {
    let error = match Root::of_rounded(wide, size, epsilon, what) {
        Ok(root) => return Ok(root),
        Err(error) => error,
    };
    let precision = stored::precision(matrix).max(epsilon);
    let diagonal: Vec<f64> = matrix.iter().step_by(size + 1).copied().collect();
    let floor = stored::noise_floor(&diagonal, precision);
    let Some((root, change)) = nearby_root(wide, &diagonal, precision, floor) else {
        return Err(error.advice(format_args!(
            "Round-off could explain no more than {floor:.1e}."
        )));
    };
    warnings.push(format!(
        "{what} is not quite positive semidefinite. That was taken for round-off, and a matrix of \
         rank {} is used, which differs from it by at most {change:.1e} in any entry.",
        root.rank()
    ));
    Ok(root)
}

/// Cholesky's method on the largest variance that is left, until that is lost in the noise. It also
/// gives the largest entry that is left, unless that exceeds `floor`.
fn nearby_root<W: Real>(
    matrix: &[W],
    diagonal: &[f64],
    precision: f64,
    floor: f64,
) -> Option<(Root<W>, f64)> {
    let size = diagonal.len();
    let largest = diagonal.iter().copied().fold(0.0, f64::max);
    let mut remaining: Vec<W> = matrix.iter().step_by(size + 1).copied().collect();
    let mut open: Vec<usize> = (0..size).collect();
    let (mut columns, mut pivots) = (Vec::new(), Vec::new());
    let mut column = vec![W::zero(); size];
    loop {
        let left = |at: usize| remaining[open[at]].widen();
        // A variance below zero shows the size of the noise.
        let noise = (0..open.len()).fold(precision * largest, |most, at| most.max(-left(at)));
        let best = (0..open.len()).max_by(|&a, &b| left(a).total_cmp(&left(b)));
        let Some(best) = best.filter(|&at| left(at) > 4.0 * noise) else {
            break;
        };
        let row = open.swap_remove(best);
        schur_column(matrix, &columns, row, &mut column);
        let pivot = remaining[row].sqrt();
        for &earlier in &pivots {
            column[earlier] = W::zero();
        }
        column[row] = pivot;
        for &other in &open {
            column[other] /= pivot;
            remaining[other] -= column[other] * column[other];
        }
        columns.extend(&column);
        pivots.push(row);
    }
    let mut change = 0.0f64;
    for &other in &open {
        schur_column(matrix, &columns, other, &mut column);
        let left = open.iter().map(|&row| column[row].widen().abs());
        change = left.fold(change, f64::max);
        if change > floor {
            return None;
        }
    }
    let root = Root::from_parts(size, columns, pivots, change / largest);
    Some((root, change))
}
