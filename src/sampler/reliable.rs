//! The sampler from which a rival takes its mean and its start.

use super::{Cholesky, Po, PoOptions};
use crate::model::Model;
use crate::{Gaussian, Real, Result, Sampler};

/// Half the usual tolerance, which leaves the other half to the rival's own error.
const TOLERANCE: f64 = 0.005;

/// Setting it up also refuses an improper model.
pub(super) fn reliable<T: Real>(model: &Model<T>) -> Result<Box<dyn Sampler<T, 1>>> {
    let gaussian = Gaussian::flat(model.clone());
    match Po::with(&gaussian, PoOptions::default().tolerance(TOLERANCE)) {
        Ok(sampler) => Ok(Box::new(sampler)),
        // A term may be indefinite by itself, or the solve too slow, where a factor has no trouble.
        Err(error) => match Cholesky::new(&gaussian) {
            Ok(sampler) => Ok(Box::new(sampler)),
            Err(_) => Err(error),
        },
    }
}
