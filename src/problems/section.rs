//! One table of a model file, read with errors that name the key.

use std::path::{Path, PathBuf};

use toml::{Table, Value};

use crate::Result;
use crate::error::error;

pub(super) struct Section<'a> {
    table: &'a Table,
    /// Paths are relative to this.
    folder: &'a Path,
}

impl<'a> Section<'a> {
    /// Refuses any key that is not `known`.
    pub(super) fn new(table: &'a Table, folder: &'a Path, known: &[&str]) -> Result<Self> {
        if let Some(key) = table.keys().find(|key| !known.contains(&key.as_str())) {
            let hint = suggestion(key, known.iter().copied());
            return Err(error!(File, "unknown key `{}`{hint}", key.escape_debug())
                .advice(format_args!("The keys here are {}.", known.join(", "))));
        }
        Ok(Self { table, folder })
    }

    /// A table within this one.
    pub(super) fn inner(&self, table: &'a Table, known: &[&str]) -> Result<Self> {
        Self::new(table, self.folder, known)
    }

    pub(super) fn has_tables(&self, key: &str) -> bool {
        matches!(self.table.get(key), Some(Value::Array(_) | Value::Table(_)))
    }

    pub(super) fn is_number(&self, key: &str) -> bool {
        self.table.get(key).and_then(number).is_some()
    }

    pub(super) fn has(&self, key: &str) -> bool {
        self.table.contains_key(key)
    }

    /// Which of some keys that exclude each other is present.
    pub(super) fn one_of<'k>(&self, keys: &[&'k str]) -> Result<Option<&'k str>> {
        let present: Vec<&str> = keys.iter().copied().filter(|key| self.has(key)).collect();
        if let [first, second, ..] = present[..] {
            return Err(error!(
                File,
                "`{first}` and `{second}` cannot stand together"
            ));
        }
        Ok(present.first().copied())
    }

    /// The value of `key`, if it is present. One that `convert` rejects is an error.
    fn get<V>(
        &self,
        key: &str,
        expected: &str,
        convert: impl Fn(&'a Value) -> Option<V>,
    ) -> Result<Option<V>> {
        let Some(value) = self.table.get(key) else {
            return Ok(None);
        };
        match convert(value) {
            Some(converted) => Ok(Some(converted)),
            None => Err(error!(File, "`{key}` must be {expected}, not {value}")),
        }
    }

    pub(super) fn is_text(&self, key: &str) -> bool {
        self.table.get(key).is_some_and(Value::is_str)
    }

    pub(super) fn text(&self, key: &str) -> Result<Option<&'a str>> {
        self.get(key, "text in quotes", Value::as_str)
    }

    /// One of the names that the model file knows, in any letter case.
    pub(super) fn name(&self, key: &str) -> Result<Option<String>> {
        Ok(self.text(key)?.map(str::to_lowercase))
    }

    pub(super) fn path(&self, key: &str) -> Result<Option<PathBuf>> {
        self.get(key, "a file's name in quotes", |value| {
            Some(self.folder.join(value.as_str()?))
        })
    }

    pub(super) fn number(&self, key: &str) -> Result<Option<f64>> {
        self.get(key, "a number", number)
    }

    /// A list of numbers, or a single one.
    pub(super) fn numbers(&self, key: &str) -> Result<Option<Vec<f64>>> {
        self.get(key, "a number, or a list of numbers", |value| {
            listed(value, number)
        })
    }

    /// Columns of a table by their names or numbers: a list, or a single one.
    pub(super) fn columns(&self, key: &str) -> Result<Option<Vec<String>>> {
        let column = |value: &Value| match value {
            Value::Integer(number) => Some(number.to_string()),
            name => Some(name.as_str()?.trim().into()),
        };
        self.get(key, "a column's name in quotes, or its number", |value| {
            listed(value, column)
        })
    }

    /// One file's name, or a list of them.
    pub(super) fn paths(&self, key: &str) -> Result<Vec<PathBuf>> {
        let path = |value: &Value| Some(self.folder.join(value.as_str()?));
        let paths = self.get(key, "a file's name in quotes, or a list of them", |value| {
            listed(value, path)
        });
        Ok(paths?.unwrap_or_default())
    }

    /// Refuses each of `keys` unless one of its `owners` is present.
    pub(super) fn only_with(&self, keys: &[&str], owners: &[&str]) -> Result<()> {
        match keys.iter().find(|key| self.has(key)) {
            Some(key) if !owners.iter().any(|owner| self.has(owner)) => Err(error!(
                File,
                "`{key}` goes with `{}` only",
                owners.join("` or `")
            )),
            _ => Ok(()),
        }
    }

    /// A list of positive whole numbers, or a single one.
    pub(super) fn sizes(&self, key: &str) -> Result<Option<Vec<usize>>> {
        let size = |value| {
            number(value)
                .filter(|size| *size >= 1.0 && size.fract() == 0.0)
                .map(|size| size as usize)
        };
        self.get(key, "positive whole numbers, such as [128, 128]", |value| {
            listed(value, size)
        })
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

/// The table with all keys in lower case, also those of the tables within it.
pub(super) fn with_lower_case_keys(table: Table) -> Result<Table> {
    fn within(value: Value) -> Result<Value> {
        Ok(match value {
            Value::Table(table) => Value::Table(with_lower_case_keys(table)?),
            Value::Array(values) => {
                Value::Array(values.into_iter().map(within).collect::<Result<_>>()?)
            }
            other => other,
        })
    }
    let mut lowered = Table::new();
    for (key, value) in table {
        let key = key.to_lowercase();
        if lowered.insert(key.clone(), within(value)?).is_some() {
            return Err(
                error!(File, "`{}` is written in two ways", key.escape_debug())
                    .advice("Use one letter case for it throughout."),
            );
        }
    }
    Ok(lowered)
}

/// The entries of a list that is not empty, or a single value as one.
fn listed<'v, V>(value: &'v Value, convert: impl Fn(&'v Value) -> Option<V>) -> Option<Vec<V>> {
    match value {
        Value::Array(values) if !values.is_empty() => values.iter().map(convert).collect(),
        single => Some(vec![convert(single)?]),
    }
}

fn number(value: &Value) -> Option<f64> {
    match *value {
        Value::Float(number) => Some(number),
        Value::Integer(number) => Some(number as f64),
        _ => None,
    }
}

/// "; did you mean `x`?", if a known word is close.
pub(super) fn suggestion<'k>(word: &str, known: impl Iterator<Item = &'k str>) -> String {
    /// On the Jaro–Winkler scale, where 0 is nothing in common and 1 is the same word.
    const MIN_SIMILARITY: f64 = 0.6;

    let scored = known.map(|known| (strsim::jaro_winkler(&word.to_lowercase(), known), known));
    match scored.max_by(|a, b| a.0.total_cmp(&b.0)) {
        Some((score, nearest)) if score > MIN_SIMILARITY => format!("; did you mean `{nearest}`?"),
        _ => String::new(),
    }
}
