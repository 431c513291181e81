//! The scatter of the moves that groups of samples would cause.

use ndarray::{Array2, ArrayView2, linalg::general_mat_mul};
use sqp_core::vector::axpy;

/// So many groups at a time join the matrix, in one product.
const BLOCK: usize = 128;

/// Weighted sums of vectors, about the first of them. A group's weight is its size, since times the
/// root of that its mean varies as much as one sample.
pub(super) struct Spread {
    origin: Vec<f64>,
    groups: usize,
    sum: (f64, Vec<f64>),
    squares: Vec<f64>,
    products: Option<Array2<f64>>,
    waiting: Vec<f64>,
}

impl Spread {
    pub(super) fn new(length: usize, with_matrix: bool) -> Self {
        Self {
            origin: Vec::new(),
            groups: 0,
            sum: (0.0, vec![0.0; length]),
            squares: vec![0.0; length],
            products: with_matrix.then(|| Array2::zeros((length, length))),
            waiting: Vec::new(),
        }
    }

    pub(super) fn push(&mut self, size: f64, mut vector: Vec<f64>) {
        if self.groups == 0 {
            self.origin.clone_from(&vector);
        }
        axpy(-1.0, &self.origin, &mut vector);
        self.sum.0 += size;
        axpy(size, &vector, &mut self.sum.1);
        (self.squares.iter_mut().zip(&vector))
            .for_each(|(sum, entry)| *sum += size * entry * entry);
        self.groups += 1;
        if self.products.is_some() {
            self.waiting
                .extend(vector.iter().map(|entry| size.sqrt() * entry));
            if self.groups.is_multiple_of(BLOCK) {
                self.flush();
            }
        }
    }

    fn flush(&mut self) {
        let length = self.squares.len();
        let block = ArrayView2::from_shape((self.waiting.len() / length, length), &self.waiting);
        if let (Some(products), Ok(block)) = (&mut self.products, block) {
            general_mat_mul(1.0, &block.t(), &block, 1.0, products);
        }
        self.waiting.clear();
    }

    pub(super) fn groups(&self) -> usize {
        self.groups
    }

    /// The variance of one sample's entry.
    pub(super) fn variance(&self, entry: usize) -> f64 {
        let scatter = self.squares[entry] - self.sum.1[entry].powi(2) / self.sum.0;
        scatter.max(0.0) / (self.groups - 1) as f64
    }

    /// The covariance of one sample, if it was asked for.
    pub(super) fn covariance(&mut self) -> Option<Array2<f64>> {
        self.flush();
        let (mut products, (size, sum)) = (self.products.take()?, &self.sum);
        for ((row, column), entry) in products.indexed_iter_mut() {
            *entry = (*entry - sum[row] * sum[column] / size) / (self.groups - 1) as f64;
        }
        Some(products)
    }
}
