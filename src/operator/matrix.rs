//! Operators given by their entries.

use std::marker::PhantomData;

use faer::MatRef;
use nalgebra::DMatrix;
use nalgebra_sparse::CsrMatrix;

use super::{Operator, Symbol, shapes};
use crate::error::error;
use crate::linalg::{dense, sparse, vector};
use crate::{AnyMatrix, Real, Result, Scratch, Values};

/// `y = x`.
#[derive(Clone, Debug)]
pub struct Identity<T> {
    shape: Vec<usize>,
    scalar: PhantomData<T>,
}

impl<T: Real> Identity<T> {
    /// The identity on fields of this shape.
    pub fn new(shape: impl AsRef<[usize]>) -> Self {
        Self {
            shape: shape.as_ref().to_vec(),
            scalar: PhantomData,
        }
    }
}

impl<T: Real> Operator<T> for Identity<T> {
    crate::operator::built_in!();
    shapes!(shape => shape);

    fn apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) {
        y.copy_from_slice(x);
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], _: &mut Scratch<T>) {
        x.copy_from_slice(y);
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        Some(CsrMatrix::identity(self.input_len()))
    }

    fn symbol(&self) -> Option<Symbol> {
        Some(Symbol::single(None, None))
    }
}

/// `y[i] = factors[i] · x[i]`.
#[derive(Clone, Debug)]
pub struct Diagonal<T> {
    shape: Vec<usize>,
    factors: Vec<T>,
}

impl<T: Real> Diagonal<T> {
    /// Multiplication by `factors`, site by site.
    pub fn new(factors: impl Into<Values<T>>) -> Result<Self> {
        let factors = factors.into();
        let shape = factors.shape.clone();
        Ok(Self {
            factors: factors.finite(&shape, "the diagonal")?,
            shape,
        })
    }
}

impl<T: Real> Operator<T> for Diagonal<T> {
    crate::operator::built_in!();
    shapes!(shape => shape);

    fn apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) {
        vector::update_with(y, x, &self.factors, |_, x, factor| x * factor);
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) {
        self.apply(y, x, scratch);
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        Some(sparse::diagonal_matrix(self.factors.len(), |at| {
            self.factors[at].widen()
        }))
    }
}

fn refuse_infinite<T: Real>(mut entries: impl Iterator<Item = (usize, usize, T)>) -> Result<()> {
    match entries.find(|entry| !entry.2.is_finite()) {
        Some((row, column, value)) => Err(error!(
            NotFinite,
            "entry ({row}, {column}) of the operator, counting from 0, is {value}"
        )),
        None => Ok(()),
    }
}

/// `y = M x` for a dense matrix.
#[derive(Clone, Debug)]
pub struct DenseMatrix<T> {
    input: [usize; 1],
    output: [usize; 1],
    matrix: DMatrix<T>,
}

impl<T: Real> DenseMatrix<T> {
    /// Multiplication by `matrix`, whose entries must be finite.
    pub fn new(matrix: DMatrix<T>) -> Result<Self> {
        let rows = matrix.nrows();
        refuse_infinite(
            matrix
                .iter()
                .enumerate()
                .map(|(at, &value)| (at % rows, at / rows, value)),
        )?;
        Ok(Self::from_finite(matrix))
    }

    /// Like [`new`](Self::new), for a matrix in any format.
    pub fn from_matrix(matrix: impl Into<AnyMatrix<T>>) -> Result<Self> {
        Self::new(matrix.into().into_dense()?)
    }

    pub(crate) fn from_finite(matrix: DMatrix<T>) -> Self {
        Self {
            input: [matrix.ncols()],
            output: [matrix.nrows()],
            matrix,
        }
    }

    fn view(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice(self.matrix.as_slice(), self.output[0], self.input[0])
    }
}

impl<T: Real> Operator<T> for DenseMatrix<T> {
    crate::operator::built_in!();
    shapes!(input => output);

    fn apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) {
        dense::multiply(y, self.view(), x);
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], _: &mut Scratch<T>) {
        dense::multiply(x, self.view().transpose(), y);
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        Some(sparse::from_dense(&self.matrix))
    }
}

/// `y = M x` for a sparse matrix, whose entries are stored as `E`.
#[derive(Clone, Debug)]
pub struct SparseMatrix<T, E = T> {
    input: [usize; 1],
    output: [usize; 1],
    matrix: CsrMatrix<E>,
    scalar: PhantomData<T>,
}

impl<T: Real, E: Real> SparseMatrix<T, E> {
    /// Like [`new`](SparseMatrix::new), but the entries keep their own digits.
    pub(crate) fn unrounded(matrix: CsrMatrix<E>) -> Result<Self> {
        refuse_infinite(
            matrix
                .triplet_iter()
                .map(|(row, column, &value)| (row, column, value)),
        )?;
        Ok(Self {
            input: [matrix.ncols()],
            output: [matrix.nrows()],
            matrix,
            scalar: PhantomData,
        })
    }
}

impl<T: Real> SparseMatrix<T> {
    /// Multiplication by `matrix`, whose entries must be finite.
    pub fn new(matrix: CsrMatrix<T>) -> Result<Self> {
        Self::unrounded(matrix)
    }

    /// Like [`new`](Self::new), for a matrix in any format.
    pub fn from_matrix(matrix: impl Into<AnyMatrix<T>>) -> Result<Self> {
        Self::new(matrix.into().into_csr())
    }
}

impl<T: Real, E: Real> Operator<T> for SparseMatrix<T, E> {
    crate::operator::built_in!();
    shapes!(input => output);

    fn apply(&self, x: &[T], y: &mut [T], _: &mut Scratch<T>) {
        y.fill(T::zero());
        sparse::add_product(y, 1.0, &self.matrix, x);
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], _: &mut Scratch<T>) {
        x.fill(T::zero());
        for (row, entries) in self.matrix.row_iter().enumerate() {
            for (&column, &value) in entries.col_indices().iter().zip(entries.values()) {
                let value = if T::IS_EXTENDED {
                    T::from_double_double(value.to_double_double())
                } else {
                    T::of(value.widen())
                };
                x[column] += value * y[row];
            }
        }
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        Some(sparse::convert(&self.matrix))
    }
}
