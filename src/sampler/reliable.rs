//! The sampler from which a rival takes its mean and its start.

use super::options::Usage;
use super::{Cholesky, Po, PoOptions};
use crate::model::Model;
use crate::{ErrorKind, Gaussian, Real, Result, Sampler, Spec, Stream};

/// Half the usual tolerance, which leaves the other half to the rival's own error.
const TOLERANCE: f64 = 0.005;

/// Setting it up also refuses an improper model.
pub(super) fn reliable<T: Real>(model: &Model<T>) -> Result<Box<dyn Sampler<T, 1>>> {
    reliable_within(model, TOLERANCE)
}

pub(super) fn reliable_within<T: Real>(
    model: &Model<T>,
    tolerance: f64,
) -> Result<Box<dyn Sampler<T, 1>>> {
    let gaussian = Gaussian::flat(model.clone());
    match Po::with(&gaussian, PoOptions::default().tolerance(tolerance)) {
        Ok(sampler) => Ok(Box::new(sampler)),
        Err(error) if error.kind() == ErrorKind::OutOfTime => Err(error),
        // A term may be indefinite by itself, or the solve too slow, where a factor has no trouble.
        Err(error) => match Cholesky::new(&gaussian) {
            Ok(sampler) => Ok(Box::new(sampler)),
            Err(_) => Err(error),
        },
    }
}

/// What a rival takes over.
pub(super) struct Origin<T> {
    pub mean: Vec<T>,
    /// A converged draw.
    pub draw: Vec<T>,
    /// The one that `po` has chosen.
    pub preconditioner: Option<&'static str>,
}

impl<T: Real> Origin<T> {
    pub(super) fn new(model: &Model<T>) -> Result<Self> {
        let mut sampler = match model.require_precision() {
            Ok(()) => reliable(model)?,
            Err(_) => Spec::default().build_for(&Gaussian::flat(model.clone()), Usage::Alone)?,
        };
        Ok(Self {
            mean: sampler.mean()?.into_vec(),
            draw: sampler.draw(&mut Stream::new(u64::MAX, 0))?.into_vec(),
            preconditioner: sampler.preconditioner_name(),
        })
    }
}
