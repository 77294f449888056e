//! Models and their samplers.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use gaussdraw::binding::{self, Prepared};
use gaussdraw::io::{Array, Input, Reader};
use gaussdraw::nalgebra_sparse::CooMatrix;
use gaussdraw::operator::Closures;
use gaussdraw::run::Source;
use gaussdraw::{Result, Spec};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use pyo3::types::PyBytes;

use crate::callbacks::Raised;
use crate::shared::invalid;
use crate::worker::{self, exception};

type Vector<'py> = Bound<'py, PyArray1<f64>>;

/// The types of `_inputs.py`, told apart by their attributes.
#[derive(FromPyObject)]
enum Given<'py> {
    File(Bound<'py, PyBytes>),
    Sparse {
        shape: [usize; 2],
        rows: PyReadonlyArray1<'py, usize>,
        columns: PyReadonlyArray1<'py, usize>,
        values: PyReadonlyArray1<'py, f64>,
    },
    Dense {
        shape: Vec<usize>,
        values: PyReadonlyArray1<'py, f64>,
    },
    Operator {
        shape: [usize; 2],
        forward: Py<PyAny>,
        adjoint: Py<PyAny>,
    },
}

impl Given<'_> {
    fn into_input(self, raised: &Raised) -> Result<Input> {
        Ok(match self {
            Self::File(bytes) => Input::File(bytes.as_bytes().to_vec()),
            Self::Dense { shape, values } => {
                Input::Array(Array::new(shape, values.as_array().to_vec())?)
            }
            Self::Sparse {
                shape,
                rows,
                columns,
                values,
            } => {
                let [rows, columns] = [rows, columns].map(|indices| indices.as_array().to_vec());
                let entries = CooMatrix::try_from_triplets(
                    shape[0],
                    shape[1],
                    rows,
                    columns,
                    values.as_array().to_vec(),
                );
                Input::Matrix(entries.map_err(|cause| invalid(cause.to_string()))?)
            }
            Self::Operator {
                shape: [rows, columns],
                forward,
                adjoint,
            } => {
                let map = |method: Py<PyAny>| {
                    let raised = raised.clone();
                    move |x: &[f64], y: &mut [f64]| {
                        raised.fill(y, |py| {
                            method.bind(py).call1((PyArray1::from_slice(py, x),))
                        })
                    }
                };
                Input::Operator(Closures::fallible(
                    [columns],
                    [rows],
                    map(forward),
                    map(adjoint),
                ))
            }
        })
    }
}

#[pyclass(frozen, module = "gaussdraw._native")]
pub struct Model {
    pub model: Arc<binding::Model>,
    pub raised: Raised,
    /// The moments share a sampler, so they are found one at a time.
    turn: Arc<Mutex<()>>,
}

impl Model {
    fn ask<V: Send + 'static>(
        &self,
        py: Python<'_>,
        question: impl FnOnce(&binding::Model) -> Result<V> + Send + 'static,
    ) -> PyResult<V> {
        let model = self.model.clone();
        worker::run_locked(py, &self.raised, self.turn.clone(), move |_, monitor| {
            let _progress = monitor.start("solving", None);
            let answer = question(&model)?;
            for warning in model.take_warnings() {
                monitor.warn(&warning);
            }
            Ok(answer)
        })
    }
}

#[pymethods]
impl Model {
    #[new]
    fn new(
        py: Python<'_>,
        problem: PathBuf,
        size: Option<usize>,
        inputs: Vec<(PathBuf, Given<'_>)>,
    ) -> PyResult<Self> {
        let (raised, mut reader) = (Raised::default(), Reader::new());
        for (path, given) in inputs {
            reader.insert(
                path,
                given
                    .into_input(&raised)
                    .map_err(|error| exception(py, &error))?,
            );
        }
        let mut source = Source::new(problem);
        source.size = size;
        let model = worker::run(py, &raised, move |monitor| {
            binding::Model::watched(&source, reader, &monitor)
        })?;
        Ok(Self {
            model: Arc::new(model),
            raised,
            turn: Arc::default(),
        })
    }

    fn shape(&self) -> Vec<usize> {
        self.model.problem().result_shape().to_vec()
    }

    fn files(&self) -> Vec<PathBuf> {
        self.model.problem().files().to_vec()
    }

    fn warnings(&self) -> Vec<String> {
        self.model.problem().gaussian().warnings().to_vec()
    }

    fn choice(&self, py: Python<'_>, draws: Option<usize>) -> PyResult<&'static str> {
        self.ask(py, move |model| Ok(model.choice(draws).name()))
    }

    fn mean<'py>(&self, py: Python<'py>) -> PyResult<Vector<'py>> {
        Ok(self.ask(py, binding::Model::mean)?.into_pyarray(py))
    }

    fn sd<'py>(&self, py: Python<'py>) -> PyResult<Vector<'py>> {
        Ok(self.ask(py, binding::Model::sd)?.into_pyarray(py))
    }

    fn log_det(&self, py: Python<'_>) -> PyResult<f64> {
        self.ask(py, binding::Model::log_det)
    }

    fn log_densities<'py>(
        &self,
        py: Python<'py>,
        fields: PyReadonlyArray1<'py, f64>,
    ) -> PyResult<Vector<'py>> {
        let fields = fields.as_array().to_vec();
        Ok(self
            .ask(py, move |model| model.log_densities(&fields))?
            .into_pyarray(py))
    }

    fn sampler(&self, py: Python<'_>, spec: String, draws: Option<usize>) -> PyResult<Sampler> {
        let model = self.model.clone();
        let prepared = worker::run(py, &self.raised, move |monitor| {
            model.sampler(&spec.parse::<Spec>()?, draws, &monitor)
        })?;
        Ok(Sampler {
            spec: prepared.spec().to_string(),
            guarantee: prepared.guarantee().to_string(),
            is_chain: prepared.next_step().is_some(),
            prepared: Arc::new(Mutex::new(prepared)),
            raised: self.raised.clone(),
        })
    }
}

#[pyclass(frozen, module = "gaussdraw._native")]
pub struct Sampler {
    prepared: Arc<Mutex<Prepared>>,
    raised: Raised,
    #[pyo3(get)]
    spec: String,
    #[pyo3(get)]
    guarantee: String,
    #[pyo3(get)]
    is_chain: bool,
}

#[pymethods]
impl Sampler {
    /// Without `first`, a chain goes on, and any other sampler starts a run of `count` draws.
    fn draws<'py>(
        &self,
        py: Python<'py>,
        count: usize,
        seed: u64,
        first: Option<usize>,
        total: Option<usize>,
    ) -> PyResult<Vector<'py>> {
        let draws = worker::run_locked(
            py,
            &self.raised,
            self.prepared.clone(),
            move |prepared, monitor| {
                let start = first.or(prepared.next_step()).unwrap_or(0);
                let end = start.saturating_add(count);
                prepared.draws(
                    seed,
                    start..end,
                    total.or(first.is_none().then_some(end)),
                    &monitor,
                )
            },
        )?;
        // The array takes over the vector's memory.
        Ok(draws.into_pyarray(py))
    }
}
