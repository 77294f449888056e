//! Dense square roots of covariances, on column-major slices.

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::vector;
use crate::error::ensure;
use crate::field::kernels::{Kernels, threads_for};
use crate::{Real, Result};

/// `R` with `R Rᵀ = C` and one column for each dimension of the range of `C`.
#[derive(Clone, Debug)]
pub(crate) struct Root<T> {
    size: usize,
    columns: Vec<T>,
    /// The row in which each column has its pivot. In this order of rows, `R` is lower triangular.
    pivots: Vec<usize>,
}

impl<T: Real> Root<T> {
    /// The root of a symmetric positive semidefinite matrix. `what` names it in the error.
    pub(crate) fn new(matrix: &[T], size: usize, what: &str) -> Result<Self> {
        let mut columns = matrix.to_vec();
        let mut pivots: Vec<usize> = (0..size).collect();
        // The blocked factorisation is much faster, but cannot tell a small pivot from a zero one.
        let lower = MatMut::from_column_major_slice_mut(&mut columns, size, size);
        let factored = T::cholesky(lower, threads_for(size.pow(3) / 3)).is_ok();
        let clear = |at: usize| columns[at].widen().powi(2) > T::EPS.sqrt() * matrix[at].widen();
        if factored && (0..size * size).step_by(size + 1).all(clear) {
            (0..size).for_each(|column| columns[column * size..][..column].fill(T::zero()));
        } else {
            let rank = pivoted_root(
                matrix,
                &mut columns,
                &mut pivots,
                &mut vec![T::zero(); size],
                what,
            )?;
            columns.truncate(rank * size);
            pivots.truncate(rank);
        }
        Ok(Self {
            size,
            columns,
            pivots,
        })
    }

    pub(crate) fn rank(&self) -> usize {
        self.pivots.len()
    }

    pub(crate) fn is_invertible(&self) -> bool {
        self.rank() == self.size
    }

    pub(crate) fn columns(&self) -> &[T] {
        &self.columns
    }

    pub(crate) fn matrix(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice(&self.columns, self.size, self.rank())
    }

    /// The rows that have pivots, and the lower triangle that they make.
    pub(crate) fn pivot_triangle(&self) -> (Vec<usize>, Vec<T>) {
        let rank = self.rank();
        (
            self.pivots.clone(),
            (0..rank * rank)
                .map(|at| self.matrix()[(self.pivots[at % rank], at / rank)])
                .collect(),
        )
    }

    /// `log det C`, if `C` is invertible.
    pub(crate) fn log_det(&self) -> Option<f64> {
        let pivots = self
            .pivots
            .iter()
            .enumerate()
            .map(|(column, &row)| self.matrix()[(row, column)]);
        self.is_invertible()
            .then(|| 2.0 * pivots.map(|pivot| pivot.widen().ln()).sum::<f64>())
    }

    /// `R⁻¹`, if `C` is invertible. It turns `N(0, C)` into white noise.
    pub(crate) fn inverse(&self) -> Option<Vec<T>> {
        let size = self.is_invertible().then_some(self.size)?;
        let (_, lower) = self.pivot_triangle();
        let mut inverse = vec![T::zero(); size * size];
        self.pivots
            .iter()
            .enumerate()
            .for_each(|(row, column)| inverse[column * size + row] = T::one());
        let unpermuted = MatMut::from_column_major_slice_mut(&mut inverse, size, size);
        T::solve_lower(
            MatRef::from_column_major_slice(&lower, size, size),
            unpermuted,
            threads_for(size.pow(3)),
        );
        Some(inverse)
    }
}

/// Cholesky factorisation with diagonal pivoting (Higham, 1990), which allocates nothing.
///
/// Fills the first `rank` columns of `root` and returns `rank`. A variable counts as determined by
/// the others when what is left of its variance is round-off against its own variance.
pub(crate) fn pivoted_root<T: Real>(
    matrix: &[T],
    root: &mut [T],
    order: &mut [usize],
    left: &mut [T],
    what: &str,
) -> Result<usize> {
    let size = order.len();
    let variance = |row: usize| matrix[row * size + row].widen();
    let round_off = 4.0 * size as f64 * T::EPS;
    for row in 0..size {
        ensure!(
            variance(row) >= 0.0,
            NotPositiveDefinite,
            "{what} is not positive semidefinite: diagonal entry {row} is {:e}",
            variance(row)
        );
        (order[row], left[row]) = (row, matrix[row * size + row]);
    }
    root.fill(T::zero());
    let mut rank = 0;
    while rank < size {
        let share = |at: usize| left[order[at]].widen() / variance(order[at]);
        let open = (rank..size).rev().filter(|&at| share(at) > round_off);
        let Some(best) = open.max_by(|&a, &b| share(a).total_cmp(&share(b))) else {
            break;
        };
        order.swap(rank, best);
        let (done, column) = root[..(rank + 1) * size].split_at_mut(rank * size);
        unexplained_column(matrix, done, order[rank], column);
        let pivot = left[order[rank]].sqrt();
        order[..rank]
            .iter()
            .for_each(|&row| column[row] = T::zero());
        column[order[rank]] = pivot;
        for &row in &order[rank + 1..] {
            column[row] /= pivot;
            left[row] -= column[row] * column[row];
        }
        rank += 1;
    }
    for &column in &order[rank..] {
        unexplained_column(matrix, &root[..rank * size], column, left);
        for &row in &order[rank..] {
            ensure!(
                left[row].widen().abs()
                    <= 16.0 * round_off * variance(row).sqrt() * variance(column).sqrt(),
                NotPositiveDefinite,
                "{what} is not positive semidefinite: after {rank} pivots, {:.3e} is left at entry ({row}, {column})",
                left[row]
            );
        }
    }
    Ok(rank)
}

/// One column of `C − R Rᵀ`.
fn unexplained_column<T: Real>(matrix: &[T], root: &[T], column: usize, out: &mut [T]) {
    let size = out.len();
    out.copy_from_slice(&matrix[column * size..][..size]);
    for earlier in root.chunks_exact(size) {
        let factor = earlier[column];
        out.iter_mut()
            .zip(earlier)
            .for_each(|(out, &value)| *out -= factor * value);
    }
}

/// `y ← matrix · x`.
pub(crate) fn multiply<T: Real>(y: &mut [T], matrix: MatRef<T>, x: &[T]) {
    let y = MatMut::from_column_major_slice_mut(y, matrix.nrows(), 1);
    let x = MatRef::from_column_major_slice(x, matrix.ncols(), 1);
    T::product(y, Accum::Replace, matrix, x, T::one(), Par::Seq);
}

/// Overwrites the upper triangle with `R` of `matrix = Q R`, and returns its number of rows.
///
/// This is blocked Householder QR (Schreiber and Van Loan, 1989). Unlike a rank-revealing one, it never
/// takes a small column for zero, so the units of the columns do not matter.
pub(crate) fn triangularise(mut matrix: MatMut<f64>) -> usize {
    const BLOCK: usize = 32;
    let ((rows, columns), size) = (matrix.shape(), matrix.nrows().min(matrix.ncols()));
    for first in (0..size).step_by(BLOCK) {
        let (height, width) = (rows - first, BLOCK.min(size - first));
        let (mut panel, mut rest) = matrix
            .rb_mut()
            .submatrix_mut(first, first, height, columns - first)
            .split_at_col_mut(width);
        let mut work: Vec<f64> = (0..height * width)
            .map(|at| panel[(at % height, at / height)])
            .collect();
        // Reflector `k` is `I − v vᵀ` with `|v|² = 2`, or the identity.
        let mut reflectors = vec![0.0; height * width];
        for (column, reflector) in reflectors.chunks_exact_mut(height).enumerate() {
            let (reflector, remaining) = (&mut reflector[column..], &mut work[column * height..]);
            reflector.copy_from_slice(&remaining[column..height]);
            let length = vector::dot(reflector, reflector)
                .sqrt()
                .copysign(reflector[0]);
            if length != 0.0 {
                reflector[0] += length;
                vector::scale(reflector, (length * reflector[0]).sqrt().recip());
            }
            for other in remaining
                .chunks_exact_mut(height)
                .map(|other| &mut other[column..])
            {
                vector::add_scaled(other, -vector::dot(reflector, other), reflector);
            }
            (0..=column).for_each(|row| panel[(row, column)] = work[column * height + row]);
        }
        // The reflectors in turn are `I − V (I + L)⁻¹ Vᵀ`, with `L` the strict lower triangle of `Vᵀ V`.
        let (reflectors, par) = (
            MatRef::from_column_major_slice(&reflectors, height, width),
            threads_for(4 * height * width * columns),
        );
        let (mut overlaps, mut shares) =
            (Mat::zeros(width, width), Mat::zeros(width, rest.ncols()));
        f64::product(
            overlaps.as_mut(),
            Accum::Replace,
            reflectors.transpose(),
            reflectors,
            1.0,
            Par::Seq,
        );
        (0..width).for_each(|at| overlaps[(at, at)] = 1.0);
        f64::product(
            shares.as_mut(),
            Accum::Replace,
            reflectors.transpose(),
            rest.rb(),
            1.0,
            par,
        );
        f64::solve_lower(overlaps.as_ref(), shares.as_mut(), Par::Seq);
        f64::product(
            rest.rb_mut(),
            Accum::Add,
            reflectors,
            shares.as_ref(),
            -1.0,
            par,
        );
    }
    size
}
