//! A convolution's kernel, and the padded box in which it works.

use std::sync::{Arc, OnceLock};

use super::padding::Padding;
use crate::Boundary;
use crate::field::shape;
use crate::once::once;
use crate::operator::symbol::Filter;

/// With more non-zero entries than this, a kernel is applied by transforms. The rule of thumb is
/// that a pair of them costs as much as direct sums over an 8×8 kernel.
const SHORT_KERNEL: usize = 64;

/// Which outputs a convolution has.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Extent {
    /// One for each site.
    Same(Boundary),
    /// Those whose whole kernel lies on the grid.
    Valid,
    /// Those whose kernel touches the grid.
    Full,
}

pub(super) struct Kernel {
    pub shape: Vec<usize>,
    /// The non-zero entries, each with how far into the padded box it reads on each axis.
    pub taps: Vec<(Vec<usize>, f64)>,
    pub extent: Extent,
    filter: OnceLock<Arc<Filter>>,
}

impl Kernel {
    pub(super) fn new(sides: &[usize], weights: &[f64], extent: Extent) -> Self {
        let mut taps = Vec::new();
        shape::for_each(sides, |at| {
            let weight = weights[shape::index(sides, at.iter().copied())];
            if weight != 0.0 {
                // A convolution reads its kernel backwards.
                let lag = at.iter().zip(sides).map(|(at, side)| side - 1 - at);
                taps.push((lag.collect(), weight));
            }
        });
        Self {
            shape: sides.to_vec(),
            taps,
            extent,
            filter: OnceLock::new(),
        }
    }

    /// The filter on a torus of the input's shape, which must be the same at every call.
    pub(super) fn filter(&self, input: &[usize]) -> Arc<Filter> {
        let build = || Arc::new(self.on_torus(input, |axis| self.margin(axis)));
        once(&self.filter, build).clone()
    }

    /// The least box in which no output wraps around.
    pub(super) fn padded_shape(&self, output: &[usize]) -> Vec<usize> {
        let sides = output.iter().zip(&self.shape);
        sides.map(|(output, kernel)| output + kernel - 1).collect()
    }

    /// How the input sits in a box, with `margin` positions before it.
    pub(super) fn padding(
        &self,
        input: &[usize],
        padded: &[usize],
        margin: impl Fn(usize) -> usize,
    ) -> Padding {
        let boundary = match self.extent {
            Extent::Same(boundary) => boundary,
            Extent::Valid | Extent::Full => Boundary::Zero,
        };
        Padding::new(input, padded, |axis, at| {
            boundary.resolve(at as isize - margin(axis) as isize, input[axis])
        })
    }

    pub(super) fn is_short(&self) -> bool {
        self.taps.len() <= SHORT_KERNEL
    }

    /// How many positions the padded box has before the first site.
    pub(super) fn margin(&self, axis: usize) -> usize {
        match self.extent {
            Extent::Same(_) => self.shape[axis] - 1 - self.shape[axis] / 2,
            Extent::Valid => 0,
            Extent::Full => self.shape[axis] - 1,
        }
    }

    /// Each tap's offset in a row-major box, and its weight.
    pub(super) fn offsets(&self, padded: &[usize]) -> impl Iterator<Item = (usize, f64)> {
        self.taps
            .iter()
            .map(|(lag, weight)| (shape::index(padded, lag.iter().copied()), *weight))
    }

    pub(super) fn on_torus(&self, torus: &[usize], margin: impl Fn(usize) -> usize) -> Filter {
        let mut response = vec![0.0; shape::len(torus)];
        for (lag, weight) in &self.taps {
            let wrapped = |axis: usize| {
                (margin(axis) as isize - lag[axis] as isize).rem_euclid(torus[axis] as isize)
                    as usize
            };
            response[shape::index(torus, (0..torus.len()).map(wrapped))] += weight;
        }
        Filter::new(torus, &response, self.is_short())
    }
}
