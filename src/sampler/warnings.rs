//! What the user of a sampler must be told, in the same words from the command and from a binding.

use super::round_off::ROUND_OFF_WARNING;
use crate::{Guarantee, Real};

pub(crate) fn of_sampler<T: Real>(
    name: &str,
    guarantee: Guarantee,
    round_off: Option<f64>,
) -> Vec<String> {
    let approximate = (guarantee == Guarantee::Approximate)
        .then(|| format!("`{name}` is approximate; `gaussdraw compare` measures its error"));
    let round_off = of_round_off(name, round_off, T::EPS > f64::EPSILON);
    round_off.into_iter().chain(approximate).collect()
}

/// A warning if a sampler's round-off is more than a user would expect of exact draws.
pub(crate) fn of_round_off(name: &str, round_off: Option<f64>, is_f32: bool) -> Option<String> {
    let round_off = round_off.filter(|&error| error > ROUND_OFF_WARNING)?;
    let advice = match is_f32 {
        true => "`--scalar f64` avoids that.",
        false => {
            "The target is ill-conditioned, or its values are large beside their standard deviations."
        }
    };
    Some(format!(
        "round-off may move the draws of `{name}` by about {round_off:.1e} standard deviations. {advice}"
    ))
}
