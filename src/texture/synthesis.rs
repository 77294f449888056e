//! A result, and how much of it was copied.

use super::Exemplar;
use super::canvas::Canvas;
use super::connectivity::bodies;
use super::data::Given;
use crate::error::error;
use crate::field::shape;
use crate::{Field, Real, Result};

/// A resampled field, with the origin of each of its sites.
#[derive(Clone, Debug, PartialEq)]
pub struct Synthesis<T, const D: usize> {
    channels: Vec<Field<T, D>>,
    sources: Vec<[usize; D]>,
    levels: usize,
}

/// How much of a result is verbatim.
///
/// A plain copy passes every test of histograms and variograms, so look at this too.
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
        (canvas, levels): (Canvas, usize),
        data: &[Given],
    ) -> Result<Self> {
        let values: Vec<usize> = canvas
            .values
            .into_iter()
            .collect::<Option<_>>()
            .ok_or_else(|| error!(Invalid, "some sites could not be reached"))?;
        let channel = |(index, from): (usize, &Field<T, D>)| {
            let mut field: Vec<T> = values.iter().map(|&site| from.as_slice()[site]).collect();
            // The canvas had the exemplar's nearest value in the place of each datum.
            for (at, given) in data {
                field[shape::index(&shape, at.iter().copied())] = T::of(given[index]);
            }
            Field::new(shape, field)
        };
        let sides = &exemplar.features.shape;
        let strides = shape::strides(sides);
        let sources = canvas
            .sources
            .iter()
            .map(|source| std::array::from_fn(|axis| source / strides[axis] % sides[axis]))
            .collect();
        Ok(Self {
            channels: exemplar
                .channels
                .iter()
                .enumerate()
                .map(channel)
                .collect::<Result<_>>()?,
            sources,
            levels,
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

    /// The levels on which it was made.
    pub fn levels(&self) -> usize {
        self.levels
    }

    /// How much was copied. After filling a hole, the sites that were kept count as one copy.
    pub fn copying(&self) -> Copying {
        let grid = self.channels[0].shape();
        let (mut pairs, mut copied) = (0usize, 0usize);
        let patches = bodies(&grid, &|_| true, &mut |site, other, axis| {
            let mut expected = self.sources[site.min(other)];
            expected[axis] += 1;
            let is_copied = self.sources[site.max(other)] == expected;
            pairs += 1;
            copied += usize::from(is_copied);
            is_copied
        });
        Copying {
            share: copied as f64 / pairs.max(1) as f64,
            largest_patch: patches.into_iter().max().unwrap_or(0),
        }
    }
}
