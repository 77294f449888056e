//! The model's terms in double-double arithmetic, against which round-off is measured.
//!
//! A residual `b − Q x` is a small difference of large terms. Here each term keeps the form in which
//! it was stated, such as `Mᵀ R⁻¹ (y − M x)`, so that nothing is rounded before it has cancelled.

use std::sync::Arc;

use super::Model;
use super::part::Part;
use crate::linalg::sparse::{self, Sparse};
use crate::{DoubleDouble, Real, Result, Scratch};

/// Each term at weight 1, or `None` if it has no sparse form.
#[derive(Clone)]
pub(crate) struct Extended(Arc<[Option<Part>]>);

impl Extended {
    pub(crate) fn new<T: Real>(model: &Model<T>) -> Self {
        let parts = model.terms.iter().map(|term| term.part(&model.shape));
        Self(parts.collect())
    }

    /// `b − Q x`, or without `with_rhs` just `−Q x`. A term that has no sparse form is applied in
    /// the model's own scalar.
    pub(crate) fn residual<T: Real>(
        &self,
        model: &Model<T>,
        x: &[DoubleDouble],
        with_rhs: bool,
    ) -> Result<Vec<DoubleDouble>> {
        let mut residual = vec![DoubleDouble::ZERO; x.len()];
        for (part, (term, weight)) in self.0.iter().zip(model.weighted_terms()) {
            if let Some(part) = part {
                part.add_residual(weight, x, with_rhs, &mut residual);
                continue;
            }
            let x: Vec<T> = x.iter().copied().map(T::from_double_double).collect();
            let mut share = vec![T::zero(); x.len()];
            if with_rhs {
                term.add_residual(&x, &mut share, &mut Scratch::new())?;
            } else {
                term.add_apply(&x, -1.0, &mut share, &mut Scratch::new())?;
            }
            for (sum, share) in residual.iter_mut().zip(share) {
                *sum += DoubleDouble::from(weight) * share.to_double_double();
            }
        }
        Ok(residual)
    }

    pub(crate) fn parts(&self) -> impl Iterator<Item = Option<&Part>> {
        self.0.iter().map(Option::as_ref)
    }

    /// `Q` as in [`assemble`], if every term has a sparse form.
    pub(crate) fn matrix(&self, weights: &[f64], sites: usize) -> Option<[Sparse; 2]> {
        let parts: Option<Vec<&Part>> = self.parts().collect();
        Some(assemble(&parts?, weights, sites))
    }
}

/// `Σ wₖ Qₖ` as the sum of two matrices of one pattern: its nearest `f64`, and what is left.
pub(crate) fn assemble(parts: &[&Part], weights: &[f64], sites: usize) -> [Sparse; 2] {
    let readers: Vec<_> = parts.iter().map(|part| part.row_reader()).collect();
    let mut terms: Vec<(usize, DoubleDouble)> = Vec::new();
    let mut lows = Vec::new();
    let high = sparse::from_rows(sites, sites, |site, entries| {
        terms.clear();
        for (read, &weight) in readers.iter().zip(weights) {
            read(site, &mut |column, value| {
                terms.push((column, value * weight.into()));
            });
        }
        terms.sort_by_key(|term| term.0);
        for repeats in terms.chunk_by(|a, b| a.0 == b.0) {
            let sum: DoubleDouble = repeats.iter().map(|term| term.1).sum();
            entries.push((repeats[0].0, sum.high()));
            lows.push(sum.low());
        }
    });
    let mut low = high.clone();
    low.values_mut().copy_from_slice(&lows);
    [high, low]
}
