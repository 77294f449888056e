//! The algebra at one node of the multifrontal Cholesky factorisation (Duff and Reid, 1983).
//!
//! A node's rows of `Q` and its children's messages sum to the frontal matrix `F`. With the own
//! sites first, and then the boundary,
//!
//! ```text
//! [ F₁₁  F₂₁ᵀ ]   [ L  0 ] [ I        0      ] [ Lᵀ  Cᵀ ]
//! [ F₂₁  F₂₂  ] = [ C  I ] [ 0   F₂₂ − C Cᵀ  ] [ 0   I  ].
//! ```
//!
//! The Schur complement `F₂₂ − C Cᵀ` is the message to the parent. Given the boundary `x₂`, the own
//! sites are `N(−L⁻ᵀ Cᵀ x₂, L⁻ᵀ L⁻¹)`. So in Fieguth's smoothing-error model,
//!
//! ```text
//! Ã = −L⁻ᵀ Cᵀ     (19)
//! Q̃ = F₁₁⁻¹       (20)
//! L̃ = L⁻ᵀ         (22)
//! ```
//!
//! The paper reaches these through covariances and `G` of (21). This is the information form of
//! the same upward sweep, and needs neither. `F` and `C` are the multifrontal method's symbols, and
//! not the paper's `F(s)` and measurement operator.

use faer::prelude::*;
use faer::{Accum, Par};

use super::messages::strips;
use crate::Real;

/// Overwrites the panel `[F₁₁; F₂₁]` with `[L; C]`, and the message `update` with `−C Cᵀ`.
///
/// Returns `log det F₁₁`, or the place of a pivot that is not positive.
pub(super) fn eliminate_own<T: Real>(
    panel: MatMut<T>,
    update: &mut [T],
    par: Par,
) -> Result<f64, usize> {
    let own = panel.ncols();
    let (mut l, mut c) = panel.split_at_row_mut(own);
    // F₁₁ = L Lᵀ.
    T::cholesky(l.rb_mut(), par)?;
    // C = F₂₁ L⁻ᵀ, by solving L Cᵀ = F₂₁ᵀ.
    T::solve_lower(l.rb(), c.rb_mut().transpose_mut(), par);
    let boundary = c.nrows();
    for (columns, values) in strips(boundary) {
        let (height, width) = (boundary - columns.start, columns.len());
        let strip = MatMut::from_column_major_slice_mut(&mut update[values], height, width);
        let (top, rest) = strip.split_at_row_mut(width);
        let (c_top, c_rest) = c.rb().subrows(columns.start, height).split_at_row(width);
        T::lower_product(
            top,
            Accum::Replace,
            c_top,
            c_top.transpose(),
            -T::one(),
            par,
        );
        if height > width {
            T::product(
                rest,
                Accum::Replace,
                c_rest,
                c_top.transpose(),
                -T::one(),
                par,
            );
        }
    }
    Ok(2.0 * (0..own).map(|at| l[(at, at)].widen().ln()).sum::<f64>())
}
