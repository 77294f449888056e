//! The sizes of errors, and the causes that are named for them.

use gaussdraw::verify::Verdict;
use gaussdraw::*;

use super::faults::Fault;
use super::subjects::Subject;
use super::{assert_verdict, draws_of, harness_for, right_draws};
use crate::harness::{Lazy, subject};

/// KL of `N(0, ρ)` from `N(0, 1)`.
fn divergence(ratio: f64) -> f64 {
    (ratio - 1.0 - ratio.ln()) / 2.0
}

#[test]
fn the_exact_check_gives_the_divergence() {
    let (target, mut sampler) = subject();
    let harness = harness_for(&target);
    assert!(harness.exact(&mut sampler).unwrap().kl.unwrap() < 1e-20);

    // For a chain it is that of the stationary law, whose variances are `fresh²/(1 − keep²)`.
    let mut chain = Lazy {
        fresh: 0.7,
        ..Lazy::new(sampler.clone(), 0.6)
    };
    let kl = harness.exact(&mut chain).unwrap().kl.unwrap();
    assert!((kl - 64.0 * divergence(0.49 / 0.64)).abs() < 1e-8, "{kl}");

    sampler.mean += sampler.root.column(5) * 0.3;
    sampler.root.column_mut(9).scale_mut(2.0);
    let kl = harness.exact(&mut sampler).unwrap().kl.unwrap();
    assert!((kl - 0.045 - divergence(4.0)).abs() < 1e-10, "{kl}");

    sampler.root.column_mut(9).fill(0.0);
    assert_eq!(harness.exact(&mut sampler).unwrap().kl, Some(f64::INFINITY));
}

#[test]
fn a_frozen_patch_is_named_with_its_place_and_size() {
    let subject = Subject::membrane(128, 0.1).unwrap();
    let draws = draws_of(&mut *Fault::FrozenPatch.sampler(&subject).unwrap(), 100);
    let report = assert_verdict(&harness_for(&subject.target), &draws, Verdict::Fail);
    assert!(
        report
            .summary()
            .starts_with("rows 40–45, columns 40–45: variance × 0.00"),
        "{report}"
    );
    let again = |finding: &&verify::Finding| finding.place.contains("columns 40–45");
    assert_eq!(report.findings.iter().filter(again).count(), 1);
    assert!(report.error_map[42 * 128 + 42] < -10.0);
}

#[test]
fn too_wide_draws_are_blamed_on_their_variance_with_an_interval_and_a_limit() {
    for side in [8, 64] {
        let target = Subject::membrane(side, 0.1).unwrap().target;
        let draws: Vec<f64> = right_draws(&target, 400).iter().map(|x| 1.1 * x).collect();
        let report = assert_verdict(&harness_for(&target), &draws, Verdict::Fail);
        assert!(
            report
                .findings
                .iter()
                .all(|finding| !finding.text.contains("mean")),
            "{report}"
        );
        let leading = &report.findings[0];
        assert_eq!(leading.quantity, "variance ratio");
        // The interval reaches 1.96 standard errors. Five are exceeded once in 10⁶.
        let error = (leading.interval.1 - leading.interval.0) / (2.0 * 1.96);
        assert!(
            (leading.size - 1.21).abs() < 5.0 * error && leading.p < 1e-6,
            "{leading:?}"
        );
        let share = report.kl_lower.unwrap() / ((side * side) as f64 * divergence(1.21));
        assert!((0.3..1.1).contains(&share), "{share}");
    }
}

#[test]
fn antithetic_pairs_are_named() {
    for side in [8, 40] {
        let target = Subject::membrane(side, 0.1).unwrap().target;
        let mut draws = Vec::new();
        for draw in right_draws(&target, 100).chunks_exact(side * side) {
            draws.extend(draw);
            draws.extend(draw.iter().map(|x| -x));
        }
        let report = assert_verdict(&harness_for(&target), &draws, Verdict::Fail);
        assert!(report.findings[0].text.contains("antithetic"), "{report}");
    }
}

#[test]
fn dependence_and_bias_are_not_taken_for_each_other() {
    let target = Subject::membrane(40, 0.1).unwrap().target;
    let harness = harness_for(&target);
    let mut draws = right_draws(&target, 200);
    let biased: Vec<f64> = draws.iter().map(|x| x + 0.5).collect();
    let report = assert_verdict(&harness, &biased, Verdict::Fail);
    assert!(report.findings[0].text.contains("mean off"), "{report}");
    assert!(
        report
            .findings
            .iter()
            .all(|finding| !finding.text.contains("successive"))
    );

    for at in 1600..draws.len() {
        draws[at] = 0.6 * draws[at - 1600] + 0.8 * draws[at];
    }
    let report = assert_verdict(&harness, &draws, Verdict::Fail);
    assert!(report.findings[0].text.contains("as a chain"), "{report}");
    assert_eq!(report.kl_lower, Some(0.0));
}

#[test]
fn draws_printed_to_two_decimals_pass_and_still_show_a_fault() {
    let subject = Subject::membrane(64, 0.1).unwrap();
    let harness = harness_for(&subject.target);
    let printed = |draws: Vec<f64>| -> Vec<f64> {
        draws
            .iter()
            .map(|x| format!("{x:.2}").parse().unwrap())
            .collect()
    };
    assert_verdict(
        &harness,
        &printed(right_draws(&subject.target, 200)),
        Verdict::Pass,
    );
    let wrong = draws_of(&mut *Fault::ScaledEdge.sampler(&subject).unwrap(), 200);
    assert_verdict(&harness, &printed(wrong), Verdict::Fail);
}

#[test]
fn a_stream_is_read_a_few_draws_at_a_time() {
    let target = Subject::membrane(40, 1.0).unwrap().target;
    let mut sampler = Tree::new(&target).unwrap();
    let (mut done, mut most) = (0, 0);
    let report = harness_for(&target).stream(&[3000], Guarantee::Exact, &mut |out| {
        sampler.draw_range(1, done as u64, out)?;
        done += out.len() / 1600;
        most = most.max(out.len() / 1600);
        Ok(())
    });
    assert_eq!(report.unwrap().verdict(), Verdict::Pass);
    assert!(done == 3000 && most <= 256);
}
