//! The work of `gaussdraw sample`: draws, streamed to disk, with their mean and standard deviation.

mod drawing;
pub(super) mod options;
mod results;
mod tally;

use std::time::Instant;

use self::options::SampleOptions;
use self::results::{Setup, Summary};
use self::tally::Tally;
use super::lifecycle::{Outcome, Run};
use super::options::{Options, Scalar};
use super::tuning::resolve;
use crate::compare::trial::if_able;
use crate::error::ensure;
use crate::inference::RaoBlackwell;
use crate::report::posterior::Subject;
use crate::verify::Verdict;
use crate::{Guarantee, Real, Result, choose};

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
    let problem = job.source.load::<T>()?;
    let gaussian = problem.gaussian();
    let start = Instant::now();
    let (named, reason) = resolve(&job.sampler, || choose(gaussian));
    let spec = job.preconditioned(&named)?;
    job.tuning.check(std::slice::from_ref(&spec))?;
    let mut sampler = job.tuning.apply(spec.clone())?.build(gaussian)?;
    let setup = Setup {
        sampler: named.to_string(),
        reason,
        guarantee: sampler.guarantee(),
        constraints: gaussian.constraints(),
        seconds: start.elapsed().as_secs_f64(),
    };
    drop(progress);
    if setup.guarantee == Guarantee::Approximate {
        run.warn(format!(
            "`{named}` is approximate; `gaussdraw compare` measures its error"
        ));
    }
    ensure!(
        setup.guarantee != Guarantee::Chain || run.shard.is_none(),
        Invalid,
        "`{named}` is one Markov chain, whose draws cannot be shared out"
    );

    let mean = if_able(sampler.mean())?;
    let rao_blackwell = match (&mean, setup.guarantee) {
        (Some(mean), Guarantee::Tolerance(_)) => if_able(RaoBlackwell::new(gaussian, mean))?,
        _ => None,
    };
    run.begin(&job.identity(&problem, &spec), problem.files())?;
    let mut tally = Tally::new(gaussian.sites(), rao_blackwell);
    drawing::gather(&mut tally, &mut sampler, problem.shape(), job, &mut run)?;

    let progress = run.progress("finding the moments", None);
    let summary = Summary::new(setup, &mut *sampler, mean, &tally)?;
    drop(progress);
    summary.write_arrays::<T>(problem.shape(), &mut run)?;
    let subject = Subject::new(&job.source.name(), &problem);
    let shown = tally.titled_draws(run.share(job.draws).start);
    run.finish(summary.document(&subject, &shown), Verdict::Pass)
}
