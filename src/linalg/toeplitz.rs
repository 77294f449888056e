//! Many small Hermitian Toeplitz systems, solved side by side in `f64`.
//!
//! Levinson's recursion gives the first column of each inverse. By the formula of Gohberg and
//! Semencul, `T⁻¹ = A Aᴴ − B Bᴴ` with `A` and `B` triangular Toeplitz matrices made of that column,
//! so nothing else is stored.
//!
//! A system of size `n` costs `O(n²)` to set up, and as much for each solve.

use num_complex::{Complex, Complex64};

use super::fft::narrowed;
use crate::Real;
use crate::field::simd::vectorised;

/// The greatest size, for which the work fits on the stack.
pub(crate) const MAX_SIZE: usize = 320;

/// Systems solved together: four `f64` fill a register of 256 bits.
const LANES: usize = 4;

/// The real and the imaginary parts of one entry of each of `LANES` systems.
type Entry = [[f64; LANES]; 2];

pub(crate) struct Inverses {
    size: usize,
    /// The first columns of `A`, for each group of systems.
    columns: Vec<Entry>,
}

impl Inverses {
    /// `entry(system, lag)` gives the first columns. A system that is not definite to round-off
    /// gets the inverse zero.
    pub(crate) fn new(
        count: usize,
        size: usize,
        entry: impl Fn(usize, usize) -> Complex64,
    ) -> Self {
        let mut columns = vec![[[0.0; LANES]; 2]; count.div_ceil(LANES) * size];
        for system in 0..count {
            let column = levinson(&(0..size).map(|lag| entry(system, lag)).collect::<Vec<_>>());
            for (entry, value) in columns[system / LANES * size..]
                .iter_mut()
                .zip(column.into_iter().flatten())
            {
                entry[0][system % LANES] = value.re;
                entry[1][system % LANES] = value.im;
            }
        }
        Self { size, columns }
    }

    /// Solves in place. `values` has a row for each unknown and a column for each system.
    pub(crate) fn solve<T: Real>(&self, values: &mut [Complex<T>]) {
        let size = self.size;
        let count = values.len() / self.size;
        let [mut given, mut inner, mut solved, mut b_column] = [[[[0.0; LANES]; 2]; MAX_SIZE]; 4];
        for (column, first) in self.columns.chunks_exact(size).zip((0..).step_by(LANES)) {
            let places = (0..size).flat_map(|row| {
                (0..LANES.min(count - first))
                    .map(move |lane| (row, lane, row * count + first + lane))
            });
            for (row, lane, at) in places.clone() {
                given[row][0][lane] = values[at].re.widen();
                given[row][1][lane] = values[at].im.widen();
            }
            // B's first column is zero, and then the rest of A's, reversed and conjugated.
            for row in 1..size {
                b_column[row] = [
                    column[size - row][0],
                    column[size - row][1].map(|part| -part),
                ];
            }
            solved[..size].fill([[0.0; LANES]; 2]);
            vectorised(
                #[inline(always)]
                || {
                    // inner = Aᴴ given, and solved += A inner. Then the same with B, subtracted.
                    for (column, sign) in [(column, 1.0), (&b_column[..size], -1.0)] {
                        for row in 0..size {
                            inner[row] =
                                sum_of_products(column.iter().zip(&given[row..size]), -1.0);
                        }
                        for row in 0..size {
                            let [re, im] =
                                sum_of_products(column.iter().zip(inner[..=row].iter().rev()), 1.0);
                            for lane in 0..LANES {
                                solved[row][0][lane] += sign * re[lane];
                                solved[row][1][lane] += sign * im[lane];
                            }
                        }
                    }
                },
            );
            for (row, lane, at) in places {
                values[at] = narrowed(Complex::new(solved[row][0][lane], solved[row][1][lane]));
            }
        }
    }
}

/// `Σ a b`, or with a `sign` of −1, `Σ conj(a) b`.
#[inline(always)]
fn sum_of_products<'a>(pairs: impl Iterator<Item = (&'a Entry, &'a Entry)>, sign: f64) -> Entry {
    let [mut re_re, mut im_im, mut re_im, mut im_re] = [[0.0; LANES]; 4];
    for (a, b) in pairs {
        for lane in 0..LANES {
            re_re[lane] += a[0][lane] * b[0][lane];
            im_im[lane] += a[1][lane] * b[1][lane];
            re_im[lane] += a[0][lane] * b[1][lane];
            im_re[lane] += a[1][lane] * b[0][lane];
        }
    }
    for lane in 0..LANES {
        re_re[lane] -= sign * im_im[lane];
        re_im[lane] += sign * im_re[lane];
    }
    [re_re, re_im]
}

/// The first column of `T⁻¹`, over the root of its first entry.
fn levinson(lags: &[Complex64]) -> Option<Vec<Complex64>> {
    // At each order, T column = (error, 0, …, 0), and the first entry of `column` is 1.
    let mut column = vec![Complex::ONE];
    let mut error = lags[0].re;
    for order in 1..lags.len() {
        let reflection = -column
            .iter()
            .enumerate()
            .map(|(at, value)| lags[order - at] * value)
            .sum::<Complex64>()
            / error;
        column.push(Complex::ZERO);
        column = (0..=order)
            .map(|at| column[at] + reflection * column[order - at].conj())
            .collect();
        error *= 1.0 - reflection.norm_sqr();
        if error.is_nan() || error <= 0.0 {
            return None;
        }
    }
    Some(column.iter().map(|value| value / error.sqrt()).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn solutions_satisfy_their_systems() {
        let lag = |system: usize, lag: isize| {
            Complex::from_polar(
                0.8f64.powi(lag.abs() as i32),
                0.3 * system as f64 * lag as f64,
            )
        };
        let given: Vec<Complex64> = (0..35).map(|at| Complex::cis(f64::from(at * at))).collect();
        let mut solved = given.clone();
        Inverses::new(5, 7, |system, at| lag(system, at as isize)).solve(&mut solved);
        for (at, given) in given.iter().enumerate() {
            let product: Complex64 = (0..7)
                .map(|row| lag(at % 5, (at / 5) as isize - row as isize) * solved[5 * row + at % 5])
                .sum();
            assert!((product - given).norm() < 1e-12);
        }
    }
}
