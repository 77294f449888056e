//! The copies of its input files that the first shard keeps, so that `merge` needs no others.

use std::fs::File;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::Result;
use crate::io::{Reader, replace};

/// The key in `run.json` that lists the files, as the user gave them, with their copies.
pub const KEY: &str = "inputs";

fn copy_name(number: usize) -> String {
    format!("input-{number}.copy")
}

pub fn is_copy(name: &str) -> bool {
    let number = name
        .strip_prefix("input-")
        .and_then(|rest| rest.strip_suffix(".copy"));
    number.is_some_and(|number| number.parse::<usize>().is_ok())
}

/// Copies every file that was read into `folder`, and returns their list. A pipe cannot be copied.
pub fn store(reader: &Reader, folder: &Path) -> Result<Value> {
    let mut stored: Vec<&PathBuf> = Vec::new();
    let mut list = Vec::new();
    for path in reader.files.iter().filter(|path| path.is_file()) {
        if !stored.contains(&path) {
            let name = copy_name(stored.len());
            replace(&folder.join(&name), |copy| {
                std::io::copy(&mut File::open(path)?, copy).map(drop)
            })?;
            list.push(json!({ "path": path.to_string_lossy(), "copy": name }));
            stored.push(path);
        }
    }
    Ok(list.into())
}

/// A reader that takes the copies in a shard's folder in the place of their originals.
pub fn reader_of(record: &Value, folder: &Path) -> Reader {
    let mut reader = Reader::new();
    for (number, input) in record[KEY].as_array().into_iter().flatten().enumerate() {
        let copy = folder.join(copy_name(number));
        if let Some(original) = input["path"].as_str().filter(|_| copy.is_file()) {
            reader.copies.push((original.into(), copy));
        }
    }
    reader
}
