//! The JSON result: what `--json` prints, and what `--warm-start` and `predict` read.

use std::{fs, path::Path};

use serde::{Deserialize, Serialize};
use sqp_algos::{Counts, Method, Options, Solution, Status};
use sqp_problems::{data::Schema, regression::Loss};

use crate::{
    failure::Failure,
    task::{Sense, Task},
};

/// Rises only when a key changes its meaning; a new key needs no new version.
const FORMAT_VERSION: u64 = 1;

/// The objective and the multipliers are those of the user's own f, maximised or not.
#[derive(Serialize)]
pub struct Report<'a> {
    format_version: u64,
    pub status: Status,
    pub message: &'a str,
    pub method: Method,
    pub sense: Sense,
    pub objective: f64,
    pub objective_standard_error: f64,
    pub feasibility: f64,
    pub stationarity: f64,
    pub complementarity: f64,
    pub exact: bool,
    pub iterations: u64,
    pub seconds: f64,
    pub samples: Samples,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub passes: Option<f64>,
    pub x: &'a [f64],
    #[serde(skip_serializing_if = "Option::is_none")]
    pub names: Option<Vec<String>>,
    pub multipliers: Vec<f64>,
    pub bound_multipliers: Vec<f64>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub constraint_estimates: Vec<ConstraintEstimate>,
    /// Absent unless asked for; `null` if asked for where none exist.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub standard_errors: Option<Option<&'a [f64]>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gap_bound: Option<Option<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub covariance: Option<Option<Vec<Vec<f64>>>>,
    pub notes: Vec<&'a str>,
    counts: Counts,
    options: &'a Options,
}

#[derive(Serialize)]
pub struct Samples {
    pub value: u64,
    pub gradient: u64,
    pub hessian: u64,
    pub constraint: u64,
}

#[derive(Serialize)]
pub struct ConstraintEstimate {
    pub row: usize,
    pub value: f64,
    pub standard_error: f64,
}

impl<'a> Report<'a> {
    pub fn new(task: &'a Task, options: &'a Options, solution: &'a Solution) -> Self {
        let (counts, sense) = (solution.counts(), task.sense);
        Self {
            format_version: FORMAT_VERSION,
            status: solution.status(),
            message: solution.message(),
            method: solution.method(),
            sense,
            objective: sense.orient(solution.objective()),
            objective_standard_error: solution.objective_standard_error(),
            feasibility: solution.feasibility(),
            stationarity: solution.stationarity(),
            complementarity: solution.complementarity(),
            exact: solution.is_exact(),
            iterations: solution.iterations(),
            seconds: solution.seconds(),
            samples: Samples {
                value: counts.value_samples,
                gradient: counts.gradient_samples,
                hessian: counts.hessian_samples,
                constraint: counts.constraint_samples,
            },
            passes: task.view().passes(&counts),
            x: solution.x(),
            names: task.variable_names(),
            multipliers: sense.orient_all(solution.multipliers()),
            bound_multipliers: sense.orient_all(solution.bound_multipliers()),
            constraint_estimates: Vec::from_iter(solution.constraint_estimates().iter().map(
                |estimate| ConstraintEstimate {
                    row: estimate.row,
                    value: estimate.value,
                    standard_error: estimate.standard_error,
                },
            )),
            standard_errors: options
                .standard_errors()
                .then(|| solution.standard_errors()),
            gap_bound: options.standard_errors().then(|| solution.gap_bound()),
            covariance: options.standard_errors().then(|| {
                let rows = solution.covariance()?.chunks(solution.x().len().max(1));
                Some(rows.map(<[f64]>::to_vec).collect())
            }),
            notes: solution.notes().collect(),
            counts,
            options,
        }
    }
}

/// What a fit's x means. A result without it is of a logistic fit with no intercept.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Model {
    pub loss: Loss,
    /// Whether the last entry of x is one.
    pub intercept: bool,
    pub ridge: f64,
}

/// The part of a result that is read back. Only `x` is required, so a start can be written by hand.
#[derive(Deserialize)]
pub struct Stored {
    pub x: Vec<f64>,
    pub multipliers: Option<Vec<f64>>,
    pub bound_multipliers: Option<Vec<f64>>,
    pub status: Option<String>,
    pub data: Option<Schema>,
    #[serde(default)]
    pub model: Model,
    #[serde(default)]
    pub separated: Vec<usize>,
}

#[derive(Deserialize)]
struct Header {
    format_version: Option<u64>,
}

impl Stored {
    pub fn read(path: &Path) -> Result<Self, Failure> {
        let bytes = fs::read(path).map_err(|error| Failure::at(path, error))?;
        // This obeys a byte-order mark, as PowerShell's `>` saves a program's output in UTF-16.
        let text = encoding_rs::UTF_8.decode(&bytes).0;
        let invalid = |error| Failure::at(path, format_args!("not a result of sqp: {error}"));
        if !text.trim_start().starts_with('{') {
            return Err(Failure::at(
                path,
                "not a JSON result; --json and --output write one",
            ));
        }
        let header: Header = serde_json::from_str(&text).map_err(invalid)?;
        if let Some(version) = header
            .format_version
            .filter(|&version| version > FORMAT_VERSION)
        {
            let cause =
                format!("the result has format version {version}, which needs a later release");
            return Err(Failure::at(path, cause));
        }
        serde_json::from_str(&text).map_err(invalid)
    }
}
