//! The search for the worst regions of each layer.

use super::cells::{Cells, Pooling, Region};
use super::divergence::LikelihoodRatio;
use super::layers::Layer;
use super::place::Place;
use super::statistic::{Batches, Estimate, Statistic};
use crate::verify::laws::{deviance, ln_normal_tail};

/// The regions that each family puts forward, and the findings that each check may give.
pub(super) const MAX_FINDINGS: usize = 4;

/// A region's result, the comparisons within its family, and its cells.
type Tested = (Estimate, f64, Region);

/// One of the worst regions of a family.
pub(super) struct Candidate {
    pub check: &'static str,
    pub statistic: Statistic,
    pub estimate: Estimate,
    /// The comparisons within its family.
    pub comparisons: f64,
    /// The score before its edges were adjusted. Only that has a known law.
    pub z: f64,
    pub place: Place,
    /// The layer's number, and the region in its cells.
    origin: (usize, Region),
    pub ratio: LikelihoodRatio,
}

impl Candidate {
    pub(super) fn ln_p(&self) -> f64 {
        ln_normal_tail(self.z) + self.comparisons.ln()
    }

    pub(super) fn overlaps(&self, other: &Self) -> bool {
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
pub(super) struct Found<'a> {
    grid: &'a [usize],
    /// No region whose `ln p` within its family is above this can fail.
    ln_chance: f64,
    pub candidates: Vec<Candidate>,
    /// The check of each family that was searched.
    pub families: Vec<&'static str>,
    /// One for each way of splitting a layer into disjoint groups, with the layer's check.
    pub partitions: Vec<(&'static str, LikelihoodRatio)>,
    layers: usize,
}

impl<'a> Found<'a> {
    pub(super) fn new(grid: &'a [usize], ln_chance: f64) -> Self {
        Self {
            grid,
            ln_chance,
            candidates: Vec::new(),
            families: Vec::new(),
            partitions: Vec::new(),
            layers: 0,
        }
    }

    pub(super) fn families_of(&self, check: &str) -> f64 {
        self.families
            .iter()
            .filter(|&&other| other == check)
            .count() as f64
    }

    pub(super) fn add_partitions(&mut self, layer: &Layer, batches: &Batches) {
        if layer.statistic == Statistic::Mean || layer.pooling == Pooling::None {
            return;
        }
        layer
            .cells
            .for_each_family(Pooling::Disjoint, &mut |family| {
                let cells = family.pooled.iter();
                let ratio =
                    LikelihoodRatio::of_cells(cells, layer.statistic, batches, &layer.allowance);
                self.partitions.push((layer.check, ratio));
            });
    }

    /// Keeps a layer's worst region, and any others apart from it that may fail.
    pub(super) fn search(&mut self, layer: &Layer, batches: &Batches) {
        let ln_p =
            |(estimate, comparisons, _): &Tested| ln_normal_tail(estimate.z) + comparisons.ln();
        let mut worst = self.worst_of_each_family(layer, batches);
        worst.sort_by(|a, b| ln_p(a).total_cmp(&ln_p(b)));
        let first = self.candidates.len();
        for entry in worst {
            let may_fail = ln_p(&entry) < self.ln_chance;
            let kept = &self.candidates[first..];
            if kept.len() == MAX_FINDINGS || (!kept.is_empty() && !may_fail) {
                break;
            }
            let (estimate, comparisons, region) = entry;
            if kept.iter().any(|other| intersect(&other.origin.1, &region)) {
                continue;
            }
            let ratio = likelihood_ratio(layer, batches, &region, estimate);
            let test = |region: &Region| {
                batches.test(
                    layer.statistic,
                    &layer.cells.total(region),
                    &layer.allowance,
                )
            };
            let (region, adjusted) = if may_fail && layer.pooling != Pooling::None {
                adjust_edges(&layer.cells, region, &test)
            } else {
                (region, estimate)
            };
            self.candidates.push(Candidate {
                check: layer.check,
                statistic: layer.statistic,
                estimate: adjusted,
                comparisons,
                z: estimate.z,
                place: layer.space.locate(self.grid, &region),
                origin: (self.layers, region),
                ratio,
            });
        }
        self.layers += 1;
    }

    fn worst_of_each_family(&mut self, layer: &Layer, batches: &Batches) -> Vec<Tested> {
        let mut worst = Vec::new();
        layer.cells.for_each_family(layer.pooling, &mut |family| {
            let mut best: Vec<(Estimate, usize)> = Vec::new();
            let mut regions = 0.0;
            let mut bar = -1.0;
            for (index, cell) in family.pooled.iter().enumerate() {
                regions += f64::from(cell[0] > 0.0);
                let estimate = batches.test(layer.statistic, cell, &layer.allowance);
                if estimate.z > bar && cell[0] > 0.0 {
                    let rank = best.partition_point(|other| other.0.z >= estimate.z);
                    best.insert(rank, (estimate, index));
                    best.truncate(MAX_FINDINGS);
                    bar = best.get(MAX_FINDINGS - 1).map_or(bar, |last| last.0.z);
                }
            }
            self.families.push(layer.check);
            let comparisons = regions * layer.statistic.tails();
            for (estimate, index) in best {
                worst.push((estimate, comparisons, family.region(index)));
            }
        });
        worst
    }
}

/// What one region says about the divergence.
fn likelihood_ratio(
    layer: &Layer,
    batches: &Batches,
    region: &Region,
    Estimate { z, size, .. }: Estimate,
) -> LikelihoodRatio {
    let cell = layer.cells.total(region);
    let (m, allowance) = (cell[0], &layer.allowance);
    let nats = match (layer.statistic, batches.is_independent()) {
        (Statistic::Mean, true) => {
            return LikelihoodRatio::of_means(&cell, batches.draws(), allowance);
        }
        (Statistic::Variance | Statistic::Correlation, true) => {
            let cells = [&cell[..]].into_iter();
            return LikelihoodRatio::of_cells(cells, layer.statistic, batches, allowance);
        }
        (Statistic::Mean, false) => (size - allowance.distance).max(0.0).powi(2) / 2.0,
        (Statistic::Correlation, false) => {
            // For each pair it is `−ln(1 − r²)/2`, which is at least this.
            m * (size.abs() - allowance.correlation(m)).max(0.0).powi(2) / 2.0
        }
        _ => m * deviance(allowance.nearest_variance(size, m).max(f64::EPSILON)) / 2.0,
    };
    LikelihoodRatio::of_score(z, nats)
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
