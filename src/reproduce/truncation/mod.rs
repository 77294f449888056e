//! The question that ends Orieux, Féron and Giovannelli (2012): is a fixed number of steps, perhaps
//! one, enough?

mod trial;

use serde_json::{Value, json};

use self::trial::{Bench, Solver, Trial};
use super::chains::{PUBLISHED_STEPS, WEIGHTS, exact_json};
use super::findings::Findings;
use super::setting::Setting;
use crate::report::{Cell, Figure, Plot, Table, duration, number};
use crate::{Method, Preconditioner, Result, Start};

const PLAIN_STEPS: &[usize] = &[1, 3, 10, 25, PUBLISHED_STEPS, 100, 200];
const FEW_STEPS: &[usize] = &[1, 2, 3, 5];

/// A label, a solver and its numbers of steps. The first is the published one.
const SERIES: [(&str, Solver, &[usize]); 7] = [
    (
        "plain, warm",
        Solver::Truncated(Preconditioner::None, Start::Previous),
        PLAIN_STEPS,
    ),
    (
        "plain, cold",
        Solver::Truncated(Preconditioner::None, Start::Zero),
        PLAIN_STEPS,
    ),
    (
        "preconditioned, warm",
        Solver::Truncated(Preconditioner::Circulant, Start::Previous),
        FEW_STEPS,
    ),
    (
        "preconditioned, cold",
        Solver::Truncated(Preconditioner::Circulant, Start::Zero),
        FEW_STEPS,
    ),
    (
        "reversible, plain, cold",
        Solver::Reversible(Preconditioner::None),
        &[PUBLISHED_STEPS, 200],
    ),
    (
        "reversible, preconditioned, cold",
        Solver::Reversible(Preconditioner::Circulant),
        FEW_STEPS,
    ),
    ("reversible, warm (rjpo)", Solver::Usual(Method::Rjpo), &[0]),
];

/// A mean is off if it is this many Monte Carlo errors from the exact one. For a normal mean that
/// is a chance of 6e-5.
const MAX_ERRORS: f64 = 4.0;

/// How much worse than with exact draws the scene's error may be.
const MAX_EXCESS: f64 = 1.5;

struct Study {
    /// Chains with exact draws, which show what Monte Carlo error alone does.
    control: Trial,
    converged: Trial,
    series: Vec<(&'static str, Vec<Trial>)>,
}

pub fn run(setting: Setting) -> Result<Findings> {
    let bench = Bench::new(setting)?;
    let trials = |(label, solver, steps): (&'static str, Solver, &[usize])| {
        Ok((
            label,
            steps
                .iter()
                .map(|&steps| bench.try_out(solver, steps))
                .collect::<Result<_>>()?,
        ))
    };
    let control = bench.try_out(Solver::Usual(Method::Fourier), 0)?;
    let converged = bench.try_out(Solver::Usual(Method::Po), 0)?;
    let study = Study {
        control,
        converged,
        series: SERIES.into_iter().map(trials).collect::<Result<_>>()?,
    };

    let mut findings = Findings::new(format!(
        "The 2012 paper's problem at its full size, where quadrature gives the exact posterior. \
         Each solver runs two chains of {} kept sweeps. Those with a state start from exact draws, \
         so that an error is not burn-in. A warm solve starts from the last draw, as in Orieux's \
         notebook, and a cold one from zero. A reversible-jump solve may not depend on the last \
         draw, so its warm start is the mean. Errors are in standard deviations of the exact \
         posterior. A run is off if a precision's mean is more than {MAX_ERRORS} Monte Carlo \
         errors of exact draws from the truth, or if the scene's error is over {MAX_EXCESS} times \
         theirs. Rejections repeat draws, so where a share a is accepted the limits grow by √((2 − \
         a)/a).",
        setting.sweeps
    ));
    let published = &study.series[0].1;
    let claims = [
        (
            1,
            "one plain step",
            "may be enough",
            "The chain drifts slowly, so these figures depend on its length.",
        ),
        (
            PUBLISHED_STEPS,
            "50 plain steps",
            "lose nothing in practice",
            "The paper had no exact posterior to compare with.",
        ),
    ];
    for (steps, quantity, claim, remark) in claims {
        for trial in published.iter().filter(|trial| trial.steps == steps as f64) {
            let [noise, prior] = trial.biases.map(number);
            let ours = format!(
                "{}: γₙ by {noise} sd, γₓ by {prior} sd",
                study.verdict(trial)
            );
            findings.compare(quantity, claim, ours, remark);
        }
    }
    for (label, trials) in study.series.iter().filter(|series| series.1.len() > 2) {
        let enough = trials
            .iter()
            .rev()
            .take_while(|trial| study.verdict(trial) == "agrees")
            .last();
        let most = trials.iter().map(|trial| trial.steps).fold(0.0, f64::max);
        let steps = enough.map_or(format!("more than {most}"), |trial| trial.steps.to_string());
        findings.compare(
            &format!("fewest steps tried that agree: {label}"),
            "open",
            steps,
            "",
        );
    }
    let [noise, prior, scene] = study.limits().map(number);
    let caption = format!(
        "Every run. To agree is to be within {noise} for γₙ, {prior} for γₓ and {scene} for the \
         scene; it is not to be exact. The runs share their random numbers, so those that converge \
         give nearly the same figures."
    );
    findings.table(caption, study.table());
    let mut panels = study.figures().into_iter();
    let caption = "Bias against cost. In the shaded band it cannot be told from Monte Carlo error. Chains \
         that are stuck or diverge are left out.";
    findings.figure(caption, 2, panels.by_ref().take(2));
    findings.figure(
        "The same for the scene. Its mean is right before its standard deviation is.",
        2,
        panels,
    );
    findings.value("exact", exact_json(&bench.exact));
    findings.value(
        "runs",
        study
            .runs()
            .map(|(label, trial)| study.json(label, trial))
            .collect::<Value>(),
    );
    Ok(findings)
}

impl Study {
    fn runs(&self) -> impl Iterator<Item = (&'static str, &Trial)> {
        let trials = self
            .series
            .iter()
            .flat_map(|(label, trials)| trials.iter().map(|trial| (*label, trial)));
        [
            ("exact draws (fourier)", &self.control),
            ("converged (po)", &self.converged),
        ]
        .into_iter()
        .chain(trials)
    }

    /// What passes for the two precisions, and for the scene.
    fn limits(&self) -> [f64; 3] {
        let [noise, prior] = self.control.monte_carlo_errors;
        [
            MAX_ERRORS * noise,
            MAX_ERRORS * prior,
            MAX_EXCESS * self.control.scene_error,
        ]
    }

    fn errors(trial: &Trial) -> [f64; 3] {
        [
            trial.biases[0].abs(),
            trial.biases[1].abs(),
            trial.scene_error,
        ]
    }

    fn verdict(&self, trial: &Trial) -> &'static str {
        if trial.is_stuck() {
            return "stuck";
        }
        if trial.has_diverged() {
            return "diverges";
        }
        // Rejections repeat draws, which widens the Monte Carlo error by this factor.
        let repeats = (2.0 / trial.acceptance - 1.0).sqrt();
        let mut pairs = Self::errors(trial).into_iter().zip(self.limits());
        if pairs.all(|(error, limit)| error <= limit * repeats) {
            "agrees"
        } else {
            "off"
        }
    }

    fn table(&self) -> Table {
        let mut table = Table::new([
            "solver",
            "steps",
            "a sweep",
            "accepted",
            "γₙ bias",
            "γₓ bias",
            "scene error",
            "scene sd",
            "verdict",
        ])
        .align_right(1..8);
        for (label, trial) in self.runs() {
            let bias = |index: usize| format!("{:.2}", trial.biases[index]);
            let work = [
                label.into(),
                format!("{}", (10.0 * trial.steps).round() / 10.0),
                duration(trial.sweep_seconds),
                format!("{:.0}%", 100.0 * trial.acceptance),
            ];
            let errors = [
                bias(0),
                bias(1),
                number(trial.scene_error),
                format!("{:.3}", trial.spread),
            ]
            .map(|text| {
                if trial.is_measured() {
                    text
                } else {
                    "–".into()
                }
            });
            let verdict = self.verdict(trial);
            let verdict = if verdict == "agrees" {
                Cell::good(verdict)
            } else {
                Cell::bad(verdict)
            };
            table.row(
                work.into_iter()
                    .chain(errors)
                    .map(Cell::plain)
                    .chain([verdict]),
            );
        }
        table
    }

    fn figures(&self) -> Vec<Figure> {
        let steps = self.runs().map(|run| run.1.steps).fold(1.0, f64::max);
        let plot = |title: String, unit: &str, value: &dyn Fn(&Trial) -> f64| {
            let mut plot = Plot::new(title, "conjugate-gradient steps in a sweep", unit)
                .wide()
                .log_x()
                .log_y();
            for (label, trials) in &self.series {
                let (xs, ys): (Vec<f64>, Vec<f64>) = trials
                    .iter()
                    .filter(|trial| trial.is_measured())
                    .map(|trial| (trial.steps, value(trial)))
                    .unzip();
                if !xs.is_empty() {
                    plot = plot.line(*label, &xs, &ys).points(*label, &xs, &ys);
                }
            }
            plot
        };
        let titles = [
            format!("Bias of {}", WEIGHTS[0]),
            format!("Bias of {}", WEIGHTS[1]),
            "Error of the scene's mean, RMS".into(),
        ];
        let error = |(index, title): (usize, String)| {
            let plot = plot(title, "posterior standard deviations", &|trial| {
                Self::errors(trial)[index]
            });
            plot.floor("Monte Carlo error", [1.0, steps], self.limits()[index])
                .figure()
        };
        let spread = plot(
            "The scene's standard deviation, RMS".into(),
            "ratio to the exact one",
            &|trial| trial.spread,
        );
        titles
            .into_iter()
            .enumerate()
            .map(error)
            .chain([spread.figure()])
            .collect()
    }

    fn json(&self, label: &str, trial: &Trial) -> Value {
        json!({
            "solver": label,
            "steps": trial.steps,
            "sweep_seconds": trial.sweep_seconds,
            "acceptance": trial.acceptance,
            "biases": trial.biases,
            "monte_carlo_errors": trial.monte_carlo_errors,
            "scene_error": trial.scene_error,
            "scene_sd_ratio": trial.spread,
            "verdict": self.verdict(trial),
        })
    }
}
