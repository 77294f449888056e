//! Loops over whole vectors.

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
    let factor = T::of(factor);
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
