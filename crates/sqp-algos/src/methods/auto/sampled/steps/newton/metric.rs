//! A positive definite B for the Lagrangian's Hessian, and what a pair along a step teaches it.

use std::sync::Arc;

use ndarray::{Array2, ArrayView1};
use serde::{Deserialize, Serialize};
use sqp_core::vector::{axpy, dot, scale};

use super::super::subproblem::{Form, ModelMatrix};
use crate::methods::auto::vectors::{difference, times};

/// The variance by which the size of B is taken to be off, before a pair has been seen.
const SIZE_DOUBT: f64 = 0.25;

/// The weight of a precise pair in the size of B, where the pair can mend B's shape and where it cannot.
const SIZE_WEIGHT_BESIDE_SHAPE: f64 = 0.1;
const SIZE_WEIGHT_ALONE: f64 = 0.5;

/// One pair changes the size of B, or its curvature along the step, by at most this factor downwards.
const LARGEST_CHANGE: f64 = 4.0;

/// One pair adds at most this many times the model's curvature in any direction.
const LARGEST_ADDITION: f64 = 30.0;

/// The weight of the latest pair in the running means of the pairs' noise.
const RECENCY: f64 = 0.3;

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Metric {
    /// A diagonal, or a square by rows.
    pub(super) entries: Vec<f64>,
    pairs: f64,
    /// The relative variances of a pair's curvature along its step, and of its whole change of slope.
    size_noise: f64,
    shape_noise: f64,
}

/// The change of ∇L over a step, on the same samples.
pub(super) struct Secant<'s> {
    pub(super) step: &'s [f64],
    pub(super) change: &'s [f64],
    /// dᵀMd, and the noise of dᵀ(change).
    pub(super) energy: f64,
    pub(super) noise: f64,
    /// The squared lengths in M⁻¹, along the active set, of (change − Bd) and of its noise.
    pub(super) surprise: [f64; 2],
}

impl Metric {
    pub(super) fn new(diagonal: Vec<f64>, is_dense: bool) -> Self {
        Self {
            entries: match is_dense {
                true => Array2::from_diag(&ArrayView1::from(&diagonal))
                    .into_iter()
                    .collect(),
                false => diagonal,
            },
            pairs: 0.0,
            size_noise: 0.0,
            shape_noise: 0.0,
        }
    }

    pub(super) fn apply(&self, v: &[f64]) -> Vec<f64> {
        match self.entries.len() == v.len() {
            true => times(&self.entries, v),
            false => self
                .entries
                .chunks_exact(v.len())
                .map(|row| dot(row, v))
                .collect(),
        }
    }

    /// SBS, for a diagonal S.
    pub(super) fn stretched(&self, factors: &[f64]) -> Vec<f64> {
        let n = factors.len();
        let row = |index: usize| {
            if self.entries.len() == n {
                index
            } else {
                index / n
            }
        };
        let entries = self.entries.iter().enumerate();
        entries
            .map(|(index, entry)| entry * factors[row(index)] * factors[index % n])
            .collect()
    }

    pub(super) fn diagonal(&self, n: usize) -> Vec<f64> {
        self.entries
            .iter()
            .step_by(if self.entries.len() == n { 1 } else { n + 1 })
            .copied()
            .collect()
    }

    /// B plus a diagonal.
    pub(super) fn damped(&self, mut diagonal: Vec<f64>) -> ModelMatrix {
        let n = diagonal.len();
        if self.entries.len() == n {
            axpy(1.0, &self.entries, &mut diagonal);
            let form = Form::Diagonal;
            return ModelMatrix { diagonal, form };
        }
        let mut dense = Array2::from_shape_vec((n, n), self.entries.clone()).expect("a square");
        dense
            .diag_mut()
            .scaled_add(1.0, &ArrayView1::from(&diagonal));
        ModelMatrix {
            diagonal: dense.diag().to_vec(),
            form: Form::Dense(Arc::new(dense)),
        }
    }

    /// Moves B towards the pair by the share of its surprise that is not noise: in size, and then by BFGS.
    pub(super) fn learn(&mut self, secant: &Secant, matrix: &ModelMatrix) {
        let (step, energy, n) = (secant.step, secant.energy, secant.step.len());
        self.pairs += 1.0;
        let recency = RECENCY.max(self.pairs.recip());
        let follow = |mean: &mut f64, latest: f64| {
            *mean += recency * (latest - *mean);
            mean.max(latest)
        };
        let size_noise = follow(&mut self.size_noise, (secant.noise / energy).powi(2));
        let [surprise, noise] = secant.surprise.map(|square| square / energy);
        let is_dense = self.entries.len() > n;
        let mut trust =
            f64::from(is_dense) * (1.0 - follow(&mut self.shape_noise, noise) / surprise).max(0.0);

        let miss = (dot(step, secant.change) - dot(step, &self.apply(step))) / energy;
        let weight = SIZE_WEIGHT_ALONE + trust * (SIZE_WEIGHT_BESIDE_SHAPE - SIZE_WEIGHT_ALONE);
        let weight = weight.max(self.pairs.recip()) * SIZE_DOUBT / (SIZE_DOUBT + size_noise);
        let factor = (1.0 + weight * miss).clamp(LARGEST_CHANGE.recip(), LARGEST_CHANGE);
        scale(factor, &mut self.entries);

        let expected = self.apply(step);
        let (curvature, error) = (dot(step, &expected), difference(secant.change, &expected));
        // Less is learnt from a pair that would swamp B, or make it lose its definiteness, if only to rounding.
        while trust > f64::EPSILON.sqrt() && curvature.is_normal() {
            let mut target = expected.clone();
            axpy(trust, &error, &mut target);
            let taught = dot(step, &target);
            let along = (curvature.sqrt() + trust * secant.surprise[0].sqrt()).powi(2);
            let across = (target.iter().zip(&matrix.diagonal))
                .map(|(entry, diagonal)| entry * entry / diagonal);
            let added = along.max(across.sum::<f64>() / n as f64);
            let least = (curvature / LARGEST_CHANGE).max(f64::EPSILON.sqrt() * energy);
            if taught >= least && added <= LARGEST_ADDITION * taught {
                for (index, row) in self.entries.chunks_exact_mut(n).enumerate() {
                    axpy(target[index] / taught, &target, row);
                    axpy(-expected[index] / curvature, &expected, row);
                }
                return;
            }
            trust *= 0.7;
        }
    }
}
