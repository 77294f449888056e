//! Results in their three forms: a page, text and JSON.

use std::path::Path;

use serde_json::{Map, Value};

use super::page::Page;
use crate::Result;
use crate::io::write_atomically;

/// Results as a page for a browser, as text for a terminal, and as JSON for a program.
#[derive(Clone, Debug)]
pub struct Document {
    pub(crate) page: Page,
    pub(crate) text: String,
    pub(crate) json: Value,
}

impl Document {
    /// The page. It is one HTML file, with no scripts and nothing to fetch.
    pub fn html(&self) -> String {
        self.page.html()
    }

    /// Writes the page to a file.
    pub fn write_page(&self, path: impl AsRef<Path>) -> Result<()> {
        write_atomically(path, self.html().as_bytes())
    }

    /// The main tables, aligned for a terminal.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// One JSON object, with the keys that the command line gives the same results.
    pub fn json(&self) -> String {
        format!("{:#}", self.json)
    }
}

/// One JSON object with the fields of several.
pub(crate) fn joined(parts: impl IntoIterator<Item = Value>) -> Value {
    let mut all = Map::new();
    for part in parts {
        if let Value::Object(fields) = part {
            all.extend(fields);
        }
    }
    Value::Object(all)
}
