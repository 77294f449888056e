//! The harness's own error rates: how often right samplers fail, and how often wrong ones are
//! caught.
//!
//! It prints the tables of `docs/harness.md`, and fails if any rate is worse than the manual
//! promises. Arguments name the tables to make; the default is all of them.

mod chains;
mod faults;
mod kernels;
mod subjects;
mod subtle;

use gaussdraw::problems::Problem;
use gaussdraw::verify::{Harness, Options, Report, Verdict};
use gaussdraw::{Gaussian, Guarantee, Real, Result, Sampler, Spec, Stream};
use rayon::prelude::*;

use faults::{FAULTS, Fault};
use subjects::Subject;

/// More than this in 1,000 would happen less than once in 10⁶ at a true rate of 5%.
const MAX_IN_1000: usize = 86;

/// Prints a table, and says whether its rates are as promised.
type Table = fn() -> Result<bool>;

fn main() -> Result<()> {
    let tables: [(&str, Table); 7] = [
        ("right", right_samplers),
        ("mesh", right_on_a_mesh),
        ("faults", faults),
        ("kernels", kernel_faults),
        ("chains", chain_verdicts),
        ("limits", divergence_limits),
        ("subtle", subtle::table),
    ];
    let wanted: Vec<String> = std::env::args().skip(1).collect();
    let mut missed = Vec::new();
    for (name, table) in tables {
        if wanted.is_empty() || wanted.iter().any(|other| other == name) {
            println!("\n{name}");
            missed.extend((!table()?).then_some(name));
        }
    }
    assert!(missed.is_empty(), "worse than promised: {missed:?}");
    Ok(())
}

/// One report for each seed. The first runs alone, and so builds the harness's reference once.
fn over_seeds(seeds: u64, judge: impl Fn(u64) -> Result<Report> + Sync) -> Result<Vec<Report>> {
    let first = judge(0);
    let rest: Vec<_> = (1..seeds).into_par_iter().map(&judge).collect();
    [first].into_iter().chain(rest).collect()
}

fn count(reports: &[Report], verdict: Verdict) -> usize {
    let verdicts = reports.iter().map(Report::verdict);
    verdicts.filter(|&other| other == verdict).count()
}

fn limits_above(reports: &[Report], kl: f64) -> usize {
    let limits = reports.iter().filter_map(|report| report.kl_lower);
    limits.filter(|&limit| limit > kl).count()
}

fn median_limit(reports: &[Report]) -> f64 {
    let mut limits: Vec<f64> = reports
        .iter()
        .filter_map(|report| report.kl_lower)
        .collect();
    limits.sort_by(f64::total_cmp);
    limits[limits.len() / 2]
}

fn draws<T: Real>(sampler: &mut dyn Sampler<T, 1>, count: usize, seed: u64) -> Result<Vec<T>> {
    let mut values = vec![T::zero(); count * sampler.shape()[0]];
    sampler.draw_range(seed, 0, &mut values)?;
    Ok(values)
}

fn right_samplers() -> Result<bool> {
    let membrane = |side| Subject::membrane(side, 1.0).map(|subject| subject.target);
    let named = |name, side| Subject::named(name, side).map(|subject| subject.target);
    let in_f32 = Problem::<f32>::named("lattice", Some(8))?;
    let mut kept = right_sampler("`lattice`, `f32`", in_f32.gaussian(), "cholesky", 300)?;
    for (name, target, spec, count) in [
        ("Membrane", membrane(8)?, "cholesky", 10),
        ("Membrane", membrane(8)?, "cholesky", 300),
        ("Membrane", membrane(8)?, "po", 300),
        ("Membrane", membrane(64)?, "tree", 200),
        ("`disk`", named("disk", 48)?, "tree", 200),
        ("`volume`", named("volume", 12)?, "tree", 200),
        ("`matern`", named("matern", 36)?, "dense", 200),
        ("Membrane", membrane(8)?, "gauss-seidel", 200),
        ("Membrane", membrane(8)?, "gauss-seidel", 2000),
        ("Membrane", membrane(8)?, "sor", 2000),
        ("Membrane", membrane(33)?, "gauss-seidel", 2000),
        ("Membrane", membrane(33)?, "sor", 2000),
    ] {
        kept &= right_sampler(name, &target, spec, count)?;
    }
    for (side, steps) in [(8, 4000), (33, 2000)] {
        let harness = Harness::new(&membrane(side)?, Options::default().alpha(0.05))?;
        let judge = |seed| harness.chains(&[&chains::exact_hmc(side, steps, seed)]);
        let label = format!("Membrane | {} | Exact HMC | {steps}", side * side);
        kept &= print_right(&label, &over_seeds(1000, judge)?);
    }
    Ok(kept)
}

fn right_on_a_mesh() -> Result<bool> {
    right_sampler("Mesh", &Subject::mesh(36)?.target, "cholesky", 200)
}

fn right_sampler<T: Real>(
    name: &str,
    target: &Gaussian<T, 1>,
    spec: &str,
    count: usize,
) -> Result<bool> {
    let harness = Harness::new(target, Options::default().alpha(0.05))?;
    let sampler = std::sync::Mutex::new(spec.parse::<Spec>()?.build(target)?);
    let reports = over_seeds(1000, |seed| {
        let mut own = sampler.lock().expect("no thread has panicked").fork()?;
        harness.draws(&draws(&mut *own, count, seed)?, own.guarantee())
    })?;
    let label = format!("{name} | {} | `{spec}` | {count}", target.sites());
    Ok(print_right(&label, &reports))
}

fn print_right(label: &str, reports: &[Report]) -> bool {
    let counts = [
        count(reports, Verdict::Fail),
        count(reports, Verdict::Inconclusive),
        limits_above(reports, 0.0),
    ];
    let [failed, in_doubt, above] = counts.map(|count| count as f64 / 10.0);
    println!("| {label} | {failed:.1}% | {in_doubt:.1}% | {above:.1}% |");
    counts[0].max(counts[2]) <= MAX_IN_1000
}

/// The reports on 200 draws of a wrong sampler.
fn fault_reports(
    harness: &Harness<f64>,
    sampler: &mut dyn Sampler<f64, 1>,
    seeds: std::ops::Range<u64>,
) -> Result<Vec<Report>> {
    let judge = |seed| harness.draws(&draws(sampler, 200, seed)?, Guarantee::Exact);
    seeds.map(judge).collect()
}

fn faults() -> Result<bool> {
    let subjects = [
        Subject::membrane(128, 0.1)?,
        Subject::named("disk", 128)?,
        Subject::named("volume", 32)?,
        Subject::mesh(128)?,
    ];
    let harnesses = subjects
        .iter()
        .map(|subject| Harness::new(&subject.target, Options::default()));
    let harnesses = harnesses.collect::<Result<Vec<_>>>()?;
    let mut kept = true;
    for (fault, name) in FAULTS {
        let cell = |(subject, harness): (&Subject, &Harness<f64>)| {
            let reports = fault_reports(harness, &mut *fault.sampler(subject)?, 0..20)?;
            let caught = count(&reports, Verdict::Fail);
            let place = worst_miss(fault, subject, &reports)
                .map_or(String::new(), |miss| format!(", within {miss}"));
            Ok((
                caught,
                format!("{caught} ({:.1}){place}", median_limit(&reports)),
            ))
        };
        let cells = subjects.par_iter().zip(&harnesses).map(cell);
        let (caught, texts): (Vec<usize>, Vec<String>) = cells.collect::<Result<_>>()?;
        println!("| {name} | {} |", texts.join(" | "));
        kept &= caught.iter().all(|&caught| caught >= 19);
    }
    Ok(kept)
}

/// How far the leading finding of any seed strays from a local fault.
fn worst_miss(fault: Fault, subject: &Subject, reports: &[Report]) -> Option<usize> {
    if fault.sites(subject).is_empty() {
        return None;
    }
    let leading = reports.iter().filter_map(|report| report.findings.first());
    leading
        .map(|finding| fault.miss(subject, finding).unwrap_or(subject.side))
        .max()
}

fn kernel_faults() -> Result<bool> {
    let (target, faults) = kernels::subject()?;
    let harness = Harness::new(&target, Options::default())?;
    let mut kept = true;
    for (name, draw) in faults {
        let reports = over_seeds(20, |seed| {
            let values = (0..200).flat_map(|number| draw(&mut Stream::new(seed, number)));
            harness.draws(&values.collect::<Vec<_>>(), Guarantee::Exact)
        })?;
        let caught = count(&reports, Verdict::Fail);
        println!("| {name} | {caught} ({:.1}) |", median_limit(&reports));
        kept &= caught >= 19;
    }
    Ok(kept)
}

fn chain_verdicts() -> Result<bool> {
    let mut kept = true;
    for case in chains::CASES {
        let subject = Subject::membrane(case.side, 1.0)?;
        let harness = Harness::new(&subject.target, Options::default())?;
        let reports = over_seeds(20, |seed| {
            let chains = (case.run)(&subject, seed)?;
            harness.chains(&chains.iter().map(Vec::as_slice).collect::<Vec<_>>())
        })?;
        let [passed, in_doubt, failed] = [Verdict::Pass, Verdict::Inconclusive, Verdict::Fail]
            .map(|verdict| count(&reports, verdict));
        let (name, side) = (case.name, case.side);
        println!("| {name} | {side}×{side} | {passed} | {in_doubt} | {failed} |");
        kept &= failed == if case.is_wrong { 20 } else { 0 };
    }
    Ok(kept)
}

/// The lower limit against the exact check's divergence, for the faults that are affine.
fn divergence_limits() -> Result<bool> {
    let subject = Subject::membrane(33, 0.1)?;
    let harness = Harness::new(&subject.target, Options::default())?;
    let (mut runs, mut too_high) = (0, 0);
    for (fault, name) in FAULTS {
        let exact = harness.exact(&mut *fault.sampler(&subject)?)?;
        let Some(kl) = exact.kl.filter(|kl| kl.is_finite()) else {
            continue;
        };
        let half = |seeds| fault_reports(&harness, &mut *fault.sampler(&subject)?, seeds);
        let (first, second) = rayon::join(|| half(0..100), || half(100..200));
        let reports = [first?, second?].concat();
        let above = limits_above(&reports, kl);
        let (median, share) = (median_limit(&reports), above as f64 / 2.0);
        println!("| {name} | {kl:.2} | {median:.2} | {share:.1}% |");
        runs += reports.len();
        too_high += above;
    }
    Ok(runs >= 1000 && 1000 * too_high <= MAX_IN_1000 * runs)
}
