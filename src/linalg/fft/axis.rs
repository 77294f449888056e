//! Transforms along one axis of a grid: in vector lanes where the length allows, else by RustFFT.

use std::sync::Arc;

use num_complex::Complex;
use realfft::{ComplexToReal, RealToComplex};

use super::lanes::{LANES, Plan, Slot, Wide, root};
use super::{complex, complex_mut};
use crate::field::kernels::vectorised;
use crate::{Real, Scratch};

/// Lends slots that start on a cache line, since a vector that straddles two costs double.
fn with_slots<T: Real>(count: usize, scratch: &mut Scratch<T>, work: impl FnOnce(&mut [Slot<T>])) {
    scratch.with(2 * LANES * (count + 1), |room, _| {
        let skip = room.as_ptr().align_offset(64).min(2 * LANES);
        work(&mut room[skip..].as_chunks_mut::<LANES>().0.as_chunks_mut::<2>().0[..count]);
    });
}

/// A complex transform along an axis other than the last.
pub(super) enum Columns<T> {
    Lanes(Plan<T>),
    /// Forward and inverse.
    General([Arc<dyn rustfft::Fft<T>>; 2]),
}

impl<T: Real> Columns<T> {
    pub(super) fn new(side: usize) -> Self {
        Plan::new(side).map_or_else(|| Self::General(T::plan_complex(side).into()), Self::Lanes)
    }

    /// Transforms the columns of a row-major matrix with rows of this `width`.
    pub(super) fn run(&self, slab: &mut [Complex<T>], width: usize, inverse: bool, scratch: &mut Scratch<T>) {
        let side = slab.len() / width;
        let blocks = (0..width).step_by(LANES).map(|first| first..width.min(first + LANES));
        match self {
            Self::Lanes(plan) => with_slots(side, scratch, |slots| {
                let (re, im) = (usize::from(inverse), usize::from(!inverse));
                for block in blocks {
                    vectorised(
                        #[inline(always)]
                        || {
                            for (slot, row) in slots.iter_mut().zip(slab.chunks_exact(width)) {
                                let values = padded(&row[block.clone()]);
                                (slot[re], slot[im]) = (lanes(|lane| values[lane].re), lanes(|lane| values[lane].im));
                            }
                        },
                    );
                    plan.forward(slots);
                    vectorised(
                        #[inline(always)]
                        || {
                            for (&place, row) in plan.places.iter().zip(slab.chunks_exact_mut(width)) {
                                let values = lanes(|lane| Complex::new(slots[place][re][lane], slots[place][im][lane]));
                                match <&mut [_; LANES]>::try_from(&mut row[block.clone()]) {
                                    Ok(whole) => *whole = values,
                                    Err(_) => row[block.clone()].copy_from_slice(&values[..block.len()]),
                                }
                            }
                        },
                    );
                }
            }),
            Self::General(plans) => {
                let plan = &plans[usize::from(inverse)];
                scratch.with(2 * (LANES * side + plan.get_inplace_scratch_len()), |room, _| {
                    let (lines, room) = complex_mut(room).split_at_mut(LANES * side);
                    for block in blocks {
                        for (at, row) in slab.chunks_exact(width).enumerate() {
                            row[block.clone()]
                                .iter()
                                .enumerate()
                                .for_each(|(line, &value)| lines[line * side + at] = value);
                        }
                        plan.process_with_scratch(&mut lines[..block.len() * side], room);
                        for (at, row) in slab.chunks_exact_mut(width).enumerate() {
                            row[block.clone()]
                                .iter_mut()
                                .enumerate()
                                .for_each(|(line, value)| *value = lines[line * side + at]);
                        }
                    }
                });
            }
        }
    }
}

#[inline(always)]
fn lanes<V: Copy>(value: impl Fn(usize) -> V) -> [V; LANES] {
    [value(0), value(1), value(2), value(3), value(4), value(5), value(6), value(7)]
}

#[inline(always)]
fn padded<T: Real>(values: &[Complex<T>]) -> [Complex<T>; LANES] {
    values.try_into().unwrap_or_else(|_| lanes(|lane| values.get(lane).copied().unwrap_or_default()))
}

/// The real transform along the last axis.
pub(super) enum Rows<T> {
    /// A row's pairs of values are transformed as complex numbers, and the result is untangled by these factors.
    Lanes(Plan<T>, Vec<Complex<T>>),
    General(Arc<dyn RealToComplex<T>>, Arc<dyn ComplexToReal<T>>),
}

impl<T: Real> Rows<T> {
    pub(super) fn new(rows: usize, side: usize) -> Self {
        match (rows >= LANES && side.is_multiple_of(2)).then(|| Plan::new(side / 2)).flatten() {
            Some(plan) => {
                Self::Lanes(plan, (0..=side / 2).map(|at| root::<T>(at, side) * -Complex::<T>::i()).collect())
            }
            None => {
                let (forward, inverse) = T::plan_real(side);
                Self::General(forward, inverse)
            }
        }
    }

    pub(super) fn forward(&self, field: &[T], spectrum: &mut [Complex<T>], scratch: &mut Scratch<T>) {
        match self {
            Self::Lanes(plan, factors) => with_slots(2 * plan.len() + 1, scratch, |slots| {
                let half = plan.len();
                let (pairs, untangled) = slots.split_at_mut(half);
                for (rows, out) in complex(field).chunks(LANES * half).zip(spectrum.chunks_mut(LANES * (half + 1))) {
                    gather(rows, pairs);
                    plan.forward(pairs);
                    vectorised(
                        #[inline(always)]
                        || {
                            let pair = |at: usize| Wide(pairs[plan.places[if at == half { 0 } else { at }]]);
                            for (at, (slot, &factor)) in untangled.iter_mut().zip(factors).enumerate() {
                                let (here, mirror) = (pair(at), pair(half - at).conjugate());
                                *slot = (here + mirror + (here - mirror).times(factor)).scaled(0.5).0;
                            }
                        },
                    );
                    scatter(untangled, out);
                }
            }),
            Self::General(plan, _) => scratch.with(plan.len() + 2 * plan.get_scratch_len(), |room, _| {
                let (copy, room) = room.split_at_mut(plan.len());
                for (row, out) in field.chunks_exact(plan.len()).zip(spectrum.chunks_exact_mut(plan.complex_len())) {
                    copy.copy_from_slice(row);
                    plan.process_with_scratch(copy, out, complex_mut(room)).expect("lengths match the plan");
                }
            }),
        }
    }

    /// The edge columns must be real. Destroys `spectrum`.
    pub(super) fn inverse(&self, spectrum: &mut [Complex<T>], field: &mut [T], scratch: &mut Scratch<T>) {
        match self {
            Self::Lanes(plan, factors) => with_slots(2 * plan.len() + 1, scratch, |slots| {
                let half = plan.len();
                let (pairs, given) = slots.split_at_mut(half);
                for (rows, out) in spectrum.chunks(LANES * (half + 1)).zip(complex_mut(field).chunks_mut(LANES * half))
                {
                    gather(rows, given);
                    vectorised(
                        #[inline(always)]
                        || {
                            for (at, (slot, factor)) in pairs.iter_mut().zip(factors).enumerate() {
                                let (here, mirror) = (Wide(given[at]), Wide(given[half - at]).conjugate());
                                let [re, im] = (here + mirror + (here - mirror).times(factor.conj())).0;
                                *slot = [im, re];
                            }
                        },
                    );
                    plan.forward(pairs);
                    vectorised(
                        #[inline(always)]
                        || {
                            given
                                .iter_mut()
                                .zip(&plan.places)
                                .for_each(|(slot, &place)| *slot = [pairs[place][1], pairs[place][0]])
                        },
                    );
                    scatter(&given[..half], out);
                }
            }),
            Self::General(_, plan) => scratch.with(2 * plan.get_scratch_len(), |room, _| {
                for (row, out) in spectrum.chunks_exact_mut(plan.complex_len()).zip(field.chunks_exact_mut(plan.len()))
                {
                    plan.process_with_scratch(row, out, complex_mut(room))
                        .expect("lengths match, and the edges are real");
                }
            }),
        }
    }
}

/// Puts each of up to `LANES` rows in a lane. Spare lanes repeat the last row.
fn gather<T: Real>(rows: &[Complex<T>], slots: &mut [Slot<T>]) {
    let (width, count) = (slots.len(), rows.len() / slots.len());
    let rows = lanes(|lane| &rows[lane.min(count - 1) * width..][..width]);
    vectorised(
        #[inline(always)]
        || {
            for at in 0..width {
                slots[at] = [lanes(|lane| rows[lane][at].re), lanes(|lane| rows[lane][at].im)];
            }
        },
    );
}

fn scatter<T: Real>(slots: &[Slot<T>], rows: &mut [Complex<T>]) {
    // Short stretches keep the slots in the nearest cache while every lane is read.
    const STRETCH: usize = 64;
    for (stretch, first) in slots.chunks(STRETCH).zip((0..).step_by(STRETCH)) {
        for (row, lane) in rows.chunks_exact_mut(slots.len()).zip(0..LANES) {
            row[first..]
                .iter_mut()
                .zip(stretch)
                .for_each(|(value, slot)| *value = Complex::new(slot[0][lane], slot[1][lane]));
        }
    }
}
