//! The statement of a hierarchical model, and of how to run it.

use std::fmt;
use std::sync::Arc;

use rand::Rng;
use rand_distr::Distribution;
use rayon::prelude::*;

use super::{Chain, Control, Posterior, Step, constrained};
use crate::error::{ensure, error};
use crate::model::quadratic::Definition;
use crate::model::{Constraints, Model, term_name};
use crate::{Gaussian, Method, Real, Result, Sampler, Spec};

/// The prior `p(w) ∝ w^(shape − 1) exp(−rate · w)` of a weight.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Gamma {
    pub(crate) shape: f64,
    pub(crate) rate: f64,
}

impl Gamma {
    /// `p(w) ∝ 1/w`. It leaves the posterior improper far out in its tails, which is harmless on
    /// images and matters on small problems.
    pub const JEFFREYS: Self = Self {
        shape: 0.0,
        rate: 0.0,
    };

    /// The prior with mean `shape/rate`.
    pub fn new(shape: f64, rate: f64) -> Result<Self> {
        let valid = [shape, rate]
            .iter()
            .all(|value| value.is_finite() && *value >= 0.0);
        ensure!(
            valid,
            Invalid,
            "a Gamma prior needs a shape and a rate that are not negative, not {shape} and {rate}"
        );
        Ok(Self { shape, rate })
    }
}

pub(crate) fn draw_gamma(rng: &mut dyn Rng, shape: f64, rate: f64) -> Result<f64> {
    let law = rand_distr::Gamma::new(shape, 1.0)
        .ok()
        .filter(|_| rate > 0.0 && rate.is_finite());
    let law = law.ok_or_else(|| {
        error!(Invalid, "a precision has the improper law Gamma({shape}, {rate:e}), as when the data fit exactly")
    })?;
    Ok(law.sample(rng) / rate)
}

#[derive(Clone)]
pub(crate) struct Unknown {
    pub term: usize,
    pub name: String,
    pub prior: Gamma,
    pub rank: usize,
    /// The least energy that the constraints allow a prior.
    pub least_energy: f64,
}

impl Unknown {
    /// The shape of its conditional law.
    pub(crate) fn shape(&self) -> f64 {
        self.prior.shape + self.rank as f64 / 2.0
    }

    /// The rate of that law, less half the term's energy.
    pub(crate) fn rate(&self) -> f64 {
        self.prior.rate - self.least_energy / 2.0
    }
}

type Factory<T> = dyn Fn(&Gaussian<T, 1>) -> Result<Box<dyn Sampler<T, 1>>> + Send + Sync;

#[derive(Clone)]
pub(super) enum Source<T> {
    Spec(Spec),
    Custom(Arc<Factory<T>>),
}

/// A Gibbs sampler for a Gaussian whose terms have unknown weights.
///
/// Term `k` contributes the factor `wₖ^(rₖ/2) exp(−½ wₖ Eₖ(x))`, where `rₖ` is a prior's rank or a
/// measurement's number of data. A sweep draws the field given the weights, then each weight from
/// `Gamma(a + rₖ/2, b + Eₖ/2)`, and then runs the extra [`Step`]s. (Orieux et al. print the shape
/// `1 + rₖ/2` for a Jeffreys prior, which is one too many.)
///
/// Under constraints, a prior's `rₖ` is its rank along them, and its `Eₖ` is counted from the least
/// that they allow. Constraints that tie two priors together are refused, since no Gamma law is then
/// right. Exact data are data, and change neither.
///
/// If the sampler has a cheap [`evidence`](Sampler::evidence), the weights are instead drawn first,
/// with the field integrated out. That removes the slow mixing of a prior's weight.
#[derive(Clone)]
pub struct Gibbs<T> {
    pub(crate) model: Model<T>,
    pub(crate) unknowns: Vec<Unknown>,
    pub(crate) steps: Vec<Arc<dyn Step<T>>>,
    /// How often a sweep draws every unknown. It records the last round.
    pub(crate) rounds: usize,
    pub(crate) control: Option<Arc<dyn Control<T>>>,
    /// Absent if the sampler is to be chosen from the model.
    pub(super) source: Option<Source<T>>,
    pub(super) marginal: Option<bool>,
}

impl<T: Real> Gibbs<T> {
    /// A sampler with nothing unknown yet. Chains start near the model's own weights.
    pub fn new<const D: usize>(gaussian: &Gaussian<T, D>) -> Self {
        Self {
            model: gaussian.model.clone(),
            unknowns: Vec::new(),
            steps: Vec::new(),
            rounds: 1,
            control: None,
            source: None,
            marginal: None,
        }
    }

    /// Makes the weight of a term unknown. Terms count from 0, in the order in which they were
    /// added; messages count from 1.
    ///
    /// A [field](crate::geo::RandomField::at) that is already conditioned on its points is refused,
    /// since its term no longer holds what they say of the weight.
    pub fn unknown(self, term: usize, name: &str, prior: Gamma) -> Result<Self> {
        self.check_learnable(term)?;
        let advice = "Give it with `unknown_of_rank`.";
        let rank = self.model.terms[term].degrees().ok_or_else(|| {
            error!(
                Unsupported,
                "the rank of {} cannot be found",
                term_name(term)
            )
            .advice(advice)
        })?;
        let rank = match self.constraints_on(term) {
            Some(constraints) => constrained::rank_of_prior(&self.model, constraints, term, rank)?,
            None => rank,
        };
        self.unknown_of_rank(term, name, prior, rank)
    }

    /// A conditioned law integrates to 1 at every weight, so the chain would return the weight's
    /// prior. Averages have lost the scatter of their data.
    fn check_learnable(&self, term: usize) -> Result<()> {
        self.model.check_term(term)?;
        let own = &self.model.terms[term];
        let is_kriged =
            matches!(own.definition(), Definition::Spatial(field) if field.law.data.len() > 0);
        if !is_kriged && self.model.summarised != Some(term) {
            return Ok(());
        }
        let (fault, advice) = match own.has_data() {
            true => (
                "has averaged the repeated measurements at a place",
                "Keep this weight fixed, or add `Mesh::matern` and the measurement through \
                 `Mesh::interpolation` as terms of your own.",
            ),
            false => (
                "is a field that is already conditioned on its points",
                "State the prior and the data as separate terms: `Term::kernel` with \
                 `Points::on_grid`, or the `gaussian` of `RandomField::on_mesh`.",
            ),
        };
        let name = term_name(term);
        Err(error!(
            Unsupported,
            "{name} {fault}, so its weight cannot be learnt"
        )
        .advice(advice))
    }

    /// The constraints that are part of this term's law. A measurement's law has none.
    fn constraints_on(&self, term: usize) -> Option<&Constraints> {
        let constraints = self.model.constraints.as_ref()?.of_the_prior();
        constraints.filter(|_| !self.model.terms[term].has_data())
    }

    /// The same, for a term whose rank you know. Under constraints it is the rank along them, and
    /// nothing checks that they leave the priors apart.
    pub fn unknown_of_rank(
        mut self,
        term: usize,
        name: &str,
        prior: Gamma,
        rank: usize,
    ) -> Result<Self> {
        self.check_learnable(term)?;
        self.model.require_precision()?;
        ensure!(
            self.unknowns.iter().all(|unknown| unknown.term != term),
            Invalid,
            "{} is already unknown",
            term_name(term)
        );
        let informed = rank > 0 || self.model.terms[term].has_data();
        ensure!(
            informed,
            Invalid,
            "{} has rank 0, so the field says nothing of its weight",
            term_name(term)
        );
        ensure!(
            rank > 0 || self.model.terms[term].exact_data().is_none(),
            Invalid,
            "the data of {} are exact, so it has no precision to learn",
            term_name(term)
        );
        let least_energy = match self.constraints_on(term) {
            Some(constraints) => constrained::least_energy(&self.model, constraints, term)?,
            None => 0.0,
        };
        self.unknowns.push(Unknown {
            least_energy,
            term,
            name: name.into(),
            prior,
            rank,
        });
        Ok(self)
    }

    /// Draws the field by this method, instead of the one that [`choose`](crate::choose) picks.
    #[must_use]
    pub fn method(self, method: Method) -> Self {
        self.spec(method.into())
    }

    /// Draws the field by a sampler with options.
    #[must_use]
    pub fn spec(self, spec: Spec) -> Self {
        Self {
            source: spec.method().is_some().then_some(Source::Spec(spec)),
            ..self
        }
    }

    /// Draws the field by a sampler of your own. If it cannot be reweighted, it is set up at each
    /// sweep.
    #[must_use]
    pub fn sampler(
        self,
        set_up: impl Fn(&Gaussian<T, 1>) -> Result<Box<dyn Sampler<T, 1>>> + Send + Sync + 'static,
    ) -> Self {
        Self {
            source: Some(Source::Custom(Arc::new(set_up))),
            ..self
        }
    }

    /// Insists on drawing the weights with the field integrated out, or forbids it.
    ///
    /// Any exact sampler can, at the cost of about six factorisations for each ratio of weights.
    #[must_use]
    pub fn marginal(self, marginal: bool) -> Self {
        Self {
            marginal: Some(marginal),
            ..self
        }
    }

    /// Adds a conditional step to the end of each sweep.
    #[must_use]
    pub fn step(mut self, step: impl Step<T> + 'static) -> Self {
        self.steps.push(Arc::new(step));
        self
    }

    /// What each sweep records: the unknown weights, then the steps' parameters.
    pub fn names(&self) -> Vec<String> {
        let parameters = self
            .steps
            .iter()
            .flat_map(|step| step.parameters())
            .map(|parameter| parameter.0);
        self.unknowns
            .iter()
            .map(|unknown| unknown.name.clone())
            .chain(parameters)
            .collect()
    }

    /// The rank of each unknown's term, or its number of data.
    pub fn ranks(&self) -> Vec<usize> {
        self.unknowns.iter().map(|unknown| unknown.rank).collect()
    }

    /// One chain of the schedule, to be run a sweep at a time.
    pub fn chain(&self, schedule: Schedule, index: usize) -> Result<Chain<T>> {
        Chain::new(self.clone(), schedule, index)
    }

    /// Runs all the chains, in parallel.
    pub fn run(&self, schedule: Schedule) -> Result<Posterior> {
        let run = |index| {
            let mut chain = self.chain(schedule, index)?;
            while !chain.is_finished() {
                chain.sweep()?;
            }
            Ok(chain.into_posterior())
        };
        Posterior::join(
            (0..schedule.chains)
                .into_par_iter()
                .map(run)
                .collect::<Result<Vec<_>>>()?,
        )
    }
}

/// How long to run. The default is two chains of 100 sweeps of burn-in and 500 that are kept, with
/// seed 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Schedule {
    pub(crate) chains: usize,
    pub(crate) burn_in: usize,
    pub(crate) sweeps: usize,
    pub(crate) seed: u64,
}

impl Default for Schedule {
    fn default() -> Self {
        Self {
            chains: 2,
            burn_in: 100,
            sweeps: 500,
            seed: 0,
        }
    }
}

impl Schedule {
    /// The number of chains.
    #[must_use]
    pub fn chains(self, chains: usize) -> Self {
        Self { chains, ..self }
    }

    /// The sweeps that each chain discards. Tuning happens only in these.
    #[must_use]
    pub fn burn_in(self, burn_in: usize) -> Self {
        Self { burn_in, ..self }
    }

    /// The sweeps that each chain keeps.
    #[must_use]
    pub fn sweeps(self, sweeps: usize) -> Self {
        Self { sweeps, ..self }
    }

    /// The seed. A sweep's randomness depends on this, its chain and its number alone.
    #[must_use]
    pub fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }
}

impl<T: Real> fmt::Debug for Gibbs<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Gibbs")
            .field("shape", &self.model.shape)
            .field("names", &self.names())
            .finish_non_exhaustive()
    }
}
