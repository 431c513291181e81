//! Rows with a last column of ones that is not stored.

use std::sync::Arc;

use super::{Gram, Rows};

pub(crate) struct WithOnes {
    rows: Arc<dyn Rows>,
    /// The width of `rows`, and so the column of the ones.
    width: usize,
}

impl WithOnes {
    pub(crate) fn new(rows: Arc<dyn Rows>, width: usize) -> Self {
        Self { rows, width }
    }
}

impl Rows for WithOnes {
    fn entry_count(&self) -> usize {
        self.rows.entry_count()
    }

    fn memory_bytes(&self) -> usize {
        self.rows.memory_bytes()
    }

    fn block_length(&self) -> usize {
        self.rows.block_length()
    }

    fn entries(&self, row: usize) -> Box<dyn Iterator<Item = (usize, f64)> + '_> {
        Box::new(self.rows.entries(row).chain([(self.width, 1.0)]))
    }

    fn squared_norm(&self, row: usize) -> f64 {
        self.rows.squared_norm(row) + 1.0
    }

    fn prefetch(&self, rows: &[usize]) {
        self.rows.prefetch(rows);
    }

    fn arrange(&self, rows: &mut [usize]) {
        self.rows.arrange(rows);
    }

    fn dots(&self, rows: &[usize], x: &[f64], out: &mut [f64]) {
        self.rows.dots(rows, &x[..self.width], out);
        for dot in &mut out[..rows.len()] {
            *dot += x[self.width];
        }
    }

    fn add_rows(&self, rows: &[usize], weights: &[f64], sum: &mut [f64]) {
        self.rows.add_rows(rows, weights, &mut sum[..self.width]);
        sum[self.width] += weights[..rows.len()].iter().sum::<f64>();
    }

    fn add_squares(&self, rows: &[usize], weights: &[f64], sum: &mut [f64]) {
        self.rows.add_squares(rows, weights, &mut sum[..self.width]);
        sum[self.width] += weights[..rows.len()].iter().sum::<f64>();
    }

    fn add_outer_products(&self, rows: &[usize], weights: &[f64], gram: &mut Gram) {
        self.rows.add_outer_products(rows, weights, gram);
        let start = self.width * gram.order();
        self.add_rows(rows, weights, &mut gram.lower()[start..][..=self.width]);
    }
}
