//! Conversions between fields and nalgebra's types.
//!
//! nalgebra stores a matrix column by column, and a field is stored row by row. So these go by
//! index, never by storage: entry `(row, column)` of a matrix is site `[row, column]` of a field.

use nalgebra::{DMatrix, DVector, Dim, Matrix, RawStorage, SVector};
use nalgebra_sparse::{CooMatrix, CscMatrix, CsrMatrix};

use super::{Field, Real, Values};

fn field_of<T: Real, R: Dim, C: Dim, S: RawStorage<T, R, C>>(
    matrix: &Matrix<T, R, C, S>,
) -> Field<T, 2> {
    Field::from_fn(matrix.shape().into(), |[row, column]| matrix[(row, column)])
}

impl<T: Real> From<&DVector<T>> for Field<T, 1> {
    fn from(vector: &DVector<T>) -> Self {
        vector.as_slice().to_vec().into()
    }
}

impl<T: Real> From<DVector<T>> for Field<T, 1> {
    fn from(vector: DVector<T>) -> Self {
        Vec::from(vector.data).into()
    }
}

impl<T: Real, const N: usize> From<SVector<T, N>> for Field<T, 1> {
    fn from(vector: SVector<T, N>) -> Self {
        vector.as_slice().to_vec().into()
    }
}

impl<T: Real> From<&DMatrix<T>> for Field<T, 2> {
    fn from(matrix: &DMatrix<T>) -> Self {
        field_of(matrix)
    }
}

impl<T: Real> From<DMatrix<T>> for Field<T, 2> {
    fn from(matrix: DMatrix<T>) -> Self {
        field_of(&matrix)
    }
}

impl<T: Real, const D: usize> From<&Field<T, D>> for DVector<T> {
    fn from(field: &Field<T, D>) -> Self {
        Self::from_column_slice(field.as_slice())
    }
}

impl<T: Real, const D: usize> From<Field<T, D>> for DVector<T> {
    fn from(field: Field<T, D>) -> Self {
        Self::from_vec(field.into_vec())
    }
}

impl<T: Real> From<&Field<T, 2>> for DMatrix<T> {
    fn from(field: &Field<T, 2>) -> Self {
        let [rows, columns] = field.shape();
        Self::from_row_slice(rows, columns, field.as_slice())
    }
}

impl<T: Real> From<Field<T, 2>> for DMatrix<T> {
    fn from(field: Field<T, 2>) -> Self {
        Self::from(&field)
    }
}

/// A single column is a flat list, and any other matrix is a field of two axes.
impl<T: Real, R: Dim, C: Dim, S: RawStorage<T, R, C>> From<&Matrix<T, R, C, S>> for Values<T> {
    fn from(matrix: &Matrix<T, R, C, S>) -> Self {
        if matrix.ncols() == 1 {
            matrix.iter().copied().collect::<Vec<T>>().into()
        } else {
            field_of(matrix).into()
        }
    }
}

impl<T: Real, R: Dim, C: Dim, S: RawStorage<T, R, C>> From<Matrix<T, R, C, S>> for Values<T> {
    fn from(matrix: Matrix<T, R, C, S>) -> Self {
        Self::from(&matrix)
    }
}

/// A sparse matrix is a field of two axes that is zero wherever no entry is stored.
macro_rules! from_sparse {
    ($($sparse:ty),*) => {$(
        impl<T: Real> From<$sparse> for Field<T, 2> {
            fn from(matrix: $sparse) -> Self {
                let mut field = Self::zeros([matrix.nrows(), matrix.ncols()]);
                for (row, column, &value) in matrix.triplet_iter() {
                    field[[row, column]] += value;
                }
                field
            }
        }

        impl<T: Real> From<$sparse> for Values<T> {
            fn from(matrix: $sparse) -> Self {
                Field::from(matrix).into()
            }
        }
    )*};
}

from_sparse!(CsrMatrix<T>, CscMatrix<T>, CooMatrix<T>);
from_sparse!(&CsrMatrix<T>, &CscMatrix<T>, &CooMatrix<T>);
