//! A result, and the figures by which to judge it.

use super::Exemplar;
use super::canvas::Canvas;
use crate::error::error;
use crate::field::shape;
use crate::{Field, Real, Result};

/// A resampled field, with the origin of each of its sites.
#[derive(Clone, Debug, PartialEq)]
pub struct Synthesis<T, const D: usize> {
    channels: Vec<Field<T, D>>,
    sources: Vec<[usize; D]>,
}

/// How much of a result is verbatim. A plain copy passes every test of histograms and variograms, so look at this too.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Copying {
    /// The share of adjacent sites whose sources are adjacent in the same way.
    pub share: f64,
    /// The sites in the largest patch that such pairs connect.
    pub largest_patch: usize,
}

impl<T: Real, const D: usize> Synthesis<T, D> {
    pub(super) fn new(
        exemplar: &Exemplar<T, D>,
        shape: [usize; D],
        canvas: Canvas,
    ) -> Result<Self> {
        let values: Vec<usize> = canvas
            .values
            .into_iter()
            .collect::<Option<_>>()
            .ok_or_else(|| error!(Invalid, "some sites could not be reached"))?;
        let channel = |from: &Field<T, D>| {
            Field::new(
                shape,
                values.iter().map(|&site| from.as_slice()[site]).collect(),
            )
        };
        let (sides, strides) = (
            &exemplar.features.shape,
            shape::strides(&exemplar.features.shape),
        );
        let sources = canvas
            .sources
            .iter()
            .map(|source| std::array::from_fn(|axis| source / strides[axis] % sides[axis]))
            .collect();
        Ok(Self {
            channels: exemplar
                .channels
                .iter()
                .map(channel)
                .collect::<Result<_>>()?,
            sources,
        })
    }

    /// The field, in the exemplar's channels and units.
    pub fn channels(&self) -> &[Field<T, D>] {
        &self.channels
    }

    /// For each site in row-major order, the exemplar's site whose neighbourhood it matched.
    pub fn sources(&self) -> &[[usize; D]] {
        &self.sources
    }

    /// How much was copied. After filling a hole, the sites that were kept count as one copy.
    pub fn copying(&self) -> Copying {
        let (grid, strides) = (
            self.channels[0].shape(),
            shape::strides(&self.channels[0].shape()),
        );
        let (mut pairs, mut copied, mut largest_patch, mut seen) =
            (0usize, 0usize, 0, vec![false; self.sources.len()]);
        for start in 0..seen.len() {
            let (mut open, mut size) = (
                Vec::from_iter((!std::mem::replace(&mut seen[start], true)).then_some(start)),
                0,
            );
            while let Some(site) = open.pop() {
                size += 1;
                for (axis, step) in (0..D).flat_map(|axis| [(axis, -1), (axis, 1)]) {
                    if (site / strides[axis] % grid[axis])
                        .checked_add_signed(step)
                        .is_some_and(|at| at < grid[axis])
                    {
                        let (other, mut expected) = (
                            site.wrapping_add_signed(step * strides[axis] as isize),
                            self.sources[site],
                        );
                        expected[axis] = expected[axis].wrapping_add_signed(step);
                        let follows = self.sources[other] == expected;
                        (pairs, copied) = (pairs + 1, copied + usize::from(follows));
                        open.extend(
                            (follows && !std::mem::replace(&mut seen[other], true))
                                .then_some(other),
                        );
                    }
                }
            }
            largest_patch = largest_patch.max(size);
        }
        Copying {
            share: copied as f64 / pairs.max(1) as f64,
            largest_patch,
        }
    }
}

/// Half the mean squared difference at each lag from 1 to `lags`, pooled over the axes and without NaN.
pub fn variogram<T: Real, const D: usize>(field: &Field<T, D>, lags: usize) -> Vec<f64> {
    let (grid, values) = (field.shape(), field.as_slice());
    let at_lag = |lag: usize| {
        let along = |(&side, stride): (&usize, usize)| {
            (0..values.len())
                .filter(move |site| site / stride % side + lag < side)
                .map(move |site| (values[site] - values[site + lag * stride]).widen().powi(2))
        };
        let (sum, count) = grid
            .iter()
            .zip(shape::strides(&grid))
            .flat_map(along)
            .filter(|square| !square.is_nan())
            .fold((0.0, 0.0), |(sum, count), square| {
                (sum + square, count + 1.0)
            });
        sum / (2.0 * count)
    };
    (1..=lags).map(at_lag).collect()
}
