//! One chain of a Gibbs sampler.

mod resume;

use std::fmt;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::control::ControlMoments;
use super::gibbs::{Source, draw_gamma};
use super::{Gibbs, Posterior, Schedule, State, marginal};
use crate::error::{ensure, error};
use crate::field::widen;
use crate::model::{Model, drift};
use crate::sampler::Usage;
use crate::{
    Abilities, DrawInfo, Error, ErrorKind, Evidence, Gaussian, Guarantee, Real, Result, Sampler,
    Scratch, Stream, choose,
};

/// Chains start up to this factor from the model's weights, so that R-hat can tell whether they
/// forget it.
const DISPERSION: f64 = 1.5;

/// An iterative sampler is set up again when the ratio of two weights has moved by this factor.
const MAX_DRIFT: f64 = 1.5;

/// One chain, run a sweep at a time. Its memory does not grow, but for the recorded numbers.
pub struct Chain<T> {
    gibbs: Gibbs<T>,
    source: Source<T>,
    schedule: Schedule,
    index: usize,
    pub(crate) state: State<T>,
    /// Absent only after a set-up has failed.
    sampler: Option<Box<dyn Sampler<T, 1>>>,
    abilities: Abilities,
    /// The weights at which the sampler was set up.
    built_at: Vec<f64>,
    /// The sampler's tuning, once it has one. It outlives a change of model.
    tuning: Option<f64>,
    /// Whether the sampler was set up before it had one.
    built_untuned: bool,
    marginal: bool,
    parameters: Vec<Vec<f64>>,
    posterior: Posterior,
    scratch: Scratch<T>,
}

impl<T: Real> Chain<T> {
    pub(super) fn new(gibbs: Gibbs<T>, schedule: Schedule, index: usize) -> Result<Self> {
        ensure!(
            schedule.sweeps > 0,
            Invalid,
            "a chain must keep at least one sweep"
        );
        ensure!(
            index < schedule.chains,
            Invalid,
            "there is no chain {index} among {}",
            schedule.chains
        );
        let chosen = || Source::Spec(choose(&Gaussian::flat(gibbs.model.clone())).method.into());
        let starts = |step: &std::sync::Arc<dyn super::Step<T>>| {
            step.parameters()
                .into_iter()
                .map(|parameter| parameter.1)
                .collect()
        };
        let mut chain = Self {
            state: State::new(gibbs.model.clone()),
            parameters: gibbs.steps.iter().map(starts).collect(),
            posterior: Posterior::empty(gibbs.names(), schedule.burn_in, gibbs.model.sites()),
            source: gibbs.source.clone().unwrap_or_else(chosen),
            sampler: None,
            abilities: Abilities::NONE,
            built_at: Vec::new(),
            tuning: None,
            built_untuned: true,
            marginal: gibbs.marginal == Some(true),
            scratch: Scratch::new(),
            gibbs,
            schedule,
            index,
        };
        chain.seed(u64::from(u32::MAX));
        for unknown in &chain.gibbs.unknowns {
            chain.state.model.weights[unknown.term] *=
                DISPERSION.powf(chain.state.rng.random_range(-1.0..1.0));
        }
        chain.set_up()?;
        // The control variate holds for the right law only, and would hide a sampler's bias.
        if let Some(control) = &chain.gibbs.control
            && chain.guarantee() != Guarantee::Approximate
        {
            let sites = chain.state.field.len();
            chain.posterior.control = Some(ControlMoments::new(sites, control.interval()));
        }
        if chain.gibbs.marginal.is_none() && !chain.gibbs.unknowns.is_empty() {
            // The evidence also needs every term to have an energy, which only a call can show.
            let sampler = chain.sampler.as_mut().ok_or_else(broken)?;
            chain.marginal = chain.abilities.contains(Abilities::EVIDENCE)
                && sampler.evidence(&chain.built_at).is_ok();
        }
        Ok(chain)
    }

    /// The sweeps done so far, burn-in included.
    pub fn sweeps(&self) -> usize {
        self.posterior.sweeps()
    }

    /// Whether it has done all the sweeps of its schedule.
    pub fn is_finished(&self) -> bool {
        self.sweeps() >= self.schedule.burn_in + self.schedule.sweeps
    }

    /// Whether the weights are drawn with the field integrated out.
    pub fn is_marginal(&self) -> bool {
        self.marginal
    }

    /// What its sampler promises for each draw of the field.
    pub fn guarantee(&self) -> Guarantee {
        self.sampler
            .as_ref()
            .map_or(Guarantee::Chain, |sampler| sampler.guarantee())
    }

    /// The sampler's [round-off](Sampler::round_off) in the last sweep.
    pub fn round_off(&self) -> Option<f64> {
        self.sampler.as_ref()?.round_off()
    }

    /// The state after the last sweep.
    pub fn state(&self) -> &State<T> {
        &self.state
    }

    /// What it has recorded.
    pub fn into_posterior(self) -> Posterior {
        Posterior {
            last: widen(&self.state.field),
            ..self.posterior
        }
    }

    /// The numbers that the last sweep recorded, in the order of [`Gibbs::names`].
    pub fn values(&self) -> Vec<f64> {
        let weights = self
            .gibbs
            .unknowns
            .iter()
            .map(|unknown| self.state.model.weights[unknown.term]);
        weights
            .chain(self.parameters.iter().flatten().copied())
            .collect()
    }

    /// Does one sweep.
    pub fn sweep(&mut self) -> Result<()> {
        let index = self.index;
        let sweep = self.sweeps();
        let info = self
            .advance()
            .map_err(|error| error.context(format_args!("chain {index}, sweep {sweep}")))?;
        let values = self.values();
        self.posterior.record(&values, &self.state.field, info)?;
        if let (Some(control), Some(moments)) = (&self.gibbs.control, &mut self.posterior.control)
            && let Some(kept) = sweep.checked_sub(self.schedule.burn_in)
            && kept.is_multiple_of(control.interval())
        {
            moments.add(&**control, &self.state, &values, &self.posterior.moments)?;
        }
        Ok(())
    }

    /// Seeds the state's generator for a sweep, and gives that sweep's noise.
    fn seed(&mut self, sweep: u64) -> Stream {
        let number = (self.index as u64) << 32 | sweep;
        self.state.rng =
            Xoshiro256PlusPlus::seed_from_u64(Stream::word(self.schedule.seed, number));
        Stream::new(self.schedule.seed, number)
    }

    fn advance(&mut self) -> Result<DrawInfo> {
        let mut noise = self.seed(self.sweeps() as u64);
        let (rounds, mut info) = (self.gibbs.rounds, DrawInfo::default());
        for round in 0..rounds {
            self.state.progress = (
                rounds * self.sweeps() + round,
                rounds * self.schedule.burn_in,
            );
            // The steps are the mean over the rounds, and a rejection is that of the last.
            info.rejections = 0;
            info.merge(self.round(&mut noise)?);
        }
        info.iterations = info.iterations.div_ceil(rounds);
        Ok(info)
    }

    /// Draws every unknown once.
    fn round(&mut self, noise: &mut Stream) -> Result<DrawInfo> {
        let (least, most) = drift(&self.state.model.weights, &self.built_at);
        let iterative = matches!(self.guarantee(), Guarantee::Tolerance(_) | Guarantee::Chain);
        if self.state.stale || (iterative && most > MAX_DRIFT * least) {
            self.set_up()?;
        }
        if self.marginal {
            self.draw_marginal_weights()?;
        }
        let mut energies = Vec::new();
        let info = self.draw_field(noise, &mut energies)?;
        let State {
            model, field, rng, ..
        } = &mut self.state;
        let conditional = if self.marginal {
            &[]
        } else {
            &self.gibbs.unknowns[..]
        };
        for unknown in conditional {
            let energy = match energies.get(unknown.term) {
                Some(&energy) => energy,
                None => model.energy(unknown.term, field, &mut self.scratch)?,
            };
            let rate = unknown.rate() + energy / 2.0;
            model.weights[unknown.term] = draw_gamma(rng, unknown.shape(), rate)?;
        }
        for (step, parameters) in self.gibbs.steps.iter().zip(&mut self.parameters) {
            step.update(&mut self.state, parameters)?;
        }
        Ok(info)
    }

    fn set_up(&mut self) -> Result<()> {
        // The old sampler goes first, so that two are never in memory.
        let first = self.sampler.take().is_none();
        let gaussian = self.state.gaussian();
        let usage = match self.tuning {
            Some(_) => Usage::LaterSweep {
                lasting: !self.state.stale,
            },
            None => Usage::FirstSweep,
        };
        let mut sampler = match &self.source {
            Source::Spec(spec) => spec
                .build_for(&gaussian, usage)
                .map_err(|error| spec.name_another(&gaussian, error))?,
            Source::Custom(set_up) => set_up(&gaussian)?,
        };
        if !sampler.abilities().contains(Abilities::UNSTATED) {
            self.abilities = sampler.abilities();
        } else if first {
            self.abilities = discover_abilities(&mut *sampler, &self.state);
        }
        self.sampler = Some(sampler);
        self.built_untuned = self.tuning.is_none();
        self.built_at = self.state.model.weights.clone();
        self.state.stale = false;
        Ok(())
    }

    fn draw_marginal_weights(&mut self) -> Result<()> {
        let needed = Abilities::REWEIGHT | Abilities::LOG_DET | Abilities::MEAN;
        let cheap = self.abilities.contains(Abilities::EVIDENCE);
        ensure!(
            cheap || self.abilities.contains(needed),
            Unsupported,
            "a marginal update needs an exact sampler that can compute the log-determinant"
        );
        let sampler = self.sampler.as_deref_mut().ok_or_else(broken)?;
        let State { model, rng, .. } = &mut self.state;
        let mut weights = model.weights.clone();
        let mut evidence = |weights: &[f64]| {
            if model.check_weights(weights).is_err() {
                Ok(None)
            } else if cheap {
                sampler.evidence(weights).map(Some)
            } else {
                evidence_by_factor(sampler, model, weights, &mut self.scratch).map(Some)
            }
        };
        let unknowns = &self.gibbs.unknowns;
        marginal::update(
            unknowns,
            model.dimension(),
            &mut weights,
            rng,
            &mut evidence,
        )?;
        self.state.set_weights(&weights)
    }

    fn draw_field(&mut self, noise: &mut Stream, energies: &mut Vec<f64>) -> Result<DrawInfo> {
        let (round, burn_in) = self.state.progress;
        if self.abilities.contains(Abilities::REWEIGHT) {
            let sampler = self.sampler.as_mut().ok_or_else(broken)?;
            sampler.reweight(&self.state.model.weights)?;
        } else {
            self.set_up()?;
        }
        let sampler = self.sampler.as_mut().ok_or_else(broken)?;
        // A step may have moved the field, or the sampler may be new. A chain that cannot be
        // restarted would be wrong, so it is asked anyway, and gives the error.
        let has_state =
            self.abilities.contains(Abilities::RESTART) || sampler.guarantee() == Guarantee::Chain;
        if round > 0 && has_state {
            sampler.restart(&self.state.field)?;
        }
        if let Some(tuning) = self.tuning {
            sampler.set_tuning(tuning);
        }
        let info = sampler.draw_with_energies(noise, &mut self.state.field, energies)?;
        if round < burn_in {
            sampler.adapt(round as u64);
        }
        self.tuning = sampler.tuning();
        Ok(info)
    }
}

impl<T> fmt::Debug for Chain<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Chain")
            .field("index", &self.index)
            .field("schedule", &self.schedule)
            .field("sweeps", &self.posterior.sweeps())
            .finish_non_exhaustive()
    }
}

fn broken() -> Error {
    error!(Invalid, "the chain cannot go on after an error")
}

/// Tries the methods of a sampler that does not state its abilities.
fn discover_abilities<T: Real>(sampler: &mut dyn Sampler<T, 1>, state: &State<T>) -> Abilities {
    let works =
        |error: Option<Error>| error.is_none_or(|error| error.kind() != ErrorKind::Unsupported);
    let weights = &state.model.weights;
    let may_have_state = sampler.guarantee() == Guarantee::Approximate;
    let has_log_det = works(sampler.log_det().err());
    Abilities::EVIDENCE.only_if(sampler.evidence(weights).is_ok())
        | Abilities::REWEIGHT.only_if(works(sampler.reweight(weights).err()))
        | Abilities::RESTART.only_if(may_have_state && sampler.restart(&state.field).is_ok())
        | (Abilities::LOG_DET | Abilities::MEAN).only_if(has_log_det)
}

/// The evidence from a factorisation at these weights.
fn evidence_by_factor<T: Real>(
    sampler: &mut dyn Sampler<T, 1>,
    model: &Model<T>,
    weights: &[f64],
    scratch: &mut Scratch<T>,
) -> Result<Evidence> {
    sampler.reweight(weights)?;
    let log_det = sampler.log_det()?;
    let mean = sampler.mean()?;
    let mut misfit = 0.0;
    for (term, weight) in weights.iter().enumerate() {
        misfit += weight * model.energy(term, mean.as_slice(), scratch)?;
    }
    Ok(Evidence::new(log_det, misfit))
}
