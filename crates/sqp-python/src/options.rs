//! The methods and their options.

use std::time::Duration;

use pyo3::prelude::*;
use sqp_algos::Method;

use crate::errors::value_error;

/// An option's name, default, accepted values and description.
type Parameter = (String, String, String, String);

/// Each method's name, description and options.
#[pyfunction]
pub fn methods() -> Vec<(&'static str, &'static str, Vec<Parameter>)> {
    let describe = |method: &Method| {
        let parameters = method.parameters().into_iter().map(|parameter| {
            (
                parameter.name().into(),
                parameter.default_value().into(),
                parameter.accepts().into(),
                parameter.description().into(),
            )
        });
        (method.name(), method.description(), parameters.collect())
    };
    Method::ALL.iter().map(describe).collect()
}

/// Validated options, from a `stosqp._options.Settings`.
#[pyclass(frozen, module = "stosqp._native")]
pub struct Options(pub sqp_algos::Options);

#[derive(FromPyObject)]
struct Settings {
    method: String,
    parameters: Vec<(String, String)>,
    tol: Option<f64>,
    seed: u64,
    maxiter: Option<u64>,
    max_samples: Option<u64>,
    maxfev: Option<u64>,
    time_limit: Option<f64>,
    standard_errors: bool,
}

#[pymethods]
impl Options {
    #[new]
    fn new(settings: Settings) -> PyResult<Self> {
        settings.validated().map(Self).map_err(value_error)
    }

    /// The limit on iterations in force, which may be the method's own.
    #[getter]
    fn maxiter(&self) -> u64 {
        self.0.max_iterations()
    }
}

impl Settings {
    fn validated(self) -> Result<sqp_algos::Options, sqp_algos::Error> {
        let mut options = sqp_algos::Options::new(self.method.parse()?)
            .with_seed(self.seed)
            .with_standard_errors(self.standard_errors);
        for (name, value) in &self.parameters {
            options = options.set(name, value)?;
        }
        if let Some(tolerance) = self.tol {
            options = options.with_tolerance(tolerance)?;
        }
        if let Some(iterations) = self.maxiter {
            options = options.with_max_iterations(iterations);
        }
        if let Some(samples) = self.max_samples {
            options = options.with_max_samples(samples);
        }
        if let Some(calls) = self.maxfev {
            options = options.with_maxfev(calls);
        }
        // A limit too long for a `Duration` is no limit.
        if let Some(Ok(limit)) = self.time_limit.map(Duration::try_from_secs_f64) {
            options = options.with_time_limit(limit);
        }
        Ok(options)
    }
}
