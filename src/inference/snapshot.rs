//! Snapshots: a state as plain numbers, which the caller stores wherever it likes.
//!
//! A snapshot is its layout's version, and then lists of numbers, each after its length.

use crate::Result;
use crate::error::error;

const LAYOUT: f64 = 1.0;

pub(super) fn pack<'a>(lists: impl IntoIterator<Item = &'a [f64]>) -> Vec<f64> {
    let lists = lists
        .into_iter()
        .flat_map(|list| std::iter::once(list.len() as f64).chain(list.iter().copied()));
    std::iter::once(LAYOUT).chain(lists).collect()
}

pub(super) fn unpack(snapshot: &[f64]) -> Result<Vec<&[f64]>> {
    let [LAYOUT, ref rest @ ..] = *snapshot else {
        return Err(misfit());
    };
    let (mut rest, mut lists) = (rest, Vec::new());
    while let [len, tail @ ..] = rest {
        let (list, after) = tail.split_at_checked(*len as usize).ok_or_else(misfit)?;
        lists.push(list);
        rest = after;
    }
    Ok(lists)
}

pub(super) fn misfit() -> crate::Error {
    error!(
        Invalid,
        "the snapshot is damaged, or belongs to another model or a later version"
    )
}
