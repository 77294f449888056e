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
mod forms;
mod matrix;
mod selection;
pub(crate) mod symbol;

use std::fmt;
use std::sync::Arc;

use nalgebra_sparse::CsrMatrix;

pub use adjoint::check_adjoint;
pub use block_mean::BlockMean;
pub use closures::Closures;
pub use combine::{Composition, Stack};
pub use convolution::Convolution;
pub(crate) use convolution::{Extent, laplacian_kernel};
pub(crate) use forms::check_forms;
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
///
/// An operator that can fail, such as a call to another program, also implements
/// [`try_apply`](Self::try_apply) and [`try_apply_adjoint`](Self::try_apply_adjoint). Samplers and
/// the harness call those, and hand an error back to their caller as it is.
pub trait Operator<T: Real>: Send + Sync {
    /// The shape of `x`.
    fn input_shape(&self) -> &[usize];

    /// The shape of `M x`.
    fn output_shape(&self) -> &[usize];

    /// Overwrites `y` with `M x`. The caller has checked both lengths.
    fn apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>);

    /// Overwrites `x` with `Mᵀ y`. The caller has checked both lengths.
    fn apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>);

    /// [`apply`](Self::apply), for an operator that can fail.
    fn try_apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        self.apply(x, y, scratch);
        Ok(())
    }

    /// [`apply_adjoint`](Self::apply_adjoint), for an operator that can fail.
    fn try_apply_adjoint(&self, y: &[T], x: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
        self.apply_adjoint(y, x, scratch);
        Ok(())
    }

    /// `M` as a sparse matrix, if it has one. Building a model compares it with `apply`.
    fn sparse(&self) -> Option<CsrMatrix<f64>> {
        None
    }

    /// `M` in the Fourier domain, if it filters its input. Building a model compares it with
    /// `apply`.
    fn symbol(&self) -> Option<Symbol> {
        None
    }

    /// The rank of `M`, if its structure gives it.
    fn rank(&self) -> Option<usize> {
        None
    }

    /// Whether it is made of this crate's operators alone, whose forms need no comparing.
    #[doc(hidden)]
    fn is_built_in(&self, _: Sealed) -> bool {
        false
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
        self.try_apply(&x, &mut y, &mut Scratch::new())?;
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

impl<T: Real> fmt::Debug for dyn Operator<T> + '_ {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Operator")
            .field("input", &self.input_shape())
            .field("output", &self.output_shape())
            .finish_non_exhaustive()
    }
}

/// A pointer lets an operator's type be chosen at run time, and lets several terms share one.
macro_rules! forward_through {
    ($pointer:ident) => {
        impl<T: Real, O: Operator<T> + ?Sized> Operator<T> for $pointer<O> {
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

            fn try_apply(&self, x: &[T], y: &mut [T], scratch: &mut Scratch<T>) -> Result<()> {
                (**self).try_apply(x, y, scratch)
            }

            fn try_apply_adjoint(
                &self,
                y: &[T],
                x: &mut [T],
                scratch: &mut Scratch<T>,
            ) -> Result<()> {
                (**self).try_apply_adjoint(y, x, scratch)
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

            fn is_built_in(&self, sealed: Sealed) -> bool {
                (**self).is_built_in(sealed)
            }
        }
    };
}

forward_through!(Arc);
forward_through!(Box);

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

/// Marks an operator of this crate that holds no other.
macro_rules! built_in {
    () => {
        fn is_built_in(&self, _: $crate::operator::Sealed) -> bool {
            true
        }
    };
}

pub(crate) use built_in;
use shapes;

mod sealed {
    /// Nobody outside the crate can name it, and so nobody can override a method that takes it.
    #[derive(Clone, Copy, Debug)]
    pub struct Sealed;
}

pub(crate) use sealed::Sealed;
