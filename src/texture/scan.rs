//! The first pass of the search: every source's squared distance in `f32`, many at a time.
//!
//! Consecutive sites of the exemplar have consecutive neighbours. So one term of the distance is
//! found for a block of sites by one vector load, and no table of windows is built.

use pulp::{Simd, WithSimd};

/// The sites that are scanned together: eight AVX2 registers of `f32`, and the bits of a `u64`.
pub(super) const BLOCK: usize = 64;

/// The terms between two tests of whether a block is already too far. Fewer would give up sooner,
/// but each test takes a minimum across registers. It affects the speed alone.
const TERMS_PER_TEST: usize = 12;

/// One term of the squared distance of the `i`-th site: `(scale · values[start + i] + offset)²`.
#[derive(Clone, Copy)]
pub(super) struct ScanTerm {
    pub start: usize,
    pub scale: f32,
    pub offset: f32,
}

/// The result for one block of sites.
#[derive(Clone)]
pub(super) struct Block {
    /// Each squared distance, or a lower bound of it that is beyond the cutoff.
    pub distances: [f32; BLOCK],
    pub least: f32,
}

impl Block {
    pub(super) const EMPTY: Self = Self {
        distances: [0.0; BLOCK],
        least: 0.0,
    };

    /// A bit for each site, set if its distance is at most `limit`.
    #[inline]
    pub(super) fn within(&self, limit: f32) -> u64 {
        let flags: [u8; BLOCK] =
            std::array::from_fn(|lane| u8::from(self.distances[lane] <= limit));
        let mut bits = 0;
        for &bytes in flags.as_chunks::<8>().0.iter().rev() {
            // The product gathers the low bits of eight bytes in its top byte.
            let byte = u64::from_le_bytes(bytes).wrapping_mul(0x0102_0408_1020_4080) >> 56;
            bits = bits << 8 | byte;
        }
        bits
    }
}

/// One thread's share of a scan.
pub(super) struct Scan<'a> {
    pub terms: &'a [ScanTerm],
    pub values: &'a [f32],
    /// What each sum starts from: zero for a source, and infinity for any other site.
    pub initial: &'a [[f32; BLOCK]],
    pub blocks: &'a mut [Block],
    /// The distance beyond which a site is of no interest, given the least so far.
    pub cutoff: &'a dyn Fn(f32) -> f32,
}

impl WithSimd for Scan<'_> {
    /// The least distance.
    type Output = f32;

    /// Fills `blocks`, leaving a block unfinished once all of it is beyond the cutoff.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> f32 {
        // Eight sums hide the latency of a fused multiply-add, and still fit in registers. With
        // registers of 64 bytes, four hold a whole block.
        if size_of::<S::f32s>() == 64 {
            self.run::<S, 4, true>(simd)
        } else if self.terms.iter().any(|term| term.scale != 1.0) {
            self.run::<S, 8, true>(simd)
        } else {
            self.run::<S, 8, false>(simd)
        }
    }
}

impl Scan<'_> {
    /// With `N` vectors of sums at a time. Without weights, half the work can go to the adders.
    #[inline(always)]
    fn run<S: Simd, const N: usize, const WEIGHTED: bool>(self, simd: S) -> f32 {
        let width = N * size_of::<S::f32s>() / size_of::<f32>();
        let mut least = f32::INFINITY;
        let mut limit = f32::INFINITY;
        for (index, (initial, block)) in self.initial.iter().zip(self.blocks).enumerate() {
            block.least = f32::INFINITY;
            for first in (0..BLOCK).step_by(width) {
                let mut sums = [simd.splat_f32s(0.0); N];
                sums.copy_from_slice(S::as_simd_f32s(&initial[first..first + width]).0);
                let mut least_sum = 0.0;
                for terms in self.terms.chunks(TERMS_PER_TEST) {
                    for &ScanTerm {
                        start,
                        scale,
                        offset,
                    } in terms
                    {
                        let values = &self.values[start + index * BLOCK + first..][..width];
                        let values = S::as_simd_f32s(values).0;
                        let scale = simd.splat_f32s(scale);
                        let offset = simd.splat_f32s(offset);
                        for part in 0..N {
                            let difference = if WEIGHTED {
                                simd.mul_add_e_f32s(values[part], scale, offset)
                            } else {
                                simd.add_f32s(values[part], offset)
                            };
                            sums[part] = simd.mul_add_e_f32s(difference, difference, sums[part]);
                        }
                    }
                    // The sums only grow, so once the least is too far, all will stay so.
                    let mut lowest = sums[0];
                    for sum in sums {
                        lowest = simd.min_f32s(lowest, sum);
                    }
                    least_sum = simd.reduce_min_f32s(lowest);
                    if least_sum > limit {
                        break;
                    }
                }
                let out = S::as_mut_simd_f32s(&mut block.distances[first..first + width]).0;
                out.copy_from_slice(&sums);
                block.least = block.least.min(least_sum);
            }
            if block.least < least {
                least = block.least;
                limit = (self.cutoff)(least);
            }
        }
        least
    }
}
