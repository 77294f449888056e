//! Arrays of sums, and their pooling over dyadic boxes, lines and planes.

use std::ops::Range;

use crate::field::shape;

pub(super) type Region = Vec<Range<usize>>;

/// An array whose every cell holds the same few sums. Pooling adds them up.
#[derive(Clone)]
pub(super) struct Cells {
    pub shape: Vec<usize>,
    pub channels: usize,
    pub values: Vec<f64>,
}

/// Intervals of one width along an axis, which start at the multiples of `step`.
#[derive(Clone, Copy)]
pub(super) struct Window {
    width: usize,
    step: usize,
}

impl Window {
    const SINGLE: Self = Self { width: 1, step: 1 };
}

/// The regions of one shape.
pub(super) struct Family<'a> {
    /// One cell for each region.
    pub pooled: &'a Cells,
    windows: &'a [Window],
    whole: &'a [usize],
}

impl Family<'_> {
    /// The cells of the original array that a region holds.
    pub(super) fn region(&self, index: usize) -> Region {
        let at = shape::coordinates(&self.pooled.shape, index);
        let span = |axis: usize| {
            let Window { width, step } = self.windows[axis];
            at[axis] * step..(at[axis] * step + width).min(self.whole[axis])
        };
        (0..at.len()).map(span).collect()
    }
}

/// Which regions to form.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Pooling {
    /// Boxes that overlap by half, so that any box is mostly inside one of twice its side.
    Overlapping,
    /// Boxes that do not overlap, so that the regions of a family are independent.
    Disjoint,
    /// Only single cells.
    None,
}

impl Cells {
    pub(super) fn zeros(shape: &[usize], channels: usize) -> Self {
        Self {
            shape: shape.to_vec(),
            channels,
            values: vec![0.0; shape::len(shape) * channels],
        }
    }

    pub(super) fn cell_mut(&mut self, index: usize) -> &mut [f64] {
        &mut self.values[index * self.channels..][..self.channels]
    }

    pub(super) fn iter(&self) -> std::slice::ChunksExact<'_, f64> {
        self.values.chunks_exact(self.channels)
    }

    /// The sums of one region.
    pub(super) fn total(&self, region: &[Range<usize>]) -> Vec<f64> {
        let mut total = vec![0.0; self.channels];
        shape::for_each(&region.iter().map(Range::len).collect::<Vec<_>>(), |at| {
            let index = shape::index(
                &self.shape,
                at.iter().zip(region).map(|(at, span)| span.start + at),
            );
            add(
                &mut total,
                &self.values[index * self.channels..][..self.channels],
            );
        });
        total
    }

    /// Visits every family whose width on each axis is one cell, the whole axis, or a power of two
    /// that all such axes share.
    pub(super) fn for_each_family(&self, pooling: Pooling, visit: &mut dyn FnMut(&Family)) {
        self.descend(&self.shape, pooling, None, &mut Vec::new(), visit);
    }

    /// Chooses the window of the next axis.
    fn descend(
        &self,
        whole: &[usize],
        pooling: Pooling,
        shared: Option<usize>,
        windows: &mut Vec<Window>,
        visit: &mut dyn FnMut(&Family),
    ) {
        let axis = windows.len();
        if axis == whole.len() {
            return visit(&Family {
                pooled: self,
                windows,
                whole,
            });
        }
        let mut go_on = |cells: &Self, window: Window, shared: Option<usize>| {
            windows.push(window);
            cells.descend(whole, pooling, shared, windows, visit);
            windows.pop();
        };
        go_on(self, Window::SINGLE, shared);
        let side = whole[axis];
        if side == 1 || pooling == Pooling::None {
            return;
        }
        // A pyramid of disjoint blocks. Each box is two neighbouring blocks of half its width.
        let mut blocks: Option<Self> = None;
        let mut half = 1;
        while 2 * half < side {
            let below = blocks.as_ref().unwrap_or(self);
            let above = below.pool(axis, Window { width: 2, step: 2 });
            let width = 2 * half;
            if shared.is_none_or(|shared| shared == width) {
                if pooling == Pooling::Overlapping {
                    go_on(
                        &below.pool(axis, Window { width: 2, step: 1 }),
                        Window { width, step: half },
                        Some(width),
                    );
                } else {
                    go_on(&above, Window { width, step: width }, Some(width));
                }
            }
            blocks = Some(above);
            half = width;
        }
        let top = blocks.as_ref().unwrap_or(self);
        go_on(
            &top.pool(axis, Window { width: 2, step: 2 }),
            Window {
                width: side,
                step: side,
            },
            shared,
        );
    }

    fn pool(&self, axis: usize, Window { width, step }: Window) -> Self {
        let side = self.shape[axis];
        let count = side.saturating_sub(width).div_ceil(step) + 1;
        let inner = shape::len(&self.shape[axis + 1..]) * self.channels;
        let mut values = Vec::with_capacity(self.values.len() / side * count);
        for slab in self.values.chunks_exact(side * inner) {
            for start in (0..count).map(|window| window * step) {
                let first = values.len();
                values.extend_from_slice(&slab[start * inner..][..inner]);
                for line in start + 1..side.min(start + width) {
                    add(&mut values[first..], &slab[line * inner..][..inner]);
                }
            }
        }
        let mut shape = self.shape.clone();
        shape[axis] = count;
        Self {
            shape,
            channels: self.channels,
            values,
        }
    }
}

pub(super) fn add(sum: &mut [f64], values: &[f64]) {
    for (sum, value) in sum.iter_mut().zip(values) {
        *sum += value;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_region_holds_its_own_cells_and_each_family_covers_the_array() {
        let mut cells = Cells::zeros(&[5, 1, 11], 2);
        for index in 0..55 {
            cells
                .cell_mut(index)
                .copy_from_slice(&[1.0, (index * index) as f64]);
        }
        for pooling in [Pooling::Overlapping, Pooling::Disjoint] {
            let mut families = 0;
            cells.for_each_family(pooling, &mut |family| {
                families += 1;
                let mut covered = 0.0;
                for (index, cell) in family.pooled.iter().enumerate() {
                    assert_eq!(cell, cells.total(&family.region(index)));
                    covered += cell[0];
                }
                assert!(covered == 55.0 || (covered > 55.0 && pooling == Pooling::Overlapping));
            });
            // One or all rows with 1, 2, 4, 8 or all columns; 2 or 4 rows with one, as many or all.
            assert_eq!(families, 2 * 5 + 2 * 3);
        }
    }
}
