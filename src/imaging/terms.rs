//! The places of the two terms in a restoration's Gaussian, and what steps read from them.

use crate::error::error;
use crate::inference::State;
use crate::model::quadratic::Definition;
use crate::{Operator, Real, Result};

/// The frames, `γₙ ‖y − P H x‖²`.
pub(super) const NOISE: usize = 0;

/// The scene's prior, `γₓ ‖D x‖²`.
pub(super) const PRIOR: usize = 1;

/// The camera `P H` and the data `y`, as the chain has them now.
pub(super) fn frames<T: Real>(state: &State<T>) -> Result<(&dyn Operator<T>, &[T])> {
    match state.model.terms[NOISE].definition() {
        Definition::Measurement {
            operator, target, ..
        } => Ok((operator, target)),
        _ => Err(error!(
            Invalid,
            "the frames' term was replaced by one with no data"
        )),
    }
}

/// The precisions of a term's first rows, at unit weight.
pub(super) fn precisions<T: Real>(state: &State<T>, term: usize, rows: usize) -> Vec<f64> {
    match state.model.terms[term].definition() {
        Definition::Measurement { noise, .. } => {
            (0..rows).filter_map(|row| noise.precision(row)).collect()
        }
        _ => Vec::new(),
    }
}
