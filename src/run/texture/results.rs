//! What a texture run writes and prints.

use serde_json::{Value, json};

use crate::field::{shape, widen};
use crate::io::{write_atomically, write_npy};
use crate::report::{
    Document, Figure, Page, Palette, Picture, Plot, Table, duration, field_figure, range_of,
};
use crate::run::lifecycle::{Outcome, Run};
use crate::texture::{Method, Synthesis, variogram};
use crate::verify::Verdict;
use crate::{Field, Real, Result};

/// The longest lag of the variogram, in pixels.
const MAX_LAG: u32 = 24;

/// One method's result.
pub struct Grown<T> {
    pub method: Method,
    pub synthesis: Synthesis<T, 3>,
    pub seconds: f64,
}

impl<T: Real> Grown<T> {
    fn shape(&self) -> [usize; 3] {
        self.synthesis.channels()[0].shape()
    }
}

/// `white` is the value of white in the exemplar's file, if its format has one.
pub fn write<T: Real>(
    name: &str,
    exemplar: &[Field<T, 3>],
    white: Option<f64>,
    results: &[Grown<T>],
    mut run: Run,
) -> Result<Outcome> {
    let shape = write_array(exemplar, results, &mut run)?;
    let range = match white {
        Some(white) => (0.0, white),
        None => {
            let values: Vec<f64> = exemplar
                .iter()
                .flat_map(|channel| widen(channel.as_slice()))
                .collect();
            range_of(&[&values])
        }
    };
    let pictures: Vec<Picture> = results
        .iter()
        .map(|grown| picture(grown.synthesis.channels(), range))
        .collect();
    let png = Picture::side_by_side(&pictures).png(white != Some(255.0))?;
    write_atomically(run.path("texture.png")?, &png)?;

    let (table, methods) = copying(results);
    let mut page = Page::new(format!("Textures from {name}"));
    page.table(&table);
    page.paragraph(
        "Copied is the share of adjacent pixels whose sources are adjacent too. A plain copy would \
         match the histogram and the variogram, so read them together.",
    );
    let mut fields = vec![("Exemplar", exemplar)];
    for grown in results {
        fields.push((grown.method.name(), grown.synthesis.channels()));
    }
    if shape::squeeze(&results[0].shape()).len() == 1 {
        page.figures(fields.iter().map(|&(title, channels)| {
            let values = widen(channels[0].as_slice());
            field_figure(title, &channels[0].shape(), &values, None, Palette::Grey)
        }));
    } else {
        let titled = fields.iter();
        page.pictures(titled.map(|&(title, channels)| (title.into(), picture(channels, range))))?;
    }
    page.figures(statistics(&fields));
    add_sources(&mut page, exemplar[0].shape(), results)?;

    let seconds: f64 = results.iter().map(|grown| grown.seconds).sum();
    let json = json!({
        "shape": shape,
        "methods": methods,
        "seconds": { "setup": 0.0, "draws": seconds },
    });
    run.finish(
        Document {
            page,
            text: table.text(),
            json,
        },
        Verdict::Pass,
    )
}

/// Writes `texture.npy`, and returns its shape: the methods if there are several, the axes along
/// which the exemplar extends, and the channels if there are several.
fn write_array<T: Real>(
    exemplar: &[Field<T, 3>],
    results: &[Grown<T>],
    run: &mut Run,
) -> Result<Vec<usize>> {
    let grid = results[0].shape();
    let mut shape = Vec::new();
    if results.len() > 1 {
        shape.push(results.len());
    }
    for (side, own_side) in grid.into_iter().zip(exemplar[0].shape()) {
        if own_side > 1 {
            shape.push(side);
        }
    }
    if exemplar.len() > 1 {
        shape.push(exemplar.len());
    }
    let mut values = Vec::with_capacity(shape::len(&shape));
    for grown in results {
        let channels = grown.synthesis.channels();
        for site in 0..shape::len(&grid) {
            values.extend(channels.iter().map(|channel| channel.as_slice()[site]));
        }
    }
    write_npy(run.path("texture.npy")?, &shape, &values)?;
    Ok(shape)
}

/// The middle frame, between these values of black and white.
fn picture<T: Real>(channels: &[Field<T, 3>], (black, white): (f64, f64)) -> Picture {
    let [frames, rows, columns] = channels[0].shape();
    // Of channels that are not three colours, the first is shown.
    let shown = if channels.len() == 3 { 3 } else { 1 };
    Picture::new([rows, columns, shown], |[row, column, channel]| {
        (channels[channel][[frames / 2, row, column]].widen() - black) / (white - black)
    })
}

/// Each method's time and how much it copied, as a table and as JSON.
fn copying<T: Real>(results: &[Grown<T>]) -> (Table, Vec<Value>) {
    let mut table =
        Table::new(["method", "time", "a pixel", "copied", "largest patch"]).align_right(1..5);
    let mut records = Vec::new();
    for grown in results {
        let sites = shape::len(&grown.shape()) as f64;
        let copying = grown.synthesis.copying();
        let patch = copying.largest_patch;
        table.row([
            grown.method.name().into(),
            duration(grown.seconds),
            duration(grown.seconds / sites),
            format!("{:.0}%", 100.0 * copying.share),
            format!("{patch} ({:.1}%)", 100.0 * patch as f64 / sites),
        ]);
        records.push(json!({
            "name": grown.method.name(),
            "seconds": grown.seconds,
            "share_copied": copying.share,
            "largest_patch": patch,
        }));
    }
    (table, records)
}

/// Histograms and variograms, of the mean over the channels.
fn statistics<T: Real>(fields: &[(&str, &[Field<T, 3>])]) -> [Figure; 2] {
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
            let sum: f64 = channels.iter().map(|channel| channel[at].widen()).sum();
            sum / channels.len() as f64
        });
        histograms = histograms.histogram(title, mean.as_slice());
        variograms = variograms.line(title, &lags, &variogram(&mean, lags.len()));
    }
    [histograms.figure(), variograms.include_y(0.0, 0.0).figure()]
}

/// Maps of where in the exemplar, which has these sides, each pixel came from.
fn add_sources<T: Real>(page: &mut Page, sides: [usize; 3], results: &[Grown<T>]) -> Result<()> {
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
        let [frames, rows, columns] = grown.shape();
        let sources = grown.synthesis.sources();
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
