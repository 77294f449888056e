//! Runs the library's work off the calling thread, which stays free to show progress and to hear
//! Ctrl-C.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use gaussdraw::{Error, Monitor, Progress, Result};
use peakmem_alloc::PeakMemAllocTrait;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;
use rayon::{ThreadPool, ThreadPoolBuilder};

use crate::allocator::MEMORY;
use crate::callbacks::{Raised, lock};

/// How often the waiting thread looks up.
const PAUSE: Duration = Duration::from_millis(50);

/// This process's threads. A child of `fork` has none of its parent's, so it starts its own, and
/// rayon's global pool is never used. The GIL keeps a fork from finding the lock taken.
fn pool(_: Python<'_>) -> PyResult<&'static ThreadPool> {
    static POOL: Mutex<Option<(u32, &ThreadPool)>> = Mutex::new(None);
    let mut known = lock(&POOL);
    if let Some((_, pool)) = known.filter(|known| known.0 == std::process::id()) {
        return Ok(pool);
    }
    // Python code runs on these threads, and expects the stack of a main one.
    let built = ThreadPoolBuilder::new().stack_size(8 << 20).build();
    let pool = Box::leak(Box::new(
        built.map_err(|cause| PyRuntimeError::new_err(cause.to_string()))?,
    ));
    *known = Some((std::process::id(), pool));
    Ok(pool)
}

#[derive(Debug, Default)]
struct Shared {
    is_stopped: AtomicBool,
    /// The task that last reported, its steps done, and those planned.
    progress: Mutex<(Arc<str>, usize, Option<usize>)>,
    warnings: Mutex<Vec<String>>,
}

#[derive(Debug)]
struct Watcher(Arc<Shared>);

impl Monitor for Watcher {
    fn start(&self, task: &str, steps: Option<usize>) -> Progress {
        let (shared, task) = (self.0.clone(), Arc::<str>::from(task));
        let report = move |done, planned: Option<usize>| {
            // Nobody waits for the result any more. This unwinds without a message.
            if shared.is_stopped.load(Ordering::Relaxed) {
                resume_unwind(Box::new(()));
            }
            *lock(&shared.progress) = (task.clone(), done, planned.or(steps));
        };
        report(0, steps);
        Box::new(report)
    }

    fn warn(&self, message: &str) {
        lock(&self.0.warnings).push(message.into());
    }

    fn reset_peak_memory(&self) {
        MEMORY.reset_peak_memory();
    }

    fn peak_memory(&self) -> Option<usize> {
        Some(MEMORY.get_peak_memory())
    }
}

/// Runs `work` in the pool. An exception that a callback has left in `raised` comes back as itself.
pub fn run<V: Send + 'static>(
    py: Python<'_>,
    raised: &Raised,
    work: impl FnOnce(Arc<dyn Monitor>) -> Result<V> + Send + 'static,
) -> PyResult<V> {
    run_locked(py, raised, Arc::new(Mutex::new(())), |_, monitor| {
        work(monitor)
    })
}

/// The same, with something that one call at a time may use. It is locked outside the pool, where
/// a thread that holds the lock could take up another call that waits for it.
pub fn run_locked<S: Send + 'static, V: Send + 'static>(
    py: Python<'_>,
    raised: &Raised,
    state: Arc<Mutex<S>>,
    work: impl FnOnce(&mut S, Arc<dyn Monitor>) -> Result<V> + Send + 'static,
) -> PyResult<V> {
    let messages = py.import("gaussdraw._messages")?;
    let (pool, shared) = (pool(py)?, Arc::new(Shared::default()));
    let monitor = Arc::new(Watcher(shared.clone()));
    let job = move || {
        let state = &mut *lock(&state);
        catch_unwind(AssertUnwindSafe(|| pool.install(|| work(state, monitor))))
    };
    // A callback that calls us is on a thread of the pool already, and may have the only one.
    let outcome = match pool.current_thread_index() {
        Some(_) => py.detach(job),
        None => wait(&messages, &shared, job)?,
    };
    if let Some(exception) = raised.take() {
        return Err(exception);
    }
    let warnings = std::mem::take(&mut *lock(&shared.warnings));
    match outcome {
        Ok(Ok(value)) => messages.call_method1("warn", (warnings,)).map(|_| value),
        Ok(Err(error)) => Err(exception(py, &error)),
        Err(panic) => Err(PyRuntimeError::new_err(format!(
            "a fault in gaussdraw: {}",
            text_of(&*panic)
        ))),
    }
}

/// After Ctrl-C this returns at once, and the job ends at its next report of progress.
fn wait<V: Send + 'static>(
    messages: &Bound<'_, PyModule>,
    shared: &Shared,
    job: impl FnOnce() -> V + Send + 'static,
) -> PyResult<V> {
    let (py, start) = (messages.py(), Instant::now());
    let (sender, receiver) = channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(job())))?;
    let receiver = Mutex::new(receiver);
    let outcome = loop {
        match py.detach(|| lock(&receiver).recv_timeout(PAUSE)) {
            Ok(outcome) => break Ok(outcome),
            Err(RecvTimeoutError::Disconnected) => {
                break Err(PyRuntimeError::new_err("the work was lost"));
            }
            Err(RecvTimeoutError::Timeout) => {}
        }
        let (task, done, planned) = lock(&shared.progress).clone();
        let report = (&*task, done, planned, start.elapsed().as_secs_f64());
        // A warning of costly work must come before that work ends.
        let warnings = std::mem::take(&mut *lock(&shared.warnings));
        if let Err(exception) = py
            .check_signals()
            .and_then(|()| messages.call_method1("warn", (warnings,)))
            .and_then(|_| messages.call_method1("show", report))
        {
            shared.is_stopped.store(true, Ordering::Relaxed);
            break Err(exception);
        }
    };
    if start.elapsed() >= PAUSE {
        messages.call_method0("clear")?;
    }
    outcome
}

/// A `gaussdraw.Error`.
pub fn exception(py: Python<'_>, error: &Error) -> PyErr {
    let arguments = (error.to_string(), format!("{:?}", error.kind()));
    let made = py
        .import("gaussdraw._messages")
        .and_then(|module| module.call_method1("Error", arguments));
    made.map_or_else(|failure| failure, PyErr::from_value)
}

fn text_of(panic: &(dyn Any + Send)) -> &str {
    let owned = panic.downcast_ref::<String>().map(String::as_str);
    owned
        .or(panic.downcast_ref::<&str>().copied())
        .unwrap_or("no message")
}
