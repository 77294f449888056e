//! Pictures of a problem and of its posterior.

use super::geography::add_maps;
use super::{Page, Palette, field_figure, number, range_of};
use crate::field::shape;
use crate::io::Array;
use crate::problems::{Domain, Problem};
use crate::{Guarantee, Real};

/// Draws shown in a report.
pub const SHOWN: usize = 4;

/// The first few of these draws, numbered from `first`.
pub fn titled_draws(draws: &[f64], sites: usize, first: usize) -> Vec<(String, Vec<f64>)> {
    let numbered = draws.chunks_exact(sites).take(SHOWN).zip(first..);
    numbered
        .map(|(values, draw)| (format!("Draw {draw}"), values.to_vec()))
        .collect()
}

/// What a page shows of a problem.
pub struct Subject<'a> {
    pub name: String,
    pub shape: &'a [usize],
    truth: Option<&'a Array>,
    data: &'a [Array],
    domain: Option<&'a Domain>,
}

impl<'a> Subject<'a> {
    pub fn new<T: Real>(name: &str, problem: &'a Problem<T>) -> Self {
        Self {
            truth: problem.truth(),
            data: problem.data(),
            domain: problem.domain.as_deref(),
            ..Self::bare(name, problem.result_shape())
        }
    }

    /// A model with no pictures behind it.
    pub fn bare(name: &str, shape: &'a [usize]) -> Self {
        Self {
            name: name.to_owned(),
            shape,
            truth: None,
            data: &[],
            domain: None,
        }
    }

    pub fn title(&self) -> String {
        format!("{}, {}", self.name, shape::text(self.shape))
    }
}

/// A moment of the posterior.
pub struct Moment {
    pub values: Vec<f64>,
    /// `exact`, `approximate`, or `estimated` from the draws.
    pub source: &'static str,
    /// How far an iterative solve may have left it, in standard deviations.
    tolerance: f64,
}

impl Moment {
    /// A moment that a sampler with this guarantee has computed.
    pub fn computed(values: Vec<f64>, guarantee: Guarantee) -> Self {
        let source = match guarantee {
            Guarantee::Approximate => "approximate",
            _ => "exact",
        };
        Self {
            values,
            source,
            tolerance: guarantee.tolerance(),
        }
    }

    pub fn estimated(values: Vec<f64>) -> Self {
        Self {
            values,
            source: "estimated",
            tolerance: 0.0,
        }
    }

    pub fn square_root(self) -> Self {
        Self {
            values: self.values.iter().map(|value| value.sqrt()).collect(),
            ..self
        }
    }
}

/// Adds the truth, the data, the mean, the standard deviation and some titled draws.
///
/// All but the standard deviation share one colour scale, so that they can be compared by eye.
pub fn add_posterior(
    page: &mut Page,
    subject: &Subject,
    mean: Option<&Moment>,
    sd: Option<&Moment>,
    draws: &[(String, Vec<f64>)],
) {
    let mean = mean.map(|mean| (mean_title(mean), mean));
    let sd = sd.map(|sd| (sd_title(sd), sd));
    if let Some(domain) = subject.domain {
        let moments =
            [mean, sd].map(|moment| moment.map(|(title, moment)| (title, &moment.values[..])));
        return add_maps(page, domain, moments, draws);
    }
    let mut fields: Vec<&[f64]> = draws.iter().map(|(_, values)| &values[..]).collect();
    fields.extend(mean.iter().map(|(_, mean)| &mean.values[..]));
    fields.extend(subject.truth.map(Array::values));
    let range = (!fields.is_empty()).then(|| range_of(&fields));
    let grey = |title: &str, values: &[f64]| {
        field_figure(title, subject.shape, values, range, Palette::Grey)
    };

    let mut figures = Vec::new();
    if let Some(truth) = subject.truth {
        figures.push(grey("Truth", truth.values()));
    }
    for (index, data) in subject.data.iter().enumerate() {
        let title = if subject.data.len() > 1 {
            format!("Data {}", index + 1)
        } else {
            "Data".into()
        };
        // Sparse data would be lost in grey against the grey of the unmeasured sites.
        let palette = if data.values().iter().any(|value| value.is_nan()) {
            Palette::Viridis
        } else {
            Palette::Grey
        };
        figures.push(field_figure(
            title,
            data.shape(),
            data.values(),
            range.filter(|_| subject.truth.is_some()),
            palette,
        ));
    }
    figures.extend(mean.map(|(title, mean)| grey(&title, &mean.values)));
    if let Some((title, sd)) = sd {
        let (_, max) = range_of(&[&sd.values]);
        figures.push(field_figure(
            title,
            subject.shape,
            &sd.values,
            Some((0.0, max)),
            Palette::Viridis,
        ));
    }
    page.figures(figures);
    page.figures(draws.iter().map(|(title, values)| grey(title, values)));
}

fn mean_title(mean: &Moment) -> String {
    if mean.tolerance > 0.0 {
        format!("Mean ({} sd)", Guarantee::Tolerance(mean.tolerance))
    } else {
        format!("Mean ({})", mean.source)
    }
}

fn sd_title(sd: &Moment) -> String {
    let (min, max) = range_of(&[&sd.values]);
    let title = format!("Standard deviation ({})", sd.source);
    // A flat picture shows no value, so the title gives it.
    if max - min <= 1e-4 * max {
        format!("{title}, {} everywhere", number(max))
    } else {
        title
    }
}
