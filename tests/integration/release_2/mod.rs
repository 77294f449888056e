//! What worked with release 2 keeps working: programs, model files and stored runs.

mod api;
#[cfg(feature = "cli")]
mod stored_runs;
