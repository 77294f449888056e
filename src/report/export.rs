//! A comparison for a paper: a CSV file, and plots across sizes.

use serde_json::Value;

use super::{Figure, Plot, text};
use crate::compare::{Comparison, Trial};
use crate::field::shape;

/// The columns, and where each stands in a sampler's JSON. Scripts read them by position, so new
/// ones go last.
const COLUMNS: [(&str, &str); 17] = [
    ("problem", "/problem"),
    ("unknowns", "/unknowns"),
    ("sampler", "/name"),
    ("rank", "/rank"),
    ("guarantee", "/guarantee"),
    ("verdict", "/verdict"),
    ("mean_error", "/mean_error"),
    ("covariance_error", "/covariance_error"),
    ("errors_are_exact", "/errors_are_exact"),
    ("energy_ratio", "/energy_ratio"),
    ("largest_state", "/largest_state"),
    ("setup_seconds", "/seconds/setup"),
    ("draw_seconds", "/seconds/draw"),
    ("effective_draw_seconds", "/seconds/effective_draw"),
    ("memory_bytes", "/memory_bytes"),
    ("kl", "/kl"),
    ("kl_lower", "/kl_lower"),
];

/// A line for each sampler, from its JSON.
pub fn csv(samplers: &[Value]) -> String {
    let mut lines = COLUMNS.map(|(header, _)| header).join(",") + "\n";
    for sampler in samplers {
        let cells = COLUMNS.map(|(_, pointer)| match sampler.pointer(pointer) {
            None | Some(Value::Null) => String::new(),
            Some(Value::String(cell)) => text::csv(cell),
            Some(number) => number.to_string(),
        });
        lines += &(cells.join(",") + "\n");
    }
    lines
}

/// Error against cost and, if there are several comparisons, cost against size.
pub fn cost_plots(comparisons: &[&Comparison]) -> Vec<Figure> {
    let mut figures = vec![plot(
        comparisons,
        Plot::new(
            "Error against cost",
            "seconds for an effective draw",
            "covariance error",
        ),
        |_, trial| {
            let error = trial.report.covariance_error.unwrap_or(f64::NAN);
            (trial.effective_seconds(), error)
        },
    )];
    if comparisons.len() > 1 {
        figures.push(plot(
            comparisons,
            Plot::new("Cost of an effective draw", "unknowns", "seconds"),
            |sites, trial| (sites, trial.effective_seconds()),
        ));
        figures.push(plot(
            comparisons,
            Plot::new("Cost of set-up", "unknowns", "seconds"),
            |sites, trial| (sites, trial.setup_seconds),
        ));
        figures.push(plot(
            comparisons,
            Plot::new("Memory", "unknowns", "bytes"),
            |sites, trial| {
                (
                    sites,
                    trial.memory_bytes.map_or(f64::NAN, |bytes| bytes as f64),
                )
            },
        ));
    }
    figures
}

/// Draws a line for each sampler. `point` takes the number of unknowns and a trial.
fn plot(comparisons: &[&Comparison], axes: Plot, point: fn(f64, &Trial) -> (f64, f64)) -> Figure {
    let mut lines: Vec<(&str, Vec<(f64, f64)>)> = Vec::new();
    for comparison in comparisons {
        for (name, trial) in comparison.trials() {
            let point = point(shape::len(&comparison.shape) as f64, trial);
            match lines.iter_mut().find(|(known, _)| *known == name) {
                Some((_, points)) => points.push(point),
                None => lines.push((name, vec![point])),
            }
        }
    }
    let mut plot = axes.log_x().log_y();
    for (name, points) in lines {
        let (xs, ys): (Vec<f64>, Vec<f64>) = points.into_iter().unzip();
        plot = plot.line(name, &xs, &ys).points(name, &xs, &ys);
    }
    plot.figure()
}
