//! All the samplers on one model, and their ranking.

use std::sync::Arc;

use super::entrant::{Entrant, FlatSampler};
use super::trial::{Bench, Trial, if_able};
use crate::error::error;
use crate::field::{shape, widen};
use crate::monitor::Silent;
use crate::verify::{self, Harness, Verdict};
use crate::{
    Dense, Error, ErrorKind, Gaussian, Grid, Guarantee, Monitor, Real, Result, Sampler, Stencil,
};

/// The settings of a comparison.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The seed of the draws. The default is 0.
    pub seed: u64,
    /// The draws that are tested. The default is 4,000 up to 1,024 unknowns, and 200 beyond.
    pub draws: Option<usize>,
    /// Hears of progress, and measures memory. The default does neither.
    pub monitor: Arc<dyn Monitor>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 0,
            draws: None,
            monitor: Arc::new(Silent),
        }
    }
}

/// One sampler's part in a [`Comparison`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Row {
    /// Its SPEC, or the name that it was entered under.
    pub name: String,
    /// What was measured, or why the sampler was skipped.
    pub trial: Result<Trial>,
}

/// What [`compare`] found.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Comparison {
    /// The samplers, in the order in which they were entered.
    pub rows: Vec<Row>,
    /// The shape of the model's grid.
    pub shape: Vec<usize>,
    /// The type in which the samplers computed: `"f32"` or `"f64"`.
    pub scalar: &'static str,
    /// Whether the harness compared with the whole posterior, rather than testing at scale.
    pub is_dense: bool,
    /// The mean in row-major order, if an exact sampler that passed could compute it.
    pub mean: Option<Vec<f64>>,
    /// Each site's variance, likewise.
    pub variances: Option<Vec<f64>>,
}

/// Sets each sampler up, times it, and puts it through the harness.
///
/// A sampler that cannot serve the model is skipped, and its row holds the reason. It is an error
/// if all are skipped.
pub fn compare<'a, T: Real, const D: usize>(
    target: &Gaussian<T, D>,
    entrants: impl IntoIterator<Item = impl Into<Entrant<'a, T, D>>>,
    options: &Options,
) -> Result<Comparison> {
    let mut contest = Contest::new(&target.flattened(), options)?;
    for entrant in entrants {
        let entrant = entrant.into();
        contest.enter(entrant.name(target), Box::new(|| entrant.set_up(target)));
    }
    contest.comparison.checked()
}

/// A comparison that is under way.
struct Contest<'a, T> {
    bench: Bench<'a, T>,
    comparison: Comparison,
}

impl<'a, T: Real> Contest<'a, T> {
    fn new(target: &Gaussian<T, 1>, options: &'a Options) -> Result<Self> {
        let mut tests = verify::Options::default().seed(options.seed);
        if let Some(draws) = options.draws {
            tests = tests.draws(draws);
        }
        let bench = Bench {
            harness: Harness::new(target, tests)?,
            sites: target.sites(),
            seed: options.seed,
            monitor: &*options.monitor,
        };
        warm_up::<T>();
        let comparison = Comparison {
            rows: Vec::new(),
            shape: target.model.shape.clone(),
            scalar: T::NAME,
            is_dense: bench.harness.is_dense(),
            mean: None,
            variances: None,
        };
        Ok(Self { bench, comparison })
    }

    fn enter<'s>(
        &mut self,
        name: String,
        set_up: Box<dyn FnOnce() -> Result<FlatSampler<'s, T>> + '_>,
    ) {
        let task = format!("{}: {name}", shape::text(&self.comparison.shape));
        let progress = self.bench.monitor.start(&task, None);
        let outcome = self.bench.run(set_up, &progress);
        let trial = outcome.and_then(|(trial, mut sampler)| {
            if trial.guarantee == Guarantee::Exact && trial.promise() == Verdict::Pass {
                self.take_moments(&mut *sampler)?;
            }
            Ok(trial)
        });
        self.comparison.rows.push(Row { name, trial });
    }

    /// Asks for the mean and the variances, unless an earlier sampler has given them.
    fn take_moments(&mut self, sampler: &mut dyn Sampler<T, 1>) -> Result<()> {
        if self.comparison.variances.is_some() {
            return Ok(());
        }
        if let Some(mean) = if_able(sampler.mean())? {
            self.comparison.mean = Some(widen(mean.as_slice()));
        }
        if let Some(variances) = if_able(sampler.variances())? {
            self.comparison.variances = Some(widen(variances.as_slice()));
        }
        Ok(())
    }
}

/// The matrix kernels take a large buffer on first use in each thread, which is no sampler's doing.
/// A failure here spoils only the first row's figures, so it is ignored.
fn warm_up<T: Real>() {
    let model = Gaussian::<T, 1>::on(Grid::zero([256])).prior(Stencil::laplacian());
    if let Ok(model) = model.build() {
        rayon::broadcast(|_| drop(Dense::new(&model)));
    }
}

impl Comparison {
    /// The rows by verdict, and then by the time for an effective draw. Skipped ones come last.
    pub fn ranked(&self) -> Vec<&Row> {
        let key = |row: &Row| match &row.trial {
            Ok(trial) => match trial.report.verdict() {
                Verdict::Pass => (0, trial.effective_seconds()),
                Verdict::Inconclusive => (1, trial.effective_seconds()),
                _ => (2, trial.effective_seconds()),
            },
            Err(_) => (3, 0.0),
        };
        let mut rows: Vec<&Row> = self.rows.iter().collect();
        rows.sort_by(|a, b| {
            let (a, b) = (key(a), key(b));
            a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))
        });
        rows
    }

    /// Whether every sampler kept its promise. An approximate one makes none, so it cannot fail.
    pub fn verdict(&self) -> Verdict {
        worst(self.trials().map(|(_, trial)| trial.promise()))
    }

    /// The samplers that ran, with their names.
    pub(crate) fn trials(&self) -> impl Iterator<Item = (&str, &Trial)> {
        let rows = self.rows.iter();
        rows.filter_map(|row| Some((row.name.as_str(), row.trial.as_ref().ok()?)))
    }

    /// Fails if no sampler could run. A fault of the model says more than a sampler's limits.
    fn checked(self) -> Result<Self> {
        if self.trials().next().is_some() {
            return Ok(self);
        }
        let is_limit =
            |error: &Error| matches!(error.kind(), ErrorKind::Unsupported | ErrorKind::TooLarge);
        let errors = self.rows.into_iter().filter_map(|row| row.trial.err());
        Err(errors
            .min_by_key(is_limit)
            .unwrap_or_else(|| error!(Invalid, "there are no samplers to compare")))
    }
}

/// A failure outweighs an inconclusive verdict, and that outweighs a pass.
pub(crate) fn worst(verdicts: impl IntoIterator<Item = Verdict>) -> Verdict {
    let mut worst = Verdict::Pass;
    for verdict in verdicts {
        match verdict {
            Verdict::Fail => return verdict,
            Verdict::Inconclusive => worst = verdict,
            _ => {}
        }
    }
    worst
}
