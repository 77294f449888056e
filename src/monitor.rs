//! How long work tells its caller what is going on.

use std::cell::RefCell;
use std::fmt::Debug;
use std::sync::Arc;
use std::time::{Duration, Instant};

/// Follows one task. It is called with the steps that are done and, if that is known, the steps
/// that are planned. A task of unknown length counts its draws or steps. It is dropped when the task ends.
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

/// Work that takes less than this shows no progress of its own.
const SLOW: Duration = Duration::from_secs(2);

thread_local! {
    /// A solve lies too deep in a sampler for a monitor to be handed to it.
    static CURRENT: RefCell<Option<Arc<dyn Monitor>>> = const { RefCell::new(None) };
}

/// Runs `work`, and lets the slow solves on this thread report to the monitor.
#[cfg(feature = "run")]
pub(crate) fn watch<R>(monitor: &Arc<dyn Monitor>, work: impl FnOnce() -> R) -> R {
    let outer = CURRENT.replace(Some(monitor.clone()));
    let result = work();
    CURRENT.set(outer);
    result
}

/// Warns the monitor of this thread at once, before work that the user may want to stop.
pub(crate) fn warn(message: &str) {
    if let Some(monitor) = CURRENT.with_borrow(Clone::clone) {
        monitor.warn(message);
    }
}

/// A task that the monitor hears of only once it has proved slow.
pub(crate) struct SlowTask {
    name: &'static str,
    due: Instant,
    progress: Option<Progress>,
}

impl SlowTask {
    pub(crate) fn new(name: &'static str) -> Self {
        Self {
            name,
            due: Instant::now() + SLOW,
            progress: None,
        }
    }

    pub(crate) fn report(&mut self, steps: usize) {
        if self.progress.is_none() && Instant::now() >= self.due {
            self.progress =
                CURRENT.with_borrow(|monitor| Some(monitor.as_ref()?.start(self.name, None)));
        }
        if let Some(progress) = &self.progress {
            progress(steps, None);
        }
    }
}

#[cfg(all(test, feature = "run"))]
mod tests {
    use std::sync::Mutex;

    use super::*;

    #[derive(Debug)]
    struct Listener(Arc<Mutex<Vec<usize>>>);

    impl Monitor for Listener {
        fn start(&self, _: &str, _: Option<usize>) -> Progress {
            let heard = self.0.clone();
            Box::new(move |done, _| heard.lock().unwrap().push(done))
        }
    }

    #[test]
    fn a_task_shows_its_steps_only_once_it_is_slow_and_watched() {
        let heard = Arc::new(Mutex::new(Vec::new()));
        let monitor: Arc<dyn Monitor> = Arc::new(Listener(heard.clone()));
        let work = || {
            let mut task = SlowTask::new("solving");
            task.due = Instant::now() + Duration::from_secs(3600);
            task.report(1);
            task.due = Instant::now();
            task.report(2);
            task.report(3);
        };
        watch(&monitor, work);
        work();
        assert_eq!(*heard.lock().unwrap(), [2, 3]);
    }
}
