//! The triangular factor of a QR factorisation, by blocked Householder reflections.
//!
//! A block of reflectors is applied by matrix products, as in Schreiber and Van Loan (1989). An
//! `m × n` matrix costs `O(m n²)`. Unlike a rank-revealing factorisation, this one never takes a
//! small column for zero, so the units of the columns do not matter.

use faer::prelude::{Reborrow, ReborrowMut};
use faer::{Accum, Mat, MatMut, MatRef, Par};

use super::vector;
use crate::field::kernels::{Kernels, threads_for};

/// Reflectors applied together. A wider block makes better products, but more of the work is then
/// in the panel, which is done a column at a time.
const BLOCK: usize = 32;

/// Overwrites the upper triangle with `R` of `matrix = Q R`, and returns its number of rows.
pub(crate) fn triangularise(mut matrix: MatMut<f64>) -> usize {
    let (rows, columns) = matrix.shape();
    let size = matrix.nrows().min(matrix.ncols());
    for first in (0..size).step_by(BLOCK) {
        let height = rows - first;
        let width = BLOCK.min(size - first);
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
            let reflector = &mut reflector[column..];
            let remaining = &mut work[column * height..];
            reflector.copy_from_slice(&remaining[column..height]);
            // The sign is that of the first entry, so that the sum below does not cancel.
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
            for row in 0..=column {
                panel[(row, column)] = work[column * height + row];
            }
        }
        // The reflectors in turn are `I − V (I + L)⁻¹ Vᵀ`, with `L` the strict lower triangle of
        // `Vᵀ V`.
        let reflectors = MatRef::from_column_major_slice(&reflectors, height, width);
        let par = threads_for(4 * height * width * columns);
        let mut gram = Mat::zeros(width, width);
        let mut projections = Mat::zeros(width, rest.ncols());
        f64::product(
            gram.as_mut(),
            Accum::Replace,
            reflectors.transpose(),
            reflectors,
            1.0,
            Par::Seq,
        );
        for at in 0..width {
            gram[(at, at)] = 1.0;
        }
        f64::product(
            projections.as_mut(),
            Accum::Replace,
            reflectors.transpose(),
            rest.rb(),
            1.0,
            par,
        );
        f64::solve_lower(gram.as_ref(), projections.as_mut(), Par::Seq);
        f64::product(
            rest.rb_mut(),
            Accum::Add,
            reflectors,
            projections.as_ref(),
            -1.0,
            par,
        );
    }
    size
}
