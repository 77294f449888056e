//! The work of `gaussdraw sample`: draws, streamed to disk, with their mean and standard deviation.

mod drawing;
mod geography;
pub(super) mod options;
mod regions;
mod results;
mod tally;

use std::time::Instant;

use self::options::SampleOptions;
use self::results::{Setup, Summary};
use self::tally::Tally;
use super::lifecycle::{Outcome, Run};
use super::options::{Options, Scalar};
use crate::compare::trial::if_able;
use crate::error::ensure;
use crate::inference::RaoBlackwell;
use crate::io::write_atomically;
use crate::problems::Problem;
use crate::report::posterior::Subject;
use crate::sampler::{Usage, choices_for, first_that_serves, is_chain, warnings};
use crate::verify::Verdict;
use crate::{Abilities, Choice, Guarantee, Method, Real, Result, Spec, monitor};

/// Draws from a Gaussian, and writes `draws.npy`, `mean.npy`, `sd.npy` and the page.
pub fn sample(job: &SampleOptions, options: &Options) -> Result<Outcome> {
    match options.scalar {
        Scalar::F32 => sample_in::<f32>(job, options),
        Scalar::F64 => sample_in::<f64>(job, options),
    }
}

fn sample_in<T: Real>(job: &SampleOptions, options: &Options) -> Result<Outcome> {
    let mut run = Run::new("sample", T::NAME, options)?;
    let progress = run.progress("setting up", None);
    let problem = monitor::watch(&options.monitor, || read::<T>(job, &mut run))?;
    let gaussian = problem.gaussian();
    if run.is_finished() {
        let named = match job.sampler.method() {
            Some(_) => job.sampler.clone(),
            None => choices(job, &problem, &run)?[0].method.into(),
        };
        return run.recall(
            &job.identity(&problem, &job.preconditioned(&named)?),
            problem.files(),
        );
    }
    run.warn_of(gaussian);
    let sites = crate::field::shape::len(problem.result_shape());
    let field = (sites * size_of::<T>()) as f64;
    let stored = if job.no_draws {
        0
    } else {
        run.share(job.draws).len()
    };
    run.require_room(
        &[stored as f64 * field, field, field],
        "Take fewer --draws, keep only their moments with --no-draws, or choose another --out.",
    )?;
    let start = Instant::now();
    let set_up = |named: &Spec| {
        let spec = job.preconditioned(named)?;
        job.tuning.check(std::slice::from_ref(&spec))?;
        let tuned = job.tuning.apply(spec)?;
        monitor::watch(&options.monitor, || match job.sampler.method() {
            Some(_) => tuned.build(gaussian),
            // `auto` tries the others itself.
            None => tuned.build_for(gaussian, Usage::Alone),
        })
    };
    let (named, reason, mut sampler) = if job.sampler.method().is_some() {
        (job.sampler.clone(), None, set_up(&job.sampler)?)
    } else {
        let choices = choices(job, &problem, &run)?;
        let (choice, sampler) = first_that_serves(choices, |method| set_up(&method.into()))?;
        (choice.method.into(), Some(choice.reason), sampler)
    };
    let spec = job.preconditioned(&named)?;
    let setup = Setup {
        sampler: named.to_string(),
        reason,
        preconditioner: sampler.preconditioner_name(),
        guarantee: sampler.guarantee(),
        round_off: match problem.mesh_field() {
            Some(field) => field.round_off(&mut *sampler)?,
            None => sampler.round_off(),
        },
        constraints: gaussian.constraints(),
        seconds: start.elapsed().as_secs_f64(),
    };
    drop(progress);
    for warning in warnings::of_sampler::<T>(&setup.sampler, setup.guarantee, setup.round_off) {
        run.warn(warning);
    }
    for flag in job.idle_flags(&named) {
        run.warn(format!(
            "{flag} has no effect, since the SPEC `{named}` sets that option itself"
        ));
    }
    ensure!(
        !is_chain(&*sampler) || run.shard.is_none(),
        Invalid,
        "`{named}` is one Markov chain, whose draws cannot be shared out"
    );

    let mean = if_able(sampler.mean())?;
    let needs_variances = problem.mesh_field().is_none()
        && !sampler.abilities().contains(Abilities::VARIANCES)
        && !gaussian.model.is_spatial();
    let rao_blackwell = match (&mean, setup.guarantee) {
        (Some(mean), Guarantee::Tolerance(_)) if needs_variances => {
            if_able(RaoBlackwell::new(gaussian, mean))?
        }
        _ => None,
    };
    run.begin(&job.identity(&problem, &spec), problem.files())?;
    let mut tally = Tally::new(sites, rao_blackwell);
    drawing::gather(&mut tally, &mut sampler, &problem, job, &mut run)?;

    let progress = run.progress("finding the moments", None);
    let guarantee = setup.guarantee;
    let summary = Summary::new(setup, &mut *sampler, problem.mesh_field(), mean, &tally)?;
    drop(sampler);
    let description = geography::describe(&problem, guarantee, &mut run)?;
    drop(progress);
    summary.write_arrays::<T>(problem.result_shape(), &mut run)?;
    let shown = tally.titled_draws(run.share(job.draws).start);
    let mut document = summary.document(
        &Subject::new(&job.source.name(), &problem),
        description,
        &shown,
    );
    if let Some(codes) = problem.regions() {
        let regions = summary.regions(codes);
        write_atomically(run.path("regions.csv")?, regions.csv().as_bytes())?;
        regions.add_to(&mut document.page);
    }
    if let Some(domain) = &problem.domain {
        let stored = if run.shard.is_some() { 0 } else { stored };
        geography::write::<T>(domain, summary.moments(), stored, &mut document, &mut run)?;
    }
    run.finish(document, Verdict::Pass)
}

/// The problem. A run that was begun on a mesh with no refinement keeps that mesh.
fn read<T: Real>(job: &SampleOptions, run: &mut Run) -> Result<Problem<T>> {
    let mut reader = run.reader.clone();
    let problem = job.source.read::<T>(&mut run.reader);
    let was_begun_on = |problem: &Problem<T>| -> Result<bool> {
        let named = Method::ALL
            .iter()
            .map(|&method| method.into())
            .chain([job.sampler.clone()]);
        for spec in named.filter_map(|spec: Spec| job.preconditioned(&spec).ok()) {
            if run.was_begun_with(&job.identity(problem, &spec), problem.files())? {
                return Ok(true);
            }
        }
        Ok(false)
    };
    let may_be_plain = match &problem {
        _ if !run.was_begun() => false,
        Ok(problem) => problem.mesh_field().is_some() && !was_begun_on(problem)?,
        Err(error) => error.kind() == crate::ErrorKind::TooLarge,
    };
    if !may_be_plain {
        return problem;
    }
    reader.has_plain_meshes = true;
    match job.source.read::<T>(&mut reader) {
        Ok(plain) if was_begun_on(&plain)? => {
            run.warn(
                "the run was begun on a mesh with no refinement, so it goes on with that mesh",
            );
            Ok(plain)
        }
        _ => problem,
    }
}

/// The samplers that `auto` may take, in order. A run that was begun keeps its own.
fn choices<T: Real>(job: &SampleOptions, problem: &Problem<T>, run: &Run) -> Result<Vec<Choice>> {
    let gaussian = problem.gaussian();
    let choices = choices_for(&gaussian.model, Some(job.draws));
    if !run.was_begun() {
        return Ok(choices);
    }
    let others = Method::ALL
        .iter()
        .map(|&method| Choice::new(method, "the run was begun with it"));
    for choice in choices.iter().cloned().chain(others) {
        if let Ok(spec) = job.preconditioned(&choice.method.into())
            && run.was_begun_with(&job.identity(problem, &spec), problem.files())?
        {
            return Ok(vec![choice]);
        }
    }
    Ok(choices)
}
