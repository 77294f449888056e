//! The sizes that a file may claim. Every claim passes here before memory is set aside for it.

use std::io::Read;

use crate::error::{ensure, error};
use crate::{Result, memory};

/// The most bytes in a file, or in a compressed one once unpacked.
pub(super) const MAX_BYTES: u64 = 16 << 30;

/// The most values that an image or a sparse matrix may expand into.
const MAX_EXPANDED_VALUES: usize = 1 << 29;

/// The most rows or columns in a sparse matrix, where even an empty row takes memory.
const MAX_SPARSE_SIDE: usize = 1 << 28;

/// The product of the lengths, unless it overflows.
pub(super) fn element_count(shape: &[usize]) -> Result<usize> {
    let count = shape
        .iter()
        .try_fold(1_usize, |count, &length| count.checked_mul(length));
    count.ok_or_else(|| error!(TooLarge, "the shape {shape:?} has too many values to count"))
}

/// The product of the lengths, for data that take far more room in memory than in their file.
pub(super) fn expanded_count(shape: &[usize]) -> Result<usize> {
    let count = element_count(shape)?;
    ensure!(count > 0, File, "the shape {shape:?} holds no values");
    ensure!(
        count <= MAX_EXPANDED_VALUES,
        TooLarge,
        "the shape {shape:?} would expand to {count} values; the limit is {MAX_EXPANDED_VALUES}"
    );
    memory::require(8.0 * count as f64, &format!("the shape {shape:?}"))?;
    Ok(count)
}

pub(super) fn check_sparse_shape(rows: usize, columns: usize) -> Result<()> {
    ensure!(
        rows > 0 && columns > 0,
        File,
        "the matrix is empty ({rows} × {columns})"
    );
    ensure!(
        rows.max(columns) <= MAX_SPARSE_SIDE,
        TooLarge,
        "the matrix claims to be {rows} × {columns}; the limit is {MAX_SPARSE_SIDE} rows or columns"
    );
    Ok(())
}

/// Makes room for `count` more items, with an error rather than an abort if there is none.
pub(super) fn reserve<T>(items: &mut Vec<T>, count: usize) -> Result<()> {
    if count <= items.capacity() - items.len() {
        return Ok(());
    }
    // A list that grows doubles its room.
    let more = count.max(items.capacity());
    memory::require(more as f64 * size_of::<T>() as f64, "reading it")?;
    items
        .try_reserve(count)
        .map_err(|_| error!(TooLarge, "there is not enough memory for {count} values"))
}

/// A list of `count` equal items.
pub(super) fn filled<T: Clone>(count: usize, item: T) -> Result<Vec<T>> {
    let mut items = Vec::new();
    reserve(&mut items, count)?;
    items.resize(count, item);
    Ok(items)
}

/// Reads to the end. Memory grows with the bytes that arrive, not with a size that was claimed.
pub(super) fn read_bounded(source: impl Read, name: &str) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    read_into(&mut bytes, source, name)?;
    Ok(bytes)
}

/// As [`read_bounded`], into a list that may have room already.
pub(super) fn read_into(bytes: &mut Vec<u8>, mut source: impl Read, name: &str) -> Result<()> {
    /// The first room that is taken.
    const PAGE: usize = 4096;

    loop {
        reserve(bytes, if bytes.capacity() == 0 { PAGE } else { 1 })?;
        let room = bytes.capacity() - bytes.len();
        let outcome = source.by_ref().take(room as u64).read_to_end(bytes);
        if outcome.map_err(|cause| error!(File, "cannot read {name}: {cause}"))? < room {
            return Ok(());
        }
        ensure!(
            (bytes.len() as u64) < MAX_BYTES,
            TooLarge,
            "{name} exceeds the limit of {} GiB",
            MAX_BYTES >> 30
        );
    }
}
