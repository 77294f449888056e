//! The real transform of rows of even length `n`, from a complex transform of length `n/2`.
//!
//! Neighbouring values are packed as `z(j) = x(2j) + i x(2j + 1)`. With `Z` the transform of `z`,
//! and `Z*` the conjugate of `Z(n/2 − k)`, the row's transform is unpacked as
//!
//! ```text
//! X(k) = ½ (Z(k) + Z*) + ½ factor(k) (Z(k) − Z*),    factor(k) = −i exp(−2πi k/n).
//! ```
//!
//! The inverse packs by the same step, with the conjugate factor and without the halves.

use num_complex::Complex;
use pulp::{Simd, WithSimd};

use super::lanes::{Plan, root_of_unity, with_slots};
use super::wide::{LANES, Slot, Wide, halves};
use crate::field::simd::on_narrow_registers;
use crate::field::transpose::{deinterleave, interleave};
use crate::{Real, Scratch};

pub(super) struct PairedRows<T> {
    plan: Plan<T>,
    factors: Vec<Complex<T>>,
}

impl<T: Real> PairedRows<T> {
    /// From the plan for half the length of a row.
    pub(super) fn new(plan: Plan<T>) -> Self {
        let factors = (0..=plan.len() / 2)
            .map(|at| root_of_unity::<T>(at, 2 * plan.len()) * -Complex::<T>::i())
            .collect();
        Self { plan, factors }
    }

    /// Half the length of a row.
    pub(super) fn half(&self) -> usize {
        self.plan.len()
    }

    pub(super) fn forward(&self, field: &[T], spectrum: &mut [T], scratch: &mut Scratch<T>) {
        let half = self.half();
        with_slots(2 * half + 1, scratch, |slots| {
            let (pairs, unpacked) = slots.split_at_mut(half);
            for (rows, out) in field
                .chunks(2 * LANES * half)
                .zip(spectrum.chunks_mut(2 * LANES * (half + 1)))
            {
                gather(rows, pairs);
                self.plan.forward(pairs);
                on_narrow_registers(Unpack {
                    rows: self,
                    pairs,
                    unpacked,
                });
                scatter(unpacked, out);
            }
        });
    }

    pub(super) fn inverse(&self, spectrum: &[T], field: &mut [T], scratch: &mut Scratch<T>) {
        let half = self.half();
        with_slots(2 * half + 1, scratch, |slots| {
            let (pairs, given) = slots.split_at_mut(half);
            for (rows, out) in spectrum
                .chunks(2 * LANES * (half + 1))
                .zip(field.chunks_mut(2 * LANES * half))
            {
                gather(rows, given);
                self.pack(
                    |at| halves(&given[at]),
                    [given[0][0], given[half][0]],
                    pairs,
                );
                self.finish(pairs, out);
            }
        });
    }

    /// The spectrum of the pairs, from the rows' `inner` frequencies and their two real edges.
    pub(super) fn pack<'a>(
        &self,
        inner: impl Fn(usize) -> [&'a [T; LANES]; 2],
        [first, last]: Slot<T>,
        pairs: &mut [Slot<T>],
    ) {
        pairs[0] = [
            std::array::from_fn(|at| first[at] + last[at]),
            std::array::from_fn(|at| first[at] - last[at]),
        ];
        on_narrow_registers(Pack {
            rows: self,
            inner,
            pairs,
        });
    }

    /// The rows, from the spectrum of their pairs.
    pub(super) fn finish(&self, pairs: &mut [Slot<T>], rows: &mut [T]) {
        self.plan.inverse(pairs);
        scatter(pairs, rows);
    }
}

struct Unpack<'a, T> {
    rows: &'a PairedRows<T>,
    pairs: &'a [Slot<T>],
    unpacked: &'a mut [Slot<T>],
}

impl<T: Real> WithSimd for Unpack<'_, T> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let half = self.rows.half();
        let places = &self.rows.plan.places;
        for (at, &factor) in self.rows.factors.iter().enumerate() {
            let opposite = if at == 0 { 0 } else { half - at };
            let sources = [
                halves(&self.pairs[places[at]]),
                halves(&self.pairs[places[opposite]]),
            ];
            for piece in 0..Wide::<T, S>::PIECES {
                let [here, there] = butterfly(simd, sources, piece, factor);
                here.scaled(0.5).store(&mut self.unpacked[at], piece);
                there
                    .scaled(0.5)
                    .store(&mut self.unpacked[half - at], piece);
            }
        }
    }
}

struct Pack<'a, T, Inner> {
    rows: &'a PairedRows<T>,
    inner: Inner,
    pairs: &'a mut [Slot<T>],
}

impl<'a, T: Real, Inner: Fn(usize) -> [&'a [T; LANES]; 2]> WithSimd for Pack<'_, T, Inner> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let half = self.rows.half();
        let places = &self.rows.plan.places;
        for (at, factor) in self.rows.factors.iter().enumerate().skip(1) {
            let sources = [(self.inner)(at), (self.inner)(half - at)];
            let targets = [places[at], places[half - at]];
            for piece in 0..Wide::<T, S>::PIECES {
                let [here, there] = butterfly(simd, sources, piece, factor.conj());
                here.store(&mut self.pairs[targets[0]], piece);
                there.store(&mut self.pairs[targets[1]], piece);
            }
        }
    }
}

/// The step that packs or unpacks two opposite frequencies.
#[inline(always)]
fn butterfly<T: Real, S: Simd>(
    simd: S,
    slots: [[&[T; LANES]; 2]; 2],
    piece: usize,
    factor: Complex<T>,
) -> [Wide<T, S>; 2] {
    let here = Wide::load(simd, slots[0], piece);
    let opposite = Wide::load(simd, slots[1], piece).conjugate();
    let even = here + opposite;
    let odd = (here - opposite).times(factor);
    [even + odd, (even - odd).conjugate()]
}

/// Puts each of up to `LANES` rows in a lane.
fn gather<T: Real>(rows: &[T], slots: &mut [Slot<T>]) {
    let lanes = slots.as_flattened_mut();
    let count = rows.len() / lanes.len();
    if count < LANES {
        // Stale values could be subnormal, which is slow.
        lanes.fill(Default::default());
    }
    interleave(rows, lanes.len(), count, lanes);
}

fn scatter<T: Real>(slots: &[Slot<T>], rows: &mut [T]) {
    let lanes = slots.as_flattened();
    deinterleave(lanes, rows, lanes.len(), rows.len() / lanes.len());
}
