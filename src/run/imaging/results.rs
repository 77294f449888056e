//! What an imaging run writes and prints.

use serde_json::{Value, json};

use super::chains::Record;
use super::input::Input;
use crate::field::shape;
use crate::inference::Diagnostics;
use crate::io::{write_atomically, write_npy};
use crate::report::facts::{facts_text, sampler_text};
use crate::report::restoration::{Channel, chain_plots, numbered_chains};
use crate::report::{Document, Page, Plot, Table, duration, number};
use crate::run::lifecycle::{Outcome, Run};
use crate::verify::Verdict;
use crate::{DrawInfo, Field, Guarantee, Real, Result};

/// Where the PSF's width stands among the recorded numbers: after the two precisions.
const WIDTH: usize = 2;

/// Rows and columns, and then the channels if there are several.
fn scene_shape(channels: &[Channel]) -> Vec<usize> {
    let mut shape = channels[0].mean.shape().to_vec();
    if channels.len() > 1 {
        shape.push(channels.len());
    }
    shape
}

/// Writes the mean and the standard deviation, with the channels interleaved.
pub fn write_arrays<T: Real>(channels: &[Channel], run: &mut Run) -> Result<()> {
    let shape = scene_shape(channels);
    let means: Vec<&Field<f64, 2>> = channels.iter().map(|channel| &channel.mean).collect();
    let sds: Vec<&Field<f64, 2>> = channels.iter().map(|channel| &channel.sd).collect();
    for (name, fields) in [("mean.npy", means), ("sd.npy", sds)] {
        let mut values = Vec::with_capacity(shape::len(&shape));
        for pixel in 0..shape[0] * shape[1] {
            values.extend(fields.iter().map(|field| T::of(field.as_slice()[pixel])));
        }
        write_npy(run.path(name)?, &shape, &values)?;
    }
    Ok(())
}

/// Writes the tables and the page.
pub fn finish(
    input: &Input,
    channels: &[Channel],
    record: &Record,
    scalar: &str,
    mut run: Run,
) -> Result<Outcome> {
    let traces = chains_csv(channels, record.first_chain);
    write_atomically(run.path("chains.csv")?, traces.as_bytes())?;
    if let Some(shifts) = &input.estimated_shifts {
        let rows: String = shifts
            .iter()
            .map(|[row, column]| format!("{row:?},{column:?}\n"))
            .collect();
        write_atomically(run.path("shifts.csv")?, rows.as_bytes())?;
    }

    let first = &channels[0].posterior;
    let kept = first.sweeps() - first.burn_in();
    let mut info = DrawInfo::default();
    for channel in channels {
        info.merge(channel.posterior.info());
    }
    let all_kept = (channels.len() * first.chains() * kept) as f64;
    let steps = info.iterations as f64 / all_kept;
    let acceptance = 1.0 - info.rejections as f64 / all_kept;

    let shape = scene_shape(channels);
    let frames = &input.channels[0];
    let frames = format!(
        "{} of {}",
        counted(frames.len(), "frame"),
        shape::text(&frames[0].shape())
    );
    let sweeps = format!(
        "{} of {} + {kept}",
        counted(first.chains(), "chain"),
        first.burn_in()
    );
    let mut facts = vec![
        ("input", format!("{}: {frames}", input.name)),
        ("scene", format!("{}, {scalar}", shape::text(&shape))),
        (
            "sampler",
            sampler_text(&record.sampler, record.reason.as_deref()),
        ),
        ("guarantee", record.guarantee.to_string()),
        (
            "sweeps",
            format!("{sweeps} in {}", duration(record.sweep_seconds)),
        ),
    ];
    if input.estimated_shifts.is_some() {
        facts.push(("shifts", "estimated and held fixed; see shifts.csv".into()));
    }
    if steps > 0.0 {
        facts.push(("steps a sweep", number(steps)));
    }
    if record.guarantee == Guarantee::Chain {
        facts.push(("acceptance", number(acceptance)));
    }

    let parameters = Parameter::all(channels, input);
    let table = table(&parameters);
    let mut page = Page::new(format!("The scene behind {}", input.name));
    for warning in warnings(&parameters, first.chains(), record) {
        page.warning(&warning);
        run.warn(warning);
    }
    page.facts(&facts);
    page.table(&table);
    add_figures(&mut page, input, channels);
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
        "shifts": input.estimated_shifts,
        "parameters": parameters.iter().map(Parameter::json).collect::<Value>(),
        "seconds": { "setup": record.setup_seconds, "draws": record.sweep_seconds },
    });
    let text = format!("{}\n{}", facts_text(&facts), table.text());
    run.finish(Document { page, text, json }, Verdict::Pass)
}

fn add_figures(page: &mut Page, input: &Input, channels: &[Channel]) {
    for (index, (channel, frames)) in channels.iter().zip(&input.channels).enumerate() {
        if channels.len() > 1 {
            page.heading(format!("The scene in {}", input.channel_name(index)));
        }
        page.figures(channel.figures(&frames[0]));
        let posterior = &channel.posterior;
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

/// A line for each sweep of each chain.
fn chains_csv(channels: &[Channel], first_chain: usize) -> String {
    let names = channels[0].posterior.names();
    let has_colour = channels.len() > 1;
    let mut text = format!("chain,sweep,kept,{}", names.join(","));
    text += if has_colour { ",channel\n" } else { "\n" };
    for (channel, Channel { posterior, .. }) in channels.iter().enumerate() {
        for chain in 0..posterior.chains() {
            for sweep in 0..posterior.sweeps() {
                let kept = u8::from(sweep >= posterior.burn_in());
                text += &format!("{},{sweep},{kept}", first_chain + chain);
                for index in 0..names.len() {
                    text += &format!(",{}", posterior.trace(chain, index)[sweep]);
                }
                if has_colour {
                    text += &format!(",{channel}");
                }
                text.push('\n');
            }
        }
    }
    text
}

/// One recorded number of one channel.
struct Parameter<'a> {
    name: &'a str,
    /// The name, with the colour if there are several.
    label: String,
    channel: usize,
    index: usize,
    found: Diagnostics,
    has_mixed: bool,
}

impl<'a> Parameter<'a> {
    fn all(channels: &'a [Channel], input: &Input) -> Vec<Self> {
        let mut all = Vec::new();
        for (channel, Channel { posterior, .. }) in channels.iter().enumerate() {
            for (index, name) in posterior.names().iter().enumerate() {
                let label = match channels.len() {
                    1 => name.clone(),
                    _ => format!("{name}, {}", input.channel_name(channel)),
                };
                let found = posterior.diagnostics(index);
                let has_mixed = found.has_mixed(posterior.chains());
                all.push(Self {
                    name,
                    label,
                    channel,
                    index,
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

/// What the reader must be warned of.
fn warnings(parameters: &[Parameter], chains: usize, record: &Record) -> Vec<String> {
    let mut warnings = Vec::new();
    if record.guarantee == Guarantee::Approximate {
        let sampler = &record.sampler;
        warnings.push(format!(
            "`{sampler}` is approximate, so the chains are biased"
        ));
    }
    for parameter in parameters {
        let Parameter { label, found, .. } = parameter;
        if !parameter.has_mixed {
            warnings.push(format!(
                "the chains have not mixed for {label}: R-hat is {:.3} and should be below 1.01; \
                 the ESS is {:.0} and should be {}. Raise --sweeps.",
                found.r_hat,
                found.ess_bulk.min(found.ess_tail),
                100 * chains
            ));
        }
        if let Some((min, max)) = record.width_range
            && parameter.index == WIDTH
            && (found.mean - min).min(max - found.mean) < 2.0 * found.sd
        {
            warnings.push(format!(
                "{label} is at an end of its range, {} to {}, so the data do not determine it",
                number(min),
                number(max)
            ));
        }
    }
    warnings
}
