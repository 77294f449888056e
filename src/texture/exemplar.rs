//! The example field, and how its values are coded as features.

use super::features::Features;
use crate::error::ensure;
use crate::field::shape;
use crate::{Field, Real, Result};

/// Each category is a plane of features, so time and memory grow with their number. The limit also
/// catches a grey image that was called categorical by mistake.
const MAX_CATEGORIES: usize = 64;

/// The search squares and sums features in `f32`, which overflows at 3 · 10³⁸. This leaves room.
pub(super) const MAX_FEATURE: f64 = 1e12;

/// The field to learn from. A site with NaN in any channel is never used.
#[derive(Clone, Debug)]
pub struct Exemplar<T, const D: usize> {
    pub(super) channels: Vec<Field<T, D>>,
    pub(super) features: Features,
    coding: Coding,
}

#[derive(Clone, Debug)]
enum Coding {
    /// The value that becomes 0, and the span that becomes 1.
    Scaled { low: f64, span: f64 },
    /// A site of each category that has a plane.
    Categories(Vec<usize>),
}

/// A category's feature, such that two sites that differ are at distance 1. They differ in two
/// planes, unless there is only one.
fn one_hot(is_member: bool, planes: usize) -> f64 {
    f64::from(is_member) * if planes == 1 { 1.0 } else { 0.5f64.sqrt() }
}

impl<T: Real, const D: usize> Exemplar<T, D> {
    /// One channel. Distances are measured with its least value at 0 and its greatest at 1.
    pub fn grey(field: Field<T, D>) -> Result<Self> {
        Self::new(vec![field], None)
    }

    /// Any number of channels. Distances are measured with `range` scaled to `[0, 1]`, by default
    /// that of the values.
    pub fn new(channels: Vec<Field<T, D>>, range: Option<(f64, f64)>) -> Result<Self> {
        let (shape, mut values) = Self::checked(&channels)?;
        let (low, high) = range.unwrap_or_else(|| {
            let low = values
                .iter()
                .fold(f64::INFINITY, |low, value| value.min(low));
            let high = values
                .iter()
                .fold(f64::NEG_INFINITY, |high, value| value.max(high));
            (low, high)
        });
        ensure!(
            range.is_none() || (high > low && (high - low).is_finite()),
            Invalid,
            "the range from {low} to {high} is empty"
        );
        let span = if high > low { high - low } else { 1.0 };
        for value in &mut values {
            *value = (*value - low) / span;
        }
        ensure!(
            !values.iter().any(|value| value.abs() > MAX_FEATURE),
            Invalid,
            "the exemplar lies far outside the range from {low} to {high}"
        );
        Ok(Self {
            channels,
            features: Features {
                shape,
                values,
                categorical: false,
            },
            coding: Coding::Scaled { low, span },
        })
    }

    /// Each distinct value, or colour, is a category. Two sites are at distance 1 if they differ.
    /// There may be up to 64.
    pub fn categorical(channels: Vec<Field<T, D>>) -> Result<Self> {
        let (shape, values) = Self::checked(&channels)?;
        let plain = Features {
            shape,
            values,
            categorical: true,
        };
        let mut categories = plain.palette().sites;
        ensure!(
            !categories.is_empty(),
            Invalid,
            "no site of the exemplar is known in every channel"
        );
        ensure!(
            categories.len() <= MAX_CATEGORIES,
            Invalid,
            "the exemplar has {} distinct values, too many for categories",
            categories.len()
        );
        // One plane tells two categories apart, in half the time.
        if categories.len() == 2 {
            categories.pop();
        }
        let mut values = Vec::with_capacity(categories.len() * plain.sites());
        for &category in &categories {
            for site in 0..plain.sites() {
                values.push(if plain.is_known(site) {
                    one_hot(plain.at(site).eq(plain.at(category)), categories.len())
                } else {
                    f64::NAN
                });
            }
        }
        Ok(Self {
            channels,
            features: Features { values, ..plain },
            coding: Coding::Categories(categories),
        })
    }

    /// The channels' one shape, and their values end to end.
    fn checked(channels: &[Field<T, D>]) -> Result<(Vec<usize>, Vec<f64>)> {
        ensure!(
            !channels.is_empty()
                && channels
                    .iter()
                    .all(|channel| channel.shape() == channels[0].shape()),
            Shape,
            "an exemplar needs channels of one shape"
        );
        shape::checked_len(&channels[0].shape())?;
        let values: Vec<f64> = channels
            .iter()
            .flat_map(Field::as_slice)
            .map(|value| value.widen())
            .collect();
        ensure!(
            !values.iter().any(|value| value.is_infinite()),
            NotFinite,
            "the exemplar has an infinite value"
        );
        ensure!(
            values.iter().any(|value| !value.is_nan()),
            Invalid,
            "the exemplar has no known value"
        );
        Ok((channels[0].shape().to_vec(), values))
    }

    /// The features of a site with these values.
    pub(super) fn encode(&self, values: &[T]) -> Vec<f64> {
        match &self.coding {
            Coding::Scaled { low, span } => values
                .iter()
                .map(|value| (value.widen() - low) / span)
                .collect(),
            Coding::Categories(sites) => sites
                .iter()
                .map(|&site| one_hot(self.has(site, values), sites.len()))
                .collect(),
        }
    }

    pub(super) fn has(&self, site: usize, values: &[T]) -> bool {
        let own = self.channels.iter().map(|channel| channel.as_slice()[site]);
        own.eq(values.iter().copied())
    }

    /// Its distinct values in rising order, each with one number for each channel. It is `None` if
    /// there are more than `most`.
    pub fn distinct_values(&self, most: usize) -> Option<Vec<Vec<T>>> {
        let sites = self.features.palette().sites;
        let of_site = |site: usize| {
            self.channels
                .iter()
                .map(|channel| channel.as_slice()[site])
                .collect()
        };
        let mut values: Vec<Vec<T>> = (sites.len() <= most)
            .then_some(sites)?
            .into_iter()
            .map(of_site)
            .collect();
        values.sort_by(|a, b| a.partial_cmp(b).unwrap_or(std::cmp::Ordering::Equal));
        Some(values)
    }

    /// Its channels.
    pub fn channels(&self) -> &[Field<T, D>] {
        &self.channels
    }
}
