//! What a node sends its parent: the Schur complement on its boundary.
//!
//! Adding it into the parent's front is the multifrontal method's *extend-add*.
//!
//! Only the lower triangle is needed. So a message is stored in *strips* of columns, each from its
//! first column's diagonal down. That nearly halves the memory of a large one.

use std::ops::Range;
use std::sync::Mutex;

use super::structure::Run;
use crate::Real;
use crate::field::simd::vectorised;

/// The columns of a strip. Fewer would save more memory, but make the products slower.
const STRIP: usize = 320;

/// The columns of each strip of a message with this side, and where its values lie.
pub(super) fn strips(size: usize) -> impl Iterator<Item = (Range<usize>, Range<usize>)> {
    (0..size).step_by(STRIP).map(move |first| {
        let (end, start) = (size.min(first + STRIP), strip_start(first, size));
        (first..end, start..start + (end - first) * (size - first))
    })
}

/// The number of values in the strips before the one that starts at column `first`.
fn strip_start(first: usize, size: usize) -> usize {
    first * size - first * first.saturating_sub(STRIP) / 2
}

/// One column of a message, from its diagonal down.
#[inline(always)]
fn below_diagonal<T>(message: &[T], size: usize, column: usize) -> &[T] {
    let (first, within) = (column / STRIP * STRIP, column % STRIP);
    &message[strip_start(first, size) + within * (size - first) + within..][..size - column]
}

/// Adds the part of a child's message that falls in `columns` of its parent's front.
///
/// `target` holds those columns, each from the row `top` to the last, which makes `height` rows.
/// Both matrices store only their lower triangle, so a block that lands above the diagonal is
/// transposed.
pub(super) fn add_message<T: Real>(
    target: &mut [T],
    columns: Range<usize>,
    [top, height]: [usize; 2],
    message: &[T],
    runs: &[Run],
) {
    let size = runs.last().map_or(0, |run| run.start + run.len);
    let first = columns.start;
    let is_in_order = runs.is_sorted_by_key(|run| run.slot);
    vectorised(
        #[inline(always)]
        || {
            for (index, across) in runs.iter().enumerate() {
                for column in 0..across.len {
                    let slot = across.slot + column;
                    if is_in_order && !columns.contains(&slot) {
                        continue;
                    }
                    let source = below_diagonal(message, size, across.start + column);
                    let diagonal = Run {
                        start: across.start + column,
                        slot,
                        len: across.len - column,
                    };
                    for down in std::iter::once(&diagonal).chain(&runs[index + 1..]) {
                        let values = &source[down.start - diagonal.start..][..down.len];
                        if down.slot >= slot {
                            if !columns.contains(&slot) {
                                continue;
                            }
                            let target = &mut target[(slot - first) * height + down.slot - top..]
                                [..down.len];
                            for (target, &value) in target.iter_mut().zip(values) {
                                *target += value;
                            }
                        } else {
                            for column in
                                down.slot.max(first)..(down.slot + down.len).min(columns.end)
                            {
                                target[(column - first) * height + slot - top] +=
                                    values[column - down.slot];
                            }
                        }
                    }
                }
            }
        },
    );
}

/// Large messages that are spent. Reusing them avoids the page faults of fresh memory.
#[derive(Default)]
pub(super) struct Pool<T>(Mutex<Vec<Vec<T>>>);

impl<T: Real> Pool<T> {
    /// The allocator reuses smaller ones well enough.
    const MIN_LEN: usize = 1 << 13;
    /// Keeping more would save more page faults, and hold more idle memory.
    const MAX_KEPT: usize = 16;

    /// At least `len` arbitrary values.
    pub(super) fn take(&self, len: usize) -> Vec<T> {
        if len >= Self::MIN_LEN
            && let Ok(mut spent) = self.0.lock()
        {
            // A small message must not tie up a large buffer.
            let fits = (0..spent.len()).filter(|&at| (len..=4 * len).contains(&spent[at].len()));
            if let Some(best) = fits.min_by_key(|&at| spent[at].len()) {
                return spent.remove(best);
            }
        }
        vec![T::zero(); len]
    }

    pub(super) fn give(&self, message: Vec<T>) {
        if message.len() >= Self::MIN_LEN
            && let Ok(mut spent) = self.0.lock()
        {
            if spent.len() == Self::MAX_KEPT {
                spent.remove(0);
            }
            spent.push(message);
        }
    }
}
