//! A matrix `R` that is easy to invert, with `RᵀR` equal or close to the precision.

use std::sync::Arc;

use super::precision::Precision;
use crate::error::ensure;
use crate::field::{shape, widen};
use crate::linalg::fft::{Fft, complex};
use crate::linalg::frontal::{Recursion, Sharing, Structure, eliminate};
use crate::linalg::ordering::{dissect, dissect_by_levels, minimum_degree};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::model::Model;
use crate::{Real, Result, Scratch};

pub(super) enum Root {
    /// The roots of the diagonal.
    Diagonal(Vec<f64>),
    /// The roots of a circulant's eigenvalues.
    Circulant(Fft<f64>, Vec<f64>),
    /// `R = Pᵀ Lᵀ P`, from a sparse Cholesky factor.
    Factor(Recursion<f64>),
}

impl Root {
    pub(super) fn diagonal(precision: &Precision) -> Self {
        Self::Diagonal(
            precision
                .diagonal
                .iter()
                .map(|entry| entry.sqrt())
                .collect(),
        )
    }

    /// The factor of a matrix, unless it takes more than this many operations.
    pub(super) fn factor(matrix: &Sparse, grid: &[usize], max_operations: f64) -> Result<Self> {
        let (tree, sharing) = order(matrix, grid)?;
        let operations = tree.operations();
        ensure!(
            operations <= max_operations,
            TooLarge,
            "a factor takes {operations:.0e} operations"
        );
        Ok(Self::Factor(eliminate(&Arc::new(tree), matrix, sharing)?.0))
    }

    /// The circulant nearest to the terms and to the rows `extra`.
    pub(super) fn circulant<T: Real>(model: &Model<T>, extra: &Sparse) -> Result<Self> {
        let fft = Fft::<f64>::new(&model.shape);
        let nearest = crate::solve::Circulant::of(model, &model.spectra(), Fft::new(&model.shape))?;
        let mut eigenvalues: Vec<f64> = widen(nearest.inverse_eigenvalues())
            .iter()
            .map(|inverse| inverse.recip())
            .collect();
        for row in 0..extra.nrows() {
            let mut field = vec![0.0; fft.sites()];
            for (site, entry) in sparse::row(extra, row) {
                field[site] = entry;
            }
            let sites = fft.sites() as f64;
            vector::update(
                &mut eigenvalues,
                complex(&fft.spectrum_of(&field)),
                |sum, value| sum + value.norm_sqr() / sites,
            );
        }
        Ok(Self::Circulant(
            fft,
            eigenvalues.iter().map(|value| value.sqrt()).collect(),
        ))
    }

    /// `x ← R x`, for fields laid end to end.
    pub(super) fn multiply(&self, fields: &mut [f64], scratch: &mut Scratch<f64>) {
        match self {
            Self::Diagonal(roots) => {
                for x in fields.chunks_exact_mut(roots.len()) {
                    vector::multiply(x, roots);
                }
            }
            Self::Circulant(fft, roots) => {
                for x in fields.chunks_exact_mut(fft.sites()) {
                    filter(fft, x, roots, |root| root, scratch);
                }
            }
            Self::Factor(recursion) => recursion.whiten(fields, scratch),
        }
    }

    /// `x ← R⁻¹x`.
    pub(super) fn solve(&self, x: &mut [f64], scratch: &mut Scratch<f64>) {
        match self {
            Self::Diagonal(roots) => vector::update(x, roots, |x, root| x / root),
            Self::Circulant(fft, roots) => filter(fft, x, roots, f64::recip, scratch),
            Self::Factor(recursion) => recursion.downward(x, scratch),
        }
    }

    /// `x ← R⁻ᵀx`.
    pub(super) fn solve_transposed(&self, x: &mut [f64], scratch: &mut Scratch<f64>) {
        match self {
            Self::Factor(recursion) => recursion.upward(x, scratch),
            _ => self.solve(x, scratch),
        }
    }

    /// `out ← A x`, where `A = R⁻ᵀ Q̃ R⁻¹`.
    pub(super) fn apply_scaled(
        &self,
        precision: &Precision,
        x: &[f64],
        out: &mut [f64],
        scratch: &mut Scratch<f64>,
    ) -> Result<()> {
        scratch.with(x.len(), |solved, scratch| {
            solved.copy_from_slice(x);
            self.solve(solved, scratch);
            precision.apply_definite(solved, out, scratch)
        })?;
        self.solve_transposed(out, scratch);
        Ok(())
    }

    /// The rough cost of a product with `R⁻ᵀ Q R⁻¹`, against one with `Q`.
    pub(super) fn cost(&self) -> usize {
        match self {
            Self::Diagonal(_) => 1,
            Self::Circulant(..) => 2,
            Self::Factor(_) => 4,
        }
    }
}

fn filter(
    fft: &Fft<f64>,
    x: &mut [f64],
    roots: &[f64],
    gain: impl Fn(f64) -> f64,
    scratch: &mut Scratch<f64>,
) {
    // A round trip multiplies by the number of sites.
    let scale = 1.0 / fft.sites() as f64;
    fft.filter(x, scratch, |spectrum| {
        vector::update(spectrum, roots, |value, root| value * (scale * gain(root)))
    });
}

/// Nested dissection of the grid if the couplings follow it, and otherwise the best on the graph.
fn order(matrix: &Sparse, grid: &[usize]) -> Result<(Structure, Sharing)> {
    let axes = shape::squeeze(grid);
    let longest = axes.iter().copied().max().unwrap_or(1);
    if axes.len() > 1 && 4 * sparse::reach(matrix, grid, true) <= longest {
        return Ok((dissect(matrix, grid), Sharing::IdenticalSubtrees));
    }
    let (by_degree, by_levels) = (minimum_degree(matrix)?, dissect_by_levels(matrix));
    let best = if by_degree.operations() <= by_levels.operations() {
        by_degree
    } else {
        by_levels
    };
    Ok((best, Sharing::None))
}
