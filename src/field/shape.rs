//! Row-major index arithmetic on shapes whose number of axes is known only at run time.

use crate::Result;
use crate::error::ensure;

/// Sites are numbered with 32 bits wherever many indices are stored.
const MAX_SITES: usize = u32::MAX as usize;

/// numpy holds 64, and an array of draws has one more than its grid.
pub(crate) const MAX_AXES: usize = 63;

/// No sampler makes do with fewer than a handful of arrays, here five of `f64`.
const MIN_BYTES_PER_SITE: f64 = 40.0;

/// The number of sites. It saturates instead of overflowing.
pub(crate) fn len(shape: &[usize]) -> usize {
    shape.iter().fold(1, |len, &side| len.saturating_mul(side))
}

/// The number of sites, if there are some and not too many.
pub(crate) fn checked_len(shape: &[usize]) -> Result<usize> {
    let (sites, axes) = (len(shape), shape.len());
    ensure!(
        axes <= MAX_AXES,
        TooLarge,
        "the shape has {axes} axes, and the limit is {MAX_AXES}"
    );
    ensure!(
        !shape.is_empty() && sites > 0,
        Shape,
        "the shape {} has no sites",
        text(shape)
    );
    ensure!(
        sites < MAX_SITES,
        TooLarge,
        "the shape {} has more than {MAX_SITES} sites",
        text(shape)
    );
    let bytes = MIN_BYTES_PER_SITE * sites as f64;
    crate::memory::require(bytes, &format!("a field of {}", text(shape)))?;
    Ok(sites)
}

/// How far the index moves with one step along each axis.
pub(crate) fn strides(shape: &[usize]) -> Vec<usize> {
    (1..=shape.len()).map(|axis| len(&shape[axis..])).collect()
}

/// Drops the axes of length 1, which change nothing in memory. One axis always remains.
pub(crate) fn squeeze(shape: &[usize]) -> Vec<usize> {
    let long: Vec<usize> = shape.iter().copied().filter(|&side| side != 1).collect();
    if long.is_empty() { vec![1] } else { long }
}

/// Whether values of one shape can stand for the other: a flat vector fits any shape of its length.
pub(crate) fn agree(a: &[usize], b: &[usize]) -> bool {
    let (a, b) = (squeeze(a), squeeze(b));
    a == b || (len(&a) == len(&b) && (a.len() == 1 || b.len() == 1))
}

/// The inverse of [`index`].
pub(crate) fn coordinates(shape: &[usize], index: usize) -> Vec<usize> {
    let along = |(side, stride): (&usize, usize)| index / stride % side;
    shape.iter().zip(strides(shape)).map(along).collect()
}

/// The place of a site in row-major order.
pub(crate) fn index(shape: &[usize], coordinates: impl IntoIterator<Item = usize>) -> usize {
    shape
        .iter()
        .zip(coordinates)
        .fold(0, |index, (side, at)| index * side + at)
}

/// Moves to the next site in row-major order, and from the last back to the first.
pub(crate) fn advance(shape: &[usize], at: &mut [usize]) {
    for (at, &side) in at.iter_mut().zip(shape).rev() {
        *at += 1;
        if *at < side {
            return;
        }
        *at = 0;
    }
}

/// Visits the coordinates of every site in row-major order.
pub(crate) fn for_each(shape: &[usize], mut visit: impl FnMut(&[usize])) {
    let mut at = vec![0; shape.len()];
    for _ in 0..len(shape) {
        visit(&at);
        advance(shape, &mut at);
    }
}

/// A value for every site, in row-major order.
pub(crate) fn map<V>(shape: &[usize], mut value: impl FnMut(&[usize]) -> V) -> Vec<V> {
    let mut values = Vec::with_capacity(len(shape));
    for_each(shape, |at| values.push(value(at)));
    values
}

/// On a torus, the index of the negative of each site.
pub(crate) fn opposites(shape: &[usize]) -> Vec<usize> {
    map(shape, |at| {
        index(
            shape,
            at.iter().zip(shape).map(|(at, side)| (side - at) % side),
        )
    })
}

/// On a circle, the lag from 0 the shorter way round.
pub(crate) fn signed(at: usize, side: usize) -> f64 {
    if 2 * at > side {
        at as f64 - side as f64
    } else {
        at as f64
    }
}

/// `"4×6"`.
pub(crate) fn text(shape: &[usize]) -> String {
    let sides: Vec<String> = shape.iter().map(usize::to_string).collect();
    sides.join("×")
}

/// `"(2, 5)"` for a site on a grid, `"17"` for an element of a vector.
pub(crate) fn site_text(shape: &[usize], index: usize) -> String {
    let at: Vec<String> = coordinates(shape, index)
        .iter()
        .map(usize::to_string)
        .collect();
    if at.len() == 1 {
        at.concat()
    } else {
        format!("({})", at.join(", "))
    }
}
