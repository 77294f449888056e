//! Tells an ill-conditioned target from an improper one, after a factor or a solve has failed.
//!
//! A sum of semidefinite terms has the same null space at any weights. So the terms are given equal
//! sizes, and the least eigenvalue of their sum is found in double-double arithmetic.

use std::sync::Arc;

use num_traits::Float;

use super::extended::assemble;
use super::part::Part;
use super::quadratic::Definition;
use super::{Constraints, Model};
use crate::linalg::frontal::{Recursion, Structure, eliminate_split};
use crate::linalg::ordering::minimum_degree;
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::{stored, vector};
use crate::{DoubleDouble, Noise, Real, Scratch, Stream};

/// Beyond these, the answer would take more than a few seconds.
const MAX_SITES: usize = 200_000;
const MAX_OPERATIONS: f64 = 3e8;
const MAX_CONSTRAINTS: usize = 100;

/// This share of the diagonal is added, so that a singular matrix has a factor.
const SHIFT: f64 = 1e-24;

/// A matrix that has no factor with this share added is indefinite beyond the round-off of `f64`.
const WIDE_SHIFT: f64 = 1e-12;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Diagnosis {
    /// The target is proper. Its matrix has about this condition number, once its diagonal is 1.
    Proper(f64),
    Improper,
    Indefinite,
    /// It is singular to the round-off of its own entries, or too large to examine.
    Unclear,
}

pub(super) fn diagnose<T: Real>(model: &Model<T>) -> Diagnosis {
    if model.sites() > MAX_SITES || model.sites() - model.dimension() > MAX_CONSTRAINTS {
        return Diagnosis::Unclear;
    }
    // A covariance that has an inverse is definite, so in the sum of equal sizes `I` stands for it.
    let of_matrix = |q| Part::Matrix {
        q,
        centre: Vec::new(),
        rhs: Vec::new(),
    };
    let parts = model.terms.iter().map(|term| match term.definition() {
        Definition::Covariance(_) | Definition::Kernel(_) | Definition::Spatial(_) => {
            let identity = sparse::diagonal_matrix(model.sites(), |_| 1.0);
            Some((of_matrix(term.sparse()?), of_matrix(identity)))
        }
        _ => {
            let part = term.part(&model.shape)?;
            let even = with_even_data(&part);
            Some((part, even))
        }
    });
    let parts: Option<(Vec<Part>, Vec<Part>)> = parts.collect();
    let constraints = model.constraints.as_deref();
    parts
        .and_then(|(parts, even)| {
            examine(&parts, &even, &model.weights, model.sites(), constraints)
        })
        .unwrap_or(Diagnosis::Unclear)
}

fn examine(
    parts: &[Part],
    even: &[Part],
    weights: &[f64],
    sites: usize,
    constraints: Option<&Constraints>,
) -> Option<Diagnosis> {
    let stated = assemble(&Vec::from_iter(parts), weights, sites);
    let tree = Arc::new(minimum_degree(&stated[0]).ok()?);
    if tree.operations() > MAX_OPERATIONS {
        return None;
    }
    let least = |matrix, shift| least_eigenvalue(&tree, matrix, shift, constraints);
    let rounding = even.iter().map(rounding).fold(0.0, f64::max);
    if least(&stated, WIDE_SHIFT.max(100.0 * rounding)).is_none() {
        return Some(Diagnosis::Indefinite);
    }
    let inverse_size = |part: &Part| {
        let [matrix, _] = assemble(&[part], &[1.0], sites);
        let largest = sparse::diagonal(&matrix).into_iter().fold(0.0, f64::max);
        if largest > 0.0 { largest.recip() } else { 1.0 }
    };
    let weights: Vec<f64> = even.iter().map(inverse_size).collect();
    let balanced = assemble(&Vec::from_iter(even), &weights, sites);
    let eigenvalue = least(&balanced, SHIFT).unwrap_or(0.0);
    Some(if eigenvalue <= 100.0 * SHIFT {
        Diagnosis::Improper
    } else if eigenvalue <= 100.0 * rounding {
        Diagnosis::Unclear
    } else {
        Diagnosis::Proper(least(&stated, SHIFT).unwrap_or(0.0).max(SHIFT).recip())
    })
}

/// The relative error of a part's entries. Short binary numbers, such as integers, have none.
fn rounding(part: &Part) -> f64 {
    let is_short = |value: &f64| value.to_bits().trailing_zeros() >= 36;
    match part {
        Part::Matrix { q, .. } if q.values().iter().all(is_short) => 0.0,
        Part::Matrix { q, .. } => stored::precision(q.values()),
        // Errors in `M` enter `Mᵀ M` squared, along a direction that it does not see.
        Part::Data { .. } => 0.0,
        Part::Given(part, _) => rounding(part),
    }
}

fn with_even_data(part: &Part) -> Part {
    match part.clone() {
        Part::Data {
            m,
            precisions,
            target,
        } => Part::Data {
            m,
            precisions: precisions.iter().map(|&p| f64::from(p > 0.0)).collect(),
            target,
        },
        Part::Given(part, substitution) => {
            Part::Given(Box::new(with_even_data(&part)), substitution)
        }
        matrix => matrix,
    }
}

/// The least eigenvalue against the diagonal, on the directions that the constraints leave free, by
/// inverse iteration. It is `None` if the shifted matrix has no factor.
fn least_eigenvalue(
    tree: &Arc<Structure>,
    [high, low]: &[Sparse; 2],
    shift: f64,
    constraints: Option<&Constraints>,
) -> Option<f64> {
    let positive = |entry: f64| if entry > 0.0 { entry } else { 1.0 };
    let scales: Vec<f64> = sparse::diagonal(high).into_iter().map(positive).collect();
    let added = sparse::diagonal_matrix(scales.len(), |site| shift * scales[site]);
    let low = sparse::weighted_sum(&[low, &added], &[1.0; 2]);
    let (factor, _) = eliminate_split::<DoubleDouble>(tree, high, &low).ok()?;
    let gains = conditioning(&factor, constraints);
    let mut v = vec![DoubleDouble::ZERO; scales.len()];
    Stream::new(0, 0).fill_normal(&mut v);
    let mut eigenvalue = 0.0;
    for _ in 0..4 {
        let length = |v: &[DoubleDouble]| {
            let squares = v.iter().zip(&scales).map(|(v, d)| v.high().powi(2) * d);
            squares.sum::<f64>().sqrt()
        };
        let before = length(&v);
        vector::update(&mut v, &scales, |v, scale| v * (scale / before).into());
        factor.solve(&mut v, &mut Scratch::new());
        // The second pass removes the round-off of the first.
        for (row, gain) in gains.iter().chain(&gains) {
            subtract(&mut v, gain, row);
        }
        eigenvalue = length(&v).recip();
    }
    Some(eigenvalue - shift)
}

/// For each constraint `c`, in turn: `c`, and the gain `k` with which `x − k cᵀx` meets it as well
/// as the earlier ones.
fn conditioning(
    factor: &Recursion<DoubleDouble>,
    constraints: Option<&Constraints>,
) -> Vec<(Vec<DoubleDouble>, Vec<DoubleDouble>)> {
    let mut gains: Vec<(Vec<_>, Vec<_>)> = Vec::new();
    for row in constraints.iter().flat_map(|all| all.matrix.row_iter()) {
        let mut c = vec![DoubleDouble::ZERO; row.ncols()];
        for (&site, &value) in row.col_indices().iter().zip(row.values()) {
            c[site] = value.into();
        }
        let mut gain = c.clone();
        factor.solve(&mut gain, &mut Scratch::new());
        for (earlier, earlier_gain) in gains.iter().chain(&gains) {
            subtract(&mut gain, earlier_gain, earlier);
        }
        let inverse = vector::own_dot(&c, &gain).recip();
        gains.push((c, gain.into_iter().map(|k| k * inverse).collect()));
    }
    gains
}

/// `x ← x − gain · cᵀx`.
fn subtract(x: &mut [DoubleDouble], gain: &[DoubleDouble], c: &[DoubleDouble]) {
    let residual = vector::own_dot(c, x);
    vector::update(x, gain, move |x, gain| x - gain * residual);
}
