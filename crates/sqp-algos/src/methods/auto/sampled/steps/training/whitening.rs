//! A preconditioner P from the recent gradients alone, in O(n) memory.
//!
//! A diagonal D² = 1/√E[g²] evens out the variables (Kingma and Ba, "Adam: a method for stochastic
//! optimization"). What is left of the gradients' covariance has a few strong directions, which for a
//! likelihood are those of the Hessian. A sketch follows them, and P brings them down to the rest:
//! P = D (I + Σ (t/(s + t) − 1) uuᵀ) D, for directions u of strength s, and the next strength t.

use std::sync::Arc;

use ndarray::{Array1, Array2, ArrayView1, ArrayView2, Axis, concatenate};
use serde::{Deserialize, Serialize};
use sqp_core::EvalError;
use sqp_linalg::{gram_matrix, matrix_product, symmetric_eigen};

use super::super::{
    super::symmetric,
    subproblem::{Form, ModelMatrix},
};
use crate::status::Stop;

/// The directions that are kept, and the gradients between two updates of them.
const RANK: usize = 32;
const BUFFER: usize = 16;

/// The gradients that the diagonal and the sketch remember.
const DIAGONAL_MEMORY: u64 = 300;
const SKETCH_MEMORY: u64 = 200;

/// A variable's mean square counts as at least this share of the mean over the variables.
const LEAST_SQUARE: f64 = 1e-3;

/// The least t, against the largest s.
const LEAST_TAIL: f64 = 1e-8;

/// A mean of gradients that is within so many standard errors of zero may be chance.
const CLEAR: f64 = 2.0;

#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Whitening {
    /// The running mean of each entry's square, over `seen` gradients.
    squares: Vec<f64>,
    pub(super) seen: u64,
    /// D.
    scales: Vec<f64>,
    /// Each u, one after the other, with its s.
    directions: Arc<Vec<f64>>,
    strengths: Vec<f64>,
    tail: f64,
    /// The gradients that the sketch has yet to take in.
    waiting: Vec<f64>,
}

impl Whitening {
    pub(super) fn identity(n: usize) -> Self {
        Self {
            squares: vec![0.0; n],
            scales: vec![1.0; n],
            ..Self::default()
        }
    }

    /// The inverse of P times a step's size.
    pub(super) fn matrix(&self, size: f64) -> ModelMatrix {
        let strengths = Vec::from_iter(self.strengths.iter().map(|s| s / self.tail));
        ModelMatrix {
            diagonal: self
                .scales
                .iter()
                .map(|scale| (size * scale * scale).recip())
                .collect(),
            form: Form::Spiked(self.directions.clone(), strengths),
        }
    }

    pub(super) fn absorb(&mut self, gradient: &[f64]) -> Result<(), Stop> {
        self.seen += 1;
        let weight = (self.seen.min(DIAGONAL_MEMORY) as f64).recip();
        for (square, entry) in self.squares.iter_mut().zip(gradient) {
            *square += weight * (entry * entry - *square);
        }
        self.waiting.extend(gradient);
        if self.waiting.len() == BUFFER * gradient.len() {
            self.sketch()?;
        } else if self.seen < BUFFER as u64 {
            self.scales = self.fresh_scales();
        }
        Ok(())
    }

    /// Their mean square is 1 for equal variables, so that P has no unit.
    fn fresh_scales(&self) -> Vec<f64> {
        let mean = self.squares.iter().sum::<f64>() / self.squares.len() as f64;
        let scale = |square: &f64| (square / mean + LEAST_SQUARE).sqrt().sqrt().recip();
        if mean.is_normal() {
            self.squares.iter().map(scale).collect()
        } else {
            self.scales.clone()
        }
    }

    /// The leading directions of the old sketch and the waiting gradients together, in the new scales.
    fn sketch(&mut self) -> Result<(), Stop> {
        let scales = Array1::from(self.fresh_scales());
        let share = BUFFER as f64 / self.seen.min(SKETCH_MEMORY) as f64;
        let lengths = Array1::from_iter(self.strengths.iter().map(|s| ((1.0 - share) * s).sqrt()));
        let old = &self.by_rows(&self.directions)?
            * &lengths.insert_axis(Axis(1))
            * (&scales / &ArrayView1::from(&self.scales));
        let new =
            scatter(&self.by_rows(&self.waiting)? * &(&scales * (share / BUFFER as f64).sqrt()));
        let rows = concatenate![Axis(0), old, new];
        self.waiting.clear();
        let gram = gram_matrix(rows.view());
        if !gram.diag().sum().is_normal() {
            return Ok(());
        }
        let (strengths, vectors) = symmetric_eigen(&symmetric(&gram)?)?;
        let least = LEAST_TAIL * strengths[strengths.len() - 1];
        // While there are few gradients, or few variables, the weakest third stands for the rest.
        let kept = RANK.min(2 * rows.nrows().min(rows.ncols()) / 3);
        let first = (strengths.len() - kept).max(strengths.partition_point(|&s| s <= least));
        (self.tail, self.strengths) =
            (strengths[first - 1].max(least), strengths[first..].to_vec());
        let weights = &vectors.slice_axis(Axis(1), (first..).into())
            / &ArrayView1::from(&self.strengths).sqrt();
        (self.directions, self.scales) = (
            Arc::new(
                matrix_product(weights.t(), rows.view())
                    .into_raw_vec_and_offset()
                    .0,
            ),
            scales.to_vec(),
        );
        Ok(())
    }

    fn by_rows<'v>(&self, values: &'v [f64]) -> Result<ArrayView2<'v, f64>, Stop> {
        let n = self.scales.len();
        Ok(ArrayView2::from_shape((values.len() / n, n), values).map_err(EvalError::new)?)
    }
}

/// The rows less as much of their mean as chance does not explain (James and Stein). What gradients agree on is
/// the way down, and must not be damped.
fn scatter(rows: Array2<f64>) -> Array2<f64> {
    let (count, sum) = (rows.nrows() as f64, rows.sum_axis(Axis(0)));
    let agreed = sum.dot(&sum) / count;
    let chance =
        (rows.fold(0.0, |squares, entry| squares + entry * entry) - agreed) / (count - 1.0);
    rows - sum * ((1.0 - CLEAR * CLEAR * chance / agreed).max(0.0) / count)
}
