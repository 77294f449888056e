//! The JSON files in which a run describes itself.

use std::fs;
use std::path::Path;

use serde_json::Value;

use crate::Result;
use crate::error::error;
use crate::io::write_atomically;

/// The version of the layout of a run's folder.
pub const FORMAT: u64 = 1;

/// The record at this path, if there is one.
pub fn read(path: &Path) -> Result<Option<Value>> {
    let Ok(bytes) = fs::read(path) else {
        return Ok(None);
    };
    let record: Value = serde_json::from_slice(&bytes).unwrap_or_default();
    match record["format"].as_u64() {
        Some(..=FORMAT) => Ok(Some(record)),
        _ => Err(
            error!(Invalid, "the file is damaged, or from a later version").context(path.display()),
        ),
    }
}

pub fn write(path: &Path, record: &Value) -> Result<()> {
    write_atomically(path, format!("{record:#}\n").as_bytes())
}
