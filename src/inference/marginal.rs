//! The unknown weights, drawn with the field integrated out.
//!
//! With shapes `αₖ = aₖ + rₖ/2` and rates `bₖ`, the log-weights have the density
//! `Σ (αₖ log wₖ − bₖ wₖ) − ½ (log det Q + misfit)`. If every weight is unknown, their common scale is
//! Gamma distributed given their ratios. It is then integrated out too, and drawn last, so that two
//! weights need only one slice update and successive sweeps are nearly independent.

use rand::Rng;

use super::gibbs::Unknown;
use super::slice;
use crate::{Evidence, Result};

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
        rate = misfit / 2.0
            + unknowns
                .iter()
                .map(|unknown| unknown.prior.rate * weights[unknown.term])
                .sum::<f64>();
        let powers: f64 = unknowns
            .iter()
            .map(|unknown| unknown.shape() * weights[unknown.term].ln())
            .sum();
        Ok(powers
            - log_det / 2.0
            - if scale_is_free {
                shape * rate.ln()
            } else {
                rate
            })
    };
    let mut level = log_density(weights)?;
    // About the width of a slice when a fifth of the field's modes are informed by the data.
    let width = (15.0 / (sites as f64).sqrt()).min(2.0);
    for &Unknown { term, .. } in &unknowns[usize::from(scale_is_free)..] {
        let start = (weights[term].ln(), level);
        (_, level) = slice(rng, start, width, &mut |log_weight| {
            weights[term] = log_weight.exp();
            log_density(weights)
        })?;
    }
    if scale_is_free {
        let scale = super::gibbs::draw_gamma(rng, shape, rate)?;
        weights.iter_mut().for_each(|weight| *weight *= scale);
    }
    Ok(())
}
