//! One table of a model file, read with errors that name the key.

use std::path::{Path, PathBuf};

use toml::{Table, Value};

use crate::error::error;
use crate::{Error, Result};

pub(super) struct Section<'a> {
    table: &'a Table,
    /// Paths are relative to this.
    folder: &'a Path,
}

impl<'a> Section<'a> {
    /// Refuses any key that is not `known`.
    pub(super) fn new(table: &'a Table, folder: &'a Path, known: &[&str]) -> Result<Self> {
        match table.keys().find(|key| !known.contains(&key.as_str())) {
            Some(key) => Err(error!(
                File,
                "unknown key `{}`{}",
                key.escape_debug(),
                suggestion(key, known.iter().copied())
            )
            .advice(format_args!("The keys here are {}.", known.join(", ")))),
            None => Ok(Self { table, folder }),
        }
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    /// Which of some keys that exclude each other is present.
    pub(super) fn one_of<'k>(&self, keys: &[&'k str]) -> Result<Option<&'k str>> {
        match keys
            .iter()
            .copied()
            .filter(|key| self.has(key))
            .collect::<Vec<_>>()[..]
        {
            [first, second, ..] => Err(error!(
                File,
                "`{first}` and `{second}` cannot stand together"
            )),
            ref present => Ok(present.first().copied()),
        }
    }

    fn get<V>(
        &self,
        key: &str,
        expected: &str,
        convert: impl Fn(&'a Value) -> Option<V>,
    ) -> Result<Option<V>> {
        self.table
            .get(key)
            .map(|value| convert(value).ok_or_else(|| mistyped(key, expected, value)))
            .transpose()
    }

    pub(super) fn is_text(&self, key: &str) -> bool {
        self.table.get(key).is_some_and(Value::is_str)
    }

    pub(super) fn text(&self, key: &str) -> Result<Option<&'a str>> {
        self.get(key, "text in quotes", Value::as_str)
    }

    pub(super) fn path(&self, key: &str) -> Result<Option<PathBuf>> {
        self.get(key, "a file's name in quotes", |value| {
            Some(self.folder.join(value.as_str()?))
        })
    }

    pub(super) fn number(&self, key: &str) -> Result<Option<f64>> {
        self.get(key, "a number", number)
    }

    /// A list of positive whole numbers, or a single one.
    pub(super) fn sizes(&self, key: &str) -> Result<Option<Vec<usize>>> {
        let size = |value| {
            number(value)
                .filter(|size| *size >= 1.0 && size.fract() == 0.0)
                .map(|size| size as usize)
        };
        self.get(
            key,
            "positive whole numbers, such as [128, 128]",
            |value| match value {
                Value::Array(values) if !values.is_empty() => values.iter().map(size).collect(),
                single => Some(vec![size(single)?]),
            },
        )
    }

    /// The tables under `[[key]]`. A lone `[key]` means the same.
    pub(super) fn tables(&self, key: &str) -> Result<Vec<&'a Table>> {
        let tables = self.get(
            key,
            &format!("tables headed [[{key}]]"),
            |value| match value {
                Value::Array(values) => values.iter().map(Value::as_table).collect(),
                single => Some(vec![single.as_table()?]),
            },
        );
        Ok(tables?.unwrap_or_default())
    }
}

fn number(value: &Value) -> Option<f64> {
    value
        .as_float()
        .or_else(|| Some(value.as_integer()? as f64))
}

fn mistyped(key: &str, expected: &str, value: &Value) -> Error {
    error!(File, "`{key}` must be {expected}, not {value}")
}

/// "; did you mean `x`?", if a known word is close.
pub(super) fn suggestion<'k>(word: &str, known: impl Iterator<Item = &'k str>) -> String {
    let scored = known.map(|known| (strsim::jaro_winkler(&word.to_lowercase(), known), known));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, nearest)) if score > 0.6 => format!("; did you mean `{nearest}`?"),
        _ => String::new(),
    }
}
