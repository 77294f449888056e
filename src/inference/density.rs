//! The log-density.

use std::f64::consts::TAU;
use std::fmt;

use crate::error::ensure;
use crate::linalg::vector;
use crate::model::Model;
use crate::model::extended::Extended;
use crate::model::part::extend;
use crate::sampler::flat;
use crate::{ErrorKind, Gaussian, Noise, Real, Result, Sampler, Scratch, Stream, Values};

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
    /// Takes the mean and the determinant from a sampler of this Gaussian. One that is found to draw
    /// from another is refused.
    pub fn new<const D: usize>(
        gaussian: &Gaussian<T, D>,
        sampler: &mut dyn Sampler<T, D>,
    ) -> Result<Self> {
        let model = gaussian.model.clone();
        model.require_precision()?;
        let peak = (sampler.log_det()? - model.dimension() as f64 * TAU.ln()) / 2.0;
        let mean = Values::from(sampler.mean()?).shaped(&model.shape, "the sampler's mean")?;
        check_law(&model, &mut flat(sampler), &mean)?;
        Ok(Self { model, mean, peak })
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

/// With the sampler's covariance `S`, a random `x` must meet `S (b − Q x) = mean − x`. That holds for
/// every `x` only if `S Q = I` and the mean is `S b`.
fn check_law<T: Real>(model: &Model<T>, sampler: &mut dyn Sampler<T, 1>, mean: &[T]) -> Result<()> {
    let mut x = vec![T::zero(); mean.len()];
    sampler.draw_into(&mut Stream::new(0, 0), &mut x)?;
    let on_constraints = model
        .constraints
        .iter()
        .all(|all| all.misfit(&x) <= T::EPS.sqrt().max(1e-8));
    // Noise at each site leaves any set to which the sampler keeps, and the model does not.
    let mut extra = vec![0.0; x.len()];
    Stream::new(0, 1).fill_normal(&mut extra);
    vector::update(&mut extra, &model.whole_rough_diagonal()?, |z, entry| {
        if entry > 0.0 { z / entry.sqrt() } else { 0.0 }
    });
    if let Some(constraints) = &model.constraints {
        constraints.project(&mut extra);
    }
    let drawn = x.clone();
    vector::update(&mut x, &extra, |x, extra| x + T::of(extra));
    let squared_length = |v: &[T]| -> Result<f64> {
        let mut product = vec![T::zero(); v.len()];
        model.apply(v, &mut product, &mut Scratch::new())?;
        Ok(vector::dot(v, &product).abs())
    };
    let residual = Extended::new(model).residual(model, &extend(&x), true)?;
    let mut step: Vec<T> = residual.into_iter().map(T::from_double_double).collect();
    vector::add_scaled(&mut x, -1.0, mean);
    let dimension = model.dimension() as f64;
    let agrees = match sampler.apply_covariance(&mut step) {
        Ok(()) => {
            vector::add_scaled(&mut step, 1.0, &x);
            let allowed = T::EPS.max(f64::EPSILON).powf(0.3)
                + 10.0 * (sampler.round_off().unwrap_or(0.0) + sampler.guarantee().tolerance())
                + error_of_inverses(model)?;
            squared_length(&step)? <= allowed * allowed * squared_length(&x)?.max(dimension)
        }
        // The root of a χ² is within 8 of that of its degrees, but for a chance below 10⁻¹⁴.
        Err(error) if error.kind() == ErrorKind::Unsupported => {
            vector::update_with(&mut x, &drawn, mean, |_, drawn, mean| drawn - mean);
            (squared_length(&x)?.sqrt() - dimension.sqrt()).abs() <= 8.0
        }
        Err(error) => return Err(error),
    };
    ensure!(
        on_constraints && agrees,
        Invalid,
        "the sampler draws from another Gaussian than this one, or from other weights"
    );
    Ok(())
}

/// A covariance's precision is only as accurate as its condition number allows.
fn error_of_inverses<T: Real>(model: &Model<T>) -> Result<f64> {
    let covariances = model.covariances()?;
    let shares = covariances.iter().flat_map(|(_, term)| term.pivot_shares());
    Ok(shares.map(|share| T::EPS / share).sum())
}

impl<T> fmt::Debug for LogDensity<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("LogDensity")
            .field("shape", &self.model.shape)
            .field("peak", &self.peak)
            .finish_non_exhaustive()
    }
}
