//! The log-density.

use std::f64::consts::TAU;
use std::fmt;

use crate::linalg::vector;
use crate::model::Model;
use crate::{Gaussian, Real, Result, Sampler, Scratch, Values};

/// The log-density of a Gaussian whose determinant is known. It works in logarithms, so no size
/// overflows.
///
/// With constraints it is the density on the set that they leave, and `−∞` off it.
///
/// ```
/// use gaussdraw::nalgebra::{self, dmatrix};
/// use gaussdraw::{Dense, Gaussian, inference::LogDensity};
///
/// let normal = Gaussian::from_covariance([1.0], dmatrix![4.0])?;
/// let density = LogDensity::new(&normal, &mut Dense::new(&normal)?)?;
/// assert!((density.at([3.0])? + 2.112085714).abs() < 1e-9);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct LogDensity<T> {
    model: Model<T>,
    mean: Vec<T>,
    /// The value at the mean, `½ (log det Q − n log 2π)`.
    peak: f64,
}

impl<T: Real> LogDensity<T> {
    /// Takes the mean and the determinant from a sampler of this Gaussian.
    pub fn new<const D: usize>(
        gaussian: &Gaussian<T, D>,
        sampler: &mut dyn Sampler<T, D>,
    ) -> Result<Self> {
        let model = gaussian.model.clone();
        model.require_precision()?;
        let peak = (sampler.log_det()? - model.dimension() as f64 * TAU.ln()) / 2.0;
        Ok(Self {
            mean: Values::from(sampler.mean()?).shaped(&model.shape, "the sampler's mean")?,
            model,
            peak,
        })
    }

    /// Its value at a field.
    pub fn at(&self, x: impl Into<Values<T>>) -> Result<f64> {
        let mut offset = x.into().finite(&self.model.shape, "the field")?;
        // A field is on the constraints if it meets them to half the scalar's digits.
        if let Some(constraints) = &self.model.constraints
            && constraints.misfit(&offset) > T::EPS.sqrt()
        {
            return Ok(f64::NEG_INFINITY);
        }
        // `log p(x) = log p(mean) − ½ (x − mean)ᵀ Q (x − mean)`.
        vector::add_scaled(&mut offset, -1.0, &self.mean);
        let mut product = offset.clone();
        self.model
            .apply(&offset, &mut product, &mut Scratch::new())?;
        Ok(self.peak - vector::dot(&offset, &product) / 2.0)
    }
}

impl<T> fmt::Debug for LogDensity<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogDensity")
            .field("shape", &self.model.shape)
            .field("peak", &self.peak)
            .finish_non_exhaustive()
    }
}
