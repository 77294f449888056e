//! Loops over whole vectors.

use rayon::prelude::*;

use crate::Real;
use crate::field::simd::vectorised;

/// `xᵀy`, summed in `f64` in an order that does not depend on the processor.
pub(crate) fn dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    const LANES: usize = 32;
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<LANES>(), y.as_chunks::<LANES>());
    let sums = vectorised(
        #[inline(always)]
        || {
            let mut sums = [0.0; LANES];
            for (x, y) in x.iter().zip(y) {
                for lane in 0..LANES {
                    sums[lane] += x[lane].widen() * y[lane].widen();
                }
            }
            sums
        },
    );
    let rest = x_rest
        .iter()
        .zip(y_rest)
        .map(|(x, y)| x.widen() * y.widen());
    sums.into_iter().chain(rest).sum()
}

/// `xᵀy`, to all the digits of `T`.
pub(crate) fn own_dot<T: Real>(x: &[T], y: &[T]) -> T {
    if T::IS_EXTENDED {
        x.iter().zip(y).map(|(&x, &y)| x * y).sum()
    } else {
        T::of(dot(x, y))
    }
}

/// `y[i] ← update(y[i], x[i])`.
#[inline]
pub(crate) fn update<Y: Copy, X: Copy>(y: &mut [Y], x: &[X], update: impl Fn(Y, X) -> Y) {
    debug_assert_eq!(y.len(), x.len());
    vectorised(
        #[inline(always)]
        move || {
            for (y, &x) in y.iter_mut().zip(x) {
                *y = update(*y, x);
            }
        },
    );
}

/// `y[i] ← update(y[i], a[i], b[i])`.
#[inline]
pub(crate) fn update_with<Y: Copy, A: Copy, B: Copy>(
    y: &mut [Y],
    a: &[A],
    b: &[B],
    update: impl Fn(Y, A, B) -> Y,
) {
    debug_assert!(y.len() == a.len() && y.len() == b.len());
    vectorised(
        #[inline(always)]
        move || {
            for ((y, &a), &b) in y.iter_mut().zip(a).zip(b) {
                *y = update(*y, a, b);
            }
        },
    );
}

/// `y += factor · x`.
pub(crate) fn add_scaled<T: Real>(y: &mut [T], factor: f64, x: &[T]) {
    add_multiple(y, T::of(factor), x);
}

/// The same, for a factor with all the digits of `T`.
pub(crate) fn add_multiple<T: Real>(y: &mut [T], factor: T, x: &[T]) {
    update(y, x, move |y, x| y + factor * x);
}

/// `y *= factor`.
pub(crate) fn scale<T: Real>(y: &mut [T], factor: f64) {
    let factor = T::of(factor);
    vectorised(
        #[inline(always)]
        move || y.iter_mut().for_each(|y| *y *= factor),
    );
}

/// `y[i] *= x[i]`.
pub(crate) fn multiply<T: Real>(y: &mut [T], x: &[T]) {
    update(y, x, |y, x| y * x);
}

/// The values that a thread takes at a time. Shorter vectors are not shared out.
const SHARE: usize = 1 << 15;

fn is_worth_sharing(len: usize) -> bool {
    len >= 2 * SHARE && rayon::current_num_threads() > 1
}

/// [`update`], on all threads if the vectors are long.
pub(crate) fn share_update<Y: Copy + Send, X: Copy + Sync>(
    y: &mut [Y],
    x: &[X],
    new: impl Fn(Y, X) -> Y + Sync + Copy,
) {
    share(y, &|first, y| update(y, &x[first..][..y.len()], new));
}

/// [`update_with`], likewise.
pub(crate) fn share_update_with<Y: Copy + Send, A: Copy + Sync, B: Copy + Sync>(
    y: &mut [Y],
    a: &[A],
    b: &[B],
    new: impl Fn(Y, A, B) -> Y + Sync + Copy,
) {
    share(y, &|first, y| {
        update_with(y, &a[first..][..y.len()], &b[first..][..y.len()], new)
    });
}

/// Gives `work` each piece of `y`, with its first index.
fn share<Y: Send>(y: &mut [Y], work: &(dyn Fn(usize, &mut [Y]) + Sync)) {
    if is_worth_sharing(y.len()) {
        let pieces = y.par_chunks_mut(SHARE).enumerate();
        pieces.for_each(|(piece, y)| work(piece * SHARE, y));
    } else {
        work(0, y);
    }
}

/// [`dot`] by halves, so that the order of the sum does not depend on the threads either.
pub(crate) fn share_dot<T: Real>(x: &[T], y: &[T]) -> f64 {
    if x.len() < 2 * SHARE {
        return dot(x, y);
    }
    let half = x.len() / 2;
    let first = || share_dot(&x[..half], &y[..half]);
    let second = || share_dot(&x[half..], &y[half..]);
    let (a, b) = if is_worth_sharing(x.len()) {
        rayon::join(first, second)
    } else {
        (first(), second())
    };
    a + b
}

/// The value below which this share of the values lies. NaN is left out, and none gives NaN.
pub(crate) fn quantile(values: impl IntoIterator<Item = f64>, level: f64) -> f64 {
    let mut values: Vec<f64> = values.into_iter().filter(|value| !value.is_nan()).collect();
    if values.is_empty() {
        return f64::NAN;
    }
    let rank = ((level * values.len() as f64) as usize).min(values.len() - 1);
    *values.select_nth_unstable_by(rank, f64::total_cmp).1
}

/// The mean of the values that are not NaN.
pub(crate) fn known_mean(values: impl IntoIterator<Item = f64>) -> f64 {
    let known = values.into_iter().filter(|value| !value.is_nan());
    let (sum, count) = known.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}
