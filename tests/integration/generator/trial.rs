//! Gives one case to a few samplers.

use std::panic::{AssertUnwindSafe, catch_unwind};

use gaussdraw::{Method, Spec};

use super::answer::{Subject, subject};
use super::case::{Boundary, Case};
use super::outcome::{Fault, Outcome};
use super::reference::{Target, target};
use super::strategy::Dice;
use super::{accuracy, refusals};

const FACTORS: [&str; 2] = ["cholesky", "tree"];

const ITERATIONS: [&str; 9] = [
    "po",
    "po:tolerance=1e-4",
    "po:preconditioner=none",
    "po:preconditioner=diagonal",
    "po:preconditioner=circulant",
    "po:preconditioner=multigrid",
    "lanczos",
    "chebyshev",
    "rational",
];

/// Every sampler that promises independent draws.
pub fn samplers() -> impl Iterator<Item = &'static str> {
    let others = ["auto", "dense", "fourier", "embedding"];
    others.into_iter().chain(FACTORS).chain(ITERATIONS)
}

pub struct Trial {
    pub sampler: &'static str,
    pub outcome: Result<Outcome, Fault>,
}

fn chosen(case: &Case, target: &Target) -> Vec<&'static str> {
    let mut dice = Dice::new(!case.seed);
    let mut chosen = vec!["auto", "dense", dice.pick(&FACTORS), dice.pick(&ITERATIONS)];
    if case.has_kernel() {
        chosen.extend(["embedding", "lanczos"]);
    } else if case.boundary == Boundary::Periodic {
        chosen.push("fourier");
    }
    if !matches!(target, Target::Proper(_)) {
        chosen.extend(samplers().chain(Method::ALL.iter().map(|method| method.name())));
    }
    chosen.sort_unstable();
    chosen.dedup();
    chosen
}

/// With `only`, no other sampler is tried.
pub fn trials(case: &Case, only: Option<&'static str>) -> Vec<Trial> {
    let target = target(case);
    let subject = without_panic(|| Ok(subject(case)));
    let samplers = match (only, &subject) {
        (Some(only), _) => vec![only],
        (None, Ok(Ok(_))) => chosen(case, &target),
        (None, _) => vec!["auto"],
    };
    let trial = |sampler: &'static str| {
        let outcome = without_panic(|| {
            let subject = subject.as_ref().map_err(Fault::clone)?;
            let subject = subject.as_deref().map_err(Clone::clone);
            judge(case, &target, subject, &sampler.parse().unwrap())
        });
        Trial { sampler, outcome }
    };
    samplers.into_iter().map(trial).collect()
}

fn judge(
    case: &Case,
    target: &Target,
    subject: gaussdraw::Result<&dyn Subject>,
    spec: &Spec,
) -> Result<Outcome, Fault> {
    let outcome = match target {
        Target::Proper(law) => {
            return match subject.and_then(|subject| subject.answer(spec)) {
                Ok(answer) => accuracy::judge(case, law, &answer),
                Err(error) => refusals::of_proper(case, law, spec, &error),
            }
            .map_err(|fault| Fault {
                detail: format!(
                    "{} (condition {:.0e}, size {:.0e})",
                    fault.detail, law.condition, law.size
                ),
                ..fault
            });
        }
        Target::Improper => Outcome::Improper,
        Target::Contradictory => Outcome::Contradictory,
        Target::Unknown(why) => Outcome::Unknown(why),
    };
    match (subject.and_then(|subject| subject.set_up(spec)), outcome) {
        (_, Outcome::Unknown(_)) => Ok(outcome),
        (Err(error), _) => refusals::of_no_law(&error, outcome),
        (Ok(()), _) => Err(Fault::new(
            &format!("{outcome:?}, but accepted"),
            String::new(),
        )),
    }
}

fn without_panic<V>(work: impl FnOnce() -> Result<V, Fault>) -> Result<V, Fault> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|cause| {
        let text = cause.downcast_ref::<String>().map(String::as_str);
        let text = text.or(cause.downcast_ref::<&str>().copied());
        Err(Fault::new("panic", text.unwrap_or_default().into()))
    })
}
