//! The search for the worst regions, and the checks and findings that it gives.

use super::cells::{Cells, Pooling, Region};
use super::divergence::LikelihoodRatio;
use super::layers::{DIRECTIONS, FREQUENCIES, LOCAL_MEAN, LOCAL_VARIANCE, Layer, Layers, SEAMS};
use super::place::{Place, Space};
use super::statistic::{Batches, Estimate, Statistic};
use crate::linalg::special::normal_limit;
use crate::verify::allowance::Allowance;
use crate::verify::laws::{Z_95, chi_square_score, ln_normal_tail, rms_limits};
use crate::verify::report::ratio_digits;
use crate::verify::tally::Sums;
use crate::verify::target::Target;
use crate::verify::whitening::{Image, Layout};
use crate::verify::{Check, Finding, Report};

const ALL_PATCHES: &str = "all patches";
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

/// The regions that each family puts forward, and the findings that each check may give.
const MAX_FINDINGS: usize = 4;

/// With fewer draws, Bartlett's correction is too rough for a sum over many groups.
const MIN_DRAWS_FOR_SUMS: f64 = 8.0;

/// The batches into which the energies of a tiling are pooled.
const PATCH_BATCHES: usize = 100;

pub(in crate::verify) struct Scan<'a> {
    pub target: &'a Target,
    pub sums: &'a [Sums],
    pub batches: &'a Batches,
    /// For each image, and then for the directions.
    pub allowances: &'a [Allowance],
    /// Whether the images can be used.
    pub images: bool,
    /// The rows of [`Series::patch_energies`](crate::verify::tally::Series), over the same draws.
    pub patch_energies: &'a [Vec<f64>],
    /// The false-failure rate of the whole report, and the share of it that each check has.
    pub alpha: f64,
    pub share: f64,
}

/// One of the worst regions of a family.
struct Candidate {
    check: &'static str,
    statistic: Statistic,
    estimate: Estimate,
    /// The comparisons within its family.
    comparisons: f64,
    /// The score before its edges were adjusted. Only that has a known law.
    z: f64,
    place: Place,
    /// The layer's number, and the region in its cells.
    origin: (usize, Region),
    ratio: Option<LikelihoodRatio>,
}

impl Candidate {
    fn ln_p(&self) -> f64 {
        ln_normal_tail(self.z) + self.comparisons.ln()
    }

    fn overlaps(&self, other: &Self) -> bool {
        // Regions this close are taken for one fault.
        let near = |a: &Region, b: &Region| {
            a.iter()
                .zip(b)
                .all(|(a, b)| a.start < b.end + 2 && b.start < a.end + 2)
        };
        let (mine, theirs) = (&self.place, &other.place);
        match (&mine.region, &theirs.region) {
            _ if !mine.sites.is_empty() && !theirs.sites.is_empty() => {
                mine.sites.iter().any(|site| theirs.sites.contains(site))
            }
            (Some(a), Some(b)) => near(a, b),
            _ => self.origin.0 != other.origin.0 || near(&self.origin.1, &other.origin.1),
        }
    }
}

/// What the search has gathered.
#[derive(Default)]
struct Found {
    candidates: Vec<Candidate>,
    /// The check of each family that was searched.
    families: Vec<&'static str>,
    /// One for each way of splitting a layer into disjoint groups, with the layer's check.
    partitions: Vec<(&'static str, LikelihoodRatio)>,
    layers: usize,
}

impl Found {
    fn families_of(&self, check: &str) -> f64 {
        self.families
            .iter()
            .filter(|&&other| other == check)
            .count() as f64
    }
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
        let mut found = Found::default();
        layers.for_each(self.images, &mut |layer| {
            self.search(&layer, self.batches, &mut found);
            if layer.statistic != Statistic::Mean && layer.pooling != Pooling::None {
                layer
                    .cells
                    .for_each_family(Pooling::Disjoint, &mut |family| {
                        let ratio = LikelihoodRatio::of_family(
                            family.pooled,
                            layer.statistic,
                            self.batches,
                            &layer.allowance,
                        );
                        found.partitions.push((layer.check, ratio));
                    });
            }
        });
        self.search_tilings(&mut found);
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

    fn search(&self, layer: &Layer, batches: &Batches, found: &mut Found) {
        let Layer {
            check,
            statistic,
            ref cells,
            ref allowance,
            ..
        } = *layer;
        let mut worst: Vec<(Estimate, f64, Region)> = Vec::new();
        cells.for_each_family(layer.pooling, &mut |family| {
            let mut best: Vec<(Estimate, usize)> = Vec::new();
            let mut regions = 0.0;
            let mut bar = -1.0;
            for (index, cell) in family.pooled.iter().enumerate() {
                regions += f64::from(cell[0] > 0.0);
                let estimate = batches.test(statistic, cell, allowance);
                if estimate.z > bar && cell[0] > 0.0 {
                    best.insert(
                        best.partition_point(|other| other.0.z >= estimate.z),
                        (estimate, index),
                    );
                    best.truncate(MAX_FINDINGS);
                    bar = best.get(MAX_FINDINGS - 1).map_or(bar, |last| last.0.z);
                }
            }
            found.families.push(check);
            worst.extend(best.into_iter().map(|(estimate, index)| {
                (estimate, regions * statistic.tails(), family.region(index))
            }));
        });
        let ln_p = |(estimate, comparisons, _): &(Estimate, f64, Region)| {
            ln_normal_tail(estimate.z) + comparisons.ln()
        };
        worst.sort_by(|a, b| ln_p(a).total_cmp(&ln_p(b)));

        let first = found.candidates.len();
        for entry in worst {
            let may_fail = ln_p(&entry) < (self.alpha * self.share).ln();
            let kept = &found.candidates[first..];
            if kept.len() == MAX_FINDINGS || (!kept.is_empty() && !may_fail) {
                break;
            }
            let (estimate, comparisons, region) = entry;
            if kept.iter().any(|other| intersect(&other.origin.1, &region)) {
                continue;
            }
            let cell = cells.total(&region);
            let ratio = match statistic {
                _ if !batches.is_independent() => None,
                Statistic::Mean => {
                    Some(LikelihoodRatio::of_means(&cell, batches.draws(), allowance))
                }
                _ => Some(LikelihoodRatio::of_cells(
                    [&cell[..]].into_iter(),
                    statistic,
                    batches,
                    allowance,
                )),
            };
            let test = |region: &Region| batches.test(statistic, &cells.total(region), allowance);
            let (region, adjusted) = if may_fail && layer.pooling != Pooling::None {
                adjust_edges(cells, region, &test)
            } else {
                (region, estimate)
            };
            found.candidates.push(Candidate {
                check,
                statistic,
                estimate: adjusted,
                comparisons,
                z: estimate.z,
                place: layer.space.locate(&self.target.grid, &region),
                origin: (found.layers, region),
                ratio,
            });
        }
        found.layers += 1;
    }

    /// Patches depend on each other, so the spread of their total comes from the draws themselves.
    fn search_tilings(&self, found: &mut Found) {
        let tilings =
            self.target
                .images()
                .iter()
                .zip(self.allowances)
                .filter_map(|(image, allowance)| match &image.layout {
                    Layout::Patches(tiling) => {
                        Some([(tiling, false, allowance), (tiling, true, allowance)])
                    }
                    _ => None,
                });
        for ((tiling, finest, allowance), energies) in tilings.flatten().zip(self.patch_energies) {
            // The same batches as the sums have, for chains.
            let count = if self.batches.is_independent() {
                PATCH_BATCHES
            } else {
                self.batches.counts.len()
            };
            let batches = energies.chunks(energies.len().div_ceil(count).max(1));
            if batches.len() < MIN_DRAWS_FOR_SUMS as usize || (finest && tiling.rank == 1) {
                continue;
            }
            let values: Vec<f64> = [1.0]
                .into_iter()
                .chain(batches.clone().map(|batch| batch.iter().sum()))
                .collect();
            let batches = Batches {
                counts: batches.map(|batch| batch.len() as f64).collect(),
                inflation: Some(self.batches.inflation.unwrap_or(1.0)),
                effective: self.batches.effective,
            };
            let layer = Layer {
                check: ALL_PATCHES,
                statistic: Statistic::Variance,
                space: Space::Tiling(tiling, finest),
                cells: Cells {
                    shape: vec![1],
                    channels: values.len(),
                    values,
                },
                pooling: Pooling::None,
                allowance: *allowance,
            };
            self.search(&layer, &batches, found);
        }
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
            Statistic::Variance if is_biased => format!("mean square × {}", ratio_digits(size)),
            Statistic::Variance => format!("variance × {}", ratio_digits(size)),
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
        let of_regions = found.candidates.iter().filter_map(|candidate| {
            let comparisons = found.families.len() as f64 * candidate.comparisons;
            Some(candidate.ratio?.lower_limit(CHANCE / comparisons))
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

fn intersect(a: &Region, b: &Region) -> bool {
    a.iter()
        .zip(b)
        .all(|(a, b)| a.start < b.end && b.start < a.end)
}

/// Moves the edges of a dyadic box while that raises its score, so that it fits the fault.
fn adjust_edges(
    cells: &Cells,
    mut region: Region,
    test: &dyn Fn(&Region) -> Estimate,
) -> (Region, Estimate) {
    let mut best = test(&region);
    // Each trial sums the region afresh, so the work is capped at some milliseconds.
    let mut budget: usize = 1 << 23;
    for step in [16, 4, 1] {
        let mut improved = true;
        while improved {
            improved = false;
            for axis in 0..region.len() {
                let (start, end) = (region[axis].start, region[axis].end);
                let spans = [
                    start.saturating_sub(step)..end,
                    start..(end + step).min(cells.shape[axis]),
                    start + step..end,
                    start..end.saturating_sub(step),
                ];
                for span in spans
                    .into_iter()
                    .filter(|span| !span.is_empty() && *span != (start..end))
                {
                    let mut trial = region.clone();
                    trial[axis] = span;
                    let work =
                        cells.channels * trial.iter().map(|span| span.len()).product::<usize>();
                    let Some(left) = budget.checked_sub(work) else {
                        return (region, best);
                    };
                    budget = left;
                    // A gain of less than 1 in the log-likelihood is what noise gives.
                    let estimate = test(&trial);
                    if estimate.z * estimate.z > best.z * best.z + 2.0 {
                        (region, best, improved) = (trial, estimate, true);
                    }
                }
            }
        }
    }
    (region, best)
}
