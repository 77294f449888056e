//! Pictures of a problem and of its posterior.

use gaussdraw::problems::Problem;
use gaussdraw::{ErrorKind, Field, Guarantee, Real, Result};

use gaussdraw::report::{Figure, Page, Palette, field_figure, number, range_of};

/// Draws shown in a report.
pub const SHOWN: usize = 4;

/// The first few of these draws, numbered from `first`.
pub fn titled_draws(draws: &[f64], sites: usize, first: usize) -> Vec<(String, Vec<f64>)> {
    let numbered = draws.chunks_exact(sites).take(SHOWN).zip(first..);
    numbered
        .map(|(values, draw)| (format!("Draw {draw}"), values.to_vec()))
        .collect()
}

pub fn widened<T: Real>(values: &[T]) -> Vec<f64> {
    values.iter().map(|value| value.widen()).collect()
}

/// The result of an ability, or nothing if the sampler lacks it.
pub fn if_able<V>(outcome: Result<V>) -> Result<Option<V>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::Unsupported => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// A moment of the posterior.
pub struct Moment {
    pub values: Vec<f64>,
    /// `exact`, `approximate`, or `estimated` from the draws.
    pub source: &'static str,
}

impl Moment {
    pub fn computed<T: Real>(field: Field<T, 1>, guarantee: Guarantee) -> Self {
        Self {
            values: widened(field.as_slice()),
            source: if guarantee == Guarantee::Approximate {
                "approximate"
            } else {
                "exact"
            },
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
pub fn add_posterior<T: Real>(
    page: &mut Page,
    problem: &Problem<T>,
    mean: Option<&Moment>,
    sd: Option<&Moment>,
    draws: &[(String, Vec<f64>)],
) {
    let shape = problem.shape();
    let mut fields: Vec<&[f64]> = draws.iter().map(|draw| &draw.1[..]).collect();
    fields.extend(
        mean.map(|mean| &mean.values[..])
            .into_iter()
            .chain(problem.truth().map(|truth| truth.values())),
    );
    let range = (!fields.is_empty()).then(|| range_of(&fields));
    let field =
        |title: String, values: &[f64]| field_figure(title, shape, values, range, Palette::Grey);
    let mut figures: Vec<Figure> = problem
        .truth()
        .iter()
        .map(|truth| field("Truth".into(), truth.values()))
        .collect();
    for (index, data) in problem.data().iter().enumerate() {
        let title = if problem.data().len() > 1 {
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
            range.filter(|_| problem.truth().is_some()),
            palette,
        ));
    }
    figures.extend(mean.map(|mean| field(format!("Mean ({})", mean.source), &mean.values)));
    figures.extend(sd.map(|sd| {
        let (least, most) = range_of(&[&sd.values]);
        let level = if most - least <= 1e-4 * most {
            format!(", {} everywhere", number(most))
        } else {
            String::new()
        };
        field_figure(
            format!("Standard deviation ({}){level}", sd.source),
            shape,
            &sd.values,
            Some((0.0, most)),
            Palette::Viridis,
        )
    }));
    page.figures(figures);
    page.figures(
        draws
            .iter()
            .map(|(title, values)| field(title.clone(), values)),
    );
}
