//! Collects rows in the smallest form that holds them so far, and picks their final storage.

use std::iter;

use super::{
    DenseRows, Rows,
    sparse::{Column, SparseRows, Values},
};

/// From this share of non-zero entries on, vectorised dense rows repay their extra memory.
const DENSE_FROM: f64 = 0.4;

enum Columns {
    Narrow(Vec<u16>),
    Wide(Vec<u32>),
}

/// Rows as they arrive, before their width is known.
pub struct RowsBuilder {
    offsets: Vec<usize>,
    columns: Columns,
    values: Values,
}

impl Default for RowsBuilder {
    fn default() -> Self {
        Self {
            offsets: vec![0],
            columns: Columns::Narrow(Vec::new()),
            values: Values::Equal(1.0),
        }
    }
}

impl RowsBuilder {
    fn entry_count(&self) -> usize {
        self.offsets[self.offsets.len() - 1]
    }

    /// Adds a row of non-zero values at increasing columns.
    pub fn push(&mut self, columns: &[u32], values: &[f64]) {
        self.extend_values(values);
        match &mut self.columns {
            Columns::Narrow(narrow)
                if columns.last().is_none_or(|&last| last <= u16::MAX.into()) =>
            {
                extend(narrow, columns.iter().map(|&column| column as u16));
            }
            _ => extend(self.wide_columns(), columns.iter().copied()),
        }
        let end = self.entry_count() + columns.len();
        extend(&mut self.offsets, iter::once(end));
    }

    /// Takes the last row away, if there is one.
    pub fn pop(&mut self) {
        self.offsets.truncate((self.offsets.len() - 1).max(1));
        let count = self.entry_count();
        match &mut self.columns {
            Columns::Narrow(columns) => columns.truncate(count),
            Columns::Wide(columns) => columns.truncate(count),
        }
        if let Values::Stored(values) = &mut self.values {
            values.truncate(count);
        }
    }

    /// A row's (column, value) pairs.
    pub fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let column = |entry: usize| match &self.columns {
            Columns::Narrow(columns) => columns[entry].get(),
            Columns::Wide(columns) => columns[entry].get(),
        };
        (self.offsets[row]..self.offsets[row + 1])
            .map(move |entry| (column(entry), self.values.get(entry)))
    }

    /// Adds the rows of `other`.
    pub fn append(&mut self, other: &Self) {
        let (before, added) = (self.entry_count(), other.entry_count());
        match (&self.values, &other.values) {
            _ if added == 0 => {}
            (_, Values::Equal(value)) if before == 0 => self.values = Values::Equal(*value),
            (Values::Equal(ours), Values::Equal(theirs)) if ours == theirs => {}
            (_, Values::Equal(value)) => {
                extend(self.stored_values(), iter::repeat_n(*value, added))
            }
            (_, Values::Stored(values)) => extend(self.stored_values(), values.iter().copied()),
        }
        match (&mut self.columns, &other.columns) {
            (Columns::Narrow(ours), Columns::Narrow(theirs)) => {
                extend(ours, theirs.iter().copied())
            }
            (_, Columns::Narrow(theirs)) => {
                extend(self.wide_columns(), theirs.iter().map(|&c| c.into()))
            }
            (_, Columns::Wide(theirs)) => extend(self.wide_columns(), theirs.iter().copied()),
        }
        extend(
            &mut self.offsets,
            other.offsets[1..].iter().map(|end| before + end),
        );
    }

    /// The rows, with `base` taken off every column.
    pub fn finish(self, width: usize, base: u8) -> Box<dyn Rows> {
        match self.columns {
            Columns::Narrow(mut columns) => {
                columns
                    .iter_mut()
                    .for_each(|column| *column -= u16::from(base));
                store(width, self.offsets, columns, self.values)
            }
            Columns::Wide(mut columns) => {
                columns
                    .iter_mut()
                    .for_each(|column| *column -= u32::from(base));
                store(width, self.offsets, columns, self.values)
            }
        }
    }

    fn extend_values(&mut self, values: &[f64]) {
        if let (0, Some(&first)) = (self.entry_count(), values.first()) {
            self.values = Values::Equal(first);
        }
        match self.values {
            Values::Equal(common) if values.iter().all(|&value| value == common) => {}
            _ => extend(self.stored_values(), values.iter().copied()),
        }
    }

    fn stored_values(&mut self) -> &mut Vec<f64> {
        match self.values {
            Values::Stored(ref mut values) => values,
            Values::Equal(value) => {
                self.values = Values::Stored(vec![value; self.entry_count()]);
                self.stored_values()
            }
        }
    }

    fn wide_columns(&mut self) -> &mut Vec<u32> {
        match self.columns {
            Columns::Wide(ref mut columns) => columns,
            Columns::Narrow(ref narrow) => {
                self.columns = Columns::Wide(narrow.iter().map(|&column| column.into()).collect());
                self.wide_columns()
            }
        }
    }
}

/// Doubles a small vector but grows a large one by an eighth, to keep the peak near the final size.
#[inline]
fn extend<T>(vector: &mut Vec<T>, items: impl ExactSizeIterator<Item = T>) {
    if vector.capacity() - vector.len() < items.len() {
        let spare = vector.len().min(1 << 16).max(vector.len() / 8);
        sqp_core::memory::reserve(vector, items.len() + spare);
    }
    vector.extend(items);
}

fn store<C: Column>(
    width: usize,
    mut offsets: Vec<usize>,
    mut columns: Vec<C>,
    mut values: Values,
) -> Box<dyn Rows> {
    let cells = (offsets.len() - 1) as f64 * width as f64;
    offsets.shrink_to_fit();
    columns.shrink_to_fit();
    if let Values::Stored(stored) = &mut values {
        if stored.len() as f64 >= DENSE_FROM * cells {
            let mut dense = std::mem::take(stored);
            spread(width, &offsets, &columns, &mut dense);
            return Box::new(DenseRows::new(width, dense));
        }
        stored.shrink_to_fit();
    }
    Box::new(SparseRows::new(width, offsets, columns, values))
}

/// Expands compressed values in place. Entries only move up, so the last one moves first.
fn spread<C: Column>(width: usize, offsets: &[usize], columns: &[C], values: &mut Vec<f64>) {
    let cells = (offsets.len() - 1) * width;
    if values.len() < cells {
        sqp_core::memory::reserve(values, cells - values.len());
        values.resize(cells, 0.0);
        for (row, span) in offsets.windows(2).enumerate().rev() {
            for entry in (span[0]..span[1]).rev() {
                let value = std::mem::take(&mut values[entry]);
                values[row * width + columns[entry].get()] = value;
            }
        }
    }
    values.shrink_to_fit();
}
