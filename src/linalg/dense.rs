//! Dense square roots of covariances, on column-major slices.
//!
//! `C = R Rᵀ` is found by Cholesky's method, in `O(n³)`. If `C` is singular or nearly so, diagonal
//! pivoting (Higham, 1990) finds its rank, and `R` has only that many columns.

use std::sync::Arc;

use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;

use super::vector;
use crate::error::ensure;
use crate::field::kernels::threads_for;
use crate::{Real, Result};

/// `R` with `R Rᵀ = C` and one column for each dimension of the range of `C`.
#[derive(Clone, Debug)]
pub(crate) struct Root<T> {
    size: usize,
    columns: Arc<Vec<T>>,
    /// The row in which each column has its pivot. In this order of rows, `R` is lower triangular.
    pivots: Vec<usize>,
    /// The greatest share of a variance that was left out as round-off.
    pub left_out: f64,
}

impl<T: Real> Root<T> {
    /// The root of a symmetric positive semidefinite matrix. `what` names it in the error.
    pub(crate) fn new(matrix: &[T], size: usize, what: &str) -> Result<Self> {
        Self::of_rounded(matrix, size, T::EPS, what)
    }

    /// The same, for entries that were rounded to the relative precision `epsilon`.
    pub(crate) fn of_rounded(matrix: &[T], size: usize, epsilon: f64, what: &str) -> Result<Self> {
        let round_off = pivot_round_off::<T>(size).max(4.0 * (size as f64).sqrt() * epsilon);
        let mut left_out = 0.0;
        let mut columns = matrix.to_vec();
        let mut pivots: Vec<usize> = (0..size).collect();
        // The blocked factorisation is much faster, but cannot tell a small pivot from a zero one.
        let lower = MatMut::from_column_major_slice_mut(&mut columns, size, size);
        let factored = T::cholesky(lower, threads_for(size.pow(3) / 3)).is_ok();
        // A squared pivot below √ε of its variance has lost half its digits, and is not trusted.
        let least = T::EPS.sqrt().max(round_off);
        let clear = |at: usize| columns[at].widen().powi(2) > least * matrix[at].widen();
        if factored && (0..size * size).step_by(size + 1).all(clear) {
            for column in 0..size {
                columns[column * size..][..column].fill(T::zero());
            }
        } else {
            let rank;
            (rank, left_out) = pivoted_root(
                matrix,
                &mut columns,
                &mut pivots,
                &mut vec![T::zero(); size],
                round_off,
                what,
            )?;
            columns.truncate(rank * size);
            pivots.truncate(rank);
        }
        Ok(Self::from_parts(size, columns, pivots, left_out))
    }

    pub(super) fn from_parts(
        size: usize,
        columns: Vec<T>,
        pivots: Vec<usize>,
        left_out: f64,
    ) -> Self {
        Self {
            size,
            columns: Arc::new(columns),
            pivots,
            left_out,
        }
    }

    /// The same root in another scalar, through `f64`.
    pub(crate) fn converted<U: Real>(self) -> Root<U> {
        let columns = Arc::unwrap_or_clone(self.columns)
            .into_iter()
            .map(|value| U::of(value.widen()));
        Root::from_parts(self.size, columns.collect(), self.pivots, self.left_out)
    }

    /// The root of `D C D`, for the diagonal `D` of these factors.
    pub(crate) fn scale_rows(&mut self, factors: &[T]) {
        for column in Arc::make_mut(&mut self.columns).chunks_exact_mut(self.size) {
            vector::multiply(column, factors);
        }
    }

    /// The root of `C + v vᵀ`, by Givens' rotations. They keep digits that the sum would lose.
    pub(crate) fn add_square(&mut self, mut v: Vec<T>) {
        let whole = v.clone();
        let columns = Arc::make_mut(&mut self.columns);
        for (column, &pivot) in columns.chunks_exact_mut(self.size).zip(&self.pivots) {
            let length = column[pivot].hypot(v[pivot]);
            let (cos, sin) = (column[pivot] / length, v[pivot] / length);
            for (a, b) in column.iter_mut().zip(&mut v) {
                (*a, *b) = (cos * *a + sin * *b, cos * *b - sin * *a);
            }
            v[pivot] = T::zero();
        }
        // What is left lies outside the range of `C`, or is round-off.
        let largest = |values: &[T]| values.iter().fold(0.0, |most, x| x.widen().abs().max(most));
        let left = largest(&v);
        if left > pivot_round_off::<T>(self.size) * largest(&whole)
            && let Some(pivot) = v.iter().position(|x| x.widen().abs() == left)
        {
            let sign = v[pivot].signum();
            columns.extend(v.into_iter().map(|x| sign * x));
            self.pivots.push(pivot);
        }
    }

    pub(crate) fn rank(&self) -> usize {
        self.pivots.len()
    }

    pub(crate) fn is_invertible(&self) -> bool {
        self.rank() == self.size
    }

    /// Whether it is square, and no row was exchanged.
    pub(crate) fn is_triangular(&self) -> bool {
        self.is_invertible() && self.pivots.is_sorted()
    }

    pub(crate) fn columns(&self) -> &[T] {
        &self.columns
    }

    pub(crate) fn shared_columns(&self) -> Arc<Vec<T>> {
        self.columns.clone()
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

    /// The row and the value of each column's pivot.
    pub(crate) fn pivots(&self) -> impl Iterator<Item = (usize, T)> {
        let rows = self.pivots.iter().enumerate();
        rows.map(|(column, &row)| (row, self.matrix()[(row, column)]))
    }

    /// `log det C`, if `C` is invertible.
    pub(crate) fn log_det(&self) -> Option<f64> {
        let logarithms = self.pivots().map(|(_, pivot)| pivot.widen().ln());
        self.is_invertible().then(|| 2.0 * logarithms.sum::<f64>())
    }

    /// `R⁻¹`, if `C` is invertible. It turns `N(0, C)` into white noise.
    pub(crate) fn inverse(&self) -> Option<Vec<T>> {
        if !self.is_invertible() {
            return None;
        }
        let size = self.size;
        let (_, lower) = self.pivot_triangle();
        // With P the order of the pivots, P R = L, so R⁻¹ = L⁻¹ P.
        let mut inverse = vec![T::zero(); size * size];
        for (row, column) in self.pivots.iter().enumerate() {
            inverse[column * size + row] = T::one();
        }
        let unpermuted = MatMut::from_column_major_slice_mut(&mut inverse, size, size);
        T::solve_lower(
            MatRef::from_column_major_slice(&lower, size, size),
            unpermuted,
            threads_for(size.pow(3)),
        );
        Some(inverse)
    }
}

/// A sum of `size` products is good to about `size` ε. The factor 4 is a margin.
pub(crate) fn pivot_round_off<T: Real>(size: usize) -> f64 {
    4.0 * size as f64 * T::EPS
}

/// Cholesky factorisation with diagonal pivoting (Higham, 1990), which allocates nothing.
///
/// Fills the first `rank` columns of `root`. A variable counts as determined by the others when no
/// more than the share `round_off` of its variance is left. Returns `rank`, and the greatest share
/// that was left.
pub(crate) fn pivoted_root<T: Real>(
    matrix: &[T],
    root: &mut [T],
    order: &mut [usize],
    remaining: &mut [T],
    round_off: f64,
    what: &str,
) -> Result<(usize, f64)> {
    let size = order.len();
    let variance = |row: usize| matrix[row * size + row].widen();
    for row in 0..size {
        ensure!(
            variance(row) >= 0.0,
            NotPositiveDefinite,
            "{what} is not positive semidefinite: diagonal entry {row} is {:e}",
            variance(row)
        );
        order[row] = row;
        remaining[row] = matrix[row * size + row];
    }
    root.fill(T::zero());
    let mut rank = 0;
    // `remaining` is the diagonal of C − R Rᵀ. The pivot keeps the greatest share of its own
    // variance.
    while rank < size {
        let share = |at: usize| remaining[order[at]].widen() / variance(order[at]);
        let open = (rank..size).rev().filter(|&at| share(at) > round_off);
        let Some(best) = open.max_by(|&a, &b| share(a).total_cmp(&share(b))) else {
            break;
        };
        order.swap(rank, best);
        let (done, column) = root[..(rank + 1) * size].split_at_mut(rank * size);
        schur_column(matrix, done, order[rank], column);
        let pivot = remaining[order[rank]].sqrt();
        for &row in order[..rank].iter() {
            column[row] = T::zero();
        }
        column[order[rank]] = pivot;
        for &row in &order[rank + 1..] {
            column[row] /= pivot;
            remaining[row] -= column[row] * column[row];
        }
        rank += 1;
    }
    // If C is semidefinite, all of C − R Rᵀ is now round-off. A wider margin spares borderline
    // cases.
    let mut left_out = 0.0f64;
    for &column in &order[rank..] {
        schur_column(matrix, &root[..rank * size], column, remaining);
        left_out = left_out.max(remaining[column].widen().abs() / variance(column));
        for &row in &order[rank..] {
            ensure!(
                remaining[row].widen().abs()
                    <= 16.0 * round_off * variance(row).sqrt() * variance(column).sqrt(),
                NotPositiveDefinite,
                "{what} is not positive semidefinite: after {rank} pivots, {:.3e} is left at entry \
                 ({row}, {column})",
                remaining[row]
            );
        }
    }
    Ok((rank, left_out))
}

/// One column of `C − R Rᵀ`.
pub(super) fn schur_column<T: Real>(matrix: &[T], root: &[T], column: usize, out: &mut [T]) {
    let size = out.len();
    out.copy_from_slice(&matrix[column * size..][..size]);
    for earlier in root.chunks_exact(size) {
        vector::add_multiple(out, -earlier[column], earlier);
    }
}

/// Whether a matrix is finite and equals its transpose. It goes tile by tile, so that both stay in
/// cache.
pub(crate) fn is_finite_and_symmetric(matrix: &DMatrix<f64>) -> bool {
    const TILE: usize = 32;
    let (side, values) = (matrix.nrows(), matrix.as_slice());
    // A difference is zero only between equal and finite values.
    let agrees = |top: usize, column: usize| {
        let down = &values[column * side..][top..side.min(top + TILE)];
        let across = values[top * side + column..].iter().step_by(side);
        let pairs = down.iter().zip(across);
        pairs.fold(true, |all, (a, b)| all & (a - b == 0.0))
    };
    matrix.is_square()
        && (0..side).step_by(TILE).all(|left| {
            (left..side)
                .step_by(TILE)
                .all(|top| (left..side.min(left + TILE)).all(|column| agrees(top, column)))
        })
}

/// `y ← matrix · x`.
pub(crate) fn multiply<T: Real>(y: &mut [T], matrix: MatRef<T>, x: &[T]) {
    let y = MatMut::from_column_major_slice_mut(y, matrix.nrows(), 1);
    let x = MatRef::from_column_major_slice(x, matrix.ncols(), 1);
    T::product(y, Accum::Replace, matrix, x, T::one(), Par::Seq);
}

/// `x ← (L Lᵀ)⁻¹ x`.
pub(crate) fn solve_factored<T: Real>(lower: MatRef<T>, x: &mut [T]) {
    let size = x.len();
    T::solve_lower(
        lower,
        MatMut::from_column_major_slice_mut(x, size, 1),
        Par::Seq,
    );
    let x = MatMut::from_column_major_slice_mut(x, size, 1);
    T::solve_upper(lower.transpose(), x, Par::Seq);
}

pub(crate) fn square<T>(values: &mut [T], side: usize) -> MatMut<'_, T> {
    MatMut::from_column_major_slice_mut(values, side, side)
}

pub(crate) fn identity<T: Real>(side: usize) -> Vec<T> {
    let mut values = vec![T::zero(); side * side];
    for value in values.iter_mut().step_by(side + 1) {
        *value = T::one();
    }
    values
}
