//! A model, and its exact moments and density.

use std::fmt;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use super::Prepared;
use crate::compare::trial::if_able;
use crate::error::error;
use crate::field::shape;
use crate::geo::{MeshField, SiteDensity};
use crate::inference::LogDensity;
use crate::io::Reader;
use crate::once::try_once;
use crate::problems::Problem;
use crate::run::Source;
use crate::sampler::{Usage, choices_for, first_that_serves, warnings, whole_draws};
use crate::{Guarantee, Method, Monitor, Result, Sampler, Spec, monitor};

type Boxed = Box<dyn Sampler<f64, 1>>;

/// A named problem, a model file or a matrix.
pub struct Model {
    pub(super) problem: Problem<f64>,
    /// The sampler that last gave a moment, and the density once it has been asked for.
    known: Mutex<(Option<Boxed>, Option<LogDensity<f64>>)>,
    /// On a mesh, the density is that of the sites.
    of_sites: OnceLock<Result<SiteDensity>>,
    /// The warnings about its moments that have not been taken.
    warnings: Mutex<Vec<String>>,
    has_warned_of_mesh: AtomicBool,
}

impl Model {
    /// The reader may hold [inputs](Reader::insert) in the place of files.
    pub fn new(source: &Source, mut reader: Reader) -> Result<Self> {
        Ok(Self {
            problem: source.read(&mut reader)?,
            known: Mutex::default(),
            of_sites: OnceLock::new(),
            warnings: Mutex::default(),
            has_warned_of_mesh: AtomicBool::new(false),
        })
    }

    /// The same, and the monitor hears of a costly mesh before it is built.
    pub fn watched(source: &Source, reader: Reader, watcher: &Arc<dyn Monitor>) -> Result<Self> {
        monitor::watch(watcher, || Self::new(source, reader))
    }

    /// The new warnings about the moments and densities that it has given: those that `gaussdraw sample`
    /// would give. The ones about the model itself are its [problem's](Self::problem).
    pub fn take_warnings(&self) -> Vec<String> {
        std::mem::take(&mut self.warnings.lock().unwrap_or_else(PoisonError::into_inner))
    }

    fn warn(&self, warnings: Vec<String>) {
        self.warnings
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .extend(warnings);
    }

    /// The warnings about the accuracy of a mesh, the first time that they are asked for.
    pub(super) fn of_mesh(&self) -> Vec<String> {
        match self.problem.mesh_field() {
            Some(field) if !self.has_warned_of_mesh.swap(true, Ordering::Relaxed) => {
                field.accuracy_warnings()
            }
            _ => Vec::new(),
        }
    }

    fn of_sites(&self, field: &MeshField<f64>) -> Result<&SiteDensity> {
        let density = try_once(&self.of_sites, || field.law.density())?;
        self.warn(self.of_mesh());
        Ok(density)
    }

    /// What was read.
    pub fn problem(&self) -> &Problem<f64> {
        &self.problem
    }

    /// The method that `auto` tries first for a run of so many draws, or of any number.
    pub fn choice(&self, draws: Option<usize>) -> Method {
        choices_for(&self.problem.gaussian().model, draws)[0].method
    }

    /// Sets a sampler up. `auto` chooses as `gaussdraw sample` does for so many draws.
    pub fn sampler(
        self: &Arc<Self>,
        spec: &Spec,
        draws: Option<usize>,
        watcher: &Arc<dyn Monitor>,
    ) -> Result<Prepared> {
        let gaussian = self.problem.gaussian();
        let _progress = watcher.start("setting up", None);
        let (spec, sampler) = monitor::watch(watcher, || match spec.method() {
            Some(_) => Ok((spec.clone(), spec.build(gaussian)?)),
            None => {
                let set_up = |method| Spec::from(method).build_for(gaussian, Usage::Alone);
                first_that_serves(choices_for(&gaussian.model, draws), set_up)
                    .map(|(choice, sampler)| (choice.method.into(), sampler))
            }
        })?;
        Prepared::new(self.clone(), spec, sampler, &**watcher)
    }

    /// The answer of the first sampler that has one: the last to be used, `auto`, or a factor.
    fn ask<V>(
        &self,
        what: &str,
        question: &dyn Fn(&mut dyn Sampler<f64, 1>) -> Result<V>,
    ) -> Result<V> {
        let kept = &mut self.known.lock().unwrap_or_else(PoisonError::into_inner).0;
        if let Some(sampler) = kept
            && let Some(answer) = if_able(question(&mut **sampler))?
        {
            return Ok(answer);
        }
        let gaussian = self.problem.gaussian();
        for spec in [
            Spec::default(),
            Method::Cholesky.into(),
            Method::Dense.into(),
        ] {
            let mut sampler = match spec.build_for(gaussian, Usage::Alone) {
                Ok(sampler) if sampler.guarantee() != Guarantee::Approximate => sampler,
                Err(error) if spec.method().is_none() => return Err(error),
                _ => continue,
            };
            if let Some(answer) = if_able(question(&mut *sampler))? {
                self.warn(warnings::of_sampler::<f64>(
                    &spec.to_string(),
                    sampler.guarantee(),
                    sampler.round_off(),
                ));
                *kept = Some(sampler);
                return Ok(answer);
            }
        }
        Err(error!(
            Unsupported,
            "no sampler can compute {what} of this model exactly"
        ))
    }

    /// The mean, in the problem's [result shape](Problem::result_shape).
    pub fn mean(&self) -> Result<Vec<f64>> {
        let mean = self.ask("the mean", &|sampler| sampler.mean())?;
        self.warn(self.of_mesh());
        self.at_sites(mean.into_vec())
    }

    /// The marginal standard deviations, without Monte Carlo error.
    pub fn sd(&self) -> Result<Vec<f64>> {
        let variances = match self.problem.mesh_field() {
            Some(field) => field.variances()?,
            None => self
                .ask("the variances", &|sampler| sampler.variances())?
                .into_vec(),
        };
        self.warn(self.of_mesh());
        Ok(variances.into_iter().map(f64::sqrt).collect())
    }

    /// `log det Q`. On a mesh, `Q` is the precision of the sites that lie in it and not at an exact datum.
    pub fn log_det(&self) -> Result<f64> {
        let Some(field) = self.problem.mesh_field() else {
            return self.ask("the log-determinant", &|sampler| sampler.log_det());
        };
        match field.law.sparse_log_det()? {
            Some(log_det) => {
                self.warn(self.of_mesh());
                Ok(log_det)
            }
            None => Ok(self.of_sites(field)?.log_det),
        }
    }

    /// The log-density of each of the fields, which lie end to end.
    pub fn log_densities(&self, fields: &[f64]) -> Result<Vec<f64>> {
        let sites = shape::len(self.problem.result_shape());
        whole_draws(fields, sites)?;
        if let Some(field) = self.problem.mesh_field() {
            let density = self.of_sites(field)?;
            return fields
                .chunks_exact(sites)
                .map(|field| density.at(field))
                .collect();
        }
        let lock = || self.known.lock().unwrap_or_else(PoisonError::into_inner);
        if lock().1.is_none() {
            let density = self.ask("the density", &|sampler| {
                LogDensity::new(self.problem.gaussian(), sampler)
            })?;
            lock().1 = Some(density);
        }
        let known = lock();
        let each = |density| {
            fields
                .chunks_exact(sites)
                .map(move |field| LogDensity::at(density, field))
        };
        known.1.iter().flat_map(each).collect()
    }

    /// Takes the fields on a mesh to its sites.
    pub(super) fn at_sites(&self, fields: Vec<f64>) -> Result<Vec<f64>> {
        match self.problem.mesh_field() {
            Some(field) => field.at_sites(&fields),
            None => Ok(fields),
        }
    }
}

impl fmt::Debug for Model {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.problem.fmt(f)
    }
}
