//! Figures 2 to 6 of Fieguth's paper on multiscale posterior sampling.

use std::time::Instant;

use serde_json::json;

use super::findings::Findings;
use super::setting::Setting;
use crate::multiscale::{Realised, States};
use crate::problems::Problem;
use crate::report::evidence::{figure_text, seams_figure, verdict_cell};
use crate::report::{Figure, Palette, Table, duration, field_figure, number, range_of};
use crate::verify::{Harness, Options, Verdict};
use crate::{Field, Method, Result, Sampler, Stream, Tree};

/// The problems of Figures 2 to 4, and then those of Figure 5.
const PRIORS: [&str; 3] = ["thin-plate-column", "wood-grain-column", "disk"];
const SURVEYS: [&str; 4] = ["points", "columns", "rows-columns", "block-means"];

/// Small enough for the exact check.
const SMALL_SIDE: usize = 24;

/// The panels of Figure 6.
const CHOICES: [(&str, Method); 5] = [
    ("(a) dense", Method::TreeDense),
    ("(b) not periodic", Method::TreeOpen),
    ("(c) thinned", Method::TreeThin),
    ("(d) thinned further", Method::TreeSparse),
    ("(e) overlapped", Method::TreeOverlap),
];

/// One exact posterior.
struct Solved {
    problem: Problem<f64>,
    mean: Field<f64, 1>,
    draws: [Field<f64, 1>; 2],
    /// The paper's whole process: the model, the estimates, their variances and a draw.
    seconds: f64,
    verdict: Verdict,
}

impl Solved {
    fn new(name: &str, seed: u64) -> Result<Self> {
        let problem = Problem::named(name, None)?;
        let start = Instant::now();
        let mut tree = Tree::new(problem.gaussian())?;
        let mean = tree.mean()?;
        tree.variances()?;
        let first = tree.draw(&mut Stream::new(seed, 0))?;
        let seconds = start.elapsed().as_secs_f64();
        let draws = [first, tree.draw(&mut Stream::new(seed, 1))?];
        let verdict = Harness::new(problem.gaussian(), Options::default().seed(seed))?
            .judge(&mut tree)?
            .verdict();
        Ok(Self {
            problem,
            mean,
            draws,
            seconds,
            verdict,
        })
    }

    fn truth(&self) -> &[f64] {
        self.problem.truth().map_or(&[], |truth| truth.values())
    }

    fn error(&self) -> Vec<f64> {
        self.draws[0]
            .as_slice()
            .iter()
            .zip(self.mean.as_slice())
            .map(|(draw, mean)| draw - mean)
            .collect()
    }

    /// Titled fields on one grey scale.
    fn panels(&self, fields: [(&str, &[f64]); 4]) -> [Figure; 4] {
        let range = Some(range_of(&fields.map(|field| field.1)));
        fields.map(|(title, values)| {
            field_figure(title, self.problem.shape(), values, range, Palette::Grey)
        })
    }
}

pub fn run(Setting { seed, .. }: Setting) -> Result<Findings> {
    let mut findings = Findings::new(
        "Posterior draws on a 128×128 torus, under the priors of the paper's Table I. It gives \
         neither its noise, the disk's radius nor the density of its surveys, so those are ours. \
         The harness judges every sampler.",
    );
    let mut table = Table::new(["problem", "time", "verdict"]).align_right([1]);
    let mut slowest = 0f64;
    let mut surveys = Vec::new();
    for name in PRIORS.into_iter().chain(SURVEYS) {
        let solved = Solved::new(name, seed)?;
        let [first, second] = solved.draws.each_ref().map(Field::as_slice);
        if let Some(index) = PRIORS.iter().position(|prior| *prior == name) {
            let fields = [
                ("Draw from the prior", solved.truth()),
                ("Estimates", solved.mean.as_slice()),
                ("Sampled error", &solved.error()),
                ("Draw from the posterior", first),
            ];
            findings.figure(
                format!("The paper's Figure {}: {name}.", index + 2),
                4,
                solved.panels(fields),
            );
        } else {
            let data = &solved.problem.data()[0];
            surveys.push(field_figure(
                format!("Data: {name}"),
                data.shape(),
                data.values(),
                None,
                Palette::Viridis,
            ));
            let fields = [
                ("Truth", solved.truth()),
                ("Estimates", solved.mean.as_slice()),
                ("First draw", first),
                ("Second draw", second),
            ];
            surveys.extend(solved.panels(fields).into_iter().skip(1));
        }
        table.row([
            name.into(),
            duration(solved.seconds).into(),
            verdict_cell(solved.verdict, solved.verdict.to_string()),
        ]);
        findings.failed |= solved.verdict != Verdict::Pass;
        slowest = slowest.max(solved.seconds);
    }
    findings.figure(
        "The paper's Figure 5: four surveys of one field. The denser the data, the more alike the \
         draws.",
        4,
        surveys,
    );
    findings.table(
        "The exact tree, from the sparse precision. The time is for the model, the estimates, \
         their variances and a draw.",
        table,
    );
    findings.compare(
        "time for 128×128",
        "under 30 s",
        format!("at most {}", duration(slowest)),
        "Theirs is a reduced model on a 2 GHz workstation. Ours is exact.",
    );
    findings.compare(
        "growth of time with the pixels",
        "power 1.5",
        format!("power {:.2}", growth()?),
        "From 128×128 to 512×512. Equal subtrees share their factors, and large ones run more \
         efficiently.",
    );
    findings.value("slowest_seconds", slowest);
    compare_states(&mut findings, seed)?;
    compare_widths(&mut findings)?;
    Ok(findings)
}

fn growth() -> Result<f64> {
    let seconds = |side| {
        let problem = Problem::<f64>::named(PRIORS[0], Some(side))?;
        let start = Instant::now();
        Tree::new(problem.gaussian()).map(|_| start.elapsed().as_secs_f64())
    };
    Ok((seconds(512)? / seconds(128)?).log(16.0))
}

fn compare_states(findings: &mut Findings, seed: u64) -> Result<()> {
    let problem = Problem::<f64>::named("wood-grain-column", None)?;
    let harness = Harness::new(problem.gaussian(), Options::default().seed(seed))?;
    let choices = CHOICES
        .iter()
        .filter_map(|(label, method)| Some((*label, method.states()?)));
    let mut table =
        Table::new(["states", "largest state", "time", "energy", "verdict"]).align_right(1..4);
    let mut panels = Vec::new();
    let mut records = Vec::new();
    for (label, states) in choices {
        let start = Instant::now();
        let mut sampler = Realised::new(problem.gaussian(), &states)?;
        let draw = sampler.draw(&mut Stream::new(seed, 0))?;
        let seconds = start.elapsed().as_secs_f64();
        let report = harness.judge(&mut sampler)?;
        let state = sampler.largest_state().unwrap_or(0);
        let cells = [
            label.into(),
            state.to_string(),
            duration(seconds),
            figure_text(report.energy_ratio, number),
        ];
        table.row(
            cells
                .into_iter()
                .map(Into::into)
                .chain([verdict_cell(report.verdict(), report.verdict().to_string())]),
        );
        panels.push(field_figure(
            label,
            problem.shape(),
            draw.as_slice(),
            None,
            Palette::Grey,
        ));
        panels.extend(seams_figure(label, problem.shape(), &report));
        records.push(json!({
            "states": label,
            "largest_state": state,
            "energy_ratio": report.energy_ratio,
            "verdict": report.verdict().to_string(),
        }));
    }
    findings.compare(
        "largest dense state",
        "759",
        &records[0]["largest_state"],
        "Theirs cuts a box in four, along boundaries one pixel wide. Ours cuts it in two, along \
         boundaries two pixels wide.",
    );
    findings.table(
        "Trees realised from the prior's covariance. Energy is the mean of (x − μ)ᵀQ(x − μ)/N, \
         which is 1 for exact draws.",
        table,
    );
    findings.figure(
        "The paper's Figure 6, on the wood grain: a draw for each choice of states, and where its \
         draws are too rough (red) or too smooth (blue).",
        4,
        panels,
    );
    findings.value("states", records);
    Ok(())
}

/// One pixel's error is too small for the tests at scale to see, so this takes the exact check.
fn compare_widths(findings: &mut Findings) -> Result<()> {
    let problem = Problem::<f64>::named(PRIORS[0], Some(SMALL_SIDE))?;
    let harness = Harness::new(problem.gaussian(), Options::default())?;
    let remark = format!(
        "On the thin plate at {SMALL_SIDE}×{SMALL_SIDE}. One pixel separates the subtrees only \
         under a 3×3 stencil, and these are 5×5."
    );
    for (width, published, expected, remark) in [
        (1, "exact", Verdict::Fail, &*remark),
        (2, "", Verdict::Pass, ""),
    ] {
        let report = harness.exact(&mut Realised::new(
            problem.gaussian(),
            &States::default().width(width),
        )?)?;
        let ours = format!(
            "{}: covariance off by {}",
            report.verdict(),
            figure_text(report.covariance_error, number)
        );
        findings.compare(
            &format!("dense boundaries of width {width}"),
            published,
            ours,
            remark,
        );
        findings.failed |= report.verdict() != expected;
    }
    Ok(())
}
