//! What a texture run prints, and its page.

use serde_json::{Value, json};

use super::arrays::{self, Grown, Source, picture};
use crate::field::shape;
use crate::report::{
    Document, Figure, Page, Palette, Picture, Plot, Table, duration, field_figure,
};
use crate::run::lifecycle::{Outcome, Run};
use crate::texture::{Synthesis, variogram};
use crate::verify::Verdict;
use crate::{Field, Result};

/// The longest lag of the variogram, in pixels.
const MAX_LAG: u32 = 24;

/// The page shows the frequencies of this many categories.
const MAX_SHOWN: usize = 8;

pub fn write(source: &Source, results: &[Grown], mut run: Run) -> Result<Outcome> {
    let shape = arrays::write(source, results, &mut run)?;
    let (table, methods) = copying(results);
    let mut text = table.text();
    let mut page = Page::new(format!("Textures from {}", source.name));
    page.table(&table);
    page.paragraph(
        "Copied is the share of adjacent pixels whose sources are adjacent too. A plain copy would \
         match the histogram and the variogram, so read them together.",
    );
    let mut fields = vec![("Exemplar", source.channels)];
    fields.extend(
        results
            .iter()
            .map(|grown| (grown.method.name(), grown.first())),
    );
    if shape::squeeze(&results[0].first()[0].shape()).len() == 1 {
        page.figures(fields.iter().map(|&(title, channels)| {
            field_figure(
                title,
                &channels[0].shape(),
                channels[0].as_slice(),
                None,
                Palette::Grey,
            )
        }));
    } else {
        let range = source.range();
        page.pictures(
            fields
                .iter()
                .map(|&(title, channels)| (title.into(), picture(channels, range))),
        )?;
    }
    let mut categories = Value::Null;
    if let Some(known) = &source.categories {
        let mut groups = vec![("exemplar", vec![source.channels])];
        for grown in results {
            groups.push((
                grown.method.name(),
                grown.draws.iter().map(Synthesis::channels).collect(),
            ));
        }
        let (table, records) = known.statistics(&groups);
        page.table(&table);
        page.paragraph(
            "Connectivity is the chance that two sites of a category lie in one body. It falls as a \
             field grows, so compare it at the exemplar's size.",
        );
        text += &format!("\n{}", table.text());
        categories = records;
    }
    page.figures(statistics(&fields));
    let draws = results[0].draws.len();
    if draws > 1 {
        page.heading(format!("Over the {draws} draws"));
        for grown in results {
            page.figures(summaries(source, grown)?);
        }
    }
    add_sources(&mut page, source.channels[0].shape(), results)?;

    let seconds: f64 = results.iter().map(|grown| grown.seconds).sum();
    let json = json!({
        "shape": shape,
        "draws": draws,
        "data": source.data,
        "methods": methods,
        "categories": categories,
        "seconds": { "setup": 0.0, "draws": seconds },
    });
    run.finish(Document { page, text, json }, Verdict::Pass)
}

/// Each category's frequency, or the first channel's mean and standard deviation.
fn summaries(source: &Source, grown: &Grown) -> Result<Vec<Figure>> {
    let moments = grown.moments(source.categories.as_ref())?;
    let grid = grown.first()[0].shape();
    let width = moments.mean().len() / shape::len(&grid);
    let figure = |title: String, values: &[f64], range, palette| {
        let values: Vec<f64> = values.iter().step_by(width).copied().collect();
        field_figure(
            format!("{}: {title}", grown.method.name()),
            &grid,
            &values,
            range,
            palette,
        )
    };
    let Some(categories) = &source.categories else {
        let sds: Vec<f64> = moments.variances().into_iter().map(f64::sqrt).collect();
        return Ok(vec![
            figure(
                "mean".into(),
                moments.mean(),
                Some(source.range()),
                Palette::Grey,
            ),
            figure("standard deviation".into(), &sds, None, Palette::Viridis),
        ]);
    };
    let of_category = |category: usize| {
        let title = format!("frequency of {}", categories.name(category));
        figure(
            title,
            &moments.mean()[category..],
            Some((0.0, 1.0)),
            Palette::Viridis,
        )
    };
    Ok((0..width.min(MAX_SHOWN)).map(of_category).collect())
}

/// Each method's time and how much it copied, as a table and as JSON.
fn copying(results: &[Grown]) -> (Table, Vec<Value>) {
    let mut table = Table::new([
        "method",
        "levels",
        "time",
        "a pixel",
        "copied",
        "largest patch",
    ])
    .align_right(1..6);
    let mut records = Vec::new();
    for grown in results {
        let sites = shape::len(&grown.first()[0].shape()) as f64;
        let copying = grown.draws[0].copying();
        let patch = copying.largest_patch;
        table.row([
            grown.method.name().into(),
            grown.draws[0].levels().to_string(),
            duration(grown.seconds),
            duration(grown.seconds / sites / grown.draws.len() as f64),
            format!("{:.0}%", 100.0 * copying.share),
            format!("{patch} ({:.1}%)", 100.0 * patch as f64 / sites),
        ]);
        records.push(json!({
            "name": grown.method.name(),
            "levels": grown.draws[0].levels(),
            "seconds": grown.seconds,
            "share_copied": copying.share,
            "largest_patch": patch,
        }));
    }
    (table, records)
}

/// Histograms and variograms, of the mean over the channels.
fn statistics(fields: &[(&str, &[Field<f64, 3>])]) -> [Figure; 2] {
    let lags: Vec<f64> = (1..=MAX_LAG).map(f64::from).collect();
    let mut histograms = Plot::new("Histogram", "value", "density").wide();
    let mut variograms = Plot::new(
        "Variogram",
        "lag in pixels",
        "half the mean squared difference",
    )
    .wide();
    for &(title, channels) in fields {
        let mean = Field::from_fn(channels[0].shape(), |at| {
            let sum: f64 = channels.iter().map(|channel| channel[at]).sum();
            sum / channels.len() as f64
        });
        histograms = histograms.histogram(title, mean.as_slice());
        variograms = variograms.line(title, &lags, &variogram(&mean, lags.len()));
    }
    [histograms.figure(), variograms.include_y(0.0, 0.0).figure()]
}

/// Maps of where in the exemplar, which has these sides, each pixel came from.
fn add_sources(page: &mut Page, sides: [usize; 3], results: &[Grown]) -> Result<()> {
    page.heading("Sources");
    page.paragraph(
        "Each pixel has the colour of its source in the key. A smooth patch is a verbatim copy. A \
         volume shows its middle slice.",
    );
    // Red follows the column, green the row and blue the frame.
    let colour =
        |at: [usize; 3], channel: usize| (at[2 - channel] as f64 + 0.5) / sides[2 - channel] as f64;
    let key = Picture::new([sides[1], sides[2], 3], |[row, column, channel]| {
        colour([sides[0] / 2, row, column], channel)
    });
    let mut pictures = vec![("Key".into(), key)];
    for grown in results {
        let [frames, rows, columns] = grown.first()[0].shape();
        let sources = grown.draws[0].sources();
        let map = Picture::new([rows, columns, 3], |[row, column, channel]| {
            colour(
                sources[(frames / 2 * rows + row) * columns + column],
                channel,
            )
        });
        pictures.push((grown.method.name().into(), map));
    }
    page.pictures(pictures.into_iter())
}
