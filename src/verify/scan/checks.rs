//! The checks and findings that the scan gives.

use super::layers::{
    ALL_PATCHES, DIRECTIONS, FREQUENCIES, LOCAL_MEAN, LOCAL_VARIANCE, Layers, SEAMS,
};
use super::place::Place;
use super::search::{Candidate, Found, MAX_FINDINGS};
use super::statistic::{Batches, Statistic};
use crate::linalg::special::normal_limit;
use crate::verify::allowance::Allowance;
use crate::verify::laws::{Z_95, chi_square_score, ln_normal_tail, rms_limits};
use crate::verify::report::ratio_digits;
use crate::verify::tally::Sums;
use crate::verify::target::Target;
use crate::verify::whitening::{Image, Layout};
use crate::verify::{Check, Finding, Report};

const SPREAD_OUT: &str = "spread-out errors";

/// The scan's checks, which share its false-failure rate evenly.
pub(in crate::verify) const CHECKS: [&str; 7] = [
    LOCAL_VARIANCE,
    LOCAL_MEAN,
    SEAMS,
    FREQUENCIES,
    DIRECTIONS,
    ALL_PATCHES,
    SPREAD_OUT,
];

/// With fewer draws, Bartlett's correction is too rough for a sum over many groups.
const MIN_DRAWS_FOR_SUMS: f64 = 8.0;

pub(in crate::verify) struct Scan<'a> {
    pub target: &'a Target,
    pub sums: &'a [Sums],
    pub batches: &'a Batches,
    /// For each image, and then for the directions.
    pub allowances: &'a [Allowance],
    /// Whether the images can be used.
    pub images: bool,
    /// The rows of [`Series::part_energies`](crate::verify::tally::Series), over the same draws.
    pub part_energies: &'a [Vec<f64>],
    /// The false-failure rate of the whole report, and the share of it that each check has.
    pub alpha: f64,
    pub share: f64,
}

impl Scan<'_> {
    /// Adds the scan's checks, findings, limit on the divergence and resolution to a report.
    pub(in crate::verify) fn add_to(&self, report: &mut Report) {
        let names = self.target.directions.names();
        let layers = Layers {
            target: self.target,
            sums: self.sums,
            batches: self.batches,
            allowances: self.allowances,
            names: &names,
        };
        let mut found = Found::new(&self.target.grid, (self.alpha * self.share).ln());
        layers.for_each(self.images, &mut |layer| {
            found.search(&layer, self.batches);
            found.add_partitions(&layer, self.batches);
        });
        layers.for_each_part(self.part_energies, &mut |layer, batches| {
            found.search(&layer, batches);
        });
        found
            .candidates
            .sort_by(|a, b| a.ln_p().total_cmp(&b.ln_p()));

        let before = report.findings.len();
        for check in CHECKS {
            self.conclude(check, &found, report);
        }
        if self.batches.is_independent() && self.batches.effective >= MIN_DRAWS_FOR_SUMS {
            // A fault that has been placed is also spread out, and needs no second finding.
            let is_placed = report.findings.len() > before;
            self.conclude_spread_out(&found, is_placed, report);
        }
        report.kl_lower = Some(self.kl_lower(&found));
        report.resolution.extend(self.resolution(&found));
    }

    /// Each site's mean square about the true mean, as a signed normal score.
    pub(in crate::verify) fn error_map(&self) -> Vec<f64> {
        // The first image has a value at each site: the whole whitening, or patches of one site.
        let has_sites = |image: &Image| {
            image.layout.len(self.target.sites()) == self.target.sites()
                && !matches!(image.layout, Layout::Data(_))
        };
        if !self.target.images().first().is_some_and(has_sites) {
            return Vec::new();
        }
        let draws = self.batches.draws();
        let mut cell = vec![1.0; 1 + self.sums.len()];
        let score = |site: usize| {
            for (entry, sums) in cell[1..].iter_mut().zip(self.sums) {
                *entry = sums.squares[0][site];
            }
            if self.batches.is_independent() {
                return chi_square_score((cell[1] / draws).max(f64::EPSILON), draws);
            }
            let estimate = self
                .batches
                .test(Statistic::Variance, &cell, &Allowance::default());
            // A site that never changes has no standard error. This is as far as a p-value goes.
            estimate.z.min(40.0).copysign(estimate.size - 1.0)
        };
        (0..self.target.sites()).map(score).collect()
    }

    /// Makes one check from its candidates, and a finding of each that fails and is new.
    fn conclude(&self, check: &'static str, found: &Found, report: &mut Report) {
        let families = found.families_of(check);
        let mut reported: Vec<&Candidate> = Vec::new();
        for candidate in found
            .candidates
            .iter()
            .filter(|candidate| candidate.check == check)
        {
            let limit =
                normal_limit(2.0 * self.alpha * self.share / (families * candidate.comparisons));
            let Candidate {
                statistic,
                estimate,
                place,
                ..
            } = candidate;
            let text = format!(
                "{}: {}",
                place.text,
                self.size_text(*statistic, estimate.size, report)
            );
            if reported.is_empty() {
                report
                    .checks
                    .push(Check::new(check, candidate.z, limit, text.clone()));
            }
            if candidate.z <= limit || reported.len() == MAX_FINDINGS {
                return;
            }
            if reported.iter().all(|other| !candidate.overlaps(other)) {
                let ln_p = candidate.ln_p() + (families / self.share).ln();
                let finding = Finding::new(check, text, ln_p).sized(
                    statistic.quantity(),
                    estimate.size,
                    statistic.interval(*estimate),
                );
                report.findings.push(place.mark(finding));
                reported.push(candidate);
            }
        }
    }

    fn size_text(&self, statistic: Statistic, size: f64, report: &Report) -> String {
        let profile = &report.profile;
        let is_biased = !self.batches.is_independent()
            && profile
                .means
                .iter()
                .any(|mean| mean.abs() > profile.mean_limit);
        match statistic {
            Statistic::Variance | Statistic::Paired if is_biased => {
                format!("mean square × {}", ratio_digits(size))
            }
            Statistic::Variance | Statistic::Paired => format!("variance × {}", ratio_digits(size)),
            Statistic::Mean if size >= 1e4 => format!("mean off by {size:.1e} sd"),
            Statistic::Mean => format!("mean off by {size:.2} sd"),
            Statistic::Correlation => format!("correlation off by {size:+.3}"),
        }
    }

    /// Many regions that are each a little off add up in the likelihood ratio of a partition.
    fn conclude_spread_out(&self, found: &Found, is_placed: bool, report: &mut Report) {
        let Some((check, ratio)) = found
            .partitions
            .iter()
            .max_by(|a, b| a.1.score().total_cmp(&b.1.score()))
        else {
            return;
        };
        let comparisons = found.partitions.len() as f64 / self.share;
        let (z, limit) = (ratio.score(), normal_limit(2.0 * self.alpha / comparisons));
        let place = Place::named(match *check {
            SEAMS => "spread over many pairs of neighbours",
            FREQUENCIES => "spread over many frequencies",
            DIRECTIONS => "spread over many directions",
            _ => "spread over many places",
        });
        let text = format!(
            "{}: errors that add up to {:.2} nats",
            place.text,
            ratio.estimate()
        );
        report
            .checks
            .push(Check::new(SPREAD_OUT, z, limit, text.clone()));
        if z > limit && !is_placed {
            let finding = Finding::new(SPREAD_OUT, text, ln_normal_tail(z) + comparisons.ln());
            let interval = (ratio.limit(Z_95), ratio.limit(-Z_95));
            report.findings.push(place.mark(finding.sized(
                "lower bound on KL, in nats",
                ratio.estimate(),
                interval,
            )));
        }
    }

    /// The best of all limits. Half of the 5% goes to the partitions, and half to single regions.
    fn kl_lower(&self, found: &Found) -> f64 {
        const CHANCE: f64 = 0.05 / 2.0;
        if self.batches.effective < MIN_DRAWS_FOR_SUMS {
            return 0.0;
        }
        let of_partitions = found
            .partitions
            .iter()
            .map(|(_, ratio)| ratio.lower_limit(CHANCE / found.partitions.len() as f64));
        let of_regions = found.candidates.iter().map(|candidate| {
            let comparisons = found.families.len() as f64 * candidate.comparisons;
            candidate.ratio.lower_limit(CHANCE / comparisons)
        });
        of_partitions.chain(of_regions).fold(0.0, f64::max)
    }

    /// The least errors at a single site that would be caught half the time.
    fn resolution(&self, found: &Found) -> Option<String> {
        let allowance = self
            .allowances
            .first()
            .filter(|_| self.images && !self.target.images().is_empty())?;
        let (sites, draws) = (self.target.sites(), self.batches.effective);
        let chance = |check| self.alpha * self.share / (found.families_of(check) * sites as f64);
        let sd = rms_limits(draws, chance(LOCAL_VARIANCE)).1 * allowance.sd() + allowance.distance;
        let mean = normal_limit(chance(LOCAL_MEAN) / 1.5) / draws.sqrt() + allowance.distance;
        Some(format!(
            "at any one of the {sites} sites, a variance off by {:.0}% or a mean off by {mean:.2} sd",
            100.0 * (sd * sd - 1.0)
        ))
    }
}
