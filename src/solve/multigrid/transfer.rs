//! The prolongation `P` between two levels, as a product of one matrix for each axis.

use rayon::prelude::*;

use crate::Result;
use crate::field::shape;
use crate::linalg::rows::{Builder, Rows, entry, hash, representative};
use crate::linalg::sparse::{self, Sparse};
use crate::linalg::vector;

/// A thread takes at least this many values at a time.
const GRAIN: usize = 1 << 13;

/// The longest spline, with two sites to spare for what an edge adds.
const MAX_TAPS: usize = 7;

/// The slots in which coarse rows are remembered.
const REMEMBERED: usize = 1 << 12;

/// A prolongation along one axis. With no grid, all sites are one axis.
pub(super) struct Step {
    /// The shape on its coarse side.
    shape: Vec<usize>,
    axis: usize,
    p: Sparse,
    transposed: Sparse,
}

/// From the fine side to the coarse.
#[derive(Default)]
pub(crate) struct Transfer {
    pub(super) steps: Vec<Step>,
    /// A factor for each fine site, by which `P` is multiplied, unless all are 1.
    pub(super) scales: Option<Vec<f32>>,
}

impl Step {
    /// `fine` is the shape on its fine side.
    pub(super) fn new(fine: &[usize], axis: usize, p: Sparse) -> Self {
        let mut shape = fine.to_vec();
        shape[axis] = p.ncols();
        Self {
            shape,
            axis,
            transposed: p.transpose(),
            p,
        }
    }

    fn len(&self) -> usize {
        shape::len(&self.shape)
    }

    fn stride(&self) -> usize {
        shape::len(&self.shape[self.axis + 1..])
    }

    /// `Pᵀ A P`.
    ///
    /// With a `margin`, `P` must repeat at that distance from the edges, and `A` must couple no
    /// further. A coarse row then follows from the classes of its fine rows, and is formed only once.
    pub(super) fn galerkin(&self, fine: &Rows, margin: Option<usize>) -> Result<Rows> {
        let (stride, len) = (self.stride(), self.len());
        let (fine_side, side) = (self.p.nrows(), self.p.ncols());
        let classes = fine.classes();
        let mut builder = Builder::new(len)?;
        let mut remembered = vec![([u64::MAX; 1 + 2 * MAX_TAPS], (0, 0.0)); REMEMBERED.min(len)];
        let mut entries = Vec::new();
        // Where each column stands in the current row, valid only if it points back at that column.
        let mut slots = vec![0u32; len];
        let mut at = vec![0; self.shape.len()];
        let mut first = 0;
        for row in 0..len {
            let taps = sparse::row(&self.transposed, at[self.axis]);
            let sources = taps.map(|(along, weight)| (first + along * stride, weight));
            let key = margin
                .filter(|_| sources.size_hint().0 <= MAX_TAPS)
                .map(|margin| {
                    let mut key = [0; 1 + 2 * MAX_TAPS];
                    key[0] = representative(&self.shape, &at, margin) as u64;
                    for (words, (source, _)) in key[1..].chunks_exact_mut(2).zip(sources.clone()) {
                        words[0] = classes[source].into();
                        words[1] = fine.diagonal[source].to_bits();
                    }
                    let mixed = key[1..].chunks_exact(2).map(|words| words[0] ^ words[1]);
                    (key, hash(mixed.chain([key[0]])) % remembered.len())
                });
            let summed = match key {
                Some((key, slot)) if remembered[slot].0 == key => remembered[slot].1,
                _ => {
                    entries.clear();
                    for (source, left) in sources {
                        for (column, value) in fine.row(source, classes[source]) {
                            let (line, inner) = divide(column, stride);
                            let (outer, along) = divide(line, fine_side);
                            for (coarse, right) in sparse::row(&self.p, along) {
                                let column = (outer * side + coarse) * stride + inner;
                                let new = entry(row, (column, left * right * value));
                                match entries.get_mut(slots[column] as usize) {
                                    Some((offset, sum)) if *offset == new.0 => *sum += new.1,
                                    _ => {
                                        slots[column] = entries.len() as u32;
                                        entries.push(new);
                                    }
                                }
                            }
                        }
                    }
                    let summed = builder.sum(&mut entries)?;
                    if let Some((key, slot)) = key {
                        remembered[slot] = (key, summed);
                    }
                    summed
                }
            };
            builder.push(summed.0, summed.1);
            shape::advance(&self.shape, &mut at);
            let (line, inner) = divide(row + 1, stride);
            first = divide(line, side).0 * fine_side * stride + inner;
        }
        Ok(builder.finish())
    }
}

/// The quotient and the remainder, in the 32 bits that every row's number fits and that are faster.
fn divide(index: usize, by: usize) -> (usize, usize) {
    let (index, by) = (index as u32, by as u32);
    ((index / by) as usize, (index % by) as usize)
}

impl Transfer {
    /// The room that either direction needs.
    pub(crate) fn room(&self) -> usize {
        self.steps.iter().rev().skip(1).map(Step::len).sum()
    }

    /// `coarse ← Pᵀ fine`. It destroys `fine`.
    pub(crate) fn restrict(&self, fine: &mut [f64], coarse: &mut [f64], room: &mut [f64]) {
        if let Some(scales) = &self.scales {
            vector::share_update(fine, scales, |value, scale| value * f64::from(scale));
        }
        restrict(&self.steps, fine, coarse, room);
    }

    /// `fine += P coarse`. It overwrites `spare`, which is as long as `fine`.
    pub(crate) fn add_prolonged(
        &self,
        coarse: &[f64],
        fine: &mut [f64],
        spare: &mut [f64],
        room: &mut [f64],
    ) {
        prolong(&self.steps, coarse, spare, room);
        match &self.scales {
            Some(scales) => vector::share_update_with(fine, spare, scales, |x, change, scale| {
                x + change * f64::from(scale)
            }),
            None => vector::share_update(fine, spare, |x, change| x + change),
        }
    }
}

fn restrict(steps: &[Step], fine: &[f64], coarse: &mut [f64], room: &mut [f64]) {
    let (step, later) = (&steps[0], &steps[1..]);
    if later.is_empty() {
        return multiply(&step.transposed, step.stride(), fine, coarse);
    }
    let (between, room) = room.split_at_mut(step.len());
    multiply(&step.transposed, step.stride(), fine, between);
    restrict(later, between, coarse, room);
}

fn prolong(steps: &[Step], coarse: &[f64], fine: &mut [f64], room: &mut [f64]) {
    let (step, later) = (&steps[0], &steps[1..]);
    if later.is_empty() {
        return multiply(&step.p, step.stride(), coarse, fine);
    }
    let (between, room) = room.split_at_mut(step.len());
    prolong(later, coarse, between, room);
    multiply(&step.p, step.stride(), between, fine);
}

/// Applies a matrix along the axis whose sites are `stride` apart.
fn multiply(matrix: &Sparse, stride: usize, x: &[f64], out: &mut [f64]) {
    let (offsets, columns, values) = matrix.csr_data();
    let (rows, side) = (matrix.nrows(), matrix.ncols());
    // Along the last axis a piece is a whole line. Along any other, it is one row's slab.
    let piece = if stride == 1 { rows } else { stride };
    let work = |(index, out): (usize, &mut [f64])| {
        if stride == 1 {
            let x = &x[index * side..][..side];
            for (out, span) in out.iter_mut().zip(offsets.windows(2)) {
                *out = (span[0]..span[1])
                    .map(|at| values[at] * x[columns[at]])
                    .sum();
            }
            return;
        }
        let (outer, row) = divide(index, rows);
        let slab = |at: usize| &x[(outer * side + columns[at]) * stride..][..stride];
        let (first, end) = (offsets[row], offsets[row + 1]);
        if first == end {
            return out.fill(0.0);
        }
        // Two at a time, with a weight of 0 for the second if there is none.
        for at in (first..end).step_by(2) {
            let next = (at + 1).min(end - 1);
            let (a, b) = (values[at], if next > at { values[next] } else { 0.0 });
            if at == first {
                vector::update_with(out, slab(at), slab(next), move |_, x, y| a * x + b * y);
            } else {
                vector::update_with(out, slab(at), slab(next), move |sum, x, y| {
                    sum + a * x + b * y
                });
            }
        }
    };
    if out.len() < 2 * GRAIN || rayon::current_num_threads() == 1 {
        out.chunks_mut(piece).enumerate().for_each(work);
    } else {
        let pieces = out.par_chunks_mut(piece).enumerate();
        pieces.with_min_len(GRAIN.div_ceil(piece)).for_each(work);
    }
}
