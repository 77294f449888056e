//! Applies a convolution or its adjoint: a short kernel by direct sums, a long one by transforms.

use num_complex::Complex;

use super::kernel::{Extent, Kernel};
use super::padding::Padding;
use crate::field::shape;
use crate::field::simd::vectorised;
use crate::linalg::fft::{Fft, fast_len, narrowed};
use crate::linalg::vector;
use crate::operator::symbol::Filter;
use crate::{Boundary, Real, Scratch};

/// Outputs that are summed together. In `f64` they fill eight of the sixteen AVX2 registers.
const BLOCK: usize = 32;

/// The input and the output both sit in one box, the output at its origin.
pub(super) struct Plan<T> {
    input: Padding,
    output: Padding,
    method: Method<T>,
    /// Whether the box is the grid itself.
    in_place: bool,
}

enum Method<T> {
    /// Each tap's offset in the box, and the greatest possible offset.
    Direct(Vec<(usize, T)>, usize),
    Transform(Fft<T>, Vec<Complex<T>>),
}

impl<T: Real> Method<T> {
    fn direct(kernel: &Kernel, padded: &[usize]) -> Self {
        let taps = kernel
            .offsets(padded)
            .map(|(offset, weight)| (offset, T::of(weight)));
        let max_offset = shape::index(padded, kernel.shape.iter().map(|side| side - 1));
        Self::Direct(taps.collect(), max_offset)
    }

    fn transform(filter: &Filter, padded: &[usize]) -> Self {
        // A transform there and back multiplies by the number of sites.
        let sites = shape::len(padded) as f64;
        let gains = filter.gains.iter().map(|gain| narrowed(gain / sites));
        Self::Transform(Fft::new(padded), gains.collect())
    }
}

impl<T: Real> Plan<T> {
    pub(super) fn new(kernel: &Kernel, input: &[usize], output: &[usize]) -> Self {
        // A transform has only the digits of `f64`.
        let is_direct = T::IS_EXTENDED || kernel.is_short();
        // A torus needs no margin, since the transform wraps around too.
        let in_place = !is_direct && kernel.extent == Extent::Same(Boundary::Periodic);
        let mut padded = kernel.padded_shape(output);
        let method = if is_direct {
            Method::direct(kernel, &padded)
        } else if in_place {
            padded = input.to_vec();
            Method::transform(&kernel.filter(input), &padded)
        } else {
            padded = padded.into_iter().map(fast_len).collect();
            Method::transform(&kernel.on_torus(&padded, |_| 0), &padded)
        };
        let margin = |axis| if in_place { 0 } else { kernel.margin(axis) };
        Self {
            input: kernel.padding(input, &padded, margin),
            output: Padding::new(output, &padded, |axis, at| {
                (at < output[axis]).then_some(at)
            }),
            method,
            in_place,
        }
    }

    /// Pads `from`, filters it, and folds the box onto `to`. The adjoint swaps the two paddings,
    /// and reverses the kernel.
    pub(super) fn run(&self, from: &[T], to: &mut [T], adjoint: bool, scratch: &mut Scratch<T>) {
        let (from_padding, to_padding) = if adjoint {
            (&self.output, &self.input)
        } else {
            (&self.input, &self.output)
        };
        let len = from_padding.len();
        let multiply = |spectrum: &mut [Complex<T>], gains: &[Complex<T>]| {
            if adjoint {
                vector::update(spectrum, gains, |value, gain| value * gain.conj());
            } else {
                vector::update(spectrum, gains, |value, gain| value * gain);
            }
        };
        match &self.method {
            Method::Direct(taps, max_offset) => scratch.with(2 * len + max_offset, |room, _| {
                // The box is one long row. What runs over the end of a true row is never kept.
                let (result, source) = room.split_at_mut(len);
                let (zeros, start) = if adjoint {
                    (0..*max_offset, *max_offset)
                } else {
                    (len..len + max_offset, 0)
                };
                source[zeros].fill(T::zero());
                from_padding.extend(from, &mut source[start..start + len]);
                let taps = taps.iter().map(|&(offset, weight)| {
                    (if adjoint { max_offset - offset } else { offset }, weight)
                });
                correlate(result, source, taps);
                to_padding.fold(result, to);
            }),
            Method::Transform(fft, gains) if self.in_place => {
                to.copy_from_slice(from);
                fft.filter(to, scratch, |spectrum| multiply(spectrum, gains));
            }
            Method::Transform(fft, gains) => scratch.with(len, |padded, scratch| {
                from_padding.extend(from, padded);
                fft.filter(padded, scratch, |spectrum| multiply(spectrum, gains));
                to_padding.fold(padded, to);
            }),
        }
    }
}

/// `out[i] = Σ weight · source[i + offset]`, with the sums held in registers.
fn correlate<T: Real>(out: &mut [T], source: &[T], taps: impl Iterator<Item = (usize, T)> + Clone) {
    let (blocks, rest) = out.as_chunks_mut::<BLOCK>();
    for (out, at) in rest.iter_mut().zip(blocks.len() * BLOCK..) {
        *out = taps
            .clone()
            .map(|(offset, weight)| weight * source[at + offset])
            .sum();
    }
    vectorised(
        #[inline(always)]
        || {
            for (index, out) in blocks.iter_mut().enumerate() {
                let mut sums = [T::zero(); BLOCK];
                for (offset, weight) in taps.clone() {
                    let values = &source[index * BLOCK + offset..][..BLOCK];
                    for lane in 0..BLOCK {
                        sums[lane] += weight * values[lane];
                    }
                }
                *out = sums;
            }
        },
    );
}
