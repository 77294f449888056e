//! What `sample` is asked to draw.

use crate::error::ensure;
use crate::problems::Problem;
use crate::run::source::Source;
use crate::run::tuning::{Tuning, takes};
use crate::{Real, Result, Spec};

/// What [`sample`](fn@crate::run::sample) draws.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct SampleOptions {
    /// The Gaussian.
    pub source: Source,
    /// The sampler. The default is `auto`.
    pub sampler: Spec,
    /// A value for the sampler's option `preconditioner`, if its SPEC gives none.
    pub preconditioner: Option<String>,
    /// The number of draws. The default is 16.
    pub draws: usize,
    /// Keep only the mean and the standard deviation.
    pub no_draws: bool,
    /// Further options for the sampler.
    pub tuning: Tuning,
}

impl SampleOptions {
    /// 16 draws by the sampler that suits the problem.
    pub fn new(source: Source) -> Self {
        Self {
            source,
            sampler: Spec::default(),
            preconditioner: None,
            draws: 16,
            no_draws: false,
            tuning: Tuning::default(),
        }
    }

    /// Adds `preconditioner` to the SPEC of the sampler that will draw.
    pub(super) fn preconditioned(&self, spec: &Spec) -> Result<Spec> {
        const KEY: &str = "preconditioner";
        let Some(name) = &self.preconditioner else {
            return Ok(spec.clone());
        };
        if takes(spec, KEY) && spec.option(KEY).is_none() {
            return spec.clone().with(KEY, name);
        }
        ensure!(
            takes(spec, KEY) || name == "auto",
            Invalid,
            "--preconditioner goes with a sampler that solves, such as `po`, not with `{spec}`"
        );
        Ok(spec.clone())
    }

    /// The flags that the SPEC overrides.
    pub(super) fn idle_flags(&self, spec: &Spec) -> Vec<String> {
        let mut flags = self.tuning.overridden(std::slice::from_ref(spec));
        if self.preconditioner.is_some() && spec.option("preconditioner").is_some() {
            flags.push("--preconditioner".into());
        }
        flags
    }

    /// The text that identifies a stored run. For a SPEC without options it must never change.
    pub(super) fn identity<T: Real>(&self, problem: &Problem<T>, spec: &Spec) -> String {
        // A file is known by its content, so it may be moved.
        let name = problem.files().is_empty().then_some(&self.source.problem);
        let settings = (
            name,
            problem.shape(),
            spec.to_string(),
            self.draws,
            self.no_draws,
            self.source.identity(),
            self.tuning.identity(),
        );
        format!("{settings:?}")
    }
}
