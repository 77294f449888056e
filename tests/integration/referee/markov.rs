//! Verdicts on chains.

use gaussdraw::verify::{Report, Verdict};

use super::chains::{CASES, Case};
use super::harness_for;
use super::subjects::Subject;

fn judge(case: &Case, change: impl Fn(&mut Vec<Vec<f64>>)) -> Report {
    let subject = Subject::membrane(case.side, 1.0).unwrap();
    let mut chains = (case.run)(&subject, 1).unwrap();
    change(&mut chains);
    let chains: Vec<&[f64]> = chains.iter().map(Vec::as_slice).collect();
    harness_for(&subject.target).chains(&chains).unwrap()
}

#[test]
fn wrong_chains_fail_and_right_ones_do_not() {
    for case in &CASES {
        let report = judge(case, |_| ());
        assert_eq!(
            report.verdict() == Verdict::Fail,
            case.is_wrong,
            "{}: {report}",
            case.name
        );
    }
}

#[test]
fn each_chain_has_its_own_burn_in() {
    // The third chain takes 1,200 steps to come in from far away.
    let report = judge(&CASES[1], |chains| {
        for (step, draw) in chains[2].chunks_exact_mut(64).take(1200).enumerate() {
            draw.iter_mut()
                .for_each(|x| *x += 0.05 * (1200 - step) as f64);
        }
        chains[0].truncate(64 * 3000);
    });
    assert_eq!(report.verdict(), Verdict::Pass, "{report}");
    let burn_in = &report.burn_in;
    assert!(
        burn_in[2] >= 1200 && burn_in[0] < burn_in[1] && burn_in[1] < 1000,
        "{burn_in:?}"
    );
}

#[test]
fn one_bad_chain_among_right_ones_fails_and_is_named() {
    let report = judge(&CASES[1], |chains| {
        chains[3] = chains[3][64 * 4999..].repeat(5000)
    });
    assert!(
        report.summary().starts_with("chain 3 never moves"),
        "{report}"
    );
}

#[test]
fn hogwild_is_caught_at_a_seam_between_its_tiles() {
    let report = judge(&CASES[2], |_| ());
    assert!(report.findings[0].place.contains("s 3 and 4"), "{report}");
    assert!(report.kl_lower.unwrap() > 0.0);
}

#[test]
fn the_exact_check_does_not_make_a_slow_right_chain_fail() {
    let problem = gaussdraw::problems::Problem::<f64>::named("photo-deblur", Some(12)).unwrap();
    let mut chain = gaussdraw::Method::Pcn.build(problem.gaussian()).unwrap();
    let options = gaussdraw::verify::Options::default().draws(200).seed(1);
    let report = gaussdraw::verify::judge(&mut *chain, problem.gaussian(), options).unwrap();
    assert_eq!(report.verdict(), Verdict::Inconclusive, "{report}");
}
