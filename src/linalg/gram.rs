//! Solves with the Gram matrix `C Cᵀ` of sparse rows.
//!
//! A column that most rows read, such as a trend's, would fill the matrix. With such columns `H`
//! kept apart, `C Cᵀ = A + H Hᵀ`, where `A` is sparse, and Woodbury's identity gives the inverse.

use std::sync::Arc;

use nalgebra::{Cholesky, DMatrix, DVectorViewMut, Dyn};

use super::frontal::{Recursion, Sharing, eliminate};
use super::ordering::minimum_degree;
use super::sparse::{self, Sparse};
use super::vector;
use crate::{ErrorKind, Noise, Result, Scratch, Stream};

pub(crate) struct Gram {
    /// The factor of `A`.
    factor: Recursion<f64>,
    /// `A⁻¹H`, and the factor of `I + HᵀA⁻¹H`.
    solved: DMatrix<f64>,
    inner: Cholesky<f64, Dyn>,
    pub log_det: f64,
    /// About the least eigenvalue of `A`, which that of `C Cᵀ` is not below.
    pub least: f64,
}

impl Gram {
    /// The factor with the columns `apart` as `H`, unless `A` has an eigenvalue below about `least`.
    pub(crate) fn new(c: &Sparse, apart: &[usize], least: f64) -> Result<Option<Self>> {
        let rest = c.filter(|_, column, _| !apart.contains(&column));
        let columns = rest.transpose();
        let couplings = columns.row_iter().map(|column| column.nnz().pow(2));
        let entries = (couplings.sum::<usize>() as f64).min((c.nrows() as f64).powi(2));
        crate::memory::require(48.0 * entries, "the constraints")?;
        let a = sparse::product(&rest, |_| 1.0, &columns);
        if sparse::diagonal(&a).contains(&0.0) {
            return Ok(None);
        }
        let (factor, log_det) = match eliminate(&Arc::new(minimum_degree(&a)?), &a, Sharing::None) {
            Err(error) if error.kind() == ErrorKind::NotPositiveDefinite => return Ok(None),
            outcome => outcome?,
        };
        let eigenvalue = least_eigenvalue(&factor, c.nrows());
        if eigenvalue < least {
            return Ok(None);
        }
        let h = DMatrix::from_fn(c.nrows(), apart.len(), |row, at| {
            let entry = c.get_entry(row, apart[at]);
            entry.map_or(0.0, |entry| entry.into_value())
        });
        let mut solved = h.clone();
        for column in solved.as_mut_slice().chunks_exact_mut(c.nrows()) {
            factor.solve(column, &mut Scratch::new());
        }
        let inner = DMatrix::identity(apart.len(), apart.len()) + h.tr_mul(&solved);
        Ok(inner.cholesky().map(|inner| Self {
            log_det: log_det + inner.ln_determinant(),
            least: eigenvalue,
            factor,
            solved,
            inner,
        }))
    }

    /// `x ← (C Cᵀ)⁻¹ x`.
    pub(crate) fn solve(&self, x: &mut [f64]) {
        let weights = self
            .inner
            .solve(&self.solved.tr_mul(&DVectorViewMut::from(&mut *x)));
        self.factor.solve(x, &mut Scratch::new());
        for (column, weight) in self.solved.as_slice().chunks_exact(x.len()).zip(&weights) {
            vector::add_scaled(x, -weight, column);
        }
    }
}

/// Roughly, by inverse iteration.
fn least_eigenvalue(factor: &Recursion<f64>, size: usize) -> f64 {
    let mut v = vec![0.0; size];
    Stream::new(0, 0).fill_normal(&mut v);
    let inverse_length = |v: &[f64]| vector::dot(v, v).sqrt().recip();
    for _ in 0..3 {
        let scale = inverse_length(&v);
        vector::scale(&mut v, scale);
        factor.solve(&mut v, &mut Scratch::new());
    }
    inverse_length(&v).max(0.0)
}
