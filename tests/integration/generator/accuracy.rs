//! Holds an answer to the promises of `docs/round-off.md` and `docs/samplers.md`.

use gaussdraw::nalgebra::{DMatrix, DVector};
use gaussdraw::{Guarantee, ROUND_OFF_WARNING};

use super::answer::Answer;
use super::case::Case;
use super::outcome::{Fault, Outcome};
use super::reference::Law;

/// A normal exceeds this with a chance of 10⁻¹⁵, and a run of 20,000 cases looks at under 10⁸.
const FAR: f64 = 8.0;

/// "To round-off" allows this many roundings of the largest value.
const ROUNDINGS: f64 = 1000.0;

pub fn judge(case: &Case, law: &Law, answer: &Answer) -> Result<Outcome, Fault> {
    let figure = answer.round_off.unwrap_or(0.0);
    let is_warned = figure > ROUND_OFF_WARNING;
    let of_round_off = if is_warned {
        3.0 * figure
    } else {
        ROUND_OFF_WARNING
    };
    let tolerance = match answer.guarantee {
        Guarantee::Exact => 0.0,
        Guarantee::Tolerance(tolerance) => tolerance,
        other => return Err(Fault::new("no guarantee", format!("{other:?}"))),
    };
    let judge = Judge {
        case,
        law,
        allowed: of_round_off.max(tolerance),
        figure,
        constraint_condition: law.constraint_condition.max(least_angle(law).recip()),
    };
    judge.require("round-off figure", figure, 0.1)?;
    if let Some(mean) = &answer.mean {
        judge.mean("mean", mean)?;
    }
    if let Some(variances) = &answer.variances {
        judge.sd("sd", variances, judge.allowed)?;
    }
    judge.mean("mean of the draws", &answer.centre)?;
    if let Some(columns) = &answer.columns {
        // Each column is the difference of two draws, and each of those is within the tolerance.
        let of_solves = 2.0 * tolerance * (columns.len() as f64).sqrt();
        judge.covariance(columns, of_round_off + of_solves)?;
    }
    for draw in &answer.draws {
        judge.sites("a draw", &law.deviation(draw), FAR, judge.allowed)?;
        judge.constraints(draw)?;
    }
    if let Some(log_det) = answer.log_det {
        judge.log_det(log_det)?;
    }
    Ok(if is_warned {
        Outcome::Warned
    } else {
        Outcome::Right
    })
}

struct Judge<'a> {
    case: &'a Case,
    law: &'a Law,
    /// In standard deviations.
    allowed: f64,
    figure: f64,
    constraint_condition: f64,
}

fn largest(values: impl IntoIterator<Item = f64>) -> f64 {
    let larger = |most: f64, x: f64| {
        if x.is_nan() || x.abs() > most {
            x.abs()
        } else {
            most
        }
    };
    values.into_iter().fold(0.0, larger)
}

/// The sine of the least angle between two constraints that are not the same. Of a redundant set, a
/// sampler may keep those two.
fn least_angle(law: &Law) -> f64 {
    let rows = law
        .constraints
        .iter()
        .map(|(row, _)| DVector::from_column_slice(row).normalize());
    let rows: Vec<_> = rows.collect();
    let sines = rows
        .iter()
        .flat_map(|a| rows.iter().map(move |b| (a - b * a.dot(b)).norm()));
    sines.filter(|&sine| sine > 1e-9).fold(1.0, f64::min)
}

impl Judge<'_> {
    fn require(&self, what: &str, error: f64, allowed: f64) -> Result<(), Fault> {
        if error <= allowed {
            return Ok(());
        }
        let kind = if error.is_finite() {
            "wrong"
        } else {
            "not finite:"
        };
        let detail = format!(
            "off by {error:.2e}, with {allowed:.2e} allowed; round_off {:.1e}",
            self.figure
        );
        Err(Fault::new(&format!("{kind} {what}"), detail))
    }

    /// A covariance is judged site by site, and so is what a mesh gives at its sites.
    fn promises_every_direction(&self) -> bool {
        !self.case.has_covariance() && self.case.mesh().is_none() && self.law.spread.rank() > 0
    }

    /// The round-off of values as large as these.
    fn rounding(&self, values: &[f64]) -> f64 {
        let size = largest(values.iter().copied());
        ROUNDINGS * self.case.scalar.epsilon() * self.constraint_condition * size
    }

    /// A site that is fixed has no standard deviation, and is held to those of the others.
    fn sites(
        &self,
        what: &str,
        errors: &[f64],
        allowed: f64,
        allowed_if_fixed: f64,
    ) -> Result<(), Fault> {
        let spread = &self.law.spread;
        let pairs = || errors.iter().zip(&spread.sd);
        let free = pairs().filter(|pair| *pair.1 > 0.0);
        self.require(what, largest(free.map(|(error, sd)| error / sd)), allowed)?;
        let fixed = pairs().filter(|pair| *pair.1 == 0.0).map(|pair| *pair.0);
        let rounding = self.rounding(&[largest(self.law.mean()), self.law.prior_sd]);
        let allowed = allowed_if_fixed * spread.largest_sd() + rounding;
        self.require(&format!("{what} at a fixed site"), largest(fixed), allowed)
    }

    fn mean(&self, what: &str, mean: &[f64]) -> Result<(), Fault> {
        let errors = self.law.deviation(mean);
        self.sites(what, &errors, self.allowed, self.allowed)?;
        if self.promises_every_direction() {
            let whitening = &self.law.spread.whitening;
            // The figure counts the rounding of one site at a time, and here all of them add up.
            let pairs = whitening.column_iter().zip(mean);
            let stored: f64 = pairs
                .map(|(column, mean)| (column.norm() * mean).powi(2))
                .sum();
            let allowed = self.allowed + self.case.scalar.epsilon() / 2.0 * stored.sqrt();
            let error = (whitening * DVector::from_vec(errors)).norm();
            self.require(&format!("{what} in some direction"), error, allowed)?;
        }
        Ok(())
    }

    fn sd(&self, what: &str, variances: &[f64], allowed: f64) -> Result<(), Fault> {
        let pairs = variances.iter().zip(&self.law.spread.sd);
        let errors: Vec<f64> = pairs.map(|(variance, sd)| variance.sqrt() - sd).collect();
        self.sites(what, &errors, allowed, allowed)
    }

    fn covariance(&self, columns: &[Vec<f64>], allowed: f64) -> Result<(), Fault> {
        let spread = &self.law.spread;
        let root = DMatrix::from_fn(spread.sd.len(), columns.len(), |site, k| columns[k][site]);
        let covariance = &root * root.transpose();
        self.sd("sd of the draws", covariance.diagonal().as_slice(), allowed)?;
        let errors =
            covariance.map_with_location(|i, j, entry| match spread.sd[i] * spread.sd[j] {
                0.0 => 0.0,
                product => entry / product - spread.correlation[(i, j)],
            });
        let error = largest(errors.iter().copied());
        self.require("correlation of the draws", error, allowed * (2.0 + allowed))?;
        if self.promises_every_direction() {
            let white = &spread.whitening * root;
            let variances = (&white * white.transpose()).symmetric_eigenvalues();
            let error = largest(
                variances
                    .iter()
                    .map(|variance| variance.max(0.0).sqrt() - 1.0),
            );
            self.require("sd of the draws in some direction", error, allowed)?;
        }
        Ok(())
    }

    fn constraints(&self, draw: &[f64]) -> Result<(), Fault> {
        let spread = &self.law.spread;
        for (row, value) in &self.law.constraints {
            let miss = row.iter().zip(draw).map(|(c, x)| c * x).sum::<f64>() - value;
            let moves = largest(row.iter().zip(&spread.sd).map(|(c, sd)| c * sd));
            // A row whose sites are all fixed has been judged with them.
            if moves > 0.0 {
                let rounding = self.rounding(draw) * largest(row.iter().copied());
                self.require(
                    "constraint in a draw",
                    miss.abs(),
                    self.allowed * moves + rounding,
                )?;
            }
        }
        Ok(())
    }

    /// It is the sum of the logarithms of the variances of all directions.
    fn log_det(&self, log_det: f64) -> Result<(), Fault> {
        let (spread, mut allowed) = (&self.law.spread, self.allowed);
        // The stiffest directions of a covariance may have less variance than its round-off.
        if !self.promises_every_direction() {
            allowed += 16.0 * self.case.scalar.epsilon() * spread.condition;
        }
        let error = (log_det - spread.log_det).abs();
        self.require(
            "log det",
            error,
            2.0 * spread.rank().max(1) as f64 * allowed,
        )
    }
}
