//! What a texture run writes and prints.

use gaussdraw::io::{write_atomically, write_npy};
use gaussdraw::texture::variogram;
use gaussdraw::{Field, Real, Result};
use serde_json::json;

use super::Outcome;
use crate::commands::pictures::widened;
use crate::run::Run;
use gaussdraw::report::{
    Figure, Page, Palette, Picture, Plot, Table, duration, field_figure, range_of,
};

pub fn write<T: Real>(
    name: &str,
    exemplar: &[Field<T, 3>],
    white: Option<f64>,
    outcomes: &[Outcome<T>],
    mut run: Run,
) -> Result<()> {
    let grid = outcomes[0].synthesis.channels()[0].shape();
    let sites = grid.iter().product::<usize>();
    let long = grid
        .into_iter()
        .zip(exemplar[0].shape())
        .filter(|sides| sides.1 > 1)
        .map(|sides| sides.0);
    let several = |count: usize| (count > 1).then_some(count);
    let shape: Vec<usize> = several(outcomes.len())
        .into_iter()
        .chain(long)
        .chain(several(exemplar.len()))
        .collect();
    let pixels = outcomes.iter().flat_map(|outcome| {
        (0..sites).flat_map(|site| {
            outcome
                .synthesis
                .channels()
                .iter()
                .map(move |channel| channel.as_slice()[site])
        })
    });
    write_npy(
        run.path("texture.npy")?,
        &shape,
        &pixels.collect::<Vec<_>>(),
    )?;

    let own: Vec<f64> = exemplar
        .iter()
        .flat_map(|channel| widened(channel.as_slice()))
        .collect();
    let range = white.map_or_else(|| range_of(&[&own]), |white| (0.0, white));
    let picture = |channels: &[Field<T, 3>]| {
        let [frames, rows, columns] = channels[0].shape();
        Picture::new([rows, columns, channels.len()], |[row, column, channel]| {
            (channels[channel][[frames / 2, row, column]].widen() - range.0) / (range.1 - range.0)
        })
    };
    let results: Vec<Picture> = outcomes
        .iter()
        .map(|outcome| picture(outcome.synthesis.channels()))
        .collect();
    write_atomically(
        run.path("texture.png")?,
        &Picture::side_by_side(&results).png(white != Some(255.0))?,
    )?;

    let mut table =
        Table::new(["method", "time", "a pixel", "copied", "largest patch"]).align_right(1..5);
    let mut records = Vec::new();
    for Outcome {
        method,
        synthesis,
        seconds,
    } in outcomes
    {
        let copying = synthesis.copying();
        let patch = format!(
            "{} ({:.1}%)",
            copying.largest_patch,
            100.0 * copying.largest_patch as f64 / sites as f64
        );
        table.row([
            method.name().into(),
            duration(*seconds),
            duration(seconds / sites as f64),
            format!("{:.0}%", 100.0 * copying.share),
            patch,
        ]);
        records.push(json!({ "name": method.name(), "seconds": seconds, "share_copied": copying.share, "largest_patch": copying.largest_patch }));
    }
    let mut page = Page::new(format!("Textures from {name}"));
    page.table(&table);
    page.paragraph("Copied is the share of adjacent pixels whose sources are adjacent too. A plain copy would match the histogram and the variogram, so read them together.");
    let titled = std::iter::once(("Exemplar", exemplar)).chain(
        outcomes
            .iter()
            .map(|outcome| (outcome.method.name(), outcome.synthesis.channels())),
    );
    if grid.iter().filter(|&&side| side > 1).count() < 2 {
        page.figures(titled.clone().map(|(title, channels)| {
            field_figure(
                title,
                &channels[0].shape(),
                &widened(channels[0].as_slice()),
                None,
                Palette::Grey,
            )
        }));
    } else {
        page.pictures(
            titled
                .clone()
                .map(|(title, channels)| (title.to_owned(), picture(channels))),
        )?;
    }
    page.figures(statistics(titled));
    page.heading("Sources");
    page.paragraph("Each pixel has the colour of its source in the key. A smooth patch is a verbatim copy. A volume shows its middle slice.");
    let sides = exemplar[0].shape();
    let colour =
        |at: [usize; 3], channel: usize| (at[2 - channel] as f64 + 0.5) / sides[2 - channel] as f64;
    let key = Picture::new([sides[1], sides[2], 3], |[row, column, channel]| {
        colour([sides[0] / 2, row, column], channel)
    });
    let map = |outcome: &Outcome<T>| {
        Picture::new([grid[1], grid[2], 3], |[row, column, channel]| {
            colour(
                outcome.synthesis.sources()[(grid[0] / 2 * grid[1] + row) * grid[2] + column],
                channel,
            )
        })
    };
    page.pictures(
        std::iter::once(("Key".into(), key)).chain(
            outcomes
                .iter()
                .map(|outcome| (outcome.method.name().into(), map(outcome))),
        ),
    )?;
    let seconds: f64 = outcomes.iter().map(|outcome| outcome.seconds).sum();
    run.finish(
        &table.text(),
        &page,
        json!({ "shape": shape, "methods": records, "seconds": { "setup": 0.0, "draws": seconds } }),
    )
}

/// Histograms and variograms, of the mean over the channels.
fn statistics<'a, T: Real>(
    fields: impl Iterator<Item = (&'a str, &'a [Field<T, 3>])>,
) -> [Figure; 2] {
    let lags: Vec<f64> = (1..=24).map(f64::from).collect();
    let plots = [
        Plot::new("Histogram", "value", "density"),
        Plot::new(
            "Variogram",
            "lag in pixels",
            "half the mean squared difference",
        ),
    ]
    .map(Plot::wide);
    let add = |[histogram, curve]: [Plot; 2], (title, channels): (&str, &[Field<T, 3>])| {
        let mean = Field::from_fn(channels[0].shape(), |at| {
            channels
                .iter()
                .map(|channel| channel[at].widen())
                .sum::<f64>()
                / channels.len() as f64
        });
        [
            histogram.histogram(title, mean.as_slice()),
            curve
                .line(title, &lags, &variogram(&mean, lags.len()))
                .include_y(0.0, 0.0),
        ]
    };
    fields.fold(plots, add).map(Plot::figure)
}
