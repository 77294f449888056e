//! What an imaging run writes and prints.

use std::fmt::Write;

use gaussdraw::inference::Posterior;
use gaussdraw::io::{write_atomically, write_npy};
use gaussdraw::{Field, Guarantee, Real, Result};
use serde_json::{Value, json};

use super::Record;
use super::figures::{Channel, chain_plots, numbered_chains};
use super::input::{COLOURS, Input};
use crate::console::{complain, facts_text, sampler_text, shape_text};
use crate::run::Run;
use gaussdraw::report::{Page, Plot, Table, duration, number};

pub fn write<T: Real>(
    input: &Input,
    channels: &[Channel],
    record: &Record,
    mut run: Run,
) -> Result<()> {
    let (first, frames) = (&channels[0].posterior, &input.channels[0]);
    let colour = |index: usize| (channels.len() > 1).then_some(COLOURS[index]);
    let shape: Vec<usize> = channels[0]
        .mean
        .shape()
        .into_iter()
        .chain(colour(0).map(|_| channels.len()))
        .collect();
    let interleaved = |field: fn(&Channel) -> &Field<f64, 2>| {
        let pixel = |at: usize| {
            channels
                .iter()
                .map(move |channel| T::of(field(channel).as_slice()[at]))
        };
        (0..shape[0] * shape[1]).flat_map(pixel).collect::<Vec<_>>()
    };
    write_npy(
        run.path("mean.npy")?,
        &shape,
        &interleaved(|channel| &channel.mean),
    )?;
    write_npy(
        run.path("sd.npy")?,
        &shape,
        &interleaved(|channel| &channel.sd),
    )?;
    write_atomically(
        run.path("chains.csv")?,
        chains_csv(
            channels,
            run.shard.map_or(0, |shard| shard.of(record.chains).start),
        )
        .as_bytes(),
    )?;
    if let Some(shifts) = &input.estimated_shifts {
        let rows: String = shifts
            .iter()
            .map(|[row, column]| format!("{row:?},{column:?}\n"))
            .collect();
        write_atomically(run.path("shifts.csv")?, rows.as_bytes())?;
    }

    let kept = (channels.len() * first.chains() * (first.sweeps() - first.burn_in())) as f64;
    let total = |count: fn(&Posterior) -> usize| {
        channels
            .iter()
            .map(|channel| count(&channel.posterior))
            .sum::<usize>() as f64
            / kept
    };
    let (steps, acceptance) = (
        total(|posterior| posterior.info().iterations),
        1.0 - total(|posterior| posterior.info().rejections),
    );
    let mut facts = vec![
        (
            "input",
            format!(
                "{}: {} of {}",
                input.name,
                counted(frames.len(), "frame"),
                shape_text(&frames[0].shape())
            ),
        ),
        ("scene", format!("{}, {}", shape_text(&shape), T::NAME)),
        (
            "sampler",
            sampler_text(record.method, record.reason.as_deref()),
        ),
        ("guarantee", record.guarantee.to_string()),
        (
            "sweeps",
            format!(
                "{} of {} + {} in {}",
                counted(first.chains(), "chain"),
                first.burn_in(),
                first.sweeps() - first.burn_in(),
                duration(record.sweep_seconds)
            ),
        ),
    ];
    facts.extend(
        input
            .estimated_shifts
            .as_ref()
            .map(|_| ("shifts", "estimated and held fixed; see shifts.csv".into())),
    );
    facts.extend((steps > 0.0).then(|| ("steps a sweep", number(steps))));
    facts
        .extend((record.guarantee == Guarantee::Chain).then(|| ("acceptance", number(acceptance))));

    let (table, parameters, warnings) = summarise(channels, record);
    let mut page = Page::new(format!("The scene behind {}", input.name));
    for warning in &warnings {
        complain("warning", warning);
        page.warning(warning);
    }
    page.facts(&facts);
    page.table(&table);
    for (index, (channel, frames)) in channels.iter().zip(&input.channels).enumerate() {
        colour(index)
            .iter()
            .for_each(|colour| page.heading(format!("The {colour} channel")));
        page.figures(channel.figures(&frames[0]));
        let plots = |(index, name): (usize, &String)| {
            chain_plots(
                name,
                first.burn_in(),
                &numbered_chains(&channel.posterior, index),
            )
        };
        page.figures(
            first
                .names()
                .iter()
                .enumerate()
                .flat_map(plots)
                .map(Plot::figure),
        );
    }
    let results = json!({
        "shape": shape,
        "sampler": record.method.name(),
        "reason": record.reason,
        "guarantee": record.guarantee.to_string(),
        "marginal": record.marginal,
        "chains": first.chains(),
        "burn_in": first.burn_in(),
        "sweeps": first.sweeps() - first.burn_in(),
        "iterations": steps,
        "acceptance": acceptance,
        "mean": "estimated",
        "sd": "estimated",
        "shifts": input.estimated_shifts,
        "parameters": parameters,
        "warnings": warnings,
        "seconds": { "setup": record.setup_seconds, "draws": record.sweep_seconds },
    });
    run.finish(
        &format!("{}\n{}", facts_text(&facts), table.text()),
        &page,
        results,
    )
}

fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

fn chains_csv(channels: &[Channel], first_chain: usize) -> String {
    let (first, coloured) = (&channels[0].posterior, channels.len() > 1);
    let mut text = format!(
        "chain,sweep,kept,{}{}\n",
        first.names().join(","),
        if coloured { ",channel" } else { "" }
    );
    for (channel, Channel { posterior, .. }) in channels.iter().enumerate() {
        for (chain, sweep) in (0..first.chains())
            .flat_map(|chain| (0..first.sweeps()).map(move |sweep| (chain, sweep)))
        {
            let values = (0..first.names().len())
                .map(|index| posterior.trace(chain, index)[sweep].to_string());
            let cells: Vec<String> = values
                .chain(coloured.then(|| channel.to_string()))
                .collect();
            // Writing to a string cannot fail.
            let _ = writeln!(
                text,
                "{},{sweep},{},{}",
                first_chain + chain,
                u8::from(sweep >= first.burn_in()),
                cells.join(",")
            );
        }
    }
    text
}

/// The diagnostics as a table and as JSON, and what the reader must be warned of.
fn summarise(channels: &[Channel], record: &Record) -> (Table, Vec<Value>, Vec<String>) {
    let mut table = Table::new([
        "", "mean", "sd", "MC error", "R-hat", "bulk ESS", "tail ESS",
    ])
    .align_right(1..7);
    let (mut parameters, mut warnings) = (Vec::new(), Vec::new());
    if record.guarantee == Guarantee::Approximate {
        warnings.push(format!(
            "`{}` is approximate, so the chains are biased",
            record.method
        ));
    }
    for (channel, Channel { posterior, .. }) in channels.iter().enumerate() {
        for (index, name) in posterior.names().iter().enumerate() {
            let label = if channels.len() > 1 {
                format!("{name}, {}", COLOURS[channel])
            } else {
                name.clone()
            };
            let found = posterior.diagnostics(index);
            let (r_hat, ess) = (
                format!("{:.3}", found.r_hat),
                [found.ess_bulk, found.ess_tail].map(|ess| format!("{ess:.0}")),
            );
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
                r_hat.clone(),
                ess[0].clone(),
                ess[1].clone(),
            ]);
            let mixed = found.has_mixed(posterior.chains());
            if !mixed {
                warnings.push(format!(
                    "the chains have not mixed for {label}: R-hat is {r_hat} and should be below 1.01; the ESS is {:.0} and should be {}. Raise --sweeps.",
                    found.ess_bulk.min(found.ess_tail),
                    100 * posterior.chains()
                ));
            }
            if let Some((least, most)) = record.width_range.filter(|&(least, most)| {
                index == 2 && (found.mean - least).min(most - found.mean) < 2.0 * found.sd
            }) {
                warnings.push(format!(
                    "{label} is at an end of its range, {} to {}, so the data do not determine it",
                    number(least),
                    number(most)
                ));
            }
            parameters.push(json!({
                "name": name,
                "channel": channel,
                "mean": found.mean,
                "sd": found.sd,
                "mcse_mean": found.mcse_mean,
                "r_hat": found.r_hat,
                "ess_bulk": found.ess_bulk,
                "ess_tail": found.ess_tail,
                "mixed": mixed,
            }));
        }
    }
    (table, parameters, warnings)
}
