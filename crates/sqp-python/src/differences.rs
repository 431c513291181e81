//! The solver's differences, as the Python half states and uses them.

use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use sqp_algos::{DifferenceStep, EvalError, Pattern};

use crate::{
    callbacks::{Ends, copy_into, intervals},
    errors::value_error,
};

/// A `stosqp._function.Step`.
#[derive(FromPyObject)]
pub struct Step {
    absolute: Option<Vec<f64>>,
    relative: Option<Vec<f64>>,
}

impl From<Step> for DifferenceStep {
    fn from(step: Step) -> Self {
        match (step.relative, step.absolute) {
            (Some(shares), _) => Self::Relative(shares),
            (None, Some(steps)) => Self::Absolute(steps),
            (None, None) => Self::Measured,
        }
    }
}

/// The Jacobian, row by row, of a function of one batch that has `size` values.
#[pyfunction]
pub fn jacobian_of_batch<'py>(
    function: &Bound<'py, PyAny>,
    size: usize,
    x: Vec<f64>,
    bounds: Ends,
    step: Step,
) -> PyResult<Bound<'py, PyArray1<f64>>> {
    let (py, mut jacobian, mut raised) = (function.py(), vec![0.0; size * x.len()], None);
    let values = |x: &[f64], out: &mut [f64]| {
        let returned = function.call1((PyArray1::from_slice(py, x),));
        returned
            .and_then(|values| copy_into(out, &values))
            .map_err(|exception| {
                raised = Some(exception);
                EvalError::new("a Python function raised an exception")
            })
    };
    let at = (&x[..], &intervals(&bounds)[..]);
    let outcome = DifferenceStep::from(step).jacobian_of_sample(at, &mut jacobian, values);
    outcome.map_err(|error| raised.unwrap_or_else(|| value_error(error)))?;
    Ok(PyArray1::from_vec(py, jacobian))
}

/// Numbers the columns of a pattern, so that no two with one number share a row.
#[pyfunction]
pub fn column_groups(
    columns: usize,
    offsets: PyReadonlyArray1<usize>,
    indices: PyReadonlyArray1<usize>,
) -> PyResult<Vec<usize>> {
    let [offsets, indices] = [offsets, indices].map(|list| list.as_array().to_vec());
    let pattern = Pattern::new(columns, offsets, indices).map_err(value_error)?;
    Ok(pattern.column_groups())
}
