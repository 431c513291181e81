//! The rows of the data and of the constraints as one matrix, read through lists of rows.

use std::cell::Cell;

use sqp_data::{
    Dataset,
    rows::{BLOCK, Gram},
};

use super::{
    pivoted::Pivoted,
    subspace::{Subspace, length},
};
use crate::regression::{objective::mirror_lower, peers::Peers};

/// A row is orthogonal to a direction of length 1 if their product is below this.
const ORTHOGONAL: f64 = 1e-9;
/// The size of a row that all but misses a direction: with it, `Pivoted` agrees with `ORTHOGONAL`.
const LEAST_SIZE: f64 = 1e-6;

/// The first sample has this many rows for each column, and each is this much larger than the last.
const GROWTH: usize = 8;
const SMALLEST_SAMPLE: usize = 256;

/// Rows are numbered through this process's data and then through the constraints, which every
/// process repeats. Lists of rows are increasing.
pub(super) struct Design<'a> {
    pub(super) data: &'a Dataset,
    /// Scaled to length 1 in the units of `scales`.
    pub(super) constraints: Dataset,
    /// The root mean square of each column, or 1 if it is empty.
    pub(super) scales: Vec<f64>,
    pub(super) peers: &'a Peers,
    pub(super) rows_read: &'a Cell<u64>,
}

impl Design<'_> {
    /// Calls `visit` with blocks of `rows`: their matrix, their numbers in it, and their first
    /// position in the list.
    fn in_blocks(&self, rows: &[usize], mut visit: impl FnMut(&Dataset, &[usize], usize)) {
        let count = self.data.row_count();
        let split = rows.partition_point(|&row| row < count);
        self.rows_read.set(self.rows_read.get() + split as u64);
        let constraints = Vec::from_iter(rows[split..].iter().map(|row| row - count));
        for (matrix, rows, first) in [
            (self.data, &rows[..split], 0),
            (&self.constraints, &constraints, split),
        ] {
            for (block, rows) in rows.chunks(BLOCK).enumerate() {
                visit(matrix, rows, first + block * BLOCK);
            }
        }
    }

    pub(super) fn dots(&self, rows: &[usize], direction: &[f64]) -> Vec<f64> {
        let mut dots = vec![0.0; rows.len()];
        self.in_blocks(rows, |matrix, rows, at| {
            matrix
                .rows()
                .dots(rows, direction, &mut dots[at..][..rows.len()]);
        });
        dots
    }

    /// Σ wᵢaᵢ over all processes.
    pub(super) fn sum(&self, rows: &[usize], weights: &[f64]) -> Vec<f64> {
        let mut sum = vec![0.0; self.scales.len()];
        self.in_blocks(rows, |matrix, rows, at| {
            matrix
                .rows()
                .add_rows(rows, &weights[at..][..rows.len()], &mut sum);
        });
        self.peers.sum(&mut sum);
        sum
    }

    /// For each column, how many of `rows` have a negative and how many a positive entry there,
    /// once each is multiplied by its sign. Over all processes.
    pub(super) fn sign_counts(&self, rows: &[usize], sign: &dyn Fn(usize) -> f64) -> Vec<[f64; 2]> {
        let mut counts = vec![[0.0; 2]; self.scales.len()];
        self.in_blocks(rows, |matrix, block, at| {
            for (&row, sign) in block.iter().zip(rows[at..].iter().map(|&row| sign(row))) {
                let entries = matrix.row(row);
                entries.for_each(|(column, value)| {
                    counts[column][usize::from(sign * value > 0.0)] += 1.0
                });
            }
        });
        self.peers.sum(counts.as_flattened_mut());
        counts
    }

    /// Factors Σ wᵢaᵢaᵢᵀ, over all processes, within `space`.
    pub(super) fn factor(&self, space: &Subspace, rows: &[usize], weights: &[f64]) -> Pivoted {
        let n = self.scales.len();
        let mut matrix = vec![0.0; n * n];
        let mut gram = Gram::new(n, &mut matrix);
        self.in_blocks(rows, |matrix, rows, at| {
            matrix
                .rows()
                .add_outer_products(rows, &weights[at..][..rows.len()], &mut gram);
        });
        gram.flush();
        mirror_lower(n, 1.0, &mut matrix);
        self.peers.sum(&mut matrix);
        space.factor(&matrix, LEAST_SIZE * self.peers.total(weights.iter().sum()))
    }

    /// The product below which a row counts as orthogonal to `direction`.
    pub(super) fn zero_for(&self, direction: &[f64]) -> f64 {
        ORTHOGONAL * length(direction, &self.scales)
    }

    /// Those of `rows` that are not orthogonal to `direction`; `None` if no process has any.
    pub(super) fn moved_by(&self, direction: &[f64], rows: &[usize]) -> Option<Vec<usize>> {
        let (dots, zero) = (self.dots(rows, direction), self.zero_for(direction));
        let moved = rows.iter().zip(dots).filter(|(_, dot)| dot.abs() > zero);
        let moved = Vec::from_iter(moved.map(|(&row, _)| row));
        (self.peers.count(moved.len()) > 0).then_some(moved)
    }

    /// Nested samples of `rows`, ending with all of them. Each has all those of constraints.
    ///
    /// A sample of ordinary data settles nearly every direction. Of the next one, only the few
    /// rows that the remaining directions move need more than a glance.
    pub(super) fn samples<'r>(
        &self,
        rows: &'r [usize],
    ) -> impl Iterator<Item = Vec<usize>> + use<'r> {
        let (data, constraints) =
            rows.split_at(rows.partition_point(|&row| row < self.data.row_count()));
        let least = SMALLEST_SAMPLE.max(GROWTH * self.scales.len());
        let widest = (self.peers.count(data.len()) as usize / least).max(1);
        let strides = std::iter::successors(Some(1 << widest.ilog2()), |&stride: &usize| {
            (stride > 1).then(|| stride.div_ceil(GROWTH))
        });
        strides.map(move |stride| {
            data.iter()
                .step_by(stride)
                .chain(constraints)
                .copied()
                .collect()
        })
    }

    /// What is left of `space` that seems orthogonal to `rows`, by their Gram matrix.
    pub(super) fn narrowed(&self, space: &Subspace, rows: &[usize]) -> Subspace {
        space.null_space(
            &self.factor(space, rows, &vec![1.0; rows.len()]),
            &self.scales,
        )
    }

    /// The directions of `space` that are orthogonal to all of `rows`.
    pub(super) fn orthogonal(&self, mut space: Subspace, rows: &[usize]) -> Subspace {
        let mut doubtful = None;
        for sample in self.samples(rows) {
            if space.is_empty() {
                return space;
            }
            doubtful = self.moved_by(&space.probe(), &sample);
            if let Some(moved) = &doubtful {
                space = self.narrowed(&space, moved);
            }
        }
        // A Gram matrix squares the rows' errors, so it takes nearly collinear columns for collinear.
        let doubtful = doubtful.filter(|_| !space.is_empty());
        if let Some(moved) = doubtful.and_then(|rows| self.moved_by(&space.probe(), &rows)) {
            space
                .basis
                .retain(|vector| self.moved_by(vector, &moved).is_none());
        }
        space
    }
}
