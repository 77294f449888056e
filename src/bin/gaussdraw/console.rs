//! Results on standard output; progress and warnings on standard error.

use std::io::{self, Write};
use std::time::Duration;

use gaussdraw::report::printable;
use gaussdraw::{Error, ErrorKind, Monitor, Progress, Result};
use indicatif::{MultiProgress, ProgressBar, ProgressDrawTarget, ProgressFinish, ProgressStyle};
use peakmem_alloc::PeakMemAllocTrait;

use crate::allocator::MEMORY;

/// Prints a command's results, in the form that the user chose.
pub fn results(as_json: bool, text: &str, json: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    let outcome = if as_json {
        writeln!(out, "{json}")
    } else {
        writeln!(out, "{}", harmless(text))
    };
    match outcome.and_then(|()| out.flush()) {
        // A reader such as `head` may leave once it has seen enough.
        Err(cause) if cause.kind() != io::ErrorKind::BrokenPipe => Err(Error::new(
            ErrorKind::File,
            format!("cannot print the results: {cause}"),
        )),
        _ => Ok(()),
    }
}

/// Prints an error or a warning. If even that fails, there is nobody left to tell.
pub fn complain(kind: &str, message: &str) {
    let _ = writeln!(io::stderr(), "{kind}: {}", harmless(message));
}

/// File names must not steer the terminal.
fn harmless(text: &str) -> String {
    text.lines().map(printable).collect::<Vec<_>>().join("\n")
}

/// Follows the library's work. Its bars show only on a terminal, and vanish when their tasks end.
#[derive(Debug)]
pub struct Console {
    bars: MultiProgress,
}

impl Console {
    pub fn new(quiet: bool) -> Self {
        let target = if quiet {
            ProgressDrawTarget::hidden()
        } else {
            ProgressDrawTarget::stderr()
        };
        Self {
            bars: MultiProgress::with_draw_target(target),
        }
    }
}

impl Monitor for Console {
    fn start(&self, task: &str, steps: Option<usize>) -> Progress {
        if self.bars.is_hidden() {
            return Box::new(|_, _| {});
        }
        let (bar, template) = match steps {
            Some(steps) => (
                ProgressBar::new(steps as u64),
                "{msg} [{bar:30}] {pos}/{len}, {eta} left",
            ),
            None => (
                ProgressBar::no_length(),
                "{msg} {spinner} {elapsed} {prefix}",
            ),
        };
        let bar = self.bars.add(bar).with_finish(ProgressFinish::AndClear);
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style.progress_chars("=> "));
        }
        bar.set_message(printable(task));
        bar.enable_steady_tick(Duration::from_millis(200));
        Box::new(move |done, planned| match planned {
            Some(planned) => bar.update(|state| {
                state.set_len(planned as u64);
                state.set_pos(done as u64);
            }),
            None => bar.set_prefix(format!("{done} so far")),
        })
    }

    fn warn(&self, message: &str) {
        self.bars.suspend(|| complain("warning", message));
    }

    fn reset_peak_memory(&self) {
        MEMORY.reset_peak_memory();
    }

    fn peak_memory(&self) -> Option<usize> {
        Some(MEMORY.get_peak_memory())
    }
}
