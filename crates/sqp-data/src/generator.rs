//! Seeded data from a logistic model.

use std::ops::Range;

use rand::{RngExt, SeedableRng, rngs::Xoshiro256PlusPlus};
use rand_distr::StandardNormal;
use sqp_core::{Matrix, derive_seed, vector};

use crate::{DataError, Dataset, WeightConstraints, rows::RowsBuilder};

/// The standard deviation of the true log-odds: about 78% of the labels can be predicted.
const SIGNAL: f64 = 2.0;

/// The independent random streams of one seed.
#[derive(Clone, Copy)]
enum Stream {
    Rows,
    Weights,
    Constraints,
}

/// An endless table of standard normal features, labelled by a logistic model.
///
/// A row depends on the seed and its number alone, so processes can each make their own range.
///
/// ```
/// let generator = sqp_data::Generator::sparse(1000, 20)?.with_seed(7);
/// let (all, tail) = (generator.rows(0..100), generator.rows(60..100));
/// assert!(all.row(60).eq(tail.row(0)));
/// # Ok::<(), sqp_data::DataError>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Generator {
    feature_count: usize,
    row_length: usize,
    seed: u64,
}

impl Generator {
    /// Rows in which every feature is non-zero.
    pub fn dense(feature_count: usize) -> Result<Self, DataError> {
        Self::sparse(feature_count, feature_count)
    }

    /// Rows with one non-zero feature in each of `row_length` equal groups of features.
    pub fn sparse(feature_count: usize, row_length: usize) -> Result<Self, DataError> {
        Dataset::check_feature_count(feature_count)?;
        if !(1..=feature_count).contains(&row_length) {
            return Err(DataError::new(format!(
                "a row must have from 1 to {feature_count} entries, not {row_length}"
            )));
        }
        Ok(Self {
            feature_count,
            row_length,
            seed: 0,
        })
    }

    /// Sets the seed, which is 0 by default.
    #[must_use]
    pub fn with_seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The weights that the labels are drawn from.
    pub fn true_weights(&self) -> Vec<f64> {
        let norm = SIGNAL * (self.feature_count as f64 / self.row_length as f64).sqrt();
        on_sphere(
            &mut self.random(Stream::Weights, 0),
            self.feature_count,
            norm,
        )
    }

    /// The rows with these numbers.
    pub fn rows(&self, numbers: Range<u64>) -> Dataset {
        let (n, length) = (self.feature_count as u64, self.row_length as u64);
        let edges: Vec<u32> = (0..=length)
            .map(|group| (group * n / length) as u32)
            .collect();
        let weights = self.true_weights();
        let (mut builder, mut labels) = (RowsBuilder::default(), Vec::new());
        let (mut columns, mut values) = (
            edges[..self.row_length].to_vec(),
            vec![0.0; self.row_length],
        );
        for number in numbers {
            let mut random = self.random(Stream::Rows, number);
            if length < n {
                for (column, group) in columns.iter_mut().zip(edges.windows(2)) {
                    *column = random.random_range(group[0]..group[1]);
                }
            }
            values.fill_with(|| random.sample(StandardNormal));
            let score: f64 = columns
                .iter()
                .zip(&values)
                .map(|(&j, value)| weights[j as usize] * value)
                .sum();
            labels.push(random.random::<f64>() * (1.0 + (-score).exp()) < 1.0);
            builder.push(&columns, &values);
        }
        Dataset::assemble(
            self.feature_count,
            builder.finish(self.feature_count, 0),
            labels.into_iter(),
        )
    }

    /// `count` standard normal equalities through a point of norm ½, so that they meet every
    /// sphere of a larger radius. There must be fewer of them than features.
    pub fn constraints(&self, count: usize) -> Result<WeightConstraints, DataError> {
        let n = self.feature_count;
        if count >= n {
            return Err(DataError::new(format!(
                "{count} constraints leave no freedom to {n} weights"
            )));
        }
        let mut random = self.random(Stream::Constraints, 0);
        let point = on_sphere(&mut random, n, 0.5);
        let mut matrix = Matrix::zeros(count, n);
        matrix
            .values_mut()
            .fill_with(|| random.sample(StandardNormal));
        let mut right_side = vec![0.0; count];
        matrix.apply(&point, &mut right_side);
        WeightConstraints::linear(matrix, right_side)
    }

    fn random(&self, stream: Stream, index: u64) -> Xoshiro256PlusPlus {
        Xoshiro256PlusPlus::seed_from_u64(derive_seed(derive_seed(self.seed, stream as u64), index))
    }
}

fn on_sphere(random: &mut Xoshiro256PlusPlus, n: usize, norm: f64) -> Vec<f64> {
    let mut point: Vec<f64> = (0..n).map(|_| random.sample(StandardNormal)).collect();
    vector::scale(norm / vector::norm_2(&point), &mut point);
    point
}
