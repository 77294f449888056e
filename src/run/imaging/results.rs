//! What an imaging run prints, and its page.

use serde_json::{Value, json};

use super::arrays::{array_shape, estimated_shifts};
use super::chains::Record;
use super::input::Input;
use crate::error::error;
use crate::field::shape;
use crate::imaging::{Alignment, Scene};
use crate::inference::Diagnostics;
use crate::report::facts::{facts_text, sampler_text};
use crate::report::restoration::{chain_plots, numbered_chains};
use crate::report::scene::scene_figures;
use crate::report::{Document, Page, Plot, Table, duration, number};
use crate::run::lifecycle::{Outcome, Run};
use crate::verify::Verdict;
use crate::{DrawInfo, Guarantee, Result};

/// Writes the page and the record.
pub fn finish(
    input: &Input,
    scenes: &[Scene],
    truth: Option<&[f64]>,
    record: &Record,
    scalar: &str,
    mut run: Run,
) -> Result<Outcome> {
    let posteriors: Vec<_> = scenes.iter().flat_map(|scene| &scene.posterior).collect();
    let first = posteriors
        .first()
        .ok_or_else(|| error!(Invalid, "no channel was restored"))?;
    let kept = first.sweeps() - first.burn_in();
    let mut info = DrawInfo::default();
    for posterior in &posteriors {
        info.merge(posterior.info());
    }
    let all_kept = (posteriors.len() * first.chains() * kept) as f64;
    let steps = info.iterations as f64 / all_kept;
    let acceptance = 1.0 - info.rejections as f64 / all_kept;

    let shape = array_shape(scenes[0].mean.shape(), scenes.len());
    let sweeps = format!(
        "{} of {} + {kept}",
        counted(first.chains(), "chain"),
        first.burn_in()
    );
    let mut facts = model_facts(input, scenes);
    facts.insert(1, ("scene", format!("{}, {scalar}", shape::text(&shape))));
    facts.extend([
        (
            "sampler",
            sampler_text(&record.sampler, record.reason.as_deref()),
        ),
        ("guarantee", record.guarantee.in_words()),
        (
            "sweeps",
            format!("{sweeps} in {}", duration(record.sweep_seconds)),
        ),
    ]);
    if steps > 0.0 {
        facts.push(("steps a draw", number(steps)));
    }
    if record.guarantee == Guarantee::Chain {
        facts.push(("acceptance", number(acceptance)));
    }
    let advice = scenes.iter().find_map(|scene| scene.advice.clone());
    facts.extend(advice.clone().map(|advice| ("advice", advice)));
    if record.guarantee == Guarantee::Approximate {
        run.warn(format!(
            "`{}` is approximate, so the chains are biased",
            record.sampler
        ));
    }

    let parameters = Parameter::all(scenes, input);
    let table = table(&parameters);
    let mut page = Page::new(format!("The scene behind {}", input.name));
    page.facts(&facts);
    page.table(&table);
    add_figures(&mut page, input, scenes, truth);
    let of_frames = |value: fn(&Alignment) -> f64| -> Vec<Vec<f64>> {
        scenes
            .iter()
            .map(|scene| scene.alignments.iter().map(value).collect())
            .collect()
    };
    let frames = input.is_superres.then(|| {
        json!({
            "degrees": of_frames(|frame| frame.angle.to_degrees())[0],
            "gains": of_frames(|frame| frame.gain),
            "offsets": of_frames(|frame| frame.offset),
        })
    });
    let json = json!({
        "shape": shape,
        "sampler": record.sampler,
        "reason": record.reason,
        "round_off": record.round_off,
        "guarantee": record.guarantee.to_string(),
        "marginal": record.marginal,
        "chains": first.chains(),
        "burn_in": first.burn_in(),
        "sweeps": kept,
        "iterations": steps,
        "acceptance": acceptance,
        "mean": "estimated",
        "sd": "estimated",
        "shifts": estimated_shifts(input, scenes),
        "frames": frames,
        "noise_sd": scenes.iter().map(|scene| scene.noise_sd).collect::<Value>(),
        "advice": advice,
        "parameters": parameters.iter().map(Parameter::json).collect::<Value>(),
        "seconds": { "setup": record.setup_seconds, "draws": record.sweep_seconds },
    });
    let text = format!("{}\n{}", facts_text(&facts), table.text());
    run.finish(Document { page, text, json }, Verdict::Pass)
}

/// What was assumed, and what was found about the instrument.
fn model_facts(input: &Input, scenes: &[Scene]) -> Vec<(&'static str, String)> {
    let Input {
        observations,
        settings,
        ..
    } = input;
    let frames = &observations.channels[0];
    let count = counted(
        frames.len(),
        if observations.is_volume {
            "plane"
        } else {
            "frame"
        },
    );
    let word = |choice: &dyn std::fmt::Debug| format!("{choice:?}").to_lowercase();
    let noise =
        scenes
            .iter()
            .enumerate()
            .map(|(channel, scene)| match (scenes.len(), &scene.posterior) {
                (1, _) => format!("sd {}", number(scene.noise_sd)),
                (_, Some(_)) => format!(
                    "sd {} in {}",
                    number(scene.noise_sd),
                    observations.channel_name(channel)
                ),
                (_, None) => format!(
                    "{} is constant and passes through",
                    observations.channel_name(channel)
                ),
            });
    let restored = scenes
        .iter()
        .find(|scene| scene.posterior.is_some())
        .unwrap_or(&scenes[0]);
    let mut facts = vec![
        (
            "input",
            format!(
                "{}: {count} of {}",
                input.name,
                shape::text(&frames[0].shape())
            ),
        ),
        (
            "PSF",
            format!(
                "{}, on {} pixels",
                input.psf_name,
                shape::text(restored.psf.shape())
            ),
        ),
        ("boundary", word(&settings.border)),
        ("prior", word(&settings.prior)),
        (
            "noise",
            format!(
                "{}; {}",
                word(&settings.noise),
                noise.collect::<Vec<_>>().join(", ")
            ),
        ),
    ];
    if estimated_shifts(input, scenes).is_some() {
        facts.push(("shifts", "estimated and held fixed; see shifts.csv".into()));
    } else if input.has_swapped_shifts {
        facts.push((
            "shifts",
            "read as column, row, since their header says so".into(),
        ));
    }
    let alignments = || scenes.iter().flat_map(|scene| &scene.alignments);
    let mut add_range = |name, value: fn(&Alignment) -> f64| {
        let low = alignments().map(value).fold(f64::INFINITY, f64::min);
        let high = alignments().map(value).fold(f64::NEG_INFINITY, f64::max);
        if low < high {
            facts.push((
                name,
                format!(
                    "{} to {}, estimated; see frames.csv",
                    number(low),
                    number(high)
                ),
            ));
        }
    };
    add_range("gains", |frame| frame.gain);
    add_range("offsets", |frame| frame.offset);
    add_range("rotations, in degrees", |frame| frame.angle.to_degrees());
    facts
}

fn add_figures(page: &mut Page, input: &Input, scenes: &[Scene], truth: Option<&[f64]>) {
    for (index, (scene, frames)) in scenes.iter().zip(&input.observations.channels).enumerate() {
        let Some(posterior) = &scene.posterior else {
            continue;
        };
        if scenes.len() > 1 {
            page.heading(format!(
                "The scene in {}",
                input.observations.channel_name(index)
            ));
        }
        page.figures(scene_figures(scene, frames, truth));
        let mut plots = Vec::new();
        for (index, name) in posterior.names().iter().enumerate() {
            let chains = numbered_chains(posterior, index);
            plots.extend(chain_plots(name, posterior.burn_in(), &chains));
        }
        page.figures(plots.into_iter().map(Plot::figure));
    }
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// One recorded number of one channel.
struct Parameter<'a> {
    name: &'a str,
    /// The name, with the colour if there are several.
    label: String,
    channel: usize,
    found: Diagnostics,
    has_mixed: bool,
}

impl<'a> Parameter<'a> {
    fn all(scenes: &'a [Scene], input: &Input) -> Vec<Self> {
        let mut all = Vec::new();
        for (channel, scene) in scenes.iter().enumerate() {
            let Some(posterior) = &scene.posterior else {
                continue;
            };
            for (index, name) in posterior.names().iter().enumerate() {
                let label = match scenes.len() {
                    1 => name.clone(),
                    _ => format!("{name}, {}", input.observations.channel_name(channel)),
                };
                let found = posterior.diagnostics(index);
                let has_mixed = found.has_mixed(posterior.chains());
                all.push(Self {
                    name,
                    label,
                    channel,
                    found,
                    has_mixed,
                });
            }
        }
        all
    }

    fn json(&self) -> Value {
        json!({
            "name": self.name,
            "channel": self.channel,
            "mean": self.found.mean,
            "sd": self.found.sd,
            "mcse_mean": self.found.mcse_mean,
            "r_hat": self.found.r_hat,
            "ess_bulk": self.found.ess_bulk,
            "ess_tail": self.found.ess_tail,
            "mixed": self.has_mixed,
        })
    }
}

fn table(parameters: &[Parameter]) -> Table {
    let headers = [
        "", "mean", "sd", "MC error", "R-hat", "bulk ESS", "tail ESS",
    ];
    let mut table = Table::new(headers).align_right(1..headers.len());
    for Parameter { label, found, .. } in parameters {
        let mean = if (0.1..1e4).contains(&found.mean) {
            format!("{:.4}", found.mean)
        } else {
            format!("{:.4e}", found.mean)
        };
        table.row([
            label.clone(),
            mean,
            number(found.sd),
            number(found.mcse_mean),
            format!("{:.3}", found.r_hat),
            format!("{:.0}", found.ess_bulk),
            format!("{:.0}", found.ess_tail),
        ]);
    }
    table
}
