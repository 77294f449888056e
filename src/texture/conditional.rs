//! The kernel estimator of a site's conditional law.

use rand::Rng;

use super::Exemplar;
use super::canvas::{Offsets, extent, push_taps};
use super::search::{Search, Tap};
use super::selection::{Selector, check_bandwidth};
use crate::error::ensure;
use crate::field::shape;
use crate::{Field, Real, Result};

/// The law of a site given its neighbours `y`, learnt from an exemplar (Levina and Bickel, 2006).
///
/// It puts on the value of each site `s` a weight proportional to `exp(−‖y − Yₛ‖²/(2 b²))`, where `Yₛ` are that site's neighbours.
/// Neighbours are given in the exemplar's units, offset by offset with the channels together. NaN marks one that is unknown.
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
            selector: Selector::new(Search::new(exemplar.features.clone(), &extent, window)?),
            exemplar: exemplar.clone(),
            offsets,
            bandwidth,
        })
    }

    /// Each site's probability. It is zero where the neighbours leave the exemplar.
    pub fn weights(&self, neighbours: &[T]) -> Result<Field<f64, D>> {
        let (taps, search, mut weights) = (
            self.taps(neighbours)?,
            &self.selector.search,
            Field::zeros(self.exemplar.channels[0].shape()),
        );
        let distances: Vec<f64> = search
            .sources
            .iter()
            .map(|&source| search.distance(&taps, source))
            .collect();
        let least = distances.iter().copied().fold(f64::INFINITY, f64::min);
        let masses = distances
            .iter()
            .map(|distance| ((least - distance) / (2.0 * self.bandwidth.powi(2))).exp());
        let total: f64 = masses.clone().sum();
        search
            .sources
            .iter()
            .zip(masses)
            .for_each(|(&source, mass)| weights.as_mut_slice()[source] = mass / total);
        Ok(weights)
    }

    /// The probability that the first channel is at most `level`.
    pub fn distribution(&self, neighbours: &[T], level: T) -> Result<f64> {
        Ok(self
            .weights(neighbours)?
            .as_slice()
            .iter()
            .zip(self.exemplar.channels[0].as_slice())
            .filter(|entry| *entry.1 <= level)
            .map(|entry| entry.0)
            .sum())
    }

    /// A site of the exemplar, drawn by these weights through the fast search.
    pub fn draw(&mut self, neighbours: &[T], rng: &mut dyn Rng) -> Result<[usize; D]> {
        let source = self
            .selector
            .weighted(&self.taps(neighbours)?, self.bandwidth, rng);
        Ok(self.coordinates(source))
    }

    /// The sites whose neighbours are within `1 + epsilon` of the least distance, in row-major order.
    pub fn closest(&mut self, neighbours: &[T], epsilon: f64) -> Result<Vec<[usize; D]>> {
        ensure!(
            (0.0..1e6).contains(&epsilon),
            Invalid,
            "epsilon must not be negative, and is {epsilon}"
        );
        let taps = self.taps(neighbours)?;
        self.selector.search.near(
            &taps,
            ((1.0 + epsilon).powi(2), 0.0),
            &mut self.selector.found,
        );
        Ok(self
            .selector
            .found
            .iter()
            .map(|entry| self.coordinates(entry.0))
            .collect())
    }

    fn coordinates(&self, site: usize) -> [usize; D] {
        let at = shape::coordinates(&self.exemplar.features.shape, site);
        std::array::from_fn(|axis| at[axis])
    }

    fn taps(&self, neighbours: &[T]) -> Result<Vec<Tap>> {
        let (channels, mut taps) = (self.exemplar.channels.len(), Vec::new());
        let (given, needed) = (neighbours.len(), channels * self.offsets.len());
        ensure!(
            given == needed,
            Shape,
            "{given} values were given for neighbours that have {needed}"
        );
        for (offset, values) in self
            .offsets
            .iter()
            .zip(neighbours.chunks_exact(channels))
            .filter(|entry| !entry.1.iter().any(|value| value.is_nan()))
        {
            let features = self.exemplar.encode(values);
            ensure!(
                features.iter().all(|value| value.abs() < 1e12),
                Invalid,
                "a neighbour is infinite, or far outside the exemplar's range"
            );
            push_taps(
                &mut taps,
                (&self.exemplar.features, 0),
                offset,
                features.into_iter(),
                1.0,
            );
        }
        Ok(taps)
    }
}
