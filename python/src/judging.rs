//! The harness and comparisons.

use std::sync::{Arc, OnceLock};

use gaussdraw::binding::{Function, Subject};
use gaussdraw::report::{self, Document};
use gaussdraw::{Guarantee, Progress, Result, Spec, verify};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;

use crate::callbacks::Raised;
use crate::model::Model;
use crate::worker::{self, exception};

/// A document's text, page and JSON.
type Forms = (String, String, String);

/// A report's forms, its KL, which JSON could not hold if infinite, and its error map.
type Judged<'py> = (Forms, Option<f64>, Bound<'py, PyArray1<f64>>);

fn forms(document: &Document) -> Forms {
    (document.text().into(), document.html(), document.json())
}

/// The types of `_subjects.py`, told apart by their attributes.
#[derive(FromPyObject)]
pub enum Given<'py> {
    Spec(String),
    Function {
        call: Py<PyAny>,
        normals: usize,
        obstacle: Option<String>,
        start: Option<PyReadonlyArray1<'py, f64>>,
        is_chain: bool,
        tolerance: f64,
    },
    Draws {
        read: Py<PyAny>,
        lengths: Vec<usize>,
        is_chain: bool,
        seconds: f64,
    },
}

/// Counts the callbacks of one call. Reporting them is also how the call learns of Ctrl-C.
type Counter = Arc<OnceLock<Progress>>;

impl Given<'_> {
    /// A SPEC with several values for an option gives several.
    fn subjects(self, raised: &Raised, counter: &Counter) -> Result<Vec<Subject>> {
        let claim = |is_chain: bool, tolerance: f64| match (is_chain, tolerance > 0.0) {
            (true, _) => Guarantee::Chain,
            (_, true) => Guarantee::Tolerance(tolerance),
            _ => Guarantee::Exact,
        };
        let (raised, counter, mut calls) = (raised.clone(), counter.clone(), 0);
        let mut count = move || {
            calls += 1;
            counter.get().inspect(|progress| progress(calls, None));
        };
        Ok(match self {
            Self::Spec(text) => Spec::expand(&text)?
                .into_iter()
                .map(Subject::Spec)
                .collect(),
            Self::Function {
                call,
                normals,
                obstacle,
                start,
                is_chain,
                tolerance,
            } => {
                let mut function =
                    Function::new(normals, claim(is_chain, tolerance), move |noise, state| {
                        count();
                        raised.call(|py| {
                            call.bind(py)
                                .call1((noise.into_pyarray(py), PyArray1::from_slice(py, state)))
                        })
                    });
                if let Some(obstacle) = obstacle {
                    function = function.not_affine(obstacle);
                }
                if let Some(start) = start {
                    function = function.starting_at(start.as_array().to_vec());
                }
                vec![Subject::Function(function)]
            }
            Self::Draws {
                read,
                lengths,
                is_chain,
                seconds,
            } => {
                let read = Box::new(move |out: &mut [f64]| {
                    count();
                    let len = out.len();
                    raised.fill(out, |py| read.bind(py).call1((len,)))
                });
                vec![Subject::Draws {
                    lengths,
                    claim: claim(is_chain, 0.0),
                    seconds,
                    read,
                }]
            }
        })
    }
}

#[pyfunction]
pub fn judge<'py>(
    py: Python<'py>,
    model: &Model,
    name: String,
    subject: Given<'py>,
    seed: u64,
    draws: Option<usize>,
    alpha: f64,
) -> PyResult<Judged<'py>> {
    let (raised, counter) = (Raised::default(), Counter::default());
    let subjects = subject
        .subjects(&raised, &counter)
        .map_err(|error| exception(py, &error))?;
    let mut options = verify::Options::default().seed(seed).alpha(alpha);
    if let Some(draws) = draws {
        options = options.draws(draws);
    }
    let inner = model.model.clone();
    let outcome = worker::run(py, &model.raised, move |monitor| {
        let [subject] = <[Subject; 1]>::try_from(subjects).map_err(|_| {
            crate::shared::invalid("`judge` takes one sampler; `compare` takes several")
        })?;
        counter.get_or_init(|| monitor.start("checking", None));
        let shape = inner.judged_shape(&subject);
        let found = inner.judge(subject, options, &monitor)?;
        Ok((
            forms(&report::verdict(&name, shape, &found)),
            found.kl,
            found.error_map,
        ))
    });
    let (forms, kl, error_map) = raised.take().map_or(outcome, Err)?;
    Ok((forms, kl, error_map.into_pyarray(py)))
}

#[pyfunction]
pub fn compare(
    py: Python<'_>,
    model: &Model,
    entrants: Vec<(Option<String>, Given<'_>)>,
    seed: u64,
    draws: Option<usize>,
    repeats: Option<usize>,
    budget: Option<f64>,
) -> PyResult<Forms> {
    let (raised, counter) = (Raised::default(), Counter::default());
    let mut subjects = Vec::new();
    for (name, given) in entrants {
        let several = given
            .subjects(&raised, &counter)
            .map_err(|error| exception(py, &error))?;
        let name = name.filter(|_| several.len() == 1);
        subjects.extend(several.into_iter().map(|subject| (name.clone(), subject)));
    }
    let mut options = gaussdraw::compare::Options::default();
    options.seed = seed;
    options.draws = draws;
    options.repeats = repeats.unwrap_or(options.repeats);
    options.budget = budget.or(options.budget);
    let inner = model.model.clone();
    let outcome = worker::run(py, &model.raised, move |monitor| {
        counter.get_or_init(|| monitor.start("comparing", None));
        options.monitor = monitor;
        Ok(forms(&report::comparison(
            "the model",
            &inner.compare(subjects, &options)?,
        )))
    });
    raised.take().map_or(outcome, Err)
}
