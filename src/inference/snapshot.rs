//! Snapshots: a state as plain numbers, which the caller stores wherever it likes.
//!
//! A snapshot is its layout's version, and then lists of numbers, each after its length.

use std::borrow::Cow;

use crate::Result;
use crate::error::error;

/// The version of the layout. Raise it whenever stored snapshots would be misread.
const LAYOUT: f64 = 1.0;

/// Numbers that belong end to end. A large state is written from where it lies, with no copy.
pub(crate) type Pieces<'a> = Vec<Cow<'a, [f64]>>;

pub(super) fn piece<'a>(values: impl Into<Cow<'a, [f64]>>) -> Pieces<'a> {
    vec![values.into()]
}

pub(super) fn pack<'a>(lists: impl IntoIterator<Item = Pieces<'a>>) -> Pieces<'a> {
    let mut snapshot = piece(&[LAYOUT]);
    for list in lists {
        let len: usize = list.iter().map(|piece| piece.len()).sum();
        snapshot.push(vec![len as f64].into());
        snapshot.extend(list);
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
