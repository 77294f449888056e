//! Hard data: values that the result must have at given sites.

use super::Exemplar;
use super::canvas::{Canvas, Nearby};
use super::window::square;
use crate::error::{ensure, error};
use crate::field::shape;
use crate::{Real, Result};

/// A site reads at most this many data, the nearest.
const MAX_NEARBY: usize = 24;

/// A datum as the user gave it: its site, and its value in each channel.
pub(super) type Given = (Vec<usize>, Vec<f64>);

/// A datum on the canvas.
#[derive(Clone)]
pub(super) struct Datum {
    pub at: Vec<usize>,
    /// The site of the exemplar that has the nearest value.
    pub value: usize,
}

/// Checks the data against the result's shape and the exemplar's values.
pub(super) fn placed<T: Real, const D: usize>(
    data: &[Given],
    exemplar: &Exemplar<T, D>,
    sides: &[usize],
) -> Result<Vec<Datum>> {
    let features = &exemplar.features;
    let palette = if data.is_empty() {
        Vec::new()
    } else {
        features.palette().sites
    };
    let mut seen = std::collections::HashMap::new();
    let mut placed = Vec::new();
    for ((at, values), number) in data.iter().zip(1..) {
        ensure!(
            at.len() == D && at.iter().zip(sides).all(|(at, side)| at < side),
            Invalid,
            "datum {number} lies outside the {} result, whose sites count from 0",
            shape::text(&shape::squeeze(sides))
        );
        ensure!(
            values.len() == exemplar.channels.len() && values.iter().all(|value| value.is_finite()),
            Invalid,
            "datum {number} needs a finite value for each of the {} channels",
            exemplar.channels.len()
        );
        if let Some((earlier, other)) = seen.insert(at, (number, values)) {
            ensure!(
                other == values,
                Invalid,
                "data {earlier} and {number} give one site two values"
            );
            continue;
        }
        let own: Vec<T> = values.iter().map(|&value| T::of(value)).collect();
        let coded = exemplar.encode(&own);
        let distance = |&site: &usize| {
            features
                .at(site)
                .zip(&coded)
                .map(|(a, b)| (a - b).powi(2))
                .sum::<f64>()
        };
        let nearest = palette
            .iter()
            .copied()
            .min_by(|a, b| distance(a).total_cmp(&distance(b)));
        let value = nearest
            .filter(|&site| !features.categorical || exemplar.has(site, &own))
            .ok_or_else(|| {
                error!(
                    Invalid,
                    "datum {number} has the value {values:?}, which is no category of the exemplar"
                )
            })?;
        placed.push(Datum {
            at: at.clone(),
            value,
        });
    }
    Ok(placed)
}

/// Fixes the data that fall on the canvas, and shows each site those within `radius` steps of it.
pub(super) fn lay(data: &[Datum], canvas: &mut Canvas, exemplar: &[usize], radius: isize) {
    if data.is_empty() {
        return;
    }
    let stride = canvas.stride as isize;
    let window = square(exemplar, -radius, radius);
    let mut all = vec![Vec::new(); canvas.fixed.len()];
    for Datum { at, value } in data {
        let below: Vec<usize> = at.iter().map(|at| at / canvas.stride).collect();
        for steps in &window {
            let offset = |(&at, step): (&usize, &isize)| at as isize % stride - step * stride;
            let offset: Vec<isize> = at.iter().zip(steps).map(offset).collect();
            let Some((site, _)) = canvas.neighbour(&below, steps) else {
                continue;
            };
            if offset.iter().all(|&step| step == 0) {
                canvas.fix(site, *value);
            } else if offset.iter().all(|step| step.abs() <= radius * stride) {
                let square = offset
                    .iter()
                    .map(|&step| (step as f64 / stride as f64).powi(2))
                    .sum::<f64>();
                all[site].push(Nearby {
                    offset,
                    value: *value,
                    weight: (2.0 / (1.0 + square)).powi(2),
                });
            }
        }
    }
    for nearby in &mut all {
        nearby.sort_by(|a: &Nearby, b| b.weight.total_cmp(&a.weight));
        nearby.truncate(MAX_NEARBY);
    }
    canvas.data = all;
}
