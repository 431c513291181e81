//! Which samples a reading takes.

use serde::{Deserialize, Serialize};
use sqp_core::{Batch, derive_seed};

use crate::oracle::Oracle;

/// Some equal groups of samples, for any source.
#[derive(Clone, Copy)]
pub(in super::super) struct Draw {
    pub(in super::super) groups: u64,
    pub(in super::super) each: u64,
    /// Whether the spread of single values is wanted, which costs some sources more calls.
    pub(in super::super) with_spread: bool,
    pub(super) cursor: Cursor,
}

/// A place in a run of shuffled passes, so that the steps read each row of a finite sum equally often.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(in super::super) struct Cursor {
    seed: u64,
    read: u64,
}

impl Cursor {
    pub(in super::super) fn new(oracle: &Oracle) -> Self {
        Self {
            seed: oracle.draw_from(None, 1).seed(),
            read: 0,
        }
    }

    /// The next samples, in two halves.
    pub(in super::super) fn halves(&mut self, size: u64) -> Draw {
        let draw = self.draw(2, size.div_ceil(2));
        self.read += draw.size();
        draw
    }

    pub(in super::super) fn draw(self, groups: u64, each: u64) -> Draw {
        Draw {
            groups,
            each,
            with_spread: false,
            cursor: self,
        }
    }
}

impl Draw {
    pub(in super::super) fn size(&self) -> u64 {
        self.groups * self.each
    }

    /// Other samples, so many times as many.
    pub(super) fn further(&self, times: u64) -> Self {
        let cursor = Cursor {
            seed: derive_seed(!self.cursor.seed, self.cursor.read),
            read: 0,
        };
        cursor.draw(self.groups, self.each * times)
    }

    /// A batch for each group; or a single one, if that can be all of the source's rows.
    pub(super) fn batches(&self, population: Option<u64>) -> Vec<Batch> {
        let (Cursor { seed, read }, size) = (self.cursor, self.size());
        let (pass, start) = match population {
            Some(rows) if size >= rows => return vec![Batch::new(seed, rows)],
            Some(rows) => (read / rows, (read % rows).min(rows - size)),
            None => (read, 0),
        };
        let stream = Batch::new(derive_seed(seed, pass), 0).with_scatter(self.with_spread);
        let edge = |group: u64| start + group * self.each;
        Vec::from_iter(
            (0..self.groups).map(|group| stream.with_positions(edge(group)..edge(group + 1))),
        )
    }
}
