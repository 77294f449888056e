//! A stationary kernel on a grid, as a term.

use std::sync::OnceLock;

use nalgebra::DMatrix;

use super::Kernel;
use crate::error::ensure;
use crate::field::shape;
use crate::linalg::sparse::Sparse;
use crate::model::Covariance;
use crate::model::covariance::{CovarianceTerm, by_dense_form};
use crate::model::part::Part;
use crate::model::quadratic::{Definition, QuadraticTerm};
use crate::once::try_once;
use crate::{Noise, Real, Result, Scratch};

/// Up to this size, a prior is inverted densely for a sampler that needs its other form. The matrix
/// then takes 128 MB.
pub(crate) const MAX_INVERTED: usize = 4096;

/// Its matrix is formed only for a sampler that asks, through
/// [`Model::require_precision`](crate::model::Model::require_precision).
pub(crate) struct KernelTerm<T> {
    pub kernel: Kernel,
    pub mean: Vec<T>,
    grid: Vec<usize>,
    dense: OnceLock<Result<CovarianceTerm<T>>>,
}

impl<T: Real> KernelTerm<T> {
    pub(in crate::model) fn new(kernel: Kernel, mean: Vec<T>, grid: &[usize]) -> Result<Self> {
        kernel.checked_variance(grid.len())?;
        Ok(Self {
            kernel,
            mean,
            grid: grid.to_vec(),
            dense: OnceLock::new(),
        })
    }

    pub(crate) fn dense(&self) -> Result<&CovarianceTerm<T>> {
        let form = || {
            let sites = self.mean.len();
            ensure!(
                sites <= MAX_INVERTED,
                Unsupported,
                "a kernel has no precision matrix beyond {MAX_INVERTED} unknowns, and there are {sites}"
            );
            let table = Covariance::of_kernel(&self.kernel, &self.grid, 1.0)?;
            let at = shape::map(&self.grid, <[usize]>::to_vec);
            let matrix = DMatrix::from_fn(sites, sites, |a, b| table.between(&at[a], &at[b]));
            CovarianceTerm::new(matrix, f64::EPSILON, self.mean.clone())
        };
        try_once(&self.dense, form)
    }
}

impl<T: Real> QuadraticTerm<T> for KernelTerm<T> {
    by_dense_form!();

    fn centre(&self) -> Option<&[T]> {
        Some(&self.mean)
    }

    fn definition(&self) -> Definition<'_, T> {
        Definition::Kernel(self)
    }
}
