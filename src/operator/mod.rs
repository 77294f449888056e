//! Linear maps with their adjoints.
//!
//! | Map | Type |
//! | --- | --- |
//! | Identity, diagonal | [`Identity`], [`Diagonal`] |
//! | Dense or sparse matrix | [`DenseMatrix`], [`SparseMatrix`] |
//! | Blur, differences, Laplacian | [`Convolution`] |
//! | Mask, decimation | [`Selection`] |
//! | Block mean | [`BlockMean`] |
//! | One after another; side by side | [`Operator::then`]; [`Stack`] |
//! | Your own | [`Closures`], or implement [`Operator`] |

mod adjoint;
mod block_mean;
mod closures;
mod combine;
mod convolution;
mod matrix;
mod padding;
mod selection;
pub(crate) mod symbol;

use std::sync::Arc;

use nalgebra_sparse::CsrMatrix;

pub use adjoint::check_adjoint;
pub use block_mean::BlockMean;
pub use closures::Closures;
pub use combine::{Composition, Stack};
pub use convolution::Convolution;
pub(crate) use convolution::{Extent, laplacian_kernel};
pub use matrix::{DenseMatrix, Diagonal, Identity, SparseMatrix};
pub use selection::Selection;
pub use symbol::Symbol;

use crate::field::shape;
use crate::{Real, Result, Scratch, Values};

/// A linear map `M` and its adjoint `Mᵀ`, on row-major values.
///
/// The two maps are enough for the dense and perturbation-optimisation samplers. Offering
/// [`sparse`](Self::sparse) opens the Cholesky and tree samplers, and [`symbol`](Self::symbol) the
/// Fourier one.
pub trait Operator<T: Real>: Send + Sync {
    /// The shape of `x`.
    fn input_shape(&self) -> &[usize];

    /// The shape of `M x`.
    fn output_shape(&self) -> &[usize];

    /// Overwrites `y` with `M x`. The caller has checked both lengths.
    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>);

    /// Overwrites `x` with `Mᵀ y`. The caller has checked both lengths.
    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>);

    /// `M` as a sparse matrix, if it has one.
    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        None
    }

    /// `M` in the Fourier domain, if it filters its input. Samplers trust it: nothing compares it with `apply`.
    fn symbol(&self) -> Option<Symbol> {
        None
    }

    /// The rank of `M`, if its structure gives it.
    fn rank(&self) -> Option<usize> {
        None
    }

    /// The number of columns of `M`.
    fn input_len(&self) -> usize {
        shape::len(self.input_shape())
    }

    /// The number of rows of `M`.
    fn output_len(&self) -> usize {
        shape::len(self.output_shape())
    }

    /// `M x` in a new vector, after checking the shape of `x`.
    fn map(&self, x: impl Into<Values<T>>) -> Result<Vec<T>>
    where
        Self: Sized,
    {
        let x = x
            .into()
            .shaped(self.input_shape(), "the operator's input")?;
        let mut y = vec![T::zero(); self.output_len()];
        self.apply(&x, &mut y, &mut Scratch::new());
        Ok(y)
    }

    /// The operator that applies this one, and then `next`.
    fn then(self, next: impl Operator<T> + 'static) -> Result<Composition<T>>
    where
        Self: Sized + 'static,
    {
        Composition::new(Arc::new(self), Arc::new(next))
    }
}

/// Lets several terms share one operator, and lets its type be chosen at run time.
impl<T: Real, O: Operator<T> + ?Sized> Operator<T> for Arc<O> {
    fn input_shape(&self) -> &[usize] {
        (**self).input_shape()
    }

    fn output_shape(&self) -> &[usize] {
        (**self).output_shape()
    }

    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>) {
        (**self).apply(x, y, scratch);
    }

    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) {
        (**self).apply_adjoint(y, x, scratch);
    }

    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        (**self).sparse()
    }

    fn symbol(&self) -> Option<Symbol> {
        (**self).symbol()
    }

    fn rank(&self) -> Option<usize> {
        (**self).rank()
    }
}

/// Implements the two shape methods from fields of the operator.
macro_rules! shapes {
    ($input:ident => $output:ident) => {
        fn input_shape(&self) -> &[usize] {
            &self.$input
        }

        fn output_shape(&self) -> &[usize] {
            &self.$output
        }
    };
}

use shapes;
