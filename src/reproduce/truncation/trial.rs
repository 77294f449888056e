//! One way of drawing the scene inside the Gibbs loop, measured against the exact posterior.

use std::sync::Arc;
use std::time::Instant;

use rayon::prelude::*;

use crate::inference::{Gibbs, Posterior, Quadrature, Schedule};
use crate::reproduce::chains::Scene;
use crate::reproduce::setting::Setting;
use crate::{
    Fourier, Gaussian, Method, Po, PoOptions, Preconditioner, Result, Rjpo, Sampler, Start, Stream,
};

/// A chain that accepts less than this has too few distinct scenes to be measured.
const MIN_ACCEPTANCE: f64 = 0.05;

/// A chain that ends further off than this is running away, and has no mean.
const MAX_BIAS: f64 = 1e5;

#[derive(Clone, Copy)]
pub enum Solver {
    /// A fixed number of steps.
    Truncated(Preconditioner, Start),
    /// The same from zero, with an accept-or-reject step.
    Reversible(Preconditioner),
    /// One of the crate's own samplers, which chooses its steps.
    Usual(Method),
}

impl Solver {
    /// A sampler with a state starts from `scene`.
    fn gibbs(self, gibbs: Gibbs<f64>, steps: usize, scene: Arc<[f64]>) -> Gibbs<f64> {
        let from_scene =
            move |mut sampler: Box<dyn Sampler<f64, 1>>| sampler.restart(&scene).map(|()| sampler);
        match self {
            Self::Usual(method) => gibbs.method(method).marginal(false),
            Self::Reversible(preconditioner) => gibbs.sampler(move |gaussian| {
                from_scene(Box::new(Rjpo::truncated(gaussian, steps, preconditioner)?))
            }),
            Self::Truncated(preconditioner, start) => gibbs.sampler(move |gaussian| {
                let sampler = Box::new(Po::with(
                    gaussian,
                    PoOptions::default()
                        .preconditioner(preconditioner)
                        .truncated(steps, start),
                )?);
                if start == Start::Previous {
                    from_scene(sampler)
                } else {
                    Ok(sampler)
                }
            }),
        }
    }
}

/// The problem, its exact posterior, and an exact draw for each chain to start from.
pub struct Bench {
    scene: Scene,
    schedule: Schedule,
    pub exact: Quadrature,
    starts: [Arc<[f64]>; 2],
}

/// Errors are in standard deviations of the exact posterior.
pub struct Trial {
    pub steps: f64,
    pub sweep_seconds: f64,
    pub acceptance: f64,
    /// Of the means of the two precisions.
    pub biases: [f64; 2],
    pub monte_carlo_errors: [f64; 2],
    /// Of the scene's mean, as a root mean square over the pixels.
    pub scene_error: f64,
    /// The scene's standard deviation over the exact one, likewise.
    pub spread: f64,
}

impl Trial {
    pub fn is_stuck(&self) -> bool {
        self.acceptance < MIN_ACCEPTANCE
    }

    pub fn has_diverged(&self) -> bool {
        !self.biases.iter().all(|bias| bias.abs() < MAX_BIAS)
    }

    pub fn is_measured(&self) -> bool {
        !self.is_stuck() && !self.has_diverged()
    }
}

impl Bench {
    pub fn new(setting: Setting) -> Result<Self> {
        let scene = Scene::named("orieux-2012")?;
        let exact = Quadrature::new(&scene.gibbs)?;
        let typical: Gaussian<f64, 2> = scene
            .restoration
            .gaussian()
            .reweighted(&[exact.mean(0), exact.mean(1)])?;
        let mut sampler = Fourier::new(&typical)?;
        let mut start = |number| {
            sampler
                .draw(&mut Stream::new(setting.seed, number))
                .map(|draw| draw.into_vec().into())
        };
        let starts = [start(u64::MAX)?, start(u64::MAX - 1)?];
        Ok(Self {
            scene,
            schedule: setting.schedule(),
            exact,
            starts,
        })
    }

    pub fn try_out(&self, solver: Solver, steps: usize) -> Result<Trial> {
        let run = |(index, start): (usize, &Arc<[f64]>)| {
            let mut chain = solver
                .gibbs(self.scene.gibbs.clone(), steps, start.clone())
                .chain(self.schedule, index)?;
            let clock = Instant::now();
            while !chain.is_finished() {
                chain.sweep()?;
            }
            Ok((
                clock.elapsed().as_secs_f64() / chain.sweeps() as f64,
                chain.into_posterior(),
            ))
        };
        let (seconds, parts): (Vec<f64>, Vec<Posterior>) = self
            .starts
            .par_iter()
            .enumerate()
            .map(run)
            .collect::<Result<_>>()?;
        let posterior = Posterior::join(parts)?;
        let exact = &self.exact;
        let moments = posterior.moments();
        let found = [0, 1].map(|index| posterior.diagnostics(index));
        let kept = moments.count() as f64;
        let variances = moments.variances();
        let whitened = |square: &dyn Fn(usize) -> f64| {
            let ratios = exact
                .field_variances()
                .iter()
                .enumerate()
                .map(|(site, variance)| square(site) / variance);
            (ratios.sum::<f64>() / variances.len() as f64).sqrt()
        };
        Ok(Trial {
            steps: posterior.info().iterations as f64 / kept,
            sweep_seconds: seconds.iter().sum::<f64>() / seconds.len() as f64,
            acceptance: 1.0 - posterior.info().rejections as f64 / kept,
            biases: [0, 1].map(|index| (found[index].mean - exact.mean(index)) / exact.sd(index)),
            monte_carlo_errors: [0, 1].map(|index| found[index].mcse_mean / exact.sd(index)),
            scene_error: whitened(&|site| {
                (moments.mean()[site] - exact.field_mean()[site]).powi(2)
            }),
            spread: whitened(&|site| variances[site]),
        })
    }
}
