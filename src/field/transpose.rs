//! Moves rows into the lanes of vectors, and back. Compilers do not find the shuffles unaided.

use bytemuck::Pod;

/// `lanes[at][row] ← rows[row · step + at]`, for the first `count` rows.
pub(crate) fn interleave<T: Pod, const N: usize>(
    rows: &[T],
    step: usize,
    count: usize,
    lanes: &mut [[T; N]],
) {
    #[cfg(target_arch = "x86_64")]
    let done = avx::interleave(rows, step, count, lanes);
    #[cfg(not(target_arch = "x86_64"))]
    let done = [0; 2];
    leftovers(done, [count, lanes.len()], |row, at| {
        lanes[at][row] = rows[row * step + at]
    });
}

/// The reverse of [`interleave`].
pub(crate) fn deinterleave<T: Pod, const N: usize>(
    lanes: &[[T; N]],
    rows: &mut [T],
    step: usize,
    count: usize,
) {
    #[cfg(target_arch = "x86_64")]
    let done = avx::deinterleave(lanes, rows, step, count);
    #[cfg(not(target_arch = "x86_64"))]
    let done = [0; 2];
    leftovers(done, [count, lanes.len()], |row, at| {
        rows[row * step + at] = lanes[at][row]
    });
}

/// Visits the entries of a matrix outside the corner that is `done`.
#[inline(always)]
fn leftovers(done: [usize; 2], shape: [usize; 2], mut visit: impl FnMut(usize, usize)) {
    let first_column = if done[0] == shape[0] { done[1] } else { 0 };
    for column in first_column..shape[1] {
        let first_row = if column < done[1] { done[0] } else { 0 };
        for row in first_row..shape[0] {
            visit(row, column);
        }
    }
}

/// Square tiles, a register wide. Each function returns the corner that whole tiles cover.
#[cfg(target_arch = "x86_64")]
mod avx {
    use std::arch::x86_64::{__m256, __m256d};

    use bytemuck::{Pod, bytes_of, cast, pod_read_unaligned};
    use pulp::x86::V3;

    pub(super) fn interleave<T: Pod, const N: usize>(
        rows: &[T],
        step: usize,
        count: usize,
        lanes: &mut [[T; N]],
    ) -> [usize; 2] {
        match (V3::try_new(), size_of::<T>()) {
            (Some(simd), 8) => gather::<T, N, 4>(simd, rows, step, count, lanes),
            (Some(simd), 4) => gather::<T, N, 8>(simd, rows, step, count, lanes),
            _ => [0; 2],
        }
    }

    pub(super) fn deinterleave<T: Pod, const N: usize>(
        lanes: &[[T; N]],
        rows: &mut [T],
        step: usize,
        count: usize,
    ) -> [usize; 2] {
        match (V3::try_new(), size_of::<T>()) {
            (Some(simd), 8) => scatter::<T, N, 4>(simd, lanes, rows, step, count),
            (Some(simd), 4) => scatter::<T, N, 8>(simd, lanes, rows, step, count),
            _ => [0; 2],
        }
    }

    #[inline(always)]
    fn gather<T: Pod, const N: usize, const K: usize>(
        simd: V3,
        rows: &[T],
        step: usize,
        count: usize,
        lanes: &mut [[T; N]],
    ) -> [usize; 2] {
        let tiles = lanes.as_chunks_mut::<K>().0;
        simd.vectorize(
            #[inline(always)]
            || {
                for band in 0..count.min(N) / K {
                    let mut sources: [&[[T; K]]; K] = [&[]; K];
                    for row in 0..K {
                        sources[row] =
                            &rows[(band * K + row) * step..].as_chunks().0[..tiles.len()];
                    }
                    for (at, tile) in tiles.iter_mut().enumerate() {
                        let columns = transposed::<T, K>(simd, |row| &sources[row][at]);
                        for column in 0..K {
                            store(
                                &mut tile[column].as_chunks_mut::<K>().0[band],
                                columns[column],
                            );
                        }
                    }
                }
            },
        );
        [count / K * K, tiles.len() * K]
    }

    #[inline(always)]
    fn scatter<T: Pod, const N: usize, const K: usize>(
        simd: V3,
        lanes: &[[T; N]],
        rows: &mut [T],
        step: usize,
        count: usize,
    ) -> [usize; 2] {
        let tiles = lanes.as_chunks::<K>().0;
        simd.vectorize(
            #[inline(always)]
            || {
                let mut rows = rows;
                for band in 0..count.min(N) / K {
                    let mut targets: [&mut [[T; K]]; K] = [(); K].map(|()| &mut [][..]);
                    for target in &mut targets {
                        let row;
                        (row, rows) = rows.split_at_mut(step.min(rows.len()));
                        *target = &mut row.as_chunks_mut().0[..tiles.len()];
                    }
                    for (at, tile) in tiles.iter().enumerate() {
                        let columns =
                            transposed::<T, K>(simd, |row| &tile[row].as_chunks().0[band]);
                        for column in 0..K {
                            store(&mut targets[column][at], columns[column]);
                        }
                    }
                }
            },
        );
        [count / K * K, tiles.len() * K]
    }

    #[inline(always)]
    fn store<T: Pod, const K: usize>(target: &mut [T; K], register: __m256d) {
        bytemuck::cast_slice_mut(target).copy_from_slice(bytes_of(&register));
    }

    #[inline(always)]
    fn transposed<'a, T: Pod, const K: usize>(
        simd: V3,
        row: impl Fn(usize) -> &'a [T; K],
    ) -> [__m256d; K] {
        let avx = simd.avx;
        let mut out = [cast([0u64; 4]); K];
        for half in 0..2 {
            // Loading half a register from each of two rows does one round of the shuffles for
            // free.
            let mut joined = out;
            for (at, joined) in joined[..K / 2].iter_mut().enumerate() {
                let load = |at| {
                    pod_read_unaligned(&bytemuck::cast_slice::<T, u8>(row(at))[16 * half..][..16])
                };
                *joined = avx._mm256_set_m128d(load(at + K / 2), load(at));
            }
            let out = &mut out[half * K / 2..];
            if K == 4 {
                out[0] = avx._mm256_unpacklo_pd(joined[0], joined[1]);
                out[1] = avx._mm256_unpackhi_pd(joined[0], joined[1]);
            } else {
                let [a, b, c, d]: [__m256; 4] = cast([joined[0], joined[1], joined[2], joined[3]]);
                let low: [__m256d; 2] =
                    cast([avx._mm256_unpacklo_ps(a, b), avx._mm256_unpacklo_ps(c, d)]);
                let high: [__m256d; 2] =
                    cast([avx._mm256_unpackhi_ps(a, b), avx._mm256_unpackhi_ps(c, d)]);
                out[0] = avx._mm256_unpacklo_pd(low[0], low[1]);
                out[1] = avx._mm256_unpackhi_pd(low[0], low[1]);
                out[2] = avx._mm256_unpacklo_pd(high[0], high[1]);
                out[3] = avx._mm256_unpackhi_pd(high[0], high[1]);
            }
        }
        out
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Real;

    fn check<T: Real>() {
        for [count, len] in [
            [8, 8],
            [16, 24],
            [3, 17],
            [13, 8],
            [8, 13],
            [11, 10],
            [16, 3],
        ] {
            let step = len + 3;
            let rows: Vec<T> = (1..=count * step - 3).map(|at| T::of(at as f64)).collect();
            let mut lanes = vec![[T::zero(); 16]; len];
            let mut back = vec![T::zero(); rows.len()];
            interleave(&rows, step, count, &mut lanes);
            for (at, lanes) in lanes.iter().enumerate() {
                assert!((0..16).all(|row| lanes[row]
                    == if row < count {
                        rows[row * step + at]
                    } else {
                        T::zero()
                    }));
            }
            deinterleave(&lanes, &mut back, step, count);
            assert!(
                (0..rows.len())
                    .all(|at| back[at] == if at % step < len { rows[at] } else { T::zero() })
            );
        }
    }

    #[test]
    fn every_entry_moves_and_nothing_else() {
        check::<f32>();
        check::<f64>();
    }
}
