//! Fast standard normals, addressed by seed and draw number.
//!
//! Four xoshiro256++ generators (Blackman and Vigna, 2021) run side by side and feed a ziggurat.
//! All of it is integer or plain IEEE arithmetic, so every processor gives the same bits.

use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::ziggurat::Ziggurat;
use crate::field::simd::vectorised;
use crate::{Noise, Real};

/// The generators that run side by side: one for each 64-bit lane of an AVX2 register.
const LANES: usize = 4;

/// The normals made at a time: 64 groups of four, so that the ziggurat has a bit for each in a
/// `u64`.
const BLOCK: usize = 256;

/// SplitMix64's increment: 2⁶⁴ over the golden ratio.
const GOLDEN_GAMMA: u64 = 0x9e37_79b9_7f4a_7c15;

/// The noise of one draw: a function of a seed and the draw's number alone.
///
/// The values do not depend on the processor, nor on how requests are split. An `f32` stream is the
/// `f64` one rounded.
///
/// ```
/// use gaussdraw::{Noise, Stream};
///
/// let (mut first, mut again) = ([0.0; 5], [0.0; 5]);
/// Stream::new(42, 7).fill_normal(&mut first);
/// Stream::new(42, 7).fill_normal(&mut again);
/// assert_eq!(first, again);
/// ```
#[derive(Clone, Debug)]
pub struct Stream {
    state: [[u64; LANES]; 4],
    /// For the one value in 230 that needs more than one word.
    spare: Xoshiro256PlusPlus,
    block: [f64; BLOCK],
    used: usize,
}

impl Stream {
    /// The stream for draw number `draw` of the run with this seed.
    pub fn new(seed: u64, draw: u64) -> Self {
        // Each word of the state is a hash of the seed, the draw and its own position.
        let word = |position: usize| {
            let salt = (position as u64 + 1).wrapping_mul(GOLDEN_GAMMA);
            scramble(
                scramble(scramble(seed).wrapping_add(salt)).wrapping_add(scramble(draw ^ salt)),
            )
        };
        let state = std::array::from_fn(|row| std::array::from_fn(|lane| word(row * LANES + lane)));
        let spare = Xoshiro256PlusPlus::seed_from_u64(word(4 * LANES));
        Self {
            state,
            spare,
            block: [0.0; BLOCK],
            used: BLOCK,
        }
    }

    /// A seed for another generator, which also depends on these two alone.
    pub(crate) fn word(seed: u64, draw: u64) -> u64 {
        scramble(scramble(!seed) ^ scramble(draw).rotate_left(32))
    }

    /// Steps of xoshiro256++ with its published shifts and rotations, taking the lanes in turn.
    fn next_words(&mut self) -> [u64; BLOCK] {
        let [a, b, c, d] = &mut self.state;
        std::array::from_fn(|at| {
            let lane = at % LANES;
            let word = a[lane]
                .wrapping_add(d[lane])
                .rotate_left(23)
                .wrapping_add(a[lane]);
            let shifted = b[lane] << 17;
            c[lane] ^= a[lane];
            d[lane] ^= b[lane];
            b[lane] ^= c[lane];
            a[lane] ^= d[lane];
            c[lane] ^= shifted;
            d[lane] = d[lane].rotate_left(45);
            word
        })
    }

    fn refill(&mut self) {
        #[cfg(target_arch = "x86_64")]
        if let Some(simd) = pulp::x86::V3::try_new() {
            return self.refill_avx(simd);
        }
        self.refill_scalar();
    }

    fn refill_scalar(&mut self) {
        let ziggurat = Ziggurat::get();
        let words = self.next_words();
        self.block = words.map(|word| ziggurat.sample(word, &mut self.spare));
    }

    /// The same steps, a lane in each quarter of a register. Compilers leave them scalar.
    #[cfg(target_arch = "x86_64")]
    fn refill_avx(&mut self, simd: pulp::x86::V3) {
        use pulp::{cast, u64x4};

        let ziggurat = Ziggurat::get();
        let mut words = [0; BLOCK];
        simd.vectorize(
            #[inline(always)]
            || {
                macro_rules! rotated {
                    ($value:expr, $by:literal) => {{
                        let value = $value;
                        simd.or_u64x4(
                            simd.shl_const_u64x4::<$by>(value),
                            simd.shr_const_u64x4::<{ 64 - $by }>(value),
                        )
                    }};
                }
                let [mut a, mut b, mut c, mut d]: [u64x4; 4] = cast(self.state);
                for words in words.as_chunks_mut::<LANES>().0 {
                    *words = cast(
                        simd.wrapping_add_u64x4(rotated!(simd.wrapping_add_u64x4(a, d), 23), a),
                    );
                    let shifted = simd.shl_const_u64x4::<17>(b);
                    c = simd.xor_u64x4(c, a);
                    d = simd.xor_u64x4(d, b);
                    b = simd.xor_u64x4(b, c);
                    a = simd.xor_u64x4(a, d);
                    c = simd.xor_u64x4(c, shifted);
                    d = rotated!(d, 45);
                }
                self.state = cast([a, b, c, d]);
                ziggurat.sample_avx(simd, &words, &mut self.block, &mut self.spare);
            },
        );
    }
}

impl<T: Real> Noise<T> for Stream {
    fn fill_normal(&mut self, mut out: &mut [T]) {
        while !out.is_empty() {
            if self.used == BLOCK {
                self.refill();
                self.used = 0;
            }
            let count = out.len().min(BLOCK - self.used);
            let (now, later) = std::mem::take(&mut out).split_at_mut(count);
            vectorised(
                #[inline(always)]
                || {
                    for (out, &value) in now.iter_mut().zip(&self.block[self.used..]) {
                        *out = T::of(value);
                    }
                },
            );
            self.used += count;
            out = later;
        }
    }
}

/// SplitMix64's finaliser: a bijection that spreads every bit over all the others.
fn scramble(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

#[cfg(test)]
mod tests {
    use rand::Rng;

    use super::*;

    #[test]
    fn vector_and_scalar_code_give_the_same_bits() {
        let (mut dispatched, mut plain, mut block) =
            (Stream::new(1, 2), Stream::new(1, 2), [0.0; BLOCK]);
        for _ in 0..1000 {
            dispatched.fill_normal(&mut block);
            plain.refill_scalar();
            assert_eq!(block, plain.block);
        }
    }

    #[test]
    fn each_lane_is_the_published_generator() {
        let mut stream = Stream::new(3, 4);
        let seed: Vec<u8> = stream
            .state
            .iter()
            .flat_map(|row| row[2].to_le_bytes())
            .collect();
        let mut reference = Xoshiro256PlusPlus::from_seed(seed.try_into().unwrap());
        let words = [stream.next_words(), stream.next_words()].concat();
        assert!(
            words
                .chunks(LANES)
                .all(|lanes| lanes[2] == reference.next_u64())
        );
    }
}
