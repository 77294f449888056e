//! The target's precision in `f64`, by the terms' own definitions, and its constraints.
//!
//! Constraints may be all that makes `Q` definite. So whitening works on a definite matrix
//! `Q̃ = P Q P + (I − P) D + EᵀE`. `P` drops the sites that constraints fix one by one, `D` is the
//! diagonal, and the few rows `E` reach whatever else `Q` leaves free.

use std::any::Any;
use std::collections::BTreeMap;
use std::sync::Arc;

use crate::error::ensure;
use crate::field::{narrow, widen};
use crate::linalg::rows::Rows;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::{Constraints, Model, floating_islands};
use crate::{Real, Result, Scratch};

type Product = dyn Fn(&[f64], &mut [f64], &mut Scratch<f64>) -> Result<()> + Send + Sync;

pub(in crate::verify) struct Precision {
    product: Box<Product>,
    /// A faster product for the polynomial, whose result is confirmed by the other.
    pub(super) assembled: Option<Rows>,
    /// The precision of the scalar in which that product is computed.
    pub epsilon: f64,
    /// `b`.
    pub rhs: Vec<f64>,
    /// Roughly the diagonal of `Q`.
    pub diagonal: Vec<f64>,
    pub constraints: Option<Arc<Constraints>>,
    /// The sites that constraints fix one by one.
    pub fixed: Vec<usize>,
    /// The other constraints, without those sites.
    pub equations: Sparse,
    /// `E`.
    pub extra: Sparse,
}

impl Precision {
    pub(in crate::verify) fn new<T: Real>(model: &Model<T>) -> Result<Self> {
        model.require_precision()?;
        let sites = model.sites();
        let mut diagonal = model.whole_rough_diagonal()?;
        if model.constraints.is_some() {
            // Only a constraint can hold an unknown that no term touches.
            let typical = diagonal.iter().sum::<f64>() / sites as f64;
            for entry in diagonal.iter_mut().filter(|entry| **entry == 0.0) {
                *entry = typical;
            }
        }
        ensure!(
            diagonal.iter().all(|&entry| entry > 0.0),
            NotPositiveDefinite,
            "the target leaves an unknown free, so it is no distribution"
        );
        let (fixed, equations) = match &model.constraints {
            Some(constraints) => split_constraints(&constraints.matrix),
            None => (Vec::new(), Sparse::zeros(0, sites)),
        };
        // Until a factor needs sparse rows, the equations themselves serve as `E`.
        let extra = sparse::from_rows(equations.nrows(), sites, |row, entries| {
            let curvature: f64 = sparse::row(&equations, row)
                .map(|(site, c)| c * c * diagonal[site])
                .sum();
            entries
                .extend(sparse::row(&equations, row).map(|(site, c)| (site, c * curvature.sqrt())));
        });
        Ok(Self {
            product: product_of(model.clone()),
            assembled: None,
            epsilon: T::EPS,
            rhs: model
                .rhs()
                .map_or_else(|| vec![0.0; sites], |rhs| widen(&rhs)),
            diagonal,
            constraints: model.constraints.clone(),
            fixed,
            equations,
            extra,
        })
    }

    pub(in crate::verify) fn sites(&self) -> usize {
        self.diagonal.len()
    }

    /// `out ← Q x`.
    pub(in crate::verify) fn apply(
        &self,
        x: &[f64],
        out: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) -> Result<()> {
        (self.product)(x, out, scratch)
    }

    /// `out ← Q̃ x`.
    pub(super) fn apply_definite(
        &self,
        x: &[f64],
        out: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) -> Result<()> {
        if let Some(rows) = self
            .assembled
            .as_ref()
            .filter(|_| self.constraints.is_none())
        {
            rows.multiply(x, out);
            return Ok(());
        }
        scratch.with(x.len(), |free, scratch| {
            free.copy_from_slice(x);
            for &site in &self.fixed {
                free[site] = 0.0;
            }
            self.apply(free, out, scratch)
        })?;
        for &site in &self.fixed {
            out[site] = self.diagonal[site] * x[site];
        }
        for row in 0..self.extra.nrows() {
            let value = sparse::row_dot(&self.extra, row, x);
            for (site, entry) in sparse::row(&self.extra, row) {
                out[site] += entry * value;
            }
        }
        Ok(())
    }

    /// `Q̃` from `Q`, with single sites for `E` so that it stays sparse. It also returns that `E`.
    pub(super) fn definite_matrix(&self, mut matrix: Sparse) -> (Sparse, Sparse) {
        let sites = self.sites();
        if self.constraints.is_none() {
            return (matrix, self.extra.clone());
        }
        let is_fixed = marks(&self.fixed, sites);
        for (row, column, value) in matrix.triplet_iter_mut() {
            if is_fixed[row] || is_fixed[column] {
                *value = 0.0;
            }
        }
        let diagonal_at = |chosen: &[bool]| {
            sparse::diagonal_matrix(sites, |site| {
                if chosen[site] {
                    self.diagonal[site]
                } else {
                    0.0
                }
            })
        };
        let matrix = sparse::weighted_sum(&[&matrix, &diagonal_at(&is_fixed)], &[1.0; 2]);
        let pins: Vec<usize> = match floating_islands(&matrix) {
            Some(islands) => islands.iter().map(|island| island[0]).collect(),
            None => pivots(&self.equations),
        };
        let extra = sparse::from_rows(pins.len(), sites, |row, entries| {
            entries.push((pins[row], self.diagonal[pins[row]].sqrt()));
        });
        let pinned = diagonal_at(&marks(&pins, sites));
        (sparse::weighted_sum(&[&matrix, &pinned], &[1.0; 2]), extra)
    }

    /// Keeps the part of a vector along the directions that the constraints leave free.
    pub(in crate::verify) fn project(&self, x: &mut [f64]) {
        if let Some(constraints) = &self.constraints {
            constraints.project(x);
        }
    }

    /// `xᵀD x`, the size against which the round-off of `xᵀQ x` is judged.
    pub(in crate::verify) fn scaled_square(&self, x: &[f64], scratch: &mut Scratch<f64>) -> f64 {
        scratch.with(x.len(), |scaled, _| {
            vector::update_with(scaled, x, &self.diagonal, |_, x, entry| x * entry);
            vector::dot(x, scaled)
        })
    }
}

/// The product with a model's `Q`, in the model's own scalar.
fn product_of<T: Real>(model: Model<T>) -> Box<Product> {
    if let Some(model) = (&model as &dyn Any).downcast_ref::<Model<f64>>() {
        let model = model.clone();
        return Box::new(move |x, out, scratch| model.apply(x, out, scratch));
    }
    Box::new(move |x, out, _| {
        let mut product = vec![T::zero(); x.len()];
        model.apply(&narrow(x), &mut product, &mut Scratch::new())?;
        vector::update(out, &product, |_, value| value.widen());
        Ok(())
    })
}

/// The sites that rows of one entry fix, and the other rows without those sites.
fn split_constraints(matrix: &Sparse) -> (Vec<usize>, Sparse) {
    let (single, others): (Vec<usize>, Vec<usize>) =
        (0..matrix.nrows()).partition(|&row| matrix.row(row).nnz() == 1);
    let fixed: Vec<usize> = single
        .iter()
        .map(|&row| matrix.row(row).col_indices()[0])
        .collect();
    let is_fixed = marks(&fixed, matrix.ncols());
    let equations = sparse::from_rows(others.len(), matrix.ncols(), |row, entries| {
        entries.extend(sparse::row(matrix, others[row]).filter(|entry| !is_fixed[entry.0]));
    });
    (fixed, equations)
}

/// The pivots of Gaussian elimination along the rows.
fn pivots(matrix: &Sparse) -> Vec<usize> {
    let mut reduced: Vec<(usize, BTreeMap<usize, f64>)> = Vec::new();
    for row in 0..matrix.nrows() {
        let mut entries: BTreeMap<usize, f64> = sparse::row(matrix, row).collect();
        for (pivot, earlier) in &reduced {
            let Some(factor) = entries.get(pivot).map(|value| value / earlier[pivot]) else {
                continue;
            };
            for (&site, value) in earlier {
                *entries.entry(site).or_default() -= factor * value;
            }
        }
        let pivot = entries
            .iter()
            .max_by(|a, b| a.1.abs().total_cmp(&b.1.abs()))
            .map(|entry| *entry.0);
        if let Some(pivot) = pivot {
            reduced.push((pivot, entries));
        }
    }
    reduced.into_iter().map(|row| row.0).collect()
}

fn marks(chosen: &[usize], sites: usize) -> Vec<bool> {
    let mut marks = vec![false; sites];
    for &site in chosen {
        marks[site] = true;
    }
    marks
}
