//! The files that a run writes as it goes.

use std::{
    path::{Path, PathBuf},
    time::Duration,
};

use sqp_algos::{Checkpoint, CheckpointError};

use crate::{
    Row, WriteError,
    checkpoints::Checkpoints,
    plot::Plot,
    replacement::resolve,
    trace::{self, Trace},
};

/// Which files a run writes. Give absolute paths if the working folder may change.
#[derive(Clone, Debug, Default)]
pub struct Files {
    checkpoint: Option<(PathBuf, Duration)>,
    trace: Option<PathBuf>,
    plot: Option<PathBuf>,
    resumed: Option<(PathBuf, u64)>,
}

impl Files {
    /// Saves the state at the start, then at this interval, and at the end.
    #[must_use]
    pub fn with_checkpoint(mut self, path: &Path, interval: Duration) -> Self {
        self.checkpoint = Some((path.into(), interval));
        self
    }

    /// Writes a CSV row for each iteration.
    #[must_use]
    pub fn with_trace(mut self, path: &Path) -> Self {
        self.trace = Some(path.into());
        self
    }

    /// Draws the run as an SVG when it ends.
    #[must_use]
    pub fn with_plot(mut self, path: &Path) -> Self {
        self.plot = Some(path.into());
        self
    }

    /// Says that the run goes on from this file at this iteration, and so keeps the trace up to there.
    #[must_use]
    pub fn with_resumed(mut self, path: &Path, iteration: u64) -> Self {
        self.resumed = Some((path.into(), iteration));
        self
    }

    /// The files that will be written.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        let checkpoint = self.checkpoint.as_ref().map(|(path, _)| path);
        let all = [checkpoint, self.trace.as_ref(), self.plot.as_ref()];
        all.into_iter().flatten().map(PathBuf::as_path)
    }
}

/// Writes a run's [`Files`]. It keeps the first failure for the end.
pub struct Recorder {
    trace: Option<Trace>,
    plot: Option<Plot>,
    checkpoints: Option<Checkpoints>,
    failure: Option<WriteError>,
}

impl Recorder {
    /// Begins the files.
    pub fn new(files: &Files) -> Self {
        let resumed = files.resumed.as_ref().map(|(path, _)| resolve(path));
        let mut recorder = Self {
            trace: None,
            plot: files.plot.as_deref().map(Plot::new),
            checkpoints: files.checkpoint.as_ref().map(|(path, interval)| {
                Checkpoints::new(path, *interval, resumed != Some(resolve(path)))
            }),
            failure: None,
        };
        if let Some(path) = &files.trace {
            let earlier = (files.resumed.as_ref()).map(|&(_, last)| trace::read(path, last));
            recorder.trace = recorder.keep(Trace::create(path));
            earlier
                .into_iter()
                .flatten()
                .for_each(|row| recorder.push(row));
        }
        recorder
    }

    fn keep<T>(&mut self, outcome: Result<T, WriteError>) -> Option<T> {
        outcome
            .map_err(|failure| self.failure.get_or_insert(failure))
            .ok()
    }

    fn push(&mut self, row: Row) {
        if let Some(plot) = &mut self.plot {
            plot.push(row);
        }
        self.on_trace(|trace| trace.push(row));
    }

    /// A trace that has lost a row is given up, so that it never replaces the older file.
    fn on_trace(&mut self, action: impl FnOnce(&mut Trace) -> Result<(), WriteError>) {
        if let Some(Err(failure)) = self.trace.as_mut().map(action) {
            self.trace = None;
            self.failure.get_or_insert(failure);
        }
    }

    /// Records the run between two steps. It is an error once any file has failed: the run should
    /// stop while its result can be handed over.
    pub fn observe(
        &mut self,
        row: Row,
        state: impl FnOnce() -> Result<Checkpoint, CheckpointError>,
    ) -> Result<(), &WriteError> {
        self.push(row);
        if (self.checkpoints.as_mut()).is_some_and(|saved| saved.is_due(state)) {
            self.save();
        }
        self.failure.as_ref().map_or(Ok(()), Err)
    }

    /// Saves the latest state that has been seen.
    pub fn save(&mut self) {
        self.on_trace(Trace::flush);
        if let Some(outcome) = self.checkpoints.as_mut().map(Checkpoints::save) {
            self.keep(outcome);
        }
    }

    /// Records a run that is about to finish.
    pub fn save_last(
        &mut self,
        row: Row,
        state: impl FnOnce() -> Result<Checkpoint, CheckpointError>,
    ) {
        self.push(row);
        if let Some(checkpoints) = &mut self.checkpoints {
            checkpoints.take(state);
        }
        self.save();
    }

    /// Whether a checkpoint was wanted, and there was never a state to save.
    pub fn had_no_state(&self) -> bool {
        self.checkpoints
            .as_ref()
            .is_some_and(Checkpoints::had_no_state)
    }

    /// Where an earlier run's checkpoint has been moved to, if that is news.
    pub fn take_set_aside(&mut self) -> Option<PathBuf> {
        self.checkpoints.as_mut()?.set_aside.take()
    }

    /// Completes the trace and the plot, with `conclude` applied to the last row. An error is the
    /// first of the whole run.
    pub fn finish(mut self, conclude: impl Fn(Row) -> Row, title: &str) -> Result<(), WriteError> {
        if let Some(trace) = self.trace.take() {
            self.keep(trace.finish(&conclude));
        }
        if let Some(plot) = self.plot.take() {
            self.keep(plot.finish(&conclude, title));
        }
        self.failure.map_or(Ok(()), Err)
    }
}
