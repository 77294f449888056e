//! The dense kernels for [`DoubleDouble`], as plain loops.
//!
//! Its arithmetic is far slower than memory, so blocking would gain little, and faer's kernels
//! would take long to compile.

use std::sync::Arc;

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, MatMut, MatRef, Par};
use num_traits::{Float, Zero};
use realfft::{ComplexToReal, RealFftPlanner, RealToComplex};
use rustfft::{Fft, FftPlannerScalar};

use super::DoubleDouble;
use super::kernels::Kernels;
use super::simd::vectorised;

/// `c += α a b`, or `c ← α a b`, in the rows of each column from `first_row(column)` on.
fn multiply(
    (mut c, mode): (MatMut<DoubleDouble>, Accum),
    [a, b]: [MatRef<DoubleDouble>; 2],
    alpha: DoubleDouble,
    first_row: fn(usize) -> usize,
) {
    // The loops below are vectorised only along contiguous columns.
    let height = a.nrows();
    let columns: Vec<DoubleDouble> = a.col_iter().flat_map(|a| a.iter().copied()).collect();
    let mut sums = Vec::new();
    for column in 0..c.ncols() {
        let first = first_row(column);
        sums.clear();
        sums.resize(height - first, DoubleDouble::ZERO);
        for inner in 0..a.ncols() {
            let a = &columns[inner * height..][first..height];
            add_scaled(&mut sums, b[(inner, column)], a);
        }
        for (row, &sum) in (first..).zip(&sums) {
            let old = match mode {
                Accum::Add => c[(row, column)],
                Accum::Replace => DoubleDouble::ZERO,
            };
            c[(row, column)] = old + alpha * sum;
        }
    }
}

fn add_scaled(y: &mut [DoubleDouble], factor: DoubleDouble, x: &[DoubleDouble]) {
    if factor.is_zero() {
        return;
    }
    vectorised(
        #[inline(always)]
        move || {
            for (y, &x) in y.iter_mut().zip(x) {
                *y += factor * x;
            }
        },
    );
}

impl Kernels for DoubleDouble {
    const IS_EXTENDED: bool = true;

    fn product(
        c: MatMut<Self>,
        mode: Accum,
        a: MatRef<Self>,
        b: MatRef<Self>,
        alpha: Self,
        _: Par,
    ) {
        multiply((c, mode), [a, b], alpha, |_| 0);
    }

    fn lower_product(
        c: MatMut<Self>,
        mode: Accum,
        a: MatRef<Self>,
        b: MatRef<Self>,
        alpha: Self,
        _: Par,
    ) {
        multiply((c, mode), [a, b], alpha, |column| column);
    }

    fn copy(mut to: MatMut<Self>, from: MatRef<Self>) {
        for column in 0..to.ncols() {
            for row in 0..to.nrows() {
                to[(row, column)] = from[(row, column)];
            }
        }
    }

    fn cholesky(mut matrix: MatMut<Self>, _: Par) -> Result<(), usize> {
        let size = matrix.nrows();
        // The finished columns, each from its diagonal down.
        let mut done: Vec<Vec<Self>> = Vec::with_capacity(size);
        for at in 0..size {
            let mut column: Vec<Self> = (at..size).map(|row| matrix[(row, at)]).collect();
            for (index, earlier) in done.iter().enumerate() {
                let earlier = &earlier[at - index..];
                add_scaled(&mut column, -earlier[0], earlier);
            }
            let pivot = column[0].sqrt();
            if !pivot.is_normal() {
                return Err(at);
            }
            let inverse = pivot.recip();
            for (row, value) in (at..).zip(&mut column) {
                *value *= inverse;
                matrix[(row, at)] = *value;
            }
            done.push(column);
        }
        Ok(())
    }

    fn solve_lower(lower: MatRef<Self>, mut x: MatMut<Self>, _: Par) {
        let size = lower.nrows();
        let below = |at: usize| (at + 1..size).map(|row| lower[(row, at)]).collect();
        let columns: Vec<Vec<Self>> = (0..size).map(below).collect();
        for mut x in x.rb_mut().col_iter_mut() {
            let mut values: Vec<Self> = x.rb().iter().copied().collect();
            for (at, column) in columns.iter().enumerate() {
                x[at] = values[at] / lower[(at, at)];
                add_scaled(&mut values[at + 1..], -x[at], column);
            }
        }
    }

    fn solve_upper(upper: MatRef<Self>, x: MatMut<Self>, par: Par) {
        Self::solve_lower(upper.reverse_rows_and_cols(), x.reverse_rows_mut(), par);
    }

    fn invert_lower(mut inverse: MatMut<Self>, lower: MatRef<Self>, par: Par) {
        let size = lower.nrows();
        let mut full = vec![Self::ZERO; size * size];
        for value in full.iter_mut().step_by(size + 1) {
            *value = Self::ONE;
        }
        let unknown = MatMut::from_column_major_slice_mut(&mut full, size, size);
        Self::solve_lower(lower, unknown, par);
        for column in 0..size {
            for row in column..size {
                inverse[(row, column)] = full[column * size + row];
            }
        }
    }

    // Inlined, so that only a program that transforms in this scalar compiles them.
    #[inline]
    fn plan_complex(len: usize) -> (Arc<dyn Fft<Self>>, Arc<dyn Fft<Self>>) {
        let mut planner = FftPlannerScalar::new();
        (planner.plan_fft_forward(len), planner.plan_fft_inverse(len))
    }

    #[inline]
    fn plan_real(len: usize) -> (Arc<dyn RealToComplex<Self>>, Arc<dyn ComplexToReal<Self>>) {
        let mut planner = RealFftPlanner::new();
        (planner.plan_fft_forward(len), planner.plan_fft_inverse(len))
    }
}
