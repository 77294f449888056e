//! The law of the white `u` in `x = m + R u`, given data that may be very precise, or exact.
//!
//! Whitened, the data are `y = Bᵀ u + noise`. Forming `I + B Bᵀ` would lose the `I` beside precise
//! data. So `B` is first made triangular, `B Π = U T`, by Householder's reflections with the
//! longest column first (Hough and Vavasis, 1997). In the coordinates `Uᵀ u`,
//!
//! - the first are fixed by the exact data, which are taken before all others;
//! - the next have the precision `I + T Tᵀ`, whose scaled condition number stays small however the
//!   precisions differ;
//! - the rest stay white.

use faer::{Accum, MatMut, MatRef, Par};

use crate::error::error;
use crate::field::kernels::threads_for;
use crate::linalg::dense::{self, identity, square};
use crate::linalg::vector;
use crate::{Real, Result};

/// `T`, and the factor of `I + T Tᵀ`.
pub(super) struct Triangle<T> {
    /// Each datum's column of `T`.
    columns: Vec<Vec<T>>,
    /// The datum that gave each row.
    pivots: Vec<usize>,
    /// The number of exact data, and of the rows that they gave.
    exact: usize,
    pub fixed: usize,
    pub rank: usize,
    lower: Vec<T>,
}

impl<T: Real> Triangle<T> {
    /// Takes the columns of `B`, and turns `R` into `R U`. A column of which no more than its
    /// `floor` is left depends on the earlier ones.
    pub(super) fn new(
        mut columns: Vec<Vec<T>>,
        floors: &[f64],
        exact: usize,
        root: &mut [T],
        sites: usize,
    ) -> Result<Self> {
        let length = |column: &[T]| vector::dot(column, column).sqrt();
        let mut open: Vec<usize> = (0..columns.len()).collect();
        let mut pivots = Vec::new();
        loop {
            let row = pivots.len();
            let mut best = None;
            open.retain(|&datum| {
                let left = length(&columns[datum][row..]);
                if left <= floors[datum] {
                    // Its round-off would pass for a precise datum along another direction.
                    columns[datum][row..].fill(T::zero());
                    return false;
                }
                if best.is_none_or(|(most, _)| (datum < exact, left) > most) {
                    best = Some(((datum < exact, left), datum));
                }
                true
            });
            let Some((_, pivot)) = best else { break };
            open.retain(|&datum| datum != pivot);
            let v = reflector(&mut columns[pivot][row..]);
            for &datum in &open {
                let column = &mut columns[datum][row..];
                vector::add_multiple(column, -vector::own_dot(&v, column), &v);
            }
            let rest = &mut root[row * sites..];
            let mut product = vec![T::zero(); sites];
            dense::multiply(
                &mut product,
                MatRef::from_column_major_slice(rest, sites, v.len()),
                &v,
            );
            for (column, &v) in rest.chunks_exact_mut(sites).zip(&v) {
                vector::add_multiple(column, -v, &product);
            }
            pivots.push(pivot);
        }
        let rank = pivots.len();
        let fixed = pivots.iter().filter(|&&pivot| pivot < exact).count();
        let size = rank - fixed;
        let noisy = columns[exact..]
            .iter()
            .flat_map(|column| &column[fixed..rank]);
        let noisy: Vec<T> = noisy.copied().collect();
        let t = MatRef::from_column_major_slice(&noisy, size, columns.len() - exact);
        let mut lower = identity(size);
        let par = threads_for(size * noisy.len());
        T::product(
            square(&mut lower, size),
            Accum::Add,
            t,
            t.transpose(),
            T::one(),
            par,
        );
        T::cholesky(square(&mut lower, size), par).map_err(|_| {
            error!(
                NotFinite,
                "the data's precisions are beyond the range of {}",
                T::NAME
            )
        })?;
        Ok(Self {
            columns,
            pivots,
            exact,
            fixed,
            rank,
            lower,
        })
    }

    fn lower(&self) -> MatRef<'_, T> {
        let size = self.rank - self.fixed;
        MatRef::from_column_major_slice(&self.lower, size, size)
    }

    /// The mean of the coordinates that the data see.
    pub(super) fn solve(&self, y: &[T]) -> Vec<T> {
        let mut u = vec![T::zero(); self.rank];
        for (row, &datum) in self.pivots[..self.fixed].iter().enumerate() {
            let column = &self.columns[datum];
            u[row] = (y[datum] - vector::own_dot(&column[..row], &u[..row])) / column[row];
        }
        // The second pass corrects what the normal equations lose, from the misfit of the first.
        for _ in 0..2 {
            let mut step: Vec<T> = u[self.fixed..].iter().map(|&u| -u).collect();
            for (column, &y) in self.columns.iter().zip(y).skip(self.exact) {
                let misfit = y - vector::own_dot(&column[..self.rank], &u);
                vector::add_multiple(&mut step, misfit, &column[self.fixed..self.rank]);
            }
            dense::solve_factored(self.lower(), &mut step);
            vector::add_scaled(&mut u[self.fixed..], 1.0, &step);
        }
        u
    }

    /// By how much `u` misses a datum.
    pub(super) fn misfit(&self, datum: usize, y: &[T], u: &[T]) -> T {
        y[datum] - vector::own_dot(&self.columns[datum][..self.rank], u)
    }

    /// The `α` with `u = T α`, which is the misfit of each noisy datum. The misfit of a precise datum
    /// is lost in round-off, so those of the pivots come from that equation.
    pub(super) fn multipliers(&self, y: &[T], u: &[T]) -> Vec<T> {
        let mut alpha = vec![T::zero(); y.len()];
        let mut left = u.to_vec();
        let mut is_pivot = vec![false; y.len()];
        for &datum in &self.pivots {
            is_pivot[datum] = true;
        }
        for datum in (self.exact..y.len()).filter(|&datum| !is_pivot[datum]) {
            let column = &self.columns[datum][..self.rank];
            alpha[datum] = self.misfit(datum, y, u);
            vector::add_multiple(&mut left, -alpha[datum], column);
        }
        for (row, &datum) in self.pivots.iter().enumerate().rev() {
            let column = &self.columns[datum];
            alpha[datum] = left[row] / column[row];
            vector::add_multiple(&mut left[..row], -alpha[datum], &column[..row]);
        }
        alpha
    }

    /// Multiplies the leading columns by `L⁻ᵀ`, so that their coordinates are white again.
    pub(super) fn whiten(&self, columns: &mut [T], sites: usize) {
        let size = self.rank - self.fixed;
        let leading =
            MatMut::from_column_major_slice_mut(&mut columns[..sites * size], sites, size);
        T::solve_lower(self.lower(), leading.transpose_mut(), Par::Seq);
    }

    /// What the data add to `log det Q`, with `log det (C Σ Cᵀ)` for the constraints `C`.
    pub(super) fn log_det(&self) -> f64 {
        let exact = (0..self.fixed).map(|row| self.columns[self.pivots[row]][row]);
        let noisy = (0..self.rank - self.fixed).map(|at| self.lower()[(at, at)]);
        let pivots = exact.chain(noisy);
        2.0 * pivots.map(|pivot| pivot.widen().abs().ln()).sum::<f64>()
    }
}

/// The `v` for which `I − v vᵀ` takes the column to a multiple of the first unit vector. The column
/// is overwritten with that.
fn reflector<T: Real>(column: &mut [T]) -> Vec<T> {
    // Scaled, so that no square overflows in `f32`.
    let scale = T::of(vector::dot(column, column).sqrt());
    let mut v: Vec<T> = column.iter().map(|&value| value / scale).collect();
    // The sign is that of the first entry, so that the sum below does not cancel.
    let length = vector::own_dot(&v, &v).sqrt().copysign(v[0]);
    v[0] += length;
    let factor = (length * v[0]).sqrt().recip();
    column.fill(T::zero());
    column[0] = -length * scale;
    v.into_iter().map(|value| value * factor).collect()
}
