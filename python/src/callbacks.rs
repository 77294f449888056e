//! Calls from the library back into Python.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use gaussdraw::{Error, ErrorKind, Result};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;

/// A lock whose holder may have been stopped. What the locks here guard stays usable.
pub fn lock<V>(mutex: &Mutex<V>) -> MutexGuard<'_, V> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Keeps a callback's exception while the library's error travels up to the caller.
#[derive(Clone, Default)]
pub struct Raised(Arc<Mutex<Option<PyErr>>>);

impl Raised {
    pub fn take(&self) -> Option<PyErr> {
        lock(&self.0).take()
    }

    /// Calls Python for a flat array. After an exception it only fails, since the library may try
    /// another sampler.
    pub fn call(
        &self,
        callback: impl for<'py> FnOnce(Python<'py>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<Vec<f64>> {
        let failed = || Error::new(ErrorKind::Invalid, "a callback failed");
        if lock(&self.0).is_some() {
            return Err(failed());
        }
        let values = Python::try_attach(|py| -> PyResult<Vec<f64>> {
            Ok(callback(py)?
                .extract::<PyReadonlyArray1<f64>>()?
                .as_array()
                .to_vec())
        });
        values.ok_or_else(failed)?.map_err(|exception| {
            lock(&self.0).get_or_insert(exception);
            failed()
        })
    }

    /// The same, for an array of known length.
    pub fn fill(
        &self,
        out: &mut [f64],
        callback: impl for<'py> FnOnce(Python<'py>) -> PyResult<Bound<'py, PyAny>>,
    ) -> Result<()> {
        let values = self.call(callback)?;
        if values.len() != out.len() {
            let message = format!(
                "a callback gave {} values, where {} were needed",
                values.len(),
                out.len()
            );
            return Err(Error::new(ErrorKind::Shape, message));
        }
        out.copy_from_slice(&values);
        Ok(())
    }
}
