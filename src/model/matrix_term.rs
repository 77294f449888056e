//! A term given by a precision matrix.
//!
//! Drawing from `N(0, Q)` needs some square root of `Q`. A diagonally dominant matrix, such as a
//! graph's Laplacian, has one for free: a row for each edge. Any other is factored on first use.

use std::sync::{Arc, OnceLock};

use super::quadratic::QuadraticTerm;
use super::rank::{MAX_PIVOTED, ROW_ROUND_OFF};
use crate::error::ensure;
use crate::field::{narrow, shape};
use crate::linalg::dense::{self, Root};
use crate::linalg::frontal::{Recursion, Sharing, eliminate, eliminate_split};
use crate::linalg::ordering::minimum_degree;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::{stored, vector};
use crate::once::try_once;
use crate::{Noise, Real, Result, Scratch};

const WHAT: &str = "the precision matrix";

pub(super) struct MatrixTerm<T> {
    matrix: Sparse,
    warnings: Vec<String>,
    pub rhs: Option<Vec<T>>,
    pub mean: Option<Vec<T>>,
    root: OnceLock<Result<SquareRoot<T>>>,
}

enum SquareRoot<T> {
    /// `R`, with `R Rᵀ = Q`.
    Sparse(Sparse),
    Dense(Root<T>),
    /// `Q` times a draw from `N(0, Q⁻¹)`.
    Factor(Recursion<T>),
}

impl<T: Real> MatrixTerm<T> {
    pub(super) fn new(matrix: &Sparse, grid: &[usize], mut warnings: Vec<String>) -> Result<Self> {
        let mut matrix = stored::symmetric_part(matrix, T::EPS, WHAT, &mut warnings)?;
        let size = matrix.nrows();
        let sites = shape::len(grid);
        ensure!(
            size == sites,
            Shape,
            "the precision matrix is {size}×{size}, but the field has {sites} unknowns"
        );
        restore_row_sums(&mut matrix, &mut warnings);
        Ok(Self {
            matrix,
            warnings,
            rhs: None,
            mean: None,
            root: OnceLock::new(),
        })
    }

    /// Takes an `R` with `R Rᵀ = Q`, so that none need be found.
    pub(super) fn set_root(&mut self, root: Sparse) {
        self.root = OnceLock::from(Ok(SquareRoot::Sparse(root)));
    }

    fn square_root(&self) -> Result<SquareRoot<T>> {
        // The edges' roots have only the digits of `f64`.
        if !T::IS_EXTENDED
            && let Some(edges) = edge_root(&self.matrix)
        {
            return Ok(SquareRoot::Sparse(edges));
        }
        let size = self.matrix.nrows();
        if size <= MAX_PIVOTED {
            let dense = narrow::<T>(nalgebra::DMatrix::from(&self.matrix).as_slice());
            return Root::new(&dense, size, WHAT).map(SquareRoot::Dense);
        }
        let tree = Arc::new(minimum_degree(&self.matrix)?);
        let factor = if T::IS_EXTENDED {
            // Raising the diagonal by its own round-off gives an intrinsic prior a factor too.
            let diagonal = sparse::diagonal(&self.matrix);
            let raise = sparse::diagonal_matrix(size, |site| 100.0 * T::EPS * diagonal[site]);
            eliminate_split(&tree, &self.matrix, &raise)
        } else {
            eliminate(&tree, &self.matrix, Sharing::None)
        };
        let (recursion, _) = factor.map_err(|error| {
            let need = "perturbing a large matrix needs it to be positive definite or diagonally \
                        dominant";
            let advice = "State the term as an operator. A factor would need only the sum of the \
                          terms to be definite.";
            error.context(need).advice(advice)
        })?;
        Ok(SquareRoot::Factor(recursion))
    }
}

/// If the rows sum to zero but for the digits that were stored, makes them do so in `f64`. Otherwise
/// those digits would decide whether the level is free, loosely held, or of negative variance.
fn restore_row_sums(matrix: &mut Sparse, warnings: &mut Vec<String>) {
    let precision = stored::precision(matrix.values());
    if precision <= f64::EPSILON {
        return;
    }
    let mut sums = Vec::with_capacity(matrix.nrows());
    let mut has_negative = false;
    for row in matrix.row_iter() {
        let sum: f64 = row.values().iter().sum();
        let size: f64 = row.values().iter().map(|value| value.abs()).sum();
        if sum.abs() > 2.0 * precision * size {
            return;
        }
        has_negative |= sum < -ROW_ROUND_OFF * size;
        sums.push(sum);
    }
    // Sums that are all positive may be a small ridge.
    if !has_negative {
        return;
    }
    for (row, column, value) in matrix.triplet_iter_mut() {
        if row == column {
            *value -= sums[row];
        }
    }
    let most = sums.iter().fold(0.0, |most, sum| sum.abs().max(most));
    warnings.push(format!(
        "the rows of {WHAT} sum to zero, but for errors of up to {most:.1e}. Those were taken for \
         the round-off of its stored digits, and taken off the diagonal."
    ));
}

/// `R` with `R Rᵀ = matrix`: a column for each off-diagonal pair, and one for each diagonal's
/// excess.
fn edge_root(matrix: &Sparse) -> Option<Sparse> {
    let mut columns: Vec<[(usize, f64); 2]> = Vec::new();
    for (site, diagonal) in sparse::diagonal(matrix).into_iter().enumerate() {
        let neighbours = sparse::row(matrix, site).filter(|entry| entry.0 != site);
        let excess = diagonal - neighbours.clone().map(|entry| entry.1.abs()).sum::<f64>();
        if excess < -ROW_ROUND_OFF * diagonal {
            return None;
        }
        if excess > 0.0 {
            columns.push([(site, excess.sqrt()), (site, 0.0)]);
        }
        for (other, value) in neighbours.filter(|entry| entry.0 < site) {
            let size = value.abs().sqrt();
            columns.push([(site, size), (other, size.copysign(value))]);
        }
    }
    Some(
        sparse::from_rows(columns.len(), matrix.nrows(), |at, entries| {
            entries.extend(columns[at])
        })
        .transpose(),
    )
}

impl<T: Real> QuadraticTerm<T> for MatrixTerm<T> {
    fn add_apply(&self, x: &[T], weight: f64, out: &mut [T], _: &mut Scratch<T>) -> Result<()> {
        sparse::add_product(out, weight, &self.matrix, x);
        Ok(())
    }

    fn add_perturbation(
        &self,
        noise: &mut dyn Noise<T>,
        scale: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        match try_once(&self.root, || self.square_root())? {
            SquareRoot::Sparse(root) => scratch.with(root.ncols(), |white, _| {
                noise.fill_normal(white);
                sparse::add_product(out, scale, root, white);
            }),
            SquareRoot::Dense(root) => scratch.with(root.rank() + out.len(), |room, _| {
                let (white, draw) = room.split_at_mut(root.rank());
                noise.fill_normal(white);
                dense::multiply(draw, root.matrix(), white);
                vector::add_scaled(out, scale, draw);
            }),
            SquareRoot::Factor(recursion) => scratch.with(out.len(), |draw, scratch| {
                noise.fill_normal(draw);
                recursion.downward(draw, scratch);
                sparse::add_product(out, scale, &self.matrix, draw);
            }),
        }
        Ok(())
    }

    fn rhs(&self) -> Option<&[T]> {
        self.rhs.as_deref()
    }

    fn needs_a_factor(&self) -> bool {
        let is_dominant = |site: usize| {
            let signed = |(other, value): (usize, f64)| {
                if other == site {
                    value * (1.0 + ROW_ROUND_OFF)
                } else {
                    -value.abs()
                }
            };
            sparse::row(&self.matrix, site).map(signed).sum::<f64>() >= 0.0
        };
        let has_root = matches!(self.root.get(), Some(Ok(SquareRoot::Sparse(_))));
        !has_root && !(0..self.matrix.nrows()).all(is_dominant)
    }

    fn centre(&self) -> Option<&[T]> {
        self.mean.as_deref()
    }

    fn warnings(&self) -> &[String] {
        &self.warnings
    }

    fn sparse(&self) -> Option<Sparse> {
        Some(self.matrix.clone())
    }

    fn stored(&self) -> Option<&Sparse> {
        Some(&self.matrix)
    }
}
