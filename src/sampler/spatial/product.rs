//! Products with a kernel's matrix between two sets of places, which is never stored.
//!
//! Here and in this folder, a batch of vectors is interleaved: entry `i` of vector `k` of `count` is
//! at `i × count + k`.

use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::field::kernels::Kernels;
use crate::model::spatial::{Cloud, Law};

/// A tile of the matrix has this shape, and stays in cache.
const ROWS: usize = 48;
const COLUMNS: usize = 256;

/// Fewer entries than this are not worth waking threads for.
const MAX_SERIAL: usize = 1 << 18;

/// `out += K(rows, columns) x`.
pub(super) fn add_product(
    law: &Law,
    [rows, columns]: [&Cloud; 2],
    x: &[f64],
    out: &mut [f64],
    count: usize,
) {
    let band = |(band, out): (usize, &mut [f64])| {
        let height = out.len() / count;
        let mut tile = [0.0; ROWS * COLUMNS];
        for (x, start) in x.chunks(COLUMNS * count).zip((0..).step_by(COLUMNS)) {
            let width = x.len() / count;
            let tile = &mut tile[..height * width];
            for (row, entries) in (band * ROWS..).zip(tile.chunks_exact_mut(width)) {
                law.fill(rows.at(row), columns.part(start..start + width), entries);
            }
            f64::product(
                MatMut::from_column_major_slice_mut(out, count, height),
                Accum::Add,
                MatRef::from_column_major_slice(x, count, width),
                MatRef::from_column_major_slice(tile, width, height),
                1.0,
                Par::Seq,
            );
        }
    };
    if rows.len() * columns.len() > MAX_SERIAL {
        out.par_chunks_mut(ROWS * count).enumerate().for_each(band);
    } else {
        out.chunks_mut(ROWS * count).enumerate().for_each(band);
    }
}

/// The inner product of each vector of `a` with its own in `b`.
pub(super) fn dots(a: &[f64], b: &[f64], count: usize) -> Vec<f64> {
    let mut sums = vec![0.0; count];
    for (a, b) in a.chunks_exact(count).zip(b.chunks_exact(count)) {
        for (sum, (a, b)) in sums.iter_mut().zip(a.iter().zip(b)) {
            *sum += a * b;
        }
    }
    sums
}

/// `y ← keep · y + add · x`, with a pair of factors for each vector.
pub(super) fn combine(y: &mut [f64], x: &[f64], factors: impl Iterator<Item = [f64; 2]>) {
    let factors: Vec<[f64; 2]> = factors.collect();
    for (y, x) in y
        .chunks_exact_mut(factors.len())
        .zip(x.chunks_exact(factors.len()))
    {
        for ((y, x), [keep, add]) in y.iter_mut().zip(x).zip(&factors) {
            *y = keep * *y + add * x;
        }
    }
}

/// Fills its buffer with the next normals of one draw of the batch.
pub(super) type Normals<'a> = dyn FnMut(usize, &mut [f64]) + 'a;

/// Writes one vector of a batch.
pub(super) fn set_vector(
    batch: &mut [f64],
    [vector, count]: [usize; 2],
    values: impl Iterator<Item = f64>,
) {
    for (entries, value) in batch.chunks_exact_mut(count).zip(values) {
        entries[vector] = value;
    }
}

/// Fills a batch with normals.
pub(super) fn fill_batch(
    batch: &mut [f64],
    count: usize,
    normals: &mut Normals,
    scratch: &mut crate::Scratch<f64>,
) {
    scratch.with(batch.len() / count, |z, _| {
        for draw in 0..count {
            normals(draw, z);
            set_vector(batch, [draw, count], z.iter().copied());
        }
    });
}
