//! The log-density.

use std::f64::consts::TAU;

use crate::linalg::vector;
use crate::model::Model;
use crate::{Gaussian, Real, Result, Sampler, Scratch, Values};

/// The log-density of a Gaussian whose determinant is known. It works in logarithms, so no size overflows.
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
        if self
            .model
            .constraints
            .as_ref()
            .is_some_and(|constraints| constraints.misfit(&offset) > T::EPS.sqrt())
        {
            return Ok(f64::NEG_INFINITY);
        }
        vector::add_scaled(&mut offset, -1.0, &self.mean);
        let mut force = offset.clone();
        self.model.apply(&offset, &mut force, &mut Scratch::new());
        Ok(self.peak - vector::dot(&offset, &force) / 2.0)
    }
}
