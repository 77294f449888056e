//! A comparison that is under way: each sampler is judged, and then all are timed in turn.

use super::bench::{Bench, Budget};
use super::comparison::{Comparison, Options, Row};
use super::entrant::{Entrant, Entry, FlatSampler, Source};
use super::trial::{Trial, if_able};
use crate::error::{ensure, error};
use crate::field::{shape, widen};
use crate::sampler::Usage;
use crate::verify::{self, Harness, Verdict};
use crate::{
    Dense, Error, ErrorKind, Gaussian, Grid, Guarantee, Real, Result, Sampler, Spec, Stencil,
};

pub(super) struct Contest<'a, 's, T> {
    target: Gaussian<T, 1>,
    options: &'a Options,
    bench: Bench<'a, T>,
    comparison: Comparison,
    /// For each row: how it is timed again, and what is left of its time.
    repeats: Vec<(Repeat<'s, T>, Budget)>,
}

enum Repeat<'s, T> {
    /// It is set up afresh, so that only one factor is in memory at a time.
    Spec(Spec),
    Kept(FlatSampler<'s, T>),
    Never,
}

impl<'a, 's, T: Real> Contest<'a, 's, T> {
    pub fn new(target: Gaussian<T, 1>, options: &'a Options) -> Result<Self> {
        ensure!(
            options.repeats > 0,
            Invalid,
            "the samplers must be timed at least once"
        );
        ensure!(
            options.budget.is_none_or(|seconds| seconds > 0.0),
            Invalid,
            "the budget must be a positive number of seconds"
        );
        let mut tests = verify::Options::default().seed(options.seed);
        if let Some(draws) = options.draws {
            tests = tests.draws(draws);
        }
        let bench = Bench {
            harness: Harness::new(&target, tests)?,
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
            processor: processor(),
            threads: rayon::current_num_threads(),
        };
        Ok(Self {
            target,
            options,
            bench,
            comparison,
            repeats: Vec::new(),
        })
    }

    /// Draws from elsewhere that cannot be read are an error. Any other fault is the row's own.
    pub fn enter(&mut self, name: String, entry: Entry<'s, '_, T>) -> Result<()> {
        let task = format!("{}: {name}", shape::text(&self.comparison.shape));
        let progress = self.bench.monitor.start(&task, None);
        let mut budget = Budget::new(self.options.budget);
        let (outcome, mut repeat) = match entry {
            Source::Spec(spec) => {
                let set_up = || Ok(spec.build_for(&self.target, Usage::Alone)? as FlatSampler<T>);
                (
                    self.bench.judge(Box::new(set_up), &mut budget, &progress),
                    Repeat::Spec(spec),
                )
            }
            Source::Own(set_up) => (
                self.bench.judge(set_up, &mut budget, &progress),
                Repeat::Never,
            ),
            Source::Outside(outside) => {
                let trial = Ok(self
                    .bench
                    .judge_outside(outside)
                    .map_err(|error| error.context(&name))?);
                self.comparison.rows.push(Row { name, trial });
                self.repeats.push((Repeat::Never, budget));
                return Ok(());
            }
        };
        let trial = outcome.and_then(|(trial, mut sampler)| {
            if trial.guarantee == Guarantee::Exact && trial.promise() == Verdict::Pass {
                self.take_moments(&mut *sampler)?;
            }
            if matches!(repeat, Repeat::Never) && self.options.repeats > 1 {
                repeat = Repeat::Kept(sampler);
            }
            Ok(trial)
        });
        self.comparison.rows.push(Row { name, trial });
        self.repeats.push((repeat, budget));
        Ok(())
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

    pub fn finish(mut self) -> Result<Comparison> {
        if self.comparison.trials().next().is_none() {
            return Err(self.refusal());
        }
        // In turn, so that a slow spell of the machine falls on all alike. The draws that were
        // tested are the first timing.
        for _ in 1..self.options.repeats {
            for (row, (repeat, budget)) in self.comparison.rows.iter_mut().zip(&mut self.repeats) {
                let Ok(trial) = &mut row.trial else { continue };
                if time_again(&self.bench, &self.target, trial, repeat, budget).is_err() {
                    // The row keeps the timings that it has.
                    *repeat = Repeat::Never;
                }
            }
        }
        for row in &mut self.comparison.rows {
            row.trial.iter_mut().for_each(Trial::take_medians);
        }
        Ok(self.comparison)
    }

    /// Why no sampler could run. A fault of the model says more than a sampler's limits.
    fn refusal(self) -> Error {
        let is_limit = |error: &Error| {
            matches!(
                error.kind(),
                ErrorKind::Unsupported | ErrorKind::TooLarge | ErrorKind::OutOfTime
            )
        };
        let errors = self.comparison.rows.into_iter().zip(self.repeats);
        let errors = errors.filter_map(|(row, (repeat, _))| Some((row.trial.err()?, repeat)));
        match errors.min_by_key(|(error, _)| is_limit(error)) {
            Some((error, Repeat::Spec(spec))) => spec.name_another(&self.target, error),
            Some((error, _)) => error,
            None => error!(Invalid, "there are no samplers to compare"),
        }
    }
}

fn time_again<T: Real>(
    bench: &Bench<T>,
    target: &Gaussian<T, 1>,
    trial: &mut Trial,
    repeat: &mut Repeat<T>,
    budget: &mut Budget,
) -> Result<()> {
    if !budget.has_room_for(trial.setup_seconds + 2.0 * trial.draw_seconds) {
        return Ok(());
    }
    let mut rebuilt;
    let sampler: &mut dyn Sampler<T, 1> = match repeat {
        Repeat::Never => return Ok(()),
        Repeat::Kept(sampler) => &mut **sampler,
        Repeat::Spec(spec) => {
            let seconds;
            (rebuilt, seconds) = budget.spend(|| spec.build_for(target, Usage::Alone))?;
            trial.setup_timings.push(seconds);
            &mut *rebuilt
        }
    };
    let (seconds, _) = budget.spend(|| bench.time(sampler, trial.draw_seconds))?;
    trial.draw_timings.push(seconds);
    Ok(())
}

/// The matrix kernels take a large buffer on first use in each thread, which is no sampler's doing.
/// A failure here spoils only the first row's figures, so it is ignored.
fn warm_up<T: Real>() {
    let model = Gaussian::<T, 1>::on(Grid::zero([256])).prior(Stencil::laplacian());
    if let Ok(model) = model.build() {
        rayon::broadcast(|_| drop(Dense::new(&model)));
    }
}

/// Its model where Linux or Windows tells it, and otherwise its architecture.
fn processor() -> String {
    let info = std::fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let model = info
        .lines()
        .find_map(|line| line.strip_prefix("model name")?.split_once(':'));
    let name = model.map(|(_, name)| name.trim().to_owned());
    name.or_else(|| std::env::var("PROCESSOR_IDENTIFIER").ok())
        .unwrap_or_else(|| std::env::consts::ARCH.into())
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
    let mut contest = Contest::new(target.flattened(), options)?;
    for entrant in entrants {
        let entrant = entrant.into();
        contest.enter(entrant.name(target), entrant.on(target))?;
    }
    contest.finish()
}
