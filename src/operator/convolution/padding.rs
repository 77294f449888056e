//! Copies of a field into a box of another size, and their adjoints.

use std::ops::Range;

use crate::Real;
use crate::field::shape;

/// For each position of a box, the site of the field that it reads, or nothing for a zero.
#[derive(Clone, Debug)]
pub(super) struct Padding {
    /// Where in the field each row of the box starts.
    rows: Vec<Option<usize>>,
    /// The stretches of a row that read consecutive sites, and the first site of each.
    runs: Vec<(Range<usize>, usize)>,
    row_len: usize,
}

impl Padding {
    /// `source(axis, position)` is the coordinate that a position of the box reads on that axis.
    pub(super) fn new(
        field: &[usize],
        padded: &[usize],
        source: impl Fn(usize, usize) -> Option<usize>,
    ) -> Self {
        let last = padded.len() - 1;
        let strides = shape::strides(field);
        let rows = shape::map(&padded[..last], |at| {
            (0..last)
                .map(|axis| Some(source(axis, at[axis])? * strides[axis]))
                .sum()
        });
        let mut runs: Vec<(Range<usize>, usize)> = Vec::new();
        for position in 0..padded[last] {
            let Some(site) = source(last, position) else {
                continue;
            };
            match runs.last_mut() {
                Some((span, first)) if span.end == position && *first + span.len() == site => {
                    span.end += 1
                }
                _ => runs.push((position..position + 1, site)),
            }
        }
        Self {
            rows,
            runs,
            row_len: padded[last],
        }
    }

    /// The number of positions in the box.
    pub(super) fn len(&self) -> usize {
        self.rows.len() * self.row_len
    }

    pub(super) fn extend<T: Real>(&self, field: &[T], padded: &mut [T]) {
        for (row, start) in padded.chunks_exact_mut(self.row_len).zip(&self.rows) {
            let mut done = 0;
            if let Some(start) = start {
                for (span, first) in &self.runs {
                    row[done..span.start].fill(T::zero());
                    row[span.clone()].copy_from_slice(&field[start + first..][..span.len()]);
                    done = span.end;
                }
            }
            row[done..].fill(T::zero());
        }
    }

    /// The adjoint of [`extend`](Self::extend).
    pub(super) fn fold<T: Real>(&self, padded: &[T], field: &mut [T]) {
        field.fill(T::zero());
        for (row, start) in padded.chunks_exact(self.row_len).zip(&self.rows) {
            let Some(start) = start else { continue };
            for (span, first) in &self.runs {
                for (site, &value) in field[start + first..].iter_mut().zip(&row[span.clone()]) {
                    *site += value;
                }
            }
        }
    }

    /// The site that each position reads.
    pub(super) fn sources(&self) -> Vec<Option<u32>> {
        let mut sources = vec![None; self.len()];
        for (row, start) in sources.chunks_exact_mut(self.row_len).zip(&self.rows) {
            let Some(start) = start else { continue };
            for (span, first) in &self.runs {
                for (source, site) in row[span.clone()].iter_mut().zip(start + first..) {
                    *source = Some(site as u32);
                }
            }
        }
        sources
    }
}
