//! Markov chains: their batches, their burn-in, their memory, and the errors that need none of those.

use super::laws::{chi_square_score, ln_normal_tail, rms_limits};
use super::scan::{Batches, Place};
use super::tally::{Schedule, Series, Sums, Tally};
use super::target::Target;
use super::{Check, Finding, Report};
use crate::inference::autocorrelation::{effective_size, mean, variance};

/// Enough batches that Student's law is not much wider than the normal, far out in its tail.
const MAX_BATCHES: usize = 80;

/// Large models make do with fewer, so that the sums hold about this many values.
const MIN_BATCHES: usize = 40;
const MAX_VALUES: usize = 1 << 25;

/// A chain has at least this many batches, so that its burn-in can be a tenth of it.
const MIN_PER_CHAIN: usize = 10;

/// With fewer effective draws, the autocorrelation time cannot be trusted (Sokal's rule of thumb).
pub(crate) const MIN_EFFECTIVE: f64 = 50.0;

/// A right chain that started badly may sit some way out along one slow direction, but not this far.
const GROSS: f64 = 20.0;

/// How the chains are cut into batches. With many chains, several add to the same sums.
pub(super) struct Plan {
    pub schedules: Vec<Schedule>,
    pub batches: usize,
    /// Whether they were burnt in before they were read.
    warm: bool,
}

impl Plan {
    pub(super) fn new(target: &Target, lengths: &[usize], warm: bool) -> Self {
        let total = (MAX_VALUES / Sums::zeros(target).len().max(1)).clamp(MIN_BATCHES, MAX_BATCHES);
        let per_chain = (total / lengths.len()).max(MIN_PER_CHAIN);
        let lanes = total / per_chain;
        let schedule = |(chain, &length): (usize, &usize)| {
            let batch = |at: usize| {
                let end = length * (at + 1) / per_chain;
                let is_burn_in = !warm && end <= length / 10;
                (end, (!is_burn_in).then_some(chain % lanes * per_chain + at))
            };
            Schedule {
                batches: (0..per_chain).map(batch).collect(),
            }
        };
        Self {
            schedules: lengths.iter().enumerate().map(schedule).collect(),
            batches: lanes * per_chain,
            warm,
        }
    }

    /// Drops each chain's burn-in from the sums, and measures the memory of the rest.
    pub(super) fn settle(&self, tally: &mut Tally, dimension: usize) -> Settled {
        let stride = tally.stride;
        let transients: Vec<usize> = tally
            .series
            .iter()
            .map(|series| {
                if self.warm {
                    0
                } else {
                    transient(series, dimension)
                }
            })
            .collect();
        let starts: Vec<usize> = tally
            .series
            .iter()
            .zip(&transients)
            .map(|(series, &transient)| {
                if self.warm {
                    0
                } else {
                    transient.max(series.energies.len() / 4)
                }
            })
            .collect();
        let time = stride as f64 * autocorrelation_time(&tally.series, &starts);

        let mut dropped = vec![false; self.batches];
        for (schedule, transient) in self.schedules.iter().zip(transients).filter(|_| !self.warm) {
            let length = schedule.batches.last().map_or(0, |batch| batch.0);
            // After five autocorrelation times, a chain keeps `e⁻¹⁰` of its start.
            let burn_in =
                (transient * stride + (5.0 * time) as usize).clamp(length / 10, length / 2);
            let mut start = 0;
            for &(end, batch) in &schedule.batches {
                if let Some(batch) = batch {
                    dropped[batch] |= start < burn_in;
                }
                start = end;
            }
        }
        let last_dropped = |schedule: &Schedule| {
            let gone = schedule
                .batches
                .iter()
                .filter(|(_, batch)| batch.is_none_or(|batch| dropped[batch]));
            gone.map(|batch| batch.0).max().unwrap_or(0)
        };
        let burn_in = self.schedules.iter().map(last_dropped).collect();
        let mut flags = dropped.iter();
        tally
            .sums
            .retain(|sums| flags.next() == Some(&false) && sums.count > 0);

        let counts: Vec<f64> = tally.sums.iter().map(|sums| sums.count as f64).collect();
        let effective = counts.iter().sum::<f64>() / time;
        let inflation = Some(1.0 + counts.len() as f64 / effective);
        Settled {
            batches: Batches {
                counts,
                inflation,
                effective,
            },
            burn_in,
            time,
        }
    }
}

pub(super) struct Settled {
    pub batches: Batches,
    pub burn_in: Vec<usize>,
    /// The longest autocorrelation time.
    pub time: f64,
}

/// How long the chain's energy stays where the target's never is, up to half of the series.
fn transient(series: &Series, dimension: usize) -> usize {
    let (low, high) = rms_limits(dimension.max(1) as f64, 1e-3);
    let is_typical = |energy: &f64| (low..=high).contains(&(energy / dimension as f64).sqrt());
    let half = series.energies.len() / 2;
    series.energies[..half]
        .iter()
        .position(is_typical)
        .unwrap_or(half)
}

/// The longest autocorrelation time of any direction, of its square, and of the energy.
///
/// A direction whose autocorrelation is near −1 has a fast mean and a slow square.
pub(super) fn autocorrelation_time(chains: &[Series], starts: &[usize]) -> f64 {
    let lengths = chains
        .iter()
        .zip(starts)
        .map(|(series, start)| series.energies.len() - start);
    let longest = lengths.clone().max().unwrap_or(0);
    // The estimate needs chains of one length, so those that are far shorter than the rest stay out.
    let kept: Vec<&Series> = chains
        .iter()
        .zip(lengths.clone())
        .filter(|(_, len)| 4 * len >= longest)
        .map(|(series, _)| series)
        .collect();
    let len = lengths.filter(|len| 4 * len >= longest).min().unwrap_or(0);
    let total = (len * kept.len()).max(1) as f64;
    let time_of = |value: &dyn Fn(&Series, usize) -> f64| {
        let tail = |series: &&Series| {
            (series.energies.len() - len..series.energies.len())
                .map(|draw| value(series, draw))
                .collect()
        };
        let tails: Vec<Vec<f64>> = kept.iter().map(tail).collect();
        let size = effective_size(&tails.iter().map(Vec::as_slice).collect::<Vec<_>>());
        // A series that is constant, or very short, is worth one draw.
        if size.is_nan() { total } else { total / size }
    };
    let rows = chains[0].coordinates.len() / chains[0].energies.len();
    let mut time = time_of(&|series, draw| series.energies[draw]).max(1.0);
    for row in 0..rows {
        time = time.max(time_of(&|series, draw| {
            series.coordinates[draw * rows + row]
        }));
        time = time.max(time_of(&|series, draw| {
            series.coordinates[draw * rows + row].powi(2)
        }));
    }
    time
}

/// Fails a chain that never moves, or that stays far from the target and is not approaching it.
///
/// Each draw of a right chain in equilibrium follows the target, so this needs no effective size.
pub(super) struct GrossErrors<'a> {
    pub names: &'a [String],
    pub dimension: usize,
    /// The distance that each draw may be from an exact one.
    pub slack: f64,
    pub chance: f64,
}

impl GrossErrors<'_> {
    pub(super) fn add_to(&self, chains: &[Series], report: &mut Report) {
        const NAME: &str = "gross errors";
        let before = report.findings.len();
        for (index, series) in chains.iter().enumerate() {
            let place = Place::named(if chains.len() > 1 {
                format!("chain {index}")
            } else {
                "the chain".into()
            });
            let finding = if series.energies.len() > 1 && !series.moves {
                Some(
                    Finding::certain(NAME, format!("{} never moves: variance × 0.00", place.text))
                        .sized("variance ratio", 0.0, (0.0, 0.0)),
                )
            } else {
                self.far_away(series, chains.len(), &place.text)
            };
            report.findings.extend(finding.map(|finding| {
                place.mark(Finding {
                    check: NAME,
                    ..finding
                })
            }));
        }
        let failures = &report.findings[before..];
        let text = failures.first().map_or(
            "no chain is frozen, or stays far from the target".into(),
            |finding| finding.text.clone(),
        );
        report
            .checks
            .push(Check::new(NAME, failures.len() as f64, 0.0, text));
    }

    fn far_away(&self, series: &Series, chains: usize, chain: &str) -> Option<Finding> {
        let typical = (self.dimension as f64).sqrt();
        let (low, high) = rms_limits(self.dimension as f64, self.chance / (2 * chains) as f64);
        let distances: Vec<f64> = series
            .energies
            .iter()
            .map(|energy| energy.max(0.0).sqrt())
            .collect();
        let beyond: Vec<f64> = distances
            .iter()
            .map(|distance| distance - high * typical - self.slack)
            .collect();
        let within: Vec<f64> = distances
            .iter()
            .map(|distance| low * typical - self.slack - distance)
            .collect();
        let sized = |text: String, values: &[f64], ln_p: f64| {
            let late = &values[values.len() / 2..];
            let range = late
                .iter()
                .fold((f64::INFINITY, 0.0), |(low, high), &value| {
                    (value.min(low), value.max(high))
                });
            Finding::new("", text, ln_p).sized("distance from the mean, in sd", mean(late), range)
        };
        let last = distances.len() - 1;
        if stays_positive(&beyond) || stays_positive(&within) {
            let text = format!(
                "{chain} stays {} sd from the target's mean, where a right draw is about {typical:.1} away",
                Rounded(mean(&distances[last / 2..]))
            );
            let z = chi_square_score(
                ((distances[last] - self.slack.copysign(distances[last] - typical)) / typical)
                    .powi(2),
                self.dimension as f64,
            );
            let ln_p = ln_normal_tail(z.abs()) + (4.0 * chains as f64).ln();
            return Some(sized(text, &distances, ln_p));
        }
        let rows = self.names.len();
        for (row, name) in self.names.iter().enumerate() {
            let sizes: Vec<f64> = series
                .coordinates
                .iter()
                .skip(row)
                .step_by(rows)
                .map(|value| value.abs())
                .collect();
            if stays_positive(
                &sizes
                    .iter()
                    .map(|size| size - GROSS - self.slack)
                    .collect::<Vec<_>>(),
            ) {
                let text = format!(
                    "{chain} stays {} sd from the target's mean along {name}",
                    Rounded(mean(&sizes[last / 2..]))
                );
                return Some(sized(
                    text,
                    &sizes,
                    ln_normal_tail(sizes[last] - self.slack) + ((2 * rows * chains) as f64).ln(),
                ));
            }
        }
        None
    }
}

/// Whether an excess lasts through the second half of a chain, and is not on its way down.
fn stays_positive(excess: &[f64]) -> bool {
    let late = &excess[excess.len() / 2..];
    if late.iter().any(|&value| value <= 0.0) {
        return false;
    }
    let tenth = excess.len().div_ceil(10);
    let fall = mean(&excess[..tenth]) - mean(&excess[excess.len() - tenth..]);
    // A straight descent falls by six times the spread of its second half, and a decay by more. In
    // equilibrium, a distance wanders by about 1.
    let spread = if late.len() > 1 {
        variance(late).sqrt()
    } else {
        0.0
    };
    let is_approaching = fall > 4.0 * spread && fall > f64::min(3.0, 0.05 * mean(late));
    !is_approaching
}

/// A distance with one decimal, or with an exponent if it is huge.
struct Rounded(f64);

impl std::fmt::Display for Rounded {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        if self.0 < 1e5 {
            write!(f, "{:.1}", self.0)
        } else {
            write!(f, "{:.1e}", self.0)
        }
    }
}
