//! The Fourier sampler, for `N(Q⁻¹ b, Q⁻¹)` on a torus.
//!
//! The transform `F` diagonalises a circulant `Q`, with eigenvalues `λ`. With white noise `z`,
//!
//! ```text
//! x = F⁻¹ (F b / λ + F z / √λ).
//! ```
//!
//! `F z` is drawn directly, so a draw costs one real transform, `O(n log n)`. This is the FFT
//! method that Fieguth uses for his periodic priors, and it is in `circulant.rs`.
//!
//! If `Q` only repeats with a short period, as under decimation, it is block diagonal in the same
//! basis. `modes.rs` diagonalises the blocks, and `blocks.rs` draws from them. For a model of two
//! terms, `pencil.rs` gives the evidence at any weights.

mod blocks;
mod circulant;
mod modes;
mod pencil;
mod precision;

use std::sync::{Arc, OnceLock};

use self::blocks::Blocks;
use self::circulant::Circulant;
use self::pencil::Pencil;
use self::precision::Spectral;
use crate::error::{ensure, error};
use crate::field::shape;
use crate::linalg::fft::Fft;
use crate::model::{Model, term_name};
use crate::once::try_once;
use crate::sampler::{Evidence, check_len};
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Noise, Real, Result, Sampler, Scratch,
};

/// The most frequencies that may alias together. Memory grows in proportion.
const MAX_ALIASES: usize = 64;

/// Exact draws on a torus of any size, when every term is stationary or repeats with a short
/// period.
///
/// The transform diagonalises a circulant `Q`, with eigenvalues `λ`. So the spectrum of a draw is
/// `b̂/λ + ẑ/√λ`. The spectrum `ẑ` of white noise is itself white and is drawn directly, which
/// leaves one real transform a draw: `O(n log n)`.
///
/// Decimation by `F` couples only the `Fᴰ` frequencies that alias together, so periodic
/// super-resolution is block diagonal in the same basis, and costs little more.
///
/// ```
/// use gaussdraw::{Fourier, Gaussian, Grid, Sampler, Stencil, Stream};
///
/// let prior = Gaussian::<f32, 2>::on(Grid::periodic([101, 64]))
///     .prior(Stencil::wood_grain())
///     .build()?;
/// let texture = Fourier::new(&prior)?.draw(&mut Stream::new(1, 0))?;
/// assert_eq!(texture.shape(), [101, 64]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Fourier<T, const D: usize> {
    shape: [usize; D],
    engine: Engine<T>,
}

impl<T, const D: usize> std::fmt::Debug for Fourier<T, D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Fourier")
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

/// The sampler without its number of axes.
#[derive(Clone)]
struct Engine<T> {
    model: Model<T>,
    fft: Fft<T>,
    period: Vec<usize>,
    spectral: Box<dyn Spectral<T>>,
    initial: Arc<Initial<T>>,
    scratch: Scratch<T>,
}

/// The model as it was given. The pencil is built from this on first use, so it does not depend on
/// later weights.
struct Initial<T> {
    model: Model<T>,
    spectral: Box<dyn Spectral<T>>,
    pencil: OnceLock<Result<Pencil>>,
}

impl<T: Real, const D: usize> Fourier<T, D> {
    /// Finds each term's eigenvalues, or its blocks.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Ok(Self {
            shape: gaussian.shape(),
            engine: Engine::new(gaussian.free_model()?)?,
        })
    }
}

/// The shift along each long axis that leaves every term unchanged, or why there is no short one.
pub(in crate::sampler) fn period<T: Real>(model: &Model<T>) -> Result<Vec<usize>> {
    model.require_transforms()?;
    let grid = shape::squeeze(&model.shape);
    let mut period = vec![1; grid.len()];
    for (index, term) in model.terms.iter().enumerate() {
        let refuse = |reason: &str| {
            error!(
                Unsupported,
                "{} is not circulant: {reason}",
                term_name(index)
            )
        };
        let spectrum = term
            .spectrum(&model.shape)
            .ok_or_else(|| refuse("it is neither a stencil nor a convolution"))?;
        let own = spectrum
            .period(&grid)
            .ok_or_else(|| refuse("its boundary is not periodic, or its factor not whole"))?;
        // The least common multiple of the terms' periods.
        for (period, own) in period.iter_mut().zip(own) {
            *period *= (1..=own)
                .find(|times| (times * *period).is_multiple_of(own))
                .unwrap_or(own);
        }
        // A period of a whole axis is no repetition at all, unless the axis is very short.
        let spans_an_axis = period
            .iter()
            .zip(&grid)
            .any(|(&period, &side)| period == side && side > 3);
        if shape::len(&period) > MAX_ALIASES || spans_an_axis {
            return Err(refuse(
                "its sites are not measured alike, nor in a short repeating pattern",
            ));
        }
    }
    Ok(period)
}

impl<T: Real> Engine<T> {
    fn new(model: &Model<T>) -> Result<Self> {
        let period = period(model)?;
        let fft = Fft::new(&model.shape);
        let spectral: Box<dyn Spectral<T>> = match shape::len(&period) {
            1 => Box::new(Circulant::new(model, &fft)?),
            _ => Box::new(Blocks::new(model, &fft, &period)?),
        };
        let initial = Arc::new(Initial {
            model: model.clone(),
            spectral: spectral.copy(),
            pencil: OnceLock::new(),
        });
        Ok(Self {
            model: model.clone(),
            fft,
            period,
            spectral,
            initial,
            scratch: Scratch::new(),
        })
    }

    /// A draw, or without noise the mean.
    fn draw(&mut self, noise: Option<&mut dyn Noise<T>>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.fft.sites())?;
        match (noise, self.spectral.synthesis()) {
            (Some(noise), Some(synthesis)) => {
                synthesis.draw(&self.fft, noise, out, &mut self.scratch)
            }
            (noise, _) => synthesise(&*self.spectral, &self.fft, noise, out, &mut self.scratch),
        }
        Ok(DrawInfo::default())
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        check_len(x, self.fft.sites())?;
        self.scratch
            .with(2 * self.fft.frequencies(), |spectrum, scratch| {
                self.fft.forward(x, spectrum, scratch);
                self.spectral.solve(spectrum, scratch);
                self.fft.inverse(spectrum, x, scratch);
            });
        Ok(())
    }

    /// The variances repeat with the period, so one solve for each site of a cell finds them all.
    fn variances(&mut self) -> Result<Vec<T>> {
        let grid = shape::squeeze(&self.model.shape);
        let period = self.period.clone();
        let mut cell = Vec::new();
        for site in shape::map(&period, |at| shape::index(&grid, at.iter().copied())) {
            let mut impulse = vec![T::zero(); self.fft.sites()];
            impulse[site] = T::one();
            self.apply_covariance(&mut impulse)?;
            cell.push(impulse[site]);
        }
        Ok(shape::map(&grid, |at| {
            cell[shape::index(
                &period,
                at.iter().zip(&period).map(|(at, period)| at % period),
            )]
        }))
    }

    fn evidence(&mut self, weights: &[f64]) -> Result<Evidence> {
        ensure!(
            self.model.terms.len() == 2,
            Unsupported,
            "only two terms can be diagonalised together"
        );
        self.model.check_weights(weights)?;
        let Initial {
            model,
            spectral,
            pencil,
        } = &*self.initial;
        let pencil = try_once(pencil, || {
            let mut mean = vec![T::zero(); model.sites()];
            synthesise(&**spectral, &self.fft, None, &mut mean, &mut self.scratch);
            spectral.pencil(model, &mean)
        });
        Ok(pencil?.evidence(weights))
    }
}

fn synthesise<T: Real>(
    spectral: &dyn Spectral<T>,
    fft: &Fft<T>,
    noise: Option<&mut dyn Noise<T>>,
    out: &mut [T],
    scratch: &mut Scratch<T>,
) {
    scratch.with(2 * fft.frequencies(), |spectrum, scratch| {
        spectral.spectrum(noise, spectrum, scratch);
        fft.inverse(spectrum, out, scratch);
    });
}

impl<T: Real, const D: usize> Sampler<T, D> for Fourier<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn round_off(&self) -> Option<f64> {
        Some(self.engine.spectral.round_off())
    }

    fn abilities(&self) -> Abilities {
        let two_terms = self.engine.model.terms.len() == 2;
        Abilities::of_a_factor() | Abilities::LOG_DET | Abilities::EVIDENCE.only_if(two_terms)
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        self.engine.draw(Some(noise), out)
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        let mut mean = Field::zeros(self.shape);
        self.engine.draw(None, mean.as_mut_slice())?;
        Ok(mean)
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.engine.variances()?)
    }

    fn log_det(&self) -> Result<f64> {
        Ok(self.engine.spectral.log_det())
    }

    fn evidence(&mut self, weights: &[f64]) -> Result<Evidence> {
        self.engine.evidence(weights)
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        self.engine.apply_covariance(x)
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        let model = self.engine.model.reweighted(weights)?;
        self.engine.spectral.reweight(&model)?;
        self.engine.model = model;
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
