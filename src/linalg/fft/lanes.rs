//! Complex transforms of several lines at once, one in each vector lane.
//!
//! A butterfly is then plain arithmetic on vectors, with no shuffles. The passes work in place, so
//! a spectrum is in digit-reversed order. That is undone for free when it is copied in or out.
//!
//! This is Cooley and Tukey's algorithm with radices 2 to 5. The forward transform decimates in
//! frequency, and the inverse in time. A line of length `n` costs `O(n log n)`.

use std::f64::consts::TAU;

use num_complex::Complex;
use pulp::{Simd, WithSimd};

use super::wide::{LANES, Slot, Wide, halves};
use crate::field::simd::on_narrow_registers;
use crate::{Real, Scratch};

/// Lends slots that start on a cache line, since a vector that straddles two costs double.
pub(super) fn with_slots<T: Real>(
    count: usize,
    scratch: &mut Scratch<T>,
    work: impl FnOnce(&mut [Slot<T>]),
) {
    scratch.with_aligned(2 * LANES * count, |room, _| {
        work(room.as_chunks_mut().0.as_chunks_mut().0)
    });
}

pub(super) struct Plan<T> {
    /// Each pass's radix, and its twiddle factors, `radix` for each butterfly of a block.
    passes: Vec<(usize, Vec<Complex<T>>)>,
    /// Where each frequency ends up.
    pub places: Vec<usize>,
}

/// `exp(−2πi step/len)`.
pub(super) fn root_of_unity<T: Real>(step: usize, len: usize) -> Complex<T> {
    super::narrowed(Complex::cis(-TAU * step as f64 / len as f64))
}

impl<T: Real> Plan<T> {
    /// A plan, if the length has no prime factor above 5.
    pub(super) fn new(len: usize) -> Option<Self> {
        let mut passes = Vec::new();
        let mut places = vec![0];
        let mut block = len;
        while block > 1 {
            let radix = [4, 5, 3, 2]
                .into_iter()
                .find(|&radix| block.is_multiple_of(radix))?;
            passes.push((
                radix,
                (0..block)
                    .map(|at| root_of_unity((at / radix) * (at % radix), block))
                    .collect(),
            ));
            block /= radix;
            places = (0..radix)
                .flat_map(|digit| places.iter().map(move |place| place + digit * block))
                .collect();
        }
        Some(Self { passes, places })
    }

    pub(super) fn len(&self) -> usize {
        self.places.len()
    }

    /// Leaves frequency `k` at `places[k]`.
    pub(super) fn forward(&self, slots: &mut [Slot<T>]) {
        run::<T, false>(&self.passes, slots);
    }

    /// Takes frequency `k` from `places[k]`.
    pub(super) fn inverse(&self, slots: &mut [Slot<T>]) {
        run::<T, true>(&self.passes, slots);
    }
}

/// The inverse undoes the passes from the last to the first. Blocks that fit the nearest cache are
/// finished one by one.
fn run<T: Real, const INVERSE: bool>(passes: &[(usize, Vec<Complex<T>>)], slots: &mut [Slot<T>]) {
    // Half of a common first-level cache of 32 KiB, which leaves room for the twiddle factors.
    const L1_BYTES: usize = 16 << 10;
    let Some(((radix, twiddles), inner)) = passes.split_first() else {
        return;
    };
    let piece = if size_of_val(slots) > L1_BYTES {
        twiddles.len() / radix
    } else {
        slots.len()
    };
    if INVERSE {
        for piece in slots.chunks_exact_mut(piece) {
            run::<T, INVERSE>(inner, piece);
        }
    }
    on_narrow_registers(Pass::<T, INVERSE> {
        radix: *radix,
        twiddles,
        slots,
    });
    if !INVERSE {
        for piece in slots.chunks_exact_mut(piece) {
            run::<T, INVERSE>(inner, piece);
        }
    }
}

struct Pass<'a, T, const INVERSE: bool> {
    radix: usize,
    twiddles: &'a [Complex<T>],
    slots: &'a mut [Slot<T>],
}

impl<T: Real, const INVERSE: bool> WithSimd for Pass<'_, T, INVERSE> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match self.radix {
            2 => self.butterflies::<S, 2>(simd),
            3 => self.butterflies::<S, 3>(simd),
            4 => self.butterflies::<S, 4>(simd),
            _ => self.butterflies::<S, 5>(simd),
        }
    }
}

impl<T: Real, const INVERSE: bool> Pass<'_, T, INVERSE> {
    #[inline(always)]
    fn butterflies<S: Simd, const R: usize>(self, simd: S) {
        let twiddles = self.twiddles.as_chunks::<R>().0;
        let mut slots = self.slots;
        let pieces = Wide::<T, S>::PIECES;
        let stride = twiddles.len();
        if stride == 1 {
            for block in slots.as_chunks_mut::<R>().0 {
                let mut parts = Self::parts::<R>(&mut &mut block[..], 1);
                for piece in 0..pieces {
                    Self::butterfly(simd, &mut parts, 0, piece, None);
                }
            }
            return;
        }
        while !slots.is_empty() {
            let mut parts = Self::parts::<R>(&mut slots, stride);
            // One loop over slots and pieces: unrolling the pieces would run out of registers.
            for step in 0..stride * pieces {
                Self::butterfly(
                    simd,
                    &mut parts,
                    step / pieces,
                    step % pieces,
                    Some(&twiddles[step / pieces]),
                );
            }
        }
    }

    /// Takes one block off the front of `slots`, in `R` parts.
    #[inline(always)]
    fn parts<'a, const R: usize>(
        slots: &mut &'a mut [Slot<T>],
        len: usize,
    ) -> [&'a mut [Slot<T>]; R] {
        let mut parts = std::array::from_fn(
            #[inline(always)]
            |_| &mut [][..],
        );
        for part in &mut parts {
            (*part, *slots) = std::mem::take(slots).split_at_mut(len);
        }
        parts
    }

    /// A transform of length `R`, and then the twiddle factors. The inverse is the transposed step,
    /// with real and imaginary parts exchanged.
    #[inline(always)]
    fn butterfly<S: Simd, const R: usize>(
        simd: S,
        parts: &mut [&mut [Slot<T>]; R],
        at: usize,
        piece: usize,
        twiddles: Option<&[Complex<T>; R]>,
    ) {
        let mut values = [Wide::load(simd, halves(&parts[0][at]), piece); R];
        for digit in 0..R {
            let value = Wide::load(simd, halves(&parts[digit][at]), piece);
            values[digit] = match twiddles {
                _ if !INVERSE => value,
                Some(twiddles) if digit > 0 => value.swapped().times(twiddles[digit]),
                _ => value.swapped(),
            };
        }
        match &mut values[..] {
            [a, b] => (*a, *b) = (*a + *b, *a - *b),
            [a, b, c] => [*a, *b, *c] = dft3([*a, *b, *c]),
            [a, b, c, d] => [*a, *b, *c, *d] = dft4([*a, *b, *c, *d]),
            [a, b, c, d, e] => [*a, *b, *c, *d, *e] = dft5([*a, *b, *c, *d, *e]),
            _ => unreachable!("a radix is at most 5"),
        }
        for digit in 0..R {
            let value = match twiddles {
                _ if INVERSE => values[digit].swapped(),
                Some(twiddles) if digit > 0 => values[digit].times(twiddles[digit]),
                _ => values[digit],
            };
            value.store(&mut parts[digit][at], piece);
        }
    }
}

#[inline(always)]
fn dft3<T: Real, S: Simd>([a, b, c]: [Wide<T, S>; 3]) -> [Wide<T, S>; 3] {
    let even = a - (b + c).scaled(0.5);
    let odd = (b - c).times_minus_i().scaled(0.75f64.sqrt());
    [a + (b + c), even + odd, even - odd]
}

#[inline(always)]
fn dft4<T: Real, S: Simd>([a, b, c, d]: [Wide<T, S>; 4]) -> [Wide<T, S>; 4] {
    let odd = (b - d).times_minus_i();
    [
        (a + c) + (b + d),
        (a - c) + odd,
        (a + c) - (b + d),
        (a - c) - odd,
    ]
}

#[inline(always)]
fn dft5<T: Real, S: Simd>([a, b, c, d, e]: [Wide<T, S>; 5]) -> [Wide<T, S>; 5] {
    // The cosines and sines of one and two fifths of a turn.
    let cos = [(5f64.sqrt() - 1.0) / 4.0, -(5f64.sqrt() + 1.0) / 4.0];
    let sin = [
        (1.0 - cos[0] * cos[0]).sqrt(),
        (1.0 - cos[1] * cos[1]).sqrt(),
    ];
    let sums = [b + e, c + d];
    let differences = [(b - e).times_minus_i(), (c - d).times_minus_i()];
    let even = [
        a + sums[0].scaled(cos[0]) + sums[1].scaled(cos[1]),
        a + sums[0].scaled(cos[1]) + sums[1].scaled(cos[0]),
    ];
    let odd = [
        differences[0].scaled(sin[0]) + differences[1].scaled(sin[1]),
        differences[0].scaled(sin[1]) - differences[1].scaled(sin[0]),
    ];
    [
        a + sums[0] + sums[1],
        even[0] + odd[0],
        even[1] + odd[1],
        even[1] - odd[1],
        even[0] - odd[0],
    ]
}
