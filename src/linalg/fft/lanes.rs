//! Complex transforms of several lines at once, one in each vector lane.
//!
//! A butterfly is then plain arithmetic on vectors, with no shuffles, and gives the same bits on every
//! processor. The passes decimate in frequency and work in place, so the result is in digit-reversed
//! order. That is undone for free when the lines are copied back. Exchanging the real and imaginary
//! parts before and after gives the inverse transform.

use std::f64::consts::TAU;
use std::ops::{Add, Sub};

use num_complex::Complex;

use crate::Real;
use crate::field::kernels::vectorised;

pub(super) const LANES: usize = 8;

/// One element of each line: the real parts, then the imaginary ones.
pub(super) type Slot<T> = [[T; LANES]; 2];

/// A slot with the arithmetic of a complex number.
#[derive(Clone, Copy)]
pub(super) struct Wide<T>(pub Slot<T>);

impl<T: Real> Wide<T> {
    #[inline(always)]
    fn each(value: impl Fn(usize) -> (T, T)) -> Self {
        let (mut re, mut im) = ([T::zero(); LANES], [T::zero(); LANES]);
        for lane in 0..LANES {
            (re[lane], im[lane]) = value(lane);
        }
        Self([re, im])
    }

    #[inline(always)]
    pub(super) fn times(self, factor: Complex<T>) -> Self {
        let [re, im] = self.0;
        Self::each(|lane| (re[lane] * factor.re - im[lane] * factor.im, re[lane] * factor.im + im[lane] * factor.re))
    }

    #[inline(always)]
    pub(super) fn scaled(self, factor: f64) -> Self {
        Self::each(|lane| (self.0[0][lane] * T::of(factor), self.0[1][lane] * T::of(factor)))
    }

    /// Times `−i`.
    #[inline(always)]
    fn turned(self) -> Self {
        Self::each(|lane| (self.0[1][lane], -self.0[0][lane]))
    }

    #[inline(always)]
    pub(super) fn conjugate(self) -> Self {
        Self::each(|lane| (self.0[0][lane], -self.0[1][lane]))
    }
}

impl<T: Real> Add for Wide<T> {
    type Output = Self;

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::each(|lane| (self.0[0][lane] + other.0[0][lane], self.0[1][lane] + other.0[1][lane]))
    }
}

impl<T: Real> Sub for Wide<T> {
    type Output = Self;

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self::each(|lane| (self.0[0][lane] - other.0[0][lane], self.0[1][lane] - other.0[1][lane]))
    }
}

pub(super) struct Plan<T> {
    /// Each pass's radix, and its twiddle factors, `radix` for each butterfly of a block.
    passes: Vec<(usize, Vec<Complex<T>>)>,
    /// Where each frequency ends up.
    pub places: Vec<usize>,
}

/// `exp(−2πi step/len)`.
pub(super) fn root<T: Real>(step: usize, len: usize) -> Complex<T> {
    super::narrowed(Complex::cis(-TAU * step as f64 / len as f64))
}

impl<T: Real> Plan<T> {
    /// A plan, if the length has no prime factor above 5.
    pub(super) fn new(len: usize) -> Option<Self> {
        let (mut passes, mut places, mut block) = (Vec::new(), vec![0], len);
        while block > 1 {
            let radix = [4, 5, 3, 2].into_iter().find(|&radix| block.is_multiple_of(radix))?;
            passes.push((radix, (0..block).map(|at| root((at / radix) * (at % radix), block)).collect()));
            block /= radix;
            places = (0..radix).flat_map(|digit| places.iter().map(move |place| place + digit * block)).collect();
        }
        Some(Self { passes, places })
    }

    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    /// Leaves frequency `k` at `places[k]`.
    pub(super) fn forward(&self, slots: &mut [Slot<T>]) {
        for (radix, twiddles) in &self.passes {
            vectorised(
                #[inline(always)]
                || match radix {
                    2 => pass(slots, twiddles, two),
                    3 => pass(slots, twiddles, three),
                    4 => pass(slots, twiddles, four),
                    _ => pass(slots, twiddles, five),
                },
            );
        }
    }
}

#[inline(always)]
fn pass<T: Real, const R: usize>(
    slots: &mut [Slot<T>],
    twiddles: &[Complex<T>],
    butterfly: impl Fn([Wide<T>; R]) -> [Wide<T>; R],
) {
    let stride = twiddles.len() / R;
    for block in slots.chunks_exact_mut(twiddles.len()) {
        for (at, twiddles) in twiddles.as_chunks::<R>().0.iter().enumerate() {
            let mut values = [Wide(block[at]); R];
            for digit in 1..R {
                values[digit] = Wide(block[at + digit * stride]);
            }
            let values = butterfly(values);
            block[at] = values[0].0;
            for digit in 1..R {
                block[at + digit * stride] =
                    if at == 0 { values[digit] } else { values[digit].times(twiddles[digit]) }.0;
            }
        }
    }
}

#[inline(always)]
fn two<T: Real>([a, b]: [Wide<T>; 2]) -> [Wide<T>; 2] {
    [a + b, a - b]
}

#[inline(always)]
fn three<T: Real>([a, b, c]: [Wide<T>; 3]) -> [Wide<T>; 3] {
    let (even, odd) = (a - (b + c).scaled(0.5), (b - c).turned().scaled(0.75f64.sqrt()));
    [a + (b + c), even + odd, even - odd]
}

#[inline(always)]
fn four<T: Real>([a, b, c, d]: [Wide<T>; 4]) -> [Wide<T>; 4] {
    let odd = (b - d).turned();
    [(a + c) + (b + d), (a - c) + odd, (a + c) - (b + d), (a - c) - odd]
}

#[inline(always)]
fn five<T: Real>([a, b, c, d, e]: [Wide<T>; 5]) -> [Wide<T>; 5] {
    // The cosines and sines of one and two fifths of a turn.
    let cos = [(5f64.sqrt() - 1.0) / 4.0, -(5f64.sqrt() + 1.0) / 4.0];
    let sin = [(1.0 - cos[0] * cos[0]).sqrt(), (1.0 - cos[1] * cos[1]).sqrt()];
    let (sums, gaps) = ([b + e, c + d], [(b - e).turned(), (c - d).turned()]);
    let even =
        [a + sums[0].scaled(cos[0]) + sums[1].scaled(cos[1]), a + sums[0].scaled(cos[1]) + sums[1].scaled(cos[0])];
    let odd = [gaps[0].scaled(sin[0]) + gaps[1].scaled(sin[1]), gaps[0].scaled(sin[1]) - gaps[1].scaled(sin[0])];
    [a + sums[0] + sums[1], even[0] + odd[0], even[1] + odd[1], even[1] - odd[1], even[0] - odd[0]]
}
