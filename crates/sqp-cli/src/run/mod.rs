//! Running a loaded problem: everything that `solve`, `fit` and `-AMPL` share.

mod checkpoints;
mod display;

use std::{
    io::{self, Write},
    path::Path,
    process::ExitCode,
    sync::{Arc, atomic::AtomicBool},
};

use serde::Serialize;
use sqp_algos::{Checkpoint, CheckpointError, Error, Options, Problem, Solution, Solver, Status};
use sqp_record::{Claim, Files, Recorder};

use crate::{
    args::RunArgs,
    failure::Failure,
    output, resources,
    result_file::{Report, Stored},
    signals, summary,
    task::Task,
};
use display::Display;

/// A run whose arguments have been checked, waiting for its problem.
pub struct Session<'a> {
    args: &'a RunArgs,
    options: Options,
    warm_start: Option<Stored>,
    resumed: Option<Checkpoint>,
    /// Of several processes that run together, one prints and writes.
    is_reporter: bool,
    display: Display,
    _claim: Option<Claim>,
}

impl<'a> Session<'a> {
    /// Refuses what it can before the problem is read. No output may overwrite one of `inputs`.
    pub fn new(args: &'a RunArgs, inputs: &[&Path], is_reporter: bool) -> Result<Self, Failure> {
        let options = args.solver.options()?;
        let mut claim = None;
        if is_reporter {
            let files = [&args.output.output, &args.output.trace, &args.output.plot];
            let files = files
                .map(Option::as_deref)
                .into_iter()
                .chain([args.checkpoint.target()]);
            let files = Vec::from_iter(files.flatten());
            claim = Some(Claim::new(files.iter().copied())?);
            output::check_outputs(&files, inputs)?;
            // A result may replace its warm start, and a checkpoint the one it resumes.
            let starts = [args.solver.warm_start.as_deref(), args.checkpoint.source()];
            let records = [args.output.trace.as_deref(), args.output.plot.as_deref()];
            let [starts, records] =
                [starts, records].map(|paths| Vec::from_iter(paths.into_iter().flatten()));
            output::check_outputs(&records, &starts)?;
        }
        resources::reserve_blas_workspace()?;
        if let Some(threads) = args.solver.threads {
            resources::start_threads(threads.into())?;
        }
        Ok(Self {
            args,
            options,
            warm_start: args
                .solver
                .warm_start
                .as_deref()
                .map(Stored::read)
                .transpose()?,
            resumed: args.checkpoint.load(is_reporter)?,
            is_reporter,
            display: Display::new(&args.output, is_reporter),
            _claim: claim,
        })
    }

    /// An `Err` means that the run never began. Whatever happens later, it has a result.
    pub fn run(self, task: Task) -> Result<Finished<'a>, Failure> {
        let mut finished = self.solve(task, Status::Converged)?;
        let unsaved = finished.save(&finished.report()).err();
        finished.failure = finished.failure.or(unsaved);
        Ok(finished)
    }

    pub fn warn(&self, warning: &str) {
        self.display.say("warning", warning);
    }

    /// The x of a warm start, for a command that solves in other terms than it reports.
    pub fn warm_start_x(&mut self) -> Option<&mut [f64]> {
        self.warm_start.as_mut().map(|stored| &mut stored.x[..])
    }

    /// False if the run is to resume a checkpoint that is not of this problem.
    pub fn fits_checkpoint(&self, problem: &Problem) -> bool {
        let fits = |checkpoint| Solver::resume(problem, &self.options, checkpoint).is_ok();
        self.resumed.as_ref().is_none_or(fits)
    }

    /// A run whose result is yet to be [published](Finished::publish). `at_best` is what
    /// convergence will mean for the user's own problem.
    pub fn solve(mut self, task: Task, at_best: Status) -> Result<Finished<'a>, Failure> {
        let task = self.start_warm(task)?;
        let view = task.view();
        self.display.begin(view.is_sampled());
        let interrupt = signals::interrupt_flag();
        let mut solver = self.solver(&task)?.with_interrupt(Arc::clone(&interrupt));
        // Every process takes the first checkpoint, as that evaluates the objective they share.
        match self.args.checkpoint.target().map(|_| solver.checkpoint()) {
            None | Some(Ok(_) | Err(CheckpointError::Ended)) => {}
            Some(Err(error)) => return Err(error.into()),
        }
        let mut recorder = Recorder::new(&self.files());
        let mut has_ended = false;
        loop {
            let row = view.row(&solver.progress());
            self.display.show(&row);
            if has_ended {
                recorder.save_last(row, || solver.checkpoint());
                break;
            }
            if recorder.observe(row, || solver.checkpoint()).is_err() {
                solver.request_stop();
            }
            if let Some(older) = recorder.take_set_aside() {
                self.display.note(&format!(
                    "the earlier checkpoint, which this run does not resume, moves to {}",
                    older.display()
                ));
            }
            has_ended = solver.step().is_some();
        }
        let solution = solver.finish();
        self.display.end();
        if recorder.had_no_state() {
            self.display
                .note("the run ended before its first step, so no checkpoint was saved");
        }
        let status = match solution.status() {
            Status::Converged => at_best,
            other => other,
        };
        let title = format!("{}: {}, {status}", task.name, solution.method());
        let written = recorder.finish(|row| view.concluded(row, &solution), &title);
        let failure = written.err().map(Failure::from);
        Ok(Finished {
            interrupt,
            session: self,
            task,
            solution,
            failure,
        })
    }

    fn files(&self) -> Files {
        let (mut files, args) = (Files::default(), self.args);
        if !self.is_reporter {
            return files;
        }
        if let Some(path) = args.checkpoint.target() {
            files = files.with_checkpoint(path, args.checkpoint.checkpoint_interval);
        }
        if let Some((path, resumed)) = args.checkpoint.source().zip(self.resumed.as_ref()) {
            files = files.with_resumed(path, resumed.iteration());
        }
        if let Some(path) = &args.output.trace {
            files = files.with_trace(path);
        }
        match &args.output.plot {
            Some(path) => files.with_plot(path),
            None => files,
        }
    }

    fn start_warm(&mut self, mut task: Task) -> Result<Task, Failure> {
        if let (Some(stored), Some(path)) = (self.warm_start.take(), &self.args.solver.warm_start) {
            let unfit = |error| Failure::at(path, format_args!("not for this problem: {error}"));
            task.problem = task.problem.with_start(stored.x).map_err(unfit)?;
            // Adding or dropping a constraint is a common reason to start warm.
            let count = task.problem.constraint_count();
            if stored
                .multipliers
                .as_ref()
                .is_some_and(|values| values.len() != count)
            {
                self.display
                    .note("the warm start has other constraints; only its x is used");
                return Ok(task);
            }
            if let Some(values) = stored.multipliers {
                let values = task.sense.orient_all(&values);
                task.problem = task.problem.with_start_multipliers(values).map_err(unfit)?;
            }
            if let Some(values) = stored.bound_multipliers {
                let values = task.sense.orient_all(&values);
                task.problem = task
                    .problem
                    .with_start_bound_multipliers(values)
                    .map_err(unfit)?;
            }
        }
        Ok(task)
    }

    fn solver<'t>(&self, task: &'t Task) -> Result<Solver<'t>, Failure> {
        let solver = match &self.resumed {
            Some(checkpoint) => Solver::resume(&task.problem, &self.options, checkpoint),
            None => Solver::new(&task.problem, &self.options),
        };
        solver.map_err(|error| match (&error, self.args.checkpoint.source()) {
            (Error::Checkpoint(_), Some(path)) => Failure::at(path, error),
            _ => Failure::at(task.name.as_ref(), error),
        })
    }
}

/// A run that has ended, and whose trace, plot and checkpoint are written.
pub struct Finished<'a> {
    session: Session<'a>,
    pub task: Task,
    pub solution: Solution,
    /// The first file that could not be written.
    pub failure: Option<Failure>,
    interrupt: Arc<AtomicBool>,
}

impl Finished<'_> {
    pub fn options(&self) -> &Options {
        &self.session.options
    }

    /// Replaces the solution by that of a related problem, within what is left of the budgets and with no trace or checkpoint.
    pub fn solve_instead(&mut self, problem: &Problem) -> Result<(), Failure> {
        let solver = Solver::new(problem, &self.solution.remaining(self.options()))?;
        self.solution
            .replace_by(solver.with_interrupt(Arc::clone(&self.interrupt)).run());
        Ok(())
    }

    /// The solution, with the work of every run.
    pub fn report(&self) -> Report<'_> {
        Report::new(&self.task, self.options(), &self.solution)
    }

    /// Prints the result of [`Session::run`].
    pub fn print(&self) -> Result<ExitCode, Failure> {
        let report = self.report();
        self.show(report.status, &report, |out| {
            summary::write(out, &self.task, &report)
        })
    }

    /// Saves and prints the result of [`Session::solve`], in a command's own form.
    pub fn publish(
        &self,
        status: Status,
        report: &impl Serialize,
        summary: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<ExitCode, Failure> {
        let saved = self.save(report);
        let code = self.show(status, report, summary)?;
        saved.map(|()| code)
    }

    fn save(&self, report: &impl Serialize) -> Result<(), Failure> {
        match &self.session.args.output.output {
            Some(path) if self.session.is_reporter => {
                output::write_file(path, |out| output::json(out, report))
            }
            _ => Ok(()),
        }
    }

    /// Prints the result also when a file has failed, so that the run is not lost.
    fn show(
        &self,
        status: Status,
        report: &impl Serialize,
        summary: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Result<ExitCode, Failure> {
        let printed = match (self.session.is_reporter, self.session.args.output.json) {
            (false, _) => Ok(()),
            (true, true) => output::print(|out| output::json(out, report)),
            (true, false) => output::print(summary),
        };
        match self.failure.clone().or(printed.err()) {
            Some(failure) => Err(failure),
            None => Ok(ExitCode::from(u8::from(status != Status::Converged))),
        }
    }
}
