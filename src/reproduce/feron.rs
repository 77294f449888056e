//! Section 3 of Féron, Orieux and Giovannelli, "Échantillonnage de champs gaussiens de grande
//! dimension".

use super::chains::{Chains, SPECKLE, Scene, compare_sizes};
use super::findings::Findings;
use super::setting::Setting;
use crate::Result;
use crate::report::{duration, number};

pub fn run(setting: Setting) -> Result<Findings> {
    let scene = Scene::named("feron")?;
    let chains = Chains::run(&scene.gibbs, setting.schedule())?;

    let mut findings = Findings::new(
        "Forty blurred 128×128 frames of a 279×279 scene, with both precisions unknown. The paper \
         gives neither its image, its blur nor its shifts. The scene is our photograph, under the \
         blur of the 2012 paper and at random fractional shifts. The factor is not whole, so there \
         is no exact answer to compare with. Each value is a posterior mean ± standard deviation.",
    );
    compare_sizes(&mut findings, &scene, ["655360", "77841"]);
    findings.compare("γₙ, true", "1", scene.experiment.precision, "");
    findings.compare(
        "γₙ",
        "1.005",
        chains.weight_text(0),
        "Another image, and other noise.",
    );
    findings.compare(
        "γₓ",
        "2.8911e-8",
        chains.weight_text(1),
        "Another image. γₓ goes as the inverse square of the grey scale, which the paper does not \
         give; ours is 0 to 255.",
    );
    let cost = format!(
        "{} steps, {}",
        number(chains.steps()),
        duration(chains.sweep_seconds)
    );
    findings.compare("cost of a draw", "not given", cost, "");
    findings.figure(
        format!("The paper's Figure 1, (a) to (c), with the uncertainty. {SPECKLE}"),
        3,
        scene.figures(&scene.channel(&chains)?),
    );
    findings.figure(
        format!("The paper's Figure 1, (d) to (g). {}", chains.mixing_text()),
        4,
        chains.figures(None),
    );
    findings.value("converged", chains.json());
    Ok(findings)
}
