//! Random words to standard normals, by the ziggurat method (Marsaglia and Tsang, 2000).
//!
//! Layers of equal area cover `f(x) = exp(−x²/2)`. A word's low bits pick a layer, and its high 52
//! a point across it. Nearly always the point is under the next layer too, and so under the curve.
//! The method is exact. Logarithms come from `libm`, since the system's differ in the last bit.

use std::sync::LazyLock;

use rand::Rng;

/// More layers send fewer points to the slow path, and need larger tables. These take 16 kB.
const LAYERS: usize = 1024;

/// Where the tail starts, `f` there, and the area of a layer: the values for which the layers end
/// at `f = 1`.
const TAIL: f64 = 4.038849846109504;
const TAIL_HEIGHT: f64 = 0.0002869639270833275;
const AREA: f64 = 0.001226324646353088;

/// Layer `i` spans `±widths[i]`, from `heights[i]` up to `heights[i + 1]`. The lowest also stands
/// for the tail.
pub(super) struct Ziggurat {
    widths: [f64; LAYERS + 1],
    heights: [f64; LAYERS + 1],
}

impl Ziggurat {
    pub(super) fn get() -> &'static Self {
        static TABLES: LazyLock<Ziggurat> = LazyLock::new(|| {
            let mut widths = [0.0; LAYERS + 1];
            let mut heights = [0.0; LAYERS + 1];
            widths[0] = AREA / TAIL_HEIGHT;
            widths[1] = TAIL;
            heights[1] = TAIL_HEIGHT;
            heights[LAYERS] = 1.0;
            // Each layer has the same area, and the corner of the next lies on the curve.
            for layer in 2..LAYERS {
                heights[layer] = heights[layer - 1] + AREA / widths[layer - 1];
                widths[layer] = (-2.0 * libm::log(heights[layer])).sqrt();
            }
            Ziggurat { widths, heights }
        });
        &TABLES
    }

    /// [`sample`](Self::sample) for each of up to 256 words, four at a time.
    #[cfg(target_arch = "x86_64")]
    #[inline(always)]
    pub(super) fn sample_avx(
        &self,
        simd: pulp::x86::V3,
        words: &[u64],
        out: &mut [f64],
        more: &mut impl Rng,
    ) {
        use pulp::{cast, f64x4};

        // A bit for each group with a point that needs the slow path, so that the loop has no
        // branch.
        let mut slow_groups = 0u64;
        let groups = words.as_chunks::<4>().0;
        for (words, out) in groups.iter().zip(out.as_chunks_mut::<4>().0).rev() {
            let pair = |lane: usize| {
                cast(
                    self.widths[words[lane] as usize % LAYERS..]
                        .as_chunks::<2>()
                        .0[0],
                )
            };
            let [even, odd] = [
                simd.avx._mm256_set_m128d(pair(2), pair(0)),
                simd.avx._mm256_set_m128d(pair(3), pair(1)),
            ];
            let [width, next]: [f64x4; 2] = cast([
                simd.avx._mm256_unpacklo_pd(even, odd),
                simd.avx._mm256_unpackhi_pd(even, odd),
            ]);
            let bits = simd.or_u64x4(
                simd.shr_const_u64x4::<12>(cast(*words)),
                simd.splat_u64x4(2f64.to_bits()),
            );
            let x = simd.mul_f64x4(simd.sub_f64x4(cast(bits), simd.splat_f64x4(3.0)), width);
            let outside = simd
                .avx
                ._mm256_movemask_pd(cast(simd.cmp_ge_f64x4(simd.abs_f64x4(x), next)));
            *out = cast(x);
            slow_groups = 2 * slow_groups + u64::from(outside != 0);
        }
        while slow_groups != 0 {
            let first = 4 * slow_groups.trailing_zeros() as usize;
            for at in first..first + 4 {
                out[at] = self.sample(words[at], more);
            }
            slow_groups &= slow_groups - 1;
        }
    }

    /// The word's point, and whether it is certainly under the curve.
    #[inline(always)]
    fn propose(&self, word: u64) -> (f64, bool) {
        let layer = word as usize % LAYERS;
        // Under the exponent of 2, the 52 bits are uniform on [2, 4). Less 3, that is [−1, 1).
        let x = (f64::from_bits(2f64.to_bits() | (word >> 12)) - 3.0) * self.widths[layer];
        (x, x.abs() < self.widths[layer + 1])
    }

    /// A normal from one word, with the occasional help of `more`.
    #[inline(always)]
    pub(super) fn sample(&self, mut word: u64, more: &mut impl Rng) -> f64 {
        loop {
            let layer = word as usize % LAYERS;
            let (x, inside) = self.propose(word);
            if inside {
                return x;
            }
            if layer == 0 {
                return tail(more).copysign(x);
            }
            // In the wedge beside the next layer, keep `x` if a uniform height is below `f(x)`.
            let height = self.heights[layer]
                + uniform(more) * (self.heights[layer + 1] - self.heights[layer]);
            if x * x < -2.0 * libm::log(height) {
                return x;
            }
            word = more.next_u64();
        }
    }
}

/// Above 0, and at most 1.
fn uniform(words: &mut impl Rng) -> f64 {
    ((words.next_u64() >> 11) + 1) as f64 / (1u64 << 53) as f64
}

/// A normal given that it is beyond [`TAIL`], by rejection from an exponential.
fn tail(more: &mut impl Rng) -> f64 {
    loop {
        let excess = -libm::log(uniform(more)) / TAIL;
        if excess * excess < -2.0 * libm::log(uniform(more)) {
            return TAIL + excess;
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::Xoshiro256PlusPlus;

    use super::*;

    const DRAWS: usize = 200_000;

    /// The integral of `f` from `x` to infinity.
    fn beyond(x: f64) -> f64 {
        std::f64::consts::FRAC_PI_2.sqrt() * libm::erfc(x / 2f64.sqrt())
    }

    /// By Hoeffding's inequality, a right count is further off less than once in 10¹⁰.
    fn assert_share(count: usize, expected: f64) {
        assert!(
            (count as f64 / DRAWS as f64 - expected).abs() < (12.0 / DRAWS as f64).sqrt(),
            "{count}, {expected}"
        );
    }

    #[test]
    fn the_layers_lie_on_the_curve_and_have_equal_areas() {
        let Ziggurat { widths, heights } = Ziggurat::get();
        assert!(((TAIL * TAIL_HEIGHT + beyond(TAIL)) / AREA - 1.0).abs() < 1e-13);
        for layer in 0..LAYERS {
            assert!(
                (widths[layer] * (heights[layer + 1] - heights[layer]) / AREA - 1.0).abs() < 1e-11,
                "{layer}"
            );
            assert!(
                (heights[layer + 1] / (-0.5 * widths[layer + 1].powi(2)).exp() - 1.0).abs() < 1e-14,
                "{layer}"
            );
        }
    }

    #[test]
    fn the_tail_is_normal() {
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(1);
        let values: Vec<f64> = (0..DRAWS).map(|_| tail(&mut rng)).collect();
        for edge in [4.1, 4.3, 4.6, 5.0] {
            assert_share(
                values.iter().filter(|&&value| value > edge).count(),
                beyond(edge) / beyond(TAIL),
            );
        }
    }

    #[test]
    fn a_point_in_a_wedge_is_kept_as_often_as_it_is_under_the_curve() {
        let tables = Ziggurat::get();
        let mut rng = Xoshiro256PlusPlus::seed_from_u64(2);
        for (layer, across) in [(1, 0.99), (LAYERS - 1, 0.8), (LAYERS - 1, 0.05)] {
            let word = ((across * (1u64 << 52) as f64) as u64) << 12 | layer as u64;
            let x = tables.propose(word).0;
            let [low, high] = [layer, layer + 1].map(|at| tables.heights[at]);
            let kept = (0..DRAWS)
                .filter(|_| tables.sample(word, &mut rng) == x)
                .count();
            assert_share(kept, ((-0.5 * x * x).exp() - low) / (high - low));
        }
    }
}
