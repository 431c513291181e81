//! Calling a Python object from a solver that runs without the GIL.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use sqp_algos::{EvalError, Layout, Pattern, Proceed};

use crate::errors::value_error;

/// The first exception of a run's functions, on its way back to the caller.
///
/// It travels beside the solver, not through it, so no fallback there can swallow it.
#[derive(Clone, Default)]
pub struct Failure(Arc<Mutex<Option<PyErr>>>);

impl Failure {
    fn slot(&self) -> MutexGuard<'_, Option<PyErr>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn raise(&self) -> PyResult<()> {
        self.slot().take().map_or(Ok(()), Err)
    }
}

/// The Python side of an objective or of the constraints.
pub struct Peer {
    object: Py<PyAny>,
    failure: Failure,
    has_workers: bool,
}

impl Peer {
    pub fn new(object: &Bound<'_, PyAny>, failure: &Failure) -> Self {
        Self {
            object: object.clone().unbind(),
            failure: failure.clone(),
            has_workers: object.getattr("workers").is_ok_and(|each| !each.is_none()),
        }
    }

    pub fn attribute<'py>(&self, py: Python<'py>, name: &str) -> PyResult<Bound<'py, PyAny>> {
        self.object.bind(py).getattr(name)
    }

    /// Reads a `stosqp._layout.Layout` of a matrix with this many columns.
    pub fn layout(&self, py: Python<'_>, name: &str, columns: usize) -> PyResult<Layout> {
        let layout = self.attribute(py, name)?;
        let list = |name| -> PyResult<Vec<usize>> {
            let array: PyReadonlyArray1<i64> = layout.getattr(name)?.extract()?;
            let converted = array.as_array().into_iter().map(|&i| usize::try_from(i));
            converted.collect::<Result<_, _>>().map_err(value_error)
        };
        Ok(match &*layout.getattr("kind")?.extract::<String>()? {
            "dense" => Layout::Dense,
            "sparse" => Layout::Sparse(
                Pattern::new(columns, list("offsets")?, list("indices")?).map_err(value_error)?,
            ),
            "products" => Layout::Products,
            _ => Layout::Missing,
        })
    }

    /// Runs `work` with the GIL. After an exception, nothing more is called until it is raised.
    pub fn with<T>(
        &self,
        work: impl FnOnce(&Bound<'_, PyAny>) -> PyResult<T>,
    ) -> Result<T, EvalError> {
        let failed = || EvalError::new("a Python function raised an exception");
        if self.failure.slot().is_some() {
            return Err(failed());
        }
        Python::attach(|py| work(self.object.bind(py))).map_err(|exception| {
            *self.failure.slot() = Some(exception);
            failed()
        })
    }

    /// Makes a `call` for each item in turn, asking to `proceed` between two. If there are workers,
    /// they `foresee` the items wave by wave. `room` says how many of some items fit in memory at once.
    pub fn in_waves<T>(
        &self,
        (mut items, room): (&[T], impl Fn(&[T]) -> usize),
        proceed: Proceed,
        foresee: impl Fn(&Bound<'_, PyAny>, &[T]) -> PyResult<()>,
        mut call: impl FnMut(&Bound<'_, PyAny>, &T) -> PyResult<()>,
    ) -> Result<(), EvalError> {
        let mut is_first = true;
        while !items.is_empty() {
            let mut size = 1;
            if self.has_workers {
                size = self.with(|peer| peer.getattr("workers")?.getattr("wave")?.extract())?;
                size = room(&items[..items.len().min(size)]).max(1);
            }
            let wave;
            (wave, items) = items.split_at(size);
            (usize::from(std::mem::take(&mut is_first))..size).try_for_each(|_| proceed())?;
            self.with(|peer| {
                if self.has_workers {
                    foresee(peer, wave)?;
                }
                wave.iter().try_for_each(|item| call(peer, item))
            })?;
        }
        Ok(())
    }
}

/// A copy that Python owns, and so may keep.
pub fn array<'py>(peer: &Bound<'py, PyAny>, values: &[f64]) -> Bound<'py, PyArray1<f64>> {
    PyArray1::from_slice(peer.py(), values)
}

/// Copies a flat array of doubles.
pub fn copy_into(out: &mut [f64], returned: &Bound<'_, PyAny>) -> PyResult<()> {
    let array: PyReadonlyArray1<f64> = returned.extract()?;
    let values = array.as_array();
    if values.len() != out.len() {
        let (found, expected) = (values.len(), out.len());
        return Err(value_error(format!(
            "{found} values were returned, not {expected}"
        )));
    }
    (out.iter_mut().zip(values)).for_each(|(out, value)| *out = *value);
    Ok(())
}
