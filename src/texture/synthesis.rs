//! A result, and how much of it was copied.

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
        let grid = self.channels[0].shape();
        let strides = shape::strides(&grid);
        let mut pairs = 0usize;
        let mut copied = 0usize;
        let mut largest_patch = 0;
        let mut seen = vec![false; self.sources.len()];
        let mut stack = Vec::new();
        for start in 0..seen.len() {
            if seen[start] {
                continue;
            }
            // A flood fill over the pairs that were copied together finds one patch.
            seen[start] = true;
            stack.push(start);
            let mut size = 0;
            while let Some(site) = stack.pop() {
                size += 1;
                for (axis, step) in (0..D).flat_map(|axis| [(axis, -1), (axis, 1)]) {
                    let position = (site / strides[axis] % grid[axis]).checked_add_signed(step);
                    if position.is_none_or(|position| position >= grid[axis]) {
                        continue;
                    }
                    let other = site.wrapping_add_signed(step * strides[axis] as isize);
                    let mut expected = self.sources[site];
                    expected[axis] = expected[axis].wrapping_add_signed(step);
                    pairs += 1;
                    if self.sources[other] == expected {
                        copied += 1;
                        if !seen[other] {
                            seen[other] = true;
                            stack.push(other);
                        }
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
