//! Results on standard output; progress and warnings on standard error.

use std::io::{self, Write};
use std::time::Duration;

use gaussdraw::{Error, ErrorKind, Method, Result};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::arguments::Common;
use gaussdraw::report::printable;

/// Prints a command's results, in the form that the user chose.
pub fn results(common: &Common, text: &str, json: &serde_json::Value) -> Result<()> {
    let text = if common.json {
        format!("{json:#}")
    } else {
        harmless(text)
    };
    let mut out = io::stdout().lock();
    let outcome = writeln!(out, "{text}").and_then(|()| out.flush());
    outcome.map_err(|cause| {
        Error::new(
            ErrorKind::File,
            format!("cannot print the results: {cause}"),
        )
    })
}

/// Prints an error or a warning. If even that fails, there is nobody left to tell.
pub fn complain(kind: &str, message: &str) {
    let _ = writeln!(io::stderr(), "{kind}: {}", harmless(message));
}

/// File names must not steer the terminal.
fn harmless(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}

/// A bar of `len` steps, or a spinner. It shows only on a terminal, and vanishes when dropped.
pub fn progress(common: &Common, task: &str, len: Option<usize>) -> ProgressBar {
    if common.quiet {
        return ProgressBar::hidden();
    }
    let (bar, template) = match len {
        Some(len) => (
            ProgressBar::new(len as u64),
            "{msg} [{bar:30}] {pos}/{len}, {eta} left",
        ),
        None => (
            ProgressBar::no_length(),
            "{msg} {spinner} {elapsed} {prefix}",
        ),
    };
    if let Ok(style) = ProgressStyle::with_template(template) {
        bar.set_style(style.progress_chars("=> "));
    }
    if !bar.is_hidden() {
        bar.enable_steady_tick(Duration::from_millis(200));
    }
    bar.with_message(printable(task))
        .with_finish(ProgressFinish::AndClear)
}

/// `"4×6"`.
pub fn shape_text(shape: &[usize]) -> String {
    shape
        .iter()
        .map(usize::to_string)
        .collect::<Vec<_>>()
        .join("×")
}

pub fn sampler_text(method: Method, reason: Option<&str>) -> String {
    reason.map_or(method.to_string(), |reason| {
        format!("{method}, because {reason}")
    })
}

/// One line for each fact, with the values aligned.
pub fn facts_text(facts: &[(&str, String)]) -> String {
    let width = facts
        .iter()
        .map(|fact| fact.0.chars().count())
        .max()
        .unwrap_or(0);
    facts
        .iter()
        .map(|(key, value)| format!("{key:width$}  {}\n", printable(value)))
        .collect()
}
