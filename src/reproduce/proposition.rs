//! Proposition 1 of Orieux, Féron and Giovannelli (2012), with Algorithm 1 written out as the paper
//! has it.

use nalgebra::{DMatrix, DVector};
use serde_json::{Value, json};

use super::findings::Findings;
use super::scalars::{Errors, errors};
use super::setting::Setting;
use crate::error::error;
use crate::imaging::Psf;
use crate::operator::Convolution;
use crate::problems::Problem;
use crate::report::evidence::{figure_text, profile_figures, report_json, verdict_cell};
use crate::report::{Table, number};
use crate::verify::{Harness, Options, Report, Verdict};
use crate::{
    DoubleDouble, DrawInfo, Grid, Guarantee, Noise, Operator, Po, PoOptions, Result, Sampler,
};

/// The side of the scene. The exact check needs dense matrices.
const SIDE: usize = 16;

/// The scene's values are about 10³ of their standard deviations, so round-off stays below this many
/// times the scalar's precision.
const MAX_ROUNDINGS: f64 = 1e5;

const SHIFTS: [[usize; 2]; 5] = [[0, 0], [0, 1], [1, 0], [1, 1], [0, 0]];

/// One term of the criterion, `‖η − M x‖²`, with `η = mean + spread · noise`. All are scaled by the
/// root of its weight.
#[derive(Clone)]
struct Factor {
    operator: DMatrix<f64>,
    mean: DVector<f64>,
    spread: DMatrix<f64>,
}

struct Algorithm1 {
    factors: [Factor; 2],
    /// From the perturbed data to the minimiser.
    minimiser: DMatrix<f64>,
}

impl Algorithm1 {
    fn new(factors: [Factor; 2]) -> Result<Self> {
        let rows: Vec<_> = factors
            .iter()
            .flat_map(|factor| factor.operator.row_iter())
            .collect();
        let (q, r) = DMatrix::from_rows(&rows).qr().unpack();
        let minimiser = r
            .solve_upper_triangular(&q.transpose())
            .ok_or_else(|| error!(Invalid, "the criterion has no single minimiser"))?;
        Ok(Self { factors, minimiser })
    }
}

impl Sampler<f64, 1> for Algorithm1 {
    fn shape(&self) -> [usize; 1] {
        [self.minimiser.nrows()]
    }

    fn guarantee(&self) -> Guarantee {
        Guarantee::Exact
    }

    fn draw_into(&mut self, noise: &mut dyn Noise<f64>, out: &mut [f64]) -> Result<DrawInfo> {
        // Step P: draw each η from its own Gaussian.
        let mut perturbed = Vec::new();
        for Factor { mean, spread, .. } in &self.factors {
            let mut white = DVector::zeros(spread.ncols());
            noise.fill_normal(white.as_mut_slice());
            perturbed.extend(&(mean + spread * white));
        }
        // Step O: minimise the sum of ‖η − M x‖² over the terms.
        out.copy_from_slice((&self.minimiser * DVector::from_vec(perturbed)).as_slice());
        Ok(DrawInfo::default())
    }
}

fn matrix_of(operator: &Convolution<f64>) -> Result<DMatrix<f64>> {
    let units = DMatrix::<f64>::identity(SIDE * SIDE, SIDE * SIDE);
    let columns = units
        .column_iter()
        .map(|unit| operator.map(unit.as_slice()).map(DVector::from_vec));
    Ok(DMatrix::from_columns(&columns.collect::<Result<Vec<_>>>()?))
}

/// The right reading of the algorithm, and then three wrong ones.
fn readings(problem: &Problem<f64>) -> Result<[(&'static str, [Factor; 2]); 4]> {
    let grid = Grid::periodic([SIDE; 2]);
    let psf = Psf::laplace(4.0)?;
    let blur = matrix_of(&Convolution::new(
        grid,
        psf.kernel()
            .ok_or_else(|| error!(Invalid, "the PSF is unknown"))?,
    )?)?;
    let laplacian = matrix_of(&Convolution::laplacian(grid)?)?;
    let frame = |[down, across]: [usize; 2]| {
        (down..SIDE).step_by(2).flat_map(move |row| {
            (across..SIDE)
                .step_by(2)
                .map(move |column| row * SIDE + column)
        })
    };
    let seen: Vec<usize> = SHIFTS.into_iter().flat_map(frame).collect();
    let factor = |term: usize, operator: DMatrix<f64>, mean: &[f64]| {
        let root = problem.gaussian().weights()[term].sqrt();
        Factor {
            operator: operator * root,
            mean: DVector::from_column_slice(mean) * root,
            spread: DMatrix::identity(mean.len(), mean.len()),
        }
    };
    let data = factor(0, blur.select_rows(&seen), problem.data()[0].values());
    let prior = factor(1, laplacian.clone(), &[0.0; SIDE * SIDE]);
    Ok([
        ("Algorithm 1", [data.clone(), prior.clone()]),
        (
            "m₁ = mₙ, as printed",
            [
                Factor {
                    mean: &data.mean * 0.0,
                    ..data.clone()
                },
                prior.clone(),
            ],
        ),
        (
            "penalty on D(x − η), as in the notebook's text",
            [
                data.clone(),
                Factor {
                    spread: laplacian,
                    ..prior.clone()
                },
            ],
        ),
        (
            "prior not perturbed",
            [
                data,
                Factor {
                    spread: &prior.spread * 0.0,
                    ..prior
                },
            ],
        ),
    ])
}

fn in_each_scalar(factors: &[Factor; 2]) -> Result<[Errors; 3]> {
    let rows = factors.iter().flat_map(|factor| factor.operator.row_iter());
    let operator = DMatrix::from_rows(&rows.collect::<Vec<_>>());
    let means = factors
        .iter()
        .flat_map(|factor| factor.mean.iter().copied());
    let means: Vec<f64> = means.collect();
    Ok([
        errors::<f32>(&operator, &means)?,
        errors::<f64>(&operator, &means)?,
        errors::<DoubleDouble>(&operator, &means)?,
    ])
}

fn add_scalars(findings: &mut Findings, by_scalar: &[Errors]) {
    let headings = ["scalar", "precision", "mean error", "covariance error"];
    let mut table = Table::new(headings).align_right(1..4);
    let mut rows = Vec::new();
    for errors in by_scalar {
        let [epsilon, mean, covariance] = [errors.epsilon, errors.mean, errors.covariance];
        let figures = [epsilon, mean, covariance].map(|figure| format!("{figure:.1e}"));
        table.row([errors.scalar.to_owned()].into_iter().chain(figures));
        rows.push(json!({
            "scalar": errors.scalar,
            "precision": epsilon,
            "mean_error": mean,
            "covariance_error": covariance,
        }));
        let is_round_off = |error: f64| error <= MAX_ROUNDINGS * epsilon;
        findings.failed |= !(is_round_off(mean) && is_round_off(covariance));
    }
    findings.table(
        "Algorithm 1 in three scalars. Its errors fall with the precision, so they are round-off.",
        table,
    );
    findings.value("scalars", rows);
}

pub fn run(setting: Setting) -> Result<Findings> {
    let small = Problem::<f64>::named("orieux-2012", Some(SIDE))?;
    let full = Problem::<f64>::named("orieux-2012", None)?;
    let options = Options::default().seed(setting.seed);
    let harness = Harness::new(small.gaussian(), options)?;
    let mut trials: Vec<(&str, Verdict, usize, Report)> = Vec::new();
    let readings = readings(&small)?;
    let by_scalar = in_each_scalar(&readings[0].1)?;
    for (index, (name, factors)) in readings.into_iter().enumerate() {
        let expected = if index == 0 {
            Verdict::Pass
        } else {
            Verdict::Fail
        };
        trials.push((
            name,
            expected,
            SIDE * SIDE,
            harness.judge(&mut Algorithm1::new(factors)?)?,
        ));
    }
    let mut fine = Po::with(small.gaussian(), PoOptions::default().tolerance(1e-9))?;
    trials.push((
        "po, to a tolerance of 1e-9",
        Verdict::Pass,
        SIDE * SIDE,
        harness.judge(&mut fine)?,
    ));
    let at_scale = Harness::new(full.gaussian(), options)?.judge(&mut Po::new(full.gaussian())?)?;
    trials.push(("po", Verdict::Pass, full.gaussian().sites(), at_scale));

    let mut findings = Findings::new(format!(
        "The minimiser is an affine map of the noise, so unit vectors give its mean and covariance \
         with no Monte Carlo error. The model is the paper's super-resolution, on a {SIDE}×{SIDE} \
         scene. Errors are the largest entries after whitening by the exact posterior. Three \
         misreadings of the algorithm serve as controls, and must fail."
    ));
    let (.., algorithm) = &trials[0];
    let error = |error| figure_text(error, number);
    findings.compare(
        "error of the mean",
        "0",
        error(algorithm.mean_error),
        "Round-off, in posterior standard deviations.",
    );
    findings.compare(
        "error of the covariance",
        "0",
        error(algorithm.covariance_error),
        "Round-off, relative to the exact covariance.",
    );
    let mut table = Table::new([
        "sampler",
        "unknowns",
        "mean error",
        "covariance error",
        "errors are",
        "verdict",
        "expected",
    ])
    .align_right(1..4);
    for (name, expected, sites, report) in &trials {
        let kind = if report.errors_are_exact {
            "exact"
        } else {
            "estimated"
        };
        let cells = [
            name.to_string(),
            sites.to_string(),
            error(report.mean_error),
            error(report.covariance_error),
            kind.into(),
        ];
        let verdicts = [
            verdict_cell(report.verdict(), report.verdict().to_string()),
            expected.to_string().into(),
        ];
        table.row(cells.into_iter().map(Into::into).chain(verdicts));
        findings.failed |= report.verdict() != *expected;
    }
    findings.table(
        "The harness's verdicts. At full size the errors are those of a finite sample.",
        table,
    );
    add_scalars(&mut findings, &by_scalar);
    for (name, .., report) in [&trials[0], &trials[2]] {
        findings.figure(
            format!(
                "{} real draws, against the harness's limits: {name}.",
                report.draws
            ),
            3,
            profile_figures(report),
        );
    }
    findings.value(
        "reports",
        trials
            .iter()
            .map(|(name, .., report)| (*name, report_json(report)))
            .collect::<Value>(),
    );
    Ok(findings)
}
