//! When checkpoints are taken and saved.

use std::{
    fs::{self, File},
    io,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use sqp_algos::{Checkpoint, CheckpointError};

use crate::replacement::{WriteError, write_file};

/// The run works this many times as long as a copy of its state took, before it makes another.
const WORK_PER_COPY: u32 = 50;

/// What copies a run's state.
pub trait Take: FnOnce() -> Result<Checkpoint, CheckpointError> {}

impl<F: FnOnce() -> Result<Checkpoint, CheckpointError>> Take for F {}

/// A run can end within a step, where it has no state to save. So a recent state is held in
/// memory, and the file gets that.
pub struct Checkpoints {
    path: PathBuf,
    interval: Duration,
    /// Whether the file, if there is one, belongs to an earlier run.
    is_foreign: bool,
    /// Where that run's file went.
    pub set_aside: Option<PathBuf>,
    unsaved: Option<Result<Checkpoint, CheckpointError>>,
    next_copy: Instant,
    /// It grows to `WORK_PER_COPY`, so that even a short job keeps some of its steps.
    work_per_copy: u32,
    saved_at: Option<Instant>,
}

impl Checkpoints {
    pub fn new(path: &Path, interval: Duration, is_foreign: bool) -> Self {
        Self {
            path: path.into(),
            interval,
            is_foreign,
            set_aside: None,
            unsaved: None,
            next_copy: Instant::now(),
            work_per_copy: 0,
            saved_at: None,
        }
    }

    /// Keeps the state in memory up to date, and says whether it is time to save it.
    pub fn is_due(&mut self, state: impl Take) -> bool {
        let is_due = self
            .saved_at
            .is_none_or(|then| then.elapsed() >= self.interval);
        if is_due || Instant::now() >= self.next_copy {
            self.take(state);
        }
        is_due
    }

    pub fn had_no_state(&self) -> bool {
        self.saved_at.is_none()
    }

    pub fn take(&mut self, state: impl Take) {
        let began = Instant::now();
        match state() {
            Err(CheckpointError::Ended) => {}
            taken => self.unsaved = Some(taken),
        }
        self.next_copy = Instant::now() + began.elapsed() * self.work_per_copy;
        self.work_per_copy = (self.work_per_copy + 1).min(WORK_PER_COPY);
    }

    pub fn save(&mut self) -> Result<(), WriteError> {
        let Some(taken) = self.unsaved.take() else {
            return Ok(());
        };
        let bytes = taken.and_then(|checkpoint| checkpoint.to_bytes());
        let bytes = bytes.map_err(|error| WriteError::other(&self.path, error))?;
        let written = write_file(&self.path, |out| {
            out.write_all(&bytes)?;
            out.flush()?;
            if self.is_foreign && self.path.is_file() {
                self.set_aside = Some(set_aside(&self.path)?);
            }
            self.is_foreign = false;
            Ok(())
        });
        self.saved_at = Some(Instant::now());
        written
    }
}

/// Forgetting to resume must not cost the earlier run, however often: the file is copied to
/// `FILE.old`, and what that held moves to the first free `FILE.old.N`.
fn set_aside(path: &Path) -> io::Result<PathBuf> {
    let older = path.with_added_extension("old");
    let is_taken = |path: &Path| path.symlink_metadata().is_ok();
    if is_taken(&older) {
        if fs::read(&older).ok() == Some(fs::read(path)?) {
            return Ok(older);
        }
        let mut names = (1_u64..).map(|number| older.with_added_extension(number.to_string()));
        let free = names.find(|name| !is_taken(name));
        fs::rename(&older, free.ok_or(io::ErrorKind::AlreadyExists)?)?;
    }
    write_file(&older, |out| {
        io::copy(&mut File::open(path)?, out).map(drop)
    })?;
    Ok(older)
}
