//! Snapshots: a state as plain numbers, which the caller stores wherever it likes.
//!
//! A snapshot is its layout's version, and then lists of numbers, each after its length.

use crate::Result;
use crate::error::error;

/// The version of the layout. Raise it whenever stored snapshots would be misread.
const LAYOUT: f64 = 1.0;

pub(super) fn pack<'a>(lists: impl IntoIterator<Item = &'a [f64]>) -> Vec<f64> {
    let mut snapshot = vec![LAYOUT];
    for list in lists {
        snapshot.push(list.len() as f64);
        snapshot.extend_from_slice(list);
    }
    snapshot
}

pub(super) fn unpack(snapshot: &[f64]) -> Result<Vec<&[f64]>> {
    let [LAYOUT, ref rest @ ..] = *snapshot else {
        return Err(misfit());
    };
    let mut rest = rest;
    let mut lists = Vec::new();
    while let [len, tail @ ..] = rest {
        let (list, after) = tail.split_at_checked(*len as usize).ok_or_else(misfit)?;
        lists.push(list);
        rest = after;
    }
    Ok(lists)
}

/// The error for a snapshot that cannot be used.
pub(super) fn misfit() -> crate::Error {
    error!(
        Invalid,
        "the snapshot is damaged, or belongs to another model or a later version"
    )
}
