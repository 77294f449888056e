//! Pictures of a restored scene, and of the chains behind it.

use super::{Figure, Palette, Plot, field_figure, range_of};
use crate::imaging::Restoration;
use crate::inference::Posterior;
use crate::{Field, Real, Result};

/// 99% of a normal law lies within this many standard deviations.
pub const INTERVAL: f64 = 2.576;

/// What the chains of one colour channel found.
pub struct Channel {
    pub mean: Field<f64, 2>,
    pub sd: Field<f64, 2>,
    pub truth: Option<Field<f64, 2>>,
}

impl Channel {
    pub fn new<T: Real>(
        restoration: &Restoration<T>,
        posterior: &Posterior,
        truth: Option<&Field<f64, 2>>,
    ) -> Result<Self> {
        Ok(Self {
            mean: restoration.crop(posterior.moments().mean())?,
            sd: restoration
                .crop(posterior.moments().variances())?
                .map(f64::sqrt),
            truth: truth.and_then(|truth| restoration.crop(truth).ok()),
        })
    }

    /// The truth, a frame, the mean, the standard deviation and the central row.
    pub fn figures(&self, frame: &Field<f64, 2>) -> Vec<Figure> {
        let Self {
            mean, sd, truth, ..
        } = self;
        let range = Some(range_of(&[truth.as_ref().unwrap_or(frame).as_slice()]));
        let grey = |title: &str, field: &Field<f64, 2>| {
            field_figure(
                title,
                &field.shape(),
                field.as_slice(),
                range,
                Palette::Grey,
            )
        };
        let mut figures: Vec<Figure> = truth.iter().map(|truth| grey("Truth", truth)).collect();
        figures.extend([grey("Data, first frame", frame), grey("Mean", mean)]);
        figures.push(field_figure(
            "Standard deviation",
            &sd.shape(),
            sd.as_slice(),
            None,
            Palette::Viridis,
        ));
        let truth = truth.as_ref().map(Field::as_slice);
        figures.push(central_row(
            mean.shape(),
            mean.as_slice(),
            sd.as_slice(),
            truth,
        ));
        figures
    }
}

/// The mean along the central row of an image, with its interval.
pub(super) fn central_row(
    [rows, columns]: [usize; 2],
    mean: &[f64],
    sd: &[f64],
    truth: Option<&[f64]>,
) -> Figure {
    let row = rows / 2;
    let sites = row * columns..(row + 1) * columns;
    let positions: Vec<f64> = (0..columns).map(|column| column as f64).collect();
    let bound = |side: f64| -> Vec<f64> {
        sites
            .clone()
            .map(|at| mean[at] + side * INTERVAL * sd[at])
            .collect()
    };
    let label = "mean and 99% interval";
    let mut plot = Plot::new(format!("Row {row} of {rows}"), "column", "value")
        .wide()
        .band(label, &positions, &bound(-1.0), &bound(1.0))
        .line(label, &positions, &bound(0.0));
    if let Some(truth) = truth {
        plot = plot.line("truth", &positions, &truth[sites]);
    }
    plot.figure()
}

/// The trace and the histogram of one recorded number, for each labelled chain.
pub fn chain_plots(name: &str, burn_in: usize, chains: &[(String, &[f64])]) -> [Plot; 2] {
    let mut trace = Plot::new(
        format!("{name}; the first {burn_in} sweeps are burn-in"),
        "sweep",
        name,
    );
    let mut histogram = Plot::new(format!("{name}, kept sweeps"), name, "density");
    for (label, values) in chains {
        let sweeps: Vec<f64> = (0..values.len()).map(|sweep| sweep as f64).collect();
        trace = trace.line(label, &sweeps, values);
        histogram = histogram.histogram(label, &values[burn_in..]);
    }
    [trace, histogram]
}

/// One recorded number's chains. Too many for a legend get no labels.
pub fn numbered_chains(posterior: &Posterior, index: usize) -> Vec<(String, &[f64])> {
    let label = |chain| {
        if posterior.chains() <= 8 {
            format!("chain {chain}")
        } else {
            String::new()
        }
    };
    (0..posterior.chains())
        .map(|chain| (label(chain), posterior.trace(chain, index)))
        .collect()
}
