//! The problem traits on top of Python objects.

mod exact;
mod peer;
mod sampled;

use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use sqp_algos::{Bounds, Matrix, Objective, Pattern};

pub use self::peer::{Failure, copy_into};
use self::{
    exact::{ExactFunction, Rows},
    peer::Peer,
    sampled::SampledFunction,
};
use crate::{differences::Step, errors::value_error, solver::Problem};

/// The lower and upper ends of some intervals.
pub type Ends<'py> = (PyReadonlyArray1<'py, f64>, PyReadonlyArray1<'py, f64>);

/// A problem from the objective and the constraints of `stosqp._problem`.
///
/// `blocks` holds the first row and the user's number of each block of constraints, in rising order.
#[pyfunction]
pub fn problem_of_callbacks(
    objective: &Bound<'_, PyAny>,
    constraints: &Bound<'_, PyAny>,
    start: PyReadonlyArray1<f64>,
    bounds: Ends,
    constraint_bounds: Ends,
    sampled: Vec<(Bound<'_, PyAny>, Ends)>,
    blocks: Vec<(usize, usize)>,
) -> PyResult<Problem> {
    let (start, failure) = (start.as_array().to_vec(), Failure::default());
    let constraint_bounds = intervals(&constraint_bounds);
    let (n, m) = (start.len(), constraint_bounds.len());

    let step: Step = objective.getattr("function")?.getattr("step")?.extract()?;
    let peer = Peer::new(objective, &failure);
    let objective = match objective.getattr("is_sampled")?.extract()? {
        true => Objective::sampled(SampledFunction::new(objective.py(), peer, n)?),
        false => Objective::exact(ExactFunction::new(objective.py(), peer, n)?),
    };
    let rows = Rows::new(constraints.py(), Peer::new(constraints, &failure), n, m)?;
    let mut problem = sqp_algos::Problem::new(objective, rows, start)
        .and_then(|problem| problem.with_variable_bounds(intervals(&bounds)))
        .and_then(|problem| problem.with_constraint_bounds(constraint_bounds))
        .and_then(|problem| problem.with_difference_step(step.into()))
        .map_err(value_error)?
        .with_constraint_names(move |row| {
            let (first, block) = blocks.iter().rfind(|block| block.0 <= row)?;
            Some(format!("{block} (entry {})", row - first))
        });
    let domain: Option<(_, _, _, Ends)> = constraints.getattr("domain")?.extract()?;
    if let Some((offsets, columns, entries, ends)) = domain {
        problem = Pattern::new(n, offsets, columns)
            .and_then(|pattern| Matrix::sparse(pattern, entries))
            .and_then(|rows| problem.with_domain(rows, intervals(&ends)))
            .map_err(value_error)?;
    }
    for (function, ends) in &sampled {
        let function = SampledFunction::new(function.py(), Peer::new(function, &failure), n)?;
        problem = problem
            .with_sampled_constraints(function, intervals(ends))
            .map_err(value_error)?;
    }
    Ok(Problem::new(problem, failure))
}

pub fn intervals((lower, upper): &Ends) -> Vec<Bounds> {
    let pairs = lower.as_array().into_iter().zip(upper.as_array());
    Vec::from_iter(pairs.map(|(&lower, &upper)| Bounds::new(lower, upper)))
}
