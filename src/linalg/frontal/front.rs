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

use crate::Real;

/// Overwrites the panel `[F₁₁; F₂₁]` with `[L; C]`, and the lower triangle of `update` with
/// `−C Cᵀ`.
///
/// Returns `log det F₁₁`, or the place of a pivot that is not positive.
pub(super) fn eliminate_own<T: Real>(
    panel: MatMut<T>,
    update: MatMut<T>,
    par: Par,
) -> Result<f64, usize> {
    let own = panel.ncols();
    let (mut l, mut c) = panel.split_at_row_mut(own);
    // F₁₁ = L Lᵀ.
    T::cholesky(l.rb_mut(), par)?;
    // C = F₂₁ L⁻ᵀ, by solving L Cᵀ = F₂₁ᵀ.
    T::solve_lower(l.rb(), c.rb_mut().transpose_mut(), par);
    T::lower_product(
        update,
        Accum::Replace,
        c.rb(),
        c.rb().transpose(),
        -T::one(),
        par,
    );
    Ok(2.0 * (0..own).map(|at| l[(at, at)].widen().ln()).sum::<f64>())
}
