//! Stationary covariances, given by a function of the lag.

use std::fmt;
use std::sync::{Arc, OnceLock};

use nalgebra::DMatrix;
use statrs::function::gamma::ln_gamma;

use super::CovarianceTerm;
use super::part::Part;
use super::quadratic::{Definition, QuadraticTerm};
use crate::error::ensure;
use crate::field::shape;
use crate::linalg::sparse::Sparse;
use crate::once::try_once;
use crate::{Noise, Real, Result, Scratch};

/// Up to this size, a prior is inverted densely for a sampler that needs its other form. The matrix
/// then takes 128 MB.
pub(crate) const MAX_INVERTED: usize = 4096;

/// A stationary covariance: a function of the lag between two sites, which does not wrap around.
///
/// Lengths are in pixels. The named kernels have variance 1, and a term's weight divides that.
#[derive(Clone)]
pub struct Kernel(Arc<Covariance>);

type Covariance = dyn Fn(&[f64]) -> f64 + Send + Sync;

impl Kernel {
    /// A covariance of your own, as a function of the lag along each axis. It must be even and
    /// positive semidefinite.
    pub fn new(covariance: impl Fn(&[f64]) -> f64 + Send + Sync + 'static) -> Self {
        Self(Arc::new(covariance))
    }

    /// `exp(−d/range)`.
    pub fn exponential(range: f64) -> Result<Self> {
        Self::matern(0.5, range)
    }

    /// `exp(−d²/(2 range²))`.
    pub fn gaussian(range: f64) -> Result<Self> {
        Self::radial(range, |distance| (-distance * distance / 2.0).exp())
    }

    /// `2^(1−ν)/Γ(ν) · x^ν K_ν(x)`, with `x = √(2ν) d/range` and a smoothness `ν` from 0.05 to 50.
    pub fn matern(smoothness: f64, range: f64) -> Result<Self> {
        ensure!(
            (0.05..=50.0).contains(&smoothness),
            Invalid,
            "a Matérn kernel's smoothness must be from 0.05 to 50, not {smoothness}"
        );
        Self::radial(range, move |distance| {
            matern(smoothness, (2.0 * smoothness).sqrt() * distance)
        })
    }

    fn radial(range: f64, profile: impl Fn(f64) -> f64 + Send + Sync + 'static) -> Result<Self> {
        ensure!(
            range > 0.0 && range.is_finite(),
            Invalid,
            "a kernel's range must be positive, not {range}"
        );
        Ok(Self::new(move |lag| {
            profile(lag.iter().map(|lag| lag * lag).sum::<f64>().sqrt() / range)
        }))
    }

    /// The sum of kernels, each times a variance: the covariance of a sum of independent fields.
    ///
    /// Separate terms would add their precisions instead.
    ///
    /// ```
    /// use gaussdraw::Kernel;
    ///
    /// let sum = Kernel::sum([(0.6, Kernel::exponential(3.0)?), (0.4, Kernel::gaussian(9.0)?)])?;
    /// assert_eq!(sum.at(&[0.0]), 1.0);
    /// # Ok::<(), gaussdraw::Error>(())
    /// ```
    pub fn sum(parts: impl IntoIterator<Item = (f64, Self)>) -> Result<Self> {
        let parts: Vec<(f64, Self)> = parts.into_iter().collect();
        ensure!(
            !parts.is_empty(),
            Invalid,
            "a sum needs at least one kernel"
        );
        for &(variance, _) in &parts {
            ensure!(
                variance > 0.0 && variance.is_finite(),
                Invalid,
                "a kernel's variance must be positive, not {variance}"
            );
        }
        Ok(Self::new(move |lag| {
            let terms = parts.iter().map(|(variance, part)| variance * part.at(lag));
            terms.sum()
        }))
    }

    /// The covariance at one lag.
    pub fn at(&self, lag: &[f64]) -> f64 {
        (self.0)(lag)
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kernel").finish_non_exhaustive()
    }
}

/// `2^(1−ν)/Γ(ν) · x^ν K_ν(x)`.
fn matern(smoothness: f64, x: f64) -> f64 {
    // The roughest kernel is then within 1e-30 of 1, and the integral's peak would overflow.
    if x < 1e-300 {
        return 1.0;
    }
    if x.is_nan() {
        return x;
    }
    // Even the smoothest kernel is below 1e-300 here.
    if x > 900.0 {
        return 0.0;
    }
    match smoothness {
        0.5 => (-x).exp(),
        1.5 => (1.0 + x) * (-x).exp(),
        2.5 => (1.0 + x + x * x / 3.0) * (-x).exp(),
        _ => matern_by_quadrature(smoothness, x),
    }
}

/// `K_ν(x) = ∫ exp(−x cosh t) cosh(νt) dt`, on which the trapezoidal rule converges geometrically.
fn matern_by_quadrature(smoothness: f64, x: f64) -> f64 {
    // The integrand's peak has a width of about `1/√(x + ν)`, and the step is a fraction of that.
    let step = 0.6 / (8.0 + x + smoothness).sqrt();
    let peak = (smoothness / x).asinh();
    // The factor `(x/2)^ν / Γ(ν)` goes into the exponent, where it cannot overflow.
    let log_factor = smoothness * (x / 2.0).ln() - ln_gamma(smoothness);
    let integrand = |t: f64| {
        (log_factor + smoothness * t - x * t.cosh()).exp() * (1.0 + (-2.0 * smoothness * t).exp())
    };
    let mut sum = integrand(0.0) / 2.0;
    for t in (1..).map(|count| step * f64::from(count)) {
        sum += integrand(t);
        // Later terms are below the round-off of the sum.
        if t > peak && integrand(t) <= 1e-17 * sum {
            break;
        }
    }
    step * sum
}

/// Its matrix is formed only for a sampler that asks, through
/// [`Model::require_precision`](super::Model::require_precision).
pub(crate) struct KernelTerm<T> {
    pub kernel: Kernel,
    pub mean: Vec<T>,
    grid: Vec<usize>,
    dense: OnceLock<Result<CovarianceTerm<T>>>,
}

impl<T: Real> KernelTerm<T> {
    pub(super) fn new(kernel: Kernel, mean: Vec<T>, grid: &[usize]) -> Result<Self> {
        let variance = kernel.at(&vec![0.0; grid.len()]);
        ensure!(
            variance > 0.0 && variance.is_finite(),
            NotPositiveDefinite,
            "the kernel's variance is {variance}"
        );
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
            let table = super::Covariance::of_kernel(&self.kernel, &self.grid, 1.0)?;
            let at = shape::map(&self.grid, <[usize]>::to_vec);
            let matrix = DMatrix::from_fn(sites, sites, |a, b| table.between(&at[a], &at[b]));
            CovarianceTerm::new(matrix, f64::EPSILON, self.mean.clone())
        };
        try_once(&self.dense, form)
    }
}

impl<T: Real> QuadraticTerm<T> for KernelTerm<T> {
    fn add_apply(
        &self,
        x: &[T],
        weight: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.dense()?.add_apply(x, weight, out, scratch)
    }

    fn add_perturbation(
        &self,
        noise: &mut dyn Noise<T>,
        scale: f64,
        out: &mut [T],
        scratch: &mut Scratch<T>,
    ) -> Result<()> {
        self.dense()?.add_perturbation(noise, scale, out, scratch)
    }

    fn rhs(&self) -> Option<&[T]> {
        self.dense().ok()?.rhs()
    }

    fn centre(&self) -> Option<&[T]> {
        Some(&self.mean)
    }

    fn degrees(&self) -> Option<usize> {
        self.dense().ok()?.degrees()
    }

    fn sparse(&self) -> Option<Sparse> {
        self.dense().ok()?.sparse()
    }

    fn part(&self, _: &[usize]) -> Option<Part> {
        None
    }

    fn definition(&self) -> Definition<'_, T> {
        Definition::Kernel(self)
    }
}
