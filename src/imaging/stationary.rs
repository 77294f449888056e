//! The model as if the data were spread evenly over a torus. Its precision is circulant, with the
//! eigenvalues `λ = γₙ d |ĥ|² + γₓ p̂`, for `d` data to a pixel, the blur `h` and the prior `p`.

use std::sync::Arc;

use nalgebra::{Matrix3, Vector3};

use super::geometry::Geometry;
use super::psf::Psf;
use super::settings::Prior;
use super::width::WidthPrior;
use crate::inference::Control;
use crate::linalg::fft::Fft;
use crate::linalg::vector;
use crate::operator::symbol::Filter;
use crate::{Real, Result, Scratch};

/// The information that any parameter is taken to have, which keeps its steps below a factor of `e`.
const MIN_INFORMATION: f64 = 9.0;

/// `γₙ`, `γₓ` and the PSF's width, which is 1 and unused if the PSF is known.
pub(super) type Parameters = [f64; 3];

pub(super) struct Stationary<T> {
    pub geometry: Geometry<T>,
    pub fft: Fft<T>,
    /// `d`, with each datum counted by its relative precision.
    pub data_per_pixel: f64,
    /// `p̂` at unit weight, with the edge-preserving prior's scales at one.
    pub prior: Vec<f64>,
    pub width_prior: Option<WidthPrior>,
    known_blur: Arc<Filter>,
    /// The control variate is used at one sweep in so many.
    interval: usize,
}

impl<T: Real> Stationary<T> {
    /// `data` is the sum of the data's relative precisions.
    pub(super) fn new(
        geometry: &Geometry<T>,
        psf: &Psf,
        width_prior: Option<WidthPrior>,
        prior: Prior,
        data: f64,
        interval: usize,
    ) -> Result<Self> {
        // `‖Δx‖² = xᵀ Δ² x`, and `‖∇x‖² = xᵀ Δ x` for the positive Laplacian `Δ`.
        let power = match prior {
            Prior::Smooth => 2,
            Prior::Edges => 1,
        };
        let laplacian = geometry.laplacian::<f64>()?.filter();
        Ok(Self {
            geometry: geometry.clone(),
            fft: Fft::new(&geometry.shape),
            data_per_pixel: data / crate::field::shape::len(&geometry.view) as f64,
            prior: laplacian
                .gains
                .iter()
                .map(|gain| gain.re.powi(power))
                .collect(),
            width_prior,
            known_blur: gains(geometry, psf)?,
            interval,
        })
    }

    /// `ĥ`.
    pub(super) fn blur(&self, width: f64) -> Result<Arc<Filter>> {
        match self.width_prior {
            Some(prior) => gains(&self.geometry, &prior.psf(width)?),
            None => Ok(self.known_blur.clone()),
        }
    }

    /// `λ`.
    pub(super) fn eigenvalues(&self, [noise, prior, _]: Parameters, blur: &Filter) -> Vec<f64> {
        let mut eigenvalues = self.prior.clone();
        let data = noise * self.data_per_pixel;
        vector::update(&mut eigenvalues, &blur.gains, |own, gain| {
            data * gain.norm_sqr() + prior * own
        });
        eigenvalues
    }

    /// Steps in the parameters' logarithms that are uncorrelated, and one standard deviation long,
    /// by Fisher's information at this point.
    pub(super) fn directions(&self, at: Parameters) -> Result<Vec<Parameters>> {
        const STEP: f64 = 1e-4;
        let [noise, prior, width] = at;
        let (blur, wider) = (self.blur(width)?, self.blur(width * STEP.exp())?);
        // The data's spectrum is `S = (1 + ρ)/γₙ`, and the information `½ Σ ∂log S ∂log Sᵀ`.
        let slopes = |frequency: usize| {
            let signal =
                |blur: &Filter| noise * self.data_per_pixel * blur.gains[frequency].norm_sqr();
            let eigenvalue = signal(&blur) + prior * self.prior[frequency];
            let share = signal(&blur) / eigenvalue;
            Vector3::new(
                share - 1.0,
                -share,
                (signal(&wider) - signal(&blur)) / (STEP * eigenvalue),
            )
        };
        let seen = crate::field::shape::len(&self.geometry.view) as f64 / self.fft.sites() as f64;
        let information = Matrix3::from_fn(|row, column| {
            let sum = self
                .fft
                .sum(|frequency| slopes(frequency)[row] * slopes(frequency)[column]);
            seen * sum / 2.0 + if row == column { MIN_INFORMATION } else { 0.0 }
        });
        // The rows of `L⁻¹`. The width moves in the last alone, since each change of it is costly.
        let inverse = information
            .cholesky()
            .and_then(|factor| factor.l().solve_lower_triangular(&Matrix3::identity()));
        let inverse = inverse.unwrap_or(Matrix3::identity() / MIN_INFORMATION.sqrt());
        let count = 2 + usize::from(self.width_prior.is_some());
        Ok((0..count)
            .map(|row| {
                std::array::from_fn(|column| {
                    if column <= row {
                        inverse[(row, column)]
                    } else {
                        0.0
                    }
                })
            })
            .collect())
    }
}

fn gains<T: Real>(geometry: &Geometry<T>, psf: &Psf) -> Result<Arc<Filter>> {
    Ok(geometry
        .convolution::<f64>(psf.shape(), psf.values())?
        .filter())
}

/// The parameters among what a sweep records.
pub(super) fn parameters(recorded: &[f64]) -> Parameters {
    std::array::from_fn(|index| recorded.get(index).copied().unwrap_or(1.0))
}

impl<T: Real> Control<T> for Stationary<T> {
    fn interval(&self) -> usize {
        self.interval
    }

    fn multiply(&self, recorded: &[f64], values: &mut [T]) -> Result<f64> {
        let at = parameters(recorded);
        let eigenvalues = self.eigenvalues(at, &*self.blur(at[2])?);
        let sites = self.fft.sites() as f64;
        self.fft.filter(values, &mut Scratch::new(), |spectrum| {
            vector::update(spectrum, &eigenvalues, |value, eigenvalue| {
                value * T::of(1.0 / (sites * eigenvalue))
            });
        });
        Ok(self.fft.sum(|frequency| eigenvalues[frequency].recip()) / sites)
    }
}
