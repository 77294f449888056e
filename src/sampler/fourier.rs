//! The Fourier sampler.

use std::sync::Arc;

use super::{check_len, singular};
use crate::error::error;
use crate::field::narrow;
use crate::linalg::fft::{Fft, complex_mut};
use crate::linalg::vector;
use crate::model::{Model, term_name};
use crate::{DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch};

/// Exact draws from a circulant precision, on a torus of any size.
///
/// The transform diagonalises `Q`, with eigenvalues `λ`. So the spectrum of a draw is
/// `b̂/λ + ẑ/√λ`. The spectrum `ẑ` of white noise is itself white and is drawn directly, which leaves
/// one real transform a draw: `O(n log n)`.
///
/// ```
/// use gaussdraw::{Fourier, Gaussian, Grid, Sampler, Stencil, Stream};
///
/// let prior = Gaussian::<f32, 2>::on(Grid::periodic([101, 64])).prior(Stencil::wood_grain()).build()?;
/// let texture = Fourier::new(&prior)?.draw(&mut Stream::new(1, 0))?;
/// assert_eq!(texture.shape(), [101, 64]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Fourier<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    gains: Arc<Gains<T>>,
    scratch: Scratch<T>,
}

/// What does not depend on the weights.
struct Plan<T> {
    model: Model<T>,
    fft: Fft<T>,
    eigenvalues: Vec<Vec<f64>>,
}

struct Gains<T> {
    eigenvalues: Vec<f64>,
    amplitudes: Vec<T>,
    /// The mean's spectrum over the number of sites.
    mean: Option<Vec<T>>,
}

impl<T: Real, const D: usize> Fourier<T, D> {
    /// Finds each term's eigenvalues. Every term must be circulant.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        let model = &gaussian.model;
        let plan = Plan { eigenvalues: eigenvalues(model)?, fft: Fft::new(&model.shape), model: model.clone() };
        let gains = Arc::new(plan.gains(&model.weights)?);
        Ok(Self { shape: gaussian.shape(), plan: Arc::new(plan), gains, scratch: Scratch::new() })
    }
}

/// Each term's eigenvalues, or the reason why one is not circulant.
pub(super) fn eigenvalues<T: Real>(model: &Model<T>) -> Result<Vec<Vec<f64>>> {
    let of_term = |(index, (law, _)): (usize, (&dyn crate::model::law::Law<T>, f64))| {
        let reason = match law.spectrum(&model.shape) {
            Some(spectrum) if spectrum.exact && spectrum.bands.is_empty() => return Ok(spectrum.circulant),
            Some(spectrum) if spectrum.exact => "its sites are not all measured alike",
            Some(_) => "its boundary is not periodic",
            None => "it is neither a stencil nor a convolution",
        };
        Err(error!(Unsupported, "{} is not circulant: {reason}", term_name(index)))
    };
    model.terms().enumerate().map(of_term).collect()
}

impl<T: Real> Plan<T> {
    fn gains(&self, weights: &[f64]) -> Result<Gains<T>> {
        let (model, sites) = (self.model.reweighted(weights)?, self.fft.sites() as f64);
        let mut eigenvalues = vec![0.0; self.fft.frequencies()];
        self.eigenvalues
            .iter()
            .zip(weights)
            .for_each(|(term, &weight)| vector::add_scaled(&mut eigenvalues, weight, term));
        if let Some(at) = eigenvalues.iter().position(|&value| value <= 0.0) {
            let (value, frequency) = (eigenvalues[at], self.fft.frequency_text(at));
            let cause = error!(NotPositiveDefinite, "its eigenvalue at frequency {frequency} is {value:.3e}");
            return Err(singular::explain(cause, &model));
        }
        let amplitudes: Vec<f64> = eigenvalues.iter().map(|value| (2.0 * sites * value).sqrt().recip()).collect();
        let mean = model.rhs().map(|rhs| {
            let mut mean = self.fft.spectrum_of(&rhs);
            divide(&mut mean, &eigenvalues, sites);
            mean
        });
        Ok(Gains { amplitudes: narrow(&amplitudes), eigenvalues, mean })
    }

    fn draw(&self, gains: &Gains<T>, noise: &mut dyn Noise<T>, out: &mut [T], scratch: &mut Scratch<T>) {
        scratch.with(2 * self.fft.frequencies(), |spectrum, scratch| {
            self.fft.fill_white(noise, spectrum);
            vector::update(complex_mut(spectrum), &gains.amplitudes, |value, amplitude| value * amplitude);
            gains.mean.iter().for_each(|mean| vector::add_scaled(spectrum, 1.0, mean));
            self.fft.inverse(spectrum, out, scratch);
        });
    }
}

fn divide<T: Real>(spectrum: &mut [T], eigenvalues: &[f64], sites: f64) {
    vector::update(complex_mut(spectrum), eigenvalues, |value, eigenvalue| value * T::of(1.0 / (sites * eigenvalue)));
}

impl<T: Real, const D: usize> Sampler<T, D> for Fourier<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.plan.fft.sites())?;
        self.plan.draw(&self.gains, noise, out, &mut self.scratch);
        Ok(DrawInfo::default())
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        let mut mean = Field::zeros(self.shape);
        if let Some(mut spectrum) = self.gains.mean.clone() {
            self.plan.fft.inverse(&mut spectrum, mean.as_mut_slice(), &mut self.scratch);
        }
        Ok(mean)
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        let fft = &self.plan.fft;
        Ok(Field::filled(self.shape, T::of(fft.sum(|at| self.gains.eigenvalues[at].recip()) / fft.sites() as f64)))
    }

    fn log_det(&self) -> Result<f64> {
        Ok(self.plan.fft.sum(|at| self.gains.eigenvalues[at].ln()))
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        let (fft, eigenvalues) = (&self.plan.fft, &self.gains.eigenvalues);
        check_len(x, fft.sites())?;
        fft.filter(x, &mut self.scratch, |spectrum| {
            divide::<T>(bytemuck::cast_slice_mut(spectrum), eigenvalues, fft.sites() as f64)
        });
        Ok(())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.gains = Arc::new(self.plan.gains(weights)?);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
