//! The CSV file of a run's rows.

use std::{
    fs,
    path::{Path, PathBuf},
    time::{Duration, Instant},
};

use crate::{
    Row, WriteError,
    replacement::{Replacement, is_stream, partial_path},
};

/// How far the partial file may lag behind the run, for those who follow it.
const FLUSH_INTERVAL: Duration = Duration::from_secs(1);

/// The rows up to an iteration that an earlier run wrote, whether it was killed or ended.
pub fn read(path: &Path, last: u64) -> Vec<Row> {
    if is_stream(path) {
        return Vec::new();
    }
    let text = fs::read(partial_path(path)).or_else(|_| fs::read(path));
    let text = text.unwrap_or_default();
    let rows = csv::Reader::from_reader(&*text).into_deserialize::<Row>();
    rows.map_while(Result::ok)
        .take_while(|row| row.iteration <= last)
        .collect()
}

pub struct Trace {
    path: PathBuf,
    writer: csv::Writer<Replacement>,
    /// Held back, as it may be the last.
    latest: Option<Row>,
    flushed_at: Instant,
}

impl Trace {
    pub fn create(path: &Path) -> Result<Self, WriteError> {
        let file = Replacement::create(path).map_err(|error| WriteError::new(path, error))?;
        Ok(Self {
            path: path.into(),
            writer: csv::Writer::from_writer(file),
            latest: None,
            flushed_at: Instant::now(),
        })
    }

    pub fn push(&mut self, row: Row) -> Result<(), WriteError> {
        if self
            .latest
            .is_some_and(|latest| latest.iteration >= row.iteration)
        {
            return Ok(());
        }
        if let Some(previous) = self.latest.replace(row) {
            self.write(previous)?;
        }
        if self.flushed_at.elapsed() >= FLUSH_INTERVAL {
            self.flush()
        } else {
            Ok(())
        }
    }

    fn write(&mut self, row: Row) -> Result<(), WriteError> {
        let written = self.writer.serialize(row);
        written.map_err(|error| WriteError::other(&self.path, error))
    }

    pub fn flush(&mut self) -> Result<(), WriteError> {
        self.flushed_at = Instant::now();
        let flushed = self.writer.flush();
        flushed.map_err(|error| WriteError::other(&self.path, error))
    }

    pub fn finish(mut self, conclude: impl Fn(Row) -> Row) -> Result<(), WriteError> {
        if let Some(last) = self.latest {
            self.write(conclude(last))?;
        }
        let file = self.writer.into_inner().map_err(|error| error.into_error());
        let committed = file.and_then(Replacement::commit);
        committed.map_err(|error| WriteError::other(&self.path, error))
    }
}
