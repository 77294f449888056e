//! Products with a kernel's matrix between two sets of places, which is never stored.
//!
//! Here and in this folder, a batch of vectors is interleaved: entry `i` of vector `k` of `count` is
//! at `i × count + k`.

use std::ops::Range;

use faer::{Accum, MatMut, MatRef, Par};
use rayon::prelude::*;

use crate::field::kernels::Kernels;
use crate::linalg::vector;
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
        let first = band * ROWS;
        for_each_tile(
            law,
            [rows, columns],
            first..first + out.len() / count,
            &mut |tile, span| {
                add_tile(tile, &x[span.start * count..span.end * count], out, count);
            },
        );
    };
    if rows.len() * columns.len() > MAX_SERIAL {
        out.par_chunks_mut(ROWS * count).enumerate().for_each(band);
    } else {
        out.chunks_mut(ROWS * count).enumerate().for_each(band);
    }
}

/// `at_rows += K of_columns` and `at_columns += Kᵀ of_rows`, with each entry of `K` found once.
pub(super) fn add_both_products(
    law: &Law,
    places: [&Cloud; 2],
    [of_rows, of_columns]: [&[f64]; 2],
    [at_rows, at_columns]: [&mut [f64]; 2],
    count: usize,
) {
    /// Each part of the rows has a sum of its own. Their number is fixed, so that round-off does not
    /// depend on the threads.
    const PARTS: usize = 16;

    let part = places[0]
        .len()
        .div_ceil(PARTS)
        .max(1)
        .next_multiple_of(ROWS);
    let sum_over = |(number, at_rows): (usize, &mut [f64])| {
        let mut sum = vec![0.0; of_columns.len()];
        for (out, first) in at_rows
            .chunks_mut(ROWS * count)
            .zip((number * part..).step_by(ROWS))
        {
            let x = &of_rows[first * count..][..out.len()];
            for_each_tile(
                law,
                places,
                first..first + out.len() / count,
                &mut |tile, span| {
                    let span = span.start * count..span.end * count;
                    add_tile(tile, &of_columns[span.clone()], out, count);
                    add_tile(tile.transpose(), x, &mut sum[span], count);
                },
            );
        }
        sum
    };
    let sums: Vec<Vec<f64>> = at_rows
        .par_chunks_mut(part * count)
        .enumerate()
        .map(sum_over)
        .collect();
    for sum in sums {
        vector::add_scaled(at_columns, 1.0, &sum);
    }
}

/// Hands over each tile of a band of rows, with its columns.
fn for_each_tile(
    law: &Law,
    [rows, columns]: [&Cloud; 2],
    band: Range<usize>,
    visit: &mut dyn FnMut(MatRef<f64>, Range<usize>),
) {
    let mut tile = [0.0; ROWS * COLUMNS];
    for start in (0..columns.len()).step_by(COLUMNS) {
        let span = start..columns.len().min(start + COLUMNS);
        let tile = &mut tile[..band.len() * span.len()];
        for (row, entries) in band.clone().zip(tile.chunks_exact_mut(span.len())) {
            law.fill(rows.at(row), columns.part(span.clone()), entries);
        }
        visit(
            MatRef::from_row_major_slice(tile, band.len(), span.len()),
            span,
        );
    }
}

/// `out += tile · x`.
fn add_tile(tile: MatRef<f64>, x: &[f64], out: &mut [f64], count: usize) {
    let out = MatMut::from_column_major_slice_mut(out, count, tile.nrows());
    let x = MatRef::from_column_major_slice(x, count, tile.ncols());
    f64::product(out, Accum::Add, x, tile.transpose(), 1.0, Par::Seq);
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
