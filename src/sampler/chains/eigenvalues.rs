//! The extreme eigenvalues of `M⁻¹ Q`, which set the relaxation and the Chebyshev coefficients.
//!
//! With `M⁻¹ = W Wᵀ`, they are those of the symmetric `Wᵀ Q W`, and Lanczos's method finds them.
//! For Jacobi, `W = D^−½`. For SSOR, `W = (D/ω + L)⁻ᵀ ((2/ω − 1) D)^½`.

use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::solve::lanczos;
use crate::{Result, Scratch};

/// Up to this many sites, precise eigenvalues are cheap. They set only the speed of a chain, so a
/// larger model makes do with rough ones.
pub(super) const MAX_PRECISE_SITES: usize = 1024;

/// The tolerances of Lanczos's method, up to that size and beyond it.
const PRECISE: f64 = 1e-10;
const ROUGH: f64 = 0.02;

/// The extreme eigenvalues of `M⁻¹Q`, where `M` is the diagonal, or with `omega` the SSOR matrix.
pub(super) fn eigenvalue_bounds(matrix: &Sparse, omega: Option<f64>) -> Result<(f64, f64)> {
    let size = matrix.nrows();
    let diagonal = sparse::diagonal(matrix);
    // `(D/ω + L)⁻¹`, or its transpose.
    let substitute = |x: &mut [f64], omega: f64, transposed: bool| {
        for site in (0..size).map(|step| if transposed { size - 1 - step } else { step }) {
            let known = sparse::row(matrix, site)
                .filter(|entry| entry.0 != site && (entry.0 > site) == transposed);
            x[site] = (x[site] - known.map(|(other, value)| value * x[other]).sum::<f64>()) * omega
                / diagonal[site];
        }
    };
    let scales: Vec<f64> = diagonal
        .iter()
        .map(|entry| {
            omega
                .map_or(entry.recip(), |omega| (2.0 / omega - 1.0) * entry)
                .sqrt()
        })
        .collect();
    // Wᵀ Q W x.
    let product = |x: &[f64], out: &mut [f64], scratch: &mut Scratch<f64>| {
        scratch.with(size, |inner, _| {
            vector::update_with(inner, x, &scales, |_, x, scale| x * scale);
            if let Some(omega) = omega {
                substitute(inner, omega, true);
            }
            out.fill(0.0);
            sparse::add_product(out, 1.0, matrix, inner);
            if let Some(omega) = omega {
                substitute(out, omega, false);
            }
            vector::multiply(out, &scales);
        });
        Ok(())
    };
    let tolerance = if size <= MAX_PRECISE_SITES {
        PRECISE
    } else {
        ROUGH
    };
    lanczos::extremes(&product, size, tolerance)
}
