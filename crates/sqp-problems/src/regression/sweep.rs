//! Runs a kernel over a batch, in blocks and on threads, with a result that no thread count changes.

use std::{
    ops::Range,
    sync::{Mutex, MutexGuard, PoisonError},
};

use sqp_core::Batch;
use sqp_data::{
    Dataset,
    rows::{BLOCK, set_bits},
};

/// Work is counted in stored entries visited; a row costs this much besides its entries.
const ROW_WORK: f64 = 8.0;
/// A part holds at least this much work, and so many times the length of its sum.
const PART_WORK: f64 = 131_072.0;
const WORK_PER_SUMMED: f64 = 16.0;
/// With fewer parts' worth of work than this, no thread is woken.
const THREADED_FROM: f64 = 4.0 * PART_WORK;
const MOST_PARTS: f64 = 1024.0;

/// A batch cut into 2ᵈ parts, whose results are added along a fixed binary tree.
pub(super) struct Sweep<'a> {
    data: &'a Dataset,
    batch: Batch,
    work: f64,
    /// For a batch that is most of the rows, a bit for each row that it has. Shuffling only the
    /// few rows left out, and reading the rest in storage order, is several times quicker.
    chosen: Option<Vec<u64>>,
}

impl<'a> Sweep<'a> {
    /// A sweep that visits each stored entry about once.
    pub(super) fn new(data: &'a Dataset, batch: &Batch) -> Self {
        Self::with_row_work(data, batch, data.mean_row_length())
    }

    pub(super) fn with_row_work(data: &'a Dataset, batch: &Batch, work: f64) -> Self {
        Self {
            data,
            batch: *batch,
            work: batch.size() as f64 * (work + ROW_WORK),
            chosen: chosen_rows(batch, data.row_count() as u64),
        }
    }

    /// Has `kernel` add each part to a vector like `sum`, and adds those to `sum`. The kernels'
    /// other results are combined by `merge`.
    pub(super) fn reduce<T: Send>(
        &self,
        sum: &mut [f64],
        kernel: &(dyn Fn(Part, &mut [f64]) -> T + Sync),
        merge: fn(T, T) -> T,
    ) -> T {
        let parts = self.work / PART_WORK.max(WORK_PER_SUMMED * sum.len() as f64);
        let depth = (parts.clamp(1.0, MOST_PARTS) as u32).ilog2();
        // Asking rayon for its thread count starts its threads, so small work must not ask.
        let threaded = depth > 0 && self.work >= THREADED_FROM && rayon::current_num_threads() > 1;
        let positions = match &self.chosen {
            Some(words) => 0..words.len() as u64,
            None => self.batch.positions(),
        };
        Tree {
            sweep: self,
            kernel,
            merge,
            threaded,
            spare_sums: Mutex::default(),
        }
        .reduce(positions, depth, sum)
    }

    /// [`reduce`](Self::reduce) for a kernel whose only result is its sum.
    pub(super) fn add(&self, sum: &mut [f64], kernel: &(dyn Fn(Part, &mut [f64]) + Sync)) {
        self.reduce(sum, kernel, |(), ()| ());
    }
}

/// A bit for each row, if the batch is the end of a permutation and over half of it.
fn chosen_rows(batch: &Batch, population: u64) -> Option<Vec<u64>> {
    let Range { start, end } = batch.positions();
    if batch.has_replacement() || end != population || start == 0 || start > population / 2 {
        return None;
    }
    let mut words = vec![u64::MAX; population.div_ceil(64) as usize];
    let padding = population..population.next_multiple_of(64);
    for row in batch
        .with_positions(0..start)
        .rows(population)
        .chain(padding)
    {
        words[(row / 64) as usize] &= !(1 << (row % 64));
    }
    Some(words)
}

struct Tree<'a, T> {
    sweep: &'a Sweep<'a>,
    kernel: &'a (dyn Fn(Part, &mut [f64]) -> T + Sync),
    merge: fn(T, T) -> T,
    threaded: bool,
    /// Fresh memory for a long sum can cost more in page faults than its part does in arithmetic.
    spare_sums: Mutex<Vec<Vec<f64>>>,
}

impl<T: Send> Tree<'_, T> {
    fn spare_sums(&self) -> MutexGuard<'_, Vec<Vec<f64>>> {
        self.spare_sums
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }

    fn reduce(&self, positions: Range<u64>, depth: u32, sum: &mut [f64]) -> T {
        if depth == 0 {
            return (self.kernel)(
                Part {
                    sweep: self.sweep,
                    positions,
                },
                sum,
            );
        }
        let (middle, length) = (positions.start.midpoint(positions.end), sum.len());
        let mut left = || self.reduce(positions.start..middle, depth - 1, sum);
        let right = || {
            let mut sum = self.spare_sums().pop().unwrap_or_default();
            sum.clear();
            sum.resize(length, 0.0);
            (self.reduce(middle..positions.end, depth - 1, &mut sum), sum)
        };
        let (left, (right, right_sum)) = if self.threaded {
            rayon::join(left, right)
        } else {
            (left(), right())
        };
        sqp_core::vector::axpy(1.0, &right_sum, sum);
        self.spare_sums().push(right_sum);
        (self.merge)(left, right)
    }
}

/// Consecutive positions of a batch, or consecutive words of its chosen rows.
pub(super) struct Part<'a> {
    sweep: &'a Sweep<'a>,
    positions: Range<u64>,
}

impl Part<'_> {
    /// Calls `visit` with the rows, at most [`BLOCK`] at a time.
    pub(super) fn for_each_block(self, visit: &mut dyn FnMut(&[usize])) {
        let Sweep { data, batch, .. } = *self.sweep;
        let population = data.row_count() as u64;
        let mut block = [0; BLOCK];
        let block = &mut block[..data.rows().block_length()];
        let mut arranged = |rows: &mut [usize]| {
            data.rows().arrange(rows);
            visit(rows);
        };
        if let Some(words) = &self.sweep.chosen {
            let rows =
                |word: u64| set_bits(words[word as usize]).map(move |bit| 64 * word + bit as u64);
            in_blocks(block, self.positions.flat_map(rows), arranged);
        } else if batch.covers(population) {
            in_blocks(block, self.positions, arranged);
        } else {
            in_blocks(
                block,
                batch.with_positions(self.positions).rows(population),
                |rows| {
                    data.prefetch(rows);
                    arranged(rows);
                },
            );
        }
    }
}

#[inline]
fn in_blocks(
    block: &mut [usize],
    rows: impl Iterator<Item = u64>,
    mut visit: impl FnMut(&mut [usize]),
) {
    let filled = rows.fold(0, |length, row| {
        block[length] = row as usize;
        if length + 1 < block.len() {
            return length + 1;
        }
        visit(block);
        0
    });
    if filled > 0 {
        visit(&mut block[..filled]);
    }
}
