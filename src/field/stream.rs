//! Fast standard normals, addressed by seed and draw number.
//!
//! Eight xoshiro256++ generators (Blackman and Vigna, 2021) run side by side and feed the
//! Box–Muller transform. Its logarithm, sine and cosine are series in plain IEEE arithmetic, good to
//! round-off. So the loop vectorises, and every processor gives the same bits.

use std::f64::consts::{FRAC_1_SQRT_2, FRAC_PI_2, LN_2};

use super::kernels::vectorised;
use super::{Noise, Real};

const LANES: usize = 8;
const PAIRS: usize = 4 * LANES;
const BLOCK: usize = 2 * PAIRS;

/// The noise of one draw: a function of a seed and the draw's number alone.
///
/// The values do not depend on the processor, nor on how requests are split. An `f32` stream is the
/// `f64` one rounded. Uniforms have 52 bits, so no value lies beyond ±8.5.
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
    block: [f64; BLOCK],
    used: usize,
}

impl Stream {
    /// The stream for draw number `draw` of the run with this seed.
    pub fn new(seed: u64, draw: u64) -> Self {
        let word = |position: usize| {
            let salt = (position as u64 + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
            scramble(scramble(scramble(seed).wrapping_add(salt)).wrapping_add(scramble(draw ^ salt)))
        };
        let state = std::array::from_fn(|row| std::array::from_fn(|lane| word(row * LANES + lane)));
        Self { state, block: [0.0; BLOCK], used: BLOCK }
    }

    /// A seed for another generator, which also depends on these two alone.
    pub(crate) fn word(seed: u64, draw: u64) -> u64 {
        scramble(scramble(!seed) ^ scramble(draw).rotate_left(32))
    }

    #[inline(always)]
    fn next_words(&mut self) -> [u64; PAIRS] {
        let [a, b, c, d] = &mut self.state;
        let mut words = [0; PAIRS];
        for words in words.as_chunks_mut::<LANES>().0 {
            for lane in 0..LANES {
                words[lane] = a[lane].wrapping_add(d[lane]).rotate_left(23).wrapping_add(a[lane]);
                let shifted = b[lane] << 17;
                c[lane] ^= a[lane];
                d[lane] ^= b[lane];
                b[lane] ^= c[lane];
                a[lane] ^= d[lane];
                c[lane] ^= shifted;
                d[lane] = d[lane].rotate_left(45);
            }
        }
        words
    }

    #[inline(always)]
    fn refill(&mut self) {
        let (radii, angles) = (self.next_words(), self.next_words());
        // Short loops let the processor overlap their long chains of dependent steps.
        let mut squares = [0.0; PAIRS];
        for pair in 0..PAIRS {
            squares[pair] = squared_radius(radii[pair]);
        }
        for pair in 0..PAIRS {
            (self.block[pair], self.block[PAIRS + pair]) = box_muller(squares[pair], angles[pair]);
        }
        self.used = 0;
    }
}

impl<T: Real> Noise<T> for Stream {
    fn fill_normal(&mut self, mut out: &mut [T]) {
        vectorised(
            #[inline(always)]
            || {
                while !out.is_empty() {
                    if self.used == BLOCK {
                        self.refill();
                    }
                    let count = out.len().min(BLOCK - self.used);
                    let (now, later) = std::mem::take(&mut out).split_at_mut(count);
                    for (out, &value) in now.iter_mut().zip(&self.block[self.used..]) {
                        *out = T::of(value);
                    }
                    self.used += count;
                    out = later;
                }
            },
        );
    }
}

/// SplitMix64's finaliser: a bijection that spreads every bit over all the others.
fn scramble(word: u64) -> u64 {
    let word = (word ^ (word >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let word = (word ^ (word >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    word ^ (word >> 31)
}

#[inline(always)]
fn from_one_to_two(word: u64) -> f64 {
    f64::from_bits(1f64.to_bits() | (word >> 12))
}

#[inline(always)]
fn squared_radius(word: u64) -> f64 {
    -2.0 * logarithm(2.0 - from_one_to_two(word))
}

/// The angle covers a quarter turn; its word's two lowest bits choose which.
#[inline(always)]
fn box_muller(squared_radius: f64, angle_word: u64) -> (f64, f64) {
    let radius = squared_radius.sqrt();
    let radius = f64::from_bits(radius.to_bits() ^ (angle_word << 63));
    let angle = (from_one_to_two(angle_word) - 1.5) * FRAC_PI_2;
    let cosine = polynomial(&const { alternating_factorials::<9>(0) }, angle * angle);
    let sine = angle * polynomial(&const { alternating_factorials::<8>(1) }, angle * angle);
    let (x, y) = if angle_word & 2 == 0 { (cosine, sine) } else { (sine, cosine) };
    (radius * x, radius * y)
}

/// `ln(2ᵉ m) = e ln 2 + 2 atanh((m − 1)/(m + 1))`, with `m` between √½ and √2.
#[inline(always)]
fn logarithm(x: f64) -> f64 {
    const ATANH: [f64; 10] =
        [1.0, 1.0 / 3.0, 0.2, 1.0 / 7.0, 1.0 / 9.0, 1.0 / 11.0, 1.0 / 13.0, 1.0 / 15.0, 1.0 / 17.0, 1.0 / 19.0];
    const TWO_TO_52: f64 = (1u64 << 52) as f64;
    let bits = x.to_bits() + (1f64.to_bits() - FRAC_1_SQRT_2.to_bits());
    let exponent = f64::from_bits(TWO_TO_52.to_bits() | (bits >> 52)) - (TWO_TO_52 + 1023.0);
    let mantissa = f64::from_bits((bits & ((1 << 52) - 1)) + FRAC_1_SQRT_2.to_bits());
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    exponent * LN_2 + 2.0 * ratio * polynomial(&ATANH, ratio * ratio)
}

/// `1/first!, −1/(first + 2)!, …`: Taylor's coefficients of the cosine and the sine.
const fn alternating_factorials<const N: usize>(first: usize) -> [f64; N] {
    let mut coefficients = [1.0; N];
    let mut term = 1;
    while term < N {
        let power = first + 2 * term;
        coefficients[term] = -coefficients[term - 1] / (power * (power - 1)) as f64;
        term += 1;
    }
    coefficients
}

/// Horner's rule in `x²`, which halves the chain of dependent steps.
#[inline(always)]
fn polynomial<const N: usize>(coefficients: &[f64; N], x: f64) -> f64 {
    let pair = |first: usize| {
        if first + 1 < N { coefficients[first] + coefficients[first + 1] * x } else { coefficients[first] }
    };
    let mut sum = pair((N - 1) / 2 * 2);
    for index in (0..(N - 1) / 2).rev() {
        sum = sum * (x * x) + pair(2 * index);
    }
    sum
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_series_match_the_standard_library_to_round_off() {
        for step in 0..20_000u64 {
            // The shift reaches the far tail and the values next to 1.
            let small = scramble(step) >> (step % 52);
            let (radius_word, angle_word) = (if step % 3 == 0 { small } else { !small }, scramble(!step) & !3);
            let fraction = |word: u64| (word >> 12) as f64 / (1u64 << 52) as f64;
            let radius = (-2.0 * (1.0 - fraction(radius_word)).ln()).sqrt();
            let (sine, cosine) = ((fraction(angle_word) - 0.5) * FRAC_PI_2).sin_cos();
            let (x, y) = box_muller(squared_radius(radius_word), angle_word);
            assert!((x - radius * cosine).abs().max((y - radius * sine).abs()) <= 1e-15 * radius);
        }
    }

    #[test]
    fn vector_and_scalar_code_give_the_same_bits() {
        let mut dispatched = [0.0; BLOCK];
        Stream::new(1, 2).fill_normal(&mut dispatched);
        let mut plain = Stream::new(1, 2);
        plain.refill();
        assert_eq!(dispatched, plain.block);
    }
}
