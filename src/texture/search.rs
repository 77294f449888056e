//! The exhaustive search for neighbourhoods like a given one.
//!
//! Every source's distance is found in `f32`, many at a time, straight from the exemplar: no table of windows is built. That
//! only discards sources that are surely too far. The rest are measured again in `f64`, in order. So the result is that of
//! the plain search, whatever the processor and the number of threads.

use pulp::{Simd, WithSimd};
use rayon::prelude::*;

use super::exemplar::Features;
use crate::Result;
use crate::error::ensure;
use crate::field::shape;

/// Sources whose sums are held in registers together.
const BLOCK: usize = 64;

/// Sources that are measured together in `f64`.
const GROUP: usize = 4;

/// Terms between two looks at whether a block is already too far.
const STRETCH: usize = 12;

/// The terms in one thread's share of a search. Less would cost more in waiting than it saves.
const MIN_SHARE: usize = 1 << 20;

/// One term of a squared distance: `weight · (value − feature[source + step])²`.
#[derive(Clone, Copy)]
pub(super) struct Tap {
    pub step: isize,
    pub value: f64,
    pub weight: f64,
}

impl Tap {
    fn cost(&self, feature: f64) -> f64 {
        self.weight * (self.value - feature).powi(2)
    }
}

pub(super) struct Search {
    pub features: Features,
    /// The sites whose whole window is known.
    pub sources: Vec<usize>,
    rough: Vec<f32>,
    /// From the first source on: zero for a source, and infinite for any other site.
    barriers: Vec<[f32; BLOCK]>,
    largest: f64,
    /// For the last search: each distance, or a lower bound of it, and the least of each block.
    distances: Vec<([f32; BLOCK], f32)>,
    terms: Vec<(usize, f32, f32)>,
}

impl Search {
    /// The window spans these least and greatest offsets on each axis. `window` names it in the error.
    pub(super) fn new(
        features: Features,
        extent: &[(isize, isize)],
        window: usize,
    ) -> Result<Self> {
        let (grid, text) = (
            &features.shape,
            shape::text(&shape::squeeze(&features.shape)),
        );
        let fits = grid
            .iter()
            .zip(extent)
            .all(|(&side, (low, high))| high.abs_diff(*low) < side);
        ensure!(
            fits,
            Shape,
            "the exemplar, at {text}, is smaller than the window of {window} needs"
        );
        let mut whole: Vec<bool> = (0..features.sites())
            .map(|site| features.is_known(site))
            .collect();
        for ((&side, stride), &(low, high)) in grid.iter().zip(shape::strides(grid)).zip(extent) {
            let known = |site: usize, step: isize| {
                (site / stride % side)
                    .checked_add_signed(step)
                    .is_some_and(|at| at < side)
                    && whole[site.wrapping_add_signed(step * stride as isize)]
            };
            whole = (0..whole.len())
                .map(|site| (low..=high).all(|step| known(site, step)))
                .collect();
        }
        let sources: Vec<usize> = (0..whole.len()).filter(|&site| whole[site]).collect();
        ensure!(
            !sources.is_empty(),
            Invalid,
            "the {text} exemplar has no complete window of {window} outside the mask and its unknown pixels"
        );
        let barrier = |block: &[bool]| {
            std::array::from_fn(|lane| {
                if block.get(lane) == Some(&true) {
                    0.0
                } else {
                    f32::INFINITY
                }
            })
        };
        let barriers: Vec<_> = whole[sources[0]..=sources[sources.len() - 1]]
            .chunks(BLOCK)
            .map(barrier)
            .collect();
        let rough: Vec<f32> = features
            .values
            .iter()
            .map(|&value| if value.is_nan() { 0.0 } else { value as f32 })
            .chain([0.0; BLOCK])
            .collect();
        let largest = rough
            .iter()
            .fold(0.0, |most, value| f64::from(value.abs()).max(most));
        Ok(Self {
            distances: vec![([0.0; BLOCK], 0.0); barriers.len()],
            features,
            sources,
            rough,
            barriers,
            largest,
            terms: Vec::new(),
        })
    }

    /// The squared distance of one source.
    pub(super) fn distance(&self, taps: &[Tap], source: usize) -> f64 {
        taps.iter()
            .map(|tap| tap.cost(self.features.values[source.wrapping_add_signed(tap.step)]))
            .sum()
    }

    /// Lists the sources whose squared distance is at most `factor · least + margin`, and returns the least.
    pub(super) fn near(
        &mut self,
        taps: &[Tap],
        (factor, margin): (f64, f64),
        found: &mut Vec<(usize, f64)>,
    ) -> f64 {
        let first = self.sources[0];
        self.terms.clear();
        self.terms.extend(taps.iter().map(|tap| {
            (
                first.wrapping_add_signed(tap.step),
                tap.weight.sqrt() as f32,
                (-tap.weight.sqrt() * tap.value) as f32,
            )
        }));
        // Bounds what `f32` may do to the root of a distance: a relative part from the sum, and an absolute one from its terms.
        let relative = 1.0 + (taps.len() + 4) as f64 * f64::from(f32::EPSILON);
        let absolute = 2.0
            * f64::from(f32::EPSILON)
            * taps
                .iter()
                .map(|tap| tap.weight * (self.largest + tap.value.abs()).powi(2))
                .sum::<f64>()
                .sqrt();
        let loosen = |distance: f64| (relative * distance.sqrt() + absolute).powi(2);
        let cutoff = |least: f32| loosen(factor * loosen(f64::from(least)) + margin) as f32;

        let (terms, rough, share) = (
            &self.terms,
            &self.rough,
            MIN_SHARE.div_ceil(BLOCK * taps.len().max(1)),
        );
        let scan = |(index, (distances, barriers)): (usize, (&mut [_], &[_]))| {
            pulp::Arch::new().dispatch(Scan {
                terms,
                rough: &rough[index * share * BLOCK..],
                barriers,
                distances,
                cutoff: &cutoff,
            })
        };
        let least = match self.barriers.len() >= 2 * share && rayon::current_num_threads() > 1 {
            true => self
                .distances
                .par_chunks_mut(share)
                .zip(self.barriers.par_chunks(share))
                .enumerate()
                .map(scan)
                .reduce(|| f32::INFINITY, f32::min),
            false => scan((0, (&mut self.distances, &self.barriers))),
        };
        self.list(cutoff(least).min(f32::MAX), found);
        self.measure(taps, found);
        let least = found
            .iter()
            .map(|entry| entry.1)
            .fold(f64::INFINITY, f64::min);
        found.retain(|entry| entry.1 <= factor * least + margin);
        least
    }

    /// The sources that the last scan left within `limit`, in order and not yet measured.
    fn list(&self, limit: f32, found: &mut Vec<(usize, f64)>) {
        found.clear();
        for (block, (distances, _)) in self
            .distances
            .iter()
            .enumerate()
            .filter(|block| block.1.1 <= limit)
        {
            let flags: [u8; BLOCK] = std::array::from_fn(|lane| u8::from(distances[lane] <= limit));
            // The product gathers the low bits of eight bytes in its top byte.
            let pack = |bytes: &[u8; 8]| {
                u64::from_le_bytes(*bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56
            };
            let mut close = flags
                .as_chunks()
                .0
                .iter()
                .rev()
                .fold(0, |bits, bytes| bits << 8 | pack(bytes));
            while close != 0 {
                found.push((
                    self.sources[0] + block * BLOCK + close.trailing_zeros() as usize,
                    0.0,
                ));
                close &= close - 1;
            }
        }
    }

    /// Gives each source its [`distance`](Self::distance), to the bit. Several sums at once hide the adder's latency.
    fn measure(&self, taps: &[Tap], found: &mut [(usize, f64)]) {
        let (groups, rest) = found.as_chunks_mut::<GROUP>();
        for group in groups {
            let (sources, mut sums) = (group.map(|entry| entry.0), [0.0; GROUP]);
            for tap in taps {
                let values = sources
                    .map(|source| self.features.values[source.wrapping_add_signed(tap.step)]);
                sums.iter_mut()
                    .zip(values)
                    .for_each(|(sum, value)| *sum += tap.cost(value));
            }
            group
                .iter_mut()
                .zip(sums)
                .for_each(|(entry, sum)| entry.1 = sum);
        }
        rest.iter_mut()
            .for_each(|entry| entry.1 = self.distance(taps, entry.0));
    }
}

/// One thread's share of a search.
struct Scan<'a> {
    terms: &'a [(usize, f32, f32)],
    rough: &'a [f32],
    barriers: &'a [[f32; BLOCK]],
    distances: &'a mut [([f32; BLOCK], f32)],
    cutoff: &'a dyn Fn(f32) -> f32,
}

impl WithSimd for Scan<'_> {
    /// The least distance.
    type Output = f32;

    /// Fills `distances`, leaving a block unfinished once all of it is beyond the cutoff.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f32 {
        // Eight sums hide the latency of a fused multiply-add, and still fit in registers.
        match (
            size_of::<S::f32s>(),
            self.terms.iter().any(|term| term.1 != 1.0),
        ) {
            (64, _) => self.run::<S, 4, true>(simd),
            (_, true) => self.run::<S, 8, true>(simd),
            (_, false) => self.run::<S, 8, false>(simd),
        }
    }
}

impl Scan<'_> {
    /// With `N` vectors of sums at a time. Without weights, half the work can go to the processor's adders.
    #[inline(always)]
    fn run<S: Simd, const N: usize, const WEIGHTED: bool>(self, simd: S) -> f32 {
        let (width, mut least, mut limit) = (
            N * size_of::<S::f32s>() / size_of::<f32>(),
            f32::INFINITY,
            f32::INFINITY,
        );
        for (block, (barriers, (out, nearest))) in
            self.barriers.iter().zip(self.distances).enumerate()
        {
            *nearest = f32::INFINITY;
            for first in (0..BLOCK).step_by(width) {
                let (mut sums, mut low) = ([simd.splat_f32s(0.0); N], 0.0);
                sums.copy_from_slice(S::as_simd_f32s(&barriers[first..first + width]).0);
                for terms in self.terms.chunks(STRETCH) {
                    for &(start, scale, offset) in terms {
                        let values =
                            S::as_simd_f32s(&self.rough[start + block * BLOCK + first..][..width])
                                .0;
                        for part in 0..N {
                            let gap = match WEIGHTED {
                                true => simd.mul_add_e_f32s(
                                    values[part],
                                    simd.splat_f32s(scale),
                                    simd.splat_f32s(offset),
                                ),
                                false => simd.add_f32s(values[part], simd.splat_f32s(offset)),
                            };
                            sums[part] = simd.mul_add_e_f32s(gap, gap, sums[part]);
                        }
                    }
                    let mut lowest = sums[0];
                    for sum in sums {
                        lowest = simd.min_f32s(lowest, sum);
                    }
                    low = simd.reduce_min_f32s(lowest);
                    if low > limit {
                        break;
                    }
                }
                S::as_mut_simd_f32s(&mut out[first..first + width])
                    .0
                    .copy_from_slice(&sums);
                *nearest = nearest.min(low);
            }
            if *nearest < least {
                (least, limit) = (*nearest, (self.cutoff)(*nearest));
            }
        }
        least
    }
}
