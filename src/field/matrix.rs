//! A matrix in any of nalgebra's formats.

use nalgebra::{DMatrix, Dim, Matrix, RawStorage};
use nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};

use super::Real;
use crate::{Result, memory};

/// A matrix in any of nalgebra's formats: dense, CSR, CSC or COO, owned or borrowed.
///
/// Arguments of type `impl Into<AnyMatrix<T>>` take them all, with fixed-size matrices and views.
/// Entry `(i, j)` is always row `i` and column `j`. Repeated entries of a COO matrix add up.
///
/// ```
/// use gaussdraw::Gaussian;
/// use gaussdraw::nalgebra::{self, dmatrix, dvector};
/// use gaussdraw::nalgebra_sparse::CscMatrix;
///
/// let dense = dmatrix![2.0, -1.0; -1.0, 2.0];
/// let a = Gaussian::from_precision_matrix(dvector![0.0, 1.0], CscMatrix::from(&dense))?;
/// let b = Gaussian::from_precision_matrix([0.0, 1.0], dense)?;
/// assert_eq!(a.rhs()?, b.rhs()?);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct AnyMatrix<T>(Format<T>);

#[derive(Clone, Debug)]
enum Format<T> {
    Dense(DMatrix<T>),
    Sparse(CsrMatrix<T>),
}

impl<T: Real> AnyMatrix<T> {
    /// Takes a dense matrix without the copy that the general conversion makes.
    pub(crate) fn dense(matrix: DMatrix<T>) -> Self {
        Self(Format::Dense(matrix))
    }

    pub(crate) fn into_csr(self) -> CsrMatrix<T> {
        match self.0 {
            Format::Dense(matrix) => CsrMatrix::from(&matrix),
            Format::Sparse(matrix) => matrix,
        }
    }

    /// Fails if the zeros of a sparse matrix would not fit in memory.
    #[cfg(feature = "io")]
    pub(crate) fn sides(&self) -> (usize, usize) {
        match &self.0 {
            Format::Dense(matrix) => matrix.shape(),
            Format::Sparse(matrix) => (matrix.nrows(), matrix.ncols()),
        }
    }

    /// The dense matrix in another scalar. One of the same size takes over the memory.
    pub(crate) fn into_dense_as<U: Real>(self, convert: impl Fn(T) -> U) -> Result<DMatrix<U>> {
        let matrix = self.into_dense()?;
        let (rows, columns) = matrix.shape();
        let values = Vec::from(matrix.data).into_iter().map(convert);
        Ok(DMatrix::from_vec(rows, columns, values.collect()))
    }

    pub(crate) fn into_dense(self) -> Result<DMatrix<T>> {
        match self.0 {
            Format::Dense(matrix) => Ok(matrix),
            Format::Sparse(matrix) => {
                let (rows, columns) = (matrix.nrows(), matrix.ncols());
                let bytes = rows as f64 * columns as f64 * size_of::<T>() as f64;
                memory::require(bytes, &format!("a dense {rows}×{columns} matrix"))?;
                Ok(DMatrix::from(&matrix))
            }
        }
    }
}

impl<T: Real, R: Dim, C: Dim, S: RawStorage<T, R, C>> From<&Matrix<T, R, C, S>> for AnyMatrix<T> {
    fn from(matrix: &Matrix<T, R, C, S>) -> Self {
        let (rows, columns) = matrix.shape();
        let dense = DMatrix::from_fn(rows, columns, |row, column| matrix[(row, column)]);
        Self(Format::Dense(dense))
    }
}

impl<T: Real, R: Dim, C: Dim, S: RawStorage<T, R, C>> From<Matrix<T, R, C, S>> for AnyMatrix<T> {
    fn from(matrix: Matrix<T, R, C, S>) -> Self {
        Self::from(&matrix)
    }
}

impl<T: Real> From<CsrMatrix<T>> for AnyMatrix<T> {
    fn from(matrix: CsrMatrix<T>) -> Self {
        Self(Format::Sparse(matrix))
    }
}

impl<T: Real> From<&CsrMatrix<T>> for AnyMatrix<T> {
    fn from(matrix: &CsrMatrix<T>) -> Self {
        Self::from(matrix.clone())
    }
}

impl<T: Real> From<&CscMatrix<T>> for AnyMatrix<T> {
    fn from(matrix: &CscMatrix<T>) -> Self {
        Self::from(CsrMatrix::from(matrix))
    }
}

impl<T: Real> From<CscMatrix<T>> for AnyMatrix<T> {
    fn from(matrix: CscMatrix<T>) -> Self {
        Self::from(&matrix)
    }
}

impl<T: Real> From<&CooMatrix<T>> for AnyMatrix<T> {
    fn from(matrix: &CooMatrix<T>) -> Self {
        Self::from(CsrMatrix::from(matrix))
    }
}

impl<T: Real> From<CooMatrix<T>> for AnyMatrix<T> {
    fn from(matrix: CooMatrix<T>) -> Self {
        Self::from(&matrix)
    }
}
