//! The algebra of realising a tree model from the prior's covariance `P`: Fieguth's (15) to (17).
//!
//! A state is a few linear functions of the field, `z(s) = F(s) z`. The model (14) takes each
//! state's law given its parent's from the prior:
//!
//! ```text
//! P(s₁, s₂)  = F(s₁) P F(s₂)ᵀ                        (15)
//! A(s)       = P(s, ps) P(ps, ps)⁻¹                  (16)
//! B(s) B(s)ᵀ = P(s, s) − A(s) P(ps, ps) A(s)ᵀ        (17)
//! ```
//!
//! `F(s)` is sparse, so only single entries of `P` are read. A state of `d` values costs `O(d³)`.
//!
//! The paper inverts `P(ps, ps)`, which may be singular. Here (16) uses only a subset of the
//! parent's values that determines the rest, and `A` has columns of zeros for the others.

use faer::{MatMut, MatRef, Par};
use nalgebra::DMatrix;

use crate::Result;
use crate::error::ensure;
use crate::field::kernels::Kernels;
use crate::field::shape;
use crate::linalg::dense::Root;
use crate::model::Split;

/// A negative eigenvalue of (17) is taken for round-off up to this fraction of the largest prior
/// variance. A smaller value would refuse very smooth priors, and a larger one would let indefinite
/// ones pass.
const ROUND_OFF: f64 = 1e-7;

/// One row of `F(s)`: a linear function of the field.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Functional {
    Pixel(usize),
    /// What a measurement measures: a row of `C` in (5).
    Datum(usize),
}

/// The Cholesky factor `P(ps, ps) = L Lᵀ`, over a subset of the parent's values that determines the
/// rest.
#[derive(Default)]
pub(super) struct ParentFactor {
    /// The places of that subset in the parent's state.
    pivots: Vec<usize>,
    l: Vec<f64>,
}

/// The prior's covariance `P`, read an entry at a time.
pub(super) struct Prior<'a> {
    split: &'a Split,
    axes: usize,
    /// Each pixel's coordinates, end to end.
    coordinates: Vec<usize>,
}

impl<'a> Prior<'a> {
    pub(super) fn new(split: &'a Split, grid: &[usize]) -> Self {
        let mut coordinates = Vec::new();
        shape::for_each(grid, |at| coordinates.extend_from_slice(at));
        Self {
            split,
            axes: grid.len(),
            coordinates,
        }
    }

    pub(super) fn coordinates(&self, pixel: usize) -> &[usize] {
        &self.coordinates[pixel * self.axes..][..self.axes]
    }

    /// (15): `P(s₁, s₂) = F(s₁) P F(s₂)ᵀ`.
    fn p(&self, f1: &[Functional], f2: &[Functional]) -> DMatrix<f64> {
        DMatrix::from_fn(f1.len(), f2.len(), |row, column| {
            self.covariance(f1[row], f2[column])
        })
    }

    /// One entry of (15).
    fn covariance(&self, a: Functional, b: Functional) -> f64 {
        match (a, b) {
            (Functional::Pixel(a), Functional::Pixel(b)) => self
                .split
                .covariance
                .between(self.coordinates(a), self.coordinates(b)),
            (Functional::Datum(datum), other) | (other, Functional::Datum(datum)) => {
                let row = self.split.data[datum].row.iter();
                row.map(|&(pixel, weight)| {
                    weight * self.covariance(Functional::Pixel(pixel), other)
                })
                .sum()
            }
        }
    }

    /// Factors `P(ps, ps)` once, for all the children of a node whose state is `f_ps`.
    pub(super) fn factor(&self, f_ps: &[Functional]) -> Result<ParentFactor> {
        let p = self.p(f_ps, f_ps);
        let root = Root::new(p.as_slice(), f_ps.len(), "the prior's covariance")?;
        let (pivots, l) = root.pivot_triangle();
        Ok(ParentFactor { pivots, l })
    }

    /// `A(s)` and `B(s)` for the values `f_s`, given the parent's state `f_ps`: (16) and (17).
    pub(super) fn a_and_b(
        &self,
        f_s: &[Functional],
        f_ps: &[Functional],
        parent: &ParentFactor,
    ) -> Result<(DMatrix<f64>, DMatrix<f64>)> {
        let rank = parent.pivots.len();
        let l = MatRef::from_column_major_slice(&parent.l, rank, rank);
        let independent: Vec<_> = parent.pivots.iter().map(|&pivot| f_ps[pivot]).collect();

        // W = L⁻¹ P(ps, s), so that Wᵀ W = A P(ps, ps) Aᵀ.
        let mut w = self.p(&independent, f_s);
        f64::solve_lower(l, view_mut(&mut w), Par::Seq);

        // (17): B Bᵀ = P(s, s) − Wᵀ W.
        let p_s = self.p(f_s, f_s);
        let b = noise_root(&p_s - w.transpose() * &w, &p_s)?;

        // (16): Aᵀ = L⁻ᵀ W.
        let mut a_transposed = w;
        f64::solve_upper(l.transpose(), view_mut(&mut a_transposed), Par::Seq);
        let mut a = DMatrix::zeros(f_s.len(), f_ps.len());
        for (&pivot, row) in parent.pivots.iter().zip(a_transposed.row_iter()) {
            a.set_column(pivot, &row.transpose());
        }
        Ok((a, b))
    }
}

/// `B`, from `q = B Bᵀ`. The prior covariance `p_s` sets the scale of round-off.
fn noise_root(q: DMatrix<f64>, p_s: &DMatrix<f64>) -> Result<DMatrix<f64>> {
    let size = q.nrows();
    if let Ok(root) = Root::new(q.as_slice(), size, "") {
        return Ok(DMatrix::from_column_slice(
            size,
            root.rank(),
            root.columns(),
        ));
    }
    // A very smooth prior leaves only round-off along some directions, of either sign. So take B =
    // V Λ^½ as in (3), with the negative eigenvalues set to zero.
    let eigen = q.symmetric_eigen();
    let least = eigen.eigenvalues.min();
    ensure!(
        least >= -ROUND_OFF * p_s.amax(),
        NotPositiveDefinite,
        "the prior's covariance is not positive semidefinite: a conditional variance is {least:.2e}"
    );
    let roots = eigen.eigenvalues.map(|value| value.max(0.0).sqrt());
    Ok(eigen.eigenvectors * DMatrix::from_diagonal(&roots))
}

fn view_mut(matrix: &mut DMatrix<f64>) -> MatMut<'_, f64> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}
