//! Windows: the offsets from a site to the neighbours by which it is compared.

use crate::field::shape;

/// A list of offsets, each with one step for each axis.
pub(super) type Offsets = Vec<Vec<isize>>;

/// The offsets from `low` to `high` on each axis along which the exemplar extends, in raster order.
pub(super) fn square(exemplar: &[usize], low: isize, high: isize) -> Offsets {
    let width = (high - low + 1) as usize;
    let sides: Vec<usize> = exemplar
        .iter()
        .map(|&side| if side > 1 { width } else { 1 })
        .collect();
    shape::map(&sides, |at| {
        at.iter()
            .zip(exemplar)
            .map(|(&at, &side)| if side > 1 { low + at as isize } else { 0 })
            .collect()
    })
}

/// The offsets `j` with `0 < ‖j‖∞ ≤ radius`, in raster order.
pub(super) fn neighbourhood(exemplar: &[usize], radius: isize) -> Offsets {
    let mut offsets = square(exemplar, -radius, radius);
    offsets.retain(|offset| offset.iter().any(|&step| step != 0));
    offsets
}

/// The least and greatest offset on each axis, the centre included.
pub(super) fn extent(offsets: &[Vec<isize>], axes: usize) -> Vec<(isize, isize)> {
    let mut extent = vec![(0, 0); axes];
    for offset in offsets {
        for ((low, high), &step) in extent.iter_mut().zip(offset) {
            *low = step.min(*low);
            *high = step.max(*high);
        }
    }
    extent
}
