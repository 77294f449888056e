//! A comparison for a paper: a CSV file, a LaTeX table, and plots across sizes.

use gaussdraw::{Method, Real};
use serde_json::Value;

use super::round::Round;
use super::trial::Trial;
use gaussdraw::report::{self, Figure, Plot, latex};

/// The columns, and where each stands in a sampler's JSON.
const COLUMNS: [(&str, &str); 15] = [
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
];

pub fn csv(samplers: &[Value]) -> String {
    let cell = |value: Option<&Value>| match value {
        None | Some(Value::Null) => String::new(),
        Some(Value::String(text)) => report::csv(text),
        Some(number) => number.to_string(),
    };
    let rows = samplers.iter().map(|sampler| {
        COLUMNS
            .map(|column| cell(sampler.pointer(column.1)))
            .join(",")
    });
    std::iter::once(COLUMNS.map(|column| column.0).join(","))
        .chain(rows)
        .map(|row| row + "\n")
        .collect()
}

pub fn tables<T: Real>(rounds: &[Round<T>]) -> String {
    let table = |round: &Round<T>| {
        format!(
            "\\begin{{table}}\n\\centering\\small\n\\caption{{{}}}\n{}\\end{{table}}\n",
            latex(&round.heading()),
            round.table().latex()
        )
    };
    rounds.iter().map(table).collect::<Vec<_>>().join("\n")
}

/// Cost against size, and error against cost, with a line for each sampler.
pub fn plots<T: Real>(rounds: &[Round<T>]) -> Vec<Figure> {
    let mut methods: Vec<Method> = Vec::new();
    rounds
        .iter()
        .flat_map(Round::trials)
        .for_each(|(method, _)| methods.extend((!methods.contains(&method)).then_some(method)));
    let plot = |[title, x_label, y_label]: [&str; 3], point: &dyn Fn(f64, &Trial) -> (f64, f64)| {
        let add = |plot: Plot, method: &Method| {
            let trials = rounds.iter().flat_map(|round| {
                round
                    .trials()
                    .filter(|trial| trial.0 == *method)
                    .map(|trial| point(round.sites() as f64, trial.1))
            });
            let (xs, ys): (Vec<f64>, Vec<f64>) = trials.unzip();
            plot.line(method.name(), &xs, &ys)
                .points(method.name(), &xs, &ys)
        };
        methods
            .iter()
            .fold(Plot::new(title, x_label, y_label).log_x().log_y(), add)
            .figure()
    };
    let error = |_, trial: &Trial| {
        (
            trial.effective_seconds(),
            trial.report.covariance_error.unwrap_or(f64::NAN),
        )
    };
    let mut figures = vec![plot(
        [
            "Error against cost",
            "seconds for an effective draw",
            "covariance error",
        ],
        &error,
    )];
    if rounds.len() > 1 {
        figures.push(plot(
            ["Cost of an effective draw", "unknowns", "seconds"],
            &|sites, trial| (sites, trial.effective_seconds()),
        ));
        figures.push(plot(
            ["Cost of set-up", "unknowns", "seconds"],
            &|sites, trial| (sites, trial.setup_seconds),
        ));
        figures.push(plot(["Memory", "unknowns", "bytes"], &|sites, trial| {
            (sites, trial.memory as f64)
        }));
    }
    figures
}
