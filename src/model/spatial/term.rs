//! A [`Law`] as the one term of a model.

use std::sync::{Arc, OnceLock};

use super::{Law, Moments};
use crate::error::ensure;
use crate::linalg::sparse::Sparse;
use crate::model::covariance::{CovarianceTerm, by_dense_form};
use crate::model::kernel::term::MAX_INVERTED;
use crate::model::part::Part;
use crate::model::quadratic::{Definition, QuadraticTerm};
use crate::once::try_once;
use crate::{Noise, Real, Result, Scratch};

/// Its matrix is formed only for a sampler that needs a precision.
pub(crate) struct SpatialTerm<T> {
    pub law: Arc<Law>,
    dense: OnceLock<Result<CovarianceTerm<T>>>,
}

impl<T: Real> SpatialTerm<T> {
    pub(in crate::model) fn new(law: Arc<Law>) -> Self {
        let dense = OnceLock::new();
        Self { law, dense }
    }

    pub(crate) fn dense(&self) -> Result<&CovarianceTerm<T>> {
        try_once(&self.dense, || {
            let sites = self.law.targets.len();
            ensure!(
                sites <= MAX_INVERTED,
                Unsupported,
                "a kernel has no precision matrix beyond {MAX_INVERTED} unknowns, and there are {sites}"
            );
            let (law, rounding) = Moments::new(&self.law)?.of_all();
            CovarianceTerm::of_difference(law.field, &law.trend, law.mean.as_slice(), rounding)
        })
    }
}

impl<T: Real> QuadraticTerm<T> for SpatialTerm<T> {
    by_dense_form!();

    fn centre(&self) -> Option<&[T]> {
        self.dense().ok()?.centre()
    }

    fn definition(&self) -> Definition<'_, T> {
        Definition::Spatial(self)
    }
}
