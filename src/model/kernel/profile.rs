//! A correlation as a function of `t`, the distance in ranges.

use std::f64::consts::{LOG2_E, PI};
use std::sync::{Arc, OnceLock};

use crate::DoubleDouble;
use crate::field::simd::vectorised;

#[derive(Clone)]
pub(super) enum Profile {
    /// With this smoothness.
    Matern(f64, Table),
    /// With this power.
    Powered(f64, Table),
    Gaussian,
    Spherical,
    Cubic,
    Nugget,
}

impl Profile {
    pub(super) fn at(&self, t: f64) -> f64 {
        match *self {
            Self::Matern(smoothness, _) => matern(smoothness, (2.0 * smoothness).sqrt() * t),
            Self::Powered(power, _) => (-t.powf(power)).exp(),
            Self::Gaussian => (-t * t / 2.0).exp(),
            Self::Spherical => spherical(t),
            Self::Cubic => cubic(t),
            Self::Nugget => f64::from(t == 0.0),
        }
    }

    /// A distance beyond which it is below the round-off of 1. Every profile falls steadily.
    pub(super) fn support(&self) -> f64 {
        let mut distances = (0..100).map(|step| 1.05f64.powi(step));
        let beyond = distances.find(|&t| self.at(t).abs() <= f64::EPSILON / 4.0);
        beyond.unwrap_or(f64::INFINITY)
    }

    /// Adds `variance` times the correlation at each distance to `out`. It agrees with
    /// [`at`](Self::at) to round-off, and is several times faster.
    pub(super) fn add_to(&self, out: &mut [f64], variance: f64, distances: &[f64]) {
        macro_rules! add {
            (|$t:ident| $correlation:expr) => {
                vectorised(
                    #[inline(always)]
                    || {
                        for (out, &$t) in out.iter_mut().zip(distances) {
                            *out += variance * $correlation;
                        }
                    },
                )
            };
        }
        let [root_3, root_5] = [3.0, 5.0].map(f64::sqrt);
        match self {
            Self::Matern(0.5, _) => add!(|t| decay(t)),
            Self::Matern(1.5, _) => add!(|t| (1.0 + root_3 * t) * decay(root_3 * t)),
            Self::Matern(2.5, _) => {
                add!(|t| (1.0 + root_5 * t + 5.0 / 3.0 * t * t) * decay(root_5 * t));
            }
            Self::Matern(_, table) | Self::Powered(_, table) => {
                let pieces = table.0.get_or_init(|| pieces(|t| self.at(t)));
                add!(|t| interpolated(pieces, t).unwrap_or_else(|| self.at(t)));
            }
            Self::Gaussian => add!(|t| decay(t * t / 2.0)),
            Self::Spherical => add!(|t| spherical(t)),
            Self::Cubic => add!(|t| cubic(t)),
            Self::Nugget => add!(|t| f64::from(t == 0.0)),
        }
    }
}

#[inline(always)]
fn spherical(t: f64) -> f64 {
    let t = if t > 1.0 { 1.0 } else { t };
    1.0 - t * (1.5 - 0.5 * t * t)
}

#[inline(always)]
fn cubic(t: f64) -> f64 {
    let t = if t > 1.0 { 1.0 } else { t };
    let square = t * t;
    1.0 - square * (7.0 - t * (8.75 - square * (3.5 - 0.75 * square)))
}

/// `1/k!`.
const TAYLOR: [f64; 14] = {
    let (mut terms, mut order) = ([1.0; 14], 1);
    while order < terms.len() {
        terms[order] = terms[order - 1] / order as f64;
        order += 1;
    }
    terms
};

/// `exp(−x)` for `x ≥ 0`, with no call or branch, so that a loop over it is vectorised. Values below
/// 10⁻¹⁰⁰ become zero, since their products would be subnormal and slow.
#[inline(always)]
fn decay(x: f64) -> f64 {
    // Adding this leaves a rounded number in the low bits.
    const SHIFT: f64 = 1.5 * (1u64 << 52) as f64;
    const LN_2: [f64; 2] = [6.931_471_803_691_238e-1, 1.908_214_929_270_587_7e-10];

    // exp(−x) = 2ᵏ exp(r), with |r| ≤ ½ ln 2.
    let shifted = SHIFT - x * LOG2_E;
    let k = shifted - SHIFT;
    let r = -x - k * LN_2[0] - k * LN_2[1];
    // The even and the odd terms are summed apart, which halves the chain of dependent steps.
    let square = r * r;
    let (mut even, mut odd) = (TAYLOR[12], TAYLOR[13]);
    for order in [10, 8, 6, 4, 2] {
        even = even * square + TAYLOR[order];
        odd = odd * square + TAYLOR[order + 1];
    }
    let sum = r + square * (even + r * odd);
    let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
    if x > 230.0 { 0.0 } else { (1.0 + sum) * power }
}

/// A costly profile as a Chebyshev series on each eighth of an octave. It is built on first use.
#[derive(Clone, Default)]
pub(super) struct Table(Arc<OnceLock<Vec<Piece>>>);

/// This many terms are right to round-off.
type Piece = [f64; 13];

/// The exponent and the first three bits of a distance number its piece.
const PIECE_SHIFT: u32 = 49;

/// The table covers the distances from 2⁻²⁴ to 2²⁴.
const FIRST_PIECE: u64 = (1023 - 24) * 8;
const PIECES: u64 = 48 * 8;

fn pieces(profile: impl Fn(f64) -> f64) -> Vec<Piece> {
    let angles: Piece = std::array::from_fn(|node| PI * (node as f64 + 0.5) / 13.0);
    let piece = |number: u64| {
        let [low, high] = [number, number + 1].map(|end| f64::from_bits(end << PIECE_SHIFT));
        let values = angles.map(|angle| profile(low + (high - low) * (1.0 + angle.cos()) / 2.0));
        let mean = values.iter().sum::<f64>() / 13.0;
        std::array::from_fn(|order| {
            let terms = (0..13).map(|at| (values[at] - mean) * (order as f64 * angles[at]).cos());
            if order == 0 {
                mean
            } else {
                terms.sum::<f64>() * 2.0 / 13.0
            }
        })
    };
    (FIRST_PIECE..FIRST_PIECE + PIECES).map(piece).collect()
}

#[inline(always)]
fn interpolated(pieces: &[Piece], t: f64) -> Option<f64> {
    let bits = t.to_bits();
    let piece = pieces.get((bits >> PIECE_SHIFT).wrapping_sub(FIRST_PIECE) as usize)?;
    let x = (bits % (1 << PIECE_SHIFT)) as f64 / (1u64 << (PIECE_SHIFT - 1)) as f64 - 1.0;
    // Clenshaw's recurrence.
    let (mut next, mut after) = (0.0, 0.0);
    for coefficient in piece[1..].iter().rev() {
        (next, after) = ((coefficient - after) + 2.0 * x * next, next);
    }
    Some(piece[0] + (x * next - after))
}

/// `2^(1−ν)/Γ(ν) · x^ν K_ν(x)`.
fn matern(smoothness: f64, x: f64) -> f64 {
    // The roughest kernel is then within 1e-30 of 1, and the integral's peak would overflow.
    if x < 1e-300 {
        return 1.0;
    }
    if x.is_nan() {
        return x;
    }
    // Even the smoothest kernel is below 1e-300 here.
    if x > 900.0 {
        return 0.0;
    }
    match smoothness {
        0.5 => (-x).exp(),
        1.5 => (1.0 + x) * (-x).exp(),
        2.5 => (1.0 + x + x * x / 3.0) * (-x).exp(),
        _ => matern_by_quadrature(smoothness, x),
    }
}

/// The correlation is the mean of `exp(−x²/4u)` over `u ~ Gamma(ν)`. With `u = ν eˢ` the trapezoidal
/// rule converges geometrically, and no large terms cancel in the exponent. Kriging from close data
/// would magnify even a few more roundings.
fn matern_by_quadrature(smoothness: f64, x: f64) -> f64 {
    // The integrand's peak has a width of about `1/√(x + ν)`, and the step is a fraction of that.
    let step = 0.6 / (8.0 + x + smoothness).sqrt();
    let peak = (((1.0 + (x / smoothness).hypot(1.0)) / 2.0).ln() / step) as i32;
    let integrand = |node: i32| {
        let s = step * f64::from(node);
        let of_lag = (x * (-s / 2.0).exp()).powi(2) / (4.0 * smoothness);
        (smoothness * (s - s.exp_m1()) - of_lag).exp()
    };
    let mut sum = DoubleDouble::from(integrand(peak));
    for side in [-1, 1] {
        for term in (1..).map(|count| integrand(peak + side * count)) {
            sum += term.into();
            // Later terms are below the round-off of the sum.
            if term <= 1e-19 * sum.high() {
                break;
            }
        }
    }
    let whole = smoothness.exp() * libm::tgamma(smoothness) / smoothness.powf(smoothness);
    step * sum.high() / whole
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn materns_integral_is_right_to_a_few_roundings() {
        for x in (-40..10).map(|power| 1.5f64.powi(power)) {
            let error = matern_by_quadrature(2.5, x) - matern(2.5, x);
            assert!(error.abs() <= 4.0 * f64::EPSILON, "{error:e} at {x}");
        }
        for smoothness in [1.0, 4.0, 12.5, 50.0] {
            let error = matern_by_quadrature(smoothness, 1e-12) - 1.0;
            assert!(
                error.abs() <= 4.0 * f64::EPSILON,
                "{error:e} for {smoothness}"
            );
        }
    }

    #[test]
    fn the_fast_forms_agree_with_the_formulas() {
        let mut profiles = vec![Profile::Gaussian, Profile::Cubic, Profile::Nugget];
        for smoothness in [0.05, 0.5, 1.0, 1.5, 2.5, 3.7] {
            profiles.push(Profile::Matern(smoothness, Table::default()));
        }
        profiles.extend([0.3, 1.5, 2.0].map(|power| Profile::Powered(power, Table::default())));
        let mut distances: Vec<f64> = (-3000..3000).map(|at| 1.007f64.powi(at)).collect();
        distances.push(0.0);
        for profile in profiles {
            let mut fast = vec![0.0; distances.len()];
            profile.add_to(&mut fast, 1.0, &distances);
            for (&t, fast) in distances.iter().zip(fast) {
                assert!((fast - profile.at(t)).abs() < 3e-14, "{fast} at {t}");
            }
        }
    }
}
