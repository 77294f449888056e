//! Faults that have a plain cause, which the other tests would report only by its effects.

use nalgebra::DMatrix;
use statrs::function::beta::beta_reg;

use super::scan::Place;
use super::target::Target;
use super::{Check, Finding, Report};
use crate::field::shape;

/// A site is frozen if it never moves while most others move this often. One that is updated as
/// often as they are would do so less than once in 10¹⁷.
pub(super) const MIN_MOVES: f64 = 40.0;

/// Frozen sites are reported in at most this many connected groups.
const MAX_GROUPS: usize = 4;

/// Two draws count as a pair if the cosine between them is beyond this.
const PAIRED: f64 = 0.999;

/// A correlation of this many standard errors is taken to be real. It only orders the findings.
const DEPENDENT: f64 = 4.5;

const FROZEN: &str = "frozen sites";

/// Finds the sites that never move. `moves` counts each site's changes over this many steps.
pub(super) fn frozen_sites(target: &Target, moves: &[f64], steps: usize, report: &mut Report) {
    let mut counts: Vec<f64> = moves.iter().copied().filter(|&count| count > 0.0).collect();
    let typical = match counts.len() / 2 {
        _ if counts.is_empty() => steps as f64,
        middle => *counts.select_nth_unstable_by(middle, f64::total_cmp).1,
    };
    if typical < MIN_MOVES {
        return;
    }
    let mut frozen: Vec<bool> = moves
        .iter()
        .zip(&target.moving)
        .map(|(&count, &moving)| moving && count == 0.0)
        .collect();
    let total = frozen.iter().filter(|&&frozen| frozen).count();
    let mut groups = Vec::new();
    if target.mesh.is_some() && total > 0 {
        groups.push((0..frozen.len()).filter(|&site| frozen[site]).collect());
    } else {
        for site in 0..frozen.len() {
            if frozen[site] {
                groups.push(take_connected(&target.grid, site, &mut frozen));
            }
        }
    }
    groups.sort_by_key(|group: &Vec<usize>| std::cmp::Reverse(group.len()));
    let mut summary = None;
    for group in groups.into_iter().take(MAX_GROUPS) {
        let place = Place::of_sites(&target.grid, group);
        let text = format!(
            "{}: variance × 0.00, since the draws never change there",
            place.text
        );
        summary.get_or_insert(text.clone());
        report
            .findings
            .push(place.mark(Finding::certain(FROZEN, text).sized(
                "variance ratio",
                0.0,
                (0.0, 0.0),
            )));
    }
    report.checks.push(Check::new(
        FROZEN,
        total as f64,
        0.0,
        summary.unwrap_or("every site moves".into()),
    ));
}

/// Clears the marked sites that are connected to this one along the axes, and returns them.
fn take_connected(grid: &[usize], start: usize, marked: &mut [bool]) -> Vec<usize> {
    let strides = shape::strides(grid);
    let mut group = vec![start];
    marked[start] = false;
    let mut next = 0;
    while let Some(&site) = group.get(next) {
        next += 1;
        for (side, step) in grid.iter().zip(&strides) {
            let at = site / step % side;
            let before = (at > 0).then(|| site - step);
            let after = (at + 1 < *side).then(|| site + step);
            for other in before.into_iter().chain(after) {
                if std::mem::take(&mut marked[other]) {
                    group.push(other);
                }
            }
        }
    }
    group
}

/// Finds draws that mirror or repeat the next one, or the one half a run later.
///
/// `white` has a column for each draw, and `share` is this check's part of the rate `alpha`.
pub(super) fn paired_draws(
    white: &DMatrix<f64>,
    alpha: f64,
    share: f64,
) -> Option<(Check, Finding)> {
    const NAME: &str = "paired draws";
    let (rows, count) = white.shape();
    if rows < 2 || count < 4 {
        return None;
    }
    // A large bias makes all draws alike, and is no pairing.
    let centred = centred(white);
    let chance =
        beta_reg((rows as f64 - 1.0) / 2.0, 0.5, 1.0 - PAIRED * PAIRED).max(f64::MIN_POSITIVE);
    for (lag, sign) in [(1, -1.0), (count / 2, -1.0), (1, 1.0), (count / 2, 1.0)] {
        let is_pair = |&draw: &usize| {
            let (a, b) = (centred.column(draw), centred.column(draw + lag));
            sign * a.dot(&b) > PAIRED * a.norm() * b.norm()
        };
        let trials = (count - lag) as f64;
        let pairs = (0..count - lag).filter(is_pair).count() as f64;
        // Chernoff's bound for a binomial count, and four kinds of pair.
        let ln_p = pairs * (1.0 + (trials * chance / pairs).ln()) + (4.0 / share).ln();
        if 4.0 * pairs < count as f64 || ln_p > alpha.ln() {
            continue;
        }
        let partner = if lag == 1 {
            "the next draw".into()
        } else {
            format!("the draw {lag} later")
        };
        let text = if sign < 0.0 {
            format!(
                "the draws come in antithetic pairs: {pairs} of {count} are mirrored by {partner}. Keep one of each pair"
            )
        } else {
            format!("the draws are not independent: {pairs} of {count} are repeated by {partner}")
        };
        let fraction = pairs / count as f64;
        let finding = Finding::new(NAME, text.clone(), ln_p).sized(
            "share of the draws",
            fraction,
            (fraction, fraction),
        );
        return Some((
            Check::new(NAME, pairs, (count / 4) as f64 - 1.0, text),
            Place::named("all sites").mark(finding),
        ));
    }
    None
}

fn centred(white: &DMatrix<f64>) -> DMatrix<f64> {
    let mean = white.column_mean();
    let mut centred = white.clone();
    for mut column in centred.column_iter_mut() {
        column -= &mean;
    }
    centred
}

/// Dependent draws fail the tests of the mean, and biased ones fail those of independence. This
/// decides which is the cause, by the dependence that is left once the draws' own mean is taken off.
pub(super) fn blame_dependence(white: &DMatrix<f64>, report: &mut Report) {
    let is_about_it =
        |finding: &Finding| matches!(finding.check, "independence" | "worst dependence");
    if !report.findings.iter().any(is_about_it) {
        return;
    }
    let centred = centred(white);
    let steps = white.ncols() - 1;
    let products = centred
        .columns(0, steps)
        .component_mul(&centred.columns(1, steps));
    let rows = products.row_iter().zip(centred.row_iter());
    let scores: Vec<f64> = rows
        .map(|(products, values)| products.sum() / values.norm_squared() * (steps as f64).sqrt())
        .collect();
    let pooled = scores.iter().sum::<f64>() / (scores.len() as f64).sqrt();
    if scores
        .iter()
        .chain([&pooled])
        .any(|score| score.abs() > DEPENDENT)
    {
        for finding in report
            .findings
            .iter_mut()
            .filter(|finding| is_about_it(finding))
        {
            finding.text += ", so test them as a chain";
            finding.is_cause = true;
        }
        // The limit took the draws to be independent.
        report.kl_lower = Some(0.0);
    } else if !report.findings.iter().all(is_about_it) {
        report.findings.retain(|finding| !is_about_it(finding));
    }
}

/// Drops the findings that only see frozen sites again, from within two sites of them.
pub(super) fn drop_repeats_of_frozen_sites(report: &mut Report) {
    let frozen = report
        .findings
        .iter()
        .filter(|finding| finding.check == FROZEN);
    let boxes: Vec<_> = frozen
        .filter(|finding| finding.sites.is_empty())
        .filter_map(|finding| finding.region.clone())
        .collect();
    report.findings.retain(|finding| {
        let Some(region) = finding.region.as_ref().filter(|_| finding.check != FROZEN) else {
            return true;
        };
        !boxes.iter().any(|frozen| {
            let mut axes = region.iter().zip(frozen);
            axes.all(|(span, frozen)| span.start + 2 >= frozen.start && span.end <= frozen.end + 2)
        })
    });
}
