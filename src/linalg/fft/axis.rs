//! Transforms along one axis of a grid: in vector lanes where the length allows, else by RustFFT.

use std::sync::Arc;

use num_complex::Complex;
use realfft::{ComplexToReal, RealToComplex};

use super::complex_mut;
use super::lanes::{Plan, with_slots};
use super::paired::PairedRows;
use super::wide::LANES;
use crate::field::simd::vectorised;
use crate::{Real, Scratch};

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
    pub(super) fn run(
        &self,
        slab: &mut [Complex<T>],
        width: usize,
        inverse: bool,
        scratch: &mut Scratch<T>,
    ) {
        let side = slab.len() / width;
        let blocks = (0..width)
            .step_by(LANES)
            .map(|first| first..width.min(first + LANES));
        match self {
            Self::Lanes(plan) => with_slots(side, scratch, |slots| {
                // The spectrum is in digit-reversed order, and the field in natural order.
                let place =
                    |at: usize, of_spectrum: bool| if of_spectrum { plan.places[at] } else { at };
                for block in blocks {
                    vectorised(
                        #[inline(always)]
                        || {
                            for (at, row) in slab.chunks_exact(width).enumerate() {
                                let values = padded(&row[block.clone()]);
                                slots[place(at, inverse)] =
                                    [lanes(|lane| values[lane].re), lanes(|lane| values[lane].im)];
                            }
                        },
                    );
                    if inverse {
                        plan.inverse(slots)
                    } else {
                        plan.forward(slots)
                    }
                    vectorised(
                        #[inline(always)]
                        || {
                            for (at, row) in slab.chunks_exact_mut(width).enumerate() {
                                let [re, im] = slots[place(at, !inverse)];
                                let values = lanes(|lane| Complex::new(re[lane], im[lane]));
                                match <&mut [_; LANES]>::try_from(&mut row[block.clone()]) {
                                    Ok(whole) => *whole = values,
                                    Err(_) => {
                                        row[block.clone()].copy_from_slice(&values[..block.len()])
                                    }
                                }
                            }
                        },
                    );
                }
            }),
            Self::General(plans) => {
                let plan = &plans[usize::from(inverse)];
                scratch.with(
                    2 * (LANES * side + plan.get_inplace_scratch_len()),
                    |room, _| {
                        let (lines, room) = complex_mut(room).split_at_mut(LANES * side);
                        for block in blocks {
                            for (at, row) in slab.chunks_exact(width).enumerate() {
                                for (line, &value) in row[block.clone()].iter().enumerate() {
                                    lines[line * side + at] = value;
                                }
                            }
                            plan.process_with_scratch(&mut lines[..block.len() * side], room);
                            for (at, row) in slab.chunks_exact_mut(width).enumerate() {
                                for (line, value) in row[block.clone()].iter_mut().enumerate() {
                                    *value = lines[line * side + at];
                                }
                            }
                        }
                    },
                );
            }
        }
    }
}

#[inline(always)]
fn lanes<V: Copy>(value: impl Fn(usize) -> V) -> [V; LANES] {
    [
        value(0),
        value(1),
        value(2),
        value(3),
        value(4),
        value(5),
        value(6),
        value(7),
    ]
}

#[inline(always)]
fn padded<T: Real>(values: &[Complex<T>]) -> [Complex<T>; LANES] {
    values
        .try_into()
        .unwrap_or_else(|_| lanes(|lane| values.get(lane).copied().unwrap_or_default()))
}

/// The real transform along the last axis.
pub(super) enum Rows<T> {
    Lanes(PairedRows<T>),
    General(Arc<dyn RealToComplex<T>>, Arc<dyn ComplexToReal<T>>),
}

impl<T: Real> Rows<T> {
    pub(super) fn new(rows: usize, side: usize) -> Self {
        if rows >= LANES
            && side.is_multiple_of(2)
            && let Some(plan) = Plan::new(side / 2)
        {
            return Self::Lanes(PairedRows::new(plan));
        }
        let (forward, inverse) = T::plan_real(side);
        Self::General(forward, inverse)
    }

    pub(super) fn forward(
        &self,
        field: &[T],
        spectrum: &mut [Complex<T>],
        scratch: &mut Scratch<T>,
    ) {
        match self {
            Self::Lanes(rows) => rows.forward(field, bytemuck::cast_slice_mut(spectrum), scratch),
            Self::General(plan, _) => {
                scratch.with(plan.len() + 2 * plan.get_scratch_len(), |room, _| {
                    let (copy, room) = room.split_at_mut(plan.len());
                    for (row, out) in field
                        .chunks_exact(plan.len())
                        .zip(spectrum.chunks_exact_mut(plan.complex_len()))
                    {
                        copy.copy_from_slice(row);
                        plan.process_with_scratch(copy, out, complex_mut(room))
                            .expect("lengths match the plan");
                    }
                })
            }
        }
    }

    /// The edge columns must be real. Destroys `spectrum`.
    pub(super) fn inverse(
        &self,
        spectrum: &mut [Complex<T>],
        field: &mut [T],
        scratch: &mut Scratch<T>,
    ) {
        match self {
            Self::Lanes(rows) => rows.inverse(bytemuck::cast_slice(spectrum), field, scratch),
            Self::General(_, plan) => scratch.with(2 * plan.get_scratch_len(), |room, _| {
                for (row, out) in spectrum
                    .chunks_exact_mut(plan.complex_len())
                    .zip(field.chunks_exact_mut(plan.len()))
                {
                    plan.process_with_scratch(row, out, complex_mut(room))
                        .expect("lengths match, and the edges are real");
                }
            }),
        }
    }
}
