//! Every sampler on a fixed suite of problems, each at three sizes.

use serde_json::{Value, json};

use super::findings::Findings;
use super::setting::Setting;
use crate::compare::{Comparison, Options, Trial, compare};
use crate::field::shape;
use crate::problems::Problem;
use crate::report::findings::divergence_text;
use crate::report::ranking::absence;
use crate::report::{Figure, Plot, Table, duration, number};
use crate::verify::Verdict;
use crate::{Guarantee, Method, Result};

/// It changes whenever the suite or its settings do, so that results can be cited.
const VERSION: u32 = 1;

/// A named problem, what it stands for, and its sides. The first is small enough for the exact check.
type Case = (&'static str, &'static str, [usize; 3]);

const SUITE: [Case; 7] = [
    ("lattice-weak", "well conditioned", [12, 48, 128]),
    ("lattice-strong", "badly conditioned", [12, 48, 128]),
    ("photo-deblur", "periodic", [12, 48, 128]),
    ("hole", "fourth order, with a hole", [12, 48, 128]),
    ("wells", "3-D", [6, 13, 26]),
    ("mesh", "a mesh", [12, 36, 72]),
    ("matern", "a kernel", [12, 33, 72]),
];

const DRAWS: usize = 200;
const REPEATS: usize = 3;

/// The seconds for each sampler on each problem.
const BUDGET: f64 = 2.0;

/// The samplers of the figure: the best known of each kind.
const SHOWN: [&str; 8] = [
    "tree",
    "cholesky",
    "fourier",
    "embedding",
    "po",
    "rational",
    "mgmc",
    "hmc",
];

pub fn run(setting: Setting) -> Result<Findings> {
    survey(&SUITE, setting)
}

fn survey(suite: &[Case], setting: Setting) -> Result<Findings> {
    let mut findings = Findings::new(String::new());
    let mut winners = Table::new([
        "problem",
        "unknowns",
        "first draw",
        "",
        "1,000 draws",
        "",
        "iterative",
        "",
    ])
    .align_right([1, 3, 5, 7]);
    let mut all = Table::new([
        "problem",
        "unknowns",
        "sampler",
        "rank",
        "verdict",
        "KL",
        "set-up (s)",
        "effective (s)",
        "products",
    ])
    .align_right([1, 5, 6, 7, 8]);
    let (mut panels, mut records) = (Vec::new(), Vec::new());
    for &(name, kind, sizes) in suite {
        let mut comparisons = Vec::new();
        for size in sizes {
            let _progress = setting.monitor.start(&format!("{name}, {size}"), None);
            let comparison = run_case(name, size, setting)?;
            findings.failed |= comparison.verdict() == Verdict::Fail;
            winners.row(best_of(name, &comparison));
            add_rows(name, &comparison, &mut all, &mut records);
            comparisons.push(comparison);
        }
        panels.push(panel(&format!("{name}: {kind}"), &comparisons));
        findings.method = format!(
            "Version {VERSION} of the suite. Every sampler runs at its defaults, is tested on {DRAWS} draws, and \
             is timed {REPEATS} times within {BUDGET} s. Threads: {}; {}.",
            comparisons[0].threads, comparisons[0].processor
        );
    }
    findings.table(
        "The fastest sampler that promises the target and passes: for one draw with its set-up, for \
         1,000 effective draws with it, and for an effective draw among those that iterate.",
        winners,
    );
    findings.long_table("Every sampler on every problem.", all);
    findings.figure(
        "The time for an effective draw, for the samplers that pass.",
        3,
        panels,
    );
    findings.value("version", VERSION);
    findings.value("rows", records);
    Ok(findings)
}

fn run_case(name: &str, size: usize, setting: Setting) -> Result<Comparison> {
    /// Beyond this, `dense` takes longer than the budget, and cannot be stopped.
    const MAX_DENSE_SITES: usize = 4096;

    let problem = Problem::<f64>::named(name, Some(size))?;
    let options = Options {
        seed: setting.seed,
        draws: Some(DRAWS),
        repeats: REPEATS,
        budget: Some(BUDGET),
        ..Options::default()
    };
    let is_small = problem.gaussian().sites() <= MAX_DENSE_SITES;
    let methods = Method::ALL
        .iter()
        .copied()
        .filter(|&method| method != Method::Dense || is_small);
    compare(problem.gaussian(), methods, &options)
}

fn is_right(trial: &Trial) -> bool {
    trial.guarantee != Guarantee::Approximate && trial.report.verdict() == Verdict::Pass
}

fn best_of(name: &str, comparison: &Comparison) -> Vec<String> {
    let costs: [fn(&Trial) -> Option<f64>; 3] = [
        |trial| Some(trial.setup_seconds + trial.effective_seconds()),
        |trial| Some(trial.setup_seconds + 1000.0 * trial.effective_seconds()),
        |trial| (trial.products > 0.0).then(|| trial.effective_seconds()),
    ];
    let mut row = vec![name.into(), shape::len(&comparison.shape).to_string()];
    for cost in costs {
        let right = comparison.trials().filter(|(_, trial)| is_right(trial));
        let best = right
            .filter_map(|(name, trial)| Some((name, cost(trial)?)))
            .min_by(|a, b| a.1.total_cmp(&b.1));
        row.extend(best.map_or(["–".into(), String::new()], |(name, seconds)| {
            [name.into(), duration(seconds)]
        }));
    }
    row
}

fn add_rows(problem: &str, comparison: &Comparison, table: &mut Table, records: &mut Vec<Value>) {
    let unknowns = shape::len(&comparison.shape);
    for (row, rank) in comparison.rows.iter().zip(comparison.ranks()) {
        let trial = row.trial.as_ref();
        let verdict = trial.map_or_else(
            |error| absence(error).into(),
            |trial| trial.report.verdict().to_string(),
        );
        let trial = trial.ok();
        let figures = trial.map(|trial| {
            [
                trial.setup_seconds,
                trial.effective_seconds(),
                trial.products * trial.autocorrelation_time(),
            ]
        });
        let kl = trial.and_then(|trial| divergence_text(&trial.report));
        let words = [
            problem.into(),
            unknowns.to_string(),
            row.name.clone(),
            rank.map(|rank| rank.to_string()).unwrap_or_default(),
            verdict.clone(),
            kl.unwrap_or_default(),
        ];
        table.row(
            words
                .into_iter()
                .chain(figures.map_or(Default::default(), |figures| figures.map(number))),
        );
        records.push(json!({
            "problem": problem,
            "unknowns": unknowns,
            "sampler": row.name,
            "rank": rank,
            "verdict": verdict,
            "kl": trial.and_then(|trial| trial.report.kl),
            "kl_lower": trial.and_then(|trial| trial.report.kl_lower),
            "setup_seconds": figures.map(|figures| figures[0]),
            "effective_draw_seconds": figures.map(|figures| figures[1]),
            "products": figures.map(|figures| figures[2]),
        }));
    }
}

/// Every panel lists the same samplers, so that each keeps its colour.
fn panel(title: &str, comparisons: &[Comparison]) -> Figure {
    let unknowns: Vec<f64> = comparisons
        .iter()
        .map(|one| shape::len(&one.shape) as f64)
        .collect();
    let mut plot = Plot::new(title, "unknowns", "seconds for an effective draw")
        .log_x()
        .log_y();
    for sampler in SHOWN {
        let seconds = |comparison: &Comparison| {
            let found = comparison
                .trials()
                .find(|(name, trial)| *name == sampler && is_right(trial));
            found.map_or(f64::NAN, |(_, trial)| trial.effective_seconds())
        };
        let seconds: Vec<f64> = comparisons.iter().map(seconds).collect();
        plot = plot
            .line(sampler, &unknowns, &seconds)
            .points(sampler, &unknowns, &seconds);
    }
    plot.figure()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::monitor::Silent;

    #[test]
    fn a_small_survey_has_a_row_for_every_sampler_and_none_breaks_its_promise() {
        let setting = Setting {
            seed: 1,
            sweeps: 0,
            monitor: &Silent,
        };
        let findings = survey(&[("mesh", "small", [2, 3, 4])], setting).unwrap();
        let rows = findings.json("survey", 0.0)["values"]["rows"].take();
        assert!(!findings.failed && rows.as_array().unwrap().len() == 3 * Method::ALL.len());
    }
}
