//! `A^−½ z ≈ Σⱼ wⱼ (A + tⱼ I)⁻¹ z`, from a contour integral (Hale, Higham and Trefethen, 2008).
//!
//! All the shifted systems share one Krylov space, so one pass of Lanczos's recurrence solves them.

use std::f64::consts::PI;

use super::lanczos::{MAX_STEPS, Visit};
use crate::error::ensure;
use crate::linalg::vector;
use crate::{DrawInfo, Real, Result};

/// More would gain nothing at any condition number that `f64` can hold.
pub(super) const MAX_NODES: usize = 64;

pub(super) struct Rational {
    /// Each shift `tⱼ` with its weight `wⱼ`.
    nodes: Vec<(f64, f64)>,
    /// The ends of the spectrum.
    interval: (f64, f64),
}

/// The elimination of `T + t I`, as far as it has come.
#[derive(Clone, Copy)]
struct Elimination {
    /// What the last row takes from the next pivot.
    eliminated: f64,
    /// The last entry below the diagonal of the unit triangle.
    multiplier: f64,
    /// The residual, with its sign.
    residual: f64,
}

impl Rational {
    /// The fewest nodes for this relative error. With `J` it is close to `4 exp(−2π²J/ln 16κ)`.
    pub(super) fn nodes_for((low, high): (f64, f64), error: f64) -> usize {
        let nodes = (4.0 / error).ln() * (16.0 * high / low).ln() / (2.0 * PI * PI);
        (nodes.ceil() as usize).clamp(1, MAX_NODES)
    }

    pub(super) fn new((low, high): (f64, f64), count: usize) -> Self {
        let means = Means::new((low / high).sqrt());
        let step = means.quarter_period() / count as f64;
        let node = |j: usize| {
            let (sn, cn) = means.amplitude((j as f64 + 0.5) * step).sin_cos();
            let dn = (cn * cn + sn * sn * low / high).sqrt();
            (
                low * (sn / cn).powi(2),
                2.0 * step * low.sqrt() / PI * dn / (cn * cn),
            )
        };
        Self {
            nodes: (0..count).map(node).collect(),
            interval: (low, high),
        }
    }

    /// The number of directions that a draw keeps, one for each node.
    pub(super) fn len(&self) -> usize {
        self.nodes.len()
    }

    /// Adds the sum to `out`, with at most this error of the solves in the `A`-norm. `run` makes the
    /// basis from `z`, which has this length.
    pub(super) fn add_from<T: Real>(
        &self,
        run: &mut dyn FnMut(&mut Visit<T>) -> Result<()>,
        length: f64,
        tolerance: f64,
        out: &mut [T],
        directions: &mut [T],
    ) -> Result<DrawInfo> {
        // A residual `r` leaves an error of at most `‖r‖ max √λ/(λ + t)`.
        let error_of = |&(shift, weight): &(f64, f64), state: &Elimination| {
            let worst = shift.clamp(self.interval.0, self.interval.1);
            weight * state.residual.abs() * worst.sqrt() / (worst + shift)
        };
        let first = Elimination {
            eliminated: 0.0,
            multiplier: 0.0,
            residual: length,
        };
        let mut states = [first; MAX_NODES];
        let (mut steps, mut error) = (0, 0.0);
        directions.fill(T::zero());
        run(&mut |v, (alpha, beta)| {
            error = 0.0;
            let systems = self.nodes.iter().zip(&mut states);
            for ((node, state), p) in systems.zip(directions.chunks_exact_mut(v.len())) {
                // Systems with large shifts finish early.
                if error_of(node, state) > tolerance / (4 * self.len()) as f64 {
                    let pivot = alpha + node.0 - state.eliminated;
                    let multiplier = T::of(state.multiplier);
                    vector::update(p, v, |p, v| v - multiplier * p);
                    vector::add_scaled(out, node.1 * state.residual / pivot, p);
                    state.multiplier = beta / pivot;
                    state.eliminated = beta * state.multiplier;
                    state.residual *= -state.multiplier;
                }
                error += error_of(node, state);
            }
            steps += 1;
            error > tolerance && steps < MAX_STEPS
        })?;
        ensure!(
            steps < MAX_STEPS,
            NotConverged,
            "the shifted solves did not converge in {MAX_STEPS} steps"
        );
        Ok(DrawInfo {
            iterations: steps,
            error: Some(error),
            ..DrawInfo::default()
        })
    }
}

/// The steps of the arithmetic–geometric mean, which give Jacobi's elliptic functions.
struct Means {
    /// Half the difference of each pair, over its arithmetic mean.
    ratios: Vec<f64>,
    limit: f64,
}

impl Means {
    /// For the parameter `1 − complement²`.
    fn new(complement: f64) -> Self {
        let (mut a, mut b) = (1.0, complement);
        let mut ratios = Vec::new();
        while a - b > 4.0 * f64::EPSILON * a {
            ratios.push((a - b) / (a + b));
            (a, b) = ((a + b) / 2.0, (a * b).sqrt());
        }
        Self { ratios, limit: a }
    }

    /// The complete elliptic integral `K`.
    fn quarter_period(&self) -> f64 {
        PI / (2.0 * self.limit)
    }

    /// The angle whose sine and cosine are `sn u` and `cn u`.
    fn amplitude(&self, u: f64) -> f64 {
        let last = (self.ratios.len() as f64).exp2() * self.limit * u;
        self.ratios.iter().rfold(last, |angle, ratio| {
            (angle + (ratio * angle.sin()).asin()) / 2.0
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn four_nodes_on_two_decades_have_their_known_values() {
        let shifts = [0.229203, 3.564347, 28.055633, 436.294754];
        let weights = [0.6528575, 1.278804, 3.587765, 28.483830];
        for (j, (shift, weight)) in Rational::new((1.0, 100.0), 4).nodes.into_iter().enumerate() {
            assert!(
                (shift - shifts[j]).abs() < 1e-6 && (weight - weights[j]).abs() < 1e-6,
                "{shift} {weight}"
            );
        }
    }

    #[test]
    fn the_greatest_error_is_the_known_one_and_sets_the_number_of_nodes() {
        for (kappa, count, known) in [
            (1e2, 4, 8.93e-5),
            (1e2, 8, 2.00e-9),
            (1e4, 4, 5.51e-3),
            (1e4, 8, 7.56e-6),
            (1e4, 16, 1.43e-11),
            (1e8, 4, 9.87e-2),
            (1e8, 8, 2.32e-3),
            (1e8, 16, 1.35e-6),
        ] {
            let rational = Rational::new((1.0, kappa), count);
            let error_at = |step: u32| {
                let lambda: f64 = kappa.powf(f64::from(step) / 4000.0);
                let sum: f64 = rational.nodes.iter().map(|(t, w)| w / (lambda + t)).sum();
                (sum * lambda.sqrt() - 1.0).abs()
            };
            let error = (0..=4000).map(error_at).fold(0.0, f64::max);
            assert!(
                (error / known - 1.0).abs() < 0.01,
                "{kappa} {count}: {error}"
            );
            assert_eq!(Rational::nodes_for((1.0, kappa), 1.1 * known), count);
        }
    }
}
