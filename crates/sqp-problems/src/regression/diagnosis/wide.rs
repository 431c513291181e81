//! Least squares over the rows and the limits of a regression, by conjugate gradients.

use sqp_core::{
    Bounds,
    vector::{axpy, dot, scale},
};
use sqp_data::rows::BLOCK;

use crate::regression::Regression;

/// A linear constraint or a bound, scaled to the size of a row.
pub(super) struct Limit {
    normal: Vec<(usize, f64)>,
    pub(super) bounds: Bounds,
}

/// Some of this process's rows, and after them the limits, which every process has.
pub(super) struct Wide<'a> {
    pub(super) regression: &'a Regression,
    pub(super) rows: &'a [usize],
    pub(super) limits: Vec<Limit>,
}

impl<'a> Wide<'a> {
    /// `sizes` are those of the columns.
    pub(super) fn new(regression: &'a Regression, rows: &'a [usize], sizes: &[f64]) -> Self {
        let limit = |terms: &[(usize, f64)], bounds: Bounds| {
            let length = terms
                .iter()
                .map(|&(j, a)| (a / sizes[j]).abs())
                .fold(0.0, f64::max);
            (bounds != Bounds::FREE && length > 0.0).then(|| Limit {
                normal: terms.iter().map(|&(j, a)| (j, a / length)).collect(),
                bounds: Bounds::new(bounds.lower() / length, bounds.upper() / length),
            })
        };
        let constraints = regression
            .constraints
            .iter()
            .map(|row| limit(row.terms(), row.bounds()));
        let bounds = regression
            .bounds
            .iter()
            .enumerate()
            .map(|(j, &bounds)| limit(&[(j, 1.0)], bounds));
        Self {
            regression,
            rows,
            limits: constraints.chain(bounds).flatten().collect(),
        }
    }

    /// aᵀd for each row and limit.
    pub(super) fn moves(&self, direction: &[f64]) -> Vec<f64> {
        let Regression { data, passes, .. } = self.regression;
        let mut moves = vec![0.0; self.rows.len()];
        data.rows().dots(self.rows, direction, &mut moves);
        passes.set(passes.get() + 1.0);
        let along = |limit: &Limit| {
            limit
                .normal
                .iter()
                .map(|&(j, a)| a * direction[j])
                .sum::<f64>()
        };
        moves.extend(self.limits.iter().map(along));
        moves
    }

    /// The sum of a term for each row and limit, over all processes.
    pub(super) fn total(&self, term: impl Fn(usize) -> f64) -> f64 {
        let (first, end) = (self.rows.len(), self.rows.len() + self.limits.len());
        self.regression.peers.total((0..first).map(&term).sum())
            + (first..end).map(&term).sum::<f64>()
    }

    /// Σ wᵢaᵢ, or Σ wᵢaᵢ² by entry.
    fn sum(&self, weights: &[f64], is_squared: bool) -> Vec<f64> {
        let (stored, mut sum) = (
            self.regression.data.rows(),
            vec![0.0; self.regression.coefficient_count()],
        );
        let (of_rows, of_limits) = weights.split_at(self.rows.len());
        for (rows, weights) in self.rows.chunks(BLOCK).zip(of_rows.chunks(BLOCK)) {
            match is_squared {
                true => stored.add_squares(rows, weights, &mut sum),
                false => stored.add_rows(rows, weights, &mut sum),
            }
        }
        self.regression.peers.sum(&mut sum);
        for (limit, weight) in self.limits.iter().zip(of_limits) {
            for &(j, a) in &limit.normal {
                sum[j] += weight * if is_squared { a * a } else { a };
            }
        }
        sum
    }
}

/// Minimises Σ ½ wᵢ(aᵢᵀd)² + gᵢ aᵢᵀd, preconditioned by the diagonal.
pub(super) struct Descent<'a> {
    wide: &'a Wide<'a>,
    weights: Vec<f64>,
    slopes: Vec<f64>,
    diagonal: Vec<f64>,
    step: Vec<f64>,
    /// The squared length of the last gradient, which is about the decrease that it promised.
    pub(super) promise: f64,
    pub(super) direction: Vec<f64>,
    pub(super) moves: Vec<f64>,
}

impl<'a> Descent<'a> {
    pub(super) fn new(
        wide: &'a Wide,
        weights: Vec<f64>,
        slopes: Vec<f64>,
        direction: Vec<f64>,
    ) -> Self {
        Self {
            wide,
            diagonal: wide.sum(&weights, true),
            weights,
            slopes,
            step: vec![0.0; direction.len()],
            promise: f64::INFINITY,
            moves: wide.moves(&direction),
            direction,
        }
    }

    /// One step; false if there is none to take.
    pub(super) fn advance(&mut self) -> bool {
        let terms = self.weights.iter().zip(&self.moves).zip(&self.slopes);
        let terms = Vec::from_iter(terms.map(|((weight, moved), slope)| weight * moved + slope));
        let gradient = self.wide.sum(&terms, false);
        let scaled = gradient.iter().zip(&self.diagonal);
        let scaled =
            Vec::from_iter(scaled.map(|(g, &entry)| if entry > 0.0 { g / entry } else { 0.0 }));
        let promise = dot(&gradient, &scaled);
        scale(
            promise / std::mem::replace(&mut self.promise, promise),
            &mut self.step,
        );
        axpy(-1.0, &scaled, &mut self.step);
        let changes = self.wide.moves(&self.step);
        let size = promise
            / self
                .wide
                .total(|k| self.weights[k] * changes[k] * changes[k]);
        if size.is_finite() {
            axpy(size, &self.step, &mut self.direction);
            axpy(size, &changes, &mut self.moves);
        }
        size.is_finite()
    }
}
