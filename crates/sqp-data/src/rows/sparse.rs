//! Compressed rows, with 16- or 32-bit columns and no values when all are equal.

use std::ops::Range;

use super::{BLOCK, Gram, Rows, consecutive, masks::Masks, prefetch, prefetch_all, prefetch_line};

/// A stored column number.
pub(super) trait Column: Copy + Send + Sync + 'static {
    fn get(self) -> usize;
}

impl Column for u16 {
    #[inline(always)]
    fn get(self) -> usize {
        self.into()
    }
}

impl Column for u32 {
    #[inline(always)]
    fn get(self) -> usize {
        self as usize
    }
}

pub(super) enum Values {
    /// Every entry has this value, as in indicator features.
    Equal(f64),
    Stored(Vec<f64>),
}

impl Values {
    #[inline(always)]
    pub(super) fn get(&self, entry: usize) -> f64 {
        match self {
            Self::Equal(value) => *value,
            Self::Stored(values) => values[entry],
        }
    }
}

pub(super) struct SparseRows<C> {
    width: usize,
    offsets: Vec<usize>,
    /// Each is below `width`, which the unchecked kernels rely on.
    columns: Vec<C>,
    values: Values,
    /// Whether the length of a row is hard to guess from the row before.
    is_ragged: bool,
    /// The same rows again with their common value, where that makes passes quicker.
    masks: Option<(Masks, f64)>,
}

impl<C: Column> SparseRows<C> {
    pub(super) fn new(width: usize, offsets: Vec<usize>, columns: Vec<C>, values: Values) -> Self {
        let end = columns
            .iter()
            .fold(0, |end, column| end.max(column.get() + 1));
        assert!(end <= width, "a column lies outside the matrix");
        let changes = offsets
            .windows(3)
            .filter(|ends| ends[2] - ends[1] != ends[1] - ends[0]);
        let masks = match values {
            Values::Equal(value) => {
                Masks::new(width, &offsets, |entry| columns[entry].get()).zip(Some(value))
            }
            Values::Stored(_) => None,
        };
        Self {
            is_ragged: masks.is_none() && 3 * changes.count() > offsets.len(),
            masks,
            width,
            offsets,
            columns,
            values,
        }
    }

    #[inline(always)]
    fn span(&self, row: usize) -> Range<usize> {
        self.offsets[row]..self.offsets[row + 1]
    }

    #[inline(always)]
    fn row(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        self.span(row)
            .map(|entry| (self.columns[entry].get(), self.values.get(entry)))
    }

    /// sum ← sum + Σ wᵢ f(aᵢ), with f applied to each stored value.
    #[inline(always)]
    fn scatter(&self, rows: &[usize], weights: &[f64], sum: &mut [f64], f: impl Fn(f64) -> f64) {
        assert_eq!(sum.len(), self.width, "length of a sum of rows");
        if let Some((masks, value)) = &self.masks {
            return masks.scatter(f(*value), rows, weights, sum);
        }
        // SAFETY: `new` checked that every column is below the width, which is the length of `sum`.
        let mut add =
            |column: C, term: f64| unsafe { *sum.get_unchecked_mut(column.get()) += term };
        for (&row, &weight) in rows.iter().zip(weights) {
            let columns = &self.columns[self.span(row)];
            match &self.values {
                Values::Equal(value) => {
                    let term = weight * f(*value);
                    columns.iter().for_each(|&column| add(column, term));
                }
                Values::Stored(values) => {
                    for (&column, &value) in columns.iter().zip(&values[self.span(row)]) {
                        add(column, weight * f(value));
                    }
                }
            }
        }
    }

    /// Adds w aaᵀ to the lower triangle, one pair of entries at a time.
    #[inline(always)]
    fn add_pairs(&self, row: usize, weight: f64, gram: &mut Gram) {
        let (order, lower) = (gram.order(), gram.lower());
        let columns = &self.columns[self.span(row)];
        for (k, column) in columns.iter().enumerate() {
            let line = &mut lower[column.get() * order..][..self.width];
            // SAFETY: `new` checked that every column is below the width, the length of `line`.
            let mut add =
                |other: C, term: f64| unsafe { *line.get_unchecked_mut(other.get()) += term };
            match &self.values {
                Values::Equal(value) => {
                    let term = weight * value * value;
                    columns[..k + 1].iter().for_each(|&other| add(other, term));
                }
                Values::Stored(values) => {
                    let values = &values[self.span(row)];
                    let scale = weight * values[k];
                    for (&other, value) in columns[..k + 1].iter().zip(values) {
                        add(other, scale * value);
                    }
                }
            }
        }
    }
}

impl<C: Column> Rows for SparseRows<C> {
    fn entry_count(&self) -> usize {
        self.columns.len()
    }

    fn memory_bytes(&self) -> usize {
        let values = match &self.values {
            Values::Equal(_) => 0,
            Values::Stored(values) => size_of_val(&values[..]),
        };
        let masks = self
            .masks
            .as_ref()
            .map_or(0, |(masks, _)| masks.memory_bytes());
        masks + size_of_val(&self.offsets[..]) + size_of_val(&self.columns[..]) + values
    }

    fn block_length(&self) -> usize {
        let mean_length = self.columns.len() / self.offsets.len() + 1;
        let length = if self.masks.is_some() {
            BLOCK
        } else {
            8192 / mean_length
        };
        length.next_multiple_of(16).clamp(16, BLOCK)
    }

    fn entries(&self, row: usize) -> Box<dyn Iterator<Item = (usize, f64)> + '_> {
        Box::new(self.row(row))
    }

    fn squared_norm(&self, row: usize) -> f64 {
        match &self.values {
            Values::Equal(value) => self.span(row).len() as f64 * value * value,
            Values::Stored(values) => values[self.span(row)]
                .iter()
                .map(|value| value * value)
                .sum(),
        }
    }

    fn prefetch(&self, rows: &[usize]) {
        if let Some((masks, _)) = &self.masks {
            return rows.iter().for_each(|&row| prefetch(masks.row(row)));
        }
        rows.iter()
            .for_each(|&row| prefetch_line(&self.offsets[row]));
        for &row in rows {
            prefetch(&self.columns[self.span(row)]);
            if let Values::Stored(values) = &self.values {
                prefetch(&values[self.span(row)]);
            }
        }
    }

    /// Sorts by length: a mispredicted end of a row costs as much as twenty of its entries.
    fn arrange(&self, rows: &mut [usize]) {
        const LONG: usize = 64;
        if !self.is_ragged {
            return;
        }
        // Out of their order, consecutive rows would lose the processor's own prefetching.
        if let Some(block) = consecutive(rows) {
            let entries = self.offsets[block.start]..self.offsets[block.end];
            prefetch_all(&self.columns[entries.clone()]);
            if let Values::Stored(values) = &self.values {
                prefetch_all(&values[entries]);
            }
        }
        let (mut starts, mut keyed) = ([0u16; LONG + 2], [(0, 0); BLOCK]);
        for (keyed, &row) in keyed.iter_mut().zip(&*rows) {
            *keyed = (self.span(row).len().min(LONG), row);
            starts[keyed.0 + 1] += 1;
        }
        for length in 0..LONG {
            starts[length + 1] += starts[length];
        }
        for &(length, row) in &keyed[..rows.len()] {
            rows[usize::from(starts[length])] = row;
            starts[length] += 1;
        }
    }

    fn dots(&self, rows: &[usize], x: &[f64], out: &mut [f64]) {
        assert_eq!(x.len(), self.width, "length of a vector to multiply");
        if let Some((masks, value)) = &self.masks {
            return masks.dots(*value, rows, x, out);
        }
        // SAFETY: `new` checked that every column is below the width, which is the length of `x`.
        let at = |column: &C| unsafe { *x.get_unchecked(column.get()) };
        for (&row, out) in rows.iter().zip(out) {
            let columns = &self.columns[self.span(row)];
            let (groups, rest) = columns.as_chunks::<4>();
            // Summing in fours shortens the chain of additions that wait for each other.
            *out = match &self.values {
                Values::Equal(value) => {
                    let sum = groups.iter().fold(0.0, |sum, [a, b, c, d]| {
                        sum + ((at(a) + at(b)) + (at(c) + at(d)))
                    });
                    value * rest.iter().fold(sum, |sum, column| sum + at(column))
                }
                Values::Stored(values) => {
                    let (value_groups, value_rest) = values[self.span(row)].as_chunks::<4>();
                    let sum =
                        groups
                            .iter()
                            .zip(value_groups)
                            .fold(0.0, |sum, ([a, b, c, d], v)| {
                                sum + ((v[0] * at(a) + v[1] * at(b))
                                    + (v[2] * at(c) + v[3] * at(d)))
                            });
                    rest.iter()
                        .zip(value_rest)
                        .fold(sum, |sum, (column, value)| sum + value * at(column))
                }
            };
        }
    }

    fn add_rows(&self, rows: &[usize], weights: &[f64], sum: &mut [f64]) {
        self.scatter(rows, weights, sum, |value| value);
    }

    fn add_squares(&self, rows: &[usize], weights: &[f64], sum: &mut [f64]) {
        self.scatter(rows, weights, sum, |value| value * value);
    }

    fn add_outer_products(&self, rows: &[usize], weights: &[f64], gram: &mut Gram) {
        if let Some((masks, value)) = &self.masks {
            return masks.add_outer_products(*value, rows, weights, gram.order(), gram.lower());
        }
        let gathered_cost = Gram::gathered_cost(self.width);
        for (&row, &weight) in rows.iter().zip(weights) {
            let length = self.span(row).len();
            if length * (length + 1) / 2 > gathered_cost {
                gram.push_sparse(weight, self.row(row));
            } else {
                self.add_pairs(row, weight, gram);
            }
        }
    }
}
