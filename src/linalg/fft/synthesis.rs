//! A stationary field of two axes from its spectrum, in two passes over memory.
//!
//! Noise is drawn straight into the transform's lanes, so the spectrum never exists as a whole. The
//! field's own buffer holds the half-transformed values, in the layout that the second pass reads.
//! For them to fit, the two edge columns, whose transforms are real, travel as the real and
//! imaginary parts of one.

use std::f64::consts::FRAC_1_SQRT_2;

use num_complex::Complex;

use super::Fft;
use super::axis::{Columns, Rows};
use super::lanes::{Plan, with_slots};
use super::wide::{LANES, Slot};
use crate::field::transpose::deinterleave;
use crate::linalg::vector;
use crate::{Noise, Real, Scratch};

/// A spectrum's amplitudes and mean, in the order in which the first pass takes them.
#[derive(Clone, Default)]
pub(crate) struct Synthesis<T> {
    amplitudes: Vec<[T; LANES]>,
    /// Empty for a mean of zero.
    mean: Vec<Slot<T>>,
    /// For the shared edge column: the places of two opposite frequencies, and the gains on own and
    /// opposite noise.
    edges: Vec<([usize; 2], [T; 2])>,
}

impl<T: Real> Fft<T> {
    /// The plan for the columns, if the shape suits a [`Synthesis`].
    fn synthesis_plan(&self) -> Option<&Plan<T>> {
        match (&*self.axes, &*self.rows) {
            ([Columns::Lanes(columns)], Rows::Lanes(rows))
                if columns.len().is_multiple_of(LANES) && rows.half().is_multiple_of(LANES) =>
            {
                Some(columns)
            }
            _ => None,
        }
    }
}

impl<T: Real> Synthesis<T> {
    /// Prepares to draw the inverse transform of `amplitudes · white + mean`, with `white` as in
    /// [`Fft::fill_white`], if the shape suits. An empty `mean` is zero.
    pub(crate) fn prepare(&mut self, fft: &Fft<T>, amplitudes: &[T], mean: &[Complex<T>]) {
        let Some(plan) = fft.synthesis_plan() else {
            return;
        };
        let height = plan.len();
        let width = fft.row_frequencies();
        let len = height * (width - 1) / LANES;
        self.amplitudes.resize(len, Default::default());
        self.mean
            .resize(if mean.is_empty() { 0 } else { len }, Default::default());
        self.edges.clear();
        for (row, (amplitudes, &place)) in
            amplitudes.chunks_exact(width).zip(&plan.places).enumerate()
        {
            let blocks = self.amplitudes[place..].iter_mut().step_by(height);
            for (block, values) in blocks.zip(amplitudes.as_chunks().0) {
                *block = *values;
            }
            // The shared column is scaled by `edges` instead.
            self.amplitudes[place][0] = T::one();
            let first = amplitudes[0];
            let last = amplitudes[width - 1];
            let opposite = (height - row) % height;
            if row <= opposite {
                let gains = [first + last, first - last].map(|gain| gain * T::of(FRAC_1_SQRT_2));
                self.edges.push(([place, plan.places[opposite]], gains));
            }
        }
        for (mean, &place) in mean.chunks_exact(width).zip(&plan.places) {
            for (slot, values) in self.mean[place..]
                .iter_mut()
                .step_by(height)
                .zip(mean.as_chunks::<LANES>().0)
            {
                *slot = [values.map(|value| value.re), values.map(|value| value.im)];
            }
            // The shared column is the first plus i times the last.
            self.mean[place][0][0] -= mean[width - 1].im;
            self.mean[place][1][0] += mean[width - 1].re;
        }
    }

    /// Whether [`prepare`](Self::prepare) found the shape suitable.
    pub(crate) fn is_ready(&self) -> bool {
        !self.amplitudes.is_empty()
    }

    pub(crate) fn draw(
        &self,
        fft: &Fft<T>,
        noise: &mut dyn Noise<T>,
        field: &mut [T],
        scratch: &mut Scratch<T>,
    ) {
        let (Some(plan), Rows::Lanes(rows)) = (fft.synthesis_plan(), &*fft.rows) else {
            unreachable!("the synthesis is ready")
        };
        super::tally::count();
        let height = plan.len();
        let band = LANES * fft.row_sites();
        // First pass: draw a block of columns, scale it, and transform it.
        with_slots(height, scratch, |slots| {
            for block in 0..rows.half() / LANES {
                noise.fill_normal(slots.as_flattened_mut().as_flattened_mut());
                self.colour(block, slots);
                plan.inverse(slots);
                let tiles = slots
                    .as_flattened()
                    .as_flattened()
                    .as_chunks::<{ 2 * LANES }>()
                    .0
                    .chunks_exact(LANES);
                for (tile, band) in tiles.zip(field.chunks_exact_mut(band)) {
                    deinterleave(
                        tile,
                        &mut band[2 * LANES * LANES * block..],
                        LANES,
                        2 * LANES,
                    );
                }
            }
        });
        // Second pass: transform each band of rows in place.
        with_slots(rows.half(), scratch, |pairs| {
            for band in field.chunks_exact_mut(band) {
                // For each block: its columns' real parts, then their imaginary ones.
                let blocks: &[[[[T; LANES]; LANES]; 2]] =
                    band.as_chunks().0.as_chunks().0.as_chunks().0;
                let column = |at: usize| {
                    [
                        &blocks[at / LANES][0][at % LANES],
                        &blocks[at / LANES][1][at % LANES],
                    ]
                };
                rows.pack(column, column(0).map(|part| *part), pairs);
                rows.finish(pairs, band);
            }
        });
    }

    /// Turns one block of columns from white noise into the spectrum.
    fn colour(&self, block: usize, slots: &mut [Slot<T>]) {
        // The shared edge column is the first lane of the first block.
        let edges = if block == 0 { &self.edges[..] } else { &[] };
        for &([here, there], [own, opposite]) in edges {
            let [a, b] =
                [here, there].map(|place| Complex::new(slots[place][0][0], slots[place][1][0]));
            for (place, value) in [
                (here, a * own + b.conj() * opposite),
                (there, b * own + a.conj() * opposite),
            ] {
                slots[place][0][0] = value.re;
                slots[place][1][0] = value.im;
            }
        }
        let span = block * slots.len()..(block + 1) * slots.len();
        vector::update(
            slots,
            &self.amplitudes[span.clone()],
            |mut slot, amplitudes| {
                for lane in 0..LANES {
                    slot[0][lane] *= amplitudes[lane];
                    slot[1][lane] *= amplitudes[lane];
                }
                slot
            },
        );
        if let Some(mean) = self.mean.get(span) {
            vector::add_scaled(
                slots.as_flattened_mut().as_flattened_mut(),
                1.0,
                mean.as_flattened().as_flattened(),
            );
        }
    }
}
