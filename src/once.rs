//! Values that are built on first use, by work that may use threads.

use std::sync::OnceLock;

use crate::Result;

/// The cell's value, which is built unless it is there.
///
/// `OnceLock::get_or_init` holds a lock while it builds. A rayon thread that waits in there takes
/// up other tasks, and one of them may ask for the same cell and never return. Here threads that
/// race each build the value, and the first one's is kept.
pub(crate) fn once<V>(cell: &OnceLock<V>, build: impl FnOnce() -> V) -> &V {
    cell.get().unwrap_or_else(|| {
        let built = build();
        cell.get_or_init(|| built)
    })
}

/// The same, for building that can fail. The error is kept too.
pub(crate) fn try_once<V>(
    cell: &OnceLock<Result<V>>,
    build: impl FnOnce() -> Result<V>,
) -> Result<&V> {
    once(cell, build).as_ref().map_err(Clone::clone)
}
