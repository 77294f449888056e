//! Tails of the null distributions, far enough out for a false-failure rate of 10⁻³⁰.

use statrs::function::beta::beta_reg;
use statrs::function::gamma::{gamma_lr, gamma_ur};

use crate::linalg::special::{crossing, normal_cdf};

/// Beyond this, Wilson and Hilferty's cube root is more accurate than the series in `f64`.
const MANY_DEGREES: f64 = 1e6;

/// The normal deviate of a two-sided 95% interval.
pub(super) const Z_95: f64 = 1.959_963_984_540_054;

/// `ρ − 1 − ln ρ`: twice the divergence of `N(0, ρ)` from `N(0, 1)`.
pub(super) fn deviance(ratio: f64) -> f64 {
    let excess = ratio - 1.0;
    // Near 1 the difference cancels, and its series does not.
    if excess.abs() < 1e-3 {
        return excess * excess * (0.5 - excess * (1.0 / 3.0 - excess / 4.0));
    }
    if ratio == f64::INFINITY {
        ratio
    } else {
        excess - ratio.ln()
    }
}

/// `ln P(Z > z)`, also where the tail underflows.
pub(super) fn ln_normal_tail(z: f64) -> f64 {
    if z < 30.0 {
        return normal_cdf(-z).ln();
    }
    // Mills's ratio.
    -z * z / 2.0 - (z * std::f64::consts::TAU.sqrt()).ln()
}

/// The normal deviate whose tails are those of `χ²ₙ/n` at this ratio, by Barndorff-Nielsen's `r*`.
///
/// Far out, they are too heavy by at most the `1/(6n)` that Stirling's formula leaves.
pub(super) fn chi_square_score(ratio: f64, n: f64) -> f64 {
    let r = (n * deviance(ratio)).sqrt().copysign(ratio - 1.0);
    if (ratio - 1.0).abs() < 0.01 || !r.is_finite() {
        // The correction's limit at a ratio of 1.
        return r + (2.0 / n).sqrt() / 3.0;
    }
    r + ((ratio - 1.0) * (n / 2.0).sqrt() / r).ln() / r
}

/// A normal deviate whose tail is at least that of Student's law at `t` (Wallace, 1959).
pub(super) fn student_score(t: f64, degrees: f64) -> f64 {
    ((degrees - 0.5) * (t * t / degrees).ln_1p()).sqrt()
}

/// `P(X < x)` and `P(X > x)` for `X ~ χ²`.
pub(super) fn chi_square_tails(x: f64, degrees: f64) -> (f64, f64) {
    match x {
        ..=0.0 => (0.0, 1.0),
        _ if !x.is_finite() => (1.0, 0.0),
        _ if degrees > MANY_DEGREES => {
            let variance = 2.0 / (9.0 * degrees);
            let z = ((x / degrees).cbrt() - 1.0 + variance) / variance.sqrt();
            (normal_cdf(z), normal_cdf(-z))
        }
        _ => (
            gamma_lr(degrees / 2.0, x / 2.0),
            gamma_ur(degrees / 2.0, x / 2.0),
        ),
    }
}

/// The root mean square of this many standard normals is outside these limits with this chance.
pub(super) fn rms_limits(count: f64, chance: f64) -> (f64, f64) {
    let tails = |rms: f64| chi_square_tails(count * rms * rms, count);
    (
        crossing(20.0, |rms| tails(rms).0 > chance / 2.0),
        crossing(40.0, |rms| tails(rms).1 < chance / 2.0),
    )
}

/// The cosine between two white vectors of this length exceeds this in size with this chance.
pub(super) fn cosine_limit(len: f64, chance: f64) -> f64 {
    crossing(1.0, |cosine| {
        len > 1.0 && beta_reg((len - 1.0) / 2.0, 0.5, 1.0 - cosine * cosine) < chance
    })
}

/// An empirical distribution function strays this far with at most this chance (Massart, 1990).
pub(super) fn distribution_limit(count: f64, chance: f64) -> f64 {
    ((2.0 / chance).ln() / (2.0 * count)).sqrt()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::special::normal_limit;

    #[test]
    fn scores_have_the_tails_of_their_laws() {
        for n in [10.0, 199.0, 5000.0] {
            for chance in [0.3, 1e-3, 1e-12, 1e-25] {
                let (low, high) = rms_limits(n, 2.0 * chance);
                for z in [
                    -chi_square_score(low * low, n),
                    chi_square_score(high * high, n),
                ] {
                    let excess = ln_normal_tail(z) - chance.ln();
                    assert!(
                        (-1e-3..1.0 / (6.0 * n) + 1e-3).contains(&excess),
                        "{n} {chance}"
                    );
                }
            }
            for t in [1.0, 4.0, 9.0] {
                let exact = (beta_reg(n / 2.0, 0.5, n / (n + t * t)) / 2.0).ln();
                let excess = ln_normal_tail(student_score(t, n)) - exact;
                assert!((-1e-9..0.3).contains(&excess), "{n} {t}");
            }
        }
        assert!((ln_normal_tail(30.0) - ln_normal_tail(30.0 - 1e-9)).abs() < 0.01);
    }

    #[test]
    fn limits_match_closed_forms() {
        assert!((normal_limit(0.05) - 1.959_963_985).abs() < 1e-8);
        // χ² with two degrees is exponential, and a cosine in three dimensions is uniform.
        assert!((rms_limits(2.0, 2e-12).1.powi(2) + 1e-12f64.ln()).abs() < 1e-8);
        assert!((cosine_limit(3.0, 0.01) - 0.99).abs() < 1e-10);
        let (series, cube_root) = (
            rms_limits(MANY_DEGREES, 1e-9),
            rms_limits(MANY_DEGREES + 1e-3, 1e-9),
        );
        assert!(
            (series.0 - cube_root.0)
                .abs()
                .max((series.1 - cube_root.1).abs())
                < 1e-8
        );
    }
}
