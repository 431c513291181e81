//! Starting, stepping and finishing a run.

use std::{
    cell::OnceCell,
    ops::ControlFlow,
    sync::{Arc, atomic::AtomicBool},
};

use sqp_core::{EvalError, Problem};

use super::{
    Checkpoint, Progress, Solution,
    admission::admit,
    checkpoint::{DIGESTED_DRAWS, Fingerprint, Snapshot},
    run::{Run, StepInfo, start_within_bounds},
    witness::Witness,
};
use crate::{CheckpointError, Error, Options, Status, methods::Running, status::Stop};

/// Solves a problem. An `Err` means that it was refused; a run that began always has a [`Solution`].
pub fn solve(problem: &Problem, options: &Options) -> Result<Solution, Error> {
    Ok(Solver::new(problem, options)?.run())
}

/// A run that the caller can observe, step, checkpoint and resume.
pub struct Solver<'a> {
    options: Options,
    algorithm: Box<dyn Running>,
    run: Run<'a>,
    stop: Option<Stop>,
    /// False once a step has ended half-way.
    resumable: bool,
    fingerprint: OnceCell<Fingerprint>,
    witness: OnceCell<Witness>,
}

impl<'a> Solver<'a> {
    /// Checks the problem and the options, and sets the method up at the start point.
    pub fn new(problem: &'a Problem<'a>, options: &Options) -> Result<Self, Error> {
        let mut solver = Self::unstarted(problem, options)?;
        solver.start();
        Ok(solver)
    }

    fn start(&mut self) {
        self.run.oracle.clock.start();
        self.stop = self.algorithm.start(&mut self.run).err();
        self.run.oracle.clock.pause();
        // A start that ran out of time is stored as not begun, and the next job completes it.
        self.resumable = self
            .stop
            .as_ref()
            .is_none_or(|stop| stop.status == Status::TimeLimit);
    }

    /// Continues from a checkpoint, to the same bits as an unbroken run.
    ///
    /// The problem, the method, its options and the seed must be the checkpoint's. The budgets
    /// and the tolerance may differ. The time limit does not cut the first step short, so every
    /// restart makes progress.
    pub fn resume(
        problem: &'a Problem<'a>,
        options: &Options,
        checkpoint: &Checkpoint,
    ) -> Result<Self, Error> {
        let mut solver = Self::unstarted(problem, options)?;
        let snapshot = &checkpoint.0;
        solver.run.oracle.restore(snapshot.ledger);
        let actual = (solver.recognise(&start_within_bounds(problem), snapshot.fingerprint.rows))
            .map_err(CheckpointError::from)?;
        snapshot.expect_same(options, problem, &actual)?;
        if let Some(witness) = &snapshot.witness {
            let actual = (solver.look_at(&witness.x, witness.fingerprint.rows))
                .map_err(CheckpointError::from)?;
            if let Some(difference) = witness.difference(&actual, &snapshot.fingerprint) {
                return Err(CheckpointError::Mismatch(difference.into()).into());
            }
            solver.witness = witness.clone().into();
        }
        solver.fingerprint = snapshot.fingerprint.clone().into();
        let clock = &mut solver.run.oracle.clock;
        (clock.inherited, clock.owes_a_step) = (snapshot.seconds, true);
        if snapshot.state.is_null() {
            solver.start();
            return Ok(solver);
        }
        solver.algorithm.restore(&snapshot.state)?;
        solver.run.record = snapshot.record.clone().into();
        solver
            .run
            .oracle
            .refocus(|focus| focus.clone_from(&snapshot.focus));
        solver.run.oracle.recall(&snapshot.differences);
        Ok(solver)
    }

    fn unstarted(problem: &'a Problem<'a>, options: &Options) -> Result<Self, Error> {
        admit(problem, options.method())?;
        Ok(Self {
            algorithm: options.method().instantiate(options)?,
            run: Run::new(problem, options),
            options: options.clone(),
            stop: None,
            resumable: true,
            fingerprint: OnceCell::new(),
            witness: OnceCell::new(),
        })
    }

    /// Ends the run with [`Status::Interrupted`] soon after `flag` is set, by a signal handler or
    /// another thread, even within a long step.
    #[must_use]
    pub fn with_interrupt(mut self, flag: Arc<AtomicBool>) -> Self {
        self.run.oracle.clock.interrupt = Some(flag);
        self
    }

    /// Makes the next [`step`](Self::step) end the run with [`Status::Interrupted`], on every
    /// process that shares the objective.
    pub fn request_stop(&mut self) {
        self.run.oracle.clock.stop_requested = true;
    }

    /// Takes one iteration. Once the run has ended, returns why and does nothing more.
    pub fn step(&mut self) -> Option<Status> {
        if self.stop.is_none() {
            self.run.oracle.clock.start();
            self.stop = self.check_budgets().and_then(|()| self.iterate()).err();
            self.run.oracle.clock.pause();
            self.run.oracle.clock.owes_a_step = false;
        }
        self.stop.as_ref().map(|stop| stop.status)
    }

    fn check_budgets(&self) -> Result<(), Stop> {
        self.run.check_clock()?;
        let limit = self.options.max_iterations();
        if self.run.iteration() >= limit {
            return Err(Stop::new(
                Status::IterationLimit,
                format!("the limit of {limit} iterations was reached"),
            ));
        }
        Ok(())
    }

    fn iterate(&mut self) -> Result<(), Stop> {
        let run = &mut self.run;
        (run.step, run.moved) = (StepInfo::default(), false);
        run.details.clear();
        run.oracle.forget_readings();
        let outcome = self.algorithm.step(run);
        self.resumable = outcome.is_ok();
        run.record.iteration += u64::from(outcome.is_ok() || run.moved);
        let progress = self.progress();
        tracing::debug!(
            iteration = progress.iteration(),
            objective = progress.objective(),
            feasibility = progress.feasibility(),
            stationarity = progress.stationarity(),
            step_size = progress.step_size(),
            gradient_batch = progress.gradient_batch(),
            "step"
        );
        outcome?;
        // Here, because only one of several processes takes the later checkpoints.
        Ok(self.witness().map(drop)?)
    }

    /// The state of the run.
    pub fn progress(&self) -> Progress<'_> {
        Progress { run: &self.run }
    }

    /// Runs to the end.
    pub fn run(self) -> Solution {
        self.run_with(|_| ControlFlow::Continue(()))
    }

    /// Runs to the end, showing `observer` the start and each iterate once. It can stop the run,
    /// which then has [`Status::Interrupted`].
    pub fn run_with(mut self, mut observer: impl FnMut(&Progress) -> ControlFlow<()>) -> Solution {
        let mut shown = None;
        loop {
            if shown.replace(self.run.iteration()) != Some(self.run.iteration())
                && observer(&self.progress()).is_break()
            {
                self.request_stop();
            }
            if self.stop.is_some() {
                return self.finish();
            }
            self.step();
        }
    }

    /// The result so far. A run that has not ended counts as [`Status::Interrupted`].
    ///
    /// After convergence on a [`Sphere`](crate::Sphere), this may try other starts within the budgets.
    pub fn finish(self) -> Solution {
        let (problem, options) = (self.run.oracle.problem(), self.options.clone());
        let interrupt = self.run.oracle.clock.interrupt.clone();
        let mut solution = self.conclude();
        super::sphere::look_further(&mut solution, problem, &options, &|problem, options| {
            let mut solver = Solver::new(problem, options).ok()?;
            solver.run.oracle.clock.interrupt.clone_from(&interrupt);
            while solver.step().is_none() {}
            Some(solver.conclude())
        });
        solution
    }

    fn conclude(self) -> Solution {
        let solution = Solution::new(
            &self.options,
            self.stop.unwrap_or_else(Stop::interrupted),
            self.run,
        );
        tracing::info!(
            method = solution.method().name(),
            status = solution.status().name(),
            iterations = solution.iterations(),
            reason = solution.message(),
            "finished"
        );
        solution
    }

    /// The state between two steps, or after a budget or a request ended the run between them.
    ///
    /// The first call evaluates the problem at its start, and so does the first step that leaves
    /// it, to recognise it on resuming; all processes that share the objective must make that call
    /// together.
    pub fn checkpoint(&self) -> Result<Checkpoint, CheckpointError> {
        if !self.resumable {
            return Err(CheckpointError::Ended);
        }
        Ok(Checkpoint(Snapshot {
            options: self.options.clone(),
            fingerprint: self.fingerprint()?.clone(),
            witness: self.witness()?.cloned(),
            attachment: Vec::new(),
            record: self.run.record.clone().into(),
            ledger: self.run.oracle.ledger(),
            focus: self.run.oracle.focus().clone(),
            differences: self.run.oracle.learnt(),
            seconds: self.run.oracle.clock.seconds(),
            state: self.algorithm.save()?,
        }))
    }

    fn fingerprint(&self) -> Result<&Fingerprint, CheckpointError> {
        if let Some(fingerprint) = self.fingerprint.get() {
            return Ok(fingerprint);
        }
        let (start, rows) = (
            start_within_bounds(self.run.oracle.problem()),
            self.run.oracle.rows_for_recognition(),
        );
        let fingerprint = self.recognise(&start, Some(rows))?;
        Ok(self.fingerprint.get_or_init(|| fingerprint))
    }

    /// There is one once a run that takes checkpoints has left its start.
    fn witness(&self) -> Result<Option<&Witness>, EvalError> {
        let x = &self.run.record.measured.x;
        if let (Some(fingerprint), None) = (self.fingerprint.get(), self.witness.get())
            && self.run.iteration() > 0
            && *x != start_within_bounds(self.run.oracle.problem())
        {
            let witness = self.look_at(x, fingerprint.rows)?;
            self.witness.get_or_init(|| witness);
        }
        Ok(self.witness.get())
    }

    fn look_at(&self, x: &[f64], rows: Option<u64>) -> Result<Witness, EvalError> {
        Witness::new(self.run.oracle.problem(), x, self.recognise(x, rows)?)
    }

    /// The problem's fingerprint on at most so many rows, or on none if the budget is spent.
    fn recognise(&self, x: &[f64], rows: Option<u64>) -> Result<Fingerprint, EvalError> {
        let (oracle, rows) = (&self.run.oracle, rows.unwrap_or(u64::MAX));
        let is_paid = rows > 0 && oracle.pay_for_recognition(rows, DIGESTED_DRAWS);
        Fingerprint::of(oracle.problem(), x, if is_paid { rows } else { 0 })
    }
}
