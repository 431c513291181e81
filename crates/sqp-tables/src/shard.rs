//! Parts of a data set that were read apart, and the schema they agree on.

use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{
    DataError, Dataset, Reader, Reading, Schema, agreement::agree, piece::Piece, reading,
    tally::Tally,
};

/// One process's rows, before the processes agree on their width, labels and levels.
///
/// Reading a shard cannot fail: a fault travels in its [summary](Self::summary), so that every
/// process [finishes](Self::finish) with the same error, at its true line.
///
/// ```
/// # let folder = tempfile::tempdir()?;
/// # let path = folder.path().join("rows");
/// std::fs::write(&path, "no 1:0.5 2:1\nyes 3:0.25\n")?;
/// let shards = [0, 1].map(|index| sqp_tables::Reader::new().read_byte_range(&path, index, 2));
/// let summaries = shards.each_ref().map(|shard| shard.summary());
/// for shard in shards {
///     let (data, _) = shard.finish(&summaries)?;
///     assert_eq!((data.row_count(), data.feature_count()), (1, 3));
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Shard {
    reader: Reader,
    piece: Piece,
}

/// What the other processes must know of a [`Shard`]. Its serialised form is for sending between
/// copies of one program, not for storing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ShardSummary(Tally);

impl Shard {
    pub(crate) fn new(reader: Reader, piece: Piece) -> Self {
        Self { reader, piece }
    }

    /// The summary to send to every process.
    pub fn summary(&self) -> ShardSummary {
        ShardSummary(self.piece.tally.clone())
    }

    /// This shard's rows, perhaps none, given the summaries of all shards in their order.
    pub fn finish(self, summaries: &[ShardSummary]) -> Result<(Dataset, Schema), DataError> {
        self.finish_all(summaries)
            .map(|reading| (reading.data, reading.schema))
    }

    /// [`finish`](Self::finish), with all else that was read.
    pub fn finish_all(mut self, summaries: &[ShardSummary]) -> Result<Reading, DataError> {
        if !summaries
            .iter()
            .any(|summary| summary.0 == self.piece.tally)
        {
            return Err(DataError::new(
                "a shard's own summary is not among those it was given",
            ));
        }
        let mut tally = Tally::default();
        summaries
            .iter()
            .for_each(|summary| tally.append(summary.0.clone()));
        if !tally.has_failed() && tally.ledger.ends_in_totals(tally.row_count) {
            let last = summaries.iter().rfind(|summary| summary.0.row_count > 0);
            if last.is_some_and(|last| last.0 == self.piece.tally) {
                self.piece.retract_last_row();
            }
            tally.retract_last_row();
        }
        let schema = agree(&self.reader, &tally)?;
        reading::assemble(self.piece, schema, tally)
    }
}

impl fmt::Debug for Shard {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Shard")
            .field("rows", &self.piece.tally.row_count)
            .finish_non_exhaustive()
    }
}
