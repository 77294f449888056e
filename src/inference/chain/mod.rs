//! One chain of a Gibbs sampler.

mod resume;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use super::gibbs::{Source, draw_gamma};
use super::{Gibbs, Posterior, Schedule, State, marginal};
use crate::error::ensure;
use crate::model::{Model, drift};
use crate::sampler::Reversible;
use crate::{
    DrawInfo, ErrorKind, Evidence, Gaussian, Guarantee, Method, Po, Real, Result, Sampler, Scratch,
    Stream, choose,
};

/// Chains start up to this factor from the model's weights, so that R-hat can tell whether they forget it.
const DISPERSION: f64 = 1.5;

/// An iterative sampler is set up again when the ratio of two weights has moved by this factor.
const MAX_DRIFT: f64 = 1.5;

enum Engine<T> {
    Any(Box<dyn Sampler<T, 1>>),
    /// Kept apart, since its solve gives the terms' energies.
    Po(Box<Po<T, 1>>),
    /// Kept apart, since it is tuned during burn-in and its tuning outlives a change of model.
    Reversible(Box<Reversible<T>>),
}

/// One chain, run a sweep at a time. Its memory does not grow, but for the recorded numbers.
pub struct Chain<T> {
    gibbs: Gibbs<T>,
    source: Source<T>,
    schedule: Schedule,
    index: usize,
    pub(crate) state: State<T>,
    engine: Option<Engine<T>>,
    /// The weights at which the engine was set up.
    built_at: Vec<f64>,
    /// The reversible-jump sampler's threshold, once it has one.
    threshold: Option<f64>,
    /// Whether the engine was set up before it had one.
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
        let chosen = || Source::Method(choose(&Gaussian::flat(gibbs.model.clone())).method);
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
            engine: None,
            built_at: Vec::new(),
            threshold: None,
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
        if let (None, Some(Engine::Any(sampler))) = (chain.gibbs.marginal, &mut chain.engine) {
            chain.marginal =
                !chain.gibbs.unknowns.is_empty() && sampler.evidence(&chain.built_at).is_ok();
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
        match &self.engine {
            Some(Engine::Any(sampler)) => sampler.guarantee(),
            Some(Engine::Po(sampler)) => sampler.guarantee(),
            _ => Guarantee::Chain,
        }
    }

    /// The state after the last sweep.
    pub fn state(&self) -> &State<T> {
        &self.state
    }

    /// What it has recorded.
    pub fn into_posterior(self) -> Posterior {
        self.posterior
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
        let (index, sweep) = (self.index, self.sweeps());
        let info = self
            .advance()
            .map_err(|error| error.context(format_args!("chain {index}, sweep {sweep}")))?;
        self.posterior
            .record(&self.values(), &self.state.field, info)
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
        let (least, most) = drift(&self.state.model.weights, &self.built_at);
        let iterative = matches!(self.guarantee(), Guarantee::Tolerance(_) | Guarantee::Chain);
        if self.state.stale || (iterative && most > MAX_DRIFT * least) {
            self.set_up()?;
        }
        if self.marginal {
            self.draw_marginal_weights()?;
        }
        let mut energies = Vec::new();
        let info = self.draw_field(&mut noise, &mut energies)?;
        let State {
            model, field, rng, ..
        } = &mut self.state;
        for unknown in self.gibbs.unknowns.iter().filter(|_| !self.marginal) {
            let energy = energies.get(unknown.term).map_or_else(
                || model.energy(unknown.term, field, &mut self.scratch),
                |&known| Ok(known),
            )?;
            let rate = unknown.prior.rate + energy / 2.0;
            model.weights[unknown.term] = draw_gamma(rng, unknown.shape(), rate)?;
        }
        for (step, parameters) in self.gibbs.steps.iter().zip(&mut self.parameters) {
            step.update(&mut self.state, parameters)?;
        }
        Ok(info)
    }

    fn set_up(&mut self) -> Result<()> {
        // The old engine goes first, so that two are never in memory.
        self.engine = None;
        let State {
            model,
            field,
            stale,
            ..
        } = &mut self.state;
        let gaussian = Gaussian::flat(model.clone());
        self.engine = Some(match (&self.source, self.threshold) {
            (Source::Method(Method::Rjpo), Some(threshold)) => Engine::Reversible(Box::new(
                Reversible::resume(model, field, threshold, !*stale)?,
            )),
            (Source::Method(Method::Rjpo), None) => {
                Engine::Reversible(Box::new(Reversible::new(gaussian.free_model()?)?))
            }
            (Source::Method(Method::Po), _) if model.constraints.is_none() => {
                Engine::Po(Box::new(Po::new(&gaussian)?))
            }
            (Source::Method(method), _) => Engine::Any(method.build(&gaussian)?),
            (Source::Custom(set_up), _) => Engine::Any(set_up(&gaussian)?),
        });
        self.built_untuned = self.threshold.is_none();
        (self.built_at, self.state.stale) = (self.state.model.weights.clone(), false);
        Ok(())
    }

    fn draw_marginal_weights(&mut self) -> Result<()> {
        let Some(Engine::Any(sampler)) = &mut self.engine else {
            return Err(crate::error::error!(
                Unsupported,
                "a marginal update needs an exact sampler"
            ));
        };
        let (State { model, rng, .. }, scratch) = (&mut self.state, &mut self.scratch);
        let mut weights = model.weights.clone();
        marginal::update(
            &self.gibbs.unknowns,
            model.dimension(),
            &mut weights,
            rng,
            &mut |weights| {
                model
                    .check_weights(weights)
                    .ok()
                    .map(|()| evidence(&mut **sampler, model, weights, scratch))
                    .transpose()
            },
        )?;
        self.state.set_weights(&weights)
    }

    fn draw_field(&mut self, noise: &mut Stream, energies: &mut Vec<f64>) -> Result<DrawInfo> {
        let (weights, sweep) = (self.state.model.weights.clone(), self.sweeps());
        let reweighted = match &mut self.engine {
            Some(Engine::Any(sampler)) => sampler.reweight(&weights),
            Some(Engine::Po(sampler)) => sampler.reweight(&weights),
            Some(Engine::Reversible(chain)) => chain.reweight(&weights),
            None => Ok(()),
        };
        match reweighted {
            Err(error) if error.kind() == ErrorKind::Unsupported => self.set_up()?,
            outcome => outcome?,
        }
        let field = &mut self.state.field;
        match &mut self.engine {
            Some(Engine::Reversible(chain)) => {
                if sweep > 0 {
                    chain.restart(field)?;
                }
                chain.threshold = self.threshold.unwrap_or(chain.threshold);
                let info = chain.step(
                    noise,
                    field,
                    (sweep < self.schedule.burn_in).then_some(sweep as u64),
                );
                self.threshold = Some(chain.threshold);
                info
            }
            Some(Engine::Po(sampler)) => sampler.draw_with_energies(noise, field, energies),
            Some(Engine::Any(sampler)) => {
                // A step may have moved the field, or the sampler may be new. One without a state ignores this.
                if sweep > 0 && !sampler.guarantee().is_independent() {
                    let restarted = sampler.restart(field);
                    restarted.or_else(|error| {
                        if sampler.guarantee() == Guarantee::Chain {
                            Err(error)
                        } else {
                            Ok(())
                        }
                    })?;
                }
                sampler.draw_into(noise, field)
            }
            None => Err(crate::error::error!(
                Invalid,
                "the chain cannot go on after an error"
            )),
        }
    }
}

/// The sampler's own shortcut, or else a factorisation at these weights.
fn evidence<T: Real>(
    sampler: &mut dyn Sampler<T, 1>,
    model: &Model<T>,
    weights: &[f64],
    scratch: &mut Scratch<T>,
) -> Result<Evidence> {
    sampler.evidence(weights).or_else(|_| {
        sampler.reweight(weights)?;
        let (log_det, mean) = (sampler.log_det()?, sampler.mean()?);
        let misfits = weights
            .iter()
            .enumerate()
            .map(|(term, weight)| Ok(weight * model.energy(term, mean.as_slice(), scratch)?));
        Ok(Evidence::new(log_det, misfits.sum::<Result<f64>>()?))
    })
}
