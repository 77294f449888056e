//! Random combinations of every feature, against a reference that shares no code with the product.
//! `docs/architecture.md` says how to run more of them, and how a feature joins.

mod accuracy;
mod answer;
mod case;
mod examples;
mod hard_cases;
mod outcome;
mod reference;
mod refusals;
mod statement;
mod strategy;
mod trial;

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;
use std::path::Path;

use proptest::strategy::{Strategy, ValueTree};
use proptest::test_runner::{Config, RngSeed, TestRunner};

use case::{Case, Statement};
use outcome::{Fault, Outcome};
use trial::trials;

const CASES: u64 = 400;

fn setting(name: &str) -> Option<u64> {
    let text = std::env::var(name).ok()?;
    Some(text.parse().expect("a setting is a whole number"))
}

/// Each case has a seed of its own, so that it can be run alone.
fn case_tree(number: u64) -> impl ValueTree<Value = Case> {
    let mut runner = TestRunner::new(Config {
        rng_seed: RngSeed::Fixed(number),
        ..crate::support::seeded(1)
    });
    strategy::cases().new_tree(&mut runner).unwrap()
}

/// The simplest case that proptest finds with a fault of the same kind.
fn shrunk(number: u64, sampler: &'static str, fault: &Fault) -> (Case, Fault) {
    let mut tree = case_tree(number);
    let mut simplest = (tree.current(), fault.clone());
    let mut goes_on = tree.simplify();
    while goes_on {
        let case = tree.current();
        goes_on = match trials(&case, Some(sampler)).remove(0).outcome {
            Err(found) if found.kind == fault.kind => {
                simplest = (case, found);
                tree.simplify()
            }
            _ => tree.complicate(),
        };
    }
    simplest
}

/// Shrinks a failing case, and leaves it in a folder where the command can run it.
fn explain(number: u64, sampler: &'static str, fault: &Fault) -> String {
    let (case, Fault { kind, detail }) = shrunk(number, sampler, fault);
    let name = format!("case-{number}-{}", sampler.replace([':', '='], "-"));
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR")).join(name);
    std::fs::create_dir_all(&folder).unwrap();
    std::fs::write(folder.join("case.txt"), format!("{case:?}\n")).unwrap();
    let mut text = format!("`{sampler}`: {kind}: {detail}\n{:?}\n", case.features);
    if case.statement == Statement::ModelFile {
        let path = statement::model_file::write(&case, &folder);
        text += &std::fs::read_to_string(path).unwrap();
    } else {
        writeln!(
            text,
            "{:?}\n{:?}\n{:?}",
            case.sites, case.terms, case.constraints
        )
        .unwrap();
    }
    text + &format!("The shrunk case is in {}.\n", folder.display())
}

#[derive(Default)]
struct Tally {
    /// Of `auto`, which is one for each case, and of all samplers.
    outcomes: BTreeMap<Outcome, [u64; 2]>,
    /// The features and the samplers that have been judged right.
    right: BTreeSet<&'static str>,
    faults: BTreeMap<String, Vec<(u64, &'static str, Fault)>>,
}

impl Tally {
    fn add(&mut self, number: u64) {
        let case = case_tree(number).current();
        for trial in trials(&case, None) {
            match trial.outcome {
                Ok(outcome) => {
                    let counts = self.outcomes.entry(outcome).or_default();
                    *counts = [
                        counts[0] + u64::from(trial.sampler == "auto"),
                        counts[1] + 1,
                    ];
                    if outcome == Outcome::Right {
                        self.right
                            .extend(case.features.iter().chain([&trial.sampler]));
                    }
                }
                Err(fault) => {
                    let prior = match (case.mesh(), case.has_covariance()) {
                        (Some(_), _) => "mesh",
                        (None, true) => "covariance",
                        (None, false) => "precision",
                    };
                    let group = self.faults.entry(format!("{prior}: {}", fault.kind));
                    group.or_default().push((number, trial.sampler, fault));
                }
            }
        }
    }

    fn share(&self, cases: u64, is_counted: fn(&Outcome) -> bool) -> f64 {
        let counted = self.outcomes.iter().filter(|entry| is_counted(entry.0));
        counted.map(|entry| entry.1[0]).sum::<u64>() as f64 / cases as f64
    }

    fn summary(&self) -> String {
        let mut text = String::new();
        for (outcome, [auto, all]) in &self.outcomes {
            writeln!(
                text,
                "{outcome:?}: {auto} with `auto`, {all} with any sampler"
            )
            .unwrap();
        }
        for (kind, faults) in &self.faults {
            writeln!(text, "\n{} × {kind}", faults.len()).unwrap();
            let mut by_sampler: BTreeMap<_, Vec<u64>> = BTreeMap::new();
            for (number, sampler, _) in faults {
                by_sampler.entry(sampler).or_default().push(*number);
            }
            for (sampler, numbers) in by_sampler {
                let first = &numbers[..numbers.len().min(8)];
                writeln!(
                    text,
                    "  {} × `{sampler}`, in cases {first:?}",
                    numbers.len()
                )
                .unwrap();
            }
            writeln!(text, "  case {}: {}", faults[0].0, faults[0].2.detail).unwrap();
        }
        text
    }
}

#[test]
fn every_case_is_right_or_warned_of_or_refused_for_a_true_reason() {
    let first = setting("GAUSSDRAW_FIRST_CASE").unwrap_or(0);
    let cases = setting("GAUSSDRAW_CASES").unwrap_or(CASES);
    let mut tally = Tally::default();
    (first..first + cases).for_each(|number| tally.add(number));
    println!("{}", tally.summary());
    if cases == 1 {
        for (number, sampler, fault) in tally.faults.values().flatten() {
            println!("{}", explain(*number, sampler, fault));
        }
    }
    let failed = BTreeSet::from_iter(tally.faults.values().flatten().map(|fault| fault.0));
    assert!(
        failed.is_empty(),
        "{} cases failed. To shrink one, set GAUSSDRAW_CASES=1 and GAUSSDRAW_FIRST_CASE to its number.",
        failed.len()
    );

    // The test must not pass by refusing, or by leaving cases unjudged.
    if cases >= CASES {
        let mut missing = Vec::from_iter(strategy::features().chain(trial::samplers()));
        missing.retain(|name| !tally.right.contains(name));
        assert!(missing.is_empty(), "never judged right: {missing:?}");
        assert!(tally.share(cases, |outcome| *outcome == Outcome::Right) > 0.6);
        assert!(tally.share(cases, |outcome| *outcome == Outcome::Improper) > 0.01);
        assert!(tally.share(cases, |outcome| matches!(outcome, Outcome::Unknown(_))) < 0.02);
    }
}
