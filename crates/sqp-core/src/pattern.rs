//! Where a sparse matrix has entries.

use std::{ops::Range, sync::Arc};

use crate::ProblemError;

/// The positions of a sparse matrix's entries, in compressed rows. Clones share their storage.
///
/// ```
/// let pattern = sqp_core::Pattern::from_entries(2, 3, [(1, 2), (0, 1), (1, 0)])?;
/// assert_eq!(pattern.entries().collect::<Vec<_>>(), [(0, 1), (1, 0), (1, 2)]);
/// assert_eq!(pattern.position(1, 2), Some(2));
/// # Ok::<(), sqp_core::ProblemError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Pattern(Arc<Compressed>);

#[derive(Debug, PartialEq, Eq)]
struct Compressed {
    columns: usize,
    offsets: Vec<usize>,
    indices: Vec<usize>,
}

impl Pattern {
    /// Row `i` has the columns `indices[offsets[i]..offsets[i + 1]]`, strictly increasing.
    pub fn new(
        columns: usize,
        offsets: Vec<usize>,
        indices: Vec<usize>,
    ) -> Result<Self, ProblemError> {
        if offsets.first() != Some(&0)
            || offsets.last() != Some(&indices.len())
            || !offsets.is_sorted()
        {
            let rule = "offsets must rise from 0 to the number of entries";
            return Err(ProblemError::Pattern(rule.into()));
        }
        for (row, ends) in offsets.windows(2).enumerate() {
            let row_indices = &indices[ends[0]..ends[1]];
            if !row_indices.is_sorted_by(|a, b| a < b) || row_indices.last() >= Some(&columns) {
                return Err(ProblemError::Pattern(format!(
                    "the columns of row {row} must increase strictly and stay below {columns}"
                )));
            }
        }
        Ok(Self(Arc::new(Compressed {
            columns,
            offsets,
            indices,
        })))
    }

    /// The pattern of the given (row, column) pairs, in any order; repeats count once.
    pub fn from_entries(
        rows: usize,
        columns: usize,
        entries: impl IntoIterator<Item = (usize, usize)>,
    ) -> Result<Self, ProblemError> {
        let entries: Vec<_> = entries.into_iter().collect();
        let mut ends = vec![0; rows + 1];
        for &(row, column) in &entries {
            if row >= rows || column >= columns {
                return Err(ProblemError::Pattern(format!(
                    "entry ({row}, {column}) is outside a {rows} by {columns} matrix"
                )));
            }
            ends[row + 1] += 1;
        }
        for row in 0..rows {
            ends[row + 1] += ends[row];
        }
        let mut grouped = vec![0; entries.len()];
        for (row, column) in entries {
            grouped[ends[row]] = column;
            ends[row] += 1;
        }
        let (mut offsets, mut indices, mut start) = (vec![0], Vec::with_capacity(grouped.len()), 0);
        for &end in &ends[..rows] {
            grouped[start..end].sort_unstable();
            indices.extend(grouped[start..end].chunk_by(usize::eq).map(|run| run[0]));
            offsets.push(indices.len());
            start = end;
        }
        indices.shrink_to_fit();
        Ok(Self(Arc::new(Compressed {
            columns,
            offsets,
            indices,
        })))
    }

    /// A pattern with no entry.
    pub fn empty(rows: usize, columns: usize) -> Self {
        Self(Arc::new(Compressed {
            columns,
            offsets: vec![0; rows + 1],
            indices: Vec::new(),
        }))
    }

    /// The diagonal of an `n` by `n` matrix.
    pub fn diagonal(n: usize) -> Self {
        Self(Arc::new(Compressed {
            columns: n,
            offsets: (0..=n).collect(),
            indices: (0..n).collect(),
        }))
    }

    /// The number of rows.
    #[inline]
    pub fn rows(&self) -> usize {
        self.0.offsets.len() - 1
    }

    /// The number of columns.
    #[inline]
    pub fn columns(&self) -> usize {
        self.0.columns
    }

    /// The number of entries.
    #[inline]
    pub fn entry_count(&self) -> usize {
        self.0.indices.len()
    }

    /// Where each row starts, and where the last one ends.
    #[inline]
    pub fn offsets(&self) -> &[usize] {
        &self.0.offsets
    }

    /// The column of each entry.
    #[inline]
    pub fn indices(&self) -> &[usize] {
        &self.0.indices
    }

    /// The positions of a row's entries.
    #[inline]
    pub fn row_range(&self, row: usize) -> Range<usize> {
        self.0.offsets[row]..self.0.offsets[row + 1]
    }

    /// The columns of a row's entries.
    #[inline]
    pub fn row(&self, row: usize) -> &[usize] {
        &self.0.indices[self.row_range(row)]
    }

    /// The position of an entry among the values, if the pattern has it.
    pub fn position(&self, row: usize, column: usize) -> Option<usize> {
        let start = *self.0.offsets[..self.rows()].get(row)?;
        Some(start + self.row(row).binary_search(&column).ok()?)
    }

    /// Numbers the columns, greedily, so that no two with one number share a row. Differences can
    /// then move all the columns of a number at once.
    pub fn column_groups(&self) -> Vec<usize> {
        const BITS: usize = u64::BITS as usize;
        let mut rows_of = vec![Vec::new(); self.columns()];
        self.entries()
            .for_each(|(row, column)| rows_of[column].push(row));
        // A row's bit k is set once it has a column of group k.
        let mut taken: Vec<Vec<u64>> = vec![Vec::new(); self.rows()];
        let number = |rows: &Vec<usize>| {
            let mut group = 0;
            loop {
                let words = rows.iter().filter_map(|&row| taken[row].get(group / BITS));
                let used = words.fold(0, |all, word| all | word).trailing_ones() as usize;
                group += used;
                if used < BITS {
                    break;
                }
            }
            for &row in rows {
                let words = &mut taken[row];
                words.resize(words.len().max(group / BITS + 1), 0);
                words[group / BITS] |= 1 << (group % BITS);
            }
            group
        };
        rows_of.iter().map(number).collect()
    }

    /// Every (row, column), in the order of the values.
    pub fn entries(&self) -> impl Iterator<Item = (usize, usize)> + '_ {
        (0..self.rows()).flat_map(|row| self.row(row).iter().map(move |&column| (row, column)))
    }

    pub(crate) fn expect_lower_triangle(&self) -> Result<(), ProblemError> {
        crate::error::expect_size(
            "columns of a symmetric pattern",
            self.rows(),
            self.columns(),
        )?;
        match self.entries().find(|(row, column)| column > row) {
            Some((row, column)) => Err(ProblemError::Pattern(format!(
                "entry ({row}, {column}) of a symmetric matrix is above the diagonal"
            ))),
            None => Ok(()),
        }
    }
}
