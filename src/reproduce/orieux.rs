//! Section III of Orieux, Féron and Giovannelli (2012).

use super::chains::{Chains, PUBLISHED_STEPS, SPECKLE, Scene, compare_sizes, exact_json};
use super::findings::Findings;
use super::setting::Setting;
use crate::inference::{Quadrature, Schedule};
use crate::report::restoration::{Channel, INTERVAL};
use crate::report::{bytes, duration, estimate, number};
use crate::{Method, Result};

/// The paper's one chain.
const BURN_IN: usize = 25;
const SWEEPS: usize = 59;

pub fn run(setting: Setting) -> Result<Findings> {
    let scene = Scene::named("orieux-2012")?;
    let exact = Quadrature::new(&scene.gibbs)?;
    setting.monitor.reset_peak_memory();
    let short = Schedule::default()
        .chains(1)
        .burn_in(BURN_IN)
        .sweeps(SWEEPS - BURN_IN)
        .seed(setting.seed);
    let published = Chains::run(&scene.as_published(), short)?;
    let memory = setting.monitor.peak_memory();
    let converged = Chains::run(&scene.gibbs.clone().method(Method::Po), setting.schedule())?;
    let channel = scene.channel(&converged)?;

    let mut findings = Findings::new(format!(
        "Five blurred 128×128 frames of a 256×256 scene, with both precisions unknown. The paper \
         gives neither its image nor its shifts, so the scene is our photograph, with noise of \
         precision {}. The exact posterior is found by quadrature. Each value is a posterior mean \
         ± standard deviation.",
        scene.experiment.precision
    ));
    compare_sizes(&mut findings, &scene, ["81920", "65536"]);
    let reasons = [
        "Another image. Our noise was drawn at 7.7, but the prior is not a photograph's true law, \
         so the posterior need not cover that.",
        "Another image: γₓ measures its smoothness.",
    ];
    for (index, (name, value)) in [("γₙ", "7.7"), ("γₓ", "2.2e-3")].into_iter().enumerate() {
        let bias =
            (published.posterior.diagnostics(index).mean - exact.mean(index)) / exact.sd(index);
        let remark = format!(
            "{bias:+.1} exact standard deviations off, from so short a chain and from truncation."
        );
        findings.compare(
            &format!("{name}, exact"),
            "",
            estimate(exact.mean(index), exact.sd(index)),
            reasons[index],
        );
        findings.compare(
            &format!("{name}, converged solves"),
            "",
            converged.weight_text(index),
            "",
        );
        findings.compare(
            &format!("{name}, as published"),
            value,
            published.weight_text(index),
            &remark,
        );
    }
    findings.compare(
        "steps for a draw",
        "about 50",
        number(converged.steps()),
        "Ours are preconditioned, and run until the error is below 0.01 standard deviations.",
    );
    let times = format!(
        "{}; as published, {}",
        duration(converged.sweep_seconds),
        duration(published.sweep_seconds)
    );
    findings.compare(
        "time for a draw",
        "about 1 s",
        times,
        "Theirs is in Matlab, on a machine of 2012.",
    );
    findings.compare(
        "memory of a chain",
        "2 MB",
        memory.map_or("not measured".into(), |count| bytes(count as u64)),
        "Theirs counts four images. Ours is the measured peak, with the operators' spectra and the \
         running moments.",
    );
    let (row, whole) = coverage(&channel);
    let covered = format!(
        "{:.1}% of the central row; {:.1}% of the scene",
        100.0 * row,
        100.0 * whole
    );
    findings.compare(
        "truth within the 99% interval",
        "one slice",
        covered,
        "A Gaussian prior is too sure of itself at sharp edges.",
    );

    let caption = format!(
        "The paper's Figure 1 as published: {SWEEPS} sweeps, each of {PUBLISHED_STEPS} plain \
         steps. It does not say where a solve starts, so each starts from the last draw, as in \
         Orieux's notebook."
    );
    findings.figure(caption, 4, published.figures(Some(&exact)));
    findings.figure(
        format!(
            "The same with converged solves. {}",
            converged.mixing_text()
        ),
        4,
        converged.figures(Some(&exact)),
    );
    findings.figure(
        format!("The paper's Figure 2, from the converged chains. {SPECKLE}"),
        3,
        scene.figures(&channel),
    );
    findings.value("exact", exact_json(&exact));
    findings.value("converged", converged.json());
    findings.value("as_published", published.json());
    findings.value("coverage", whole);
    Ok(findings)
}

/// The share of the central row, and of all pixels, whose truth lies in the 99% interval.
fn coverage(channel: &Channel) -> (f64, f64) {
    let Channel {
        mean, sd, truth, ..
    } = channel;
    let [rows, columns] = mean.shape();
    let covers = |at: [usize; 2]| {
        truth
            .as_ref()
            .is_some_and(|truth| (truth[at] - mean[at]).abs() <= INTERVAL * sd[at])
    };
    let share = |row: usize| {
        (0..columns).filter(|&column| covers([row, column])).count() as f64 / columns as f64
    };
    (
        share(rows / 2),
        (0..rows).map(share).sum::<f64>() / rows as f64,
    )
}
