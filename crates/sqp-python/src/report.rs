//! Progress and solutions as dictionaries, under SciPy's names where it has one.

use numpy::PyArray1;
use pyo3::{prelude::*, types::PyDict};
use sqp_algos::{Counts, Progress, Solution};

macro_rules! dictionary {
    ($py:expr, $($key:expr => $value:expr),+ $(,)?) => {{
        let dictionary = PyDict::new($py);
        $(dictionary.set_item($key, $value)?;)+
        Ok(dictionary)
    }};
}

pub fn progress<'py>(py: Python<'py>, progress: &Progress) -> PyResult<Bound<'py, PyDict>> {
    let or_nan = |figure: Option<f64>| figure.unwrap_or(f64::NAN);
    dictionary!(py,
        "x" => PyArray1::from_slice(py, progress.x()),
        "fun" => or_nan(progress.objective()),
        "nit" => progress.iteration(),
        "multipliers" => PyArray1::from_slice(py, progress.multipliers()),
        "constr_violation" => or_nan(progress.feasibility()),
        "optimality" => or_nan(progress.stationarity()),
        "exact" => progress.is_exact(),
        "step_size" => progress.step_size(),
        "batch_size" => progress.gradient_batch(),
        "counts" => counts(py, &progress.counts())?,
        "execution_time" => progress.seconds(),
    )
}

pub fn solution<'py>(py: Python<'py>, solution: &Solution) -> PyResult<Bound<'py, PyDict>> {
    let array = |values: &[f64]| PyArray1::from_slice(py, values);
    let estimates = solution.constraint_estimates().iter();
    dictionary!(py,
        "x" => array(solution.x()),
        "fun" => solution.objective(),
        "fun_standard_error" => solution.objective_standard_error(),
        "jac" => solution.gradient().map(array),
        "nit" => solution.iterations(),
        "outcome" => solution.status().name(),
        "message" => solution.message(),
        "method" => solution.method().name(),
        "multipliers" => array(solution.multipliers()),
        "bound_multipliers" => array(solution.bound_multipliers()),
        "constr_violation" => solution.feasibility(),
        "optimality" => solution.stationarity(),
        "complementarity" => solution.complementarity(),
        "exact" => solution.is_exact(),
        "standard_errors" => solution.standard_errors().map(array),
        "covariance" => solution.covariance().map(array),
        "gap_bound" => solution.gap_bound(),
        "constraint_estimates" => Vec::from_iter(estimates.map(|each| (each.row, each.value, each.standard_error))),
        "notes" => Vec::from_iter(solution.notes()),
        "counts" => counts(py, &solution.counts())?,
        "execution_time" => solution.seconds(),
    )
}

fn counts<'py>(py: Python<'py>, counts: &Counts) -> PyResult<Bound<'py, PyDict>> {
    dictionary!(py,
        "objective_calls" => counts.objective_calls,
        "objective_values" => counts.objective_values,
        "gradients" => counts.gradients,
        "constraint_values" => counts.constraint_values,
        "jacobians" => counts.jacobians,
        "hessians" => counts.hessians,
        "hessian_products" => counts.hessian_products,
        "samples" => counts.samples(),
        "value_samples" => counts.value_samples,
        "gradient_samples" => counts.gradient_samples,
        "constraint_samples" => counts.constraint_samples,
        "hessian_samples" => counts.hessian_samples,
        "samples_read" => counts.samples_read,
        "inner_iterations" => counts.inner_iterations,
        "factorizations" => counts.factorizations,
        "flops" => counts.flops,
    )
}
