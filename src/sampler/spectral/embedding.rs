//! Circulant embedding (Wood and Chan, 1994; Dietrich and Newsam, 1997), for a stationary prior
//! `N(m, Σ)` and data `y = C x + v`.
//!
//! 1. Wrap the kernel around a torus that holds every lag of the grid. There its covariance is
//!    circulant, and a transform of the kernel gives its eigenvalues `λ` (`embed`).
//! 2. Scale the spectrum of white noise by `√λ`, transform back, and keep the grid's corner. That
//!    is a draw `u ~ N(0, Σ)` (`Plan::draw`).
//! 3. Condition by kriging, with the gain `K` of `kriging.rs` and a fresh draw `v` of the data's
//!    noise:
//!
//! ```text
//! x = mean + u + K (v − C u),    mean = m + K (y − C m).
//! ```
//!
//! A draw costs `O(N log N)` on a torus of `N` sites. The publications take two fields from one
//! complex transform. Here one comes from a real transform, so each draw has its own noise.

use std::sync::Arc;

use super::kriging::{self, Kriging};
use crate::error::{ensure, error};
use crate::field::shape;
use crate::linalg::fft::{Fft, complex, complex_mut, fast_len};
use crate::linalg::vector;
use crate::model::quadratic::Definition;
use crate::model::{Covariance, Model, data_of, wrapped};
use crate::sampler::check_len;
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Kernel, Noise, Real, Result, Sampler, Scratch,
    memory,
};

/// A torus of this many sites takes about 4 GB to set up.
const MAX_SITES: usize = 1 << 27;

/// The data's covariance is factored densely, and for this many it takes 800 MB.
const MAX_DATA: usize = 10_000;

/// The torus may grow to this many times its least size. More would suit longer ranges, but would
/// take longer to refuse a kernel that never embeds.
const MAX_GROWTH: usize = 4096;

/// The transform's round-off in an eigenvalue, against the sum of the kernel's absolute values. It
/// is a few `ε`, and 16 is a margin.
const ROUND_OFF: f64 = 16.0 * f64::EPSILON;

/// Exact draws from a stationary [`Kernel`] on a grid that is not periodic (Wood and Chan, 1994;
/// Dietrich and Newsam, 1997).
///
/// The grid is a corner of a torus at least twice its size, on which the kernel is circulant. The
/// torus grows until no eigenvalue is below zero by more than the transform's round-off; nothing
/// else is clipped. Up to 10,000 measurements are taken in by kriging the residual:
/// `x + Σ Cᵀ (C Σ Cᵀ + R)⁻¹ (y + noise − C x)`. A draw costs one transform, or with data three.
///
/// ```
/// use gaussdraw::{Embedding, Gaussian, Grid, Kernel, Sampler, Stream};
///
/// let prior = Gaussian::<f64, 2>::on(Grid::zero([200, 150]))
///     .prior(Kernel::matern(1.0, 20.0)?)
///     .build()?;
/// assert_eq!(Embedding::new(&prior)?.draw(&mut Stream::new(1, 0))?.shape(), [200, 150]);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
#[derive(Clone)]
pub struct Embedding<T, const D: usize> {
    shape: [usize; D],
    plan: Arc<Plan<T>>,
    scratch: (Scratch<T>, Scratch<f64>),
}

impl<T, const D: usize> std::fmt::Debug for Embedding<T, D> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Embedding")
            .field("shape", &self.shape)
            .finish_non_exhaustive()
    }
}

struct Plan<T> {
    model: Model<T>,
    fft: Fft<T>,
    /// `√(λ/2N)`, the scale for [`Fft::fill_white`] and an inverse transform that is not
    /// normalised.
    amplitudes: Vec<T>,
    kriging: Kriging,
    mean: Vec<T>,
}

impl<T: Real, const D: usize> Embedding<T, D> {
    /// The prior must be one kernel, and the measurements sparse with independent noise.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(Plan::new(gaussian.free_model()?)?),
            scratch: Default::default(),
        })
    }
}

/// Whether the measurements are sparse, independent and few enough.
pub(in crate::sampler) fn can_krige<T: Real>(model: &Model<T>) -> bool {
    data_of(model, &vec![0.0; model.sites()]).is_ok_and(|data| data.len() <= MAX_DATA)
}

/// The torus, and the eigenvalues on it.
fn embed(kernel: &Kernel, grid: &[usize], weight: f64) -> Result<(Vec<usize>, Vec<f64>)> {
    // The lags from 1 − side to side − 1 must not wrap onto each other.
    let mut torus: Vec<usize> = grid
        .iter()
        .map(|&side| if side == 1 { 1 } else { fast_len(2 * side - 1) })
        .collect();
    let mut worst = f64::NAN;
    let max_sites = (MAX_GROWTH * shape::len(&torus)).min(MAX_SITES);
    while shape::len(&torus) <= max_sites {
        memory::require(32.0 * shape::len(&torus) as f64, "the torus")?;
        let values = wrapped(kernel, &torus, weight)?;
        let eigenvalues: Vec<f64> = complex(&Fft::new(&torus).spectrum_of(&values))
            .iter()
            .map(|value| value.re)
            .collect();
        worst = eigenvalues.iter().copied().fold(0.0, f64::min)
            / values.iter().map(|value| value.abs()).sum::<f64>();
        if worst >= -ROUND_OFF {
            return Ok((
                torus,
                eigenvalues.iter().map(|value| value.max(0.0)).collect(),
            ));
        }
        // Lengthen the shortest axes by half. The kernel then has farther to decay before it wraps.
        let shortest = torus
            .iter()
            .copied()
            .filter(|&side| side > 1)
            .min()
            .unwrap_or(1);
        for side in &mut torus {
            if *side > 1 {
                *side = fast_len(shortest * 3 / 2).max(*side);
            }
        }
    }
    ensure!(
        !worst.is_nan(),
        TooLarge,
        "the torus would have more than {MAX_SITES} sites"
    );
    Err(error!(
        Unsupported,
        "on the largest torus allowed, an eigenvalue is still {worst:.1e} of the greatest: the \
         kernel reaches too far, or is not positive definite"
    ))
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>) -> Result<Self> {
        let prior = model.only(|term| !term.has_data());
        let definitions: Vec<_> = prior.terms.iter().map(|term| term.definition()).collect();
        let [Definition::Kernel(term)] = definitions[..] else {
            return Err(error!(
                Unsupported,
                "the prior is not one stationary kernel"
            ));
        };
        let grid = &model.shape;
        let data = data_of(model, &crate::field::widen(&term.mean))?;
        ensure!(
            data.len() <= MAX_DATA,
            TooLarge,
            "kriging is limited to {MAX_DATA} data, not {}",
            data.len()
        );
        memory::require(8.0 * data.len().pow(2) as f64, "the covariance of the data")?;
        let (torus, eigenvalues) = embed(&term.kernel, grid, prior.weights[0])?;
        let count = data.len();
        let sites = shape::len(&torus) as f64;
        let mut lower = Vec::new();
        if count > 0 {
            lower =
                Covariance::of_kernel(&term.kernel, grid, prior.weights[0])?.of_data(grid, &data);
            kriging::factor(&mut lower, count)?;
        }
        let amplitude = |lambda: &f64| T::of((lambda / (2.0 * sites)).sqrt());
        let kriging = Kriging {
            fft: Fft::new(&torus),
            eigenvalues: eigenvalues.iter().map(|lambda| lambda / sites).collect(),
            places: shape::map(grid, |at| shape::index(&torus, at.iter().copied()) as u32),
            data,
            lower,
        };
        // mean = m + K (y − C m). The data's values already have C m taken off.
        let mut mean = term.mean.clone();
        kriging.update(&mut mean, &mut Scratch::new(), |datum, _| {
            kriging.data[datum].value
        });
        Ok(Self {
            model: model.clone(),
            fft: Fft::new(&torus),
            amplitudes: eigenvalues.iter().map(amplitude).collect(),
            kriging,
            mean,
        })
    }

    fn draw(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        (scratch, wide): &mut (Scratch<T>, Scratch<f64>),
    ) {
        let Self { fft, kriging, .. } = self;
        // u ~ N(0, Σ).
        scratch.with(2 * fft.frequencies() + fft.sites(), |room, scratch| {
            let (spectrum, torus) = room.split_at_mut(2 * fft.frequencies());
            fft.fill_white(noise, spectrum);
            vector::update(
                complex_mut(spectrum),
                &self.amplitudes,
                |value, amplitude| value * amplitude,
            );
            fft.inverse(spectrum, torus, scratch);
            for (u, &place) in out.iter_mut().zip(&kriging.places) {
                *u = torus[place as usize];
            }
        });
        // u + K (v − C u) has the posterior's covariance, Σ − K C Σ.
        scratch.with(kriging.data.len(), |white, _| {
            noise.fill_normal(white);
            kriging.update(out, wide, |datum, u| {
                let v = white[datum].widen() / kriging.data[datum].precision.sqrt();
                v - kriging.measure(datum, u)
            });
        });
        vector::add_scaled(out, 1.0, &self.mean);
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Embedding<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn abilities(&self) -> Abilities {
        Abilities::MEAN | Abilities::APPLY_COVARIANCE | Abilities::REWEIGHT | Abilities::FORK
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.plan.mean.len())?;
        self.plan.draw(noise, out, &mut self.scratch);
        Ok(DrawInfo::default())
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.mean.clone())
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        let plan = &*self.plan;
        let scratch = &mut self.scratch.1;
        check_len(x, plan.mean.len())?;
        // (I − K C) Σ x.
        let kriging = &plan.kriging;
        kriging.convolve(
            crate::field::widen(x).into_iter().enumerate(),
            scratch,
            |site, value| x[site] = T::of(value),
        );
        kriging.update(x, scratch, |datum, x| -kriging.measure(datum, x));
        Ok(())
    }

    fn reweight(&mut self, weights: &[f64]) -> Result<()> {
        self.plan = Arc::new(Plan::new(&self.plan.model.reweighted(weights)?)?);
        Ok(())
    }

    fn fork(&self) -> Result<Box<dyn Sampler<T, D>>> {
        Ok(Box::new(self.clone()))
    }
}
