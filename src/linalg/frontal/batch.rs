//! The downward recursion for many draws at once, one in each vector lane.
//!
//! It is the step of `recursion.rs`, Fieguth's (24): `z̃(own) = Ã z̃(boundary) + L̃ w̃`.
//!
//! A coefficient is then read once for all the draws, and a step is a matrix product whose one
//! operand needs no packing.

use bytemuck::{Zeroable, cast_slice, cast_slice_mut, pod_read_unaligned};
use pulp::{Simd, WithSimd};

use super::recursion::{Form, Recursion};
use crate::field::simd::prefetch;
use crate::{Real, Scratch};

/// Draws made together. Sixteen `f32` fill the widest vector register, of 512 bits.
pub(crate) const BATCH: usize = 16;

impl<T: Real> Recursion<T> {
    /// [`downward`](Self::downward) on each lane. A lane's result does not depend on the others.
    pub(crate) fn downward_batch(&self, x: &mut [[T; BATCH]], scratch: &mut Scratch<T>) {
        scratch.with_aligned(BATCH * self.tree.largest_front(), |buffer, _| {
            pulp::Arch::new().dispatch(Downward {
                recursion: self,
                x,
                buffer: buffer.as_chunks_mut().0,
            });
        });
    }
}

struct Downward<'a, T> {
    recursion: &'a Recursion<T>,
    x: &'a mut [[T; BATCH]],
    buffer: &'a mut [[T; BATCH]],
}

impl<T: Real> WithSimd for Downward<'_, T> {
    type Output = ();

    /// The sums for a few own sites and a few registers of lanes must fit the registers together.
    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        match const { BATCH * size_of::<T>() / size_of::<T::Register<S>>() } {
            1 => self.run::<S, 1, 8>(simd),
            2 => self.run::<S, 2, 6>(simd),
            _ => self.run::<S, 4, 3>(simd),
        }
    }
}

impl<T: Real> Downward<'_, T> {
    /// Depth first, so that a boundary is still in cache from the parent's turn.
    #[inline(always)]
    fn run<S: Simd, const REGISTERS: usize, const SITES: usize>(self, simd: S) {
        let Self {
            recursion,
            x,
            buffer,
        } = self;
        let order = recursion.tree.postorder();
        for (turn, &node) in order.iter().enumerate().rev() {
            let sites = recursion.tree.front(node);
            let stage = &recursion.stages[recursion.stage_of[node]];
            let front = &mut buffer[..sites.len()];
            let panel = recursion.panel(stage);
            for (entry, &site) in front.iter_mut().zip(sites) {
                *entry = x[site as usize];
            }
            // The next node's noise is far away in memory. It can arrive while this one computes.
            if let Some(&next) = order[..turn].last() {
                let own = recursion.stages[recursion.stage_of[next]].own;
                for &site in &recursion.tree.front(next)[..own] {
                    prefetch(&x[site as usize]);
                }
            }
            let column = |at: usize| &panel[at * sites.len()..][..sites.len()];
            for first in (0..stage.own).step_by(SITES).rev() {
                let end = stage.own.min(first + SITES);
                // Explicit: the sums are the whole step. Factored: they are the terms of Lᵀ z̃(own)
                // + Cᵀ z̃(boundary) = w̃ in the sites after this group.
                let known = if stage.form == Form::Explicit { 0 } else { end };
                let mut columns: [&[T]; SITES] = [&[]; SITES];
                // A short group repeats its last column.
                for (at, entry) in columns.iter_mut().enumerate() {
                    *entry = &column((first + at).min(end - 1))[known..];
                }
                let sums = combinations::<T, S, REGISTERS, SITES>(simd, columns, &front[known..]);
                for at in (first..end).rev() {
                    let mut value = sums[at - first];
                    if stage.form == Form::Factored {
                        // Back substitution with `Lᵀ`, of which only the group's own triangle is
                        // left.
                        for (&factor, other) in column(at)[at + 1..end].iter().zip(&front[at + 1..])
                        {
                            for lane in 0..BATCH {
                                value[lane] += factor * other[lane];
                            }
                        }
                        let inverse = column(at)[at].recip();
                        for lane in 0..BATCH {
                            value[lane] = (front[at][lane] - value[lane]) * inverse;
                        }
                        front[at] = value;
                    }
                    x[sites[at] as usize] = value;
                }
            }
        }
    }
}

/// `Σₖ column[k] · front[k]`, for each of the columns.
#[inline(always)]
fn combinations<T: Real, S: Simd, const REGISTERS: usize, const SITES: usize>(
    simd: S,
    mut columns: [&[T]; SITES],
    front: &[[T; BATCH]],
) -> [[T; BATCH]; SITES] {
    let mut out = [[T::zero(); BATCH]; SITES];
    let bytes = size_of::<T::Register<S>>();
    for column in &mut columns {
        *column = &column[..front.len()];
    }
    for start in (0..BATCH * size_of::<T>()).step_by(REGISTERS * bytes) {
        let mut sums = [[T::Register::<S>::zeroed(); REGISTERS]; SITES];
        for row in 0..front.len() {
            let value = |register| {
                pod_read_unaligned(&cast_slice(&front[row])[start + register * bytes..][..bytes])
            };
            // The shorter operand stays in registers, and the longer passes through one.
            if REGISTERS < SITES {
                let mut values = [T::Register::<S>::zeroed(); REGISTERS];
                for (register, slot) in values.iter_mut().enumerate() {
                    *slot = value(register);
                }
                for site in 0..SITES {
                    let factor = T::splat(simd, columns[site][row]);
                    for (sum, &value) in sums[site].iter_mut().zip(&values) {
                        *sum = T::add_product(simd, *sum, [factor, value]);
                    }
                }
                continue;
            }
            let mut factors = [T::Register::<S>::zeroed(); SITES];
            for site in 0..SITES {
                factors[site] = T::splat(simd, columns[site][row]);
            }
            for register in 0..REGISTERS {
                let value = value(register);
                for (sums, &factor) in sums.iter_mut().zip(&factors) {
                    sums[register] = T::add_product(simd, sums[register], [factor, value]);
                }
            }
        }
        for site in 0..SITES {
            cast_slice_mut::<T, u8>(&mut out[site])[start..][..REGISTERS * bytes]
                .copy_from_slice(cast_slice(&sums[site]));
        }
    }
    out
}
