//! Logistic regression on arrays, whose passes over the data call no Python.

use std::sync::atomic::{AtomicBool, Ordering};

use numpy::{
    PyReadonlyArray1, PyReadonlyArray2,
    ndarray::{ArrayView1, ArrayView2},
};
use pyo3::prelude::*;
use sqp_algos::Bounds;
use sqp_problems::{
    data::{DataError, Dataset, Groups},
    regression::{LinearConstraint, Loss, Parity, Regression},
};

use crate::{
    callbacks::Failure,
    errors::value_error,
    interrupt,
    native::{Movable, detached},
    solver::Problem,
};

/// Dense rows, or the row offsets, columns and values of sparse ones.
#[derive(FromPyObject)]
pub enum Features<'py> {
    Dense(PyReadonlyArray2<'py, f64>),
    Sparse(
        PyReadonlyArray1<'py, usize>,
        PyReadonlyArray1<'py, usize>,
        PyReadonlyArray1<'py, f64>,
    ),
}

enum Views<'a> {
    Dense(ArrayView2<'a, f64>),
    Sparse(&'a [usize], &'a [usize], &'a [f64]),
}

/// Pairs of a feature and its factor.
type Terms = Vec<(usize, f64)>;

/// From a `stosqp.sklearn._Statement`.
#[derive(FromPyObject)]
pub struct Statement {
    ridge: f64,
    intercept: bool,
    /// One pair for each feature.
    bounds: Vec<(f64, f64)>,
    /// The terms of each row, and its lower and upper bounds.
    constraints: Vec<(Terms, f64, f64)>,
    norm: Option<f64>,
    /// A name, the groups' names, each row's group, and the gap.
    parities: Vec<(String, Vec<String>, Vec<u32>, f64)>,
    parity_weights: Option<Vec<f64>>,
}

/// Copies the data, and states the problem. `watch` is as for a solver's step.
#[pyfunction]
pub fn problem_of_regression(
    features: Features,
    labels: PyReadonlyArray1<bool>,
    weights: Option<PyReadonlyArray1<f64>>,
    statement: Statement,
    watch: bool,
) -> PyResult<Problem> {
    let views = match &features {
        Features::Dense(rows) => Views::Dense(rows.as_array()),
        Features::Sparse(offsets, columns, values) => {
            Views::Sparse(offsets.as_slice()?, columns.as_slice()?, values.as_slice()?)
        }
    };
    let weights = weights.map(|weights| weights.as_array().to_vec());
    let (py, labels, interrupted) = (labels.py(), labels.as_array(), AtomicBool::new(false));
    let build = || {
        let data = views.dataset(statement.bounds.len(), labels, &interrupted)?;
        let data = match weights {
            Some(weights) => data.with_weights(weights)?,
            None => data,
        };
        statement.regression(&data)?.problem().map(Movable::new)
    };
    let problem = detached(py, || interrupt::watching(watch, &interrupted, build));
    py.check_signals()?;
    let problem = problem?.map_err(value_error)?.into_inner();
    Ok(Problem::new(problem, Failure::default()))
}

impl Views<'_> {
    /// Stops short once `interrupted` is set.
    fn dataset(
        &self,
        width: usize,
        labels: ArrayView1<bool>,
        interrupted: &AtomicBool,
    ) -> Result<Dataset, DataError> {
        let labels = labels.iter().copied();
        let labels = labels.take_while(|_| !interrupted.load(Ordering::Relaxed));
        match self {
            Self::Dense(rows) => {
                let rows = rows.outer_iter();
                let rows = rows.map(|row| row.into_iter().copied().enumerate());
                Dataset::from_rows(width, labels.zip(rows))
            }
            Self::Sparse(offsets, columns, values) => {
                let entries = |ends: &[usize]| (ends[0]..ends[1]).map(|k| (columns[k], values[k]));
                Dataset::from_rows(width, labels.zip(offsets.windows(2).map(entries)))
            }
        }
    }
}

impl Statement {
    fn regression(self, data: &Dataset) -> Result<Regression, DataError> {
        let mut regression = Regression::new(data, Loss::Logistic)?.with_ridge(self.ridge)?;
        if self.intercept {
            regression = regression.with_intercept();
        }
        for (index, (lower, upper)) in self.bounds.into_iter().enumerate() {
            let bounds = Bounds::new(lower, upper);
            if bounds != Bounds::FREE {
                regression = regression.with_bounds(index, bounds)?;
            }
        }
        for (terms, lower, upper) in self.constraints {
            let constraint = LinearConstraint::new(terms, Bounds::new(lower, upper))?;
            regression = regression.with_constraint(constraint)?;
        }
        if let Some(norm) = self.norm {
            regression = regression.with_norm(norm)?;
        }
        for (name, levels, of_rows, gap) in self.parities {
            let mut parity = Parity::new(Groups::new(name, levels, of_rows)?, gap)?;
            if let Some(weights) = &self.parity_weights {
                parity = parity.with_weights(weights)?;
            }
            regression = regression.with_parity(parity)?;
        }
        Ok(regression)
    }
}
