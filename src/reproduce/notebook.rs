//! Orieux's notebook, "The PO algorithm, a python illustration".

use nalgebra::DVector;

use super::chains::{Chains, PUBLISHED_STEPS, Scene, compare_sizes};
use super::findings::Findings;
use super::setting::Setting;
use crate::inference::Schedule;
use crate::report::{Palette, duration, field_figure, number, range_of};
use crate::{Field, Gaussian, Noise, Po, PoOptions, Preconditioner, Result, Sampler, Start};

/// The notebook's one chain.
const BURN_IN: usize = 20;
const SWEEPS: usize = 100;

/// The weight of the penalty in its least-squares estimate.
const LAMBDA: f64 = 1e-10;

pub fn run(setting: Setting) -> Result<Findings> {
    let scene = Scene::named("orieux-notebook")?;
    let short = Schedule::default()
        .chains(1)
        .burn_in(BURN_IN)
        .sweeps(SWEEPS - BURN_IN)
        .seed(setting.seed);
    let published = Chains::run(&scene.as_published(), short)?;
    let converged = Chains::run(&scene.gibbs, setting.schedule())?;
    let (rough, steps) = least_squares(&scene.restoration.gaussian().reweighted(&[1.0, LAMBDA])?)?;
    let channel = scene.channel(&converged)?;
    let rough = scene.restoration.crop(&rough)?;
    let truth = scene.restoration.crop(&scene.experiment.truth)?;
    let error = |field: &Field<f64, 2>| {
        let squares = field
            .as_slice()
            .iter()
            .zip(truth.as_slice())
            .map(|(found, truth)| (found - truth).powi(2));
        (squares.sum::<f64>() / truth.as_slice().len() as f64).sqrt()
    };

    let mut findings = Findings::new(
        "One 252×252 image of a 256×256 scene under a 5×5 box blur, with both precisions unknown. \
         The scene is our photograph. The notebook's Laplacian leaves the posterior improper, so \
         ours is mirrored at the edges. The notebook plots its estimates but prints none. Each \
         value is a posterior mean ± standard deviation.",
    );
    compare_sizes(&mut findings, &scene, ["63504", "65536"]);
    findings.compare("γₙ, true", "10", scene.experiment.precision, "");
    findings.compare(
        "γₙ, converged solves",
        "",
        converged.weight_text(0),
        "The prior is not a photograph's true law, so the posterior need not cover 10.",
    );
    findings.compare(
        "γₙ, as published",
        "plotted from 0 to 11",
        published.weight_text(0),
        "",
    );
    findings.compare(
        "γₓ, converged solves",
        "",
        converged.weight_text(1),
        "Another image: γₓ measures its smoothness.",
    );
    findings.compare(
        "γₓ, as published",
        "plotted from 0 to 8e-4",
        published.weight_text(1),
        "",
    );
    findings.compare(
        "steps for a draw",
        "at most 50",
        number(converged.steps()),
        "Ours are preconditioned, and run until the error is below 0.01 standard deviations.",
    );
    let times = format!(
        "{}; as published, {}",
        duration(converged.sweep_seconds),
        duration(published.sweep_seconds)
    );
    findings.compare("time for a draw", "not given", times, "");
    let remark = format!(
        "With λ = {LAMBDA:e}, stopped at a relative residual of 1e-5, after {steps} plain steps."
    );
    findings.compare(
        "RMS error of least squares",
        "looks under-regularised",
        number(error(&rough)),
        &remark,
    );
    findings.compare(
        "RMS error of the posterior mean",
        "not given",
        number(error(&channel.mean)),
        "",
    );

    let mut panels = scene.figures(&channel);
    let range = Some(range_of(&[truth.as_slice()]));
    panels.insert(
        2,
        field_figure(
            "Least squares",
            &rough.shape(),
            rough.as_slice(),
            range,
            Palette::Grey,
        ),
    );
    findings.figure(
        "The notebook's estimates, from the converged chains.",
        4,
        panels,
    );
    let caption = format!(
        "The notebook's chains by its own recipe: {SWEEPS} sweeps, each of {PUBLISHED_STEPS} plain \
         steps from the last draw."
    );
    findings.figure(caption, 4, published.figures(None));
    findings.figure(
        format!(
            "The same with converged solves. {}",
            converged.mixing_text()
        ),
        4,
        converged.figures(None),
    );
    findings.value("converged", converged.json());
    findings.value("as_published", published.json());
    Ok(findings)
}

/// With no perturbation, a draw is the minimiser itself.
struct Silence;

impl Noise<f64> for Silence {
    fn fill_normal(&mut self, out: &mut [f64]) {
        out.fill(0.0);
    }
}

/// Plain conjugate gradients to scipy's usual residual, and their steps, to within a factor of two.
fn least_squares(gaussian: &Gaussian<f64, 2>) -> Result<(Field<f64, 2>, usize)> {
    let rhs = DVector::from_vec(gaussian.rhs()?.into_vec());
    let mut steps = 16;
    loop {
        let options = PoOptions::default()
            .preconditioner(Preconditioner::None)
            .truncated(steps, Start::Zero);
        let estimate = Po::with(gaussian, options)?.draw(&mut Silence)?;
        let residual = DVector::from_vec(gaussian.apply_precision(&estimate)?.into_vec()) - &rhs;
        if residual.norm() <= 1e-5 * rhs.norm() {
            return Ok((estimate, steps));
        }
        steps *= 2;
    }
}
