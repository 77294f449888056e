//! Dense square roots of covariances, on column-major slices.
//!
//! `C = R Rᵀ` is found by Cholesky's method, in `O(n³)`. If `C` is singular or nearly so, diagonal
//! pivoting (Higham, 1990) finds its rank, and `R` has only that many columns.

use faer::{Accum, MatMut, MatRef, Par};

use crate::error::ensure;
use crate::field::kernels::threads_for;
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
        // A squared pivot below √ε of its variance has lost half its digits, and is not trusted.
        let clear = |at: usize| columns[at].widen().powi(2) > T::EPS.sqrt() * matrix[at].widen();
        if factored && (0..size * size).step_by(size + 1).all(clear) {
            for column in 0..size {
                columns[column * size..][..column].fill(T::zero());
            }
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

/// Cholesky factorisation with diagonal pivoting (Higham, 1990), which allocates nothing.
///
/// Fills the first `rank` columns of `root` and returns `rank`. A variable counts as determined by
/// the others when what is left of its variance is round-off against its own variance.
pub(crate) fn pivoted_root<T: Real>(
    matrix: &[T],
    root: &mut [T],
    order: &mut [usize],
    remaining: &mut [T],
    what: &str,
) -> Result<usize> {
    let size = order.len();
    let variance = |row: usize| matrix[row * size + row].widen();
    // A sum of `size` products is good to about `size` ε. The factor 4 is a margin.
    let round_off = 4.0 * size as f64 * T::EPS;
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
    for &column in &order[rank..] {
        schur_column(matrix, &root[..rank * size], column, remaining);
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
    Ok(rank)
}

/// One column of `C − R Rᵀ`.
fn schur_column<T: Real>(matrix: &[T], root: &[T], column: usize, out: &mut [T]) {
    let size = out.len();
    out.copy_from_slice(&matrix[column * size..][..size]);
    for earlier in root.chunks_exact(size) {
        let factor = earlier[column];
        for (out, &value) in out.iter_mut().zip(earlier) {
            *out -= factor * value;
        }
    }
}

/// `y ← matrix · x`.
pub(crate) fn multiply<T: Real>(y: &mut [T], matrix: MatRef<T>, x: &[T]) {
    let y = MatMut::from_column_major_slice_mut(y, matrix.nrows(), 1);
    let x = MatRef::from_column_major_slice(x, matrix.ncols(), 1);
    T::product(y, Accum::Replace, matrix, x, T::one(), Par::Seq);
}
