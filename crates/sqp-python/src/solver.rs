//! A problem on its way to a solver, and the solver that Python steps.

use std::{
    path::PathBuf,
    sync::{Arc, Mutex, OnceLock, atomic::AtomicBool},
};

use numpy::PyReadonlyArray1;
use pyo3::{exceptions::PyRuntimeError, prelude::*, types::PyDict};
use sqp_algos::{CheckpointError, OwnedSolver, ProblemError, Solution, Status};
use sqp_record::View;

use crate::{
    callbacks::Failure,
    errors::{file_error, value_error},
    interrupt,
    memory::Refusals,
    native::{Movable, detached, exclusive},
    options::Options,
    report,
};

/// A problem that one solver can take.
#[pyclass(frozen, module = "stosqp._native")]
pub struct Problem {
    problem: Mutex<Option<Movable<sqp_algos::Problem<'static>>>>,
    failure: Failure,
}

impl Problem {
    pub fn new(problem: sqp_algos::Problem<'static>, failure: Failure) -> Self {
        Self {
            problem: Mutex::new(Some(Movable::new(problem))),
            failure,
        }
    }
}

/// What replaces a problem's own start, from a `stosqp._options.Start`.
#[derive(FromPyObject)]
struct Start<'py> {
    x: Option<PyReadonlyArray1<'py, f64>>,
    multipliers: Option<PyReadonlyArray1<'py, f64>>,
    bound_multipliers: Option<PyReadonlyArray1<'py, f64>>,
}

impl Start<'_> {
    fn apply<'a>(
        &self,
        mut problem: sqp_algos::Problem<'a>,
    ) -> Result<sqp_algos::Problem<'a>, ProblemError> {
        if let Some(x) = &self.x {
            problem = problem.with_start(x.as_array().to_vec())?;
        }
        if let Some(multipliers) = &self.multipliers {
            problem = problem.with_start_multipliers(multipliers.as_array().to_vec())?;
        }
        if let Some(multipliers) = &self.bound_multipliers {
            problem = problem.with_start_bound_multipliers(multipliers.as_array().to_vec())?;
        }
        Ok(problem)
    }
}

/// A run. Each method raises what a Python function raised within it.
#[pyclass(frozen, module = "stosqp._native")]
pub struct Solver {
    /// Empty once the run is finished.
    solver: Mutex<Option<Movable<OwnedSolver>>>,
    pub solution: OnceLock<Solution>,
    pub view: View,
    failure: Failure,
    interrupted: Arc<AtomicBool>,
}

#[pymethods]
impl Solver {
    #[new]
    fn new(
        py: Python<'_>,
        problem: &Problem,
        options: &Options,
        start: Start,
        resume: Option<&Checkpoint>,
    ) -> PyResult<Self> {
        let failure = problem.failure.clone();
        let problem = exclusive(&problem.problem)?.take().ok_or_else(finished)?;
        let problem = start.apply(problem.into_inner()).map_err(value_error)?;
        let (view, problem) = (View::of(&problem), Movable::new(problem));
        let interrupted = Arc::<AtomicBool>::default();
        let solver = detached(py, || {
            let solver = match resume {
                Some(stored) => OwnedSolver::resume(problem.into_inner(), &options.0, &stored.0),
                None => OwnedSolver::new(problem.into_inner(), &options.0),
            };
            solver.map(|solver| Movable::new(solver.with_interrupt(interrupted.clone())))
        });
        failure.raise()?;
        Ok(Self {
            solver: Mutex::new(Some(solver?.map_err(value_error)?)),
            solution: OnceLock::new(),
            view,
            failure,
            interrupted,
        })
    }

    /// Takes an iteration, and returns the status's name if the run has ended.
    ///
    /// With `watch`, which only the main thread may set, Ctrl-C ends the run within the step.
    fn step(&self, py: Python<'_>, watch: bool) -> PyResult<Option<&'static str>> {
        let refusals = Refusals::so_far();
        let status = self.with_solver(py, |solver| {
            interrupt::watching(watch, &self.interrupted, || solver.step())
        })?;
        if let Some(error) = refusals.error().filter(|_| status == Some(Status::Stalled)) {
            return Err(error);
        }
        Ok(status.map(Status::name))
    }

    fn progress<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let mut slot = exclusive(&self.solver)?;
        report::progress(py, &slot.as_mut().ok_or_else(finished)?.get().progress())
    }

    /// The state, unless the run has ended within a step.
    fn checkpoint(&self, py: Python<'_>, attachment: &[u8]) -> PyResult<Option<Checkpoint>> {
        match self.with_solver(py, |solver| solver.checkpoint())? {
            Ok(checkpoint) => Ok(Some(Checkpoint(checkpoint.with_attachment(attachment)))),
            Err(CheckpointError::Ended) => Ok(None),
            Err(error) => Err(value_error(error)),
        }
    }

    /// The solution is kept, so a second call has it even if a function raised during the first.
    fn finish<'py>(&self, py: Python<'py>, watch: bool) -> PyResult<Bound<'py, PyDict>> {
        let mut slot = exclusive(&self.solver)?;
        if let Some(solver) = slot.take() {
            let solution = detached(py, || {
                interrupt::watching(watch, &self.interrupted, || solver.into_inner().finish())
            })?;
            self.solution.get_or_init(|| solution);
            self.failure.raise()?;
        }
        report::solution(py, self.solution.get().ok_or_else(finished)?)
    }
}

impl Solver {
    pub fn with_solver<T: Send>(
        &self,
        py: Python<'_>,
        work: impl FnOnce(&mut OwnedSolver) -> T + Send,
    ) -> PyResult<T> {
        let mut slot = exclusive(&self.solver)?;
        let solver = slot.as_mut().ok_or_else(finished)?;
        let outcome = detached(py, || work(solver.get()));
        if outcome.is_err() {
            // A panic may have left the state half-changed.
            *slot = None;
        }
        self.failure.raise()?;
        outcome
    }
}

/// A run's state in memory.
#[pyclass(frozen, module = "stosqp._native")]
pub struct Checkpoint(sqp_algos::Checkpoint);

#[pymethods]
impl Checkpoint {
    #[new]
    fn load(py: Python<'_>, path: PathBuf) -> PyResult<Self> {
        let loaded = detached(py, || sqp_algos::Checkpoint::load(&path))?;
        loaded.map(Self).map_err(|error| file_error(&path, error))
    }

    fn attachment(&self) -> &[u8] {
        self.0.attachment()
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        detached(py, || self.0.save(&path))?.map_err(|error| file_error(&path, error))
    }
}

fn finished() -> PyErr {
    PyRuntimeError::new_err("the run is finished")
}
