//! The Gibbs chains that the imaging experiments share.

use std::time::Instant;

use serde_json::{Value, json};

use super::findings::Findings;
use crate::imaging::Restoration;
use crate::inference::{Gibbs, Posterior, Quadrature, Schedule};
use crate::problems::Experiment;
use crate::report::restoration::{Channel, chain_plots, numbered_chains};
use crate::report::{Figure, estimate};
use crate::{Po, PoOptions, Preconditioner, Result, Start};

/// The precisions of the noise and of the prior.
pub const WEIGHTS: [&str; 2] = ["γₙ", "γₓ"];

/// The solver of the publications.
pub const PUBLISHED_STEPS: usize = 50;

/// For the caption of a scene's figure.
pub const SPECKLE: &str = "The speckle in the standard deviation is Monte Carlo error.";

pub struct Scene {
    pub experiment: Experiment,
    pub restoration: Restoration<f64>,
    pub gibbs: Gibbs<f64>,
}

impl Scene {
    pub fn named(name: &str) -> Result<Self> {
        let experiment = Experiment::named(name, None)?;
        let restoration = Restoration::new(&experiment.frames, &experiment.settings)?;
        Ok(Self {
            gibbs: restoration.gibbs()?,
            experiment,
            restoration,
        })
    }

    /// The sampler as published: plain steps from the last draw, converged or not.
    pub fn as_published(&self) -> Gibbs<f64> {
        let options = PoOptions::default()
            .preconditioner(Preconditioner::None)
            .truncated(PUBLISHED_STEPS, Start::Previous);
        self.gibbs
            .clone()
            .sampler(move |gaussian| Ok(Box::new(Po::with(gaussian, options)?)))
    }

    pub fn channel(&self, chains: &Chains) -> Result<Channel> {
        Channel::new(
            &self.restoration,
            &chains.posterior,
            Some(&self.experiment.truth),
        )
    }

    pub fn figures(&self, channel: &Channel) -> Vec<Figure> {
        channel.figures(&self.experiment.frames[0])
    }
}

/// A finished run.
pub struct Chains {
    pub posterior: Posterior,
    /// What a sweep of one chain took, with its share of the set-up.
    pub sweep_seconds: f64,
}

impl Chains {
    pub fn run(gibbs: &Gibbs<f64>, schedule: Schedule) -> Result<Self> {
        let start = Instant::now();
        let posterior = gibbs.run(schedule)?;
        let turns = posterior.chains().div_ceil(rayon::current_num_threads());
        Ok(Self {
            sweep_seconds: start.elapsed().as_secs_f64() / (turns * posterior.sweeps()) as f64,
            posterior,
        })
    }

    /// The mean over the kept sweeps of one of the counts of work.
    pub fn per_sweep(&self, count: usize) -> f64 {
        count as f64 / self.posterior.moments().count() as f64
    }

    pub fn steps(&self) -> f64 {
        self.per_sweep(self.posterior.info().iterations)
    }

    /// A weight's posterior mean and standard deviation.
    pub fn weight_text(&self, index: usize) -> String {
        let found = self.posterior.diagnostics(index);
        estimate(found.mean, found.sd)
    }

    pub fn json(&self) -> Value {
        let [noise, prior] = [0, 1].map(|index| {
            let found = self.posterior.diagnostics(index);
            json!({
                "mean": found.mean,
                "sd": found.sd,
                "mcse_mean": found.mcse_mean,
                "r_hat": found.r_hat,
            })
        });
        json!({
            "gamma_noise": noise,
            "gamma_prior": prior,
            "steps": self.steps(),
            "sweep_seconds": self.sweep_seconds,
        })
    }

    /// How well the chains agree, in a sentence.
    pub fn mixing_text(&self) -> String {
        let [noise, prior] = [0, 1].map(|index| self.posterior.diagnostics(index));
        format!(
            "R-hat is {:.3} for γₙ and {:.3} for γₓ, with effective sizes of {:.0} and {:.0}.",
            noise.r_hat, prior.r_hat, noise.ess_bulk, prior.ess_bulk
        )
    }

    /// The trace and histogram of each weight, with the exact density where there is one.
    pub fn figures(&self, exact: Option<&Quadrature>) -> Vec<Figure> {
        let panels = |(index, name): (usize, &&str)| {
            let [trace, mut histogram] = chain_plots(
                name,
                self.posterior.burn_in(),
                &numbered_chains(&self.posterior, index),
            );
            if let Some(exact) = exact {
                let weights: Vec<f64> = (-40..=40)
                    .map(|step| exact.mean(index) + exact.sd(index) * f64::from(step) / 10.0)
                    .collect();
                let densities: Vec<f64> = weights
                    .iter()
                    .map(|&weight| exact.density(index, weight))
                    .collect();
                histogram = histogram.line("exact", &weights, &densities);
            }
            [trace.figure(), histogram.figure()]
        };
        WEIGHTS.iter().enumerate().flat_map(panels).collect()
    }
}

/// Adds the sizes of the problem.
pub fn compare_sizes(findings: &mut Findings, scene: &Scene, [data, unknowns]: [&str; 2]) {
    findings.compare("data", data, scene.gibbs.ranks()[0], "");
    findings.compare(
        "unknowns",
        unknowns,
        scene.restoration.gaussian().sites(),
        "",
    );
}

pub fn exact_json(exact: &Quadrature) -> Value {
    let [noise, prior] =
        [0, 1].map(|index| json!({ "mean": exact.mean(index), "sd": exact.sd(index) }));
    json!({ "gamma_noise": noise, "gamma_prior": prior })
}
