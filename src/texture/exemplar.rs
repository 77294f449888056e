//! The example field, and the features by which its sites are compared.

use crate::error::ensure;
use crate::field::shape;
use crate::{Field, Real, Result};

/// Each category is a feature of its own.
const MAX_CATEGORIES: usize = 64;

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
    Scaled(f64, f64),
    /// A site of each category.
    Categories(Vec<usize>),
}

/// Planes of values in `[0, 1]`, end to end. The squared distance of two sites is summed over them.
#[derive(Clone, Debug)]
pub(super) struct Features {
    pub shape: Vec<usize>,
    pub values: Vec<f64>,
    pub categorical: bool,
}

impl<T: Real, const D: usize> Exemplar<T, D> {
    /// One channel. Distances are measured with its least value at 0 and its greatest at 1.
    pub fn grey(field: Field<T, D>) -> Result<Self> {
        Self::new(vec![field], None)
    }

    /// Any number of channels. Distances are measured with `range` scaled to `[0, 1]`, by default that of the values.
    pub fn new(channels: Vec<Field<T, D>>, range: Option<(f64, f64)>) -> Result<Self> {
        let (shape, mut values) = Self::checked(&channels)?;
        let (low, high) = range.unwrap_or_else(|| {
            values
                .iter()
                .fold((f64::INFINITY, f64::NEG_INFINITY), |(low, high), &value| {
                    (value.min(low), value.max(high))
                })
        });
        ensure!(
            range.is_none() || (high > low && (high - low).is_finite()),
            Invalid,
            "the range from {low} to {high} is empty"
        );
        let span = if high > low { high - low } else { 1.0 };
        values
            .iter_mut()
            .for_each(|value| *value = (*value - low) / span);
        ensure!(
            !values.iter().any(|value| value.abs() > 1e12),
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
            coding: Coding::Scaled(low, span),
        })
    }

    /// Each distinct value, or colour, is a category. Two sites are at distance 1 if they differ. There may be up to 64.
    pub fn categorical(channels: Vec<Field<T, D>>) -> Result<Self> {
        let (shape, values) = Self::checked(&channels)?;
        let plain = Features {
            shape,
            values,
            categorical: true,
        };
        let categories = plain.palette().sites;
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
        let plane = |&category: &usize| {
            let plain = &plain;
            (0..plain.sites()).map(move |site| {
                if plain.is_known(site) {
                    f64::from(plain.at(site).eq(plain.at(category))) * 0.5f64.sqrt()
                } else {
                    f64::NAN
                }
            })
        };
        let values = categories.iter().flat_map(plane).collect();
        Ok(Self {
            channels,
            features: Features { values, ..plain },
            coding: Coding::Categories(categories),
        })
    }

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
        let is = |site: usize| {
            self.channels
                .iter()
                .zip(values)
                .all(|(channel, value)| channel.as_slice()[site] == *value)
        };
        match &self.coding {
            Coding::Scaled(low, span) => values
                .iter()
                .map(|value| (value.widen() - low) / span)
                .collect(),
            Coding::Categories(sites) => sites
                .iter()
                .map(|&site| f64::from(is(site)) * 0.5f64.sqrt())
                .collect(),
        }
    }

    /// Its channels.
    pub fn channels(&self) -> &[Field<T, D>] {
        &self.channels
    }
}

/// The distinct values of an exemplar.
pub(super) struct Palette {
    /// One site for each.
    pub sites: Vec<usize>,
    /// For each known site, the place of its value in `sites`.
    pub entries: Vec<usize>,
}

impl Features {
    pub(super) fn sites(&self) -> usize {
        shape::len(&self.shape)
    }

    pub(super) fn at(&self, site: usize) -> impl Iterator<Item = f64> + Clone {
        self.values[site..].iter().step_by(self.sites()).copied()
    }

    pub(super) fn is_known(&self, site: usize) -> bool {
        !self.at(site).any(f64::is_nan)
    }

    pub(super) fn gap(&self, a: usize, b: usize) -> f64 {
        self.at(a)
            .zip(self.at(b))
            .map(|(a, b)| (a - b).powi(2))
            .sum()
    }

    pub(super) fn palette(&self) -> Palette {
        let mut known: Vec<usize> = (0..self.sites())
            .filter(|&site| self.is_known(site))
            .collect();
        known.sort_by(|&a, &b| {
            self.at(a)
                .partial_cmp(self.at(b))
                .unwrap_or(std::cmp::Ordering::Equal)
        });
        let mut palette = Palette {
            sites: Vec::new(),
            entries: vec![0; self.sites()],
        };
        for alike in known.chunk_by(|&a, &b| self.at(a).eq(self.at(b))) {
            alike
                .iter()
                .for_each(|&site| palette.entries[site] = palette.sites.len());
            palette.sites.push(alike[0]);
        }
        palette
    }

    /// The same planes on another grid, where `value(plane, coordinates)` gives each entry.
    pub(super) fn resampled(
        &self,
        shape: Vec<usize>,
        value: impl Fn(&[f64], &[usize]) -> f64,
    ) -> Self {
        let values = self
            .values
            .chunks_exact(self.sites())
            .flat_map(|plane| shape::map(&shape, |at| value(plane, at)))
            .collect();
        Self {
            shape,
            values,
            categorical: self.categorical,
        }
    }

    /// Half the size: every second site, or with `smooth` the mean of each block. Categories have no mean.
    pub(super) fn halved(&self, smooth: bool) -> Self {
        let block = shape::map(
            &vec![if smooth && !self.categorical { 2 } else { 1 }; self.shape.len()],
            <[usize]>::to_vec,
        );
        self.resampled(halved(&self.shape), |plane, at| {
            let site = |step: &Vec<usize>| {
                shape::index(
                    &self.shape,
                    (0..at.len()).map(|axis| (2 * at[axis] + step[axis]).min(self.shape[axis] - 1)),
                )
            };
            block.iter().map(|step| plane[site(step)]).sum::<f64>() / block.len() as f64
        })
    }
}

pub(super) fn halved(shape: &[usize]) -> Vec<usize> {
    shape.iter().map(|side| side.div_ceil(2)).collect()
}
