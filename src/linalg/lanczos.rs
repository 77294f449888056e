//! Lanczos's three-term recurrence, with no stored basis and no reorthogonalisation.

use super::special::crossing;
use super::vector;
use crate::{Noise, Real, Scratch, Stream};

/// `out ← A x`, for a symmetric `A`.
pub(crate) type Product<'a, T> = dyn Fn(&[T], &mut [T], &mut Scratch<T>) + 'a;

/// One row of the tridiagonal matrix: its diagonal entry, and the entry that links it to the next.
pub(crate) type Row = (f64, f64);

/// Shows `visit` each basis vector with its row, until that returns false. `start` has length 1.
pub(crate) fn run<T: Real>(
    product: &Product<T>,
    start: &[T],
    scratch: &mut Scratch<T>,
    mut visit: impl FnMut(&[T], Row) -> bool,
) {
    scratch.with(3 * start.len(), |room, scratch| {
        let (mut before, room) = room.split_at_mut(start.len());
        let (mut now, mut next) = room.split_at_mut(start.len());
        before.fill(T::zero());
        now.copy_from_slice(start);
        let mut link = 0.0;
        loop {
            product(now, next, scratch);
            vector::add_scaled(next, -link, before);
            let diagonal = vector::dot(now, next);
            vector::add_scaled(next, -diagonal, now);
            link = vector::dot(next, next).sqrt();
            if !(visit(now, (diagonal, link)) && link > T::EPS * diagonal.abs()) {
                return;
            }
            vector::scale(next, link.recip());
            (before, now, next) = (now, next, before);
        }
    });
}

/// The least and greatest eigenvalues of a positive definite matrix, from inside.
///
/// It stops when half as many steps again move neither by more than this share of itself.
pub(crate) fn extremes<T: Real>(product: &Product<T>, len: usize, precision: f64) -> (f64, f64) {
    let mut start = vec![T::zero(); len];
    Stream::new(0, 0).fill_normal(&mut start);
    let length = vector::dot(&start, &start).sqrt();
    vector::scale(&mut start, length.recip());
    let (mut rows, mut last, mut due) = (Vec::new(), (0.0, 0.0), 30);
    run(product, &start, &mut Scratch::new(), |_, row| {
        rows.push(row);
        if rows.len() < due {
            return true;
        }
        let now = ritz_extremes(&rows);
        let moving = (now.0 - last.0).abs() > precision * now.0
            || (now.1 - last.1).abs() > precision * now.1;
        (last, due) = (now, due * 3 / 2);
        moving && rows.len() < 20_000
    });
    ritz_extremes(&rows)
}

/// By bisection on Sturm's count.
fn ritz_extremes(rows: &[Row]) -> (f64, f64) {
    let below = |level: f64| {
        let pivots = rows.iter().scan(0.0, |lost: &mut f64, &(diagonal, link)| {
            let pivot = diagonal - level - *lost;
            *lost = link * link / pivot;
            Some(pivot)
        });
        pivots.filter(|&pivot| pivot < 0.0).count()
    };
    let high = rows
        .iter()
        .map(|row| row.0 + 2.0 * row.1)
        .fold(0.0, f64::max)
        * 2.0;
    (
        crossing(high, |level| below(level) > 0),
        crossing(high, |level| below(level) == rows.len()),
    )
}
