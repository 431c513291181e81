//! Rows with every entry stored.

use sqp_core::vector::axpy;

use super::{BLOCK, Gram, Rows, consecutive, prefetch, prefetch_line};
use crate::vectorised;

const LANES: usize = 8;
/// Rows that share one sweep over a sum.
const GROUP: usize = 4;

pub(crate) struct DenseRows {
    width: usize,
    values: Vec<f64>,
}

impl DenseRows {
    pub(crate) fn new(width: usize, values: Vec<f64>) -> Self {
        Self { width, values }
    }

    #[inline(always)]
    fn row(&self, row: usize) -> &[f64] {
        &self.values[row * self.width..][..self.width]
    }
}

impl Rows for DenseRows {
    fn entry_count(&self) -> usize {
        self.values.len()
    }

    fn memory_bytes(&self) -> usize {
        size_of_val(&self.values[..])
    }

    fn block_length(&self) -> usize {
        (2048 / self.width).next_multiple_of(16).clamp(16, BLOCK)
    }

    fn entries(&self, row: usize) -> Box<dyn Iterator<Item = (usize, f64)> + '_> {
        let entries = self.row(row).iter().copied().enumerate();
        Box::new(entries.filter(|&(_, value)| value != 0.0))
    }

    fn squared_norm(&self, row: usize) -> f64 {
        dot(self.row(row), self.row(row))
    }

    fn prefetch(&self, rows: &[usize]) {
        rows.iter().for_each(|&row| prefetch(self.row(row)));
    }

    fn dots(&self, rows: &[usize], x: &[f64], out: &mut [f64]) {
        dots(self, rows, x, out);
    }

    fn add_rows(&self, rows: &[usize], weights: &[f64], sum: &mut [f64]) {
        add_rows(self, rows, weights, sum);
    }

    fn add_squares(&self, rows: &[usize], weights: &[f64], sum: &mut [f64]) {
        for (&row, weight) in rows.iter().zip(weights) {
            for (sum, value) in sum.iter_mut().zip(self.row(row)) {
                *sum += weight * value * value;
            }
        }
    }

    fn add_outer_products(&self, rows: &[usize], weights: &[f64], gram: &mut Gram) {
        for (&row, &weight) in rows.iter().zip(weights) {
            gram.push_dense(weight, self.row(row));
        }
    }
}

/// Keeps memory busy during arithmetic. Each of the two visits to a block of consecutive rows
/// starts loading one half of the block that follows, a little with every group of rows.
struct Lookahead<'a>(std::slice::Chunks<'a, f64>);

impl<'a> Lookahead<'a> {
    #[inline(always)]
    fn new(matrix: &'a DenseRows, rows: &[usize], half: usize) -> Self {
        let length = rows.len() * matrix.width / 2;
        let ahead = consecutive(rows).and_then(|block| {
            let start = block.end * matrix.width + half * length;
            matrix.values.get(start..start + length)
        });
        Self(ahead.unwrap_or_default().chunks(GROUP * matrix.width / 2))
    }

    #[inline(always)]
    fn advance(&mut self) {
        for value in self.0.next().unwrap_or_default().iter().step_by(LANES) {
            prefetch_line(value);
        }
    }
}

vectorised! {
    fn dots(matrix: &DenseRows, rows: &[usize], x: &[f64], out: &mut [f64]) {
        let (mut ahead, x) = (Lookahead::new(matrix, rows, 0), &x[..matrix.width]);
        for (rows, out) in rows.chunks(GROUP).zip(out.chunks_mut(GROUP)) {
            ahead.advance();
            for (&row, out) in rows.iter().zip(out) {
                *out = dot(matrix.row(row), x);
            }
        }
    }
}

vectorised! {
    fn add_rows(matrix: &DenseRows, rows: &[usize], weights: &[f64], sum: &mut [f64]) {
        let (mut ahead, sum) = (Lookahead::new(matrix, rows, 1), &mut sum[..matrix.width]);
        let (groups, rest) = rows.as_chunks::<GROUP>();
        let (weight_groups, weight_rest) = weights[..rows.len()].as_chunks::<GROUP>();
        for (&[a, b, c, d], w) in groups.iter().zip(weight_groups) {
            ahead.advance();
            let (a, b, c, d) = (matrix.row(a), matrix.row(b), matrix.row(c), matrix.row(d));
            for (j, sum) in sum.iter_mut().enumerate() {
                *sum += (w[0] * a[j] + w[1] * b[j]) + (w[2] * c[j] + w[3] * d[j]);
            }
        }
        for (&row, &weight) in rest.iter().zip(weight_rest) {
            axpy(weight, matrix.row(row), sum);
        }
    }
}

/// aᵀx in [`LANES`] running sums, which the caller's instruction set turns into vectors.
#[inline(always)]
fn dot(row: &[f64], x: &[f64]) -> f64 {
    let ((lanes, rest), (x_lanes, x_rest)) = (row.as_chunks::<LANES>(), x.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (values, x) in lanes.iter().zip(x_lanes) {
        for lane in 0..LANES {
            sums[lane] += values[lane] * x[lane];
        }
    }
    let mut sum = 0.0;
    for (value, x) in rest.iter().zip(x_rest) {
        sum += value * x;
    }
    for lane in sums {
        sum += lane;
    }
    sum
}
