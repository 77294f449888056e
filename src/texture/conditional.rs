//! The kernel estimator of a site's conditional law.

use std::fmt;

use rand::Rng;

use super::exemplar::{Exemplar, MAX_FEATURE};
use super::search::{Search, Tap, push_taps};
use super::selection::{Selector, check_bandwidth};
use super::window::{Offsets, extent};
use crate::error::ensure;
use crate::field::shape;
use crate::{Field, Real, Result};

/// The law of a site given its neighbours `y`, learnt from an exemplar (Levina and Bickel, 2006).
///
/// It puts on the value of each site `s` a weight proportional to `exp(−‖y − Yₛ‖²/(2 b²))`, where
/// `Yₛ` are that site's neighbours. Neighbours are given in the exemplar's units, offset by offset
/// with the channels together. NaN marks one that is unknown.
///
/// ```
/// use gaussdraw::Field;
/// use gaussdraw::texture::{Conditional, Exemplar};
///
/// let series = Exemplar::grey(Field::from(vec![0.0, 1.0, 0.0, 2.0, 0.0, 2.0, 0.0, 2.0]))?;
/// let next = Conditional::new(&series, &[[-1]], 0.01)?;
/// assert_eq!(next.distribution(&[0.0], 1.5)?, 0.25);
/// # Ok::<(), gaussdraw::Error>(())
/// ```
pub struct Conditional<T, const D: usize> {
    exemplar: Exemplar<T, D>,
    offsets: Offsets,
    bandwidth: f64,
    selector: Selector,
}

impl<T: Real, const D: usize> Conditional<T, D> {
    /// For neighbours at these offsets. The bandwidth `b` is for values scaled to `[0, 1]`.
    pub fn new(exemplar: &Exemplar<T, D>, offsets: &[[isize; D]], bandwidth: f64) -> Result<Self> {
        check_bandwidth(bandwidth)?;
        let offsets: Offsets = offsets.iter().map(|offset| offset.to_vec()).collect();
        let extent = extent(&offsets, D);
        let window = extent
            .iter()
            .map(|(low, high)| high.abs_diff(*low).saturating_add(1))
            .max()
            .unwrap_or(1);
        Ok(Self {
            selector: Selector::new(Search::new(exemplar.features.clone(), &extent, 1, window)?),
            exemplar: exemplar.clone(),
            offsets,
            bandwidth,
        })
    }

    /// Each site's probability. It is zero where the neighbours leave the exemplar.
    pub fn weights(&self, neighbours: &[T]) -> Result<Field<f64, D>> {
        let taps = self.taps(neighbours)?;
        let search = &self.selector.search;
        let distances: Vec<f64> = search
            .sources
            .iter()
            .map(|&source| search.distance(&taps, source))
            .collect();
        // `W_b(y − Yₛ)/Z`. Taking off the least distance changes no ratio, and keeps `Z` at least
        // 1.
        let least = distances.iter().copied().fold(f64::INFINITY, f64::min);
        let masses = distances
            .iter()
            .map(|distance| ((least - distance) / (2.0 * self.bandwidth.powi(2))).exp());
        let total: f64 = masses.clone().sum();
        let mut weights = Field::zeros(self.exemplar.channels[0].shape());
        for (&source, mass) in search.sources.iter().zip(masses) {
            weights.as_mut_slice()[source] = mass / total;
        }
        Ok(weights)
    }

    /// The probability that the first channel is at most `level`.
    pub fn distribution(&self, neighbours: &[T], level: T) -> Result<f64> {
        let weights = self.weights(neighbours)?;
        let below = weights
            .iter()
            .zip(&self.exemplar.channels[0])
            .filter(|&(_, &value)| value <= level);
        Ok(below.map(|(weight, _)| weight).sum())
    }

    /// A site of the exemplar, drawn by these weights through the fast search.
    pub fn draw(&mut self, neighbours: &[T], rng: &mut dyn Rng) -> Result<[usize; D]> {
        let taps = self.taps(neighbours)?;
        let source = self.selector.by_kernel(&taps, self.bandwidth, rng);
        Ok(coordinates(&self.exemplar.features.shape, source))
    }

    /// The sites whose neighbours are within `1 + epsilon` of the least distance, in row-major
    /// order.
    pub fn closest(&mut self, neighbours: &[T], epsilon: f64) -> Result<Vec<[usize; D]>> {
        ensure!(
            (0.0..1e6).contains(&epsilon),
            Invalid,
            "epsilon must not be negative, and is {epsilon}"
        );
        let taps = self.taps(neighbours)?;
        let nearest = self.selector.nearest(&taps, epsilon);
        Ok(nearest
            .iter()
            .map(|found| coordinates(&self.exemplar.features.shape, found.source))
            .collect())
    }

    /// The terms of `‖y − Yₛ‖²`, for the known neighbours.
    fn taps(&self, neighbours: &[T]) -> Result<Vec<Tap>> {
        let channels = self.exemplar.channels.len();
        let given = neighbours.len();
        let needed = channels * self.offsets.len();
        ensure!(
            given == needed,
            Shape,
            "{given} values were given for neighbours that have {needed}"
        );
        let features = &self.exemplar.features;
        let mut taps = Vec::new();
        for (offset, values) in self.offsets.iter().zip(neighbours.chunks_exact(channels)) {
            if values.iter().any(|value| value.is_nan()) {
                continue;
            }
            let coded = self.exemplar.encode(values);
            ensure!(
                coded.iter().all(|value| value.abs() < MAX_FEATURE),
                Invalid,
                "a neighbour is infinite, or far outside the exemplar's range"
            );
            push_taps(&mut taps, features, 0, (offset, 1), coded.into_iter(), 1.0);
        }
        Ok(taps)
    }
}

impl<T, const D: usize> fmt::Debug for Conditional<T, D> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Conditional")
            .field("offsets", &self.offsets)
            .field("bandwidth", &self.bandwidth)
            .finish_non_exhaustive()
    }
}

fn coordinates<const D: usize>(grid: &[usize], site: usize) -> [usize; D] {
    let at = shape::coordinates(grid, site);
    std::array::from_fn(|axis| at[axis])
}
