//! A term given by a covariance matrix, which may be singular.

use std::sync::OnceLock;

use faer::MatRef;
use nalgebra::DMatrix;

use super::quadratic::{Definition, QuadraticTerm};
use crate::error::{ensure, error};
use crate::field::narrow;
use crate::linalg::dense::{self, Root};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;
use crate::{Noise, Real, Result, Scratch};

const WHAT: &str = "the covariance matrix";

pub(crate) struct CovarianceTerm<T> {
    pub matrix: DMatrix<f64>,
    pub mean: Vec<T>,
    pub root: Root<T>,
    /// `W` with `Wᵀ W` the precision, and the right-hand side. The dense sampler needs neither.
    information: OnceLock<(Vec<T>, Vec<T>)>,
}

impl<T: Real> CovarianceTerm<T> {
    pub(super) fn new(matrix: &DMatrix<T>, mean: Vec<T>) -> Result<Self> {
        let matrix = DMatrix::from(&sparse::symmetric_part(
            &sparse::from_dense(matrix),
            T::EPS,
            WHAT,
        )?);
        let size = matrix.nrows();
        let sites = mean.len();
        ensure!(
            size == sites,
            Shape,
            "{WHAT} is {size}×{size}, but the field has {sites} unknowns"
        );
        let root = Root::new(&narrow(matrix.as_slice()), size, WHAT)?;
        Ok(Self {
            matrix,
            mean,
            root,
            information: OnceLock::new(),
        })
    }

    /// Everything but the dense sampler works with precisions, and must ask this first.
    pub(crate) fn require_precision(&self) -> Result<()> {
        if self.root.is_invertible() {
            return Ok(());
        }
        Err(error!(
            Unsupported,
            "{WHAT} has rank {} of {}, so there is no precision matrix",
            self.root.rank(),
            self.mean.len()
        ))
    }

    fn information(&self) -> &(Vec<T>, Vec<T>) {
        self.information.get_or_init(|| {
            let size = self.mean.len();
            let whitener = self
                .root
                .inverse()
                .unwrap_or_else(|| vec![T::nan(); size * size]);
            let matrix = MatRef::from_column_major_slice(&whitener, size, size);
            let mut white = self.mean.clone();
            let mut rhs = self.mean.clone();
            dense::multiply(&mut white, matrix, &self.mean);
            dense::multiply(&mut rhs, matrix.transpose(), &white);
            (whitener, rhs)
        })
    }

    fn whitener(&self) -> MatRef<'_, T> {
        MatRef::from_column_major_slice(&self.information().0, self.mean.len(), self.mean.len())
    }

    /// `out += factor · Wᵀ y`, for the `y` that `fill` writes.
    fn add_transposed(
        &self,
        factor: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
        fill: impl FnOnce(&mut [T]),
    ) {
        scratch.with(2 * out.len(), |room, _| {
            let (white, product) = room.split_at_mut(out.len());
            fill(white);
            dense::multiply(product, self.whitener().transpose(), white);
            vector::add_scaled(out, factor, product);
        });
    }
}

impl<T: Real> QuadraticTerm<T> for CovarianceTerm<T> {
    fn add_apply(
        &self,
        x: &[T],
        weight: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.add_transposed(weight, out, scratch, |white| {
            dense::multiply(white, self.whitener(), x)
        });
        Ok(())
    }

    fn add_perturbation(
        &self,
        noise: &mut dyn Noise<T>,
        scale: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.add_transposed(scale, out, scratch, |white| noise.fill_normal(white));
        Ok(())
    }

    fn rhs(&self) -> Option<&[T]> {
        Some(&self.information().1)
    }

    fn centre(&self) -> Option<&[T]> {
        Some(&self.mean)
    }

    fn degrees(&self) -> Option<usize> {
        Some(self.root.rank())
    }

    fn sparse(&self) -> Option<Sparse> {
        let whitener = self.whitener();
        let whitener = DMatrix::from_fn(whitener.nrows(), whitener.ncols(), |row, column| {
            whitener[(row, column)].widen()
        });
        Some(sparse::from_dense(&(whitener.transpose() * whitener)))
    }

    fn definition(&self) -> Definition<'_, T> {
        Definition::Covariance(self)
    }
}
