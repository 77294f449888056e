//! Error against cost, and cost against size.

use super::{Figure, Plot};
use crate::compare::{Comparison, Trial};
use crate::field::shape;
use crate::verify::Verdict;

/// A plot can tell this many series apart by colour alone.
const COLOURS: usize = 7;

/// A divergence below this is round-off.
const NEGLIGIBLE: f64 = 1e-9;

/// A label, and points.
type Curve = (String, Vec<(f64, f64)>);

/// KL against the time for an effective draw, with a curve for each sampler whose options are swept.
pub fn error_against_cost(comparison: &Comparison, title: &str) -> Figure {
    let divergence = |trial: &Trial| trial.report.kl.or(trial.report.kl_lower).unwrap_or(0.0);
    let found = comparison.trials().map(|(_, trial)| divergence(trial));
    let found: Vec<f64> = found
        .filter(|&kl| kl > NEGLIGIBLE && kl.is_finite())
        .collect();
    // Zero and infinity have no place on the axis, so each gets a level of its own.
    let floor = found.iter().copied().fold(1.0, f64::min) / 30.0;
    let ceiling = found.iter().copied().fold(1.0, f64::max) * 30.0;

    let mut curves: Vec<Curve> = Vec::new();
    let mut has_infinite = false;
    for row in comparison.ranked() {
        let Ok(trial) = &row.trial else { continue };
        let kl = divergence(trial);
        has_infinite |= kl.is_infinite();
        let level = if kl > NEGLIGIBLE {
            kl.min(ceiling)
        } else {
            floor / 3.0
        };
        let mut label = family(&row.name, comparison);
        let is_plain =
            label == row.name && trial.report.verdict() != Verdict::Fail && kl <= NEGLIGIBLE;
        if is_plain && comparison.trials().count() > COLOURS && curves.len() >= 3 {
            label = "others with no error found".into();
        }
        add(&mut curves, label, (trial.effective_seconds(), level));
    }
    let seconds: Vec<f64> = comparison
        .trials()
        .map(|(_, trial)| trial.effective_seconds())
        .collect();
    let (fastest, slowest) = crate::compare::trial::range(&seconds);
    let ends = [fastest / 1.3, slowest * 1.3];
    let mut plot = Plot::new(
        title,
        "seconds for an effective draw",
        "KL, or its lower limit, in nats",
    )
    .log_x()
    .log_y()
    .wide();
    for (label, mut points) in curves {
        points.sort_by(|a, b| a.0.total_cmp(&b.0));
        let (xs, ys): (Vec<f64>, Vec<f64>) = points.into_iter().unzip();
        if label.contains('…') {
            plot = plot.line(&label, &xs, &ys);
        }
        plot = plot.points(label, &xs, &ys);
    }
    if has_infinite {
        plot = plot.band("infinite", &ends, &[ceiling / 2.0; 2], &[ceiling * 2.0; 2]);
    }
    plot.floor("no error found", ends, floor)
        .include_y(floor / 10.0, 1.0)
        .figure()
}

/// The name with `…` for its last value that other rows vary, or else the name itself.
fn family(name: &str, comparison: &Comparison) -> String {
    let parts: Vec<&str> = name.split(':').collect();
    for (at, part) in parts.iter().enumerate().skip(1).rev() {
        let Some((key, _)) = part
            .split_once('=')
            .filter(|(_, value)| value.parse::<f64>().is_ok())
        else {
            continue;
        };
        let blanked = |name: &str| {
            let mut parts: Vec<String> = name.split(':').map(String::from).collect();
            if parts
                .get(at)
                .is_some_and(|part| part.split('=').next() == Some(key))
            {
                parts[at] = format!("{key}=…");
            }
            parts.join(":")
        };
        let own = blanked(name);
        if comparison
            .trials()
            .any(|(other, _)| other != name && blanked(other) == own)
        {
            return own;
        }
    }
    name.into()
}

fn add(curves: &mut Vec<Curve>, label: String, point: (f64, f64)) {
    match curves.iter_mut().find(|curve| curve.0 == label) {
        Some(curve) => curve.1.push(point),
        None => curves.push((label, vec![point])),
    }
}

/// Time and memory against the number of unknowns.
pub fn against_size(comparisons: &[&Comparison]) -> [Figure; 3] {
    let plot = |title: &str, unit: &str, value: fn(&Trial) -> f64| {
        let mut curves = Vec::new();
        for comparison in comparisons {
            for (name, trial) in comparison.trials() {
                add(
                    &mut curves,
                    name.into(),
                    (shape::len(&comparison.shape) as f64, value(trial)),
                );
            }
        }
        let mut plot = Plot::new(title, "unknowns", unit).log_x().log_y();
        for (name, points) in curves {
            let (xs, ys): (Vec<f64>, Vec<f64>) = points.into_iter().unzip();
            plot = plot.line(&name, &xs, &ys).points(name, &xs, &ys);
        }
        plot.figure()
    };
    [
        plot(
            "Cost of an effective draw",
            "seconds",
            Trial::effective_seconds,
        ),
        plot("Cost of set-up", "seconds", |trial| trial.setup_seconds),
        plot("Memory", "bytes", |trial| {
            trial.memory_bytes.map_or(f64::NAN, |bytes| bytes as f64)
        }),
    ]
}
