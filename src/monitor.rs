//! How long work tells its caller what is going on.

use std::fmt::Debug;

/// Follows one task. It is called with the steps that are done and, if that is known, the steps
/// that are planned. A task of unknown length counts its draws. It is dropped when the task ends.
pub type Progress = Box<dyn Fn(usize, Option<usize>) + Send + Sync>;

/// Hears of progress and warnings, and measures memory. By default each method does nothing.
///
/// The library never prints, and installs no allocator. A program that wants progress bars or
/// figures for memory supplies them here.
pub trait Monitor: Debug + Send + Sync {
    /// A task begins, with this many steps if that is known. Several tasks may run at once.
    fn start(&self, _task: &str, _steps: Option<usize>) -> Progress {
        Box::new(|_, _| {})
    }

    /// There is something that the user must know about the results.
    fn warn(&self, _message: &str) {}

    /// Starts to measure memory, from what is in use now.
    fn reset_peak_memory(&self) {}

    /// The most bytes in use at once since the last reset, beyond those in use then.
    fn peak_memory(&self) -> Option<usize> {
        None
    }
}

#[derive(Debug)]
pub(crate) struct Silent;

impl Monitor for Silent {}
