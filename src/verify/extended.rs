//! The dense reference's algebra in double-double arithmetic, for targets on which `f64` would lose
//! the digits that a right sampler keeps.

use faer::{Accum, MatMut, MatRef, Par};
use nalgebra::DMatrix;

use crate::DoubleDouble;
use crate::field::kernels::Kernels;

pub(super) type Wide = DMatrix<DoubleDouble>;

pub(super) fn widened(values: &[f64], rows: usize) -> Wide {
    let columns = values.len() / rows.max(1);
    Wide::from_iterator(rows, columns, values.iter().map(|&value| value.into()))
}

pub(super) fn rounded(matrix: &Wide) -> DMatrix<f64> {
    matrix.map(DoubleDouble::high)
}

fn view(matrix: &Wide) -> MatRef<'_, DoubleDouble> {
    MatRef::from_column_major_slice(matrix.as_slice(), matrix.nrows(), matrix.ncols())
}

fn view_mut(matrix: &mut Wide) -> MatMut<'_, DoubleDouble> {
    let (rows, columns) = matrix.shape();
    MatMut::from_column_major_slice_mut(matrix.as_mut_slice(), rows, columns)
}

/// `a b`. Zeros in `b` cost nothing.
pub(super) fn product(a: &Wide, b: &Wide) -> Wide {
    let mut c = Wide::zeros(a.nrows(), b.ncols());
    let one = DoubleDouble::ONE;
    DoubleDouble::product(
        view_mut(&mut c),
        Accum::Replace,
        view(a),
        view(b),
        one,
        Par::Seq,
    );
    c
}

/// `L`, with `L Lᵀ` a given matrix.
pub(super) struct Factor(Wide);

impl Factor {
    pub(super) fn new(mut matrix: Wide) -> Option<Self> {
        DoubleDouble::cholesky(view_mut(&mut matrix), Par::Seq).ok()?;
        matrix.fill_upper_triangle(DoubleDouble::ZERO, 1);
        Some(Self(matrix))
    }

    pub(super) fn lower(&self) -> &Wide {
        &self.0
    }

    /// `L⁻¹ x`.
    pub(super) fn solve_lower(&self, mut x: Wide) -> Wide {
        DoubleDouble::solve_lower(view(&self.0), view_mut(&mut x), Par::Seq);
        x
    }

    /// `L⁻ᵀ x`.
    pub(super) fn solve_upper(&self, mut x: Wide) -> Wide {
        DoubleDouble::solve_upper(view(&self.0).transpose(), view_mut(&mut x), Par::Seq);
        x
    }

    /// `(L Lᵀ)⁻¹ x`.
    pub(super) fn solve(&self, x: Wide) -> Wide {
        self.solve_upper(self.solve_lower(x))
    }
}
