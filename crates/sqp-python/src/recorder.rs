//! A run's checkpoint, trace and plot, written by the code that the command uses.

use std::{io, path::PathBuf, sync::Mutex, time::Duration};

use pyo3::{prelude::*, pybacked::PyBackedBytes};
use sqp_algos::{CheckpointError, OwnedSolver};
use sqp_record::{Claim, Files, Row, View, check_outputs};

use crate::{native::exclusive, solver::Solver};

/// From a `stosqp._options.Outputs`.
#[derive(FromPyObject)]
struct Outputs {
    checkpoint: Option<PathBuf>,
    checkpoint_every: f64,
    trace: Option<PathBuf>,
    plot: Option<PathBuf>,
}

/// From a `stosqp._run.Context`: what the native solver does not know of the user's run.
#[derive(FromPyObject)]
struct Context {
    is_maximized: bool,
    iterations: u64,
    samples: u64,
    seconds: f64,
    attachment: PyBackedBytes,
}

impl Context {
    fn totals(&self, mut row: Row) -> Row {
        row.samples += self.samples;
        row.seconds += self.seconds;
        row
    }

    fn row(&self, solver: &OwnedSolver, view: View) -> Row {
        let mut row = self.totals(view.row(&solver.progress()));
        row.iteration += self.iterations;
        row
    }

    fn state(&self, solver: &OwnedSolver) -> Result<sqp_algos::Checkpoint, CheckpointError> {
        Ok(solver.checkpoint()?.with_attachment(&self.attachment))
    }

    fn view(&self, solver: &Solver) -> View {
        solver.view.with_maximization(self.is_maximized)
    }
}

/// It has the files to itself until it is closed or dropped.
#[pyclass(frozen, module = "stosqp._native")]
pub struct Recorder {
    files: Files,
    open: Mutex<Open>,
}

#[derive(Default)]
struct Open {
    recorder: Option<sqp_record::Recorder>,
    claim: Option<Claim>,
}

/// The title of a plot whose run has no result.
const UNFINISHED: &str = "stosqp: unfinished";

impl Open {
    fn close(&mut self, conclude: impl Fn(Row) -> Row, title: &str) -> io::Result<()> {
        let written = (self.recorder.take()).map_or(Ok(()), |own| own.finish(conclude, title));
        self.claim = None;
        Ok(written?)
    }
}

impl Drop for Open {
    fn drop(&mut self) {
        let _ = self.close(|row| row, UNFINISHED);
    }
}

#[pymethods]
impl Recorder {
    /// No output but the checkpoint may replace the file to `resume`.
    #[new]
    fn new(outputs: Outputs, resume: Option<PathBuf>) -> io::Result<Self> {
        let mut files = Files::default();
        if let Some(path) = &outputs.trace {
            files = files.with_trace(path);
        }
        if let Some(path) = &outputs.plot {
            files = files.with_plot(path);
        }
        let records = files.clone();
        if let Some(path) = &outputs.checkpoint {
            let interval = Duration::try_from_secs_f64(outputs.checkpoint_every);
            files = files.with_checkpoint(path, interval.unwrap_or(Duration::MAX));
        }
        let claim = Some(Claim::new(files.paths())?);
        check_outputs(&Vec::from_iter(files.paths()), &[])?;
        let inputs = Vec::from_iter(resume.as_deref());
        check_outputs(&Vec::from_iter(records.paths()), &inputs)?;
        let recorder = None;
        Ok(Self {
            files,
            open: Mutex::new(Open { recorder, claim }),
        })
    }

    /// `resumed` is the file that the run goes on from, and the iteration.
    fn begin(&self, resumed: Option<(PathBuf, u64)>) -> PyResult<()> {
        let files = match resumed {
            Some((path, iteration)) => self.files.clone().with_resumed(&path, iteration),
            None => self.files.clone(),
        };
        exclusive(&self.open)?.recorder = Some(sqp_record::Recorder::new(&files));
        Ok(())
    }

    /// Says whether all the files are still in order. `close` raises what is not.
    fn observe(
        &self,
        py: Python<'_>,
        solver: &Solver,
        context: Context,
        is_last: bool,
    ) -> PyResult<bool> {
        let (mut open, view) = (exclusive(&self.open)?, context.view(solver));
        let Some(recorder) = &mut open.recorder else {
            return Ok(true);
        };
        solver.with_solver(py, |solver| {
            let (row, state) = (context.row(solver, view), || context.state(solver));
            if !is_last {
                return recorder.observe(row, state).is_ok();
            }
            recorder.save_last(row, state);
            true
        })
    }

    /// Saves the latest state that it has seen, completes the files and gives them up.
    fn close(&self, solver: &Solver, context: Context) -> PyResult<()> {
        let (mut open, view) = (exclusive(&self.open)?, context.view(solver));
        open.recorder.iter_mut().for_each(|own| own.save());
        Ok(match solver.solution.get() {
            Some(solution) => open.close(
                |row| context.totals(view.concluded(row, solution)),
                &format!("stosqp: {}, {}", solution.method(), solution.status()),
            ),
            None => open.close(|row| row, UNFINISHED),
        }?)
    }

    /// Gives the files up before the run has begun.
    fn abandon(&self) -> PyResult<()> {
        *exclusive(&self.open)? = Open::default();
        Ok(())
    }
}
