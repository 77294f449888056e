//! From a stream of draws to a report: the statistical tests in their order.

use nalgebra::DMatrix;

use super::allowance::Allowance;
use super::chains::{GrossErrors, MIN_EFFECTIVE, Plan};
use super::scan::{Batches, CHECKS, Scan};
use super::statistics::Tests;
use super::tally::{Read, Schedule, Tally};
use super::target::{Target, local_faults_unseen};
use super::{Check, Options, Report, Verdict, causes};
use crate::{Guarantee, Real, Result, Scratch};

/// The tests along the directions have half of the false-failure rate. The rest is shared evenly by
/// the scan's checks, and one more: gross errors for chains, or pairing for independent draws.
const SHARE: f64 = 0.5 / (CHECKS.len() + 1) as f64;

/// Beyond this distance or added variance, a right sampler cannot be told from a plainly wrong one.
const MAX_ALLOWANCE: f64 = 0.25;

/// The squares of greater energies could overflow.
const MAX_ENERGY: f64 = 1e100;

/// Where draws come from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Origin {
    /// A file or a user's array. They may be rounded, and a chain starts with its burn-in.
    Stored,
    /// A sampler that the harness runs itself, and has burnt in.
    Sampler,
}

pub(super) struct Judgement<'a> {
    pub target: &'a Target,
    pub options: Options,
    pub claim: Guarantee,
    pub origin: Origin,
}

impl Judgement<'_> {
    pub(super) fn of<T: Real>(&self, lengths: &[usize], read: &mut Read<T>) -> Result<Report> {
        let stored = self.origin == Origin::Stored;
        let total = lengths.iter().sum();
        if self.claim == Guarantee::Chain {
            let plan = Plan::new(self.target, lengths, !stored);
            let mut tally = Tally::new(self.target, plan.batches, Some(total), self.options.seed)?;
            for schedule in &plan.schedules {
                tally.read_chain(schedule, stored, read)?;
            }
            return self.conclude(tally, Some(&plan));
        }
        let mut tally = Tally::new(self.target, 1, None, self.options.seed)?;
        let ends = lengths.iter().scan(0, |end, length| {
            *end += length;
            Some((*end, Some(0)))
        });
        tally.read_chain(
            &Schedule {
                batches: ends.collect(),
            },
            stored,
            read,
        )?;
        self.conclude(tally, None)
    }

    fn conclude(&self, mut tally: Tally, plan: Option<&Plan>) -> Result<Report> {
        let mut report = Report {
            draws: tally.draws,
            effective_draws: tally.draws as f64,
            kl_lower: Some(0.0),
            unseen: self.target.unseen.clone(),
            ..Report::default()
        };
        if !tally
            .series
            .iter()
            .flat_map(|series| &series.energies)
            .all(|&energy| energy < MAX_ENERGY)
        {
            report.fail(
                "finite",
                "a draw is more than 10⁵⁰ sd from the target's mean".into(),
            );
            return Ok(report);
        }
        check_support(&tally, &mut report);
        if self.target.directions.names().is_empty() {
            return Ok(report);
        }
        if !tally.confirmed {
            report.unseen = Some(local_faults_unseen(
                "the whitening did not give a draw the energy that the terms give",
            ));
        }
        let allowances = self.allowances(&tally);
        let own = allowances[allowances.len() - 1];
        if own.noise <= MAX_ALLOWANCE || tally.series.iter().all(|series| !series.moves) {
            causes::frozen_sites(
                self.target,
                &tally.moves,
                tally.draws - tally.series.len(),
                &mut report,
            );
        }
        match plan {
            Some(plan) => self.test_chains(&mut tally, plan, &allowances, &mut report),
            None => self.test_independent(&tally, &allowances, &mut report)?,
        }
        report.profile.strains = tally
            .strains
            .iter()
            .map(|sum| sum / tally.draws as f64)
            .collect();
        if own.distance > MAX_ALLOWANCE {
            report.doubt(format!(
                "tolerance and round-off allow each draw an error of {:.1e} sd",
                own.distance
            ));
        }
        causes::drop_repeats_of_frozen_sites(&mut report);
        report.order_findings();
        Ok(report)
    }

    /// One for each image, and then one for the directions.
    fn allowances(&self, tally: &Tally) -> Vec<Allowance> {
        let target = self.target;
        let allow = |precision_bound: &[f64], relative: f64| {
            let noise = tally
                .rounding
                .as_ref()
                .map_or(0.0, |rounding| rounding.variance(precision_bound));
            let mut distance = self.claim.tolerance() + target.directions.round_off();
            if noise > MAX_ALLOWANCE {
                // So coarse a step is no longer noise. Each value may be off by half of it.
                distance += (3.0 * noise * target.sites() as f64).sqrt();
            }
            Allowance {
                distance,
                noise,
                relative,
            }
        };
        let of_images = target
            .images()
            .iter()
            .map(|image| allow(&image.precision_bound, image.error));
        of_images
            .chain([allow(&target.precision_bound, 0.0)])
            .collect()
    }

    fn tests<'a>(
        &self,
        white: &'a DMatrix<f64>,
        energies: &'a [f64],
        allowances: &[Allowance],
    ) -> Tests<'a> {
        Tests {
            white,
            energies,
            mean_distance: None,
            names: self.target.directions.names(),
            dimension: self.target.directions.dimension(),
            alpha: self.options.alpha,
            allowance: allowances[allowances.len() - 1],
        }
    }

    fn test_independent(
        &self,
        tally: &Tally,
        allowances: &[Allowance],
        report: &mut Report,
    ) -> Result<()> {
        let series = &tally.series[0];
        let white = series.matrix();
        let mean: Vec<f64> = tally
            .residuals
            .iter()
            .map(|sum| sum / white.ncols() as f64)
            .collect();
        let energy_of_mean = self
            .target
            .directions
            .project(&mean, &mut Scratch::new())?
            .energies[0];
        let tests = Tests {
            mean_distance: Some(energy_of_mean.max(0.0).sqrt()),
            ..self.tests(&white, &series.energies, allowances)
        };
        let plain_causes = report.findings.len();
        tests.add_to(report);
        if tally.draws > 1 {
            self.scan(
                tally,
                &Batches::independent(tally.draws),
                allowances,
                &series.part_energies,
                report,
            );
        }
        causes::blame_dependence(&white, report);
        if let Some((check, finding)) = causes::paired_draws(&white, self.options.alpha, SHARE) {
            // Every other finding, and the limit on the divergence, took the draws to be independent.
            report.findings.truncate(plain_causes);
            report.kl_lower = Some(0.0);
            report.checks.insert(0, check);
            report.findings.push(finding);
        }
        if report.profile.variance_limits.0 < 0.25 {
            report.doubt(format!(
                "{} draws would miss a standard deviation of half its true size",
                tally.draws
            ));
        }
        Ok(())
    }

    fn test_chains(
        &self,
        tally: &mut Tally,
        plan: &Plan,
        allowances: &[Allowance],
        report: &mut Report,
    ) {
        let directions = &self.target.directions;
        let own = allowances[allowances.len() - 1];
        let gross = GrossErrors {
            names: &directions.names(),
            dimension: directions.dimension(),
            slack: own.distance + (own.sd() - 1.0) * (directions.dimension() as f64).sqrt(),
            chance: self.options.alpha * SHARE,
        };
        gross.add_to(&tally.series, report);
        let settled = plan.settle(tally, directions.dimension());
        report.effective_draws = settled.batches.effective.max(1.0);

        // After twice its autocorrelation time, the slowest direction keeps `e⁻⁴` of itself.
        let step = (2.0 * settled.time / tally.stride as f64).ceil() as usize;
        let (mut coordinates, mut energies) = (Vec::new(), Vec::new());
        let mut part_energies = vec![Vec::new(); tally.series[0].part_energies.len()];
        let rows = gross.names.len();
        for (series, burn_in) in tally.series.iter().zip(&settled.burn_in) {
            let first = burn_in
                .div_ceil(tally.stride)
                .min(series.energies.len() - 1);
            for draw in (first..series.energies.len()).step_by(step) {
                coordinates.extend(&series.coordinates[draw * rows..][..rows]);
                energies.push(series.energies[draw]);
            }
            for (all, own) in part_energies.iter_mut().zip(&series.part_energies) {
                all.extend(&own[own.len().saturating_sub(series.energies.len() - first)..]);
            }
        }
        report.burn_in = settled.burn_in;
        let white = DMatrix::from_vec(rows, energies.len(), coordinates);
        let before = (report.checks.len(), report.findings.len());
        self.tests(&white, &energies, allowances).add_to(report);
        let is_short = report.profile.variance_limits.0 < 0.25;
        if is_short {
            // So few draws leave the thinning in doubt, and a failure may be mere slowness.
            for check in &mut report.checks[before.0..] {
                check.verdict = Verdict::Skipped;
            }
            report.findings.truncate(before.1);
        }
        if settled.batches.effective >= MIN_EFFECTIVE {
            self.scan(tally, &settled.batches, allowances, &part_energies, report);
        }
        if is_short {
            report.doubt(format!(
                "the draws are worth {:.0} independent ones, and would miss a standard deviation of half its true size",
                report.effective_draws
            ));
        }
    }

    fn scan(
        &self,
        tally: &Tally,
        batches: &Batches,
        allowances: &[Allowance],
        part_energies: &[Vec<f64>],
        report: &mut Report,
    ) {
        let scan = Scan {
            target: self.target,
            sums: &tally.sums,
            batches,
            allowances,
            images: tally.confirmed,
            part_energies,
            alpha: self.options.alpha,
            share: SHARE,
        };
        scan.add_to(report);
        if tally.confirmed {
            report.error_map = scan.error_map();
        }
    }
}

/// The checks that one draw can fail for certain.
fn check_support(tally: &Tally, report: &mut Report) {
    let epsilon = tally
        .rounding
        .as_ref()
        .map_or(0.0, |rounding| rounding.relative);
    let constraints = tally.misfit.map(|misfit| {
        let text = format!("a constraint is off by {misfit:.1e} of its terms' size");
        Check::new("constraints", misfit, (16.0 * epsilon).max(1e-9), text)
    });
    let support = tally.stray.map(|stray| {
        let text =
            format!("draws leave the target's support by {stray:.1e} times the round-off allowed");
        Check::new("support", stray, 1.0, text)
    });
    for check in constraints.into_iter().chain(support) {
        report.add_certain(check);
    }
}
