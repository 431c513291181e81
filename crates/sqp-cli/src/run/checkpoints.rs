//! When checkpoints are taken, saved and read.

use std::{
    fs, io,
    path::Path,
    time::{Duration, Instant},
};

use sqp_algos::{Checkpoint, CheckpointError, Solver};

use crate::{args::CheckpointArgs, failure::Failure, output};

/// The run works this many times as long as a copy of its state took, before it makes another.
const WORK_PER_COPY: u32 = 50;

impl CheckpointArgs {
    /// The file to resume from.
    pub fn source(&self) -> Option<&Path> {
        self.resume
            .as_ref()?
            .as_deref()
            .or(self.checkpoint.as_deref())
    }

    /// The file to save to.
    pub(super) fn target(&self) -> Option<&Path> {
        self.checkpoint.as_deref().or(self.source())
    }

    pub(super) fn load(&self, is_reporter: bool) -> Result<Option<Checkpoint>, Failure> {
        let path = match (&self.resume, self.source()) {
            (_, Some(path)) => path,
            (Some(_), None) => {
                return Err(Failure::new("--resume needs a FILE, or --checkpoint FILE"));
            }
            (None, None) => return Ok(None),
        };
        match Checkpoint::load(path) {
            // So one command serves a job's first start and every restart.
            Err(CheckpointError::Io(error))
                if error.kind() == io::ErrorKind::NotFound && self.resume == Some(None) =>
            {
                if is_reporter {
                    let path = path.display();
                    output::tell(format_args!(
                        "note: {path} does not exist yet, so the run starts anew"
                    ));
                }
                Ok(None)
            }
            loaded => loaded.map(Some).map_err(|error| Failure::at(path, error)),
        }
    }
}

/// A run can end within a step, where it has no state to save. So a recent state is held in
/// memory, and the file gets that.
pub struct Checkpoints<'a> {
    path: &'a Path,
    interval: Duration,
    /// Whether the file, if there is one, belongs to an earlier run.
    is_foreign: bool,
    unsaved: Option<Result<Checkpoint, CheckpointError>>,
    next_copy: Instant,
    /// It grows to `WORK_PER_COPY`, so that even a short job keeps some of its steps.
    work_per_copy: u32,
    saved_at: Option<Instant>,
}

impl<'a> Checkpoints<'a> {
    pub fn new(path: &'a Path, interval: Duration, is_fresh: bool) -> Self {
        Self {
            path,
            interval,
            is_foreign: is_fresh,
            unsaved: None,
            next_copy: Instant::now(),
            work_per_copy: 0,
            saved_at: None,
        }
    }

    /// Keeps the state in memory up to date, and says whether it is time to save it.
    pub fn is_due(&mut self, solver: &Solver) -> bool {
        let is_due = self
            .saved_at
            .is_none_or(|then| then.elapsed() >= self.interval);
        if is_due || Instant::now() >= self.next_copy {
            self.take(solver);
        }
        is_due
    }

    pub fn had_no_state(&self) -> bool {
        self.saved_at.is_none()
    }

    pub fn take(&mut self, solver: &Solver) {
        let began = Instant::now();
        match solver.checkpoint() {
            Err(CheckpointError::Ended) => {}
            taken => self.unsaved = Some(taken),
        }
        self.next_copy = Instant::now() + began.elapsed() * self.work_per_copy;
        self.work_per_copy = (self.work_per_copy + 1).min(WORK_PER_COPY);
    }

    pub fn save(&mut self) -> Result<(), Failure> {
        let Some(taken) = self.unsaved.take() else {
            return Ok(());
        };
        let bytes = taken.and_then(|checkpoint| checkpoint.to_bytes());
        let bytes = bytes.map_err(|error| output::unwritable(self.path, error))?;
        let written = output::write_file(self.path, |out| {
            out.write_all(&bytes)?;
            out.flush()?;
            self.set_older_aside()
        });
        self.saved_at = Some(Instant::now());
        written
    }

    /// A forgotten `--resume` must not cost the earlier run.
    fn set_older_aside(&mut self) -> io::Result<()> {
        if self.is_foreign && self.path.is_file() {
            let older = self.path.with_added_extension("old");
            fs::copy(self.path, &older)?;
            let older = older.display();
            output::tell(format_args!(
                "note: the earlier checkpoint, which this run does not resume, moves to {older}"
            ));
        }
        self.is_foreign = false;
        Ok(())
    }
}
