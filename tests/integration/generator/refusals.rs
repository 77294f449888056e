//! Whether the reason for a refusal is true.

use gaussdraw::{Error, ErrorKind, Method, Spec};

use super::case::{Case, Operator, Prior, Term};
use super::outcome::{Fault, Outcome};
use super::reference::{Law, condition_on_the_way};

/// A refusal for round-off is true if a first-order bound on the error is within this factor of the
/// sampler's limit. The factor allows for sums over the sites, and for the caution of an estimate.
const MARGIN: f64 = 1000.0;

/// Beyond this condition number an iteration takes thousands of steps, and may give up.
const SLOW: f64 = 1e6;

fn fault(kind: &str, error: &Error) -> Fault {
    // The words without the figures and the place tell one kind of refusal from another.
    let text = error.to_string();
    let text = text.rsplit(".toml: ").next().unwrap_or_default();
    let words = text
        .split_whitespace()
        .filter(|word| !word.contains(|c: char| c.is_ascii_digit()));
    let words: Vec<&str> = words.take(12).collect();
    Fault::new(
        &format!("{kind}: {}", words.join(" ")),
        format!("{error:?}"),
    )
}

/// For a model that has no law, any refusal will do that does not claim the opposite.
pub fn of_no_law(error: &Error, outcome: Outcome) -> Result<Outcome, Fault> {
    if outcome == Outcome::Improper && error.to_string().contains("is proper") {
        return Err(fault("called proper", error));
    }
    Ok(outcome)
}

pub fn of_proper(case: &Case, law: &Law, spec: &Spec, error: &Error) -> Result<Outcome, Fault> {
    let text = error.to_string();
    // Only points and data at single sites may determine a trend, so far.
    if law.trend_lacks_points && text.contains("this trend needs") {
        return Ok(Outcome::TrendNeedsPoints);
    }
    let hedges = ["improper, or", "may be improper"];
    if text.contains("improper") && !hedges.iter().any(|hedge| text.contains(hedge)) {
        return Err(fault("called improper", error));
    }
    let blames_round_off = matches!(
        error.kind(),
        ErrorKind::NotPositiveDefinite | ErrorKind::NotConverged
    ) || text.contains("round-off");
    if blames_round_off && is_ill_conditioned(case, law, spec) {
        return Ok(Outcome::IllConditioned);
    }
    // The others must reach every target that is well conditioned.
    let may_give_up = !matches!(
        spec.method(),
        None | Some(Method::Dense | Method::Cholesky | Method::Tree | Method::Po)
    );
    let on_the_way = || condition_on_the_way(case);
    // `docs/samplers.md` promises a covariance only to `dense`, which does not invert it.
    let inverts = case.has_covariance()
        && !must_serve(case, spec)
        && text.contains("must invert the covariance");
    if (may_give_up || inverts)
        && text.contains("lose its digits")
        && case.scalar.epsilon() * on_the_way() * law.size.max(1.0) * MARGIN > 0.1
    {
        return Ok(Outcome::LosesDigits);
    }
    let is_slow = || {
        spec.method().is_some()
            && (law.condition * law.imbalance.powi(2) > SLOW || may_give_up && on_the_way() > SLOW)
    };
    match error.kind() {
        ErrorKind::NotConverged if !text.contains("round-off") && is_slow() => {
            Ok(Outcome::OwnLimit)
        }
        ErrorKind::Unsupported | ErrorKind::TooLarge if !must_serve(case, spec) => {
            Ok(Outcome::OwnLimit)
        }
        _ if blames_round_off => Err(fault("well conditioned, but refused", error)),
        _ => Err(fault("refused", error)),
    }
}

fn is_ill_conditioned(case: &Case, law: &Law, spec: &Spec) -> bool {
    let epsilon = case.scalar.epsilon();
    let is_direct = matches!(
        spec.method(),
        None | Some(Method::Dense | Method::Cholesky | Method::Tree)
    );
    let limit = match spec.method() {
        Some(Method::Fourier | Method::Embedding) => 0.1,
        _ if is_direct => 0.1,
        _ => spec
            .option("tolerance")
            .map_or(0.01, |text| text.parse().unwrap()),
    };
    // A factor does not mind the units of the sites, but a transform or an iteration does.
    let condition = law.condition
        * if is_direct {
            1.0
        } else {
            law.imbalance.powi(2)
        };
    let of_size = condition.sqrt() * law.constraint_condition * law.size.max(1.0);
    let bound = epsilon * condition.max(of_size);
    bound * MARGIN > limit || law.sensitivity(case, epsilon) * MARGIN > limit
}

/// Whether the case has what `docs/samplers.md` says that the sampler needs. It errs towards no.
fn must_serve(case: &Case, spec: &Spec) -> bool {
    let is_closure = |term: &Term| {
        matches!(
            term,
            Term::Measurement {
                operator: Operator::Closures(_),
                ..
            }
        )
    };
    let is_sparse = !case.has_covariance() && !case.terms.iter().any(is_closure);
    let is_singular = case.features.contains(&"singular covariance");
    match spec.method() {
        None | Some(Method::Dense) => {
            !is_singular
                || case
                    .priors()
                    .all(|prior| matches!(prior, Prior::Covariance(_)))
        }
        Some(Method::Cholesky | Method::Tree) => is_sparse,
        Some(Method::Po) => {
            is_sparse
                && matches!(
                    spec.option("preconditioner"),
                    None | Some("none" | "diagonal")
                )
        }
        _ => false,
    }
}
