//! Circulant embedding (Wood and Chan, 1994; Dietrich and Newsam, 1997), for a stationary prior
//! `N(m, Σ)` and data `y = C x + v`.
//!
//! 1. Wrap the kernel around a torus that holds every lag of the grid. There its covariance is
//!    circulant, and a transform of the kernel gives its eigenvalues `λ` (`torus.rs`).
//! 2. Scale the spectrum of white noise by `√λ`, transform back, and keep the grid's corner. That
//!    is a draw `u ~ N(0, Σ)` (`Plan::draw_error`).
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

use super::kriging::{self, Kriging, MAX_DATA, variances_are_affordable};
use super::torus::{self, ROUND_OFF};
use crate::error::{ensure, error};
use crate::field::{narrow, shape, widen};
use crate::linalg::fft::{Fft, complex_mut};
use crate::linalg::vector;
use crate::model::quadratic::Definition;
use crate::model::{Covariance, Model, constraints_of, data_of};
use crate::sampler::check_len;
use crate::sampler::round_off::kriging::{Conditioned, worst};
use crate::sampler::round_off::{NEGLIGIBLE, RoundOff};
use crate::{
    Abilities, DrawInfo, Field, Gaussian, Guarantee, Kernel, Noise, Real, Result, Sampler, Scratch,
    Stream, memory,
};

/// The covariance of two data costs the product of the numbers of their sites.
const MAX_CONSTRAINT_SITES: usize = 256;

/// Standard deviations from this many draws are rarely too small by more than a factor of 3.
const TRIAL_DRAWS: u64 = 8;

/// Exact draws from a stationary [`Kernel`] on a grid that is not periodic (Wood and Chan, 1994;
/// Dietrich and Newsam, 1997).
///
/// The grid is a corner of a torus on which the kernel is circulant. The torus starts at twice the
/// grid's side, or at less if the kernel dies away sooner. It grows until no eigenvalue is below
/// zero by more than the transform's round-off; nothing else is clipped. Up to 10,000 measurements
/// are taken in by kriging the residual: `x + Σ Cᵀ (C Σ Cᵀ + R)⁻¹ (y + noise − C x)`. A draw costs
/// one transform, or with data three.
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
    /// The kernel and its weight.
    prior: (Kernel, f64),
    fft: Fft<T>,
    /// `√(λ/2N)`, the scale for [`Fft::fill_white`] and an inverse transform that is not
    /// normalised.
    amplitudes: Vec<T>,
    kriging: Kriging,
    mean: Vec<T>,
    /// The sites that exact data fix.
    known: Vec<usize>,
    round_off: f64,
}

impl<T: Real, const D: usize> Embedding<T, D> {
    /// The prior must be one kernel, and the measurements sparse with independent noise. Exact data
    /// and constraints may each read up to 256 sites.
    pub fn new(gaussian: &Gaussian<T, D>) -> Result<Self> {
        let model = if has_only_short_constraints(&gaussian.model) {
            &gaussian.model
        } else {
            gaussian.free_model()?
        };
        Ok(Self {
            shape: gaussian.shape(),
            plan: Arc::new(Plan::new(model)?),
            scratch: Default::default(),
        })
    }
}

/// Whether every constraint can be kriged as a datum with no noise.
pub(in crate::sampler) fn has_only_short_constraints<T: Real>(model: &Model<T>) -> bool {
    let mut rows = model
        .constraints
        .iter()
        .flat_map(|all| all.matrix.row_iter());
    rows.all(|row| row.nnz() <= MAX_CONSTRAINT_SITES)
}

/// Whether the measurements are sparse, independent and few enough, and the kernel has died away
/// within a few sides of the grid. Otherwise the torus would grow for long, and perhaps in vain.
pub(in crate::sampler) fn suits<T: Real>(model: &Model<T>, kernel: &Kernel) -> bool {
    let lag = |sides: f64| -> Vec<f64> {
        model
            .shape
            .iter()
            .map(|&side| sides * (side - 1) as f64)
            .collect()
    };
    !T::IS_EXTENDED
        && kernel.at(&lag(4.0)).abs() <= 1e-3 * kernel.at(&lag(0.0))
        && data_of(model, &vec![0.0; model.sites()]).is_ok_and(|data| data.len() <= MAX_DATA)
}

impl<T: Real> Plan<T> {
    fn new(model: &Model<T>) -> Result<Self> {
        model.require_transforms()?;
        let prior = model.only(|term| !term.has_data());
        let definitions: Vec<_> = prior.terms.iter().map(|term| term.definition()).collect();
        let [Definition::Kernel(term)] = definitions[..] else {
            return Err(error!(
                Unsupported,
                "the prior is not one stationary kernel"
            ));
        };
        let grid = &model.shape;
        let centre = widen(&term.mean);
        let data = [constraints_of(model, &centre), data_of(model, &centre)?];
        let data = kriging::merged(data.into_iter().flatten());
        ensure!(
            data.len() <= MAX_DATA,
            TooLarge,
            "kriging is limited to {MAX_DATA} data, not {}",
            data.len()
        );
        memory::require(8.0 * data.len().pow(2) as f64, "the covariance of the data")?;
        let (torus, mut eigenvalues) = torus::embed(
            &term.kernel,
            torus::around_kernel(grid, &term.kernel),
            prior.weights[0],
            torus::MAX_SITES,
        )?;
        let variance = term.kernel.at(&vec![0.0; grid.len()]) / prior.weights[0];
        let count = data.len();
        let sites = shape::len(&torus) as f64;
        let mut lower = Vec::new();
        if count > 0 {
            lower =
                Covariance::of_kernel(&term.kernel, grid, prior.weights[0])?.of_data(grid, &data);
            kriging::factor(&mut lower, count)?;
        }
        let amplitude = |lambda: &f64| T::of((lambda / (2.0 * sites)).sqrt());
        let amplitudes = eigenvalues.iter().map(amplitude).collect();
        vector::scale(&mut eigenvalues, sites.recip());
        let kriging = Kriging {
            fft: Fft::new(&torus),
            eigenvalues,
            places: shape::map(grid, |at| shape::index(&torus, at.iter().copied()) as u32),
            data,
            lower,
        };
        // mean = m + K (y − C m). The data's values already have C m taken off.
        let mut mean = term.mean.clone();
        kriging.update(&mut mean, &mut Scratch::new(), |datum, _| {
            kriging.data[datum].value
        });
        let mut known = Vec::new();
        for (site, value) in model.constraints.iter().flat_map(|all| all.fixed_sites()) {
            mean[site] = T::of(value);
            known.push(site);
        }
        let mut plan = Self {
            model: model.clone(),
            prior: (term.kernel.clone(), prior.weights[0]),
            fft: Fft::new(&torus),
            amplitudes,
            kriging,
            mean,
            known,
            round_off: 0.0,
        };
        let cause = (count > 0).then_some("kriging would lose its digits beside so precise data");
        plan.round_off = plan
            .find_round_off(variance.sqrt())
            .accept_or_blame::<T>(cause)?;
        Ok(plan)
    }

    /// The data's covariance and the transforms each stand for the kernel, but with round-off of
    /// their own. The dual weights magnify the difference.
    fn find_round_off(&self, prior_sd: f64) -> RoundOff {
        let kriging = &self.kriging;
        let [of_mean, of_draw] = kriging.pulls().map(|pull| prior_sd * pull);
        let pull = of_mean.max(of_draw);
        let mean = widen(&self.mean);
        let arithmetic = 4.0 * T::EPS + f64::EPSILON * 2.0 * pull;
        // No site's standard deviation is less than the prior's over this.
        let gain = (1.0 + prior_sd.powi(2) * kriging.information()).sqrt();
        let largest = mean.iter().fold(0.0, |most, mean| mean.abs().max(most));
        let bound = RoundOff {
            storage: (T::EPS * largest / prior_sd + arithmetic) * gain,
            covariance: ROUND_OFF * gain * (pull + gain),
            ..RoundOff::default()
        };
        if bound.total() <= NEGLIGIBLE || kriging.data.is_empty() {
            return bound;
        }
        let mut sd = vec![0.0; mean.len()];
        let mut error = vec![T::zero(); mean.len()];
        let scratch = &mut Default::default();
        for trial in 0..TRIAL_DRAWS {
            self.draw_error(&mut Stream::new(0, trial), &mut error, scratch);
            vector::update(&mut sd, &error, |sum, error| sum + error.widen().powi(2));
        }
        for sd in &mut sd {
            *sd = (*sd / TRIAL_DRAWS as f64).sqrt();
        }
        // A draw would hide a standard deviation that is below its own round-off.
        let mut is_measured = vec![false; mean.len()];
        for datum in &kriging.data {
            if let [(site, weight)] = datum.row[..] {
                let noise = (datum.precision.sqrt() * weight.abs()).recip();
                sd[site] = sd[site].min(noise);
                // Other data may leave the site far less than that noise, by a subtraction again.
                is_measured[site] |= noise < 100.0 * sd[site];
            }
        }
        let mut sd: Vec<_> = sd.into_iter().map(Some).collect();
        for &site in &self.known {
            sd[site] = None;
        }
        let (variance, prior_sd) = (prior_sd.powi(2), &vec![prior_sd; mean.len()]);
        let conditioned = Conditioned {
            prior_sd,
            sd: &sd,
            mean: &mean,
            error: 2.0 * f64::EPSILON,
            error_sd: prior_sd,
            pull,
            arithmetic,
        };
        let mut round_off = conditioned.round_off(T::EPS, &mut |mut v| {
            kriging.update(&mut v, &mut scratch.1, |datum, v| {
                -kriging.measure(datum, v)
            });
            v
        });
        // Along the direction that the data's covariance resolves least.
        round_off.conditioning = f64::EPSILON * pull * of_draw;
        // `variances` subtracts from the prior's, but at a site that is measured by itself.
        let subtracted = |site: usize, sd: f64| {
            f64::from(!is_measured[site]) * 2.0 * f64::EPSILON * variance / sd
        };
        round_off.covariance = round_off.covariance.max(worst(&sd, subtracted));
        round_off
    }

    /// A draw, less the mean.
    fn draw_error(
        &self,
        noise: &mut dyn Noise<T>,
        out: &mut [T],
        (scratch, wide): &mut (Scratch<T>, Scratch<f64>),
    ) {
        let Self { fft, kriging, .. } = self;
        // u ~ N(0, Σ).
        scratch.with(2 * fft.frequencies(), |spectrum, scratch| {
            fft.fill_white(noise, spectrum);
            vector::update(
                complex_mut(spectrum),
                &self.amplitudes,
                |value, amplitude| value * amplitude,
            );
            fft.inverse_at(spectrum, &kriging.places, out, scratch);
        });
        // u + K (v − C u) has the posterior's covariance, Σ − K C Σ.
        scratch.with(kriging.data.len(), |white, _| {
            noise.fill_normal(white);
            kriging.update(out, wide, |datum, u| {
                let v = white[datum].widen() / kriging.data[datum].precision.sqrt();
                v - kriging.measure(datum, u)
            });
        });
        for &site in &self.known {
            out[site] = T::zero();
        }
    }
}

impl<T: Real, const D: usize> Sampler<T, D> for Embedding<T, D> {
    fn shape(&self) -> [usize; D] {
        self.shape
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn round_off(&self) -> Option<f64> {
        Some(self.plan.round_off)
    }

    fn abilities(&self) -> Abilities {
        let is_affordable =
            variances_are_affordable(self.plan.mean.len(), self.plan.kriging.data.len());
        let always =
            Abilities::MEAN | Abilities::APPLY_COVARIANCE | Abilities::REWEIGHT | Abilities::FORK;
        always | Abilities::VARIANCES.only_if(is_affordable)
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<T>, out: &mut [T]) -> Result<DrawInfo> {
        check_len(out, self.plan.mean.len())?;
        self.plan.draw_error(noise, out, &mut self.scratch);
        vector::add_scaled(out, 1.0, &self.plan.mean);
        Ok(DrawInfo::default())
    }

    fn mean(&mut self) -> Result<Field<T, D>> {
        Field::new(self.shape, self.plan.mean.clone())
    }

    fn variances(&mut self) -> Result<Field<T, D>> {
        let Plan {
            model,
            kriging,
            prior,
            known,
            ..
        } = &*self.plan;
        if kriging.data.is_empty() {
            let variance = prior.0.at(&vec![0.0; model.shape.len()]) / prior.1;
            return Ok(Field::filled(self.shape, T::of(variance)));
        }
        let covariance = Covariance::of_kernel(&prior.0, &model.shape, prior.1)?;
        let mut variances = kriging.variances(&model.shape, &covariance)?;
        for &site in known {
            variances[site] = 0.0;
        }
        Field::new(self.shape, narrow(&variances))
    }

    fn apply_covariance(&mut self, x: &mut [T]) -> Result<()> {
        let plan = &*self.plan;
        let scratch = &mut self.scratch.1;
        check_len(x, plan.mean.len())?;
        // (I − K C) Σ x.
        let kriging = &plan.kriging;
        kriging.convolve(widen(x).into_iter().enumerate(), scratch, |site, value| {
            x[site] = T::of(value)
        });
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
