//! The unknown weights, drawn with the field integrated out.
//!
//! With shapes `αₖ = aₖ + rₖ/2` and rates `bₖ`, the log-weights have the density
//! `Σ (αₖ log wₖ − bₖ wₖ) − ½ (log det Q + misfit)`. If every weight is unknown, their common scale
//! is Gamma distributed given their ratios. It is then integrated out too, and drawn last, so that
//! two weights need only one slice update and successive sweeps are nearly independent.

use rand::Rng;

use super::gibbs::{Unknown, draw_gamma};
use super::slice;
use crate::{Evidence, Result};

/// Over the root of the number of sites, this is about the width of a slice when the data inform a
/// fifth of the field's modes. It affects the cost, and not the law.
const SLICE_WIDTH: f64 = 15.0;

/// On a small field, a slice starts no wider than a factor of `e²`.
const MAX_SLICE_WIDTH: f64 = 2.0;

/// Updates the unknown weights.
///
/// `evidence` gives `None` for weights that are out of the scalar's range.
pub(super) fn update(
    unknowns: &[Unknown],
    sites: usize,
    weights: &mut [f64],
    rng: &mut dyn Rng,
    evidence: &mut dyn FnMut(&[f64]) -> Result<Option<Evidence>>,
) -> Result<()> {
    let shape = unknowns.iter().map(Unknown::shape).sum::<f64>() - sites as f64 / 2.0;
    let scale_is_free = unknowns.len() == weights.len() && shape > 0.0;
    let mut rate = f64::NAN;
    let mut log_density = |weights: &[f64]| {
        let Some(Evidence {
            log_det, misfit, ..
        }) = evidence(weights)?
        else {
            return Ok(f64::NEG_INFINITY);
        };
        let prior_rate: f64 = unknowns
            .iter()
            .map(|unknown| unknown.rate() * weights[unknown.term])
            .sum();
        rate = misfit / 2.0 + prior_rate;
        let powers: f64 = unknowns
            .iter()
            .map(|unknown| unknown.shape() * weights[unknown.term].ln())
            .sum();
        // Scaling every weight by `c` multiplies the density by `c^shape exp(−(c − 1) rate)`. So
        // integrating over `log c` turns `exp(−rate)` into `rate^(−shape)`.
        let decay = if scale_is_free {
            shape * rate.ln()
        } else {
            rate
        };
        Ok(powers - log_det / 2.0 - decay)
    };

    // With a free scale only the ratios matter, so the first weight stays as their reference.
    let sampled = if scale_is_free {
        &unknowns[1..]
    } else {
        unknowns
    };
    let width = (SLICE_WIDTH / (sites as f64).sqrt()).min(MAX_SLICE_WIDTH);
    let mut current = log_density(weights)?;
    for &Unknown { term, .. } in sampled {
        let start = weights[term].ln();
        (_, current) = slice(rng, start, current, width, &mut |log_weight| {
            weights[term] = log_weight.exp();
            log_density(weights)
        })?;
    }
    if scale_is_free {
        // The last evaluation was at the weights that were kept, so `rate` is theirs.
        let scale = draw_gamma(rng, shape, rate)?;
        for weight in weights {
            *weight *= scale;
        }
    }
    Ok(())
}
