//! The native part of the Python package. It converts values and calls the library.

mod allocator;
mod callbacks;
mod judging;
mod model;
mod worker;

#[path = "../../src/bin/gaussdraw/arguments.rs"]
mod arguments;
#[path = "../../src/bin/gaussdraw/commands/mod.rs"]
mod commands;
#[path = "../../src/bin/gaussdraw/console.rs"]
mod console;
#[path = "../../src/bin/gaussdraw/pages.rs"]
mod pages;
#[path = "../../src/bin/gaussdraw/program.rs"]
mod program;
#[path = "../../src/bin/gaussdraw/shared.rs"]
mod shared;
#[path = "../../src/bin/gaussdraw/status.rs"]
mod status;

use std::ffi::OsString;

use clap::Parser;
use gaussdraw::Method;
use pyo3::prelude::*;

use arguments::Cli;
use callbacks::Raised;

/// The command, for a process that does nothing else. Returns its exit status.
#[pyfunction]
fn main(py: Python<'_>, arguments: Vec<OsString>) -> u8 {
    py.detach(|| program::main(arguments) as u8)
}

/// A command as a call. Returns its summary for a terminal.
#[pyfunction]
fn run(py: Python<'_>, arguments: Vec<String>) -> PyResult<String> {
    worker::run(py, &Raised::default(), move |monitor| {
        let cli = Cli::try_parse_from(arguments).map_err(|cause| {
            let text = cause.to_string();
            let message = text.split("\n\n").next().unwrap_or_default();
            shared::invalid(message.trim_start_matches("error: "))
        })?;
        let mut options = cli.common.options();
        options.monitor = monitor;
        let outcome = program::execute(cli.command, options)?;
        Ok(outcome.map(|outcome| outcome.text).unwrap_or_default())
    })
}

/// Each sampler's name and summary.
#[pyfunction]
fn samplers() -> Vec<(&'static str, &'static str)> {
    Method::ALL
        .iter()
        .map(|method| (method.name(), method.summary()))
        .collect()
}

#[pymodule]
fn _native(module: &Bound<'_, PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<model::Model>()?;
    module.add_class::<model::Sampler>()?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(samplers, module)?)?;
    module.add_function(wrap_pyfunction!(judging::judge, module)?)?;
    module.add_function(wrap_pyfunction!(judging::compare, module)?)
}
